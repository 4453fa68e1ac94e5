"""Figures of Jamal 2020."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pcglib.datasets import Case
from pcglib.methods.jamal2020 import DEPTH, RATE, NamedPeaks, transform
from pcglib.papers.jamal2020.experiments import FORMS, Named
from pcglib.plots.signals import mark_sounds
from pcglib.plots.style import COLOURS, CYCLE, legend_above, panels, wrapped_panels

_MARKERS = {"S1": "o", "S2": "s", "murmur": "^"}


def against_marks(ax: Axes, case: Case, found: NamedPeaks, thresholds: Sequence[float]) -> None:
    """Draw an envelope, its two thresholds and its peaks by name, under a bar of the marked sounds (Fig. 4a-c)."""
    envelope = found.energy
    ax.plot(np.arange(envelope.size) / RATE, envelope, color=COLOURS["signal"], linewidth=0.8)
    for name, marker in _MARKERS.items():
        these = found.peaks[found.names == name]
        ax.plot(these / RATE, envelope[these], marker, color=COLOURS[name], markersize=6, label=name)
    highest = envelope[found.peaks].max(initial=0)
    for share, style, label in zip(thresholds, ("--", ":"), ("up", "lo")):
        ax.axhline(share * highest, color=COLOURS["threshold"], linestyle=style, label=label)
    ax.set(xlim=(0, envelope.size / RATE), ylim=(-0.03, 1.18), xlabel="time (s)", ylabel="energy (to peak)")
    if case.reference:
        mark_sounds(ax, case.reference, strip=True)


def one_heart(case: Case, found: NamedPeaks, thresholds: Sequence[float]) -> Figure:
    """Draw `against_marks` as a figure of its own."""
    figure, ax = panels(height=2.2)
    against_marks(ax, case, found, thresholds)
    return legend_above(figure, ax)


def hearts(examples: Mapping[Case, Named], window: float, depth: float, top: float) -> Figure:
    """Draw each case's named peaks beside its transform (Fig. 4)."""
    figure, axes = panels(len(examples), 2, height=2.1, squeeze=False)
    for (left, right), (case, (found, thresholds)) in zip(axes, examples.items()):
        against_marks(left, case, found, thresholds)
        time_frequency(right, transform(found.signal, hop=4, window=window), top, depth=depth)
        shown = (0.5, min(3.5, case.recording.duration))
        left.set_title(f"{case.recording.name} ({case.group.lower()})", parse_math=False)
        left.set(xlim=shown)
        right.set(xlim=shown)
    return legend_above(figure, axes[0, 0])


def time_frequency(
    ax: Axes, transform: xr.DataArray, top: float = 300, *, bar: bool = True, depth: float = DEPTH
) -> None:
    """Draw the top `depth` decibels of a transform, up to `top` hertz (Fig. 4d-f).

    A live view goes without the colour `bar`, whose axes would have to be built anew at each move.
    """
    shown = abs(transform.sel(frequency=slice(0, top)))
    decibels = 20 * np.log10((shown / shown.max()).clip(1e-6))
    half_bin = float(shown.frequency[1]) / 2
    extent = (0, float(shown.time[-1]), -half_bin, float(shown.frequency[-1]) + half_bin)
    image = ax.imshow(
        decibels, origin="lower", aspect="auto", extent=extent, vmin=-depth, interpolation="nearest"
    )
    if bar:
        ax.figure.colorbar(image, ax=ax, label="dB", pad=0.01)
    else:
        ax.set_title(f"the top {depth:g} dB: brighter is louder")
    ax.set(xlabel="time (s)", ylabel="frequency (Hz)")


def accuracies(table: pd.DataFrame, published: pd.Series) -> Figure:
    """Draw `accuracy_table`: a panel for each group, with the rule that is not the paper's set apart."""
    groups = table.groupby("group", sort=False)
    places = dict(zip(FORMS, (0, 1, 2, 3.3)))
    figure, axes = wrapped_panels(len(groups), min(len(groups), 4), height=2.6, sharey=True)
    for ax, (group, rows) in zip(axes, groups):
        for offset, (energy, some) in zip((-0.18, 0.18), rows.groupby("energy", sort=False)):
            errors = np.abs([some.accuracy - some.low95, some.high95 - some.accuracy])
            ax.bar(some.form.map(places) + offset, some.accuracy, 0.34, yerr=errors, label=energy)
        if group in published.index:
            ax.hlines(published[group], -0.5, 2.5, COLOURS["published"], "--", label="published")
        ax.hlines(rows.one_name.iloc[0], -0.5, 3.9, "#555555", ":", label="one name for every peak")
        ax.axvspan(2.65, 3.95, color="#EEEEEE", zorder=0)
        for place, words in ((1, "by loudness"), (3.3, "by timing")):
            ax.text(place, 104, words, ha="center", size=8)
        ax.set_title(group, parse_math=False)
        ax.set(xlim=(-0.6, 3.95), ylim=(0, 112))
        ax.set_xticks(
            list(places.values()), ["Table\n1", "counted", "upper\nbound", "not in\nthe paper"], size=8
        )
    axes[0].set_ylabel("peaks named rightly (%)")
    return legend_above(figure, axes[0])


def files_and_means(table: pd.DataFrame) -> Figure:
    """Draw Table 2: a panel for each column, a point for each file, and a stroke for each mean."""
    groups = table.index.unique("group")
    figure, axes = panels(3, 3, height=0.5 + 0.35 * len(groups), sharey=True)
    for ax, column in zip(axes.T.flat, table.columns[[0, 1, 2, 3, 5, 7, 4, 6, 8]]):
        for (group, data), rows in table.groupby(["group", "data"], sort=False)[column]:
            values = rows[group]
            place = groups.get_loc(group)
            if data == "published":
                mean, height = values["published mean"], place + 0.18
                colour, name = COLOURS["published"], "published"
            else:
                mean, height = values["mean"], place - 0.18
                colour, name = CYCLE[0], "measured"
            files = values.drop(["mean", "subjects in it", "published mean"], errors="ignore")
            labels = (None, None) if place else (f"{name}: a file", "their mean")
            ax.plot(files, np.full(len(files), height), "o", color=colour, alpha=0.35, label=labels[0])
            ax.plot(mean, height, "|", color=colour, markersize=13, markeredgewidth=2, label=labels[1])
        ax.set_xlabel(column.replace("_", ", ") + "est (Hz)" if "_" in column else f"{column} (s)")
        ax.set_yticks(range(len(groups)), groups, parse_math=False)
        ax.set_ylim(len(groups) - 0.5, -0.5)
    return legend_above(figure, axes[0, 0])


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
    return legend_above(figure, ax)
