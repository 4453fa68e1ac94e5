"""Every segmenter on the same recordings, by the same metric."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from importlib import import_module
from itertools import product
from math import prod
from typing import Any

import pandas as pd
import xarray as xr

from pcglib.datasets import Case
from pcglib.datasets.groups import HEALTHY
from pcglib.datasets.interference import Interference
from pcglib.experiments.scoring import COUNTS, count
from pcglib.methods import registry
from pcglib.metrics import events
from pcglib.metrics.uncertainty import bootstrap
from pcglib.types import PcgError, Recording, Segmentation

Segmenter = Callable[[Recording], Any]  # it gives a Segmentation, or a result that has one as `segmentation`
Methods = Sequence[str] | Mapping[str, Segmenter]
ENSEMBLES = ("papadaniil2014", "jusak2016", "jusak2021")  # the methods that decompose many noisy copies
_PATHOLOGIES = {
    "normal": HEALTHY,
    "aortic disease": ("AS", "AD"),
    "mitral disease": ("MR", "MVP"),
    "coronary disease": ("CAD",),
}


def _pathology(group: str) -> str:
    """Return the leaderboard's class for a group of the record list."""
    named = (name for name, groups in _PATHOLOGIES.items() if group in groups)
    return next(named, "murmur in a child" if "stolic" in group else "other")


def segmenters(methods: Methods = tuple(registry.METHODS), trials: int = 100) -> dict[str, Segmenter]:
    """Return methods by name as plain functions. A name alone stands for the library's method, on one thread."""
    if isinstance(methods, Mapping):
        return dict(methods)
    if unknown := [name for name in methods if name not in registry.METHODS]:
        raise PcgError(f"no method is named {unknown[0]!r}; there are {', '.join(registry.METHODS)}")
    return {
        name: partial(import_module(registry.METHODS[name]).segment, **_options(name, trials))
        for name in methods
    }


def run(name: str, recording: Recording, trials: int = 100) -> Segmentation:
    """Run one of the library's methods on one thread."""
    return registry.segment(recording, name, **_options(name, trials))


def score(
    cases: Sequence[Case], names: Methods = tuple(registry.METHODS), *, trials: int = 100
) -> xr.Dataset:
    """Count each method's right, wrong and missed sounds: dimensions record and segmenter.

    Parameters
    ----------
    cases
        Recordings with labels.
    names
        Names of the library's methods, or a mapping from any names to functions of a recording.
    trials
        The noisy copies in an ensemble, for the library's methods that take one.

    Returns
    -------
    xarray.Dataset
        `right`, `wrong` and `missed`, for `f1_table`; `located`, the right sounds if S1 and S2 are not told
        apart; and the speed, `times_real_time`.

    Examples
    --------
    >>> from pcglib import simulate
    >>> made = simulate.heart(5, fs=2000, heart_rate=60)
    >>> case = Case("anna", made.recording, made.segmentation, "anna", "healthy", simulated=True)
    >>> score([case], ["naseri2013"]).right.item()  # two sounds in each of five beats
    10
    """
    return to_dataset(count(cases, segmenters(names, trials))).assign_attrs(trials=trials)


def under_noise(
    cases: Sequence[Case],
    interference: Interference,
    kinds: Sequence[str],
    snrs: Sequence[float],
    names: Methods = tuple(registry.METHODS),
    *,
    trials: int = 100,
) -> xr.Dataset:
    """Do as `score` does on mixtures, with the further dimensions interference and snr.

    Parameters
    ----------
    cases, names, trials
        As for `score`.
    interference, kinds
        The source of the noise, and any of "white noise", "lung sounds", "speech" and "lung sounds and
        speech".
    snrs
        Decibels by which a recording's variance exceeds that of the noise.

    Examples
    --------
    >>> from pcglib.datasets import Corpus
    >>> case, noise = Corpus("simulated").load("michigan/01"), Interference(Corpus("simulated"), "test")
    >>> (under_noise([case], noise, ["white noise"], [-30, 30], ["naseri2013"]).missed > 0).values.ravel()
    array([ True, False])
    """
    counts = count(cases, segmenters(names, trials), list(product(kinds, snrs)), interference.mix)
    return to_dataset(counts, interference=list(kinds), snr=list(snrs)).assign_attrs(trials=trials)


def f1_table(result: xr.Dataset, by: Sequence[str], draws: int = 1000) -> pd.DataFrame:
    """Pool the counts within groups, and return F1 with its 95 % interval over subjects.

    Parameters
    ----------
    result, by
        What `score` or `under_noise` gave, and the coordinates to keep apart, such as "segmenter" and
        "group".
    draws
        How often the subjects are resampled.

    Returns
    -------
    pandas.DataFrame
        `f1`, `low95` and `high95` in per cent. One subject alone has no interval.

    Examples
    --------
    >>> counts = {"right": [8], "wrong": [2], "missed": [2], "subject": ["anna"], "segmenter": ["mine"]}
    >>> f1_table(pd.DataFrame(counts).to_xarray(), ["segmenter"]).f1.to_dict()
    {'mine': 80.0}
    """
    rows = result.to_dataframe().reset_index().groupby(list(by), sort=False)
    table = rows.apply(
        lambda some: pd.Series(bootstrap(some[COUNTS], events.f1, units=some.subject, draws=draws))
    )
    return table.set_axis(["f1", "low95", "high95"], axis=1)


def to_dataset(counts: pd.DataFrame, **conditions: Sequence[Any]) -> xr.Dataset:
    """Return a table of `scoring.count` with the dimensions record and segmenter, after those of `conditions`.

    These give the labels of each further dimension, in the order in which they vary within a recording's rows.
    """
    if counts.empty:
        raise PcgError("there is no recording or no method to score")
    axes = conditions | {"segmenter": list(counts.method.unique())}
    shape = [len(labels) for labels in axes.values()]
    scores = [*COUNTS, "located", "times_real_time"]
    values = {name: (("record", *axes), counts[name].to_numpy().reshape(-1, *shape)) for name in scores}
    records = counts.iloc[:: prod(shape)].rename(columns={"recording": "record"})
    records = records.assign(
        dataset=records.record.str.partition("/")[0], pathology=records.group.map(_pathology)
    )
    facts = {
        name: ("record", list(records[name]))
        for name in ("record", "subject", "dataset", "group", "pathology")
    }
    return xr.Dataset(values, facts | axes).transpose(*conditions, "record", "segmenter")


def _options(name: str, trials: int) -> dict[str, int]:
    return {"trials": trials, "n_jobs": 1} if name in ENSEMBLES else {}
