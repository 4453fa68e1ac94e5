"""`pcglib grade`: run students' notebooks, and enter their marks in a table."""

import json
import os
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import nbformat

from pcglib.classroom import _marks
from pcglib.classroom._sheets import held_by, sheets, written_answer
from pcglib.commands._each import say
from pcglib.types import PcgError


def grade(folder: Path, out: Path, timeout: float) -> int:
    """Mark a notebook, or those in and below a folder. Return how many could not be marked."""
    if not timeout > 0:
        raise PcgError("--timeout takes a positive number")
    table = _marks.read(out)  # a table that cannot be used is refused before any work
    paths = {_row_name(folder, table): folder} if folder.is_file() else _notebooks_in(folder, out)
    marked = failures = 0
    for name, path in paths.items():
        try:
            rows = _marked(path, timeout)
        except PcgError as error:
            rows, failures = [{"note": str(error)}], failures + 1
        marked += "right" in rows[0]
        table = _marks.read(out)  # the teacher may have saved it meanwhile
        differences = [table.enter(row | {"file": name}) for row in rows]
        table.save()
        for row, difference in zip(rows, differences):
            mark = f"{row['right']} of {row['out_of']} in {row['exercises']}" if "right" in row else ""
            kept = difference and f"{out.name} keeps its own cells, where marking gives {difference[:100]}"
            say(f"{name}: " + "; ".join(filter(None, [mark, row["note"], kept])))
    print(f"Marked {marked} of {len(paths)} notebooks; see {out}.")
    return failures


def _row_name(notebook: Path, table: _marks.Table) -> str:
    """Return the name under which a notebook was marked with its folder, or else its path as given."""
    names = (table.cells(row)["file"] for row in table.rows)
    known = [name for name in names if notebook.absolute().as_posix().endswith(f"/{name}")]
    return max(known, key=len, default=notebook.as_posix())


def _notebooks_in(folder: Path, out: Path) -> dict[str, Path]:
    if not folder.exists():
        raise PcgError(f"{folder} does not exist")
    files = {
        path.relative_to(folder).as_posix(): path
        for path in sorted(folder.rglob("*"))
        if not any(part.startswith(".") for part in path.relative_to(folder).parts)
        and (path.is_symlink() or not path.is_dir())
        and path.absolute() != out.absolute()
    }
    notebooks = {name: path for name, path in files.items() if path.suffix.lower() == ".ipynb"}
    for name in sorted(files.keys() - notebooks.keys()):
        say(f"skipped: {name} is not a notebook")
    if not notebooks:
        raise PcgError(f"{folder} holds no notebooks")
    return notebooks


def _marked(path: Path, timeout: float) -> list[dict[str, str]]:
    """Return a row for each sheet that a notebook holds."""
    try:
        notebook = nbformat.reads(path.read_text("utf-8-sig"), 4)
        held, written = held_by(notebook, path.stem), written_answer(notebook)
    except Exception as error:  # nbformat raises many kinds at a damaged file
        raise PcgError(f"{path.name} cannot be read as a notebook: {error}"[:300]) from error
    if not held:
        return [{"written_answer": written, "note": "it holds none of the exercises"}]
    checks = {exercise: name for sheet in held for exercise, name in sheets()[sheet].checks.items()}
    passed, errors = _run(
        [cell.source for cell in notebook.cells if cell.cell_type == "code"], checks, timeout
    )
    rows = []
    for name in held:
        exercises, written = sheets()[name].checks, written_answer(notebook, name if len(held) > 1 else "")
        notes = [f"the file holds {len(held)} sheets, each with a row"] * (len(held) > 1)
        notes += ["no written answer was found"] * (name.endswith("_assignment") and not written)
        rows.append(
            {
                "exercises": name,
                "right": str(sum(each in passed for each in exercises)),
                "out_of": str(len(exercises)),
                "not_right": " ".join(each.partition("/")[2] for each in exercises if each not in passed),
                "written_answer": written,
                "note": "; ".join(notes + errors),
            }
        )
    return rows


def _run(cells: list[str], checks: dict[str, str], timeout: float) -> list[list[str]]:
    """Return the exercises that passed, and what went wrong in which cell."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        task, result = Path(folder, "task.json"), Path(folder, "marks.json")
        task.write_text(json.dumps({"cells": cells, "checks": checks, "timeout": timeout}))
        (work := Path(folder, "work")).mkdir()
        with suppress(subprocess.TimeoutExpired):
            subprocess.run(
                [sys.executable, "-m", "pcglib.classroom._submission", task, result],
                cwd=work,
                env=os.environ | {"PCGLIB_DATA": "simulated", "MPLBACKEND": "agg", "IPYTHONDIR": folder},
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                timeout=60 + timeout * (len(cells) + 2 * len(checks)),
            )
        if not result.exists():
            raise PcgError("Python could not be started to run it")
        return json.loads(result.read_text())
