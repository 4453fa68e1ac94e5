"""HSS-FEM, after Naseri and Homaeinezhad 2013: a frequency-energy metric.

Built from its description in Papadaniil 2014. The frames, the peak picker and the slope test are our
choices, and the defaults are the best on the train split (`pcglib.papers.papadaniil2014.tuning`).
"""

import numpy as np

from pcglib import dsp
from pcglib.methods import sound_finding
from pcglib.types import Bools, Floats, Recording, Segmentation

RATE = 2000.0


def metric(signal: Recording, window: float, headroom: float) -> Floats:
    """Return short-time Shannon energy times the energy from 25 to 150 Hz, on the scale of an amplitude.

    Shannon energy falls again above 0.6 of full scale, so the signal is first divided by `headroom`.
    """
    shannon = dsp.smooth(dsp.shannon((signal.samples / headroom) ** 2), signal.fs, window)
    in_band = dsp.smooth(dsp.butterworth(signal, low=25, high=150).samples ** 2, signal.fs, window)
    return dsp.smooth((shannon * in_band).clip(0) ** 0.25, signal.fs, window / 2)


def segment(
    recording: Recording,
    *,
    low: float = 10.0,
    window: float = 0.05,
    headroom: float = 1.0,
    level: float = 0.7,
    separation: float = 0.18,
    lower_level: float = 0.2,
    long_gap: float = 0.8,
    flat: float = 0.02,
) -> Segmentation:
    """Take the metric's peaks as sounds, and name them by the gaps between them.

    Parameters
    ----------
    recording, low
        The sound, which is kept from `low` to 700 Hz.
    window, headroom
        For `metric`: the seconds that it averages over, and what the signal is divided by.
    level, separation
        A peak must reach this share of a beat's usual highest one. Of two within so many seconds, the higher
        stays.
    long_gap, lower_level
        A gap longer than so many cycles is searched again, at this lower share.
    flat
        A sound ends where the slope has died to this share of its steepest.

    Examples
    --------
    >>> from pcglib import simulate
    >>> five_beats = simulate.heart(5, fs=2000, heart_rate=60).recording
    >>> len(segment(five_beats).sounds)
    10
    """
    envelope = metric(sound_finding.band_limited(recording, RATE, low, 700), window, headroom)
    gap = long_gap * dsp.cycle_length(envelope, RATE)
    peaks = sound_finding.pick_sounds(envelope, RATE, level, separation, lower_level, gap)

    def slope_has_died(side: Floats) -> Bools:
        fall = -np.diff(side, append=side[-1])
        # The slope also dies in the dip between a sound's two components, which is no edge.
        is_low = side < side[0] / 2
        return (np.arange(side.size) > fall.argmax()) & (fall < flat * fall.max()) & is_low

    starts, ends = sound_finding.edges_where(slope_has_died, envelope, RATE, peaks)
    return sound_finding.by_timing(starts, ends, recording.duration)
