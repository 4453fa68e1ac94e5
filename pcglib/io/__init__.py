"""Recordings and their annotations, from files."""

from pcglib.io.annotations import read_challenge_states, read_circor_states, read_pascal_marks
from pcglib.io.audio import read

__all__ = ["read", "read_challenge_states", "read_circor_states", "read_pascal_marks"]
