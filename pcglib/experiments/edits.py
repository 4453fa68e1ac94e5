"""Tell whether a reader has edited a paper's method, and which of a notebook's results come from the edit.

`papers/<name>/original.py` keeps the notebook's cell tagged `method` as it was before any edit.
"""

import ast
import dis
import gc
import json
import re
from functools import cache, partial
from importlib import import_module
from pathlib import Path
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any

from pcglib.experiments.code import digest, globals_read, instructions, owner
from pcglib.experiments.steps import Steps, is_tampered_with
from pcglib.types import PcgError

EDITED = "EDITED METHOD"
_MARKED = "_made_by_an_edit"  # the variable in which a notebook keeps the names of such results
_HISTORY = re.compile(r"In|Out|_+|_i*\d*|_[oid]h")  # IPython's records of cells and their outputs
_BRANCHING = (ast.If, ast.Try, ast.While, ast.Match)
_FILLING = ("append", "extend", "insert", "add", "update", "setdefault", "fill")


def is_edited(value: Any) -> bool:
    """Return whether a value can run an edited method, or uses the results of one.

    The value is a function, or a `partial`, list or mapping that holds functions.
    """
    values, seen = [value], set()
    for each in values:
        if id(each) in seen:
            continue
        seen.add(id(each))
        if isinstance(each, Steps) and is_tampered_with(each):
            return True
        if isinstance(each, partial | dict | list | tuple | CellType):
            values += gc.get_referents(each)
        elif isinstance(each, FunctionType):
            names, read = each.__globals__, globals_read(each.__code__)
            values += [vars(each), names.get("method") if "method" in read else None]
            if owner(each) == "user":
                if _differs_from_original(each) or not names.get(_MARKED, set()).isdisjoint(read):
                    return True
                values += [each.__closure__, each.__defaults__, *map(names.get, read)]
    return False


def is_saved_edited(paper: str, path: Path) -> bool:
    """Return whether the cell tagged `method` of a notebook's file differs from the original."""
    cells = json.loads(path.read_bytes())["cells"]
    sources = ["".join(cell["source"]) for cell in cells if "method" in cell["metadata"].get("tags", [])]
    if not sources or not (original := _definitions(paper)):
        return False
    try:
        saved = ast.parse(sources[0]).body
    except SyntaxError:
        return True
    return list(map(_untyped, saved)) != list(map(_untyped, original))


class Watch:
    """Follows an edit through the cells of a notebook, whose variables are `names`.

    A cell is edited if it uses an edited method, or a variable that an edited cell assigned. So a result keeps
    its mark after the edit is undone, until the cell that made it runs again.
    """

    def __init__(self, paper: str, names: dict[str, Any]) -> None:
        if not _originals(paper):
            raise PcgError(f"pcglib/papers/{paper}/original.py is missing, so an edit could not be told")
        self._names, self._method = names, list(_originals(paper))
        self._marked: set[str] = names.setdefault(_MARKED, set())
        # Outside IPython no cell is known, and each output is taken to use the whole method as it stands.
        self._cell = compile(self._method[-1], "cell", "eval")
        self._before: dict[str, list[Any]] = {}
        self._cleared: set[str] = set()
        self._filled: set[str] = set()
        self._always_assigned: set[str] = set()

    def start_cell(self, cell: ast.Module) -> None:
        """Note the variables as they stand before a cell runs, and clear those that it will assign anew."""
        self._cell = _compiled(cell.body)
        self._before = {name: _with_items(value) for name, value in self._names.items()}
        read = globals_read(self._cell)
        self._filled = _filled_in_place(cell).intersection(read)
        self._always_assigned = _assigned([each for each in cell.body if not isinstance(each, _BRANCHING)])
        self._cleared = self._marked & _assigned(cell.body).difference(read)
        self._marked -= self._cleared

    def is_cell_edited(self) -> bool:
        """Return whether the cell that is running uses an edited method, or its results."""
        read = globals_read(self._cell)
        used = [self._names.get(name) for name in (*read, *self._changed())]
        return not self._marked.isdisjoint(read) or is_edited(used)

    def end_cell(self, is_complete: bool) -> bool:
        """Mark the variables that an edited cell has assigned, and return whether the cell was edited."""
        edited = bool(self._before) and self.is_cell_edited()  # not so the cell in which the watch began
        if edited:  # the method's own functions are compared with the originals instead
            self._marked |= (self._changed() | self._cleared) - set(self._method)
        else:  # a variable keeps its mark if the line that assigns it did not run
            surely_assigned = self._always_assigned if is_complete else set()
            self._marked |= self._cleared - self._changed() - surely_assigned
        return edited

    def _changed(self) -> set[str]:
        """Return the variables that the cell has assigned, or filled in place."""
        changed = set()
        for name, value in self._names.items() if self._before else ():
            if _HISTORY.fullmatch(name) or isinstance(value, ModuleType | Steps):
                continue
            items, before = _with_items(value), self._before.get(name, [])
            if name in self._filled or list(map(id, items)) != list(map(id, before)):
                changed.add(name)
        return changed


