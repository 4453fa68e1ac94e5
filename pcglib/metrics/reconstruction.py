"""How far an estimate of a waveform lies from the truth."""

import numpy as np

from pcglib.types import Floats


def snr(truth: Floats, estimate: Floats) -> float:
    """Return the variance of the truth over the mean square error, in decibels (Babu 2020, eq. 15)."""
    with np.errstate(divide="ignore"):
        return float(10 * np.log10(truth.var() / np.mean((truth - estimate) ** 2)))
