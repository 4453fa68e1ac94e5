"""The node: take a recording, analyse it, spool it, and upload it from threads of its own.

A message is spooled before its source is marked as seen, and deleted only after the server confirms it.
A kill at any point can repeat a step but never skip one, and the server knows a repeat by its id.
"""

import math
import os
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from queue import Empty, SimpleQueue
from threading import Thread

import soundfile

from pcglib.files import say
from pcglib.io import read
from pcglib.io.formats import BY_SUFFIX, TEXT, read_lightly
from pcglib.io.stream import Channel, noting_warnings
from pcglib.tele import sources
from pcglib.tele.message import Message, Notice, analyse, check_length, fitted
from pcglib.tele.spool import Spool, Uplink
from pcglib.types import PcgError, Recording

_OUTBOX_POLL, _LONGEST_WAIT = 0.25, 60.0  # s
_FAILURES_IN_A_ROW = 3  # when so many different messages fail, the fault is not theirs, and new ones wait too
_POLL, _AFTER_A_FAULT = 0.5, 5.0  # s


class Sender:
    """Sends the oldest first. A message that failed goes to the back, and a much smaller one passes a large one."""

    def __init__(self, spool: Spool, uplink: Uplink, say: Callable[[str], None]) -> None:
        self._spool, self._uplink, self._say = spool, uplink, say
        self._sizes: dict[Path, int] = {}  # of those on their way
        self._outcomes: SimpleQueue[tuple[Path, Exception | None]] = SimpleQueue()
        self._failed: set[Path] = set()
        self._in_a_row: set[Path] = set()
        self._wait, self._next_try, self._refused = 0.5, 0.0, 0
        self._finishing = self._stopped = False
        self._thread = Thread(target=self._run, daemon=True)
        self._thread.start()

    def finish(self) -> int:
        """Send what has not failed yet, and return how many messages were refused or still wait."""
        self._finishing = True
        self._thread.join()
        return self._refused + len(self._spool.waiting())

    def stop(self) -> None:
        """Start no more uploads."""
        self._stopped = True

    def _run(self) -> None:
        while not self._stopped:
            finishing = self._finishing  # read before the outbox is, or a last message could be missed
            self._start_those_due(retry=not finishing and time.monotonic() >= self._next_try)
            if finishing and not self._sizes:
                return
            with suppress(Empty):
                self._settle(*self._outcomes.get(timeout=_OUTBOX_POLL))

    def _start_those_due(self, retry: bool) -> None:
        if not retry and len(self._in_a_row) >= _FAILURES_IN_A_ROW:
            return
        for path in sorted(self._spool.waiting(), key=self._failed.__contains__):
            if path not in self._sizes and (retry or path not in self._failed):
                with suppress(OSError):
                    # Equals would only share the line, and both come later.
                    if 2 * (size := path.stat().st_size) < min(self._sizes.values(), default=math.inf):
                        self._sizes[path] = size
                        Thread(target=self._send, args=[path], daemon=True).start()

    def _send(self, path: Path) -> None:
        try:
            self._spool.send(path, self._uplink)
            self._outcomes.put((path, None))
        except Exception as error:
            self._outcomes.put((path, error))

    def _settle(self, path: Path, error: Exception | None) -> None:
        del self._sizes[path]
        if error is None or isinstance(error, PcgError):
            self._say(f"pcglib: {error}" if error else f"uploaded {path.stem[:12]}")
            self._refused += bool(error)
            self._failed.discard(path)
            self._in_a_row.clear()
            self._wait, self._next_try = 0.5, 0.0
        else:
            self._say(f"{error}; {len(self._spool.waiting())} kept in {self._spool.outbox}")
            with suppress(OSError):
                os.utime(path)  # to the back, in the next run too
            self._failed.add(path)
            self._in_a_row.add(path)
            self._wait = min(2 * self._wait, _LONGEST_WAIT)
            self._next_try = time.monotonic() + self._wait


def run(
    watch: Path | None,
    record: float | None,
    device: str | None,
    server: str,
    token_file: Path,
    spool: Path,
    once: bool,
    method: str,
    fs: float | None,
    channel: Channel,
) -> int:
    """Run until stopped. With `once`, return how many recordings failed or are still waiting."""
    uplink, disk = Uplink(server, token_file), Spool(spool)
    ours = [disk.outbox, disk.refused, disk.seen, disk.captured]
    watcher = watch and sources.Watcher(watch, fs=fs, channel=channel, skip=ours, say=_say)
    intake = _Intake(disk, method, fs, channel, once)
    with disk.locked():
        sender = Sender(disk, uplink, _say)
        try:
            while True:
                intake.begin_round()
                unfinished = intake.from_folder(watcher) if watcher else 0
                if not watcher and record is not None:
                    intake.from_card(record, device)
                if once and not unfinished:
                    return intake.failures + sender.finish()
                time.sleep(_AFTER_A_FAULT if intake.faults else _POLL)
        finally:
            sender.stop()


