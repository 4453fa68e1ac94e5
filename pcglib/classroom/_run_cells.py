"""Run one student's cells, in a process of their own, and save the marks. `grading` starts this.

The task comes as JSON on standard input. The arguments are the file for the marks, and the folder to work in.
"""

import _thread
import json
import os
import signal
import sys
import threading
from pathlib import Path
from typing import Any

from IPython.core.interactiveshell import InteractiveShell
from IPython.core.shellapp import InteractiveShellApp

from pcglib.classroom.checks import has_passed
from pcglib.files import write_text


class _Shell(InteractiveShell):
    """Lets a line that works only on the student's machine cost nothing else in its cell."""

    def enable_matplotlib(self, gui: Any = None) -> tuple[None, str]:
        return None, "agg"

    async def run_code(self, code_obj: Any, result: Any = None, *, async_: bool = False) -> bool:
        """Run one statement, and return whether to give up its cell."""
        failed = await super().run_code(code_obj, result, async_=async_)
        return failed and isinstance(result.error_in_exec, KeyboardInterrupt)


def _interrupt() -> None:
    if sys.platform == "win32":
        _thread.interrupt_main()
    else:  # only a real signal ends a sleep or a wait
        os.kill(os.getpid(), signal.SIGINT)


def _main(result: Path, work: Path) -> None:
    signal.signal(signal.SIGINT, signal.default_int_handler)  # which a background job starts without
    cells, checks, timeout = json.load(sys.stdin)
    shell = _Shell.instance()
    os.chdir(work)
    InteractiveShellApp().init_path()  # the student's own modules are found as in Jupyter
    errors: list[str] = []
    tried: dict[str, Any] = {}

    def run(cell: str) -> str:
        """Return what went wrong, if anything did."""
        timer = threading.Timer(timeout, _interrupt)
        timer.start()
        outcome = shell.run_cell(cell)
        timer.cancel()
        error = outcome.error_before_exec or outcome.error_in_exec
        if isinstance(error, KeyboardInterrupt):
            return "stopped as too slow"
        return type(error).__name__ if error else ""

    def mark(*stop: str) -> None:
        """Check each new answer, whose own check may have been deleted, and save the marks in case of a crash."""
        for exercise, name in checks.items():
            answer = shell.user_ns.get(name)
            if answer is not tried.get(exercise) and not has_passed(exercise):
                tried[exercise] = answer
                run(f"__import__('pcglib.classroom').classroom.check({exercise!r}, {name})")
        write_text(result, json.dumps([[*filter(has_passed, checks)], [*errors, *stop]]))

    for number, cell in enumerate(cells, 1):
        mark(f"code cell {number}: crashed Python or could not be stopped, so no later cell ran")
        if error := run(cell):
            errors.append(f"code cell {number}: {error}")
    tried.clear()  # an answer may call a function that a later cell mended
    mark()


if __name__ == "__main__":
    _main(*map(Path, sys.argv[1:]))
