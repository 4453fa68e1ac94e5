"""Experiments I and II of Babu 2020: three front ends, as reconstructions and as detectors."""

import timeit
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
import xarray as xr

from pcglib import dsp
from pcglib.datasets import Case
from pcglib.datasets.interference import Interference
from pcglib.experiments.cache import cached
from pcglib.experiments.parallel import starmap
from pcglib.methods import babu2020 as method
from pcglib.metrics import peaks, reconstruction
from pcglib.transforms.estimators import spectral_estimates
from pcglib.types import Recording

FRONT_ENDS: dict[str, Callable[[Recording], Recording]] = {
    "EWT": method.by_ewt,
    "SSA": method.by_ssa,
    "EEMD": partial(method.by_eemd, n_jobs=1),
    "fixed filter": partial(dsp.butterworth, low=method.BAND[0], high=method.BAND[1]),
    "none": lambda signal: signal,
}
KINDS = ("lung sounds", "speech")


def front_ends(
    cases: Sequence[Case], interference: Interference, snrs: Sequence[float], kinds: Sequence[str] = KINDS
) -> xr.Dataset:
    """Rebuild and delineate each mixture: dimensions record, interference, snr_in, front_end.

    The kind "none" is the recording as it is. Errors are against that recording, normalised to a peak of 1.
    """
    cells, jobs = [], []
    for case, kind, snr in product(cases, kinds, snrs):
        clean = method.preprocess(case.recording)
        cells.append((case.name, kind, snr))
        jobs.append((case, clean, interference.mix(clean, None if kind == "none" else kind, snr)))
    table = pd.concat(
        dict(zip(cells, starmap(_compare, jobs, "front ends"))), names=["record", "interference", "snr_in"]
    )
    result = table.to_xarray().reindex(record=[case.name for case in cases], front_end=list(FRONT_ENDS))
    return result.assign_coords(subject=("record", [case.subject for case in cases]))


def run_times(signal: Recording, repeats: int) -> xr.Dataset:
    """Time each front end on one thread. Never cached."""
    names = ["EWT", "SSA", "EEMD"]
    seconds = [
        timeit.repeat(partial(FRONT_ENDS[name], signal), number=1, repeat=repeats + 1)[1:] for name in names
    ]
    return xr.Dataset({"seconds": (("front_end", "repeat"), seconds)}, {"front_end": names})


def mean_spectra(groups: Mapping[str, Sequence[Recording]]) -> xr.Dataset:
    """Average each estimator's spectrum over each group, and scale it to its peak: signal, frequency, estimator."""
    means = [sum(map(spectral_estimates, recordings)) for recordings in groups.values()]
    power = xr.concat([xr.DataArray(mean, dims=("frequency", "estimator")) for mean in means], "signal")
    return xr.Dataset({"power": power / power.max("frequency")}, {"signal": list(groups)})


@cached
def _compare(case: Case, clean: Recording, mixture: Recording) -> pd.DataFrame:
    marks, rows = peaks.mark_peaks(case.recording, case.truth), {}
    for name, front_end in FRONT_ENDS.items():
        heart = front_end(mixture)
        found = peaks.score(method.delineate(heart), case.truth, marks)
        error = heart.samples - clean.samples
        rows[name] = {
            "rmse": np.sqrt(np.mean(error**2)),  # eq. 13 as it is named, not as it is printed
            "me": np.abs(error).max(),
            "snr": reconstruction.snr(clean.samples, heart.samples),
            "right": found.correct,
            "wrong": found.predicted - found.correct,
            "missed": found.observed - found.correct,
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("front_end")
