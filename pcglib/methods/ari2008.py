"""HSS-ET, after Ari, Kumar and Saha 2008: energy and the topology of the cycle. It gives peaks only.

Built from its description in Papadaniil 2014. The rules' values are our choices, and the defaults are the
best on the train split (`pcglib.papers.papadaniil2014.tuning`).
"""

import numpy as np
from scipy.signal import peak_widths

from pcglib import dsp
from pcglib.methods import sound_finding
from pcglib.types import Ints, Recording, Segmentation

RATE = 2000.0


def segment(
    recording: Recording,
    *,
    low: float = 25.0,
    high: float = 100.0,
    window: float = 0.035,
    level: float = 0.55,
    lower_level: float = 0.1,
    separation: float = 0.21,
    widest: float = 0.25,
    long_gap: float = 0.8,
) -> Segmentation:
    """Take the peaks of the energy as sounds without length, and name them by the gaps between them.

    Parameters
    ----------
    recording, low, high
        The sound, and the band to keep in hertz.
    window, widest
        Seconds: over which the energy is averaged, and the most that a peak may span at half its height.
    level, separation
        A peak must reach this share of a beat's usual highest one. Of two within so many seconds, the higher
        stays.
    long_gap, lower_level
        A gap longer than so many cycles is searched again, at this lower share.

    Examples
    --------
    >>> from pcglib import simulate
    >>> five_beats = simulate.heart(5, fs=2000, heart_rate=60).recording
    >>> len(segment(five_beats).sounds)
    10
    """
    x = sound_finding.band_limited(recording, RATE, low, high).samples
    envelope = dsp.smooth(np.sqrt(dsp.smooth(x**2, RATE, window).clip(0)), RATE, window / 2)

    def sounds_above(height: float) -> Ints:
        peaks = sound_finding.pick_peaks(envelope, RATE, height, separation)
        return peaks[peak_widths(envelope, peaks, wlen=RATE)[0] <= widest * RATE]

    gap = long_gap * dsp.cycle_length(envelope, RATE) * RATE
    peaks = sound_finding.search_long_gaps(sounds_above(level), sounds_above(lower_level), envelope, gap)
    return sound_finding.by_timing(peaks / RATE, peaks / RATE, recording.duration)
