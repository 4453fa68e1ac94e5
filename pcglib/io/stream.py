"""The stream of samples that every reader returns, and the checks of its size and level.

A reader refuses a file with a `PcgError`, or doubts it with `warn`. Either message begins with the file's path.
"""

import re
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from pcglib import dsp
from pcglib.types import Floats, PcgError, PcgWarning, Recording

MAX_HOURS = 24
MAX_VALUES = 500_000_000  # samples x channels that are held at once: 2.9 hours of 48 kHz mono
MAX_CHANNELS = 16
MAX_TEXT_BYTES = 300_000_000
START_BYTES = 32768  # tell what a file is: they reach past a long header
SHORTEST = 250  # samples: half a second at 500 Hz
# The same message reaches the command, Python, the notebooks and their widgets, so it names the option of each.
RATE_OPTIONS = "--fs in a command, fs= in Python, recording_fs in a notebook or the rate field of a widget"

Channel = int | str | None
_SPREAD = 2_000_003  # samples, over all channels, that are enough to compare them
_MIDDLE = 12  # seconds by which a signal's kind is judged
_DRAWN_RATE = 2000.0


class UnfinishedError(PcgError):
    """A file cannot be read now, but may be later: it may still be being written, or be locked by its writer."""


class UnfinishedWarning(PcgWarning):
    """A file was read, but its header and its length disagree, as they do while it is being written."""


class Survey(NamedTuple):
    """What one pass over a stream finds.

    `frames` is its true length, `spread` has rows at even steps, `middle` has the central seconds, and `finite` says
    of each channel whether it is free of NaNs and infinities.
    """

    frames: int
    spread: Floats
    middle: Floats
    finite: np.ndarray


