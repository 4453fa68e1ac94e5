"""Our value for each claim of `data/claims/jamal2020.csv`, and the numbers that its reasons quote."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from pcglib.metrics.uncertainty import Estimate, bootstrap, mean_interval, percentage
from pcglib.papers.jamal2020.experiments import BEST
from pcglib.papers.jamal2020.tables import DRAWS, by_source, gap, tallies
from pcglib.types import Floats

FACTS = """fixed_normal fixed_abnormal misses_abnormal misses_healthy gain_normal gain_normal_low gain_normal_high
gain_abnormal murmur_sources odd_systole odd_diastole diastole_without noise_low noise_high background_low
background_high without_loops circor_low circor_high murmur_low_min murmur_low_max gain_min gain_max gain_outline
gap_true_peaks""".split()  # noqa: SIM905
HEALTHY = "CirCor, no murmur"


def accuracies(
    counts: Mapping[str, xr.Dataset], sources: pd.Series, form: str = BEST, counted: str = "every peak"
) -> dict[str, Estimate]:
    """Return the claims on Tables 3 and 4. Files with one label in `sources` count once."""

    def rows(group: str, energy: str = "squared") -> Floats:
        return tallies(counts[group].sel(energy=energy, form=form), counted)

    def units(*groups: str) -> list[str]:
        pairs = (pair for group in groups for pair in counts[group].subject.to_series().items())
        return [str(sources.get(record, subject)) for record, subject in pairs]

    both = ("normal", "abnormal")
    paired = np.vstack([np.c_[rows(group), rows(group, "shannon")] for group in both])
    return {
        f"accuracy/{group}": bootstrap(rows(group), percentage, units=units(group), draws=DRAWS)
        for group in both
    } | {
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
    longer, shorter = (np.c_[each, np.full(len(each), 100)] for each in cycles)  # so a share is a mean
    units = [str(source) for each in cycles for source in each.index]
    return found | {"abnormal_cycle_is_longer": _between(longer, shorter, units)}


def facts(
    accuracy: pd.DataFrame, gains: pd.DataFrame, described: pd.DataFrame, sources: pd.Series
) -> dict[str, float]:
    """Return the facts that come from the notebook's own tables."""
    scores = accuracy.query("energy == 'squared'").set_index(["form", "group"])
    fixed, bound, murmurs = scores.loc["Table 1"], scores.loc[BEST], described.loc["abnormal"]
    odd = murmurs.systole.fillna(np.inf).idxmin()
    return {
        "fixed_normal": fixed.accuracy["normal"],
        "fixed_abnormal": fixed.accuracy["abnormal"],
        "misses_abnormal": bound.with_misses["abnormal"],
        "misses_healthy": bound.with_misses[HEALTHY],
        "gain_normal": gains.gain["normal"],
        "gain_normal_low": gains.low95["normal"],
        "gain_normal_high": gains.high95["normal"],
        "gain_abnormal": gains.gain["abnormal"],
        "murmur_sources": sources[murmurs.index].nunique(),
        "odd_systole": murmurs.systole[odd],
        "odd_diastole": murmurs.diastole[odd],
        "diastole_without": murmurs.diastole.drop(odd).groupby(sources).mean().mean(),
    }


def _between(first: Floats, second: Floats, units: Sequence[str]) -> Estimate:
    """Return `gap` of two groups of (part, whole) rows, with its interval."""
    rows = np.vstack([np.pad(first, [(0, 0), (0, 2)]), np.pad(second, [(0, 0), (2, 0)])])
    return bootstrap(rows, gap, units=units, draws=DRAWS)
