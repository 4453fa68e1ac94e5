"""`pcglib init`, and the student's version of a notebook of solutions."""

import copy
import re
from pathlib import Path

import nbformat
from nbformat.v4 import new_code_cell

from pcglib.files import bundled, write_text

BLANK_ANSWER = "*Write your answer here.*"
# A line that ends in this comment is the answer. It keeps its "name =" or "return", and the rest is blanked.
_ANSWER = re.compile(r"^( *)(\w+ = |return )?.*?  # solution\n?", re.MULTILINE)
WRITTEN_POINTS = 7
CHECK = re.compile(r'^check\("([\w/]+)", (\w+)\);?$', re.MULTILINE)
_ANSWERS = re.compile(r"(?:^.*  # solution(?:\n|\Z))+", re.MULTILINE)


def for_students(solutions: nbformat.NotebookNode) -> nbformat.NotebookNode:
    """Return the notebook with each answer blanked: of a run of answer lines, only the last leaves a trace."""
    blank = copy.deepcopy(solutions)

    def trace(match: re.Match[str]) -> str:
        more = _ANSWER.match(match.string, match.end())
        return "" if more else f"{match[1]}{match[2] or ''}...\n"

    for cell in blank.cells:
        if cell.cell_type == "code":
            cell.source = _ANSWER.sub(trace, cell.source)
        elif "written" in cell.metadata.get("tags", []):
            cell.source = BLANK_ANSWER
    return blank


def handouts(*, solutions: bool = False) -> dict[Path, str]:
    """Return the text of every notebook that a class gets, by its place in their folder."""
    root = bundled("notebooks")
    files = {Path(path.name): path.read_text("utf-8") for path in sorted(root.glob("[0-9]*.ipynb"))}
    files |= {
        path.relative_to(root): path.read_text("utf-8") for path in sorted(root.glob("appendix/*.ipynb"))
    }
    for path in sorted(root.glob("exercises/solutions/*.ipynb")):
        files[Path("exercises", path.name)] = nbformat.writes(for_students(nbformat.read(path, 4))) + "\n"
        if solutions:
            files[path.relative_to(root)] = path.read_text("utf-8")
    return files


def _nbgrader_course() -> dict[Path, str]:
    """Return the instructor's notebooks, each as an assignment of its own in nbgrader's folder `source`."""
    return {
        Path("source", path.stem, path.name): nbformat.writes(as_source(nbformat.read(path, 4))) + "\n"
        for path in sorted(bundled("notebooks").glob("exercises/solutions/*.ipynb"))
    }


def init(folder: Path, solutions: bool = False, nbgrader: bool = False) -> int:
    """Write the notebooks that `folder` lacks. One that is there is never touched."""
    files = _nbgrader_course() if nbgrader else handouts(solutions=solutions)
    new = [name for name in files if not (folder / name).exists()]
    for name in new:
        write_text(folder / name, files[name])
    if not (nbgrader or (folder / "glossary.md").exists()):
        write_text(folder / "glossary.md", (bundled("notebooks") / "glossary.md").read_text("utf-8"))
    print(f"Wrote {len(new)} notebooks in {folder}, and left {len(files) - len(new)} as they were.")
    print(
        "These hold the solutions: run `nbgrader generate_assignment NAME` there."
        if nbgrader
        else "Start JupyterLab there, and open 0_tour.ipynb."
    )
    return 0


def as_source(solutions: nbformat.NotebookNode) -> nbformat.NotebookNode:
    """Mark each answer, and move each check into a locked cell that is worth a point."""
    source, cells = copy.deepcopy(solutions), []
    for cell in source.cells:
        cells.append(cell)
        if "written" in cell.metadata.get("tags", []):
            _describe(cell, "written", solution=True, points=WRITTEN_POINTS)
        elif cell.cell_type == "code" and (found := CHECK.search(cell.source)):
            name = found[1].replace("/", "_")
            cell.source = _ANSWERS.sub(_delimited, CHECK.sub("", cell.source)).rstrip()
            cells.append(new_code_cell(f'assert check("{found[1]}", {found[2]})', id=f"{cell.id}-test"))
            _describe(cell, f"{name}_answer", solution=True)
            _describe(cells[-1], name, solution=False, points=1)
    source.cells = cells
    return source


def _delimited(answer: re.Match[str]) -> str:
    lines = answer[0].replace("  # solution", "").splitlines()
    indent = " " * (len(lines[0]) - len(lines[0].lstrip()))
    wanted = [] if indent else [f"# {lines[-1].partition(' = ')[0]} = ..."]  # the name that the check takes
    return "\n".join([*wanted, f"{indent}### BEGIN SOLUTION", *lines, f"{indent}### END SOLUTION", ""])


def _describe(cell: nbformat.NotebookNode, name: str, *, solution: bool, points: int = 0) -> None:
    facts = {
        "grade_id": name,
        "grade": points > 0,
        "solution": solution,
        "locked": not solution,
        "task": False,
    }
    cell.metadata["nbgrader"] = facts | {"schema_version": 3} | ({"points": points} if points else {})