@dataclass(frozen=True)
class Stream:
    """Samples as (time,) or (time, channel), with the rate or else 0, and any names of the channels.

    Each call of `blocks` decodes them anew, as one block unless `in_pieces`. The length in `shape` is the one
    that the header states, or 0.
    """

    path: Path
    fs: float
    shape: tuple[int, ...]
    blocks: Callable[[], Iterable[Floats]]
    names: tuple[str, ...] = ()
    in_pieces: bool = False

    @property
    def channels(self) -> int:
        return self.shape[1] if len(self.shape) > 1 else 1

    @cached_property
    def survey(self) -> Survey:
        """One pass over the file, or two where the header did not tell where the middle is."""
        found = self._survey(self.shape[0])
        return found if found.frames == self.shape[0] else self._survey(found.frames)

    def first(self, frames: int) -> Floats:
        """Return all the samples in an array of their own, or of a file in pieces at most so many frames."""
        if not self.in_pieces:
            return next(iter(self.blocks()))
        rest = self.shape[1:]
        samples, done = np.empty((min(frames, self.shape[0]), *rest)), 0
        for block in self.blocks():
            stop = min(done + len(block), frames)
            if stop > len(samples):
                samples.resize((min(stop + stop // 4, frames), *rest), refcheck=False)
            samples[done:stop] = block[: stop - done]
            done = stop
            if done == frames:
                break
        samples.resize((done, *rest), refcheck=False)
        return samples

    def _survey(self, frames: int) -> Survey:
        step = max(frames * self.channels // _SPREAD, 1)
        margin = max(frames - round(_MIDDLE * self.fs), 0) // 2
        nothing = np.empty((0, *self.shape[1:]))
        spread, middle = [nothing], [nothing]
        finite = np.ones(self.channels, bool)
        done = 0
        for block in self.blocks():
            if not np.isfinite(block).all():
                finite &= np.isfinite(block).all(axis=0)
            if done < frames:  # copies, since a view would keep its whole block
                spread.append(block[-done % step :: step].copy())
                middle.append(block[max(margin - done, 0) : max(frames - margin - done, 0)].copy())
            done += len(block)
        return Survey(done, np.concatenate(spread), np.concatenate(middle), finite)


def in_memory(path: Path, samples: Floats, fs: float | None, names: Iterable[str] = ()) -> Stream:
    """Return samples that are in memory as a stream."""
    return Stream(path, fs or 0, samples.shape, lambda: [samples], tuple(names))


class Parts(NamedTuple):
    """The variables, sheets or the like in one file, each with its own rate. `open` reads one by its index."""

    kind: Literal["channels", "variables", "sheets", "blocks"]
    names: list[str]
    open: Callable[[int], Stream]


@dataclass(frozen=True)
class LongRecording:
    """A recording that stays in its file. Its `middle` is held, to tell whether it is a heart sound."""

    stream: Stream
    middle: Recording
    silent: bool
    name: str
    fs: float
    duration: float

    def excerpt(self, start: float, duration: float) -> Recording:
        """Return `duration` seconds from `start` to draw or describe: at 2 kHz or less, and at any offset."""
        fs = min(self.fs, _DRAWN_RATE)
        pieces, passed = [], 0
        first, stop = round(start * fs), round((start + duration) * fs)
        for block in dsp.resampled_blocks(self.stream.blocks(), self.fs, fs):
            pieces.append(block[max(first - passed, 0) : stop - passed].copy())
            passed += block.size
            if passed >= stop:
                break
        return Recording(np.concatenate(pieces), fs, self.name)


def check_size(path: Path, values: float) -> None:
    """Refuse a file by what its header says, before anything is decoded."""
    if values > MAX_VALUES:
        raise PcgError(
            f"{path} is past the limits: it holds over {MAX_VALUES:,} samples; cut it into parts or resample it"
        )


def check_duration(path: Path, seconds: float) -> None:
    """Refuse a file that lasts too long."""
    if seconds > MAX_HOURS * 3600:
        raise PcgError(f"{path} is past the limits: it lasts over {MAX_HOURS} hours; cut it into parts")


def check_level(path: Path, blocks: Iterable[Floats]) -> bool:
    """Refuse NaNs, and warn of clipping: runs of three samples at the limits. Return whether the signal varies."""
    low, high = np.inf, -np.inf
    size, before = 0, np.empty(0)  # the samples so far, and the last two of them
    at_low, at_high = np.zeros((2, 2), int)  # the samples at each limit, and the runs of them
    at_both = 0  # the runs that touch both limits

    def runs(mask: np.ndarray) -> int:
        return int(np.count_nonzero(mask[:-2] & mask[1:-1] & mask[2:]))

    blocks = iter(blocks)
    for block in blocks:
        bad = np.flatnonzero(~np.isfinite(block))
        if bad.size:
            count = bad.size + sum(np.count_nonzero(~np.isfinite(each)) for each in blocks)
            raise PcgError(
                f"{path} holds {count} NaN or infinite values, the first at sample {size + bad[0]}"
            )
        if (least := block.min()) < low:  # so what was counted was not at the limit
            low = least
            at_low[:] = at_both = 0
        if (most := block.max()) > high:
            high = most
            at_high[:] = at_both = 0
        lows, highs = (np.concatenate([before == limit, block == limit]) for limit in (low, high))
        at_low += np.count_nonzero(lows[before.size :]), runs(lows)
        at_high += np.count_nonzero(highs[before.size :]), runs(highs)
        at_both += runs(lows | highs) - runs(lows) - runs(highs)
        size += block.size
        before = np.append(before, block[-2:])[-2:]
    if high > low and 0.001 < (at_low[1] + at_high[1] + at_both) / size < 0.9:
        share = (at_low[0] + at_high[0]) / size
        warn(path, f"is clipped: {share:.1%} of its samples are at the limit; record at a lower gain")
    return bool(high > low)


def start_of(path: Path) -> bytes:
    """Return a file's first bytes: none if it cannot be read, or is a pipe, which would never end."""
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return file.read(START_BYTES)
    return b""


def has_word(name: str, pattern: str) -> bool:
    """Return whether a word of a name such as `timeMs` or `Time (s)` matches a pattern in lower case."""
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())
    return any(re.fullmatch(pattern, word) for word in words)


@contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    """Name the file in whatever a third party's parser raises at a damaged one."""
    try:
        yield
    except (PcgError, PcgWarning, MemoryError):
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.filename == str(path):
            raise UnfinishedError(f"{path} cannot be opened: {error.strerror}") from error
        raise UnfinishedError(
            f"{path} cannot be read as {kind}; it may be cut short or damaged ({error})"
        ) from error


@contextmanager
def noting_warnings() -> Iterator[list[str]]:
    """Yield a list that holds, once the block has ended, the messages of its PcgWarnings, each once."""
    notes: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", PcgWarning)
        yield notes
    notes += dict.fromkeys(str(each.message) for each in caught if issubclass(each.category, PcgWarning))


def warn(path: Path, message: str, category: type[PcgWarning] = PcgWarning) -> None:
    """Give a PcgWarning: the path, and then the message."""
    warnings.warn(f"{path} {message}", category, stacklevel=2)
