"""Exercises: their checks and recordings, a class's own copy of the notebooks, and grading."""

from pcglib.classroom._recordings import normal_hearts
from pcglib.classroom.marking import check, ready, summary

__all__ = ["check", "normal_hearts", "ready", "summary"]
