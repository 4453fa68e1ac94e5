"""Jusak 2021: LiHSD, with a person in the loop. `method` holds the steps that its notebook composes."""

from pcglib.experiments.steps import Steps, on_disk
from pcglib.methods import jusak2021

method = Steps(jusak2021, decompose=on_disk)
