"""The evidence behind the verdicts on Jusak 2021: other readings, our choices, and the paper's own records.

`ensemble` stands for the `trials` and the `seed` of the decomposition.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import pandas as pd

from pcglib import dsp
from pcglib.datasets import Case
from pcglib.experiments import readings
from pcglib.experiments.cache import uncached
from pcglib.experiments.readings import Reading
from pcglib.experiments.steps import changed, giving
from pcglib.methods.jusak2021 import BETA, RATE, SHORTEST, mean_times
from pcglib.metrics.uncertainty import Estimate
from pcglib.papers.jusak2021 import claims, experiments
from pcglib.papers.jusak2021.experiments import heart_modes
from pcglib.papers.jusak2021.tables import GROUPS, MURMUR_ROW
from pcglib.selector.choices import Method
from pcglib.selector.workbench import Workbench
from pcglib.types import Recording

_PAPER = "jusak2021"
_DECIDE_THE_MODES = {"rate", "excerpt", "noise_scale"}  # readings that agree in these share a decomposition
_RATES = {"2 kHz": 2000.0, "4 kHz": 4000.0, "8 kHz": 8000.0}
_OPTIONS: dict[str, dict[str, Any]] = {  # the settings that each value of a later choice stands for
    **{f"{ms} ms": {"bridge": ms / 1000} for ms in (30, 50, 80, 120)},
    "80 ms, drop under 15 ms": {"bridge": 0.08, "shortest": SHORTEST},
    "every peak": {"apart": 0.0},
    "peaks 20 ms apart": {"apart": 0.02},
    "each by its gaps": {"alternate": False},
    "in turn": {"alternate": True},
}


def under(function: Method, reading: Reading) -> Method:
    """Return a method under a reading, but for the length of its excerpts."""
    if reading["noise_scale"] == "peak":
        function = changed(function, decompose=_against_the_peak)
    options = _OPTIONS[reading["spline_points"]] | _OPTIONS[reading["bridge"]] | _OPTIONS[reading["naming"]]
    return experiments.with_settings(function, fs=_RATES[reading["rate"]], **options)


def score(
    function: Method, cases: Sequence[Case], reading: Reading, *, trials: int, **settings: Any
) -> pd.DataFrame:
    """Return `experiments.score` under a reading, by default without controls.

    Another rate or excerpt gets at most ten trials. Stronger noise gets them all, since it needs them to average out.
    """
    differing, function = readings.differing(_PAPER, reading), under(function, reading)
    if differing & _DECIDE_THE_MODES:
        function = partial(_anew, function)  # nothing shares these modes, and they would fill the cache
    if differing & {"rate", "excerpt"}:
        trials = min(trials, 10)
    settings = {"row": experiments.table4_row, "controls": False, "with_suggest": False, **settings}
    settings |= {"trials": trials, "length": reading["excerpt"]}
    return experiments.score({"LiHSD": function}, cases, **settings)["LiHSD"]


def tuning(function: Method, cases: Sequence[Case], choice: str, **ensemble: int) -> pd.DataFrame:
    """Return the clean cycles (%) under each value of one open choice, the default first."""
    names = {
        "clean": "fixed threshold",
        "stand_in_threshold_clean": "stand-in: threshold",
        "stand_in_clean": "stand-in: threshold and modes",
        "best_threshold": "upper bound: threshold",
        "best": "upper bound: threshold and modes",
    }
    rows = {}
    for reading in readings.one_at_a_time(_PAPER, [choice]).values():
        found = score(function, cases, reading, row=lambda _: "", **ensemble)  # so no murmur is sought
        rows[reading[choice]] = 100 * (found[list(names)].sum() / found.cycles.sum())
    return pd.DataFrame(rows).T.rename(columns=names).rename_axis(choice)


def measure(
    function: Method,
    reading: Reading,
    *,
    cases: Sequence[Case],
    a0002: Case,
    a0288: Callable[[Method], pd.DataFrame],
    hearts: tuple[Workbench, Workbench],
    draws: int,
    **settings: Any,
) -> dict[str, Estimate]:
    """Return our value for each claim that a reading can move. `a0288` measures that record by a method."""
    differing = readings.differing(_PAPER, reading)
    draws = draws // 4 if differing else draws
    if "murmur_counts" in differing:
        cases = [case for case in cases if experiments.table4_row(case) == MURMUR_ROW]
        values = claims.table4_claims(score(function, cases, reading, **settings), draws, placed=True)
        return {key: value for key, value in values.items() if key.endswith(MURMUR_ROW)}
    cases = [case for case in cases if experiments.table4_row(case) in GROUPS]
    values = claims.table4_claims(score(function, cases, reading, **settings), draws)
    if "excerpt" not in differing:
        values |= claims.a0288_claims(a0288(under(function, reading)))
    values |= claims.a0002_claims(score(function, [a0002], reading, every_excerpt=True, **settings), draws)
    if differing.isdisjoint(_DECIDE_THE_MODES):  # a selection belongs to its modes
        values |= claims.sample_claims(under(function, reading), *hearts)
    return values


def modes_by_preparation(function: Method, recording: Recording, **ensemble: int) -> pd.DataFrame:
    """Return the modes within eq. 5's threshold as the rate, the filter and the sifting change."""
    gentle = dsp.butterworth(dsp.standardise(recording, RATE), low=50, high=400, order=1)
    function = changed(function, decompose=ensemble)
    ways = {name: changed(function, preprocess={"fs": fs}) for name, fs in _RATES.items()} | {
        "2 kHz, filter of order 1": changed(function, preprocess=giving(gentle)),
        "2 kHz, adaptive sifting": changed(function, decompose={"sifts": "adaptive"}),
        "2 kHz, no filter": changed(function, preprocess=_unfiltered),
    }
    found = {name: heart_modes(way(recording).choice) for name, way in ways.items()}
    return pd.Series(found, name="modes").rename_axis("preparation").to_frame()


def by_excerpt(function: Method, cases: Sequence[Case], **ensemble: int) -> pd.DataFrame:
    """Return each excerpt's intervals and modes, and its modes with no filter or noise against the peak."""
    function = changed(function, decompose=ensemble)
    ways = {
        "default": function,
        "no filter": changed(function, preprocess=_unfiltered),
        "noise scale: peak": changed(function, decompose=_against_the_peak),
    }
    rows = []
    for case in cases:
        found = {name: way(case.recording) for name, way in ways.items()}
        modes = {name: heart_modes(each.choice) for name, each in found.items()}
        rows.append(modes | mean_times(found["default"].segmentation))
    return pd.DataFrame(rows).rename_axis("excerpt")


def _against_the_peak(step: Method, signal: Recording, *, beta: float = BETA, **options: Any) -> Any:
    """`ceemdan` multiplies beta by the standard deviation, and the signal has a peak of 1."""
    return step(signal, beta=beta / (signal.samples.std() or 1.0), **options)


def _unfiltered(_step: Method, recording: Recording) -> Recording:
    return dsp.standardise(recording, RATE)


def _anew(function: Method, *args: Any) -> Any:
    with uncached():
        return function(*args)
