"""The tables of Papadaniil 2014, from the results of its experiments."""

from collections.abc import Sequence

import pandas as pd
import xarray as xr

from pcglib.datasets import Case
from pcglib.experiments.claims import listed, published
from pcglib.papers.papadaniil2014.claims import over_records
from pcglib.papers.papadaniil2014.experiments import OURS, are_listed, group_order


def data(cases: Sequence[Case], scores: xr.Dataset) -> pd.DataFrame:
    """Count the records, seconds and cycles of each group, beside the published counts (Table I)."""
    seconds = [round(case.recording.duration) for case in cases]
    cycles = scores.cycles.isel(scheme=0)
    counts = pd.DataFrame({"group": scores.group, "records": 1, "seconds": seconds, "cycles": cycles})
    table = counts.groupby("group").sum().loc[group_order(counts.group)]
    table.loc["overall"] = table.sum()
    paper = published("papadaniil2014_groups")[["published_records", "published_cycles"]]
    return table.join(paper) if are_listed(scores.record.values) else table


def by_group(scores: xr.Dataset, index: str, draws: int = 2000) -> pd.DataFrame:
    """Return each method's "qp" or "cp" in each group, beside the published one (Tables II and III)."""
    rows = [
        (name, group, *over_records(scores[index].sel(scheme=name), group, draws))
        for name in scores.scheme.values.tolist()
        for group in [*group_order(scores.group.values), "overall"]
    ]
    table = pd.DataFrame(rows, columns=["method", "group", "ours", "low95", "high95"])
    if not are_listed(scores.record.values):
        return table
    by_name = published("papadaniil2014_groups")[f"published_{index}"]
    paper = {(OURS, group): value for group, value in by_name.items()}
    if index == "cp":
        paper["HSS-ET", "overall"] = listed("papadaniil2014").published["hss-et/cp"]
    return table.assign(published=[paper.get(row[:2]) for row in rows])


def treatment(scores: xr.Dataset, one_threshold: xr.Dataset) -> pd.DataFrame:
    """Return each method's overall scores as tuned, without the search of long gaps, and at equal widths."""
    columns = {
        "qp": scores.qp,
        "qp_one_threshold": one_threshold.qp,
        "qp_equal_widths": scores.qp_equal_widths,
        "cp": scores.cp,
        "cp_one_threshold": one_threshold.cp,
        "width_ms": 1000 * scores.width,
    }
    table = pd.DataFrame({name: _overall(values) for name, values in columns.items()})
    table["named_rightly"] = (100 * scores.named.sum("record") / scores.correct.sum("record")).to_series()
    return table


def gains(ablation: xr.Dataset, draws: int = 2000) -> pd.DataFrame:
    """Return the overall scores with one stage changed, and the gain in Qp with its interval."""
    change = ablation.qp - ablation.qp.sel(ablation="the method", drop=True)
    table = pd.DataFrame({"qp": _overall(ablation.qp), "cp": _overall(ablation.cp)})
    table[["gain", "low95", "high95"]] = [
        over_records(change.sel(ablation=name), draws=draws) for name in table.index
    ]
    return table.rename(lambda name: name.replace("oracle", "upper bound")).rename_axis("variant")


def by_noise_level(stress: xr.Dataset) -> pd.DataFrame:
    """Return HSS-EEMD/K's mean scores at each LSNR, those of the clean signal that suits it best, and its vectors."""
    draws = stress.sel(scheme=OURS).to_dataframe()
    means = draws.filter(["qp", "cp", "cp_loose", "ts1", "ts2", "vectors"]).groupby("lsnr").mean()
    signals = draws.groupby(["lsnr", "source"])[["qp", "cp", "ts1", "ts2"]].mean().groupby("lsnr")
    best = signals.agg({"qp": "max", "cp": "max", "ts1": "min", "ts2": "min"}).add_suffix("_best_signal")
    return means.join(best)


def lung_sounds(result: xr.Dataset) -> pd.DataFrame:
    """Return each method's mean and standard deviation over the lung sounds (Table IV)."""
    scores = result.to_dataframe()[["observed", "correct", "qp", "cp", "ts1", "ts2"]]
    dims = [name for name in result.qp.dims if name != "lung"]
    table = scores.groupby(dims, sort=False).agg(["mean", "std"])
    table.columns = ["_".join(pair) for pair in table.columns]
    return table.drop(columns="observed_std")


def _overall(values: xr.DataArray) -> pd.Series:
    """Return the mean of the groups' means, for each label of the second dimension."""
    return values.to_pandas().groupby(values.group.values).mean().mean()
