"""Fit the logistic regressions of the Springer baseline on the train split."""

import json
from pathlib import Path

import numpy as np

from pcglib.datasets import Corpus, samples
from pcglib.files import write_text
from pcglib.methods import springer2016
from pcglib.training import logistic_regression
from pcglib.transforms.envelograms import FRAME_RATE
from pcglib.types import DIASTOLE, S1, S2, SYSTOLE


def train(corpus: Corpus, path: Path) -> None:
    """Write a regression for each state against the other three, with the four states weighted equally."""
    cases = [corpus.load(name) for name in samples.annotated("train").index]
    envelopes = [springer2016.features(case.recording).T for case in cases]
    states = np.hstack([case.truth.at(np.arange(len(e)) / FRAME_RATE) for case, e in zip(cases, envelopes)])
    inputs = np.pad(np.vstack(envelopes), [(0, 0), (0, 1)], constant_values=1)[states > 0]
    states = states[states > 0]
    balance = 1 / np.bincount(states)[states]
    answers = [states == state for state in (S1, SYSTOLE, S2, DIASTOLE)]
    fitted = np.array([logistic_regression(inputs, y, balance * np.where(y, 3, 1)) for y in answers])
    model = {"format_version": 1, "weights": fitted[:, :-1].tolist(), "offsets": fitted[:, -1].tolist()}
    write_text(path, json.dumps(model) + "\n")
