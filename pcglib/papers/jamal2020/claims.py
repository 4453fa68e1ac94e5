"""Our value for each claim of `data/claims/jamal2020.csv`, and the numbers that its reasons quote."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pcglib.metrics.uncertainty import Estimate, bootstrap, mean_interval, percentage
from pcglib.papers.jamal2020.experiments import BEST, COUNTED, HEALTHY
from pcglib.papers.jamal2020.tables import DRAWS, both_envelopes, by_source, gap, tallies
from pcglib.types import Floats

FACTS = """fixed bound one_name misses gain median plain sane measured with_band subjects band_subjects shuffled shuffled_bound
network noise_low noise_high louder trusted circor_low circor_high""".split()  # noqa: SIM905


def accuracies(
    counts: Mapping[str, xr.Dataset], form: str = COUNTED, counted: str = "every peak"
) -> dict[str, Estimate]:
    """Return the claims on Tables 3 and 4, with intervals over subjects."""

    def rows(group: str) -> Floats:
        return tallies(counts[group].sel(energy="squared", form=form), counted)

    def units(*groups: str) -> list[str]:
        return [subject for group in groups for subject in counts[group].subject.values]

    both = ("normal", "abnormal")
    paired = np.vstack([both_envelopes(counts[group], form, counted) for group in both])
    return {
        "accuracy/normal": bootstrap(rows("normal"), percentage, units=units("normal"), draws=DRAWS),
        "accuracy/abnormal": bootstrap(rows("abnormal"), percentage, units=units("abnormal"), draws=DRAWS),
        "abnormal_is_harder": _between(rows(HEALTHY), rows("abnormal"), units(HEALTHY, "abnormal")),
        "squared_beats_shannon": bootstrap(paired, gap, units=units(*both), draws=DRAWS),
    }


def measurements(described: pd.DataFrame, sources: pd.Series) -> dict[str, Estimate]:
    """Return the claims on Table 2."""
    means = by_source(described, sources)
    found = {
        f"{group}/{column}": mean_interval(rows[column])
        for group, rows in means.groupby("group", sort=False)
        for column in rows
        if group == "abnormal" or not column.startswith("murmur")
    }
    cycles = [means.cycle[group].dropna() for group in ("abnormal", "normal")]
    # As parts of a whole of 100, the cycles have their mean as their pooled percentage.
    longer, shorter = (np.c_[each, np.full(len(each), 100)] for each in cycles)
    units = [str(source) for each in cycles for source in each.index]
    return found | {"abnormal_cycle_is_longer": _between(longer, shorter, units)}


def facts(
    accuracy: pd.DataFrame, gains: pd.DataFrame, described: pd.DataFrame, sources: pd.Series
) -> dict[str, Any]:
    """Return the facts that come from the notebook's own tables, each by group or by column of Table 2."""
    scores = accuracy.query("energy == 'squared'").set_index(["form", "group"]).rename({HEALTHY: "healthy"})
    files, means = described.groupby("group"), by_source(described, sources).groupby("group")
    plausible = by_source(described[described.systole > 0.06], sources)
    return {
        "fixed": scores.accuracy["Table 1"],
        "bound": scores.accuracy[BEST],
        "one_name": scores.one_name[COUNTED],
        "misses": scores.with_misses[COUNTED],
        "gain": gains.T.to_dict(),
        "median": described.loc["abnormal"].median(),
        "plain": described.loc["abnormal"].mean(),
        "sane": mean_interval(plausible.systole.get("abnormal", [])),
        "measured": files.cycle.count(),
        "with_band": files.murmur_low.count(),
        "subjects": means.cycle.count(),
        "band_subjects": means.murmur_low.count(),
    }


def _between(first: Floats, second: Floats, units: Sequence[str]) -> Estimate:
    """Return `gap` of two groups of (part, whole) rows, with its interval."""
    rows = np.vstack([np.pad(first, [(0, 0), (0, 2)]), np.pad(second, [(0, 0), (2, 0)])])
    return bootstrap(rows, gap, units=units, draws=DRAWS)
