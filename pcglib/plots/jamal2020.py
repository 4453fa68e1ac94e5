"""Figures of Jamal 2020."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from pcglib.methods._sounds import Indices
from pcglib.methods.jamal2020 import RATE, Names
from pcglib.plots.style import COLOURS
from pcglib.types import Floats

_MARKERS = {"S1": "o", "S2": "s", "murmur": "^"}


def named_peaks(
    ax: Axes, envelope: Floats, peaks: Indices, names: Names, thresholds: tuple[float, float]
) -> None:
    """Draw an envelope, its two thresholds, and its peaks by name (Fig. 4a-c)."""
    ax.plot(np.arange(envelope.size) / RATE, envelope, color=COLOURS["signal"], linewidth=0.8)
    for name, marker in _MARKERS.items():
        these = peaks[names == name]
        ax.plot(these / RATE, envelope[these], marker, color=COLOURS[name], markersize=6, label=name)
    for share, style, label in zip(thresholds, ("--", ":"), ("up", "lo")):
        ax.axhline(
            share * envelope[peaks].max(initial=0), color=COLOURS["threshold"], linestyle=style, label=label
        )
    ax.set(xlim=(0, envelope.size / RATE), ylim=(-0.03, 1.18), xlabel="time (s)", ylabel="energy (to peak)")


def time_frequency(ax: Axes, transform: xr.DataArray, top: float = 300) -> None:
    """Draw the top 45 dB of a transform, up to `top` hertz (Fig. 4d-f)."""
    shown = abs(transform.sel(frequency=slice(0, top)))
    decibels = 20 * np.log10((shown / shown.max()).clip(1e-6))
    half_bin = float(shown.frequency[1]) / 2
    extent = (0, float(shown.time[-1]), -half_bin, float(shown.frequency[-1]) + half_bin)
    image = ax.imshow(
        decibels, origin="lower", aspect="auto", extent=extent, vmin=-45, interpolation="nearest"
    )
    ax.figure.colorbar(image, ax=ax, label="dB", pad=0.01)
    ax.set(xlabel="time (s)", ylabel="frequency (Hz)")
