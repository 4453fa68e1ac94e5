"""Our value for each claim of `data/claims/jusak2016.csv`, and the numbers that its reasons quote."""

from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.stats import rankdata

from pcglib.experiments.claims import listed
from pcglib.experiments.readings import Reading
from pcglib.methods.jusak2016 import ALGORITHMS, GOOD_DELTA_SNR
from pcglib.metrics.uncertainty import Estimate, bootstrap
from pcglib.papers.jusak2016.tables import as_read, over_draws, table1
from pcglib.types import Floats

FACTS = """decided near draws smallest_distance closest_mode late_cuts early_cuts sifts_on_own eemd_better
band_if_decided cases_in_band hearts_in_band harmed_in_band""".split()  # noqa: SIM905
EXAMPLES = {"mid": "Mid systolic", "early": "Early aortic stenosis"}  # the paper's two worked examples
_QUOTED = {  # what the text gives of them, beside delta SNR
    "mid_modes_CEEMD": "mode_count",
    "mid_modes_EEMD": "mode_count",
    "mid_k_mur_CEEMD": "k_mur",
    "mid_k_mur_EEMD": "k_mur",
    "mid_distance_EEMD": "smallest_distance",
    "early_modes_CEEMD": "mode_count",
    "early_modes_EEMD": "mode_count",
    "early_k_mur_CEEMD": "k_mur",
    "early_distance_CEEMD": "smallest_distance",
}
_OPTIONAL = ["Benign", "Mitral stenosis"]
_NEAR = 1.5  # a factor
_TABLES = 4000  # put together from the draws, for an interval on a count


def values(
    repeats: xr.Dataset,
    sweep: xr.Dataset | None,
    known: xr.Dataset | None,
    seed: int,
    reading: Reading | None = None,
) -> dict[str, Estimate]:
    """Return every claim that the experiments given can test. Methods other than the paper's two do not count."""

    def read(result: xr.Dataset) -> xr.Dataset:
        return as_read(result.sel(algorithm=list(ALGORITHMS)), reading)

    found = counts(read(repeats), seed) | of_draws(read(repeats))
    if sweep:
        found |= of_sweep(read(sweep))
    if known:
        found |= of_truth(read(known))
    return found


def of_draws(draws: xr.Dataset) -> dict[str, Estimate]:
    """Return the claims on single signals, for those that `draws` holds."""
    found = {}
    for signal, algorithm in product(draws.signal.values, ALGORITHMS):
        found[f"{signal}/{algorithm}"] = over_draws(draws.delta_snr.sel(signal=signal, algorithm=algorithm))
    for key, variable in _QUOTED.items():
        example, *_, algorithm = key.split("_")
        if EXAMPLES[example] in draws.signal:
            found[key] = over_draws(draws[variable].sel(signal=EXAMPLES[example], algorithm=algorithm))
    return found


def counts(draws: xr.Dataset, seed: int = 0) -> dict[str, Estimate]:
    """Return the claims that count signals, among the eight that everyone has. A run without an answer is not in the band.

    Each cell of the published table had its own noise, so the counts are taken over tables whose cells are
    picked from the draws independently.
    """
    values = draws.delta_snr.sel(algorithm=list(ALGORITHMS)).transpose("seed", "algorithm", "signal")
    tables = _TABLES if len(values) > 1 else 1
    picks = np.random.default_rng(seed).integers(len(values), size=(tables, *values.shape[1:]))
    ceemd, eemd = np.take_along_axis(values.values, picks, axis=0).swapaxes(0, 1)
    ceemd_good, eemd_good = _in_band(ceemd), _in_band(eemd)
    found = {
        "ceemd_in_band": ceemd_good,
        "eemd_in_band": eemd_good,
        "ceemd_better": ceemd_good & (~eemd_good | (ceemd > eemd)),
    }
    found = {key: holds[:, ~np.isin(draws.signal, _OPTIONAL)] for key, holds in found.items()}
    mitral = draws.signal.values == "Mitral stenosis"
    if mitral.any():
        found["mitral_stenosis_fails"] = ~np.c_[ceemd_good[:, mitral], eemd_good[:, mitral]]
    return {key: over_draws(holds.sum(axis=1)) for key, holds in found.items()}


def of_sweep(sweep: xr.Dataset) -> dict[str, Estimate]:
    """Return the two comparisons over every beta, with intervals over the signals."""
    ceemd, eemd = sweep.sel(algorithm="CEEMD"), sweep.sel(algorithm="EEMD")
    fewer = (eemd.k_mur < ceemd.k_mur).where((eemd.k_mur + ceemd.k_mur).notnull()).to_series().dropna()
    return {
        "eemd_fewer_modes": bootstrap(100 * fewer, units=fewer.index.get_level_values("signal")),
        "ceemd_more_sifts": bootstrap(100 * (ceemd.sifts > eemd.sifts).mean("beta")),
    }


