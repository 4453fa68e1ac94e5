"""How far an estimate of a waveform lies from the truth."""

import numpy as np

from pcglib import dsp
from pcglib.types import Floats, Recording


def snr(truth: Floats, estimate: Floats) -> float:
    """Return the variance of the truth over the mean square error, in decibels (Babu 2020, eq. 15)."""
    with np.errstate(divide="ignore"):
        return float(10 * np.log10(truth.var() / np.mean((truth - estimate) ** 2)))


def audible_snr(truth: Recording, estimate: Recording) -> float:
    """Return `snr` above 20 Hz, so that a method is not blamed for dropping a trend that nobody hears."""
    return snr(*(dsp.butterworth(each, low=20).samples for each in (truth, estimate)))
