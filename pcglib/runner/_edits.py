"""Tell whether a reader has edited a paper's method, of which `papers/<name>/original.py` keeps the first state."""

import ast
import inspect
import json
from collections.abc import Mapping
from pathlib import Path
from types import ModuleType
from typing import Any

from pcglib import papers
from pcglib.experiments._digest import digest
from pcglib.experiments.steps import Steps, is_tampered_with
from pcglib.types import PcgError


class Watch:
    """Looks at the method among a notebook's `names`, as it stands at each moment."""

    def __init__(self, paper: str, names: Mapping[str, Any]) -> None:
        if not (original := papers.part(paper, "original")):
            raise PcgError(f"pcglib/papers/{paper}/original.py is missing, so an edit could not be told")
        self._names, self._original = names, dict(vars(original))
        for function in _functions(original):  # one by one as IPython does, which gives other instructions
            exec(compile(ast.Module([function], []), "original", "exec"), self._original)
            self._name = function.name

    def is_edited(self) -> bool:
        """Return whether the method would run other code than the original. Comments and layout do not count."""
        if any(is_tampered_with(each) for each in self._original.values() if isinstance(each, Steps)):
            return True
        if self._name not in self._names:  # its cell has yet to run
            return False
        now = digest(self._names[self._name])
        return now is None or now != digest(self._original[self._name])


def is_saved_edited(paper: str, path: Path) -> bool:
    """Return whether the cell tagged `method` of a notebook's file differs from the original."""
    cells = [
        each
        for each in json.loads(path.read_bytes())["cells"]
        if "method" in each["metadata"].get("tags", [])
    ]
    if not cells or not (original := papers.part(paper, "original")):
        return False
    try:
        saved = ast.parse("".join(cells[0]["source"])).body
    except SyntaxError:
        return True
    return list(map(_untyped, saved)) != list(map(_untyped, _functions(original)))


def _functions(module: ModuleType) -> list[ast.FunctionDef]:
    return [node for node in ast.parse(inspect.getsource(module)).body if isinstance(node, ast.FunctionDef)]


def _untyped(statement: ast.stmt) -> str:
    for node in ast.walk(statement):
        vars(node).update({field: None for field in ("annotation", "returns") if field in node._fields})
    return ast.dump(statement)
