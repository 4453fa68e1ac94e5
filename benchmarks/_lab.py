"""What the benchmarks in JupyterLab share."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import nbformat
import psutil

from pcglib.datasets import Corpus


def on_data(path: Path, corpus: Corpus) -> Any:
    """Read a notebook, and point it at the recordings."""
    book = nbformat.read(path, 4)
    [parameters] = [cell for cell in book.cells if "parameters" in cell.metadata.get("tags", [])]
    parameters.source += f"\ndata = {str(corpus.folder or 'simulated')!r}"
    return book


def kernel_seconds() -> float:
    """Return the processor time so far of the kernels that we started, and of their workers."""
    total = 0.0
    for each in psutil.Process().children(True):
        with suppress(psutil.Error):  # it has just ended
            if "ipykernel_launcher" in each.cmdline():
                total += sum(sum(own.cpu_times()[:4]) for own in (each, *each.children(True)))
    return total
