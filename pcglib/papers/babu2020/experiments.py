"""Experiments I and II of Babu 2020: front ends as reconstructions, and as inputs to the gate.

Each takes a function like the notebook's `find_sounds`, or denoisers by name, and cases.
"""

import copy
import timeit
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pcglib import dsp
from pcglib.datasets import Case, Corpus, records, samples
from pcglib.datasets.interference import Interference
from pcglib.experiments.cache import uncached
from pcglib.experiments.parallel import starmap
from pcglib.experiments.steps import changed
from pcglib.methods.babu2020 import RATE, Recognition
from pcglib.metrics import peaks, reconstruction
from pcglib.papers.babu2020 import method
from pcglib.simulate import mixing
from pcglib.transforms.estimators import spectral_estimates
from pcglib.types import Floats, PcgError, PcgWarning, Recording, Segmentation

Method = Callable[..., Recognition]  # of a recording, and perhaps a `front_end` and a `network`
Denoiser = Callable[[Recording], Any]  # it gives a Recording, or a result that has one as `heart`

KINDS = ("lung sounds", "speech")
NO_NETWORK = np.zeros_like  # it has no opinion, for where only the stages before the network count
_EXCERPT = 5.0  # s
_RUMBLE = 100.0  # Hz


def listing(split: str) -> pd.DataFrame:
    """Return the records that stand for PH and RT. The paper's RT hearts are normal, so CirCor's have no murmur."""
    table = samples.annotated(split)
    return table[(table.dataset != "circor") | (table.group == "murmur-absent")]


def excerpts(corpus: Corpus, table: pd.DataFrame, count: int | None) -> list[Case]:
    """Return five annotated seconds of each record, or of `count` taken from the sources in turn."""
    return samples.labelled_excerpts(corpus, samples.spread(table, count), _EXCERPT)


def recordings(corpus: Corpus, *, full: bool) -> tuple[list[Case], dict[str, list[Case]]]:
    """Return the cases of Tables 2 and 4, and those of Table 1 by group."""
    listed = samples.annotated("test")
    groups = {
        "clean": ["Normal", "Controls"],
        "with murmurs": ["AS", "MR"],
        "clean, CirCor's children": ["murmur-absent"],
    }
    return excerpts(corpus, listing("test"), None if full else 6), {
        name: excerpts(corpus, listed[listed.group.isin(some)], None if full else 4)
        for name, some in groups.items()
    }


def examples(corpus: Corpus) -> list[Case]:
    """Return the hearts of the figures: two normal ones, and an abnormal one."""
    names = ["challenge-2016/c0022", "challenge-2016/a0094", "challenge-2016/a0002"]
    return samples.labelled_excerpts(corpus, names, _EXCERPT)


def under_eight_lungs(corpus: Corpus, clean: Recording, snr: float) -> dict[str, Recording]:
    """Return a heart alone, and under lung sounds of every kind (Fig. 9)."""
    names = samples.spread(records("hls-cmds", split="test"), 8, "group")
    return {"clean": clean} | {
        name.partition("/")[2]: mixing.add(clean, corpus.load(name).recording, snr) for name in names
    }


def without_rumble(interference: Interference) -> Interference:
    """Return the same interference, but for what the lung sounds have under 100 Hz."""
    changed = copy.copy(interference)
    changed.lungs = [dsp.butterworth(lung, low=_RUMBLE) for lung in interference.lungs]
    return changed


def signals(
    groups: Mapping[str, Sequence[Case]], interference: Interference, snr: float
) -> dict[str, list[Recording]]:
    """Return the rows of Table 1: each group, and after the second, the first with each interference and that alone."""
    rows = [(name, [method.preprocess(case.recording) for case in cases]) for name, cases in groups.items()]
    hearts, found = rows[0][1], dict(rows[:2])
    for kind in KINDS:
        found[f"with {kind}"] = [interference.mix(heart, kind, snr) for heart in hearts]
        found[f"only {kind}"] = [interference.draw(kind, heart) for heart in hearts]
    return found | dict(rows[2:])


def mean_spectra(groups: Mapping[str, Sequence[Recording]]) -> xr.Dataset:
    """Average each estimator's spectrum over each group, and scale it to its peak: signal, frequency, estimator."""
    means = [sum(map(spectral_estimates, recordings)) for recordings in groups.values()]
    power = xr.concat([xr.DataArray(mean, dims=("frequency", "estimator")) for mean in means], "signal")
    return xr.Dataset({"power": power / power.max("frequency")}, {"signal": list(groups)})


