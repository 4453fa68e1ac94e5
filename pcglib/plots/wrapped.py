"""Any number of panels, laid out row by row."""

from math import ceil
from typing import Any

from matplotlib.figure import Figure

from pcglib.plots.style import panels


def wrapped_panels(count: int, columns: int, **options: Any) -> tuple[Figure, Any]:
    """Return a figure and a flat array of `count` axes, `columns` to a row. Options are those of `panels`."""
    figure, axes = panels(ceil(count / columns), columns, squeeze=False, **options)
    for ax in axes.flat[count:]:
        ax.set_visible(False)
    return figure, axes.flat[:count]
