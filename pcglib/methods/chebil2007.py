"""HSS-DWT, after Chebil and Al-Nabulsi 2007: S1 from the wavelet approximation, S2 from the details.

Built from its description in Papadaniil 2014. The wavelet, the levels and the search are our choices, and
the defaults are the best on the train split (`pcglib.papers.papadaniil2014.tuning`).
"""

from itertools import pairwise

import numpy as np
import pywt

from pcglib import dsp
from pcglib.methods import sound_finding
from pcglib.types import S1, S2, Floats, Recording, Segmentation

RATE = 2000.0
_LEVELS = 5


def bands(x: Floats, wavelet: str, approximation: int, details: tuple[int, ...]) -> tuple[Floats, Floats]:
    """Return the signal rebuilt from the approximation at one level, and from the details of several."""
    parts = pywt.mra(x.copy(), wavelet, _LEVELS, transform="dwt", mode="symmetric")  # A5, D5, ..., D1
    slow = np.sum(parts[: 1 + _LEVELS - approximation], axis=0)
    return slow, np.sum([parts[-level] for level in details], axis=0)


def segment(
    recording: Recording,
    *,
    low: float = 10.0,
    wavelet: str = "db2",
    approximation: int = 3,
    details: tuple[int, ...] = (3, 4, 5),
    window: float = 0.08,
    level: float = 0.3,
    beat_share: float = 0.8,
    separation: float = 0.24,
    edge: float = 0.3,
) -> Segmentation:
    """Take the approximation's highest peak in each `beat_share` of a cycle, and the details' between them.

    The approximation's peak is S1 unless the timing says that the two are the other way round.

    Parameters
    ----------
    recording, low
        The sound, which is kept from `low` to 700 Hz.
    wavelet, approximation, details
        A name in PyWavelets, and levels from 1 to 5. Detail k covers about 1000 / 2^k to 2000 / 2^k Hz, and
        approximation k below that.
    window
        Seconds over which both envelopes are averaged.
    level, beat_share
        The approximation's peaks must reach this share of a beat's usual highest, and lie so many cycles
        apart.
    separation
        Seconds between those peaks and the details', or a third of the beat if that is less.
    edge
        A sound ends where its envelope falls to this share of its peak.

    Examples
    --------
    >>> from pcglib import simulate
    >>> five_beats = simulate.heart(5, fs=2000, heart_rate=60).recording
    >>> len(segment(five_beats).sounds)
    10
    """
    x = sound_finding.band_limited(recording, RATE, low, 700).samples
    parts = bands(x, wavelet, approximation, details)
    slow, fast = (dsp.smooth(dsp.hilbert_envelope(part), RATE, window) for part in parts)
    firsts = sound_finding.pick_peaks(slow, RATE, level, beat_share * dsp.cycle_length(slow, RATE))
    if firsts.size < 2:
        return Segmentation.empty("found no two beats in the wavelet approximation")
    margin = round(separation * RATE)
    spans = [(a + min(margin, (b - a) // 3), b - min(margin, (b - a) // 3)) for a, b in pairwise(firsts)]
    seconds = np.array([start + fast[start:stop].argmax() for start, stop in spans])
    names = (S1, S2) if np.median((seconds - firsts[:-1]) / np.diff(firsts)) <= 0.5 else (S2, S1)
    # Before the first beat and after the last, a second sound may or may not be there.
    for start, stop in ((0, firsts[0] - margin), (firsts[-1] + margin, x.size)):
        if stop > start and fast[start:stop].max() > 0.5 * np.median(fast[seconds]):
            seconds = np.append(seconds, start + fast[start:stop].argmax())
    first_edges = sound_finding.edges_at_level(slow, RATE, firsts, edge)
    second_edges = sound_finding.edges_at_level(fast, RATE, seconds, edge)
    starts, ends = np.hstack([first_edges, second_edges])
    states = np.repeat(names, [firsts.size, seconds.size])
    return Segmentation.from_sounds(starts, ends, states, duration=recording.duration)
