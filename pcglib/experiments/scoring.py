"""Score segmenters on labelled recordings, perhaps under noise and after denoisers, into one table of counts."""

import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from traceback import walk_tb
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pcglib.datasets import Case
from pcglib.experiments import denoising
from pcglib.experiments.cache import on_disk, uncached
from pcglib.experiments.parallel import starmap
from pcglib.experiments.workers import announce
from pcglib.io.stream import noting_warnings
from pcglib.methods import registry
from pcglib.metrics import events
from pcglib.types import S2, PcgError, Recording, Segmentation

Function = Callable[[Recording], Any]
Functions = Mapping[str, Function]  # by name
COUNTS = ["right", "wrong", "missed"]
NONE = "none"  # in place of a denoiser, or of a noise
NO_NOISE = (NONE, np.inf)


class _Row(NamedTuple):
    """The scores of one method on one recording, after one denoiser."""

    denoiser: str
    method: str
    right: int
    wrong: int
    missed: int
    located: int = 0  # the right sounds, if S1 and S2 are not told apart
    s2_given: int = 0  # the sounds that the method called S2
    times_real_time: float = np.nan
    gain_db: float = 0.0  # this and the next three are those of `denoising.gains`
    plain_gain_db: float = 0.0
    phase_loss_db: float = 0.0
    delay_s: float = 0.0
    is_copy: bool = False  # whether the labels are the method's own output
    failed_function: str = ""
    error: str = ""


def count(
    cases: Iterable[Case],
    methods: Functions,
    noises: Sequence[tuple[str, float]] = (NO_NOISE,),
    mix: Callable[[Recording, str, float], Recording] | None = None,
    *,
    denoisers: Functions | None = None,
    tolerance: float = events.TOLERANCE,
    keep_going: bool = False,
    **options: Any,
) -> pd.DataFrame:
    """Return a row of counts for each case, noise, denoiser and method, in that order.

    The library's functions are cached. A user's always run afresh.

    Parameters
    ----------
    noises, mix
        Pairs of a kind of noise and its SNR in decibels, and the function that adds one to a recording.
    denoisers
        Each method is scored without a denoiser, and then after each of these.
    tolerance
        The seconds by which a right sound may be off.
    keep_going
        If true, a function that raises misses every sound, and the column `culprit` names it.
    options
        For `parallel.starmap`. With `total`, the number of cases times noises, cases are read one at a time.
    """
    labels = []

    def jobs() -> Iterator[tuple[Any, ...]]:
        for case in cases:
            for noise in noises:
                labels.append((case.name, case.subject, case.group, *noise))
                heard = mix(case.recording, *noise) if mix else case.recording
                yield methods, denoisers or {}, case, heard, tolerance, keep_going

    results = starmap(_score_all, jobs(), "scoring", **options)
    rows = [(*label, *row) for label, result in zip(labels, results) for row in result]
    table = pd.DataFrame(rows, columns=["recording", "subject", "group", "noise", "snr", *_Row._fields])
    return table.rename(columns={"failed_function": "culprit"})


def segmentation_of(result: Any, recording: Recording) -> Segmentation:
    """Return what a method found in a recording. A paper's method gives it among other things."""
    found = getattr(result, "segmentation", result)
    if not isinstance(found, Segmentation):
        raise PcgError(f"a method gave a {type(found).__name__} for {recording.name}, and not a Segmentation")
    return found


def is_default_output(recording: Recording, labels: Segmentation) -> bool:
    """Return whether labels are what the default segmenter finds in a recording, as after copying `segment`'s files."""
    with suppress(PcgError), noting_warnings():
        return events.is_copy(registry.segment(recording), labels)
    return False


def _score_all(
    methods: Functions, denoisers: Functions, case: Case, heard: Recording, tolerance: float, keep_going: bool
) -> list[_Row]:
    """Score each method on one recording as it is heard, and again after each denoiser."""

    def attempt(name: str, *call: Any) -> dict[str, Any]:
        announce(f"{name} on {case.recording.name}")
        try:
            return on_disk(*call)
        except (Exception, SystemExit) as error:
            if not keep_going:
                raise
            return {"failed_function": name, "error": _in_words(error)}

    all_missed: dict[str, Any] = {"right": 0, "wrong": 0, "missed": len(case.truth.sounds)}
    rows = []
    for denoiser, function in {NONE: None, **denoisers}.items():
        sound = denoising.Denoised(function, heard, case.recording) if function else heard
        gains = attempt(denoiser, denoising.gains, sound) if function else {}
        for name, method in methods.items():
            scores = {} if "error" in gains else attempt(name, _score, method, sound, case.truth, tolerance)
            rows.append(_Row(denoiser, name, **(all_missed | scores | gains)))
    return rows


def _score(
    method: Function, sound: Recording | denoising.Denoised, truth: Segmentation, tolerance: float
) -> dict[str, Any]:
    """Run a segmenter, time it, and count its sounds."""
    recording = sound if isinstance(sound, Recording) else sound()[0]
    started = time.perf_counter()
    with uncached():  # or the speed would be that of the cache
        found = registry.refusal(recording) or segmentation_of(method(recording), recording)
    speed = recording.duration / (time.perf_counter() - started)
    # `from_sounds` piles up at the end whatever lies beyond it.
    if 2 * np.count_nonzero(found.sounds[:, 0] >= recording.duration) > max(len(found.sounds), 2):
        raise PcgError(f"most sounds lie past the end of {recording.name}: times are in seconds, not samples")
    return dict(zip(COUNTS, events.tally(found, truth, tolerance=tolerance))) | {
        "located": events.tally(found, truth, named=False, tolerance=tolerance)[0],
        "s2_given": len(found.of(S2)),
        "times_real_time": speed,
        "is_copy": events.is_copy(found, truth),
    }


def _in_words(error: BaseException) -> str:
    """Return an error as one line, with the last place in the user's module that it passed through."""
    words = str(error) if isinstance(error, PcgError) else f"{type(error).__name__}: {error}"
    users_module, place = None, ""
    for frame, line in walk_tb(error.__traceback__):
        module = frame.f_globals.get("__name__") or ""
        if users_module is None and module.partition(".")[0] not in {"pcglib", *sys.stdlib_module_names}:
            users_module = module
        if module == users_module:
            place = f" (in {frame.f_code.co_name}, line {line})"
    return " ".join((words + place).split())
