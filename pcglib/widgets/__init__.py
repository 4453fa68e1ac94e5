"""Live controls. Each is a thin wrapper on ordinary functions."""

from pcglib.widgets.explorer import explorer
from pcglib.widgets.live import choice, is_headless, live, slider
from pcglib.widgets.selector import select_modes

__all__ = ["choice", "explorer", "is_headless", "live", "select_modes", "slider"]
