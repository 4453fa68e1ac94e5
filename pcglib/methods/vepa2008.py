"""HSS-ETS, after Vepa, Tolay and Jain 2008: energy, timing and simplicity.

Built from its description in Papadaniil 2014. The embedding and the timing rules are our choices, and the
defaults are the best on the train split (`pcglib.papers.papadaniil2014.tuning`).
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pcglib import dsp
from pcglib.methods import sound_finding
from pcglib.types import Floats, Recording, Segmentation

RATE = 2000.0
_HOP = 10  # samples between two values of simplicity
_FRAMES_AT_ONCE = 2000


def simplicity(x: Floats, length: int, dimension: int) -> Floats:
    """Return 2^-H at each sample, H being the entropy of the eigenvalues of a window's delay embedding.

    A tone fills two dimensions and scores about a half or more; white noise scores near 1 / dimension.
    """
    frames = sliding_window_view(np.pad(x, length // 2), length)[: x.size : _HOP]
    entropy = []
    for first in range(0, len(frames), _FRAMES_AT_ONCE):
        delays = sliding_window_view(frames[first : first + _FRAMES_AT_ONCE], dimension, axis=1).copy()
        eigenvalues = np.linalg.eigvalsh(delays.transpose(0, 2, 1) @ delays).clip(1e-300)
        entropy.append(dsp.shannon(eigenvalues / eigenvalues.sum(axis=1, keepdims=True)).sum(axis=1))
    return np.interp(np.arange(x.size), np.arange(len(frames)) * _HOP, np.exp(-np.concatenate(entropy)))


def segment(
    recording: Recording,
    *,
    low: float = 25.0,
    high: float = 150.0,
    window: float = 0.02,
    dimension: int = 10,
    level: float = 0.4,
    separation: float = 0.18,
    lower_level: float = 0.1,
    long_gap: float = 0.8,
    edge: float = 0.1,
) -> Segmentation:
    """Take the peaks of simplicity times energy as sounds, and name them by the gaps between them.

    Parameters
    ----------
    recording, low, high
        The sound, and the band to keep in hertz.
    window, dimension
        The seconds over which both are measured, and the delays in the embedding of `simplicity`.
    level, separation
        A peak must reach this share of a beat's usual highest one. Of two within so many seconds, the higher
        stays.
    long_gap, lower_level
        A gap longer than so many cycles is searched again, at this lower share.
    edge
        A sound ends where the envelope falls to this share of its peak.

    Examples
    --------
    >>> from pcglib import simulate
    >>> five_beats = simulate.heart(5, fs=2000, heart_rate=60).recording
    >>> len(segment(five_beats).sounds)
    10
    """
    x = sound_finding.band_limited(recording, RATE, low, high).samples
    product = simplicity(x, round(window * RATE), dimension) * dsp.smooth(x**2, RATE, window)
    envelope = dsp.smooth(np.sqrt(product.clip(0)), RATE, window / 2)
    gap = long_gap * dsp.cycle_length(envelope, RATE)
    peaks = sound_finding.pick_sounds(envelope, RATE, level, separation, lower_level, gap)
    starts, ends = sound_finding.edges_at_level(envelope, RATE, peaks, edge)
    return sound_finding.by_timing(starts, ends, recording.duration)
