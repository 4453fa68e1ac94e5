"""Execute one notebook through papermill, in this very Python."""

import ast
import json
import re
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from io import TextIOBase
from pathlib import Path
from subprocess import Popen
from typing import Any
from weakref import WeakSet

import nbformat
import papermill
from jupyter_client.kernelspec import KernelSpec
from jupyter_client.manager import AsyncKernelManager
from nbclient.exceptions import DeadKernelError
from papermill.iorw import local_file_io_cwd
from tqdm import tqdm

from pcglib.files import as_utf8
from pcglib.runner.opening import FOUND
from pcglib.types import PcgError

_kernels: WeakSet[Popen[bytes]] = WeakSet()
_stopping = threading.Event()
# Starts a kernel as ipykernel does, but spares each notebook some seconds of collecting garbage and shutting down.
_LAUNCH = """
import atexit, gc, os

gc.set_threshold(100_000)  # not after every 700 new objects: importing or drawing makes millions
atexit.register(os._exit, 0)  # runs after all other handlers, in place of freeing each object
from ipykernel.kernelapp import IPKernelApp

app = IPKernelApp.instance()
app.initialize()
# Two steps of the shutdown can hang until the kernel is killed, which would leave its temporary files behind.
app.kernel._process_children = lambda: []  # do not wait for the workers, which end with the kernel
atexit.unregister(app.close)  # do not close the sockets, which the system does
app.start()
gc.freeze()
"""


def code_cells(path: Path) -> list[Any]:
    """Return the cells of a notebook that hold code."""
    return [cell for cell in nbformat.read(path, 4).cells if cell.cell_type == "code" and cell.source.strip()]


def parameters(path: Path) -> dict[str, Any]:
    """Return the names and defaults in a notebook's parameters cell."""
    cells = [cell for cell in code_cells(path) if "parameters" in cell.metadata.get("tags", [])]
    lines = ast.parse("\n".join(cell.source for cell in cells)).body
    assignments = [line for line in lines if isinstance(line, ast.Assign)]
    return {ast.unparse(line.targets[0]): ast.literal_eval(line.value) for line in assignments}


def without_ours(path: Path, folder: Path) -> Path:
    """Copy a notebook into `folder`, less what describes our recordings: the cells tagged `ours`, and our finding."""
    book = nbformat.read(path, 4)
    book.cells = [cell for cell in book.cells if "ours" not in cell.metadata.get("tags", [])]
    paragraphs = book.cells[0].source.split("\n\n")
    book.cells[0].source = "\n\n".join(each for each in paragraphs if not each.startswith(FOUND))
    nbformat.write(book, folder / path.name)
    return folder / path.name


def shown(executed: Path) -> Iterator[dict[str, Any]]:
    """Yield a notebook's outputs, each with the id of its `cell`.

    One that the run also saves keeps only its metadata. Progress bars, and other pictures and sounds, are left out.
    """
    for cell in code_cells(executed):
        for output in cell.outputs:
            if {"file", "ledger"} & output.get("metadata", {}).keys():
                yield {"cell": cell.id, **output, "data": {}}
            elif output.get("name") != "stderr" and not re.search("image/png|;base64,", str(output)):
                yield {"cell": cell.id, **output}


def parse_value(name: str, text: str, default: Any) -> Any:
    """Read a value from the command line as the kind of thing that the default is."""
    if isinstance(default, str):
        return as_utf8(text)  # a notebook is saved as UTF-8
    try:
        value = json.loads(text)
    except ValueError:
        value = None
    kinds = {float: (int, float), type(None): (int, float, list)}.get(type(default), (type(default),))
    if type(value) not in kinds:
        example = "a number or a JSON list" if default is None else f"a value such as {json.dumps(default)}"
        raise PcgError(f"the parameter {name} needs {example}, not {text!r}")
    return value


def execute(path: Path, executed: Path, values: dict[str, Any], environment: dict[str, str]) -> None:
    """Run a notebook with progress shown. A failure is a PcgError that names the cell."""
    total = len(code_cells(path))
    started: list[Any] = []
    label = f"{path.stem} appendix" if path.parent.name == "appendix" else path.name
    layout = "{desc:23} {bar:20} {n}/{total} cells, {elapsed}{postfix}"
    with tqdm(
        desc=label.removesuffix(".ipynb"), total=total, bar_format=layout, miniters=0, disable=None
    ) as bar:

        def on_start(cell: Any, **_: Any) -> None:
            if "injected-parameters" not in cell.metadata.get("tags", []):
                started.append(cell)
                bar.set_postfix_str("", refresh=False)
                bar.update(len(started) - 1 - bar.n)

        try:
            papermill.execute_notebook(
                _literal(path),
                _literal(executed),
                parameters=values,
                kernel_name="python3",
                language="python",
                progress_bar=False,
                request_save_on_cell_execute=False,  # or all its pictures are written out twice for each cell
                stderr_file=_Status(bar),
                kernel_manager_class=type("Manager", (_ThisPython,), {"environment": environment}),
                on_cell_execute=on_start,
            )
        except (papermill.PapermillExecutionError, DeadKernelError) as error:
            if _stopping.is_set():
                raise KeyboardInterrupt from error
            cause = "the kernel died"
            if not isinstance(error, DeadKernelError):
                cause = f"{error.ename}: {error.evalue}"
            first_line = started[-1].source.strip().splitlines()[0] if started else ""
            raise PcgError(f"{label} failed in code cell {len(started)} ({first_line}): {cause}") from error
        bar.update(total - bar.n)
        if bar.disable:  # in a log, which a bar would flood
            print(f"{label} is done.", file=sys.stderr)


def _literal(path: Path) -> str:
    """Escape a path: papermill reads it as a format string, and one that starts with a hyphen as a standard stream."""
    return str(path.absolute()).replace("{", "{{").replace("}", "}}")


def side_by_side(jobs: Sequence[Callable[[], bool]], at_once: int) -> list[bool]:
    """Run jobs that execute notebooks, `at_once` at a time, and return their results."""
    if at_once == 1:
        return [job() for job in jobs]
    # papermill keeps one working folder for the process, which threads would restore in the wrong order.
    with local_file_io_cwd(), ThreadPoolExecutor(at_once) as pool:
        futures = [pool.submit(job) for job in jobs]
        try:
            return [future.result() for future in futures]
        except BaseException:  # Ctrl-C reaches neither the threads nor their kernels
            _stopping.set()
            while not all(future.cancel() or future.done() for future in futures[::-1]):
                for kernel in list(_kernels):
                    kernel.kill()
                time.sleep(0.1)
            _stopping.clear()
            raise


class _ThisPython(AsyncKernelManager):
    """Starts the running interpreter, whatever kernels the user has registered."""

    environment: dict[str, str]

    async def start_kernel(self, **options: Any) -> None:  # type: ignore[override]
        await super().start_kernel(**options)
        _kernels.add(self.provisioner.process)  # type: ignore[union-attr]

    @property
    def kernel_spec(self) -> KernelSpec:
        # Without the log level, the interrupt that ends each kernel is now and then printed as an error.
        options = ["-f", "{connection_file}", "--log-level=CRITICAL"]
        launcher = [sys.executable, "-P", "-c", _LAUNCH, *options]
        return KernelSpec(argv=launcher, language="python", display_name="pcglib", env=self.environment)


class _Status(TextIOBase):
    """Shows the last line of a cell's own progress beside the notebook's bar."""

    def __init__(self, bar: tqdm) -> None:
        self.bar = bar

    def write(self, text: str) -> int:
        if lines := text.strip().splitlines():
            self.bar.set_postfix_str(lines[-1][:70])
        return len(text)
