"""A canvas that sets each label once. Matplotlib would rasterise it again, glyph by glyph, in every drawing."""

from functools import lru_cache
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg, RendererAgg
from matplotlib.font_manager import FontProperties, findfont
from numpy.typing import NDArray

_Font = tuple[FontProperties, str]  # and its file


class Canvas(FigureCanvasAgg):
    _renderer: "_Stamper | None" = None

    def get_renderer(self) -> RendererAgg:
        size = (*self.get_width_height(physical=True), self.figure.dpi)
        if not (kept := self._renderer) or (kept.width, kept.height, kept.dpi) != size:
            kept = self._renderer = _Stamper(*size)
        self.renderer = kept
        return kept


class _Stamper(RendererAgg):
    """Puts plain, level text on whole pixels, so that one picture of it serves everywhere."""

    def get_text_width_height_descent(self, s: str, prop: FontProperties, ismath: Any) -> Any:
        if ismath:
            return super().get_text_width_height_descent(s, prop, ismath)
        return _extent(s, _pinned(prop), self.dpi)

    def draw_text(
        self,
        gc: Any,
        x: float,
        y: float,
        s: str,
        prop: Any,
        angle: float,
        ismath: Any = False,
        mtext: Any = None,
    ) -> None:
        if ismath or angle not in (0, 90) or gc.get_alpha() != 1 or not gc.get_antialiased():
            super().draw_text(gc, x, y, s, prop, angle, ismath, mtext)
            return
        pixels, left, below = _stamp(s, _pinned(prop), self.dpi, tuple(gc.get_rgb()))
        if angle:
            pixels, left, below = np.rot90(pixels, -1), len(pixels) - below, left
        self.draw_image(gc, round(x) - left, round(self.height - y) - below, pixels)


def _pinned(font: FontProperties) -> _Font:
    """Return a key that outlasts a change to the text, and tells apart two meanings of "sans-serif"."""
    return font.copy(), findfont(font)


@lru_cache(2048)
def _extent(text: str, font: _Font, dpi: float) -> tuple[float, float, float]:
    return RendererAgg(1, 1, dpi).get_text_width_height_descent(text, font[0], False)


@lru_cache(512)
def _stamp(
    text: str, font: _Font, dpi: float, colour: tuple[float, ...]
) -> tuple[NDArray[np.uint8], int, int]:
    """Return a text's rows of pixels from the bottom up, and how far they reach left of its start and under its line."""
    width, height, descent = (int(np.ceil(each)) for each in _extent(text, font, dpi))
    blanks = len(text) - len(text.lstrip())
    margin = round(font[0].get_size_in_points() * dpi / 72 / 2)  # for ink beyond the extent
    sheet = RendererAgg(width + (2 + 2 * blanks) * margin, max(height, descent) + 4 * margin, dpi)
    below, pen = max(descent, 0) + margin, sheet.new_gc()
    pen.set_foreground(colour)  # type: ignore[arg-type]
    sheet.draw_text(pen, margin, sheet.height - below, text, font[0], 0)
    return np.array(sheet.buffer_rgba())[::-1].copy(), margin, below
