"""Figures of Jusak 2016."""

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pcglib.methods.jusak2016 import GOOD_DELTA_SNR, Separation
from pcglib.plots.signals import pearson, waveform
from pcglib.plots.style import COLOURS, CYCLE, legend_above, panels
from pcglib.types import Recording

ALGORITHM_COLOURS = {"CEEMD": CYCLE[0], "EEMD": CYCLE[4]}


def mode_colours(parts: Separation) -> list[str]:
    """Return the colour of the part that each mode joins."""
    return ["murmur" if k < parts.k_mur else "heart" for k in range(parts.distances.size)]


def separation(signal: Recording, parts: Separation, threshold: float) -> Figure:
    """Draw the signal, the distances, the heart sounds and the murmur (Figs. 4-6)."""
    figure, axes = panels(4, height=1.45)
    waveform(axes[0], signal, signal.name)
    pearson(axes[1], parts.distances, threshold, mode_colours(parts))
    rule = (
        ""
        if parts.decided
        else "No mode is under the threshold, so the rule is silent. At the closest mode: "
    )
    axes[1].set_title(f"{rule}K_mur = {parts.k_mur}, ΔSNR = {parts.delta_snr:.3f} dB")
    waveform(axes[2], parts.heart, f"heart sounds: modes from {parts.k_mur + 1} on", colour="heart")
    waveform(axes[3], parts.murmur, f"murmur: the first {parts.k_mur} modes", colour="murmur")
    return figure


def curve(ax: Axes, result: xr.Dataset, name: str, along: str) -> None:
    """Draw one variable of one signal's sweep for both algorithms, hollow where the rule is silent."""
    for algorithm, colour in ALGORITHM_COLOURS.items():
        cell = result.sel(algorithm=algorithm)
        ax.plot(cell[along], cell[name], "o-", color=colour, markerfacecolor="white")
        ax.plot(cell[along], cell[name].where(cell.k_mur.notnull()), "o", color=colour, label=algorithm)
    if name.startswith("delta_snr"):
        ax.axhspan(*GOOD_DELTA_SNR, color=COLOURS["heart"], alpha=0.15, lw=0, label="the paper's good band")
        ax.set_yscale("symlog", linthresh=0.01, linscale=0.5)
        ax.yaxis.set_major_formatter("{x:g}")


def curves(result: xr.Dataset, name: str, along: str, *, xlabel: str, ylabel: str) -> Figure:
    """Draw `curve` in a panel for each signal."""
    columns = (result.sizes["signal"] + 1) // 2
    figure, axes = panels(2, columns, height=2.2, sharex=True, sharey=True, squeeze=False)
    for ax, signal in zip(axes.flat, result.signal.values):
        curve(ax, result.sel(signal=signal), name, along)
        ax.set_title(signal)
    axes.flat[0].plot(
        [], [], "o", color=COLOURS["rest"], markerfacecolor="white", label="rule silent: closest mode"
    )
    legend_above(figure, axes.flat[0])
    figure.supxlabel(xlabel, size=9)
    figure.supylabel(ylabel, size=9)
    return figure
