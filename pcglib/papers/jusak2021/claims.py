"""Our value for each claim of `data/claims/jusak2021.csv`, and the numbers that its reasons quote."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from pcglib.metrics.uncertainty import Estimate, bootstrap, mean_interval, percentage
from pcglib.papers.jusak2021.experiments import unseparated
from pcglib.papers.jusak2021.tables import CHILDREN, GROUPS, MURMUR_ROW, TIMES, share
from pcglib.selector.choices import Method, on_modes
from pcglib.selector.workbench import Workbench
from pcglib.types import S1, S2, Floats, Segmentation

FACTS = """modes_filtered modes_unfiltered a0288_excerpts hits_peak hits_unfiltered a0002_clean a0002_best
a0002_best_control a0002_stand_in_threshold_clean aged source_b normal_records normal_right normal_stand_in_threshold normal_best
normal_best_threshold normal_best_control normal_best_placed normal_stand_in_placed children_normal_stand_in
longer_records longer_right longer_best longer_best_control systolic_records systolic_right
systolic_stand_in_placed systolic_best systolic_best_control children_systolic_stand_in S3_right S3_best_control S4_right S4_best
S4_best_control""".split()  # noqa: SIM905


def sample_claims(function: Method, normal: Workbench, diseased: Workbench) -> dict[str, Estimate]:
    """Return the claims on Sample01 and Sample09. Both are exact, given the excerpts and their selections."""
    high, low = unseparated(function, normal, (0.6, 0.8)).values()
    gain = np.diff(low.spans).max(initial=0) - np.diff(high.spans).max(initial=0)
    is_systolic = on_modes(function, diseased.excerpt)(diseased.choice).murmur_phases == ["systole"]
    values = {"largest_interval": 1000 * float(gain), "sample09/systole": float(is_systolic)}
    return {key: Estimate(value, value, value) for key, value in values.items()}


def a0288_claims(rows: pd.DataFrame) -> dict[str, Estimate]:
    """Return the claims on a0288, as means over seeds. A time's interval is over the beats, and covers every seed's."""
    wrong = rows.modes.map(lambda modes: len(set(modes.split()) ^ {"3", "4", "5", "6"}))
    claims = {"a0288/modes": mean_interval(wrong)}
    beats = [_beats(each) for each in rows.sounds]
    for name in beats[0]:
        seeds = pd.DataFrame([mean_interval(each[name]) for each in beats])
        ends = max(seeds.low.min(), 0.0), seeds.high.max()
        claims[f"a0288/{name}"] = Estimate(seeds.value.mean(), *ends)
    return claims


def _beats(found: Segmentation) -> dict[str, Floats]:
    """Return each value of which `Analysis.measurements` gives the mean."""
    centres, names = found.sounds[:, :2].mean(axis=1), found.sounds[:, 2]
    systoles = (names[:-1] == S1) & (names[1:] == S2)
    return {
        "T1 (ms)": 1000 * np.diff(found.of(S1)),
        "T2 (ms)": 1000 * np.diff(found.of(S2)),
        "T11 (s)": (centres[2:] - centres[:-2])[systoles[:-1] & (names[2:] == S1)],
        "T12 (s)": np.diff(centres)[systoles],
    }


def a0002_claims(rows: pd.DataFrame, draws: int = 2000) -> dict[str, Estimate]:
    """Return the stand-in operator's clean cycles on a0002, with an interval over its excerpts."""
    return {"a0002/fails": share(rows.assign(subject=rows.number), "stand_in_clean", draws)}


def table4_claims(rows: pd.DataFrame, draws: int = 2000, *, placed: bool = False) -> dict[str, Estimate]:
    """Return each group's accuracy under the stand-in operator, its upper bound, and the lengths of normal sounds."""
    claims = {}
    for group in GROUPS:
        for key, column in (("accuracy", "stand_in"), ("operator", "best")):
            if placed and group == MURMUR_ROW:
                column += "_placed"
            claims[f"{key}/{group}"] = share(rows[rows.row == group], column, draws)
    for name in TIMES[:2]:
        known = rows[rows.row == "normal"].dropna(subset=f"stand-in {name}")
        claims[f"normal/{name}"] = bootstrap(known[f"stand-in {name}"], units=known.subject, draws=draws)
    return claims


def facts(rows: pd.DataFrame, groups: Iterable[str] = ()) -> dict[str, Any]:
    """Return each count of `experiments.score` as a percentage, named as in `children_normal_best_control`.

    `aged` is the stand-in's accuracy on the normal hearts of sources c and e, whose ages the Challenge lists.
    """
    columns = rows.filter(regex=r"^(right|clean|best|placed|stand_in)\w*$").columns
    numbers: dict[str, Any] = {}
    for group in groups or (*GROUPS, CHILDREN + "normal", CHILDREN + MURMUR_ROW):
        some = rows[rows.row == group]
        word = group.replace(", ", "_").split()[0]
        numbers[f"{word}_records"] = float(len(some))
        numbers |= {f"{word}_{name}": percentage(some[[name, "cycles"]].to_numpy(float)) for name in columns}
    if "normal_records" in numbers:
        for name, sources in (("aged", "ce"), ("source_b", "b")):
            is_from = rows.record.str.match(f"challenge-2016/[{sources}]")
            numbers[name] = share(rows[is_from & (rows.row == "normal")], "stand_in")
    return numbers
