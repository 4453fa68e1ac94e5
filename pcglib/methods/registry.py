"""Every segmenter, behind one call."""

import warnings
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from pcglib.types import PcgError, PcgWarning, Recording, Segmentation
from pcglib.waveforms import resembles

# A module that is named author-year is a method. These come first, in the order that tables have them.
_FIRST = (
    "cyclenet papadaniil2014 jusak2016 jamal2020 babu2020 jusak2021 springer2016 naseri2013 vepa2008 ari2008"
)
_FOUND = sorted(path.stem for path in Path(__file__).parent.glob("[a-z]*[0-9][0-9][0-9][0-9].py"))
# Imported on first use, so that one method never waits for another's libraries.
METHODS = {name: f"pcglib.methods.{name}" for name in (*_FIRST.split(), *_FOUND)}
DEFAULT = "cyclenet"
SHORTEST_RECORDING = 0.5  # s
LOWEST_RATE = 300.0  # Hz: fetal recordings come at 333
# Seconds that reach the size limit of the EMD family, at the rate to which each method resamples.
_LONGEST = {"papadaniil2014": 500, "jusak2016": 1000, "jusak2021": 1000}
_LOWEST_FULL_RATE = 500.0
_MOST_FOR_A_LOOKALIKE = 0.1  # confidence


def segment(recording: Recording, method: str = DEFAULT, **options: Any) -> Segmentation:
    """Find S1, systole, S2 and diastole.

    Parameters
    ----------
    recording
        What `pcglib.read` returns, or ``Recording(samples, fs)``. Each method resamples as it needs.
    method
        A key of `METHODS`. `docs/segmenting.md` describes them.
    options
        Passed to the `segment` function of the method's module.

    Returns
    -------
    Segmentation
        When nothing is found it is empty, and its `reason` says why. Its `doubts` say when the evidence
        is weak, or the input is not what it should be; the latter is also a `PcgWarning`.

    Examples
    --------
    >>> from pcglib import simulate
    >>> len(segment(simulate.heart(5, fs=2000, heart_rate=60).recording, "naseri2013").sounds)
    10
    """
    if method not in METHODS:
        raise PcgError(f"no method is named {method!r}; there are {', '.join(METHODS)}")
    found = refusal(recording)
    if found is None:
        check_length(method, recording.name, recording.duration)
        found = import_module(METHODS[method]).segment(recording, **options)
    return doubting_the_input(found, recording)


def segment_and_warn(recording: Recording) -> Segmentation:
    """Segment by the default method, for a caller who will not see the result: warn of every doubt."""
    found = refusal(recording) or import_module(METHODS[DEFAULT]).segment(recording)
    for doubt in filter(None, [found.reason, *found.doubts]):
        warnings.warn(f"{recording.name}: {doubt}", PcgWarning, 3)
    return doubting_the_input(found, recording)


def check_length(method: str, name: str, duration: float) -> None:
    """Refuse a recording that is too long for a method, before any work is spent on it."""
    longest = _LONGEST.get(method, np.inf)
    if duration > longest:
        raise PcgError(
            f"{name} lasts {duration:.0f} s, and {method} takes at most {longest} s; cut it, or use {DEFAULT}"
        )


def doubting_the_input(found: Segmentation, recording: Recording) -> Segmentation:
    """Add a doubt, and warn, if a recording is sampled too slowly or is no heart sound."""
    doubts = []
    confidence = found.confidence
    if lookalike := resembles(recording.samples, recording.fs):
        doubts.append(f"looks like {lookalike}, not a heart sound, so any S1 and S2 in it mean little")
        confidence = None if confidence is None else confidence.clip(max=_MOST_FOR_A_LOOKALIKE)
    if recording.fs < _LOWEST_FULL_RATE:
        doubts.append(
            f"is sampled at {recording.fs:g} Hz, so it lacks all above {recording.fs / 2:.0f} Hz: "
            "most murmurs, and part of S2"
        )
    for doubt in doubts:
        warnings.warn(f"{recording.name} {doubt}", PcgWarning, 3)
    return replace(found, confidence=confidence, doubts=(*(f"it {each}" for each in doubts), *found.doubts))


def refusal(recording: Recording) -> Segmentation | None:
    """Raise for what no method can take, return an empty segmentation for silence, and otherwise None."""
    if not isinstance(recording, Recording):
        raise PcgError("segment needs a Recording: use pcglib.read(path) or pcglib.Recording(samples, fs)")
    if recording.duration < SHORTEST_RECORDING:
        raise PcgError(f"{recording.name} lasts {recording.duration:.3g} s, too short to hold a heartbeat")
    if recording.fs < LOWEST_RATE:
        raise PcgError(
            f"{recording.name} is sampled at {recording.fs:g} Hz; heart sounds need at least {LOWEST_RATE:g} Hz"
        )
    if np.ptp(recording.samples) == 0:
        return Segmentation.empty("the recording is silent")
    return None
