"""Find in a student's notebook which exercise sheets it holds, and what the student wrote."""

import ast
import re
import warnings
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import NamedTuple

import nbformat

from pcglib.classroom.handout import BLANK_ANSWER, CHECK, for_students
from pcglib.files import bundled

_BLANKS = re.compile(f"{re.escape(BLANK_ANSWER)}|YOUR (ANSWER|CODE) HERE")  # ours, and nbgrader's
_COMMENT = re.compile(r"(?:^|\s)#+ *(.*)", re.MULTILINE)
_SENTENCE = 8  # words: a shorter argument, as of `set_title`, is a label unless it ends as a sentence does
_PRINTING = {"print", "display", "Markdown", "HTML", "Latex"}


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


@cache
def _readings() -> dict[Path, list[str]]:
    """Return the lines of text in the other notebooks that `init` writes, by their place in its folder."""
    root = bundled("notebooks")
    paths = [*root.glob("[0-9]*.ipynb"), *root.glob("appendix/*.ipynb")]
    return {path.relative_to(root): _text(nbformat.read(path, 4)) for path in paths}


def code_cells(notebook: nbformat.NotebookNode) -> list[str]:
    """Return the source of each code cell."""
    return [cell.source for cell in notebook.cells if cell.cell_type == "code"]


def held_by(notebook: nbformat.NotebookNode, path: Path) -> list[str]:
    """Name the sheets whose checks the code calls or whose title stands in the text; or else go by the file's name."""
    named = set(re.findall(r"""["'](\w+/\w)["']""", _COMMENT.sub("", "\n".join(code_cells(notebook)))))
    text = _text(notebook)
    held = [name for name, sheet in sheets().items() if named & {*sheet.checks} or sheet.title in text]
    if not held and path.stem in sheets() and not _is_reading(notebook, path):
        return [path.stem]
    return held


def _is_reading(notebook: nbformat.NotebookNode, path: Path) -> bool:
    """An appendix has the same file name as a sheet, so its folder or its title must agree too."""
    return any(
        path.name == place.name and (path.match(str(place)) or lines[0] in _text(notebook))
        for place, lines in _readings().items()
    )


def why_not_work(notebook: nbformat.NotebookNode, path: Path, files: list[Path]) -> str:
    """Say why a notebook among `files` is only a part of the folder that `init` writes, if it is."""
    if _is_reading(notebook, path) and not held_by(notebook, path):
        return "it was handed out to be read"
    if path.stem not in sheets():
        return ""
    if path.parent.name == "solutions" and any("  # solution" in cell for cell in code_cells(notebook)):
        return "it holds the library's solutions"
    beside = sum(path.with_stem(name) in files for name in sheets())
    lines = {line for cell in notebook.cells for line in _lines(cell.source)}
    if beside > len(sheets()) / 2 and lines | {""} == sheets()[path.stem].lines:
        return "it is an untouched sheet of the whole set"
    return ""


def written_answer(notebook: nbformat.NotebookNode, name: str = "") -> str:
    """Return the student's own lines of any text cell and, from part f on, the prose in code cells.

    With a sheet's `name`, what stands under another sheet's title is left out.
    """
    handed_out = {line for sheet in sheets().values() for line in sheet.lines}.union(*_readings().values())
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
            parts.append(_prose(cell))
    own = " ".join(line for line in _lines("\n".join(parts)) if line not in handed_out)
    return " ".join(re.sub(r"data:\S+;base64,[\w+/=]+", "picture", _BLANKS.sub("", own)).split())


def _prose(cell: nbformat.NotebookNode) -> str:
    """Return a code cell's comments and sentences; or all of it, if it is not Python.

    What it printed for the student stands for the strings in it, since it has their numbers filled in.
    """
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(re.sub(r"(?m)^([ \t]*)[%!].*", r"\1pass", cell.source))
    except (SyntaxError, ValueError):
        return cell.source
    strings = [*_strings(tree)]
    printed = "\n".join(
        output.text if output.get("name") == "stdout" else output.get("data", {}).get("text/markdown", "")
        for output in cell.get("outputs", [])
        if strings
    )
    words = " ".join(printed.split())
    unprinted = [
        text
        for text in strings
        if not all(" ".join(part.split()) in words for part in re.split(r"\{.*?\}|%[\d.]*[dfgs%]", text))
    ]
    return "\n".join([*_COMMENT.findall(cell.source), printed, *unprinted])


def _strings(node: ast.AST, fewest_words: int = 2) -> Iterator[str]:
    """Yield the strings that are printed or read as prose. An f-string keeps its fields, in braces."""
    if isinstance(node, ast.JoinedStr) or (isinstance(node, ast.Constant) and isinstance(node.value, str)):
        text = "".join(
            f"{{{ast.unparse(part.value)}}}" if isinstance(part, ast.FormattedValue) else part.value
            for part in getattr(node, "values", [node])
        )
        if len(text.split()) >= fewest_words or re.search(r"\w\w[.!?]\s*$", text):
            yield text
        return
    if isinstance(node, ast.Call) and ast.unparse(node.func).rpartition(".")[2] in _PRINTING:
        fewest_words = 1
    elif isinstance(node, ast.Subscript) or (isinstance(node, ast.Call) and fewest_words > 1):
        fewest_words = _SENTENCE
    for child in ast.iter_child_nodes(node):
        yield from _strings(child, fewest_words)


def _text(notebook: nbformat.NotebookNode) -> list[str]:
    return [line for cell in notebook.cells if cell.cell_type != "code" for line in _lines(cell.source)]


def _lines(text: str) -> list[str]:
    return [line.strip() for line in text.splitlines()]
