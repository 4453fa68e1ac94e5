"""The typical beat of a recording: its spectrum at twelve points of each of the four states."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pcglib import dsp
from pcglib.types import DIASTOLE, S1, S2, SYSTOLE, Floats, Recording, Segmentation

RATE, POINTS = 2000.0, 12
_WINDOW, _STEP = 64, 10  # samples: 32 ms, and 5 ms
HERTZ = np.fft.rfftfreq(_WINDOW, 1 / RATE)[1:27]
_BAND_STARTS = (0, 2, 4, 7, 11, 16)  # six bands, parted at 78, 141, 234, 359 and 516 Hz, up to 828
BANDS = len(_BAND_STARTS)
QUANTILE = 0.35  # a murmur is in every beat, and a cry or a rub in only some
_RUN = 3  # points that are averaged


@dataclass(frozen=True)
class TypicalBeat:
    """Power in each state: by (point, frequency of `HERTZ`), by (point, band), and by (beat, point, band)."""

    spectra: dict[int, Floats]
    bands: dict[int, Floats]
    each_beat: dict[int, Floats]
    pauses: dict[int, Floats]  # the start and end of each systole and diastole

    @classmethod
    def of(cls, recording: Recording, found: Segmentation) -> "TypicalBeat":
        """`found` must hold both sounds, and both pauses whole."""
        x = dsp.butterworth(dsp.standardise(recording, RATE), low=25).samples
        frames = sliding_window_view(np.pad(x, (_WINDOW // 2 + _STEP, _WINDOW + 2 * _STEP)), _WINDOW)
        spectra, each_beat, pauses = {}, {}, whole_pauses(found)
        for state in (S1, SYSTOLE, S2, DIASTOLE):
            starts, ends = pauses.get(state, found.of(state)).clip(0, recording.duration).T[..., None]
            times = starts + (ends - starts) * (np.arange(POINTS) + 0.5) / POINTS
            near = np.round(times * RATE).astype(int)[..., None] + _STEP * np.arange(3)
            transform = np.fft.rfft(frames[near] * np.hanning(_WINDOW + 2)[1:-1])[..., 1 : HERTZ.size + 1]
            power = (np.abs(transform) ** 2).mean(axis=2) + 1e-20
            spectra[state] = np.quantile(power, QUANTILE, axis=0)
            each_beat[state] = np.add.reduceat(power, _BAND_STARTS, axis=2)
        bands = {state: np.quantile(power, QUANTILE, axis=0) for state, power in each_beat.items()}
        return cls(spectra, bands, each_beat, pauses)

    def clearness(self) -> float:
        """Return by how many decibels the sounds stand over the quiet, in the best band where murmurs are heard."""
        return float(10 * np.log10(loudest(self.bands) / quietest(self.bands))[1:].max())

    def over_hiss(self) -> float:
        """Return by how many decibels the sounds, in all bands, stand over the quiet from 359 to 516 Hz."""
        return float(10 * np.log10(loudest(self.bands).sum() / quietest(self.bands)[4]))


def whole_pauses(found: Segmentation) -> dict[int, Floats]:
    """Return the (start, end) rows of each phase that lie between two sounds: a clip's ends cut the others."""
    rows, is_sound = found.intervals[1:-1], np.isin(found.intervals[:, 2], (S1, S2))
    return {
        each: rows[(rows[:, 2] == each) & is_sound[:-2] & is_sound[2:], :2] for each in (SYSTOLE, DIASTOLE)
    }


def loudest(powers: dict[int, Floats]) -> Floats:
    """Return the greatest power of S1 and S2 at each frequency."""
    return np.maximum(powers[S1].max(axis=0), powers[S2].max(axis=0))


def quietest(powers: dict[int, Floats]) -> Floats:
    """Return the power at each frequency in the quietest quarter of either phase."""
    return np.vstack([runs(powers[each]) for each in (SYSTOLE, DIASTOLE)]).min(axis=0)


def runs(values: Floats) -> Floats:
    """Average neighbouring points, leaving out the two that touch the sounds."""
    return sliding_window_view(values[1:-1], _RUN, axis=0).mean(axis=-1)
