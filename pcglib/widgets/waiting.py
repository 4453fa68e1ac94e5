"""Disable controls while they cannot answer. A kernel hears no click until it has run every queued cell.

Subshells would let it hear them meanwhile, but neither Matplotlib nor `warnings` may be used from two threads.
"""

import asyncio
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

import ipywidgets as w
from IPython import get_ipython

_LULL = 0.25  # s after a cell: a queued one would have begun by then
_WAIT = '<b class="pcg-waiting">Cells are running. These controls wake when the last has finished.</b>'


@contextmanager
def disabled(panel: w.Widget) -> Iterator[None]:
    """Disable a panel's controls inside this block. Its sounds still play."""
    controls = [each for each in within(panel) if getattr(each, "disabled", None) is False]
    for control in controls:
        control.disabled = True
    try:
        yield
    finally:
        for control in controls:
            control.disabled = False


def wait_for_cells(panel: w.Widget, status: w.HTML) -> None:
    """From now on, disable a panel whenever cells are running, and say so in its line of status."""
    if getattr(shell := get_ipython(), "kernel", None):
        _watch(shell).add(panel, status)


class _Watch:
    def __init__(self, shell: Any) -> None:
        self._kernel = shell.kernel
        self._panels: dict[str | None, list[tuple[w.Widget, w.HTML]]] = {}  # by the cell that made them
        self._asleep: ExitStack | None = None
        self._alarm: asyncio.TimerHandle | None = None
        shell.events.register("pre_run_cell", self._before_cell)
        shell.events.register("post_run_cell", self._set_alarm)

    def add(self, panel: w.Widget, status: w.HTML) -> None:
        cell = self._kernel.get_parent().get("metadata", {}).get("cellId")
        self._panels.setdefault(cell, []).append((panel, status))
        self._put_to_sleep(panel, status)
        self._set_alarm()  # a button may have made the panel, and then no cell ends

    def _before_cell(self, cell: Any) -> None:
        if self._alarm:
            self._alarm.cancel()
        if cell.cell_id:  # its output is gone
            self._panels.pop(cell.cell_id, None)
        if not self._asleep:
            for panels in self._panels.values():
                for panel, status in panels:
                    self._put_to_sleep(panel, status)

    def _put_to_sleep(self, panel: w.Widget, status: w.HTML) -> None:
        self._asleep = self._asleep or ExitStack()
        self._asleep.enter_context(disabled(panel))
        self._asleep.callback(_restore, status, status.value)
        status.value = _WAIT

    def _set_alarm(self, _result: object = None) -> None:
        if self._alarm:
            self._alarm.cancel()
        self._alarm = asyncio.get_running_loop().call_later(_LULL, self._wake)

    def _wake(self) -> None:
        asleep, self._asleep = self._asleep, None
        if asleep:
            asleep.close()


_watch = cache(_Watch)


def _restore(status: w.HTML, before: str) -> None:
    if status.value == _WAIT:  # else it has news
        status.value = before


def within(widget: w.Widget) -> Iterator[w.Widget]:
    """Yield a widget and all that it holds."""
    yield widget
    for child in getattr(widget, "children", ()):
        yield from within(child)