def _say(words: str) -> None:
    with suppress(OSError):  # the log may be on the disk that is full
        say(words)


@dataclass
class _Intake:
    """Turns files into messages in the spool. `faults` are this round's, and may pass: a full disk, a lost card."""

    disk: Spool
    method: str
    fs: float | None
    channel: Channel
    once: bool
    failures: int = 0
    faults: set[str] = field(default_factory=set)
    _said: set[str] = field(default_factory=set)
    _unread_text: set[Path] = field(default_factory=set)

    def begin_round(self) -> None:
        self._said, self.faults = self.faults, set()

    def from_folder(self, watcher: sources.Watcher) -> int:
        """Take the complete files, and return how many others are still being written."""
        complete, unfinished = watcher.look(self._is_done)
        for path, state in complete:
            name = path.relative_to(watcher.folder).as_posix()
            stamp = sources.stamp(path, state)  # first, since the file may be replaced during the analysis
            message = self._message(path, name, state) if watcher.is_unchanged(path) else None
            if not message or (isinstance(message, Notice) and not watcher.is_unchanged(path)):
                unfinished += 1  # the next look tells what became of it
                continue
            try:
                if path not in self._unread_text or isinstance(message, Message):
                    self._put(message)
                if isinstance(message, Message):
                    self.disk.mark_of(path, state).write_text(stamp)
                elif BY_SUFFIX.get(path.suffix.lower()) == TEXT:
                    self._unread_text.add(path)  # it may be a log, which would be listed for each new line
            except OSError as error:
                self._no_room(name, error)
                if not self.once:
                    continue
            watcher.set_aside(path, state)  # without a mark, it is tried again at the next start
        return unfinished

    def from_card(self, seconds: float, device: str | None) -> None:
        """Make one recording, and take it with any that an earlier round or run left."""
        try:
            sources.record(self.disk.captured, seconds, device, self.fs)
        except PcgError as error:
            if not isinstance(error, OSError):  # it would fail every time
                raise
            self._fault(str(error))
        except OSError as error:
            self._fault(f"a recording is lost, since {self.disk.captured} cannot take it: {error.strerror}")
        for path in sorted(self.disk.captured.glob("[0-9]*.wav")):
            try:
                self._put(message := self._message(path, path.name, path.stat(), from_card=True))
                if isinstance(message, Message):
                    path.unlink()
                else:
                    path.replace(self.disk.refused / path.name)
            except OSError as error:
                self._no_room(path.name, error)

    def _is_done(self, path: Path, state: os.stat_result) -> bool:
        """A recorder without a clock gives every file one size and date, so a mark holds the file's stamp too."""
        if not (mark := self.disk.mark_of(path, state)).exists():
            return False
        stamp = sources.stamp(path, state)
        if mark.read_text() in (str(state.st_ctime_ns), ""):  # the marks of earlier releases
            mark.write_text(stamp)
        return mark.read_text() == stamp

    def _message(
        self, path: Path, name: str, state: os.stat_result, from_card: bool = False
    ) -> Message | Notice:
        when = datetime.now(UTC)
        with suppress(OSError, OverflowError, ValueError):  # a recorder's clock may say anything
            when = datetime.fromtimestamp(state.st_mtime, UTC)

        def for_the_doctor(words: str) -> str:
            return words.replace(str(path.resolve()), name).replace(str(path), name)

        try:
            with noting_warnings() as notes:
                recording = read_lightly(path, self.fs, self.channel)
            check_length(name, recording.duration)  # before a long file is loaded
            if not isinstance(recording, Recording):
                with noting_warnings():
                    recording = read(path, self.fs, channel=self.channel)
            if from_card:
                with soundfile.SoundFile(path) as file:
                    notes += filter(None, [file.comment])
            named = Recording(recording.samples, recording.fs, name)
            return analyse(named, self.method, when, "\n".join(map(for_the_doctor, notes)))
        except PcgError as error:
            fault = str(error)
        except Exception as error:  # a fault of ours or of a library must not stop an unattended node
            fault = f"{path} could not be analysed ({type(error).__name__}: {error})"
        return Notice(
            format_version=2, name=fitted(name), recorded_at=when, fault=fitted(for_the_doctor(fault))
        )

    def _put(self, message: Message | Notice) -> None:
        self.disk.put(message)
        _say(f"spooled {message.name}" if isinstance(message, Message) else f"pcglib: {message.fault}")
        self.failures += isinstance(message, Notice)

    def _no_room(self, name: str, error: OSError) -> None:
        self._fault(f"{name} waits, since {self.disk.outbox} cannot take it: {error.strerror or error}")

    def _fault(self, words: str) -> None:
        if words not in self._said:
            _say(f"pcglib: {words}")
        self.faults.add(words)
        self.failures += 1
