"""How far an estimate of a waveform lies from the truth."""

import numpy as np

from pcglib import dsp
from pcglib.types import Floats, Recording


def snr(truth: Floats, estimate: Floats) -> float:
    """Return the variance of the truth over the mean square error, in decibels (Babu 2020, eq. 15).

    Parameters
    ----------
    truth, estimate
        Samples of one length and one scale: a change of volume counts as error.

    Examples
    --------
    >>> round(snr(np.array([1, -1]), np.array([0.9, -0.9])))
    20
    """
    with np.errstate(divide="ignore"):
        return float(10 * np.log10(truth.var() / np.mean((truth - estimate) ** 2)))


def audible_snr(truth: Recording, estimate: Recording) -> float:
    """Return `snr` above 20 Hz, so that a method is not blamed for dropping a trend that nobody hears.

    Parameters
    ----------
    truth, estimate
        Of one rate, length and scale.

    Examples
    --------
    >>> tone = np.sin(np.arange(1000) / 2)
    >>> round(audible_snr(Recording(tone, 1000), Recording(0.9 * tone + 5, 1000)))  # the offset costs nothing
    20
    """
    return snr(*(dsp.butterworth(each, low=20).samples for each in (truth, estimate)))
