"""Recordings and their labels, from and to files. `docs/formats.md` lists what is read."""

from pcglib.io._labels import read_labels
from pcglib.io.recordings import read

__all__ = ["read", "read_labels"]
