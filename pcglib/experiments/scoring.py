"""One recording through segmenters, perhaps after denoisers: the cell of every comparison."""

import sys
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from traceback import walk_tb
from typing import Any, NamedTuple

import numpy as np

from pcglib import dsp
from pcglib.datasets import Case
from pcglib.experiments.cache import on_disk, uncached
from pcglib.experiments.workers import announce
from pcglib.io.stream import noting_warnings
from pcglib.methods import registry
from pcglib.metrics import events, reconstruction
from pcglib.metrics.reconstruction import audible_snr, snr
from pcglib.types import S2, PcgError, Recording, Segmentation

Function = Callable[[Recording], Any]
NONE = "none"  # in place of a denoiser, or of a noise
_LENGTH_SLACK = 0.05  # s that a denoiser may add or lose, as a filter's ends do
_WORTH_ALIGNING = 0.1  # dB: a shift that gains less is the estimate's own error


class Row(NamedTuple):
    """What one method did after one denoiser. `culprit` names the function that failed, if one did."""

    denoiser: str
    method: str
    right: int
    wrong: int
    missed: int
    located: int = 0
    s2_given: int = 0
    times_real_time: float = np.nan
    gain_db: float = 0.0
    plain_gain_db: float = 0.0
    phase_loss_db: float = 0.0
    delay_s: float = 0.0
    is_copy: bool = False
    culprit: str = ""
    error: str = ""


def segmentation_of(result: Any, recording: Recording) -> Segmentation:
    """Return what a method found in a recording. A paper's method gives it among other things."""
    found = getattr(result, "segmentation", result)
    if not isinstance(found, Segmentation):
        raise PcgError(f"a method gave a {type(found).__name__} for {recording.name}, and not a Segmentation")
    return found


def scored(function: Function, recording: Recording, truth: Segmentation) -> dict[str, Any]:
    """Count a segmenter's right, wrong and missed sounds, and time it. Only the library's methods are cached."""
    return on_disk(_score, function, recording, truth)


def _score(function: Function, recording: Recording, truth: Segmentation) -> dict[str, Any]:
    started = time.perf_counter()
    with uncached():  # or the speed would be that of the cache
        found = registry.refusal(recording) or segmentation_of(function(recording), recording)
    speed = recording.duration / (time.perf_counter() - started)
    # `from_sounds` piles up at the end whatever lies beyond it.
    if 2 * np.count_nonzero(found.sounds[:, 0] >= recording.duration) > max(len(found.sounds), 2):
        raise PcgError(f"most sounds lie past the end of {recording.name}: times are in seconds, not samples")
    counts = dict(zip(("right", "wrong", "missed"), events.tally(found, truth)))
    located = events.tally(found, truth, named=False)[0]
    counts |= {"located": located, "s2_given": len(found.of(S2)), "is_copy": events.is_copy(found, truth)}
    return counts | {"times_real_time": speed}


def is_default_output(case: Case) -> bool:
    """Return whether a case's labels are what the default segmenter finds in it, as after copying `segment`'s files."""
    with suppress(PcgError), noting_warnings():
        return events.is_copy(registry.segment(case.recording), case.truth)
    return False


def trial(
    methods: Mapping[str, Function],
    denoisers: Mapping[str, Function],
    clean: Recording,
    heard: Recording,
    truth: Segmentation,
) -> list[Row]:
    """Score each method on what is heard, and again after each denoiser. A function that fails misses every sound."""
    rows = []
    for denoiser, function in {NONE: None, **denoisers}.items():
        source, gains, fault = function and _Denoised(function, heard, clean), {}, {}
        try:
            announce(f"{denoiser} on {clean.name}")
            gains = on_disk(_gains, source) if source else {}
        except (Exception, SystemExit) as error:
            fault = {"culprit": denoiser, "error": _in_words(error)}
        for name, method in methods.items():
            found: dict[str, Any] = {"right": 0, "wrong": 0, "missed": len(truth.sounds)} | fault
            try:
                announce(f"{name} on {clean.name}")
                if not source:
                    found = scored(method, heard, truth)
                elif not fault:
                    found = on_disk(_score_after, method, source, truth)
            except (Exception, SystemExit) as error:
                found |= {"culprit": name, "error": _in_words(error)}
            rows.append(Row(denoiser, name, **found, **gains))
    return rows


