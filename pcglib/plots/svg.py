"""Waveforms as inline SVG, for views that must redraw faster than Matplotlib can."""

from collections.abc import Iterable
from html import escape

import numpy as np
from matplotlib.ticker import MaxNLocator

from pcglib.plots.style import COLOURS
from pcglib.types import Floats

Span = tuple[float, float, str]  # start and end in seconds, and a key of COLOURS


def trace(
    samples: Floats,
    duration: float,
    *,
    colour: str = "signal",
    height: int = 80,
    peak: float | None = None,
    spans: Iterable[Span] = (),
    envelope: Floats | None = None,
    level: Floats | None = None,
    columns: int = 900,
    from_zero: bool = False,
) -> str:
    """Return a waveform that stretches to its box, over shaded spans, under an envelope and a threshold."""
    middle = height if from_zero else height / 2
    scale = 0.96 * middle / (peak or np.abs(samples).max() or 1.0)
    edges = np.linspace(0, samples.size, min(columns, samples.size), endpoint=False).astype(int)
    x = edges * columns / samples.size

    def points(xs: Floats, values: Floats) -> str:
        return " ".join(map("{:.0f},{:.1f}".format, xs.tolist(), (middle - scale * values).tolist()))

    # Each column spans its lowest to its highest sample, so no peak is lost.
    outline = points(
        np.r_[x, x[::-1]],
        np.r_[
            np.maximum.reduceat(samples, edges), np.minimum.reduceat(samples, edges)[::-1] * (not from_zero)
        ],
    )
    thin = 'vector-effect="non-scaling-stroke"'
    shapes = [
        f'<rect x="{start / duration * columns:.1f}" width="{max((end - start) / duration * columns, 1):.1f}" '
        f'height="{height}" fill="{COLOURS[kind]}" opacity="0.28"><title>{kind}</title></rect>'
        for start, end, kind in spans
    ]
    shapes.append(
        f'<polygon points="{outline}" fill="{COLOURS[colour]}" stroke="{COLOURS[colour]}" stroke-width="0.7" {thin}/>'
    )
    for line, style in (
        (envelope, 'stroke="#000"'),
        (level, f'stroke="{COLOURS["threshold"]}" stroke-dasharray="5 3"'),
    ):
        if line is not None:
            shapes.append(
                f'<polyline points="{points(x, np.maximum.reduceat(line, edges))}" fill="none" {style} {thin}/>'
            )
    return (
        f'<svg viewBox="0 0 {columns} {height}" preserveAspectRatio="none" width="100%" height="{height}" '
        f'role="img" style="display:block;background:#fff">{"".join(shapes)}</svg>'
    )


def time_axis(duration: float, count: int = 6) -> str:
    """Return ticks in seconds, to go under a trace."""
    ticks = [
        t for t in MaxNLocator(count, steps=[1, 2, 5]).tick_values(0, duration) if 0 <= t < 0.96 * duration
    ]
    marks = "".join(
        f'<span style="position:absolute;left:{100 * t / duration:.2f}%;border-left:1px solid;padding-left:2px">'
        f"{t:g} s</span>"
        for t in ticks
    )
    return f'<div style="position:relative;height:16px;font-size:11px;line-height:16px">{marks}</div>'


def swatch(name: str) -> str:
    """Return a key to one colour."""
    return f'<span style="color:{COLOURS[name]}">■</span>&nbsp;{escape(name)}'
