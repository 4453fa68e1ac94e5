"""Where a node's recordings come from: a watched folder, or a sound card."""

import glob
import os
import time
from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path

import soundfile

from pcglib._files import replacing
from pcglib.io._containers import breaks_off, mend_wav_size
from pcglib.io.recordings import ARRAY_SUFFIXES, SOUND_SUFFIXES, TEXT_SUFFIXES
from pcglib.tele.message import MAX_SECONDS
from pcglib.types import PcgError

SETTLE = 2.0  # s without a change, after which a file whose header agrees is complete
PATIENCE = 60.0  # s without a change, after which any file is taken as it is
_SUFFIXES = SOUND_SUFFIXES | ARRAY_SUFFIXES | TEXT_SUFFIXES


class Watcher:
    """Tells which files of a folder are complete. It never changes or removes one."""

    def __init__(self, folder: Path, clock: Callable[[], float] = time.monotonic) -> None:
        if not folder.is_dir():
            raise PcgError(f"{folder} is not a folder")
        self.folder, self.clock = folder, clock
        self._aside: set[tuple[Path, int, int]] = set()
        self._since: dict[tuple[Path, int, int], float] = {}

    def set_aside(self, path: Path, state: os.stat_result) -> None:
        """Offer a file no more, unless it changes."""
        self._aside.add(_version(path, state))

    def look(
        self, is_done: Callable[[Path, os.stat_result], bool]
    ) -> tuple[list[tuple[Path, os.stat_result]], int]:
        """Return the complete files that are not done yet, and how many others are still being written."""
        now, complete, since = self.clock(), [], {}
        for path in sorted(self.folder.glob("[!.]*")):
            try:
                state = path.stat()
                key = _version(path, state)
                if (
                    path.suffix.lower() not in _SUFFIXES
                    or not path.is_file()
                    or key in self._aside
                    or is_done(path, state)
                ):
                    continue
                since[key] = self._since.get(key, now)
                if now - since[key] >= PATIENCE or (now - since[key] >= SETTLE and _looks_whole(path)):
                    complete.append((path, state))
            except OSError:  # gone, or locked by the program that writes it
                continue
        self._since = since
        return complete, len(since) - len(complete)


def record(folder: Path, seconds: float, device: str | None, fs: float | None) -> None:
    """Record from a sound card into a file, which is on the disk before anything else is done with it."""
    if not 0.5 <= seconds <= MAX_SECONDS:
        raise PcgError(f"a recording lasts from 0.5 to {MAX_SECONDS:g} s, not {seconds:g}")
    try:
        import sounddevice
    except OSError as error:
        raise PcgError(
            "recording needs the PortAudio library (on Debian, the package libportaudio2)"
        ) from error
    which = int(device) if device and device.isdigit() else device
    try:
        rate = round(fs or sounddevice.query_devices(which, "input")["default_samplerate"])
        name = f"{datetime.now(UTC):%Y-%m-%dT%H-%M-%S.%f}Z.wav"
        samples = sounddevice.rec(round(seconds * rate), rate, channels=1, device=which, blocking=True)
    except (sounddevice.PortAudioError, ValueError) as error:
        raise PcgError(f"the sound card cannot record: {error}") from error
    with replacing(folder / name, durable=True) as temporary:
        soundfile.write(temporary, samples, rate, "FLOAT")


def namesakes(path: Path) -> list[Path]:
    """Return a file with those beside it that differ only in their suffix, such as the parts of a WFDB record."""
    return sorted(each for each in path.parent.glob(f"{glob.escape(path.stem)}.*") if each.stem == path.stem)


def _signals_of(path: Path) -> list[Path]:
    """Return the files that have come so far to hold the samples of a WFDB header."""
    return [each for each in namesakes(path) if each.suffix.lower() in (".dat", ".mat", ".wav")]


def _version(path: Path, state: os.stat_result) -> tuple[Path, int, int]:
    """A WFDB header changes with its samples, which may come later."""
    signals = _signals_of(path) if path.suffix.lower() == ".hea" else []
    return path, state.st_size + sum(each.stat().st_size for each in signals), state.st_mtime_ns


def _looks_whole(path: Path) -> bool:
    if path.suffix.lower() == ".hea":
        return bool(_signals_of(path))
    with path.open("rb") as file:
        return bool(file.read(1)) and not breaks_off(file) and mend_wav_size(file) is None
