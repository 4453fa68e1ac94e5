"""Where a node's recordings come from: a watched folder, or a sound card."""

import glob
import hashlib
import os
import re
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from io import BytesIO
from pathlib import Path

import numpy as np
import soundfile

from pcglib.files import replacing
from pcglib.io.formats import is_hidden, is_recording, read_lightly
from pcglib.io.stream import Channel, noting_warnings
from pcglib.tele.message import MAX_SECONDS
from pcglib.types import PcgError

SETTLE = 2.0  # s without a change, after which a file that reads to its end is complete
PATIENCE = 60.0  # s without a change, after which any file is taken as it is
_BLOCKS, _BLOCK = 16, 4096  # how many blocks of a file are compared at each look, and their bytes
# What the readers say of a file that may still be being written, or is locked by its writer.
_UNFINISHED = re.compile(
    "cut short|is empty|holds no samples|more sound than its header|cannot be (opened|read)"
)


@dataclass
class _Seen:
    """One version of a file, and what is known of it."""

    version: tuple[int | str, ...]
    since: float
    whole: bool | None = None
    aside: bool = False


class Watcher:
    """Tells which recordings in a folder and below it are complete. It never changes or removes one.

    `fs` and `channel` are those of `pcglib.read`. `skip` has folders to leave out, and `say` hears of
    everything else that is passed over.
    """

    def __init__(
        self,
        folder: Path,
        clock: Callable[[], float] = time.monotonic,
        *,
        fs: float | None = None,
        channel: Channel = None,
        skip: Iterable[Path] = (),
        say: Callable[[str], None] = lambda _: None,
    ) -> None:
        if not folder.is_dir():
            raise PcgError(f"{folder} is not a folder")
        self.folder, self.clock = folder, clock
        self._fs, self._channel, self._skip, self._say = fs, channel, {each.resolve() for each in skip}, say
        self._seen: dict[Path, _Seen] = {}
        self._said: set[str] = set()

    def set_aside(self, path: Path, state: os.stat_result) -> None:
        """Offer a file no more, unless it changes."""
        if path not in self._seen:
            self._seen[path] = _Seen(_version(path, state), self.clock())
        self._seen[path].aside = True

    def is_unchanged(self, path: Path) -> bool:
        """Return whether a file is still as the last look found it."""
        try:
            return _version(path, path.stat()) == self._seen[path].version
        except OSError:
            return False

    def look(
        self, is_done: Callable[[Path, os.stat_result], bool]
    ) -> tuple[list[tuple[Path, os.stat_result]], int]:
        """Return the complete files that are not done yet, and how many others are still being written."""
        before, self._seen, complete = self._seen, {}, []
        for path in self._files():
            with suppress(OSError):  # it has just gone
                if is_done(path, state := path.stat()):
                    before.pop(path, None)
                    continue
                version, seen = _version(path, state), before.pop(path, None)
                if seen and seen.version != version and seen.whole and not seen.aside:
                    self._say(f"pcglib: {path} changed before it could be taken")
                if not seen or seen.version != version:
                    seen = _Seen(version, self.clock())
                self._seen[path] = seen
                if not seen.aside and not is_recording(path):
                    self._say_once(f"skipped {path}, which is not a recording of its own")
                    seen.aside = True
                if not seen.aside and self._is_complete(path, seen):
                    complete.append((path, state))
        for path in (path for path, seen in before.items() if not seen.aside):
            self._say(f"pcglib: {path} was moved or removed before it could be taken")
        return complete, sum(not seen.aside for seen in self._seen.values()) - len(complete)

    def _files(self) -> Iterator[Path]:
        def closed(error: OSError) -> None:
            self._say_once(f"pcglib: {error.filename} cannot be searched: {error.strerror}")

        for parent, folders, files in os.walk(self.folder, onerror=closed):
            inner = [Path(parent, name) for name in sorted(folders) if not is_hidden(name)]
            folders[:] = [each.name for each in inner if each.resolve() not in self._skip]
            for link in filter(Path.is_symlink, inner):
                self._say_once(f"skipped {link}, which is a link to a folder")
            paths = (Path(parent, name) for name in sorted(files) if not is_hidden(name))
            yield from filter(os.path.isfile, paths)

    def _is_complete(self, path: Path, seen: _Seen) -> bool:
        quiet = self.clock() - seen.since
        if quiet >= SETTLE and seen.whole is None:
            seen.whole = _reads_to_its_end(path, self._fs, self._channel)
            if not seen.whole:
                self._say(
                    f"{path} looks unfinished; it is taken as it is after {PATIENCE:g} s without a change"
                )
        return bool(seen.whole) or quiet >= PATIENCE

    def _say_once(self, words: str) -> None:
        if words not in self._said:
            self._said.add(words)
            self._say(words)


