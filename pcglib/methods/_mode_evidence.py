"""What each mode holds, measured against the beats that the default segmenter finds. Neither paper has this."""

import warnings
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view

from pcglib import dsp
from pcglib.methods.registry import segment
from pcglib.types import DIASTOLE, S1, S2, SYSTOLE, Floats, PcgError, PcgWarning, Recording, Segmentation

STATES = {"S1": S1, "systole": SYSTOLE, "S2": S2, "diastole": DIASTOLE}
PAUSES = ("systole", "diastole")
SLOWEST = 20.0  # Hz: the lower limit of hearing
LEAST_KEPT = 0.25  # of a sound's power: the heart's modes have lost it with less
MOSTLY_HUM = 0.4  # of a mode's energy
_CONTEXT = 4.0  # s on each side of an excerpt, which the segmenter hears too
_RINGING = 0.02  # s at each end of a pause, where a sound may still ring
_MAINS = (50, 60, 100, 120, 150, 180)  # Hz
_HUM_WINDOW = 0.25  # s
_PURE, _PURE_WINDOWS = 0.85, 0.15  # the tone's share of a window's energy, and the share of such windows
_POINTS = 90  # of a spectrum, and of a mean beat


@dataclass(frozen=True, eq=False)
class Evidence:
    """The measurements behind a choice of modes.

    `table` has a row for each mode, from 1: its `share` of the modes' energy, its mean frequency in `hertz`,
    the frequency of its `hum` or 0, its `hum_share`, and its power in each of `STATES`. `spectra` (at `frequencies`) and
    `mean_beats` have a row for each mode too. `mean_beat_edges` bounds the states, as shares of the beat.
    Without a whole beat, the powers are NaN and the mean beats are empty.
    """

    beats: Segmentation
    table: pd.DataFrame
    frequencies: Floats
    spectra: Floats
    mean_beats: Floats
    mean_beat_edges: Floats

    @property
    def has_beats(self) -> bool:
        """Whether the excerpt holds each of the four states."""
        return self.mean_beats.size > 0

    @property
    def lack(self) -> str:
        """Why there are no beats, when there are none."""
        return self.beats.reason or "it finds no whole beat in this excerpt"

    @property
    def telling(self) -> int:
        """How many modes come before the last ones, which are too slow to hear and hold under 1 % each."""
        counts = (self.table.hertz >= SLOWEST) | (self.table.share >= 0.01)
        return int(self.table.index[counts].max())


def beats_in(whole: Recording, start: float, duration: float) -> Segmentation:
    """Return the default segmenter's labels of an excerpt, with its doubts."""
    lead = min(start, _CONTEXT)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", PcgWarning)  # each is among the doubts too
            found = segment(whole.excerpt(start - lead, lead + duration + _CONTEXT))
    except PcgError as error:  # modes can still be sorted by ear
        return Segmentation.empty(str(error))
    rows = found.intervals - [lead, lead, 0]
    rows[:, :2] = rows[:, :2].clip(0, duration)
    return replace(found, intervals=rows[rows[:, 1] > rows[:, 0]], confidence=None)


def gather(signal: Recording, modes: xr.DataArray, beats: Segmentation) -> Evidence:
    """Measure every mode but the residue."""
    imfs = modes.values[:-1]
    parts = [signal.with_samples(row) for row in imfs]
    energies = (imfs**2).sum(axis=1)
    table = pd.DataFrame(
        {
            "share": energies / (energies.sum() or 1.0),
            "hertz": dsp.mean_frequency(imfs, signal.fs),
        }
        | dict(zip(("hum", "hum_share"), zip(*map(hum, parts))))
        | powers(imfs, signal.fs, beats),
        index=pd.RangeIndex(1, len(imfs) + 1, name="mode"),
    )
    frequencies = np.geomspace(SLOWEST / 2, signal.fs / 2, _POINTS)
    spectra = np.array([np.interp(frequencies, *dsp.spectrum(part, 4)) for part in parts])
    if table[list(STATES)].isna().any(axis=None):
        return Evidence(beats, table, frequencies, spectra, np.empty((len(imfs), 0)), np.empty(0))
    return Evidence(beats, table, frequencies, spectra, *_mean_beats(parts, beats))


def powers(rows: Floats, fs: float, beats: Segmentation) -> dict[str, Floats]:
    """Return each row's power in each state, as the lower median over the beats: one knock does not count."""
    found = {}
    for name, state in STATES.items():
        spans = whole_spans(beats, state)
        if name in PAUSES:
            spans = spans + np.minimum(_RINGING, np.diff(spans) / 4) * [1, -1]
        cuts = [rows[:, first:stop] ** 2 for first, stop in np.round(spans * fs).astype(int) if first < stop]
        # For noise this quantile is the variance, but it ignores an S3 or a click in under a third of a pause.
        each = [np.quantile(cut, 0.68, axis=1) if name in PAUSES else cut.mean(axis=1) for cut in cuts]
        found[name] = np.quantile(each, 0.5, axis=0, method="lower") if each else np.full(len(rows), np.nan)
    return found


def decibels(power: float, against: float) -> float:
    """Return a ratio of powers in decibels, finite even for silence."""
    return float(10 * np.log10((power + 1e-20) / (against + 1e-20)))


def hum(part: Recording) -> tuple[int, float]:
    """Return the frequency of the mains or a harmonic that a signal holds, and its share of the energy; or zeros.

    Hum is what leaves a nearly pure tone in the windows between the sounds. Noise, even in the narrow band of
    one mode, does not keep its phase for that long.
    """
    size = min(round(_HUM_WINDOW * part.fs), part.samples.size)
    windows = sliding_window_view(part.samples, size)[:: max(size // 8, 1)]
    tones = np.exp(2j * np.pi * np.outer(np.arange(size) / part.fs, _MAINS))
    power = 2 * np.abs(windows @ tones / size) ** 2
    pure = power > _PURE * (windows**2).mean(axis=1, keepdims=True)
    k = pure.sum(axis=0).argmax()
    if pure[:, k].mean() < _PURE_WINDOWS:
        return 0, 0.0
    return _MAINS[k], min(float(np.median(power[pure[:, k], k]) / (part.samples**2).mean()), 1.0)


def whole_spans(beats: Segmentation, state: int) -> Floats:
    """Return the spans of a state, without the first and last intervals, which the excerpt may have cut."""
    rows = beats.intervals[1:-1]
    return rows[rows[:, 2] == state, :2]


def _mean_beats(parts: list[Recording], beats: Segmentation) -> tuple[Floats, Floats]:
    """Average the envelopes over the beats, with each state stretched to its mean length."""
    spans = [whole_spans(beats, state) for state in STATES.values()]
    edges = np.cumsum([0, *(np.diff(each).mean() for each in spans)])
    counts = np.diff(np.round(_POINTS * edges / edges[-1])).astype(int).clip(1)
    times = [each[:, :1] + np.diff(each) * (np.arange(n) + 0.5) / n for each, n in zip(spans, counts)]
    means = []
    for part in parts:
        envelope = dsp.smooth(dsp.hilbert_envelope(part.samples), part.fs, 0.02)
        means.append(np.concatenate([np.interp(each, part.times, envelope).mean(axis=0) for each in times]))
    return np.array(means), np.cumsum([0, *counts]) / counts.sum()
