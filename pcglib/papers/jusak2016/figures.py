"""Figures of Jusak 2016."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from math import ceil
from string import ascii_lowercase
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pcglib.datasets.samples import spread
from pcglib.datasets.user_folder import POOLED
from pcglib.methods.jusak2016 import GOOD_DELTA_SNR, Separation
from pcglib.papers.jusak2016.claims import NEAR
from pcglib.plots.signals import mode_stack, pearson, waveform
from pcglib.plots.style import COLOURS, CYCLE, legend_above, panels, wrapped_panels
from pcglib.types import Recording

ALGORITHM_COLOURS = {"CEEMD": CYCLE[0], "EEMD": CYCLE[4]}
_MOST_DRAWN = 20  # signals in a figure
_BAND: dict[str, Any] = {"color": COLOURS["heart"], "alpha": 0.15, "linewidth": 0, "label": "target range"}


def drawn(rows: pd.DataFrame) -> dict[str, str]:
    """Return the title of each signal that the figures have room for, taken from each group in turn."""
    titles = {}
    for name, group in rows.group[rows.index.isin(spread(rows, _MOST_DRAWN, by="group"))].items():
        short = name if len(name) < 25 else f"…{name[-22:]}"
        titles[name] = short if group == POOLED else f"{short}\n({group})"
    return titles


def beats(signals: Mapping[str, Recording], titles: Mapping[str, str]) -> Figure:
    """Draw the signals that `titles` names (Fig. 2)."""
    figure, axes = wrapped_panels(len(titles), min(len(titles), 2), height=1.3, sharey=True)
    for ax, letter, (name, title) in zip(axes, ascii_lowercase, titles.items()):
        waveform(ax, signals[name], f"({letter}) " + title.replace("\n", " "))
        ax.set_xlim(0, max(signals[each].duration for each in titles))
    return figure


def mode_colours(parts: Separation) -> list[str]:
    """Return the colour of the part that each mode joins."""
    return ["murmur" if k < parts.k_mur else "heart" for k in range(parts.distances.size)]


def modes(parts: Separation) -> Figure:
    """Draw a signal above its modes, in the colours of their parts (Fig. 3)."""
    rows = np.asarray(parts.modes)
    numbered = xr.DataArray(rows, {"mode": np.arange(len(rows)) + 1}, ("mode", "time"))
    return mode_stack(parts.heart.with_samples(rows.sum(axis=0)), numbered, mode_colours(parts))


def separation(
    signal: Recording, parts: Separation, threshold: float, theirs: pd.Series | None = None
) -> Figure:
    """Draw the signal, the distances, and the two sums of modes (Figs. 4-6).

    `theirs` is a row of `data/published/jusak2016_examples.csv`, whose values are shown beside ours.
    """
    figure, axes = panels(4, height=1.45)
    waveform(axes[0], signal, signal.name)
    title = _in_words(parts.k_mur, parts.delta_snr)
    if not parts.decided:
        title = f"No mode is below the threshold. With a cut at the closest mode: {title}"
    if theirs is not None:
        title = f"Ours: {title}.    Published: {_in_words(theirs.k_mur, theirs.delta_snr)}"
        if pd.notna(distance := theirs.smallest_distance):
            label = f"published: {distance:g} (our smallest: {parts.distances.min():.3f})"
            axes[1].plot(theirs.k_mur + 1, distance, "k*", markersize=9, zorder=3, label=label)
    pearson(axes[1], parts.distances, threshold, mode_colours(parts))
    axes[1].set_title(title)
    waveform(axes[2], parts.heart, f"kept as heart sounds: mode {parts.k_mur + 1} onwards", colour="heart")
    waveform(axes[3], parts.murmur, f"removed as murmur: the first {parts.k_mur} modes", colour="murmur")
    return figure


def _in_words(k_mur: float, delta_snr: float) -> str:
    return f"K_mur = {k_mur:g}, ΔSNR = {delta_snr:.3f} dB"


def _points(ax: Axes, runs: pd.DataFrame, x: str, y: str, colour: str, label: str) -> None:
    """Draw two columns of some runs, hollow where no mode is below the threshold."""
    ax.plot(x, y, "o", data=runs, color=colour, markerfacecolor="white", label="")
    ax.plot(x, y, "o", data=runs.dropna(subset="delta_snr"), color=colour, label=label)


def over_beta(
    sweep: xr.Dataset,
    name: str,
    ylabel: str,
    stars: pd.DataFrame | None = None,
    titles: Mapping[str, str] | None = None,
    band: Sequence[float] = GOOD_DELTA_SNR,
) -> Figure:
    """Draw a variable against beta for each signal, or each that `titles` names.

    `stars` has published values to mark, in the columns signal, algorithm, beta and published.
    """
    titles = titles or {signal: signal for signal in sweep.signal.values}
    columns = ceil(len(titles) / ceil(len(titles) / 5))  # at most five, in rows that are evenly filled
    figure, axes = wrapped_panels(len(titles), columns, height=2.3, sharex=True, sharey=True)
    for ax, (signal, title) in zip(axes, titles.items()):
        for algorithm, colour in _colours(sweep).items():
            runs = sweep.sel(signal=signal, algorithm=algorithm).to_dataframe().reset_index()
            label = f"{algorithm} (does not apply)" if runs[name].isna().all() else algorithm
            ax.plot(runs.beta, runs[name], color=colour)
            _points(ax, runs, "beta", name, colour, label)
            if stars is not None:
                theirs = stars[(stars.signal == signal) & (stars.algorithm == algorithm)]
                ax.plot(theirs.beta, theirs.published, "*", color=colour, markersize=12, mec="k", zorder=3)
        if name.startswith("delta_snr"):
            ax.axhspan(*band, **_BAND)
            ax.set_yscale("symlog", linthresh=0.01, linscale=0.5)
            ax.yaxis.set_major_formatter("{x:g}")
        ax.set_title(title, parse_math=False)
    _legend(figure, axes[0], sweep)
    figure.supxlabel("noise level β (relative to the signal's standard deviation)", size=9)
    figure.supylabel(ylabel, size=9)
    return figure


def each_run(runs: xr.Dataset, summary: pd.DataFrame, titles: Mapping[str, str]) -> Figure:
    """Draw every run of Table 1 in the colour of its K_mur, beside the values that `summary` has as published."""
    runs = runs.sel(signal=list(titles))
    places, seeds = np.arange(len(titles)), runs.seed.size
    offsets = 0.6 * ((np.arange(seeds) + 0.5) / seeds - 0.5)
    runs["place"] = ("signal", "seed"), np.add.outer(places, offsets)
    height = 0.45 * len(titles) + 0.3
    figure, [axes] = panels(1, runs.algorithm.size, height=height, sharex=True, sharey=True, squeeze=False)
    for ax, algorithm in zip(axes, runs.algorithm.values):
        theirs = summary[summary.algorithm == algorithm].set_index("signal").published[list(titles)]
        if theirs.notna().any():
            low, high, label = theirs / NEAR, theirs * NEAR, f"published, within a factor of {NEAR}"
            ax.barh(places, high - low, left=low, color="#E4E4E4", label=label)
            ax.vlines(theirs, places - 0.45, places + 0.45, COLOURS["published"], zorder=4, label="published")
        by_k_mur = runs.to_dataframe().groupby("k_mur_closest", dropna=False)
        for (k_mur, some), colour in zip(by_k_mur, cycle(CYCLE)):
            label = "K_mur does not apply" if pd.isna(k_mur) else f"K_mur = {k_mur:g}"
            _points(ax, some.query("algorithm == @algorithm"), "delta_snr_closest", "place", colour, label)
        ax.set_xscale("symlog", linthresh=0.01, linscale=0.5)
        ax.xaxis.set_major_formatter("{x:g}")
        ax.set(title=algorithm, xlabel="ΔSNR (dB)", xticks=[0, 0.01, 0.1, 1, 10])
        ax.use_sticky_edges = False
    axes[0].set_yticks(places, titles.values(), parse_math=False)
    axes[0].set_ylim(len(titles) - 0.5, -0.5)
    _legend(figure, axes[0], runs)
    return figure


def against_truth(known: xr.Dataset, band: Sequence[float] = GOOD_DELTA_SNR) -> Figure:
    """Draw delta SNR against the true gain, and against the delta SNR of a perfect separation."""
    figure, axes = panels(1, 2, height=3.2)
    for algorithm, colour in _colours(known).items():
        cases = known.sel(algorithm=algorithm).to_dataframe()
        _points(axes[0], cases, "delta_snr_closest", "gain", colour, algorithm)
        _points(axes[1], cases, "ideal_delta_snr", "delta_snr_closest", colour, algorithm)
    axes[0].axvspan(*band, **_BAND)
    axes[0].axhline(0, color="k", linewidth=0.6)
    axes[0].set(xscale="log", xlabel="ΔSNR (dB)", ylabel="true gain in SNR (dB)")
    axes[1].axline((0.1, 0.1), (1, 1), color="k", linewidth=0.6)
    axes[1].set(xscale="log", xlabel="ΔSNR of a perfect separation (dB)")
    axes[1].set(yscale="log", ylabel="ΔSNR obtained (dB)")
    for axis in (axes[0].xaxis, axes[1].xaxis, axes[1].yaxis):
        axis.set_major_formatter("{x:g}")
    _legend(figure, axes[0], known)
    return figure


def spectra(power: xr.DataArray) -> Figure:
    """Draw the median and the 10th to 90th percentile of `realism.spectra`, in a panel for each part."""
    figure, axes = panels(2, 3, height=2.1, sharex=True, sharey=True)
    for ax, part in zip(axes.flat, power.part.values):
        for source, colour in (("recorded", COLOURS["signal"]), ("simulated", COLOURS["threshold"])):
            low, median, high = power.sel(source=source, part=part).quantile([0.1, 0.5, 0.9], "record")
            ax.semilogx(power.frequency, median, color=colour, label=source)
            ax.fill_between(power.frequency, low, high, color=colour, alpha=0.15, linewidth=0)
        ax.set(title=part, xlabel="frequency (Hz)", ylabel="relative power (dB)")
        ax.set_xticks([20, 50, 100, 200, 500], [20, 50, 100, 200, 500])
        ax.set_xticks([], minor=True)
        ax.label_outer()
    axes[0, 0].legend()
    return figure


def _colours(result: xr.Dataset) -> dict[str, str]:
    """Return a colour for each method of a result. The paper's two keep theirs."""
    spare = cycle(colour for colour in CYCLE if colour not in ALGORITHM_COLOURS.values())
    return {name: ALGORITHM_COLOURS.get(name) or next(spare) for name in result.algorithm.values.tolist()}


def _legend(figure: Figure, ax: Axes, result: xr.Dataset) -> None:
    """Put a panel's legend above the figure, and explain hollow points if there are any."""
    if result.delta_snr.isnull().any():
        label = "no mode below the threshold"
        ax.plot([], [], "o", color=COLOURS["rest"], markerfacecolor="white", label=label)
    with rc_context({"legend.columnspacing": 1, "legend.handlelength": 1.2}):  # room for eight entries
        legend_above(figure, ax)
