"""Recordings and their labels, from and to files. `docs/formats.md` lists what is read."""

from pcglib.io.formats import read
from pcglib.io.labels import read_labels

__all__ = ["read", "read_labels"]
