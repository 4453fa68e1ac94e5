"""Live controls. Each is a thin wrapper on ordinary functions."""

# ruff: noqa: F401  (these names are imported for the notebooks)
from pcglib.widgets.explorer import explorer
from pcglib.widgets.live import choice, in_place, is_headless, live, reading_controls, slider
