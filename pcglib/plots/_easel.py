"""Redraw on the figures of the last drawing. Building axes and laying them out costs more than the drawing."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

from matplotlib import rc_context
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

from pcglib.plots._render import lay_out, render_hastily
from pcglib.plots._rulers import Rulers

_Panels = tuple[Figure, Any]
_LINE = 110  # characters of a title that fit over a figure

current: ContextVar["Easel | None"] = ContextVar("easel", default=None)


@dataclass
class _Sheet:
    request: object
    panels: _Panels
    axes_count: int
    margins: object = None  # what the layout was made for
    fit: tuple[Bbox, Rulers] | None = None


class Easel:
    """While it is in use, the n-th call of `panels` gets the n-th figure of the last use, wiped."""

    def __init__(self) -> None:
        self._sheets: dict[int, _Sheet] = {}
        self._taken = 0

    @contextmanager
    def in_use(self) -> Iterator[None]:
        self._taken, token = 0, current.set(self)
        try:
            with rc_context({"axes.titley": 1}):  # or each drawing measures every label to place the titles
                yield
        finally:
            current.reset(token)

    def take(self, request: object, build: Callable[[], _Panels]) -> _Panels:
        self._taken += 1
        sheet = self._sheets.get(self._taken)
        if sheet and sheet.request == request and len(sheet.panels[0].axes) == sheet.axes_count:
            _wipe(sheet.panels[0])
            return sheet.panels
        panels = build()
        self._sheets[self._taken] = _Sheet(request, panels, len(panels[0].axes))
        return panels

    def png(self, figure: Figure, dpi: int = 100) -> bytes:
        """Render in one pass. The figure is laid out anew only when its labels need other margins."""
        sheets = (sheet for sheet in self._sheets.values() if sheet.panels[0] is figure)
        sheet = next(sheets, _Sheet(None, (figure, None), 0))
        if sheet.margins != (margins := _margins(figure)) or not sheet.fit:
            sheet.margins, sheet.fit = margins, (lay_out(figure, dpi), Rulers(figure))
        box, rulers = sheet.fit
        with rulers.in_charge():
            return render_hastily(figure, box, dpi)


def _wipe(figure: Figure) -> None:
    """Remove what was drawn, and keep the ticks, which `Axes.clear` would build again."""
    for artist in (*figure.legends, *figure.texts):
        artist.remove()
    for ax in figure.axes:
        for drawn in (*ax.lines, *ax.collections, *ax.patches, *ax.images, *ax.texts, ax.get_legend()):
            if drawn:
                drawn.remove()
        ax.containers.clear()
        ax.set_prop_cycle(None)
        ax.relim()
        ax.set_autoscale_on(True)


def _margins(figure: Figure) -> object:
    """Return what decides the room around each panel."""
    needs: list[object] = [len(figure.legends)]
    for ax in figure.axes:
        title = (ax.get_title("left") or ax.get_title()).splitlines()
        ticks = ax.yaxis.get_major_formatter().format_ticks(list(ax.get_yticks()))
        widths = max([_LINE, *map(len, title)]), max([4, *map(len, ticks)])
        needs.append((len(title), widths, ax.get_xlabel(), ax.get_ylabel(), ax.get_legend() is None))
    return needs