class _Denoised:
    """A denoiser's output, made only when a result is not in the cache. Sound itself would soon fill that."""

    def __init__(self, function: Function, heard: Recording, clean: Recording) -> None:
        self.func, self.heard, self.clean = function, heard, clean
        self._result: tuple[Recording, float] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return _Denoised, (self.func, self.heard, self.clean)

    def __call__(self) -> tuple[Recording, float]:
        """Return the output in step with the labels and in the input's polarity, and the seconds by which it was late."""
        with uncached():  # one entry is enough
            self._result = self._result or self._aligned()
        return self._result

    def _aligned(self) -> tuple[Recording, float]:
        output = self._output()
        delay, polarity = reconstruction.delay(self.heard, output)
        moved = reconstruction.advanced(output, delay, polarity)
        if _invariant_snr(self.clean, moved) > _invariant_snr(self.clean, output) + _WORTH_ALIGNING:
            return moved, delay
        return output.with_samples(polarity * output.samples), 0.0

    def _output(self) -> Recording:
        heard, result = self.heard, self.func(self.heard)
        if not isinstance(heart := getattr(result, "heart", result), Recording):
            raise PcgError(
                f"it returned {type(heart).__name__}, and not a Recording: return recording.with_samples(...)"
            )
        if abs(heart.duration - heard.duration) > _LENGTH_SLACK:
            raise PcgError(f"it gave {heart.duration:.2f} s of sound for {heard.duration:.2f} s")
        if np.ptp(heard.samples) and not np.ptp(heart.samples):
            raise PcgError("it returned silence")
        samples = dsp.resample(heart, heard.fs).samples[: heard.samples.size]
        return heard.with_samples(np.pad(samples, (0, heard.samples.size - samples.size)))


def _score_after(function: Function, source: _Denoised, truth: Segmentation) -> dict[str, Any]:
    return _score(function, source()[0], truth)


def _gains(source: _Denoised) -> dict[str, Any]:
    """Return the rise in scale-invariant SNR, and in the plain one, which any turning down raises in loud noise.

    The phase loss is how much more the first would be if the denoiser kept the phase of each frequency.
    """
    output, delay = source()
    if np.array_equal(source.clean.samples, source.heard.samples):  # nothing was added, so there is no SNR
        return {"delay_s": delay}
    clean, before, after = (  # without the end that the delay cut off
        each.excerpt(max(-delay, 0), each.duration - abs(delay))
        for each in (source.clean, source.heard, output)
    )
    reached = _invariant_snr(clean, after)
    return {
        "gain_db": reached - _invariant_snr(clean, before),
        "plain_gain_db": audible_snr(clean, after) - audible_snr(clean, before),
        "phase_loss_db": max(0.0, _invariant_snr(clean, reconstruction.in_phase(before, after)) - reached),
        "delay_s": delay,
    }


def _invariant_snr(clean: Recording, sound: Recording) -> float:
    """Return the SNR above 20 Hz, whatever the volume."""
    wanted, given = (dsp.butterworth(each, low=20).samples for each in (clean, sound))
    return snr(wanted * (wanted @ given) / (wanted @ wanted), given)


def _in_words(error: BaseException) -> str:
    """Return an error, with the place in the user's function where it arose."""
    words = str(error) if isinstance(error, PcgError) else f"{type(error).__name__}: {error}"
    frames = [
        (frame.f_globals.get("__name__") or "", frame, line) for frame, line in walk_tb(error.__traceback__)
    ]
    theirs = [
        each for each in frames if each[0].partition(".")[0] not in {"pcglib", *sys.stdlib_module_names}
    ]
    for _, frame, line in [each for each in theirs if each[0] == theirs[0][0]][-1:]:
        words += f" (in {frame.f_code.co_name}, line {line})"
    return " ".join(words.split())
