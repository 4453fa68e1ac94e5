"""Released functions of Jamal 2020 that took no method, on top of those that do."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import pandas as pd
import xarray as xr

from pcglib.datasets import Case
from pcglib.experiments.readings import Reading
from pcglib.experiments.steps import changed
from pcglib.methods import jamal2020 as method
from pcglib.papers.jamal2020 import appendix, claims, experiments, original, tables
from pcglib.types import Recording

ENERGIES = ("squared", "shannon")
clearest = partial(experiments.clearest, original.name_peaks)
detector_choices = partial(appendix.detector_choices, original.name_peaks)
lower_thresholds = partial(appendix.lower_thresholds, original.name_peaks)


class Settings(NamedTuple):
    floor: float | None = None
    smoothing: float = method.SMOOTHING
    separation: float = method.SEPARATION
    outline: bool = False


_USUAL = Settings()


def _methods(settings: Settings) -> dict[str, experiments.Method]:
    options = {key: value for key, value in settings._asdict().items() if value is not None}
    peaks = {"separation": options.pop("separation")}
    both = experiments.with_both_envelopes(original.name_peaks)
    return {name: changed(each, envelope=options, energy_peaks=peaks) for name, each in both.items()}


def settings(reading: Reading) -> Settings:
    return Settings(
        **{key: value for each in appendix.changes(reading).values() for key, value in each.items()}
    )


def name_peaks(
    case: Case, form: str, energy: str = "squared", settings: Settings = _USUAL
) -> tuple[Any, ...]:
    found, thresholds = experiments.named(_methods(settings)[energy], case)[form]
    return found.energy, found.peaks, found.names, thresholds


def confusion(
    cases: Sequence[Case],
    settings: Settings = _USUAL,
    *,
    energies: Sequence[str] = ENERGIES,
    forms: Sequence[str] = experiments.FORMS,
) -> xr.Dataset:
    return experiments.confusion({each: _methods(settings)[each] for each in energies}, cases).sel(
        form=list(forms)
    )


def describe(recording: Recording, thresholds: tuple[float, float] | None = None) -> pd.Series:
    return experiments.describe(original.name_peaks, recording, None if thresholds is None else thresholds[1])


def describe_case(case: Case, reading: Reading, *, murmur: bool) -> pd.Series:
    group = "abnormal" if murmur else "normal"
    row = appendix.table2(original.name_peaks, {group: [case]}, reading).iloc[0].rename(None)
    return row if murmur else row.drop(["murmur_low", "murmur_high"])


class Study:
    def __init__(self, cases: Mapping[str, Sequence[Case]], sources: pd.Series) -> None:
        self._pascal = {"normal": cases["normal"], "abnormal": cases["unmarked"]}
        self._groups = {
            "normal": cases["normal"],
            "abnormal": cases["abnormal"],
            claims.HEALTHY: cases["healthy"],
        }
        self._sources = sources

    def table2(self, reading: Reading) -> pd.DataFrame:
        return appendix.table2(original.name_peaks, self._pascal, reading)

    def with_means(self, rows: pd.DataFrame, paper: pd.DataFrame) -> pd.DataFrame:
        return tables.with_means(rows, self._pascal["normal"], self._sources, paper)

    def background(self) -> pd.Series:
        return appendix.background(original.name_peaks, self._pascal["normal"])

    def measure(self, reading: Reading) -> dict[str, Any]:
        return appendix.measure(original.name_peaks, self._groups, self._pascal, self._sources, reading)
