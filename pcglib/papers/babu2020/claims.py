"""Our value for each claim of `data/claims/babu2020.csv`, and the numbers that its reasons quote."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pcglib.datasets import Case
from pcglib.metrics.uncertainty import Estimate, bootstrap
from pcglib.papers.babu2020 import method
from pcglib.papers.babu2020.experiments import KINDS
from pcglib.papers.babu2020.tables import SUFFIXES, edges, with_conditions
from pcglib.transforms.estimators import spectral_estimates
from pcglib.types import Floats

FACTS = ("under", "high", "snr", "limit", "oa", "gate", "moved", "alone")
DRAWS = {"quick": 100, "full": 1000}  # of the bootstrap, by profile
SOURCES = {"all sources": "abcde", "sources met in training": "abde", "source a": "a"}
_MIXED = ("PHN+LS", "PHN+S", "RT+LS+S")
_CONDITIONS = ("PHN", *_MIXED)
_UNMIXED = ("detection/PH", "unet/PHN")  # on the database that the paper cites, with nothing added
_RIVALS = ("SSA", "EEMD")
_Terms = list[tuple[float, tuple[str, ...]]]  # a weight for the accuracy of each cell of a table
_ONLY_SHIPPED = (
    "the value is that of the shipped networks, which this run did not train. "
    "A verdict needs several seeds and readings trained anew: that takes PyTorch and the full profile"
)


def of_spectra(normals: Sequence[Case], draws: int, recordings: str = "all sources") -> dict[str, Estimate]:
    """Return the claim on Table 1. `recordings` is a key of `SOURCES`."""
    cases = [case for case in normals if case.name.partition("/")[2][0] in SOURCES[recordings]]
    if not cases:
        return {"band/high": Estimate(np.nan)}
    power = pd.DataFrame([spectral_estimates(method.preprocess(case.recording)).Welch for case in cases])
    frequency, subjects = power.columns.values, [case.subject for case in cases]
    edge = bootstrap(power, lambda x: edges(x.mean(axis=0), frequency, 0.2)[1], units=subjects, draws=draws)
    return {"band/high": edge}


def of_front_ends(scores: xr.Dataset, draws: int, recordings: str = "all sources") -> dict[str, Estimate]:
    """Return the claims on Tables 2 and 4; none, if the scores lack a front end or the records that they speak of."""
    table = _from(with_conditions(scores), recordings)
    if not {"EWT", *_RIVALS} <= set(table.front_end):
        return {}
    return _reconstruction_claims(table, draws) | _detection_claims(table, draws)


def of_networks(
    runs: pd.DataFrame,
    draws: int,
    recordings: str = "all sources",
    scoring: str = "states frame by frame",
    last: str = method.DECODINGS[-1],
) -> dict[str, Estimate]:
    """Return the claims on Table 5. `last` names the decoding that stands for the paper's temporal modelling."""
    counts = ("right_frames", "frames") if scoring == "states frame by frame" else ("right", "sounds")
    runs = _from(runs, recordings)
    estimate = _accuracy(runs, ["network", "ewt", "decoding", "condition"], counts, draws)

    def mean(
        sign: int, ewt: str, decoding: str, over: Sequence[str] = _CONDITIONS, net: str = "U-Net"
    ) -> _Terms:
        """Return the terms that add, or subtract, a network's mean accuracy over some conditions."""
        return [(sign / len(over), (net, ewt, decoding, condition)) for condition in over]

    whole = mean(1, "with", last)
    terms = {f"unet/{name}": mean(1, "with", last, [name]) for name in _CONDITIONS}
    terms["ewt_and_time_help"] = whole + mean(-1, "without", "none")  # the two halves of Table 5
    terms["ewt_helps"] = mean(1, "with", "order", _MIXED) + mean(-1, "without", "order", _MIXED)
    terms["delineation_helps"] = whole + mean(-1, "with", "order")
    unmixed = mean(1, "without", "none", ["PHN"])
    terms["interference_hurts"] = unmixed + mean(-1, "without", "none", _MIXED[:2])
    found = {key: estimate(each) for key, each in terms.items()}
    if rivals := sorted(set(runs.network) - {"U-Net"}):
        found["unet_best"] = min(estimate(whole + mean(-1, "with", last, net=rival)) for rival in rivals)
    return found


