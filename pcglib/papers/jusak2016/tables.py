"""From the repeats of Jusak 2016 to its Table 1. A draw is one run with the noise of one seed."""

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from pcglib.experiments import claims, readings
from pcglib.experiments.readings import Reading
from pcglib.metrics.uncertainty import Estimate


def as_read(result: xr.Dataset, reading: Reading | None = None) -> xr.Dataset:
    """Return a sweep with `delta_snr`, `k_mur`, `mode_count` and `sifts` as a reading defines them, by default ours."""
    reading = reading or readings.default("jusak2016")
    if reading["silent_rule"] == "closest mode":
        result = result.assign(delta_snr=result.delta_snr_closest, k_mur=result.k_mur_closest)
    if reading["mode_count"] == "without the residue":
        result = result.assign(mode_count=result.mode_count - 1)
    if reading["sift_count"] == "with the noise":
        result = result.assign(sifts=result.sifts + result.noise_sifts)
    return result


def over_draws(values: ArrayLike) -> Estimate:
    """Return the median draw and the central 95 % of the draws, which under 40 of them is their range.

    A published value is one draw, so the interval is that of a draw and not of a mean. All three numbers are
    draws, never a point between two clusters. NaNs are left out.

    Examples
    --------
    >>> over_draws([0.1, 4.0, 0.2, np.nan, 3.7])
    Estimate(value=0.2, low=0.1, high=4.0)
    """
    kept = np.asarray(values, float)
    kept = kept[~np.isnan(kept)]
    if kept.size < 2:
        return Estimate(float(kept[0]) if kept.size else np.nan)
    return Estimate(*np.quantile(kept, [0.5, 0.025, 0.975], method="inverted_cdf").tolist())


def delta_snr_over_draws(cell: xr.Dataset) -> Estimate:
    """Return the median of the rule's answers, in an interval that also takes in the silent draws.

    These count at their closest mode, so that leaving them out cannot make a claim look settled.
    """
    answers, every = over_draws(cell.delta_snr), over_draws(cell.delta_snr_closest)
    return answers if np.isnan(answers.value) else Estimate(answers.value, every.low, every.high)


def table1(draws: xr.Dataset, paper: pd.DataFrame) -> pd.DataFrame:
    """Return Table 1 beside ours, with how many draws gave an answer and how many meet the claim's rule.

    A signal or a method that the paper lacks has no published value, and so no rule to meet.
    """
    rules, rows = claims.listed("jusak2016"), []
    for signal in draws.signal.values:
        listed = paper.loc[signal] if signal in paper.index else pd.Series({"data": "user"})
        for algorithm in draws.algorithm.values:
            cell, key = draws.sel(signal=signal, algorithm=algorithm), f"{signal}/{algorithm}"
            answers, meeting = cell.delta_snr.to_series(), np.nan
            if key in rules.index:
                meeting = int(answers.between(rules.lowest[key], rules.highest[key]).sum())
            rows.append(
                {"signal": signal, "beta": float(cell.beta[0]), "algorithm": algorithm}
                | {"published": listed.get(f"published_{algorithm}", np.nan)}
                | dict(zip(("ours", "low95", "high95"), delta_snr_over_draws(cell)))
                | {
                    "decided": f"{answers.count()} of {answers.size}",
                    "meet_rule": meeting,
                    "closest_mode": over_draws(cell.delta_snr_closest).value,
                    "smallest_distance": over_draws(cell.smallest_distance).value,
                    "data": listed.data,
                }
            )
    return pd.DataFrame(rows)
