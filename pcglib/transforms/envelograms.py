"""The four envelopes of Springer et al. (2016), which Renna 2019 and Babu 2020 feed to their networks."""

import numpy as np
import pywt
from numpy.lib.stride_tricks import sliding_window_view

from pcglib import dsp
from pcglib.types import Floats, Recording

RATE, FRAME_RATE = 1000.0, 50.0
NAMES = ("homomorphic", "Hilbert", "PSD", "wavelet")
_HOP = round(RATE / FRAME_RATE)


def envelograms(recording: Recording, *, wide_psd: bool = False) -> Floats:
    """Return a row for each of `NAMES` at 50 Hz, with zero mean and unit variance.

    Parameters
    ----------
    recording
        At any rate and gain.
    wide_psd
        Take the PSD envelope as the power at all frequencies, and not from 40 to 60 Hz.

    Examples
    --------
    >>> envelograms(Recording(np.sin(np.arange(8000) / 10), 4000)).shape  # two seconds
    (4, 100)
    """
    signal = dsp.standardise(recording, RATE)
    x = signal.samples
    hilbert = dsp.hilbert_envelope(x)
    log_envelope = signal.with_samples(np.log(hilbert + 1e-6))
    homomorphic = np.exp(dsp.butterworth(log_envelope, high=8, order=1).samples)
    frames = sliding_window_view(np.pad(x, 25), 51)[::_HOP] * np.hamming(51)
    tones = np.exp(-2j * np.pi * np.outer(np.arange(51), [40, 50, 60]) / RATE)
    psd = (np.abs(frames if wide_psd else frames @ tones) ** 2).mean(axis=1)  # Parseval, if wide
    wavelet = np.abs(pywt.mra(x.copy(), "rbio3.9", 3, transform="dwt", mode="symmetric")[1])
    slow = [dsp.smooth(row, RATE, 1 / FRAME_RATE)[::_HOP] for row in (homomorphic, hilbert, wavelet)]
    rows = np.array([slow[0], slow[1], psd, slow[2]])
    return (rows - rows.mean(axis=1, keepdims=True)) / rows.std(axis=1, keepdims=True).clip(1e-12)
