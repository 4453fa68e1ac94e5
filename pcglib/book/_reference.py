"""The library's reference, from its docstrings. It reads the source, so it needs no optional package."""

import ast
import re
from collections import defaultdict
from html import escape
from pathlib import Path
from typing import Any

import pcglib

_PARTS = "types io datasets simulate dsp transforms methods metrics analysis comparison plots widgets"
_SECTION = re.compile(r"^(\w[\w ]*)\n-{3,}\n", re.MULTILINE)


def shortcuts() -> dict[str, str]:
    """Return the full name of each thing that can be imported from `pcglib` itself, without importing it."""
    return {name: f"{pcglib.HOMES.get(name, 'pcglib.types')}.{name}" for name in pcglib.__all__}


def parts() -> dict[str, list[dict[str, Any]]]:
    """Return an entry for each public module, by the part of the library that it belongs to."""
    root = Path(pcglib.__file__).parent
    found = defaultdict(list)
    for part in _PARTS.split():
        for path in sorted([*root.glob(f"{part}.py"), *root.glob(f"{part}/[!_]*.py")]):
            name = ".".join(path.relative_to(root.parent).with_suffix("").parts)
            found[part].append(_entry(ast.parse(path.read_bytes()), name))
    return found


def _entry(node: ast.Module | ast.ClassDef | ast.FunctionDef, path: str) -> dict[str, Any]:
    """Return the full name, the docstring and the public members of a module, a class or a function.

    The docstring is split into paragraphs of HTML, and NumPy sections that stay as they are laid out.
    """
    start, *sections = _SECTION.split(ast.get_docstring(node) or "")
    paragraphs = re.sub(r"`+([^`]+)`+", r"<code>\1</code>", escape(start)).split("\n\n")
    members = [
        _entry(each, f"{path}.{each.name}") | {"signature": _signature(each)}
        for each in ([] if isinstance(node, ast.FunctionDef) else node.body)
        if isinstance(each, ast.FunctionDef | ast.ClassDef) and not each.name.startswith("_")
    ]
    paragraphs, titled = list(filter(None, paragraphs)), list(zip(sections[::2], sections[1::2]))
    return {"path": path, "paragraphs": paragraphs, "sections": titled, "members": members}


def _signature(node: ast.FunctionDef | ast.ClassDef) -> str:
    """Return what follows a name: the parameters, and any type of the result. A dataclass takes its fields."""
    if isinstance(node, ast.ClassDef):
        for each in node.body:
            if isinstance(each, ast.FunctionDef) and each.name == "__init__":
                return _signature(each).removesuffix(" -> None")
        fields = [ast.unparse(each) for each in node.body if isinstance(each, ast.AnnAssign)]
        return f"({', '.join(field.partition(' = field')[0] for field in fields)})"
    result = f" -> {ast.unparse(node.returns)}" if node.returns else ""
    if any(ast.unparse(each).endswith("property") for each in node.decorator_list):
        return result
    parameters = re.sub(r"^(self|cls)\b(, )?", "", ast.unparse(node.args))
    return f"({parameters}){result}"
