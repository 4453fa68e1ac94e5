"""A refusal or a warning of ours, as a notebook's reader should meet it: a sentence, in the notebook's terms."""

import warnings
from functools import cache
from typing import Any

from IPython import get_ipython

from pcglib.types import PcgError, PcgWarning
from pcglib.widgets._rate import as_parameter


@cache
def give_plainly() -> None:
    """In a kernel, show a PcgError without its traceback, which `%tb` still has, and reword it and each warning."""
    if not (shell := get_ipython()):
        return
    usual = warnings.formatwarning

    def show_error(_shell: Any, kind: type, error: PcgError, trace: Any, **_options: Any) -> None:
        error.args = (as_parameter(error),)
        shell.showtraceback((kind, error, trace), exception_only=True)

    def format_warning(message: Any, category: type[Warning], *place: Any, **options: Any) -> str:
        if category is PcgWarning:
            return f"Warning: {as_parameter(message)}\n"
        return usual(message, category, *place, **options)

    shell.set_custom_exc((PcgError,), show_error)
    warnings.formatwarning = format_warning
