"""What the library adds to a notebook's kernel: plain errors and warnings, and a mark under each edited cell."""

import ast
import warnings
from functools import cache
from typing import Any

from IPython import get_ipython
from IPython.display import HTML, display

from pcglib.experiments.edits import EDITED, Watch
from pcglib.types import PcgError, PcgWarning


@cache
def simplify_messages() -> None:
    """In a kernel, show a PcgError without its traceback, which `%tb` still has, and a PcgWarning without its source.

    Both then name a notebook's parameter where the command's message names a flag.
    """
    if not (shell := get_ipython()):
        return
    usual = warnings.formatwarning

    def show_error(_shell: Any, kind: type, error: PcgError, trace: Any, **_options: Any) -> None:
        shell.showtraceback((kind, error, trace), exception_only=True)

    def format_warning(message: Any, category: type[Warning], *place: Any, **options: Any) -> str:
        if issubclass(category, PcgWarning):
            return f"Warning: {message}\n"
        return usual(message, category, *place, **options)

    shell.set_custom_exc((PcgError,), show_error)
    warnings.formatwarning = format_warning


def follow_cells(watch: Watch) -> None:
    """In a kernel, tell a watch of each cell that runs, in place of any earlier watch."""
    if not (shell := get_ipython()):
        return

    def start_cell(info: Any) -> None:
        try:
            watch.start_cell(ast.parse(shell.transform_cell(info.raw_cell)))
        except SyntaxError:  # which IPython is about to report
            watch.start_cell(ast.parse(""))

    def end_cell(result: Any) -> None:
        if watch.end_cell(is_complete=result is not None and result.success):
            words = f"<b>{EDITED}.</b> This cell ran with your edit, or on results of it."
            display(HTML(f'<p style="color: #B04A00">{words}</p>'))

    for event, callback in (("pre_run_cell", start_cell), ("post_run_cell", end_cell)):
        others = [each for each in shell.events.callbacks[event] if each.__module__ != __name__]
        shell.events.callbacks[event] = [*others, callback]
