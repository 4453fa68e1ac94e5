"""The other readings of Jusak 2016, and what each cut of a decomposition would give."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from pcglib.experiments.readings import Reading
from pcglib.methods.jusak2016 import delta_snr, mode_distances, prepare
from pcglib.transforms.emd import Sifts
from pcglib.types import Recording


class Settings(NamedTuple):
    """What a reading asks of the decomposition."""

    fs: float
    duration: float | None
    sifts: Sifts
    any_beat: bool

    def excerpt(self, recording: Recording, place: float) -> Recording:
        """Prepare a recording: its first beat or, under the reading "any beat", the one at `place` between 0 and 1."""
        later = recording.excerpt(place * max(recording.duration - 6, 0)) if self.any_beat else recording
        return prepare(later, fs=self.fs, duration=self.duration)


def settings(reading: Reading, *, fs: float = 8000.0, duration: float | None = None) -> Settings:
    """Translate a reading. `fs` and `duration` stand for its default rate and excerpt."""
    rates = {"8 kHz": fs, "4 kHz": 4000.0, "44.1 kHz": 44100.0}
    durations = {"one beat": duration, "any beat": duration, "one second": 1.0}
    sifts: dict[str, Sifts] = {"Rilling's criterion": "adaptive", "ten sifts": 10}
    rate, cut = rates[reading["sampling_rate"]], reading["excerpt"]
    return Settings(rate, durations[cut], sifts[reading["sifting"]], cut == "any beat")


def cuts(signal: Recording, modes: xr.DataArray) -> pd.DataFrame:
    """Return, for every K_mur, the distance of the first mode after the cut and the delta SNR that results."""
    hearts = np.cumsum(modes.values[-2::-1], axis=0)[::-1]
    scores = [delta_snr(signal, signal.with_samples(heart)) for heart in hearts]
    table = pd.DataFrame({"next_distance": mode_distances(signal, modes), "delta_snr": scores})
    return table.rename_axis("k_mur")
