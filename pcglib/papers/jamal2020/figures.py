"""Figures of Jamal 2020."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pcglib.datasets import Case
from pcglib.methods._sounds import Indices
from pcglib.methods.jamal2020 import DEPTH, RATE, NamedPeaks, Names, transform
from pcglib.plots.signals import mark_sounds
from pcglib.plots.style import COLOURS, CYCLE, legend_above, panels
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


def against_marks(ax: Axes, case: Case, found: NamedPeaks, thresholds: tuple[float, float]) -> None:
    """Draw `named_peaks` under a bar that shows the case's marked sounds."""
    named_peaks(ax, found.energy, found.peaks, found.names, thresholds)
    mark_sounds(ax, case.truth, strip=True)


def one_heart(case: Case, found: NamedPeaks, thresholds: tuple[float, float]) -> Figure:
    """Draw `against_marks` as a figure of its own."""
    figure, ax = panels(height=2.2)
    against_marks(ax, case, found, thresholds)
    legend_above(figure, ax)
    return figure


def hearts(examples: Mapping[Case, tuple[NamedPeaks, tuple[float, float]]]) -> Figure:
    """Draw each case's named peaks beside its transform (Fig. 4)."""
    figure, axes = panels(len(examples), 2, height=2.1)
    for (left, right), (case, (found, thresholds)) in zip(axes, examples.items()):
        against_marks(left, case, found, thresholds)
        time_frequency(right, transform(found.signal, hop=4))
        shown = (0.5, min(3.5, case.recording.duration))
        left.set(title=f"{case.recording.name} ({case.group.lower()})", xlim=shown)
        right.set(xlim=shown)
    legend_above(figure, axes[0, 0])
    return figure


def time_frequency(ax: Axes, transform: xr.DataArray, top: float = 300, *, bar: bool = True) -> None:
    """Draw the top 45 dB of a transform, up to `top` hertz (Fig. 4d-f).

    A live view goes without the colour `bar`, whose axes would have to be built anew at each move.
    """
    shown = abs(transform.sel(frequency=slice(0, top)))
    decibels = 20 * np.log10((shown / shown.max()).clip(1e-6))
    half_bin = float(shown.frequency[1]) / 2
    extent = (0, float(shown.time[-1]), -half_bin, float(shown.frequency[-1]) + half_bin)
    image = ax.imshow(
        decibels, origin="lower", aspect="auto", extent=extent, vmin=-DEPTH, interpolation="nearest"
    )
    if bar:
        ax.figure.colorbar(image, ax=ax, label="dB", pad=0.01)
    else:
        ax.set_title(f"the top {DEPTH:g} dB: brighter is louder")
    ax.set(xlabel="time (s)", ylabel="frequency (Hz)")


def accuracies(table: pd.DataFrame, published: pd.Series) -> Figure:
    """Draw `accuracy_table`: a panel for each group, with the rule that is not the paper's set apart."""
    groups = table.groupby("group", sort=False)
    figure, axes = panels(1, len(groups), height=2.6, sharey=True)
    for ax, (group, rows) in zip(axes, groups):
        for offset, (energy, some) in zip((-0.18, 0.18), rows.groupby("energy", sort=False)):
            errors = np.abs([some.accuracy - some.low95, some.high95 - some.accuracy])
            ax.bar(np.array([0, 1, 2.3]) + offset, some.accuracy, 0.34, yerr=errors, label=energy)
        if group in published.index:
            ax.hlines(published[group], -0.5, 1.5, COLOURS["published"], "--", label="published")
        ax.axvspan(1.65, 2.95, color="#EEEEEE", zorder=0)
        for place, words in ((0.5, "by loudness"), (2.3, "by timing")):
            ax.text(place, 104, words, ha="center", size=8)
        ax.set(title=group, xlim=(-0.6, 2.95), ylim=(0, 112))
        ax.set_xticks([0, 1, 2.3], ["Table 1", "upper\nbound", "not in\nthe paper"])
    axes[0].set_ylabel("peaks named rightly (%)")
    legend_above(figure, axes[0])
    return figure


def loudness(rows: Mapping[str, pd.DataFrame]) -> Figure:
    """Draw a line of points for each table of decibels of S1 over S2, with a colour for each column."""
    figure, ax = panels(height=0.32 * len(rows) + 0.2)
    for place, table in enumerate(rows.values()):
        for offset, colour, measure in zip((-0.16, 0.16), CYCLE[2:], table):
            heights = np.full(len(table), place + offset)
            ax.plot(table[measure], heights, "o", color=colour, alpha=0.7, label=None if place else measure)
        ax.axhline(place + 0.5, color="#DDDDDD", linewidth=0.6)
    ax.axvline(0, color="k", linewidth=0.8)
    ax.set(xlabel="peak power of S1 over that of the next S2 (dB)", ylim=(len(rows) - 0.5, -0.5))
    ax.set_yticks(range(len(rows)), list(rows))
    legend_above(figure, ax)
    return figure
