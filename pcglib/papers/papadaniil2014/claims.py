"""Our value for each claim of `data/claims/papadaniil2014.csv`, from the experiments under one reading."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from pcglib.metrics.uncertainty import Estimate, bootstrap
from pcglib.papers.papadaniil2014.experiments import EEMD_ALONE, GROUPS, OURS
from pcglib.types import Floats

FACTS = """faint_controls found_faint loose found_clear faint_stenosis qp_stenosis_without
cp_stenosis_without faint_regurgitation rival_qp_least rival_qp gain_missed gain_edges gain_imfs gain_picker
cp_overall_without lead_equal_widths rival_cp qp_reach_zero early cp_reach_zero cp_mix_zero cp_beta_zero
cp_each_zero qp_low qp_chance_low cp_loose_chance_low cp_reach_low cp_mix_low cp_inside_low
cp_hss_et_inside_low ts1_chance_low ts1_beta_low ts1_mix_low ts1_averaged_mean ts1_averaged_least
ts2_chance_low ts2_beta_low ts2_mix_low ts2_averaged_mean ts2_averaged_least start_one_pass train_both_ways
train_one_pass end_one_pass one_threshold more_imfs more_vectors loss_qp_untested both_tests
loss_cp_untested records_without_imfs records records_without_imfs_plain""".split()  # noqa: SIM905
_STRESS = (
    ("qp", 0),
    ("cp", 0),
    ("qp", 10),
    ("cp", -15),
    ("ts1", 30),
    ("ts2", 30),
    ("ts1", -15),
    ("ts2", -15),
)


def over_records(
    values: xr.DataArray, group: str = "overall", draws: int = 2000, then: Callable[[Floats], Any] = np.mean
) -> Estimate:
    """Return one group's mean, or else the mean of the groups' means. The interval is a bootstrap over subjects.

    Values with a second dimension give a row of means, which `then` turns into one number.
    """
    kept = values if group == "overall" else values.isel(record=values.group.values == group)
    codes = np.unique(kept.group.values, return_inverse=True)[1]

    def statistic(rows: Floats) -> Any:
        groups = rows[:, 0].astype(int)
        weights = 1 / np.bincount(groups)[groups]
        return then(weights @ rows[:, 1:] / weights.sum())

    rows = np.column_stack([codes, kept.transpose("record", ...).values])
    return bootstrap(rows, statistic, units=kept.coords.get("subject"), draws=draws)


def on_recordings(studies: Mapping[str, xr.Dataset], draws: int) -> dict[str, Estimate]:
    """Return the claims of Tables II and III, of Fig. 9 and, given the ablation, of the significance test."""
    found = {}
    for index in ("qp", "cp"):
        scores = _ours_first(studies["scheme"][index])
        for group in (*GROUPS.values(), "overall"):
            found[f"{index}/{group}"] = over_records(scores.sel(scheme=OURS), group, draws)
        found[f"lead/{index}"] = over_records(scores, draws=draws, then=_lead)
        if "ablation" in studies:
            pair = studies["ablation"][index].sel(ablation=["the method", "Wu-Huang test for kurtosis"])
            found[f"significance/{index}"] = over_records(pair, draws=draws, then=_relative_loss)
    if "HSS-ET" in studies["scheme"].scheme:
        found["hss-et/cp"] = over_records(studies["scheme"].cp.sel(scheme="HSS-ET"), draws=draws)
    by_energy = studies["energy"].qp
    gain = by_energy.sel(energy=0.99) - by_energy.sel(energy=0.1)
    found["sensitivity/energy"] = bootstrap(gain, draws=draws)
    by_q = studies["q"].qp.transpose("record", "q")
    found["sensitivity/q"] = bootstrap(by_q, lambda rows: np.ptp(rows.mean(axis=0)), draws=draws)
    return found


def in_noise(stress: xr.Dataset, draws: int) -> dict[str, Estimate]:
    """Return the claims of Figs. 5-7. Draws on one clean signal are not independent, so the bootstrap is over signals."""
    ours = stress.sel(scheme=OURS)

    def over_signals(values: xr.DataArray) -> Estimate:
        kept = values.dropna("draw")
        return bootstrap(kept, units=kept.source.values, draws=draws)

    found = {f"stress/{index}/{lsnr}": over_signals(ours[index].sel(lsnr=lsnr)) for index, lsnr in _STRESS}
    found["stress/late start"] = over_signals(-ours.b1.sel(lsnr=30))
    found["stress/late end"] = over_signals(ours.e1.sel(lsnr=30))
    means = stress.mean("draw")
    mine = means.sel(scheme=OURS)
    is_highest, is_lowest = mine >= means.max("scheme"), mine <= means.min("scheme")
    found["stress/best_qp"] = Estimate(100 * float(is_highest.qp.mean()))
    found["stress/best_termini"] = Estimate(100 * float((is_lowest.ts1 & is_lowest.ts2).mean()))
    return found


def under_lungs(result: xr.Dataset, draws: int) -> dict[str, Estimate]:
    """Return the claims of Table IV. The intervals are bootstraps over the lung sounds."""
    ours = result.sel(scheme=OURS)
    qp = _ours_first(result.qp).transpose("lung", "scheme")
    return {
        "lung/found": bootstrap(100 * ours.correct / ours.observed, draws=draws),
        "lung/cp": bootstrap(ours.cp, draws=draws),
        "lung/lead": bootstrap(qp, lambda rows: _lead(rows.mean(axis=0)), draws=draws),
    }


def cost(seconds: xr.Dataset) -> dict[str, Estimate]:
    """Return the claim of section V-E."""
    rates = seconds.seconds_per_second.to_series()
    return {"cost/eemd": Estimate(100 * rates.get(EEMD_ALONE, np.nan) / rates[OURS])}


def _ours_first(values: xr.DataArray) -> xr.DataArray:
    return values.isel(scheme=np.argsort(values.scheme.values != OURS, kind="stable"))


def _lead(means: Floats) -> float:
    """Return by how much the first mean, that of HSS-EEMD/K, exceeds the best of the others."""
    return float(means[0] - means[1:].max()) if means.size > 1 else np.nan


def _relative_loss(means: Floats) -> float:
    return float(100 * (1 - means[1] / means[0])) if means[0] else np.nan
