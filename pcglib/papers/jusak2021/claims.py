"""Our value for each claim of `data/claims/jusak2021.csv`, and the numbers that its reasons quote."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from pcglib.experiments._choices import Method, on_modes
from pcglib.experiments.workbench import Workbench
from pcglib.metrics.uncertainty import Estimate, bootstrap, mean_interval, percentage
from pcglib.papers.jusak2021.experiments import unseparated
from pcglib.papers.jusak2021.tables import GROUPS, MURMUR_ROW, TIMES, share

FACTS = """modes_filtered modes_unfiltered a0288_excerpts hits_peak hits_unfiltered a0002_clean a0002_best_threshold
a0002_best_control normal_best_threshold normal_best_threshold_control normal_best_control normal_best_placed
longer_records longer_best longer_best_control systolic_clean systolic_best systolic_best_placed_control
S3_best_threshold S3_best_control S4_best_threshold S4_best_control""".split()  # noqa: SIM905


def sample_claims(function: Method, normal: Workbench, diseased: Workbench) -> dict[str, Estimate]:
    """Return the claims on Sample01 and Sample09. Both are exact, given the excerpts and their selections."""
    high, low = (
        np.diff(each.spans).max(initial=0) for each in unseparated(function, normal, (0.6, 0.8)).values()
    )
    found = on_modes(function, diseased.excerpt, diseased.choice)(diseased.roles, diseased.a, diseased.b)
    values = {
        "largest_interval": 1000 * float(low - high),
        "sample09/systole": float(found.murmur_phases == ["systole"]),
    }
    return {key: Estimate(value, value, value) for key, value in values.items()}


def a0288_claims(rows: pd.DataFrame) -> dict[str, Estimate]:
    """Return the claims on a0288, with intervals over the seeds of the decomposition."""
    values = {name: rows[name] for name in (*TIMES, "T12 (s)")}
    values["modes"] = rows.modes.map(lambda modes: len(set(modes.split()) ^ {"3", "4", "5", "6"}))
    return {f"a0288/{name}": mean_interval(each) for name, each in values.items() if len(rows)}


def a0002_claims(rows: pd.DataFrame, draws: int = 2000) -> dict[str, Estimate]:
    """Return the upper bound on a0002, with an interval over its excerpts."""
    return {"a0002/fails": bootstrap(rows[["best", "cycles"]], percentage, draws=draws)}


def table4_claims(rows: pd.DataFrame, draws: int = 2000) -> dict[str, Estimate]:
    """Return each group's automatic accuracy and its upper bound, and the lengths of normal sounds."""
    claims = {}
    for group in GROUPS:
        automatic, best = ("placed", "best_placed") if group == MURMUR_ROW else ("right", "best")
        claims[f"accuracy/{group}"] = share(rows[rows.row == group], automatic, draws)
        claims[f"operator/{group}"] = share(rows[rows.row == group], best, draws)
    for name in TIMES[:2]:
        known = rows[rows.row == "normal"].dropna(subset=name)
        claims[f"normal/{name}"] = bootstrap(known[name], units=known.subject, draws=draws)
    return claims


def facts(rows: pd.DataFrame, groups: Iterable[str] = GROUPS) -> dict[str, float]:
    """Return each count of `experiments.score` as a percentage, named as in `normal_best_control`."""
    columns = [name for name in rows if name.startswith(("right", "clean", "best_", "placed"))] + ["best"]
    numbers = {}
    for group in groups:
        some, word = rows[rows.row == group], group.split()[0]
        numbers[f"{word}_records"] = float(len(some))
        numbers |= {f"{word}_{name}": percentage(some[[name, "cycles"]].to_numpy(float)) for name in columns}
    return numbers
