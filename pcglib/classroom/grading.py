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

from pcglib.classroom._folder import copy_for, files_in, is_notebook, without_notebook
from pcglib.classroom._marks import Register, Table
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
    register = Register(out)
    if folder.is_file():
        root, files, paths = _single(folder, register.table)
    else:
        root, tables = folder, (str(out.absolute()), f"{out.absolute().with_suffix('')}-unsaved-")
        files = [file for file in files_in(root) if not str((root / file).absolute()).startswith(tables)]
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
        rows = [row | {"file": name} for row in rows]
        register.enter(rows)
        for row in rows:
            mark = f"{row['right']} of {row['out_of']} in {row['exercises']}" if "right" in row else ""
            gives = row["marking_gives"][:100]
            kept = f"{out.name} keeps its own cells, where marking gives {gives}" if gives else ""
            say(f"{name}: " + "; ".join(filter(None, [mark, row["note"], kept])))
    if register.unsaved:
        advice = f"close {out.name}, then use that copy or mark again"
        raise PcgError(f"{out} could not be updated, so the whole table is in {register.copy}; {advice}")
    print(f"Marked {marked} of {len(paths)} notebooks; see {out}.")
    return failures


def _single(notebook: Path, table: Table) -> tuple[Path, list[Path], dict[str, Path]]:
    """Return the folder of a single notebook, the files in it, and the notebook's path in it by its row's name.

    A notebook that was marked with a folder keeps that folder, and its row.
    """
    names = (table.cells(row)["file"] for row in table.rows)
    known = [name for name in names if notebook.absolute().as_posix().endswith(f"/{name}")]
    name = max(known, key=len, default=notebook.as_posix())
    path = Path(name)
    if path.anchor or ".." in path.parts:
        path = Path(notebook.name)
    root = notebook.absolute().parents[len(path.parts) - 1]
    near = (path.parent / file for file in files_in(notebook.parent))
    return root, [*islice(near, _MOST_FILES), *islice(files_in(root), _MOST_FILES)], {name: path}


def _students_work(root: Path, files: list[Path], register: Register) -> list[Path]:
    """Return the notebooks to mark. Name the other files, and enter a row for whoever handed in only such."""
    work, skipped = {}, {}
    for file in files:
        notebook, reason = nbformat.v4.new_notebook(), "it is not a notebook"
        if is_notebook(file):
            reason = ""
            with suppress(PcgError):  # a damaged notebook is work too, and its row will give the cause
                notebook = _read(root / file)
                reason = why_not_work(notebook, file, files)
        if reason:
            skipped[file] = reason
            say(f"skipped: {file.as_posix()}: {reason}")
        else:
            work[file] = notebook
    notes = {}  # by the row's file and sheet
    for cells in map(register.table.cells, register.table.rows):
        file = Path(cells["file"])
        if file in skipped and is_notebook(file):  # a mark that it already has is withdrawn
            notes[cells["file"], cells["exercises"]] = f"not marked: {skipped[file]}"
    for name, group in without_notebook([*skipped], work).items():
        own = ", ".join(file.name for file in group if not is_notebook(file) and file.name != "glossary.md")
        if own or Path("glossary.md") not in files:  # else the folder is one that `init` wrote
            notes[name, ""] = "no notebook with work in it was found here" + (f"; see {own}" if own else "")
    if notes:
        register.enter([{"file": key[0], "exercises": key[1], "note": note} for key, note in notes.items()])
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
    held = held_by(notebook, root / path)
    if not held:
        return [{"written_answer": written_answer(notebook), "note": "it holds none of the exercises"}]
    checks = {exercise: name for sheet in held for exercise, name in sheets()[sheet].checks.items()}
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as copy:
        left_out = copy_for(path, root, files, Path(copy, "work"))
        passed, errors = _run(code_cells(notebook), checks, timeout, Path(copy), "work" / path.parent)
    if errors and left_out:
        errors.append(f"it ran without {len(left_out)} large or unreadable files, such as {left_out[0].name}")
    rows = []
    for name in held:
        exercises = sheets()[name].checks
        wrong = [each.partition("/")[2] for each in exercises if each not in passed]
        written = written_answer(notebook, name if len(held) > 1 else "")
        notes = [f"the file holds {len(held)} sheets, each with a row"] if len(held) > 1 else []
        if name.endswith("_assignment") and not written:
            notes.append("no written answer was found")
        row = {"exercises": name, "right": str(len(exercises) - len(wrong)), "out_of": str(len(exercises))}
        row |= {"not_right": " ".join(wrong), "written_answer": written, "note": "; ".join(notes + errors)}
        rows.append(row)
    return rows


def _run(cells: list[str], checks: dict, timeout: float, scratch: Path, work: Path) -> list[list[str]]:
    """Run cells in the folder `work` of `scratch`. Return the exercises that passed, and what failed in which cell."""
    result = scratch / "marks.json"
    settings = {"PCGLIB_DATA": "simulated", "MPLBACKEND": "agg", "IPYTHONDIR": str(scratch)}
    settings |= {"PYTHONUTF8": "1", "PYTHONIOENCODING": "utf-8"}  # a code page cannot print a check's ✓
    with suppress(subprocess.TimeoutExpired):
        subprocess.run(
            [sys.executable, "-m", "pcglib.classroom._run_cells", result, work],
            cwd=scratch,  # not `work`, where a student's signal.py would replace Python's own
            env=os.environ | settings,
            input=json.dumps([cells, checks, timeout]).encode(),
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            timeout=60 + timeout * (len(cells) + 2 * len(checks)),
        )
    if not result.exists():
        raise PcgError("Python could not be started to run it")
    return json.loads(result.read_text())
