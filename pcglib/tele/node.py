"""The node: take a recording, analyse it, spool it, upload it.

A message is spooled before its source is marked as seen, and deleted only after the server confirms it.
A kill at any point can repeat a step but never skip one, and the server knows a repeat by its id.
"""

import time
from datetime import UTC, datetime
from pathlib import Path

from pcglib.commands._each import say
from pcglib.io import folders, read
from pcglib.io._common import Channel, noting_warnings
from pcglib.io.recordings import read_lightly
from pcglib.tele import sources
from pcglib.tele.message import analyse, check_length
from pcglib.tele.spool import Spool, Uplink
from pcglib.types import PcgError, Recording

_POLL, _LONGEST_WAIT = 0.5, 60.0  # s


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
    watcher = watch and sources.Watcher(watch)
    failures, wait, next_try = 0, _POLL, 0.0

    def take(path: Path) -> bool:
        try:
            with noting_warnings() as notes:
                recording = read_lightly(path, fs, channel)
            check_length(recording.name, recording.duration)  # before a long file is loaded
            if not isinstance(recording, Recording):
                with noting_warnings():
                    recording = read(path, fs, channel=channel)
            when = datetime.fromtimestamp(path.stat().st_mtime, UTC)
            disk.put(analyse(recording, method, when, "; ".join(notes).replace(str(path), path.name)))
        except PcgError as error:
            say(f"pcglib: {error}")
            return False
        except Exception as error:  # a fault of ours or of a library must not stop an unattended node
            say(f"pcglib: {path} could not be analysed ({type(error).__name__}: {error})")
            return False
        say(f"spooled {path.name}")
        return True

    while True:
        unfinished = 0
        if watcher:
            complete, unfinished = watcher.look(lambda path, state: disk.mark_of(path, state).exists())
            for path, state in complete:
                if path not in folders.sort_files(sources.namesakes(path), fs, channel).recordings:
                    say(f"skipped {path.name}, which is not a recording of its own")
                    watcher.set_aside(path, state)
                elif take(path):
                    disk.mark_of(path, state).touch()
                else:  # not marked on disk, so that it is tried again at the next start
                    watcher.set_aside(path, state)
                    failures += 1
        elif record is not None:
            sources.record(disk.captured, record, device, fs)
            for path in sorted(disk.captured.glob("[0-9]*.wav")):  # with any that a killed run left
                if take(path):
                    path.unlink()
                else:
                    path.replace(disk.refused / path.name)
                    failures += 1
        last_round = once and not unfinished
        for message in disk.waiting() if last_round or time.monotonic() >= next_try else []:
            try:
                disk.send(message, uplink)
                say(f"uploaded {message.stem[:12]}")
                wait = _POLL
            except PcgError as error:
                say(f"pcglib: {error}")
                failures += 1
            except ConnectionError as error:
                say(f"{error}; {len(disk.waiting())} kept in {disk.outbox}")
                wait = min(2 * wait, _LONGEST_WAIT)
                next_try = time.monotonic() + wait
                break
        if last_round:
            return failures + len(disk.waiting())
        time.sleep(_POLL)
