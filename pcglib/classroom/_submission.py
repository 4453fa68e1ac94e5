"""Run one student's cells, in a process of their own, and save the marks. `_grading` starts this."""

import _thread
import json
import signal
import sys
import threading
from pathlib import Path

from IPython.core.interactiveshell import InteractiveShell

from pcglib.classroom import marking


def _main(task: Path, result: Path) -> None:
    signal.signal(signal.SIGINT, signal.default_int_handler)  # which a background job starts without
    given, shell = json.loads(task.read_text()), InteractiveShell.instance()

    def run(cell: str) -> str:
        """Return what went wrong, if anything did."""
        timer = threading.Timer(given["timeout"], _thread.interrupt_main)
        timer.start()
        outcome = shell.run_cell(cell)
        timer.cancel()
        error = outcome.error_before_exec or outcome.error_in_exec
        if isinstance(error, KeyboardInterrupt):
            return "stopped as too slow"
        return type(error).__name__ if error else ""

    errors = [
        f"code cell {number}: {error}"
        for number, cell in enumerate(given["cells"], 1)
        if (error := run(cell))
    ]
    for exercise, name in given["checks"].items():
        if marking.mark_of(exercise) is None:  # its line was deleted, or its cell failed before it
            run(f"from pcglib.classroom import check\ncheck({exercise!r}, {name})")
    result.write_text(json.dumps([{each: bool(marking.mark_of(each)) for each in given["checks"]}, errors]))


if __name__ == "__main__":
    _main(*map(Path, sys.argv[1:]))
