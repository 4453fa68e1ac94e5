"""Redraw quickly, by keeping the figures and the axes' pixels of the last drawing."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

from matplotlib import rc_context
from matplotlib.artist import Artist
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

from pcglib.plots.render import lay_out, render_hastily

_AXES = ("xaxis", "yaxis")
_Panels = tuple[Figure, Any]
_LINE = 110  # characters of a title that fit over a figure

current: ContextVar["Easel | None"] = ContextVar("easel", default=None)


class Rulers(Artist):
    """Draws a figure's x axes and then its y axes, from the pixels of the last time where they have not changed."""

    zorder = -1

    def __init__(self, figure: Figure) -> None:
        super().__init__()
        self._figure = figure
        self._pixels: dict[tuple[object, ...], Any] = {}
        self._layers: list[list[Axis]] = []

    @contextmanager
    def in_charge(self) -> Iterator[None]:
        panels = [ax for ax in self._figure.axes if ax.axison]
        self._layers = [
            [axis for ax in panels if (axis := getattr(ax, name)).get_visible()] for name in _AXES
        ]
        hidden = [*self._layers[0], *self._layers[1], *(ax.patch for ax in panels if ax.patch.get_visible())]
        self._figure.add_artist(self)
        for artist in hidden:
            artist.set_visible(False)
        try:
            yield
        finally:
            self.remove()
            for artist in hidden:
                artist.set_visible(True)

    def draw(self, renderer: Any) -> None:
        before, self._pixels = self._pixels, {}
        key: tuple[object, ...] = ()
        for layer in self._layers:
            key += tuple(map(_looks, layer))
            if key in before:
                renderer.restore_region(before[key])
            else:
                for axis in layer:
                    axis.set_visible(True)
                    axis.draw(renderer)
                    axis.set_visible(False)
            self._pixels[key] = before.get(key) or renderer.copy_from_bbox(self._figure.bbox)


def _looks(axis: Axis) -> object:
    """Return what decides the pixels of an axis, in a layout that stays."""
    ticks = list(axis.get_majorticklocs())
    labels = axis.get_major_formatter().format_ticks(ticks)
    return *axis.get_view_interval(), *ticks, *labels, axis.get_label_text(), axis.get_scale()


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
