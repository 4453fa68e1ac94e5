"""Papadaniil 2014: heart sounds as bursts of kurtosis. `method` holds the steps that its notebook composes."""

from pcglib.experiments.steps import Steps
from pcglib.methods import papadaniil2014
from pcglib.papers.papadaniil2014 import reuse

method = Steps(
    papadaniil2014,
    preprocess=reuse.shared,
    decompose=reuse.stored_imfs,
    measure=reuse.stored_criteria,
    multiply_kurtosis=reuse.shared_products,
    find_starts=reuse.shared,
    find_ends=reuse.shared,
    name_sounds=reuse.shared,
)
