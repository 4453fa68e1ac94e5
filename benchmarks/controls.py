"""Each notebook's controls in JupyterLab and Chromium, from an empty cache: the wait after each move."""

import statistics
import symtable
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import nbformat

from benchmarks._lab import kernel_seconds, on_data
from benchmarks._measure import cold
from pcglib.datasets import Corpus
from pcglib.runner.reproduce import notebooks
from tests import driver

CONTROLS = ".widget-dropdown:not(.pcg-selector *), .widget-slider:not(.pcg-selector *)"
# A wait runs from the user's last event to the painting of the first new view, and of the last change.
WATCH = """() => {
    const panel = window.jupyterapp.shell.currentWidget, times = window.times = {};
    for (const kind of ['change', 'keydown'])
        document.addEventListener(kind, () => Object.assign(times, {moved: performance.now(), idle: 0, first: 0}), true);
    panel.sessionContext.statusChanged.connect((_, now) => times.idle = now === 'idle' ? performance.now() : 0);
    new MutationObserver(changes => requestAnimationFrame(() => setTimeout(() => {
        times.painted = performance.now();
        if (changes.some(change => change.target.closest('.pcg-views'))) times.first ||= times.painted;
    }))).observe(panel.content.node, {childList: true, subtree: true});
}"""
SETTLED = "times.idle && performance.now() - Math.max(times.idle, times.painted) > 200"
WAITS = "[times.first || times.painted, times.painted].map(time => time - times.moved)"


class Move(NamedTuple):
    label: str
    first: float  # ms until a picture, which may be a first look
    last: float
    used: float  # ms of processor time in the kernel


def reads(table: symtable.SymbolTable) -> set[str]:
    """Return the global names that a scope and those inside it use."""
    own = {each.get_name() for each in table.get_symbols() if each.is_referenced() and each.is_global()}
    return own.union(*map(reads, table.get_children()))


def with_controls(cells: list[Any]) -> list[Any]:
    """Return the cells that show controls, and those that define what they use. The others only take time."""
    kept, wanted = [], set[str]()
    for cell in reversed([cell for cell in cells if cell.cell_type == "code"]):
        table = symtable.symtable(cell.source, "cell", "exec")
        binds = {each.get_name() for each in table.get_symbols() if each.is_assigned() or each.is_imported()}
        if binds & wanted or "widgets.live(" in cell.source or "widgets.explorer(" in cell.source:
            kept.append(cell)
            wanted = (wanted | reads(table)) - binds
    return kept[::-1]


def moves(page: Any) -> Iterator[Move]:
    """Move each control one step and back."""
    page.evaluate(WATCH)
    for control in page.locator(CONTROLS).all():
        if control.locator("[disabled]").count():
            continue
        control.scroll_into_view_if_needed()
        if (select := control.locator("select")).count():
            now, count = select.evaluate("list => [list.selectedIndex, list.length]")
            steps = [(select.select_option, {"index": index}) for index in ((now + 1) % count, now)]
        else:
            handle = control.locator(".noUi-handle")
            at_top = handle.get_attribute("aria-valuenow") == handle.get_attribute("aria-valuemax")
            keys = ("ArrowLeft", "ArrowRight") if at_top else ("ArrowRight", "ArrowLeft")
            steps = [(handle.press, {"key": key}) for key in keys]
        for move, options in steps:
            used = kernel_seconds()
            move(**options)
            page.wait_for_function(SETTLED, polling=50)
            first, last = page.evaluate(WAITS)
            yield Move(control.locator("label").inner_text(), first, last, 1000 * (kernel_seconds() - used))


def main(corpus: Corpus) -> None:
    every: list[Move] = []
    with (
        cold(),
        tempfile.TemporaryDirectory() as folder,
        driver.chromium() as browser,
        driver.Server(Path(folder)) as server,
    ):
        for name, path in notebooks().items():
            book = on_data(path, corpus)
            book.cells = with_controls(book.cells)
            nbformat.write(book, short := Path(folder, path.name))
            with server.tab(browser) as run:
                page = run(short)
                page.wait_for_function(driver.FINISHED, polling=100)
                assert not page.locator(".jp-mod-error").count(), f"{name} needs a cell that was left out"
                every += (own := list(moves(page)))
            waits = (f"{each.label} {each.first:.0f}/{each.last:.0f}/{each.used:.0f}" for each in own)
            print(f"{name}:", ", ".join(waits), flush=True)
    titles = {"first": "until a picture", "last": "until the full result", "used": "of processor time"}
    for field, title in titles.items():
        times = [(getattr(each, field), each.label) for each in every]
        median, (longest, label) = statistics.median(time for time, _ in times), max(times)
        print(f"{len(every)} moves, ms {title}: median {median:.0f}, longest {longest:.0f} ({label})")
