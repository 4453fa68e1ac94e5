"""Live controls. Each is a thin wrapper on ordinary functions."""

from pcglib.widgets.explorer import explorer
from pcglib.widgets.live import choice, in_place, is_headless, live, reading_controls, slider

__all__ = [
    "choice",
    "explorer",
    "in_place",
    "is_headless",
    "live",
    "reading_controls",
    "slider",
]
