"""Exercises: their checks, and a class's own copy of the notebooks."""

from pcglib.classroom.marking import check

__all__ = ["check"]
