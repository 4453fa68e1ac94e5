"""`pcglib grade`: run students' notebooks, and enter their marks in a table."""

import json
import os
import subprocess
import sys
import tempfile
from contextlib import suppress
from itertools import islice
from pathlib import Path

import nbformat

from pcglib.classroom import _folder, _marks
from pcglib.classroom._sheets import code_cells, held_by, sheets, why_not_work, written_answer
from pcglib.files import say
from pcglib.types import PcgError

_MOST_FILES = 10_000  # that are looked at around a single notebook, which may lie in a home folder


def grade(folder: Path, out: Path, timeout: float) -> int:
    """Mark a notebook, or those in and below a folder. Return how many could not be marked."""
    if not timeout > 0:
        raise PcgError("--timeout takes a positive number")
    if not folder.exists():
        raise PcgError(f"{folder} does not exist")
    register = _marks.Register(out)
    if folder.is_file():
        name = _row_name(folder, register.table)
        path = Path(name)  # which leads from the folder that it was marked with, whose files it may use
        if path.anchor or ".." in path.parts:
            path = Path(folder.name)
        root, paths = folder.absolute().parents[len(path.parts) - 1], {name: path}
        near = (path.parent / file for file in _folder.files_in(folder.parent))
        files = [*islice(near, _MOST_FILES), *islice(_folder.files_in(root), _MOST_FILES)]
    else:
        root, tables = folder, (str(out.absolute()), f"{out.absolute().with_suffix('')}-unsaved-")
        files = [
            file for file in _folder.files_in(root) if not str((root / file).absolute()).startswith(tables)
        ]
        if not files:
            raise PcgError(f"{folder} holds no notebooks")
        paths = {path.as_posix(): path for path in _students_work(root, sorted(files), register)}
    marked = failures = 0
    for name, path in paths.items():
        try:
            rows = _marked(path, root, files, timeout)
        except PcgError as error:
            rows, failures = [{"note": str(error)}], failures + 1
        marked += "right" in rows[0]
        differences = register.enter([row | {"file": name} for row in rows])
        for row, difference in zip(rows, differences):
            mark = f"{row['right']} of {row['out_of']} in {row['exercises']}" if "right" in row else ""
            kept = difference and f"{out.name} keeps its own cells, where marking gives {difference[:100]}"
            say(f"{name}: " + "; ".join(filter(None, [mark, row["note"], kept])))
    if register.unsaved:
        raise PcgError(
            f"{out} could not be updated, so the whole table is in {register.copy}; "
            f"close {out.name}, then use that copy or mark again"
        )
    print(f"Marked {marked} of {len(paths)} notebooks; see {out}.")
    return failures


def _row_name(notebook: Path, table: _marks.Table) -> str:
    """Return the name under which a notebook was marked with its folder, or else its path as given."""
    names = (table.cells(row)["file"] for row in table.rows)
    known = [name for name in names if notebook.absolute().as_posix().endswith(f"/{name}")]
    return max(known, key=len, default=notebook.as_posix())


def _students_work(root: Path, files: list[Path], register: _marks.Register) -> list[Path]:
    """Return the notebooks to mark. Name the other files, and enter a row for whoever handed in only such."""
    work, skipped = {}, {}
    for file in files:
        notebook, reason = nbformat.v4.new_notebook(), "it is not a notebook"
        if _folder.is_notebook(file):
            reason = ""
            with suppress(PcgError):  # which its row will tell
                notebook = _read(root / file)
                reason = why_not_work(notebook, file, files)
        if reason:
            skipped[file.as_posix()] = reason
            say(f"skipped: {file.as_posix()}: {reason}")
        else:
            work[file] = notebook
    rows = {  # a mark that a skipped notebook already has is withdrawn
        (cells["file"], cells["exercises"]): f"not marked: {skipped[cells['file']]}"
        for cells in map(register.table.cells, register.table.rows)
        if cells["file"] in skipped and _folder.is_notebook(Path(cells["file"]))
    }
    for name, group in _folder.without_notebook([*map(Path, skipped)], work).items():
        own = [file.name for file in group if not _folder.is_notebook(file) and file.name != "glossary.md"]
        if own or Path("glossary.md") not in files:  # else the folder is one that `init` wrote
            rows[name, ""] = "no notebook with work in it was found here" + (
                f"; see {', '.join(own)}" if own else ""
            )
    if rows:
        register.enter(
            [{"file": name, "exercises": sheet, "note": note} for (name, sheet), note in rows.items()]
        )
    return [*work]


def _read(path: Path) -> nbformat.NotebookNode:
    try:
        notebook = nbformat.reads(path.read_text("utf-8-sig"), 4)
        held_by(notebook, path), written_answer(notebook)  # which fail at a damaged cell
    except Exception as error:  # nbformat raises many kinds at a damaged file
        raise PcgError(f"{path.name} cannot be read as a notebook: {error}"[:300]) from error
    return notebook


def _marked(path: Path, root: Path, files: list[Path], timeout: float) -> list[dict[str, str]]:
    """Return a row for each sheet that a notebook holds. It runs in a copy of its folder."""
    notebook = _read(root / path)
    if not (held := held_by(notebook, root / path)):
        return [{"written_answer": written_answer(notebook), "note": "it holds none of the exercises"}]
    checks = {exercise: name for sheet in held for exercise, name in sheets()[sheet].checks.items()}
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as copy:
        left_out = _folder.copy_for(path, root, files, Path(copy, "work"))
        passed, errors = _run(code_cells(notebook), checks, timeout, Path(copy, "work", path.parent))
    if errors and left_out:
        errors.append(f"it ran without {len(left_out)} large or unreadable files, such as {left_out[0].name}")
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


def _run(cells: list[str], checks: dict[str, str], timeout: float, work: Path) -> list[list[str]]:
    """Return the exercises that passed, and what went wrong in which cell."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        task, result = Path(folder, "task.json"), Path(folder, "marks.json")
        task.write_text(json.dumps({"cells": cells, "checks": checks, "timeout": timeout}))
        settings = {"PCGLIB_DATA": "simulated", "MPLBACKEND": "agg", "IPYTHONDIR": folder}
        settings |= {"PYTHONUTF8": "1", "PYTHONIOENCODING": "utf-8"}  # a code page cannot print a check's ✓
        with suppress(subprocess.TimeoutExpired):
            subprocess.run(
                [sys.executable, "-m", "pcglib.classroom._submission", task, result, work],
                cwd=folder,  # not `work`, where a student's signal.py would replace Python's own
                env=os.environ | settings,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                timeout=60 + timeout * (len(cells) + 2 * len(checks)),
            )
        if not result.exists():
            raise PcgError("Python could not be started to run it")
        return json.loads(result.read_text())
