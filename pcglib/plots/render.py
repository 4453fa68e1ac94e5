"""Figures as files: what `savefig(bbox_inches="tight")` gives, without the trial drawing that it makes first."""

from io import BytesIO
from typing import Any

from matplotlib import rc_context
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox


def png(figure: Figure, dpi: int = 110) -> bytes:
    """Return a figure as PNG, with whatever hangs over its edges."""
    return render(figure, lay_out(figure, dpi), dpi, format="png", metadata={"Software": None})


def as_pdf(figure: Figure) -> bytes:
    """Return a figure as PDF, with whatever hangs over its edges, and with fonts that publishers accept."""
    with rc_context({"pdf.fonttype": 42}):
        return render(figure, lay_out(figure, 200), 200, format="pdf", metadata={"CreationDate": None})


def lay_out(figure: Figure, dpi: int) -> Bbox:
    """Place the panels, and return the box in inches that holds everything."""
    usual = figure.get_dpi()
    figure.set_dpi(dpi)  # hinting makes the size of a label depend on it
    if engine := figure.get_layout_engine():
        engine.execute(figure)
    box = figure.get_tightbbox().padded(0.1)
    figure.set_dpi(usual)
    return box


def render(figure: Figure, box: Bbox, dpi: int, **options: Any) -> bytes:
    """Return a box of a figure that is already laid out. The options are those of `savefig`."""
    buffer = BytesIO()
    engine = figure.get_layout_engine()
    figure.set_layout_engine(None)
    figure.savefig(buffer, dpi=dpi, bbox_inches=box, **options)
    figure.set_layout_engine(engine)
    return buffer.getvalue()