def record(report: Any, values: Mapping[str, Estimate], *, shipped: bool) -> None:
    """Give a `Report` the claims. Those on `shipped` networks get no verdict."""
    for key, value in values.items():
        on_networks = key.startswith(("unet", "ewt_", "delineation_", "interference_"))
        data = "own" if key in _UNMIXED else "stand-in"
        report.claim(key, value, data=data, void=_ONLY_SHIPPED if shipped and on_networks else "")


def facts(
    result: xr.Dataset,
    table2: pd.DataFrame,
    limits: pd.DataFrame,
    table4: pd.DataFrame,
    gating: pd.DataFrame,
    moved: pd.DataFrame,
    ablation: pd.DataFrame,
) -> dict[str, Any]:
    """Return the numbers that the reasons in the table of claims quote, as in ``{gate[PH][oa lenient]:.0f}``."""
    unet = ablation.states_mean.xs("U-Net", level="network").unstack(["ewt", "decoding"])
    return {
        "under": result.ours.to_pandas().rename(index=lambda name: name.rpartition(": ")[2]).to_dict(),
        "high": result.high95.isel(reading=0).to_pandas().to_dict(),
        "snr": table2.snr.unstack().T.to_dict(),
        "limit": limits.T.to_dict(),
        "oa": table4.oa.unstack().to_dict(),
        "gate": gating.T.to_dict(),
        "moved": moved.T.to_dict(),
        "alone": unet["without", "none"].to_dict(),
    }


def _from(table: pd.DataFrame, recordings: str) -> pd.DataFrame:
    """Keep CirCor's rows, and those of the Challenge's sources under a key of `SOURCES`."""
    return table[table.source.isin([*SOURCES[recordings], "circor"])]


def _accuracy(
    table: pd.DataFrame, cells: list[str], counts: tuple[str, str], draws: int
) -> Callable[[_Terms], Estimate]:
    """Return a function for a weighted sum of pooled accuracies, each of one cell of the table.

    Its interval is a bootstrap over subjects, and is widened by the scatter over the seeds that all the cells share.
    """
    table = table if "seed" in table else table.assign(seed=0)
    groups = dict(list(table.groupby(cells)))

    def estimate(terms: _Terms) -> Estimate:
        if any(cell not in groups for _, cell in terms):
            return Estimate(np.nan)
        weights = 100 * np.array([weight for weight, _ in terms])

        def by(key: str) -> pd.DataFrame:
            return pd.concat([groups[cell].groupby(key)[list(counts)].sum() for _, cell in terms], axis=1)

        def statistic(rows: Floats) -> float:
            total = rows.sum(axis=0)
            return float(weights @ (total[::2] / total[1::2])) if total[1::2].all() else np.nan

        value, low, high = bootstrap(by("subject").fillna(0), statistic, draws=draws)
        by_seed = pd.Series([statistic(row[None]) for row in by("seed").dropna().values])
        margin = 1.96 * by_seed.sem() if len(by_seed) > 1 else 0.0
        return Estimate(value, value - np.hypot(value - low, margin), value + np.hypot(high - value, margin))

    return estimate


def _reconstruction_claims(table: pd.DataFrame, draws: int) -> dict[str, Estimate]:
    found: dict[str, Estimate] = {}
    for kind in KINDS:
        wide = table[table.interference == kind].pivot(index=["subject", "record"], columns="front_end")
        snr, subjects = wide["snr"], wide.index.get_level_values("subject")
        lead = snr["EWT"] - snr[snr[list(_RIVALS)].mean().idxmax()]
        for name, values in {"snr": snr["EWT"], "rmse": wide["rmse"]["EWT"], "snr_lead": lead}.items():
            found[f"{name}/{kind}"] = bootstrap(values, units=subjects, draws=draws)
    return found


def _detection_claims(table: pd.DataFrame, draws: int) -> dict[str, Estimate]:
    apart = _accuracy(table, ["front_end", "condition"], ("right", "sounds"), draws)
    pooled = _accuracy(table, ["front_end"], ("right", "sounds"), draws)
    conditions = [name + suffix for name in ("PH", "RT") for suffix in SUFFIXES.values()]
    found = {f"detection/{name}": apart([(1, ("EWT", name))]) for name in conditions}
    leads = (pooled([(1, ("EWT",)), (-1, (rival,))]) for rival in _RIVALS)
    return found | {"detection/lead": min(leads)}
