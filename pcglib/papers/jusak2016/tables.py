"""From the repeats of Jusak 2016 to its Table 1. A draw is one run with the noise of one seed."""

from collections.abc import Sequence
from itertools import product

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from pcglib.datasets.user_folder import POOLED
from pcglib.experiments import readings
from pcglib.experiments.readings import Reading
from pcglib.methods.jusak2016 import GOOD_DELTA_SNR
from pcglib.metrics.uncertainty import Estimate, bootstrap

_FEWEST_SUBJECTS = 5  # for an interval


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


def table1(draws: xr.Dataset, paper: pd.DataFrame, band: Sequence[float] = GOOD_DELTA_SNR) -> pd.DataFrame:
    """Return Table 1 beside ours, with how many draws gave an answer, and how many of those lie in the band.

    A signal, a method or a beta that the paper lacks has no published value.
    """
    rows = []
    for signal, algorithm in product(draws.signal.values, draws.algorithm.values):
        listed = paper.loc[signal] if signal in paper.index else pd.Series({"data": "user"})
        cell = draws.sel(signal=signal, algorithm=algorithm)
        answers, beta = cell.delta_snr.to_series(), float(cell.beta[0])
        row = {"signal": signal, "group": listed.get("group", POOLED), "beta": beta, "algorithm": algorithm}
        theirs = listed.get(f"published_{algorithm}", np.nan)
        row["published"] = theirs if listed.get("beta") == beta else np.nan
        row["ours"], row["low95"], row["high95"] = over_draws(answers)
        row["decided"] = f"{answers.count()} of {answers.size}"
        row["in_band"] = int(answers.between(*band).sum())
        row["closest_mode"] = over_draws(cell.delta_snr_closest).value
        row["smallest_distance"] = over_draws(cell.smallest_distance).value
        rows.append(row | {"data": listed.data})
    return pd.DataFrame(rows)


def by_group(result: xr.Dataset, rows: pd.DataFrame, band: Sequence[float] = GOOD_DELTA_SNR) -> pd.DataFrame:
    """Return each group's median delta SNR, with an interval over subjects.

    A run in which no mode came under the threshold is cut at its closest mode.
    """
    runs = result.to_dataframe().reset_index().join(rows[["group", "subject", "data"]], on="signal")
    if runs.data.nunique() == 1 and runs.group.nunique() > 1:
        runs = pd.concat([runs, runs.assign(group=POOLED)])
    table, keys = [], ["group", "algorithm", "beta"]
    for key, some in runs.groupby(keys, sort=False):
        row = dict(zip(keys, key), recordings=some.signal.nunique(), subjects=some.subject.nunique())
        median = bootstrap(some.delta_snr_closest, np.median, units=some.subject, draws=500)
        row["delta_snr"] = median.value
        if row["subjects"] >= _FEWEST_SUBJECTS:
            row["low95"], row["high95"] = median.low, median.high
        row["decided (%)"] = 100 * some.delta_snr.notna().mean()
        row["in_band (%)"] = 100 * some.delta_snr.between(*band).mean()
        table.append(row | {"data": some.data.iloc[0]})
    return pd.DataFrame(table)