def _compiled(statements: list[ast.stmt]) -> CodeType:
    return compile(ast.Module(statements, []), "cell", "exec", ast.PyCF_ALLOW_TOP_LEVEL_AWAIT)


def _assigned(statements: list[ast.stmt]) -> set[str]:
    """Return the variables of the notebook that some statements may assign."""
    return {
        step.argval for step in dis.get_instructions(_compiled(statements)) if step.opname == "STORE_NAME"
    }


def _filled_in_place(cell: ast.Module) -> set[str]:
    """Return the names such as `table` in ``table.loc[0] = ...``, ``table += ...`` and ``table.update(...)``."""
    names = set()
    for node in ast.walk(cell):
        if isinstance(node, ast.AugAssign):
            node = node.target
        elif not isinstance(node, ast.Subscript | ast.Attribute):
            continue
        if isinstance(node.ctx, ast.Store) or getattr(node, "attr", "") in _FILLING:
            while isinstance(node, ast.Subscript | ast.Attribute):
                node = node.value
            names.add(getattr(node, "id", ""))
    return names


def _with_items(value: Any) -> list[Any]:
    return [value, *gc.get_referents(value)] if type(value) in (list, dict) else [value]


def _differs_from_original(function: FunctionType) -> bool:
    """Return whether a notebook's function has the name or the place of one of the paper's, and other code."""
    names = function.__globals__
    if not isinstance(steps := names.get("method"), Steps):
        return False
    return any(
        not _is_same(function, original)
        for name, original in _originals(steps.module.__name__.rpartition(".")[2]).items()
        if function.__name__ == name or function is names.get(name)
    )


def _is_same(value: Any, original: Any) -> bool:
    """Return whether two functions would run the same code. Comments and layout do not count."""
    if value is original or not (isinstance(value, FunctionType) and isinstance(original, FunctionType)):
        return value is original
    defaults = [digest(each.__defaults__, each.__kwdefaults__) for each in (value, original)]
    return (
        instructions(value.__code__) == instructions(original.__code__)
        and defaults[0] == defaults[1]
        and all(
            _is_same(value.__globals__.get(name), original.__globals__.get(name))
            for name in globals_read(original.__code__)
        )
    )


@cache
def _originals(paper: str) -> dict[str, FunctionType]:
    """Return the functions of a paper's `method` cell. The last is the whole method."""
    if not (definitions := _definitions(paper)):
        return {}
    names = dict(vars(import_module(f"pcglib.papers.{paper}.original")))
    for definition in definitions:  # one by one as in IPython: an import gives other instructions
        exec(compile(ast.Module([definition], []), "original", "exec"), names)
    return {definition.name: names[definition.name] for definition in definitions}


def _definitions(paper: str) -> list[ast.FunctionDef]:
    """Parse the functions of a paper's `original.py`, if it has one. Importing it would load most of SciPy."""
    path = Path(__file__).parents[1] / "papers" / paper / "original.py"
    statements = ast.parse(path.read_bytes()).body if paper.isidentifier() and path.is_file() else []
    return [node for node in statements if isinstance(node, ast.FunctionDef)]


def _untyped(statement: ast.stmt) -> str:
    for node in ast.walk(statement):
        vars(node).update({field: None for field in ("annotation", "returns") if field in node._fields})
    return ast.dump(statement)
