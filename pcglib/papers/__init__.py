"""A folder for each paper, with all that serves it alone. `docs/adding-a-paper.md` says what each file holds."""

from importlib import import_module
from pathlib import Path
from types import ModuleType


def part(paper: str, name: str) -> ModuleType | None:
    """Return a module of a paper's folder, such as "claims"; None if there is no such paper or file."""
    is_there = paper.isidentifier() and (Path(__file__).parent / paper / f"{name}.py").is_file()
    return import_module(f"{__name__}.{paper}.{name}") if is_there else None
