"""Figures of Babu 2020."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from pcglib.methods.babu2020 import SMOOTHING, Gate
from pcglib.plots.signals import waveform
from pcglib.plots.style import COLOURS, CYCLE, panels
from pcglib.transforms import ewt
from pcglib.types import Floats, Recording


def bands(mixture: Recording, boundaries: Floats, kept: Gate, heart: Recording) -> Figure:
    """Draw the spectrum with its boundaries and kept bands, the mixture, and the reconstruction (Figs. 6-7)."""
    figure, axes = panels(3, height=1.6)
    frequency, magnitude = ewt.magnitude_spectrum(mixture, SMOOTHING)
    axes[0].plot(frequency, magnitude / magnitude.max(), color=COLOURS["signal"], label="smoothed spectrum")
    axes[0].vlines(boundaries, 0, 1, color=COLOURS["rest"], linewidth=0.5, label="boundaries")
    response = (ewt.meyer_filters(boundaries, mixture.samples.size, mixture.fs)[kept] ** 2).sum(axis=0)
    axes[0].fill_between(
        frequency, response, color=COLOURS["heart"], alpha=0.3, linewidth=0, label="kept bands"
    )
    axes[0].set(xlim=(0, 400), xlabel="frequency (Hz)", ylabel="magnitude (to peak)")
    axes[0].legend(loc="upper right", frameon=True, framealpha=1)
    waveform(axes[1], mixture, "mixture")
    waveform(axes[2], heart, "rebuilt from the kept bands", colour="heart")
    return figure


def unet(widths: Sequence[int], patch: int) -> Figure:
    """Draw a U-Net's levels with their channels and frames (Fig. 3)."""
    figure, ax = panels(height=3.2)
    depths = np.r_[np.arange(len(widths)), np.arange(len(widths) - 1)[::-1]]

    def arrow(start: tuple[float, float], end: tuple[float, float], style: str = "-") -> None:
        look = {"arrowstyle": "-|>", "color": "k", "linestyle": style, "shrinkA": 30, "shrinkB": 30}
        ax.annotate("", end, start, arrowprops=look)

    for place, depth in enumerate(depths):
        box = {"boxstyle": "round,pad=0.35", "facecolor": "#E8F1F8", "edgecolor": CYCLE[0]}
        ax.text(
            place,
            depth,
            f"{widths[depth]} channels\n{patch >> depth} frames",
            ha="center",
            va="center",
            bbox=box,
            size=8,
        )
        if place:
            arrow((place - 1, depths[place - 1]), (place, depth))
        if place < len(widths) - 1:
            arrow((place + 0.1, depth), (depths.size - 1.1 - place, depth), "--")
    for x, y, text in (
        (0, -0.6, "four envelograms"),
        (depths.size - 1, -0.6, "four states"),
        (len(widths) - 1, -0.15, "skip connections"),
        (0.9, 2.6, "max-pooling by 2"),
        (depths.size - 1.8, 2.6, "transposed convolution"),
    ):
        ax.text(x, y, text, ha="center", style="italic")
    ax.set(xlim=(-0.7, depths.size - 0.3), ylim=(len(widths) - 0.5, -0.9))
    ax.axis("off")
    return figure