def stamp(path: Path, state: os.stat_result) -> str:
    """Return what tells two files of one name, size and date apart, as a recorder without a clock makes them.

    `st_ctime` alone will not do: on Windows it is the time of creation. So blocks from all through the file
    count too. To read every file whole at each look would take too long.
    """
    digest = hashlib.sha256()
    with suppress(OSError), path.open("rb", buffering=0) as file:  # the reader reports a locked file
        for start in range(0, state.st_size, _BLOCK * (state.st_size // (_BLOCKS * _BLOCK) + 1)):
            file.seek(start)
            digest.update(file.read(_BLOCK))
    return f"{state.st_ctime_ns} {digest.hexdigest()}"


def _version(path: Path, state: os.stat_result) -> tuple[int | str, ...]:
    """A WFDB header changes with its samples, which may come later. A change of permissions counts too."""
    namesakes = path.parent.glob(f"{glob.escape(path.stem)}[._]*") if path.suffix.lower() == ".hea" else []
    sizes = [each.stat().st_size for each in sorted(namesakes)]
    return stamp(path, state), state.st_size, state.st_mtime_ns, *sizes


def _reads_to_its_end(path: Path, fs: float | None, channel: Channel) -> bool:
    """Only decoding shows that a FLAC file breaks off. A fault of another kind would not pass with time."""
    try:
        with noting_warnings() as notes:
            recording = read_lightly(path, fs, channel)
        # Some copiers make a file of zeros at its full size, and then fill it.
        last = recording.excerpt(max(recording.duration - 2, 0), 2).samples
        if recording.duration > 2 and not last.any():
            return False
    except Exception as error:
        notes = [str(error)]
    return not any(_UNFINISHED.search(note.replace(str(path), "")) for note in notes)


class _CardError(PcgError, OSError):
    """A failure of the device, which may be over by the next try."""


def record(folder: Path, seconds: float, device: str | None, fs: float | None) -> None:
    """Record from a sound card into a file, which is on the disk before anything else is done with it.

    If samples were lost, the file's comment says so.
    """
    if not 0.5 <= seconds <= MAX_SECONDS:
        raise PcgError(f"a recording lasts from 0.5 to {MAX_SECONDS:g} s, not {seconds:g}")
    try:
        import sounddevice
    except OSError as error:
        raise PcgError(
            "recording needs the PortAudio library (on Debian, the package libportaudio2)"
        ) from error
    except ImportError:
        raise
    except Exception as error:  # importing starts PortAudio, and fails before its error has a name
        raise _CardError(f"the sound card cannot record: {error}") from error
    which = int(device) if device and device.isdigit() else device
    try:
        rate = round(fs or sounddevice.query_devices(which, "input")["default_samplerate"])
        name = f"{datetime.now(UTC):%Y-%m-%dT%H-%M-%S.%f}Z.wav"
        # A stream that breaks off raises nothing, and leaves the rest of its array as it was.
        blank = np.full((round(seconds * rate), 1), np.nan, "f4")
        samples = sounddevice.rec(len(blank), rate, out=blank, device=which, blocking=True)
        status, samples = sounddevice.get_status(), samples[~np.isnan(samples)]
        if not samples.size:
            raise ValueError("it gave no samples")
    except (sounddevice.PortAudioError, ValueError) as error:
        # PortAudio lists the cards only as it starts, and sounddevice has no public way to restart it.
        for step in ("_terminate", "_initialize"):
            with suppress(sounddevice.PortAudioError, AttributeError):
                getattr(sounddevice, step)()
        raise _CardError(f"the sound card cannot record: {error}") from error
    losses = {
        "the sound card dropped samples, so times and the rate may be wrong": bool(status),
        f"the sound card stopped after {samples.size / rate:.1f} of {seconds:g} s": samples.size < len(blank),
    }
    content = BytesIO()  # so that a full disk is an OSError, and not one of libsndfile's
    with soundfile.SoundFile(content, "w", rate, 1, "FLOAT", format="WAV") as file:
        if any(losses.values()):
            file.comment = "; ".join(words for words, holds in losses.items() if holds)
        file.write(samples)
    with replacing(folder / name, durable=True) as temporary:
        temporary.write_bytes(content.getvalue())
