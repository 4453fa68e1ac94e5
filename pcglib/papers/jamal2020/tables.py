"""The tables of Jamal 2020, from the results of its experiments."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from pcglib.datasets import Case
from pcglib.metrics.uncertainty import bootstrap, percentage
from pcglib.papers.jamal2020.experiments import BEST, FORMS
from pcglib.types import Floats

DRAWS = 1000
_DENOMINATORS = {"every peak": "detected", "peaks and misses": "total", "true peaks only": "true"}


def tallies(counts: xr.Dataset, counted: str = "every peak") -> Floats:
    """Return a row of (right, counted) for each record of one energy and form."""
    return np.c_[counts.right, counts[_DENOMINATORS[counted]]]


def gap(rows: Floats) -> float:
    """Return the pooled share of the first two columns less that of the last two."""
    return percentage(rows[:, :2]) - percentage(rows[:, 2:])


def by_source(described: pd.DataFrame, sources: pd.Series) -> pd.DataFrame:
    """Average the rows of Table 2 over the files that are near copies of each other."""
    labels = pd.Index(sources[described.index.get_level_values("record")], name="source")
    return described.groupby(["group", labels], sort=False).mean()


def with_means(
    described: pd.DataFrame, normal: Sequence[Case], sources: pd.Series, paper: pd.DataFrame
) -> pd.DataFrame:
    """Return Table 2, with our mean over sources and the published mean under each group."""
    marked = {("normal", case.name): case.truth.timings()["cycle"] for case in normal}
    rows, parts = described.assign(marked_cycle=pd.Series(marked)), {}
    for group, means in by_source(rows, sources).groupby("group", sort=False):
        ends = {"our mean": means.mean(), "sources in it": means.count(), "published": paper.loc[group]}
        parts[group] = pd.concat([rows.loc[group], pd.DataFrame(ends).T])
    return pd.concat(parts, names=["group", "record"])


def accuracy_table(counts: Mapping[str, xr.Dataset]) -> pd.DataFrame:
    """Return the accuracy over every peak of each group, energy and form, with its interval over subjects."""
    rows = []
    for group, each in counts.items():
        for energy in each.energy.values:
            for name in FORMS:
                some = each.sel(energy=energy, form=name)
                estimate = bootstrap(tallies(some), percentage, units=some.subject, draws=DRAWS)
                rows.append((group, energy, name, *estimate, percentage(tallies(some, "peaks and misses"))))
    return pd.DataFrame(
        rows, columns=["group", "energy", "form", "accuracy", "low95", "high95", "with_misses"]
    )


def squared_gains(counts: Mapping[str, xr.Dataset]) -> pd.DataFrame:
    """Return each group's lead of the squared envelope over Shannon's, in points between upper bounds."""
    rows = {}
    for group, each in counts.items():
        paired = np.hstack([tallies(each.sel(energy=energy, form=BEST)) for energy in ("squared", "shannon")])
        rows[group] = (int(paired[:, 1].sum()), *bootstrap(paired, gap, units=each.subject, draws=DRAWS))
    columns = ["peaks", "gain", "low95", "high95"]
    return pd.DataFrame.from_dict(rows, "index", columns=columns).rename_axis("group")


def confusion_table(counts: xr.Dataset, paper: pd.DataFrame | None = None) -> pd.DataFrame:
    """Return Table 3 or 4: our pooled matrices for the first method, above the published one."""
    matrices = counts.peaks.isel(energy=0).sum("record")
    parts = {"ours, Table 1": matrices.sel(form="Table 1"), "ours, upper bound": matrices.sel(form=BEST)}
    tables = {name: matrix.to_pandas() for name, matrix in parts.items()}
    if paper is not None:
        tables["published"] = paper.set_index("actual")[["S1", "S2", "murmur"]]
    return pd.concat(tables, names=["source", "actual"])


def best_thresholds(counts: Mapping[str, xr.Dataset]) -> pd.DataFrame:
    """Return the best pair of thresholds for each file of each group, with the first method."""
    pairs = {name: each[["up", "lo"]].isel(energy=0).sel(form=BEST) for name, each in counts.items()}
    return pd.concat(
        {name: each.to_dataframe()[["up", "lo"]] for name, each in pairs.items()}, names=["group"]
    )
