"""Figures of the murmur analysis."""

from collections.abc import Mapping
from itertools import cycle

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pcglib import dsp
from pcglib.analysis.murmur import CAVEAT, MurmurAnalysis
from pcglib.plots.signals import mark_sounds, waveform
from pcglib.plots.style import COLOURS, CYCLE, legend_above, panels
from pcglib.types import Floats


def mark_overview(figure: Figure, analysis: MurmurAnalysis, start: float = 0.0) -> None:
    """Add the finding to `plots.overview`, and shade the murmur. The analysed excerpt begins at `start`."""
    for ax in figure.axes:
        shade(ax, analysis.spans() + start)
    top = figure.axes[0]
    top.set_title(f"{top.get_title('left')}\n{analysis}\n{CAVEAT}", parse_math=False)
    if analysis.heard:
        top.legend(loc="lower right", bbox_to_anchor=(1, 0.97), ncols=6, borderpad=0)


def parts(analyses: Mapping[str, MurmurAnalysis], seconds: float = 2.6) -> Figure:
    """Draw the start of each named recording above its heart sounds and its murmur, all three to one scale."""
    figure, axes = panels(3, len(analyses), height=1.1, sharex="col", sharey="col", squeeze=False)
    for column, (name, analysis) in zip(axes.T, analyses.items()):
        lines = [f"{each.name}, {each.shape}" for each in analysis.murmurs] or [f"murmur: {analysis.verdict}"]
        signals = (analysis.recording, *analysis.separate())
        for ax, signal, part in zip(column, signals, ("recording", "heart", "murmur")):
            shown = dsp.resample(signal.excerpt(0, seconds), min(signal.fs, 2000))
            waveform(ax, shown, colour="signal" if part == "recording" else part, ylabel=part)
            ax.set_yticks([])
        column[0].set_title("\n".join([name, *lines]), parse_math=False)
        shade(column[0], analysis.spans())
        mark_sounds(column[0], analysis.segmentation)
    return figure


def detection(scored: pd.DataFrame) -> Figure:
    """Draw the scores of each group's recordings, and the ROC curve of each set that has both kinds."""
    figure, (left, right) = panels(1, 2, height=3.2, width_ratios=(2, 1))
    known = scored.dropna(subset="has_murmur")
    groups = known.groupby(["set", "has_murmur"], sort=False)
    for place, ((_, has_one), rows) in enumerate(groups):
        spread = np.linspace(-0.3, 0.3, len(rows)) if len(rows) > 1 else 0
        colour = COLOURS["murmur" if has_one else "heart"]
        fill = np.where(rows.verdict == "cannot tell", "white", colour)
        left.scatter(rows.score, place + spread, 14, edgecolors=colour, c=fill)
    labels = [f"{name}: {'a' if has_one else 'no'} murmur" for (name, has_one), _ in groups]
    left.set_yticks(range(len(groups)), labels)
    left.axvline(0.5, color=COLOURS["threshold"], linestyle="--")
    left.set(xlabel="score", title="Right of the line is heard. A hollow point is “cannot tell”")
    left.invert_yaxis()
    colours = cycle(CYCLE)
    for name, rows in known.groupby("set", sort=False):
        if (rows.has_murmur == 0).sum() <= 2 or not rows.has_murmur.any():
            continue
        ranked = rows.sort_values("score", ascending=False).has_murmur.values
        rates = [100 * np.r_[0, (ranked == kind).cumsum()] / (ranked == kind).sum() for kind in (0, 1)]
        right.plot(*rates, color=next(colours), label=name)
    right.set(xlabel="false alarms (%)", ylabel="murmurs found (%)", title="At every threshold")
    if right.lines:
        right.legend(loc="lower right")
    return figure


def separations(result: xr.Dataset) -> Figure:
    """Draw the SNR of each separation's murmur against its level, with a panel for each kind of heart."""
    figure, axes = panels(1, result.hearts.size, height=2.8, sharey=True)
    for ax, hearts in zip(axes, result.hearts.values):
        for index, name in enumerate(result.separation.values):
            values = result.murmur_snr.sel(hearts=hearts, separation=name)
            low, middle, high = values.quantile([0.25, 0.5, 0.75], "heart").values
            levels = values.level * 1.03 ** (index - 1.5)
            ax.errorbar(levels, middle, [middle - low, high - middle], fmt="o-", label=name)
        ax.axhline(0, color="k", linewidth=0.6)
        ax.set(title=hearts, xlabel="peak of the murmur (to that of S1)", xscale="log")
        ax.set_xticks(result.level.values, [f"{level:g}" for level in result.level.values])
        ax.minorticks_off()
    axes[0].set_ylabel("SNR of the extracted murmur (dB)")
    return legend_above(figure, axes[0])


def shade(ax: Axes, spans: Floats) -> None:
    """Shade those of a murmur's (start, end) spans that are in view."""
    first, last = ax.get_xlim()
    for index, (start, end) in enumerate(spans[(spans[:, 1] > first) & (spans[:, 0] < last)]):
        label = "murmur" if index == 0 else None
        ax.axvspan(start, end, color=COLOURS["murmur"], alpha=0.35, linewidth=0, label=label)
