"""Released functions of Jusak 2016 that took no method, on top of those that do."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import xarray as xr

from pcglib.experiments.steps import changed
from pcglib.methods.jusak2016 import ALGORITHMS, THRESHOLD, Separation
from pcglib.papers.jusak2016 import experiments
from pcglib.papers.jusak2016.original import extract_murmur
from pcglib.transforms.emd import Sifts
from pcglib.types import Recording


def _run(
    experiment: Any, *args: Any, threshold: float = THRESHOLD, sifts: Sifts = "adaptive", **options: Any
) -> xr.Dataset:
    function = changed(extract_murmur, decompose={"sifts": sifts})
    methods = {name: partial(function, algorithm=name, threshold=threshold) for name in ALGORITHMS}
    return experiment(methods, *args, **{"trials": 100} | options)


def beta_sweep(signals: Mapping[str, Recording], betas: Sequence[float], **options: Any) -> xr.Dataset:
    return _run(experiments.beta_sweep, signals, betas, **{"seed": 0} | options)


def repeats(
    signals: Mapping[str, Recording], betas: Mapping[str, float], seeds: Sequence[int], **options: Any
) -> xr.Dataset:
    return _run(experiments.repeats, signals, betas, seeds, **options)


def rate_sweep(
    recordings: Mapping[str, Recording], betas: Mapping[str, float], rates: Sequence[float], **options: Any
) -> xr.Dataset:
    options = {"seed": 0, "duration": 1.0} | options
    return _run(experiments.rate_sweep, recordings, betas, rates, **options)


def known_murmurs(levels: Sequence[float], betas: Sequence[float], hearts: int, **options: Any) -> xr.Dataset:
    return _run(experiments.known_murmurs, levels, betas, hearts, **options)


def one_draw(parts: Separation, modes: xr.DataArray) -> xr.Dataset:
    closest = {"delta_snr": parts.delta_snr, "k_mur": parts.k_mur}
    others = {f"{name}_closest": value for name, value in closest.items()} | experiments.cost(modes)
    return xr.Dataset(closest).where(parts.decided).assign(others)
