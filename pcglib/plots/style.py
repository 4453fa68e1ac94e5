"""One look for every figure, in Okabe and Ito's colours, which colour-blind readers can tell apart."""

from math import ceil
from typing import Any

import matplotlib as mpl
from IPython.display import Image, display
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from pcglib.plots import redraw
from pcglib.plots._canvas import Canvas
from pcglib.plots.render import png

CYCLE = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#D55E00", "#56B4E9", "#000000", "#999999")
COLOURS = {
    "signal": "#333333",
    "S1": "#0072B2",
    "S2": "#E69F00",
    "murmur": "#CC79A7",
    "heart": "#009E73",
    "rest": "#999999",
    "threshold": "#D55E00",
    "published": "#000000",
}


def use_style() -> None:
    """Set Matplotlib's defaults to the compendium's."""
    style: Any = {
        "font.size": 9,
        "axes.titlesize": 9.5,
        "axes.titlelocation": "left",
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.prop_cycle": cycler(color=CYCLE),
        "axes.xmargin": 0.02,
        "lines.linewidth": 1.2,
        "lines.markersize": 4,
        "errorbar.capsize": 2,
        "legend.frameon": False,
        "legend.fontsize": 8,
    }
    mpl.rcParams.update(style)


def panels(rows: int = 1, columns: int = 1, *, height: float = 1.7, **options: Any) -> tuple[Figure, Any]:
    """Return a page-wide figure and its axes, with `height` inches for each row.

    Options are those of `Figure.subplots`. The figure is not pyplot's, so it is freed like any object.
    """

    def build() -> tuple[Figure, Any]:
        figure = Figure(figsize=(10, rows * height + 0.6), layout="constrained")
        Canvas(figure)
        return figure, figure.subplots(rows, columns, **options)

    cache = redraw.current.get()
    return cache.take((rows, columns, height, options), build) if cache else build()


def wrapped_panels(count: int, columns: int, **options: Any) -> tuple[Figure, Any]:
    """Return a figure and a flat array of `count` axes, `columns` to a row. Options are those of `panels`."""
    figure, axes = panels(ceil(count / columns), columns, squeeze=False, **options)
    for ax in axes.flat[count:]:
        ax.set_visible(False)
    return figure, axes.flat[:count]


def legend_above(figure: Figure, ax: Axes) -> Figure:
    """Put the legend of one panel in a row above them all, and return the figure."""
    handles, labels = ax.get_legend_handles_labels()
    anchor: Any = {"bbox_to_anchor": (1, 1), "bbox_transform": figure.transFigure}
    figure.legend(handles, labels, loc="lower right", ncols=len(labels), borderaxespad=0, **anchor)
    return figure


def show(figure: Figure) -> None:
    """Display a figure in a notebook."""
    display(Image(png(figure)))
