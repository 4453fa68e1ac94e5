"""The node: take a recording, analyse it, spool it, upload it.

A message is spooled before its source is marked as seen, and deleted only after the server confirms it.
A kill at any point can repeat a step but never skip one, and the server knows a repeat by its id.
"""

import os
import time
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path

import soundfile

from pcglib.commands._each import say
from pcglib.io import read
from pcglib.io._common import Channel, noting_warnings
from pcglib.io._formats import BY_SUFFIX, TEXT
from pcglib.io.recordings import read_lightly
from pcglib.tele import sources
from pcglib.tele._notice import Notice
from pcglib.tele._sender import Sender
from pcglib.tele._text import fitted
from pcglib.tele.message import Message, analyse, check_length
from pcglib.tele.spool import Spool, Uplink
from pcglib.types import PcgError, Recording

_POLL, _AFTER_A_FAULT = 0.5, 5.0  # s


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
