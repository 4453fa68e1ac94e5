"""Find in a student's notebook which exercise sheets it holds, and what the student wrote."""

import ast
import re
import warnings
from functools import cache
from typing import NamedTuple

import nbformat

from pcglib._files import bundled
from pcglib.classroom._nbgrader import CHECK
from pcglib.classroom.handout import BLANK_ANSWER, for_students

_BLANKS = re.compile(f"{re.escape(BLANK_ANSWER)}|YOUR (ANSWER|CODE) HERE")  # ours, and nbgrader's
_COMMENT = re.compile(r"(?:^|\s)#+ *(.*)", re.MULTILINE)
_SENTENCE = 8  # words: a shorter string is a label


class Sheet(NamedTuple):
    """A sheet's title, the name that each of its checks takes, and all the lines that were handed out."""

    title: str
    checks: dict[str, str]
    lines: set[str]


@cache
def sheets() -> dict[str, Sheet]:
    """Return the library's sheets by name."""
    found = {}
    for path in sorted(bundled("notebooks").glob("exercises/solutions/*.ipynb")):
        text = "\n".join(cell.source for cell in for_students(nbformat.read(path, 4)).cells)
        found[path.stem] = Sheet(text.partition("\n")[0], dict(CHECK.findall(text)), {*_lines(text)})
    return found


def held_by(notebook: nbformat.NotebookNode, stem: str) -> list[str]:
    """Name the sheets whose checks the code calls or whose title stands in the text; or else go by the file's name."""
    code = _COMMENT.sub("", "\n".join(cell.source for cell in notebook.cells if cell.cell_type == "code"))
    named = set(re.findall(r"""["'](\w+/\w)["']""", code))
    text = {line for cell in notebook.cells if cell.cell_type != "code" for line in _lines(cell.source)}
    held = [name for name, sheet in sheets().items() if named & {*sheet.checks} or sheet.title in text]
    return held or [stem] * (stem in sheets())


def written_answer(notebook: nbformat.NotebookNode, name: str = "") -> str:
    """Return the student's own lines of any text cell and, from part f on, the prose in code cells.

    With a sheet's `name`, what stands under another sheet's title is left out.
    """
    handed_out = {line for sheet in sheets().values() for line in sheet.lines}
    titles = tuple(sheet.title for sheet in sheets().values())
    parts, explaining, elsewhere = [], False, False
    for cell in notebook.cells:
        if name and cell.source.startswith(titles):
            elsewhere, explaining = not cell.source.startswith(sheets()[name].title), False
        if elsewhere:
            continue
        if cell.cell_type != "code":
            parts.append(cell.source)
            is_part_f = "## f." in cell.source or "written" in cell.metadata.get("tags", [])
            explaining = is_part_f or (explaining and not cell.source.startswith(titles))
        elif explaining:
            parts.append(_prose(cell.source))
    own = " ".join(line for line in _lines("\n".join(parts)) if line not in handed_out)
    return " ".join(re.sub(r"data:\S+;base64,[\w+/=]+", "picture", _BLANKS.sub("", own)).split())


def _prose(code: str) -> str:
    """Return a code cell's comments and long strings; or all of it, if it is not Python."""
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(re.sub(r"(?m)^([ \t]*)[%!].*", r"\1pass", code))
    except (SyntaxError, ValueError):
        return code
    strings = [str(node.value) for node in ast.walk(tree) if isinstance(node, ast.Constant)]
    return "\n".join(_COMMENT.findall(code) + [each for each in strings if len(each.split()) >= _SENTENCE])


def _lines(text: str) -> list[str]:
    return [line.strip() for line in text.splitlines()]
