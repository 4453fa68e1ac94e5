"""Our value for each claim of `data/claims/jusak2016.csv`, and the numbers that its reasons quote."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.stats import rankdata

from pcglib.experiments.readings import Reading
from pcglib.methods.jusak2016 import ALGORITHMS, GOOD_DELTA_SNR
from pcglib.metrics.uncertainty import Estimate, bootstrap
from pcglib.papers.jusak2016.tables import as_read, delta_snr_over_draws, over_draws, table1
from pcglib.types import Floats

FACTS = """ours decided meet_rule closest_mode smallest_distance draws own mitral_in_band cases_in_band hearts_in_band
harmed_in_band late_cuts early_cuts""".split()  # noqa: SIM905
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
_TABLES = 4000  # put together from the draws, for an interval on a count


def values(
    repeats: xr.Dataset, sweep: xr.Dataset, known: xr.Dataset, seed: int, reading: Reading | None = None
) -> dict[str, Estimate]:
    """Return every claim that can be tested. Methods other than the paper's two do not count."""
    draws, sweep, known = (
        as_read(each.sel(algorithm=list(ALGORITHMS)), reading) for each in (repeats, sweep, known)
    )
    return of_sweep(sweep) | of_truth(known) | counts(draws, seed) | of_draws(draws)


def of_draws(draws: xr.Dataset) -> dict[str, Estimate]:
    """Return the claims on single signals, for those that `draws` holds."""
    found = {
        f"{signal}/{algorithm}": delta_snr_over_draws(draws.sel(signal=signal, algorithm=algorithm))
        for signal in draws.signal.values
        for algorithm in ALGORITHMS
    }
    for key, variable in _QUOTED.items():
        example, *_, algorithm = key.split("_")
        if EXAMPLES[example] in draws.signal:
            found[key] = over_draws(draws[variable].sel(signal=EXAMPLES[example], algorithm=algorithm))
    return found


def counts(draws: xr.Dataset, seed: int = 0) -> dict[str, Estimate]:
    """Return the claims that count signals. A draw with no answer is not in the band.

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
    if (mitral := draws.signal.values == "Mitral stenosis").any():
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
    """Return the two claims on what delta SNR means, with intervals over the simulated hearts."""
    cases = known[["delta_snr", "gain"]].to_dataframe().dropna()
    hearts = cases.groupby(["level", "heart"]).ngroup().to_numpy()
    rows, inside = cases.to_numpy(), _in_band(cases.delta_snr.to_numpy())
    return {
        "band_is_better": bootstrap(rows, _advantage_of_band, units=hearts, draws=500),
        "larger_is_better": bootstrap(rows[inside], _rank_correlation, units=hearts[inside], draws=500),
    }


def data_behind(key: str, paper: pd.DataFrame) -> str:
    """Return the kind of data behind a claim, given the published Table 1."""
    if key in ("band_is_better", "larger_is_better"):
        return "simulated"
    if key in _QUOTED:
        return "own"
    signal = "Mitral stenosis" if key == "mitral_stenosis_fails" else key.split("/")[0]
    return str(paper.data.get(signal, "own + stand-in"))


def facts(draws: xr.Dataset, known: xr.Dataset, paper: pd.DataFrame) -> dict[str, Any]:
    """Return the numbers that the ledger's reasons quote. A column of `table1` is indexed by the claim's id."""
    table = table1(draws, paper)
    table.index = pd.Index(table.signal + "/" + table.algorithm)
    own = counts(draws.sel(signal=paper.index[paper.data == "own"].tolist()))
    cases = known[["delta_snr", "gain"]].sel(algorithm=list(ALGORITHMS)).to_dataframe().dropna()
    inside = cases[_in_band(cases.delta_snr.to_numpy())]
    return {column: table[column].to_dict() for column in table} | {
        "draws": draws.sizes["seed"],
        "own": {key: count.value for key, count in own.items()},
        "mitral_in_band": int(
            _in_band(draws.delta_snr.sel(signal="Mitral stenosis", algorithm="CEEMD").values).sum()
        ),
        "cases_in_band": len(inside),
        "hearts_in_band": inside.groupby(["level", "heart"]).ngroups,
        "harmed_in_band": int((inside.gain < 0).sum()),
    }


def _in_band(values: Floats) -> Any:
    low, high = GOOD_DELTA_SNR
    return (low <= values) & (values <= high)


def _advantage_of_band(rows: Floats) -> float:
    inside, gain = _in_band(rows[:, 0]), rows[:, 1]
    return np.nan if inside.all() or not inside.any() else gain[inside].mean() - gain[~inside].mean()


def _rank_correlation(rows: Floats) -> float:
    return np.corrcoef(rankdata(rows, axis=0).T)[0, 1] if np.ptp(rows, axis=0).all() else np.nan
