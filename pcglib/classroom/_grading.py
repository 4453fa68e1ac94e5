"""`pcglib grade`: run a folder of students' notebooks, and write their marks as CSV."""

import json
import os
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import nbformat

from pcglib._files import bundled, write_text
from pcglib.classroom._nbgrader import CHECK
from pcglib.classroom.handout import BLANK_ANSWER
from pcglib.commands._each import say
from pcglib.io import export
from pcglib.types import PcgError

_COLUMNS = ("file", "exercises", "right", "out_of", "not_right", "written_answer", "note", "format_version")
_FORMAT_VERSION = 1


def grade(folder: Path, out: Path, timeout: float) -> int:
    """Write a row for each notebook in or below `folder`. Return how many could not be marked."""
    paths = [
        path
        for path in sorted(folder.rglob("*.ipynb"))
        if not any(part.startswith(".") for part in path.relative_to(folder).parts)
    ]
    if not paths or not timeout > 0:
        raise PcgError(f"{folder} holds no notebooks" if timeout > 0 else "--timeout takes a positive number")
    if out.exists() and not out.read_bytes().startswith(",".join(_COLUMNS).encode() + b"\n"):
        raise PcgError(f"{out} exists, and is not as this command wrote it; choose another --out")
    sheets = {
        path.stem: dict(CHECK.findall(_code(nbformat.read(path, 4), "\n")))
        for path in sorted(bundled("notebooks").glob("exercises/solutions/*.ipynb"))
    }
    rows, failures = [], 0
    for path in paths:
        try:
            row = _marked(path, sheets, timeout)
        except PcgError as error:
            row, failures = {"note": str(error)}, failures + 1
        rows.append(
            row | {"file": path.relative_to(folder).as_posix(), "format_version": str(_FORMAT_VERSION)}
        )
        say(
            f"{rows[-1]['file']}: "
            + (f"{row['right']} of {row['out_of']}" if "right" in row else row["note"])
        )
    cells = [[export.as_text_cell(row.get(name, "")) for name in _COLUMNS] for row in rows]
    write_text(out, export.as_csv([_COLUMNS, *cells]))
    print(f"Marked {sum('right' in row for row in rows)} of {len(rows)} notebooks; see {out}.")
    return failures


def _marked(path: Path, sheets: dict[str, dict[str, str]], timeout: float) -> dict[str, str]:
    try:
        notebook = nbformat.reads(path.read_text("utf-8-sig"), 4)
        code = _code(notebook, "\0")
    except Exception as error:  # nbformat raises many kinds at a damaged file
        raise PcgError(f"{path.name} cannot be read as a notebook: {error}"[:300]) from error
    named = [name for name, checks in sheets.items() if any(f'"{each}"' in code for each in checks)]
    if not (name := next(iter(named), path.stem if path.stem in sheets else "")):
        return {"note": "it holds none of the exercises"}
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        task, result = Path(folder, "task.json"), Path(folder, "marks.json")
        task.write_text(json.dumps({"cells": code.split("\0"), "checks": sheets[name], "timeout": timeout}))
        (work := Path(folder, "work")).mkdir()
        with suppress(subprocess.TimeoutExpired):
            subprocess.run(
                [sys.executable, "-m", "pcglib.classroom._submission", task, result],
                cwd=work,
                env=os.environ | {"PCGLIB_DATA": "simulated", "MPLBACKEND": "agg", "IPYTHONDIR": folder},
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                timeout=60 + timeout * (len(notebook.cells) + len(sheets[name])),
            )
        if not result.exists():
            raise PcgError(f"{path.name} crashed Python, or could not be stopped")
        marks, errors = json.loads(result.read_text())
    written = [cell.source for cell in notebook.cells if "written" in cell.metadata.get("tags", [])]
    return {
        "exercises": name,
        "right": str(sum(marks.values())),
        "out_of": str(len(marks)),
        "not_right": " ".join(each.partition("/")[2] for each, mark in marks.items() if not mark),
        "written_answer": " ".join(" ".join(written).replace(BLANK_ANSWER, "").split()),
        "note": "; ".join(errors),
    }


def _code(notebook: nbformat.NotebookNode, between: str) -> str:
    return between.join(cell.source for cell in notebook.cells if cell.cell_type == "code")
