"""The library's reference, from its docstrings. It reads the source, so it needs no optional package."""

import ast
import re
from html import escape
from pathlib import Path

import pcglib

_PARTS = (
    "types",
    "io",
    "datasets",
    "simulate",
    "dsp",
    "transforms",
    "methods",
    "metrics",
    "plots",
    "widgets",
)
_SECTION = re.compile(r"^(\w[\w ]*)\n-{3,}\n", re.MULTILINE)


def page() -> str:
    """Return HTML with every public function and class below the experiments."""
    root = Path(pcglib.__file__).parent
    homes = ", ".join(f'<a href="#{home}"><code>{name}</code></a>' for name, home in _shortcuts().items())
    parts = [f"<h1>The library</h1><p>These can be imported from <code>pcglib</code> itself: {homes}.</p>"]
    for module, _, name in (home.rpartition(".") for home in _shortcuts().values() if "._" in home):
        tree = ast.parse(root.parent.joinpath(*module.split(".")).with_suffix(".py").read_bytes())
        tree.body = [node for node in tree.body if getattr(node, "name", "") == name]
        parts.append(_members(tree, module))  # the rest of its module is private
    for part in _PARTS:
        parts.append(f"<h2>{part}</h2>")
        for path in sorted([*root.glob(f"{part}.py"), *root.glob(f"{part}/[!_]*.py")]):
            module, tree = _module(root, path), ast.parse(path.read_bytes())
            parts.append(f"<h3>{module}</h3>{_words(tree)}{_members(tree, module)}")
    return "".join(parts)


def _module(root: Path, path: Path) -> str:
    return ".".join(path.relative_to(root.parent).with_suffix("").parts)


def _shortcuts() -> dict[str, str]:
    return {name: f"{getattr(pcglib, name).__module__}.{name}" for name in pcglib.__all__}


def _members(parent: ast.Module | ast.ClassDef, home: str) -> str:
    entries = []
    for node in parent.body:
        if isinstance(node, ast.FunctionDef | ast.ClassDef) and not node.name.startswith("_"):
            name = f"{home}.{node.name}"
            inner = _members(node, name) if isinstance(node, ast.ClassDef) else ""
            signature = f"<code><b>{node.name}</b>{escape(_signature(node))}</code>"
            entries.append(f'<dt id="{name}">{signature}</dt><dd>{_words(node)}{inner}</dd>')
    return f"<dl>{''.join(entries)}</dl>"


def _signature(node: ast.FunctionDef | ast.ClassDef) -> str:
    if isinstance(node, ast.ClassDef):  # a dataclass takes its fields
        arguments = [
            ast.unparse(each).partition(" = field")[0]
            for each in node.body
            if isinstance(each, ast.AnnAssign)
        ]
        for each in node.body:
            if isinstance(each, ast.FunctionDef) and each.name == "__init__":
                return _signature(each).removesuffix(" -> None")
        return f"({', '.join(arguments)})"
    is_property = any(ast.unparse(each).endswith("property") for each in node.decorator_list)
    listed = re.sub(r"^(self|cls)\b(, )?", "", ast.unparse(node.args))
    return f"({listed})" * (not is_property) + (f" -> {ast.unparse(node.returns)}" if node.returns else "")


def _words(node: ast.Module | ast.FunctionDef | ast.ClassDef) -> str:
    """Return a docstring as paragraphs, with its NumPy sections as they are laid out."""
    start, *sections = _SECTION.split(ast.get_docstring(node) or "")
    paragraphs = (
        re.sub(r"`+([^`]+)`+", r"<code>\1</code>", escape(each)) for each in start.split("\n\n") if each
    )
    return "".join(f"<p>{each}</p>" for each in paragraphs) + "".join(
        f"<p><i>{title}</i></p><pre>{escape(body.strip())}</pre>"
        for title, body in zip(sections[::2], sections[1::2])
    )
