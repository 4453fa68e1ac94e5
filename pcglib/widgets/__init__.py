"""Live controls. Each is a thin wrapper on ordinary functions."""

from pcglib.widgets.live import choice, is_headless, live, slider

__all__ = ["choice", "is_headless", "live", "slider"]
