"""The two halves of `savefig(bbox_inches="tight")`, without the trial drawing that it makes between them."""

from io import BytesIO
from struct import pack
from typing import Any
from zlib import compress, crc32

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

from pcglib.plots._canvas import Canvas


def lay_out(figure: Figure, dpi: int) -> Bbox:
    """Place the panels, and return the box in inches that holds everything."""
    usual = figure.get_dpi()
    figure.set_dpi(dpi)  # hinting makes the size of a label depend on it
    if engine := figure.get_layout_engine():
        engine.execute(figure)
    box = figure.get_tightbbox().padded(0.1)
    figure.set_dpi(usual)
    return box


def render(figure: Figure, box: Bbox, dpi: int) -> bytes:
    """Return a box of a figure that is laid out, as PNG."""
    return _saved(figure, box, dpi, format="png", metadata={"Software": None})


def as_pdf(figure: Figure) -> bytes:
    """Return a figure as PDF, with whatever hangs over its edges, and with fonts that publishers accept."""
    with rc_context({"pdf.fonttype": 42}):
        return _saved(figure, lay_out(figure, 200), 200, format="pdf", metadata={"CreationDate": None})


def render_hastily(figure: Figure, box: Bbox, dpi: int) -> bytes:
    """Do as `render` does, but filter no rows. Pillow always would, and takes three times as long over it."""
    canvas = figure.canvas if isinstance(figure.canvas, Canvas) else Canvas(figure)
    _saved(figure, box, dpi, format="rgba")
    pixels = np.asarray(canvas.buffer_rgba())
    height, width = pixels.shape[:2]
    rows = np.pad(pixels.reshape(height, -1), ((0, 0), (1, 0)))  # each opens with its filter: 0, for none
    chunks = b"IHDR" + pack(">IIB4B", width, height, 8, 6, 0, 0, 0), b"IDAT" + compress(rows.data, 1), b"IEND"
    framed = (pack(">I", len(chunk) - 4) + chunk + pack(">I", crc32(chunk)) for chunk in chunks)
    return b"\x89PNG\r\n\x1a\n" + b"".join(framed)


def _saved(figure: Figure, box: Bbox, dpi: int, **options: Any) -> bytes:
    buffer, engine = BytesIO(), figure.get_layout_engine()
    figure.set_layout_engine(None)
    figure.savefig(buffer, dpi=dpi, bbox_inches=box, **options)
    figure.set_layout_engine(engine)
    return buffer.getvalue()