def unchanged(signal: Recording) -> Recording:
    """The front end that does nothing."""
    return signal


def run(
    function: Method, mixture: Recording, denoiser: Denoiser | None = None, **options: Any
) -> Recognition:
    """Run a method on a mixture, perhaps with a denoiser in place of its own front end.

    The heart was scaled to a peak of 1 before mixing. Scaling again would count as an error of the front end.
    """
    calls = []

    def front_end(signal: Recording) -> Recording:
        calls.append(signal)
        result = (denoiser or unchanged)(signal)
        if not isinstance(heart := getattr(result, "heart", result), Recording):
            raise PcgError(f"a denoiser gave a {type(heart).__name__} for {signal.name}, and not a Recording")
        return dsp.resample(heart, signal.fs)

    unscaled = changed(function, preprocess=lambda _step, recording: dsp.resample(recording, RATE))
    found = unscaled(mixture, **options, **({"front_end": front_end} if denoiser else {}))
    if denoiser and not calls:
        warnings.warn(
            "the method does not call its front_end, so every front end scores alike", PcgWarning, 1
        )
    return found


def errors(clean: Recording, heart: Recording) -> dict[str, float]:
    """Return the RMSE (eq. 13 as it is named), the largest error and the SNR. What `heart` lacks counts as silence."""
    rebuilt = np.pad(heart.samples, (0, clean.samples.size))[: clean.samples.size]
    error = rebuilt - clean.samples
    return {
        "rmse": np.sqrt(np.mean(error**2)),
        "me": np.abs(error).max(),
        "snr": reconstruction.snr(clean.samples, rebuilt),
    }


def count_gates(gates: Segmentation, truth: Segmentation, marks: Floats) -> dict[str, int]:
    """Count the gates that enclose a sound's peak, the other gates, and the sounds without a gate."""
    found = peaks.score(gates, truth, marks)
    return {
        "right": found.correct,
        "wrong": found.predicted - found.correct,
        "missed": found.observed - found.correct,
    }


def front_ends(
    function: Method,
    denoisers: Mapping[str, Denoiser],
    cases: Sequence[Case],
    interference: Interference,
    snrs: Sequence[float],
    kinds: Sequence[str] = KINDS,
) -> xr.Dataset:
    """Run a method with each denoiser as its front end: dimensions record, interference, snr_in, front_end.

    The kind "none" is the recording as it is. Errors are against that recording, normalised to a peak of 1.
    """
    jobs = {}
    for case in cases:
        clean, marks = method.preprocess(case.recording), peaks.mark_peaks(case.recording, case.truth)
        for kind, snr in product(kinds, snrs):
            mixture = interference.mix(clean, None if kind == "none" else kind, snr)
            jobs[case.name, kind, snr] = (function, denoisers, clean, mixture, case.truth, marks)
    table = pd.concat(
        dict(zip(jobs, starmap(_compare, jobs.values(), "front ends"))),
        names=["record", "interference", "snr_in"],
    )
    result = table.to_xarray().reindex(record=[case.name for case in cases], front_end=list(denoisers))
    return result.assign_coords(
        subject=("record", [case.subject for case in cases]), group=("record", [case.group for case in cases])
    )


def run_times(denoisers: Mapping[str, Denoiser], signal: Recording, repeats: int) -> xr.Dataset:
    """Time each denoiser, after one call to warm it up."""
    with uncached():
        seconds = [
            timeit.repeat(partial(each, signal), number=1, repeat=repeats + 1)[1:]
            for each in denoisers.values()
        ]
    return xr.Dataset({"seconds": (("front_end", "repeat"), seconds)}, {"front_end": list(denoisers)})


def _compare(
    function: Method,
    denoisers: Mapping[str, Denoiser],
    clean: Recording,
    mixture: Recording,
    truth: Segmentation,
    marks: Floats,
) -> pd.DataFrame:
    rows = {}
    for name, denoiser in denoisers.items():
        found = run(function, mixture, denoiser, network=NO_NETWORK)
        rows[name] = errors(clean, found.heart) | count_gates(found.gates, truth, marks)
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("front_end")
