"""How the shipped models are made: a module for each, and here what they share.

The networks need the extra `train` (PyTorch). This file, `murmur` and `springer2016` do not.
"""

import warnings
from importlib.util import find_spec

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.special import expit, log_expit

from pcglib.datasets import Corpus
from pcglib.types import Floats, PcgError, PcgWarning


def has_torch() -> bool:
    """Return whether networks can be trained here."""
    return all(map(find_spec, ("torch", "onnx")))


def need_torch(purpose: str) -> None:
    """Refuse, with the way to install it, when PyTorch is missing."""
    if not has_torch():
        raise PcgError(
            f'{purpose} needs PyTorch: run `make setup-train` or pip install ".[train]" in a clone (see docs/install.md)'
        )


def downloaded(corpus: Corpus, extra: pd.DataFrame) -> pd.DataFrame:
    """Return those records of the split `extra` that the data folder holds, with a warning if it lacks any."""
    if corpus.folder is None:
        return extra[:0]
    there = extra[[(corpus.folder / audio).is_file() for audio in extra.audio]]
    if lacking := len(extra) - len(there):
        message = f"training without {lacking} records that the shipped model had"
        warnings.warn(f"{message}: `pcglib data fetch --extra`", PcgWarning, 3)
    return there


def logistic_regression(inputs: Floats, answers: np.ndarray, weight: Floats, penalty: float = 0.0) -> Floats:
    """Return the coefficients that minimise the weighted log loss plus `penalty` times their squares."""
    sign = np.where(answers, 1, -1)

    def loss(theta: Floats) -> tuple[float, Floats]:
        margin = sign * (inputs @ theta)
        value, slope = -weight @ log_expit(margin), -(weight * sign * expit(-margin)) @ inputs
        return value + penalty * theta @ theta, slope + 2 * penalty * theta

    return minimize(loss, np.zeros(inputs.shape[1]), jac=True).x.round(5)
