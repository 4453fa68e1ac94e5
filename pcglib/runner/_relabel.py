"""Keep the names of real data sets off what the simulator made in their place."""

import re
from collections.abc import Callable, Collection
from typing import Any

from matplotlib.figure import Figure
from matplotlib.text import Text

_NAMES = {
    "challenge-2016": "challenge-2016|Challenge 2016|Challenge",
    "circor": "circor|CirCor",
    "pascal": "pascal|PASCAL",
    "michigan": "michigan|Michigan",
    "washington": "washington|Washington",
}


def renamer(missing: Collection[str]) -> Callable[[Any], Any]:
    """Return a function that renames the missing sets in a text. A record's name, such as circor/1_MV, stays."""

    def rename(text: Any) -> Any:
        for number, (dataset, names) in enumerate(_NAMES.items(), 1):
            if dataset in missing and isinstance(text, str):
                text = re.sub(rf"\b({names})(?![\w/-])", f"simulated set {number}", text)
        return text

    return rename


def rename_in(figure: Figure, rename: Callable[[Any], Any]) -> None:
    """Rename in every title, legend and label of a figure."""
    for axis in (axis for ax in figure.axes for axis in (ax.xaxis, ax.yaxis)):
        places = axis.get_majorticklocs()
        labels = axis.get_major_formatter().format_ticks(list(places))
        if (new := list(map(rename, labels))) != labels:  # a tick's text is made anew each time it is drawn
            axis.set_ticks(places, new)
    for text in figure.findobj(Text):
        text.set_text(rename(text.get_text()))