def of_truth(known: xr.Dataset) -> dict[str, Estimate]:
    """Return the two claims on what delta SNR means, with intervals over the simulated hearts.

    They are claims on the score, so a case in which the rule is silent counts, cut at its closest mode.
    """
    cases = known[["delta_snr_closest", "gain"]].to_dataframe().dropna()
    hearts = cases.groupby(["level", "heart"]).ngroup().to_numpy()
    rows, inside = cases.to_numpy(), _in_band(cases.delta_snr_closest.to_numpy())
    return {
        "band_is_better": bootstrap(rows, _advantage_of_band, units=hearts, draws=500),
        "larger_is_better": bootstrap(rows[inside], _rank_correlation, units=hearts[inside], draws=500),
    }


def published_k_mur(paper: pd.DataFrame) -> pd.DataFrame:
    """Return the published Table 1 with K_mur in place of delta SNR, where the text gives it."""
    theirs = listed("jusak2016").published
    columns = {}
    for algorithm in ALGORITHMS:
        quoted = {signal: theirs.get(f"{key}_k_mur_{algorithm}", np.nan) for key, signal in EXAMPLES.items()}
        columns[f"published_{algorithm}"] = pd.Series(quoted)
    return paper.assign(**columns)


def data_behind(key: str, paper: pd.DataFrame) -> str:
    """Return the kind of data behind a claim, given the published Table 1."""
    if key in ("band_is_better", "larger_is_better"):
        return "simulated"
    if key in ("eemd_fewer_modes", "ceemd_more_sifts"):
        return " + ".join(paper.data.unique())
    signal = "Mitral stenosis" if key == "mitral_stenosis_fails" else key.split("/")[0]
    return str(paper.data.get(signal, "own"))


def void(key: str, paper: pd.DataFrame) -> str:
    """Return why a claim cannot be judged, if it is on one recording and a stand-in has taken its place."""
    if data_behind(key, paper) != "stand-in":
        return ""
    return (
        "this is a value of one recording, and ours is another, so a hit or a miss would be chance. "
        "It is tested where `pcglib data fetch` finds Washington's file"
    )


def facts(
    draws: xr.Dataset, known: xr.Dataset | None, paper: pd.DataFrame, sweep: xr.Dataset | None = None
) -> dict[str, Any]:
    """Return the numbers that the ledger's reasons quote. A column of `table1` is indexed by the claim's id."""
    table = table1(draws, paper)
    table.index = pd.Index(table.signal + "/" + table.algorithm)
    near = {}
    for row in table.itertuples():
        ratios = draws.delta_snr.sel(signal=row.signal, algorithm=row.algorithm) / row.published
        near[row.Index] = int(ratios.to_series().between(1 / _NEAR, _NEAR).sum())
    swapped = draws.sel(algorithm=list(ALGORITHMS)).assign_coords(algorithm=list(ALGORITHMS[::-1]))
    found: dict[str, Any] = table.to_dict() | {"near": near}
    found |= {"draws": draws.sizes["seed"], "eemd_better": counts(swapped)["ceemd_better"].value}
    if sweep:
        found["sifts_on_own"] = of_sweep(as_read(sweep.drop_sel(signal=_OPTIONAL)))["ceemd_more_sifts"].value
    if known:
        known = known.sel(algorithm=list(ALGORITHMS))
        cases = known.to_dataframe()
        inside = cases[_in_band(cases.delta_snr_closest.to_numpy())]
        found["band_if_decided"] = of_truth(known.assign(delta_snr_closest=known.delta_snr))["band_is_better"]
        found["cases_in_band"] = len(inside)
        found["hearts_in_band"] = inside.groupby(["level", "heart"]).ngroups
        found["harmed_in_band"] = int((inside.gain < 0).sum())
    return found


def _in_band(values: Floats) -> Any:
    low, high = GOOD_DELTA_SNR
    return (low <= values) & (values <= high)


def _advantage_of_band(rows: Floats) -> float:
    inside, gain = _in_band(rows[:, 0]), rows[:, 1]
    return np.nan if inside.all() or not inside.any() else gain[inside].mean() - gain[~inside].mean()


def _rank_correlation(rows: Floats) -> float:
    return np.corrcoef(rankdata(rows, axis=0).T)[0, 1] if np.ptp(rows, axis=0).all() else np.nan
