"""Exercises: their checks and recordings, a class's own copy of the notebooks, and grading."""

from pcglib.classroom.checks import check, normal_hearts, ready, summary

__all__ = ["check", "normal_hearts", "ready", "summary"]
