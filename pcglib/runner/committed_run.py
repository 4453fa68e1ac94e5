"""The results of the full run on real recordings, which ship with the library."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pcglib.files import bundled
from pcglib.runner import store

LABEL = "the committed full run on real recordings"


def folder() -> Path:
    """Return the folder that holds `figures/` and `reports/`."""
    return bundled("reports").parent


def is_preview(run: Mapping[str, Any]) -> bool:
    """Return whether a run is short, simulated, the reader's own or without its appendix, and so judges no paper."""
    if is_the_reader_s(run):
        return True
    return run["profile"] != "full" or bool(run["simulated_sets"] or "values" in run)


def is_the_reader_s(run: Mapping[str, Any]) -> bool:
    """Return whether a run has the reader's method or recordings, so that its results are the ones to show."""
    return bool(run.get("edited") or run.get("settings", {}).get("recordings"))


def seconds(notebook: str) -> float:
    """Return how long a notebook took."""
    return (store.read_manifest(folder(), notebook) or {}).get("seconds", 0)


def caption(notebook: str, name: str) -> str:
    """Return the caption of a committed figure or table."""
    return (store.read_manifest(folder(), notebook) or {}).get("captions", {}).get(name, name)


def saved_by(notebook: str, code: str) -> list[str]:
    """Return the committed figures and tables that some code saves under a literal name, in their order."""
    if not re.search(r"report\.(figure|table|readings|glance)\(", code):
        return []
    code = re.sub(r"report\.(readings|glance)\(", r'"\1"', code)
    shown = (store.read_manifest(folder(), notebook) or {}).get("captions", {})
    return [name for name in shown if f'"{Path(name).stem}"' in code and file(notebook, name)]


def file(notebook: str, name: str) -> Path | None:
    """Return a committed figure or table. There is none where a preview has been written over it."""
    run, path = store.read_manifest(folder(), notebook), store.file_path(folder(), notebook, name)
    return path if run and not is_preview(run) and path.is_file() else None
