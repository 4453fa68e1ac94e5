"""Recordings and their labels, from and to files. `docs/formats.md` lists what is read."""

from importlib import import_module
from types import ModuleType

from pcglib.io._labels import read_labels
from pcglib.io.recordings import read

__all__ = ["read", "read_labels"]


def __getattr__(name: str) -> ModuleType:
    if name not in ("arrays", "audio", "labels", "text"):  # released paths
        raise AttributeError(f"module 'pcglib.io' has no attribute {name!r}")
    return import_module(f"pcglib.io.{name}")
