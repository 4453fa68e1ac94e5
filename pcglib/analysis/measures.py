"""A table with a row for each beat, for your own statistics."""

import warnings
from collections.abc import Iterable

import numpy as np
import pandas as pd
from scipy.signal.windows import tukey

from pcglib.methods import registry
from pcglib.methods.decoder import cuts
from pcglib.types import DIASTOLE, S1, S2, SYSTOLE, Floats, PcgWarning, Recording, Segmentation

_RATE, _LOWEST = 2000.0, 20.0  # Hz
_SHORTEST = 0.06  # s that are measured, for a sound known only by its peak


def beat_table(recording: Recording, segmentation: Segmentation | None = None) -> pd.DataFrame:
    """Return each beat's times and intervals, and the level, peak frequency and bandwidth of its two sounds.

    Parameters
    ----------
    recording
        Levels are in decibels against a sample value of 1, so they follow its gain.
    segmentation
        Its sounds, if you have them. By default those that `pcglib.segment` finds; each of its doubts, or
        its reason for finding none, is then a `PcgWarning`.

    Returns
    -------
    pandas.DataFrame
        A row for each S1 with its S2, numbered from 1. A column's name ends in its unit, and
        `docs/murmurs.md` defines them. What needs the next beat is NaN without it.

    Examples
    --------
    >>> from pcglib import simulate
    >>> made = simulate.heart(5, fs=2000, heart_rate=60, variability=0)
    >>> beat_table(made.recording, made.segmentation).cycle_s.round(2).tolist()
    [1.0, 1.0, 1.0, 1.0, nan]
    """
    if segmentation is None:
        segmentation = registry.segment_and_warn(recording)
    found = registry.refusal(recording) or segmentation
    if found.sounds.size and found.sounds[-1, 0] > recording.duration + 0.1:
        ends = f"the beats run to {found.sounds[-1, 1]:g} s, and {recording.name} lasts {recording.duration:.1f} s"
        warnings.warn(f"{ends}; is the segmentation of another recording?", PcgWarning, 2)
    return beat_table_of_blocks([recording.samples], recording.fs, found)


def beat_table_of_blocks(blocks: Iterable[Floats], fs: float, found: Segmentation) -> pd.DataFrame:
    """Do as `beat_table` does, for a signal that is never held whole."""
    rows = np.vstack([found.intervals, np.full((4, 3), np.nan)])
    five = np.lib.stride_tricks.sliding_window_view(rows, min(5, len(rows)), axis=0)[: len(found.intervals)]
    is_beat = (five[:, 2, :3] == (S1, SYSTOLE, S2)).all(axis=1)
    starts, ends, states = five[is_beat].reshape(-1, 3, 5).transpose(1, 2, 0)
    whole = np.where((states[3] == DIASTOLE) & (states[4] == S1), 0, np.nan)
    centres = (starts + ends) / 2
    cycle = centres[4] - centres[0] + whole
    columns = {"s1_start_s": starts[0], "s1_end_s": ends[0], "s2_start_s": starts[2], "s2_end_s": ends[2]}
    columns |= {f"{name}_s": ends[i] - starts[i] for i, name in enumerate(("s1", "systole", "s2"))}
    columns |= {"diastole_s": ends[3] - starts[3] + whole, "s1_to_s2_s": centres[2] - centres[0]}
    columns |= {"cycle_s": cycle, "heart_rate_bpm": 60 / cycle}
    spans = np.column_stack([starts[0], ends[0], starts[2], ends[2]]).reshape(-1, 2)
    spans += (_SHORTEST - np.diff(spans)).clip(0) * np.array([-0.5, 0.5])
    sounds = cuts(blocks, fs, _RATE, spans)
    measured = np.fromiter(map(_measured, sounds), (float, 3), len(spans)).reshape(-1, 2, 3)
    sound_number = np.isin(found.intervals[:, 2], (S1, S2)).cumsum()[is_beat] - 1
    for i, sound in enumerate(("s1", "s2")):
        columns |= {
            f"{sound}_{name}": measured[:, i, j]
            for j, name in enumerate(("level_db", "peak_hz", "bandwidth_hz"))
        }
        columns[f"{sound}_confidence"] = (
            np.full(cycle.size, np.nan) if found.confidence is None else found.confidence[sound_number + i]
        )
    return pd.DataFrame(columns, pd.RangeIndex(1, cycle.size + 1, name="beat"))


def _measured(x: Floats) -> tuple[float, float, float]:
    """Return the mean power in decibels, the spectrum's peak, and the width that holds its middle 90 %."""
    if x.size < 4 or not np.ptp(x):
        return np.nan, np.nan, np.nan
    window, size = tukey(x.size, 0.5), max(x.size, round(_RATE))
    hertz = np.fft.rfftfreq(size, 1 / _RATE)
    power = np.abs(np.fft.rfft((x - np.average(x, weights=window)) * window, size)) ** 2 * (hertz >= _LOWEST)
    low, high = np.interp([0.05, 0.95], power.cumsum() / power.sum(), hertz)
    return 10 * np.log10(2 * power.sum() / size / (window @ window)), hertz[power.argmax()], high - low
