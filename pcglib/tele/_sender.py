"""Empty the outbox from threads of its own, so that taking in never waits for sending."""

import math
import os
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from queue import Empty, SimpleQueue
from threading import Thread

from pcglib.tele.spool import Spool, Uplink
from pcglib.types import PcgError

_POLL, _LONGEST_WAIT = 0.25, 60.0  # s
_FAILURES_IN_A_ROW = 3  # when so many different messages fail, the fault is not theirs, and new ones wait too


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
                self._settle(*self._outcomes.get(timeout=_POLL))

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
