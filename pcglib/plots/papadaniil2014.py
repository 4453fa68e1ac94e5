"""Figures of Papadaniil 2014."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pcglib.methods.papadaniil2014 import CUTOFF, Criteria, Selection
from pcglib.plots.signals import mark_sounds, waveform
from pcglib.plots.style import COLOURS, CYCLE, panels
from pcglib.transforms.kurtosis import gaussian_interval
from pcglib.types import Floats, Recording, Segmentation


def criteria(measured: Criteria, selection: Selection, energy: float) -> Figure:
    """Draw the three criteria against the IMF's number. Those that pass are green (Fig. 3ii)."""
    figure, axes = panels(1, 3, height=2.2)
    numbers = np.arange(1, measured.eta.size + 1)
    for ax, values, passes, limit, label in (
        (axes[0], measured.eta, selection.by_energy, energy, "cumulative share of the energy"),
        (axes[1], measured.frequency, selection.by_frequency, CUTOFF, "mean frequency (Hz)"),
        (axes[2], measured.kurtosis, selection.by_kurtosis, None, "bootstrap excess kurtosis"),
    ):
        ax.bar(numbers, values, color=np.where(passes, COLOURS["heart"], COLOURS["rest"]))
        ax.set(xlabel="IMF", ylabel=label, xticks=numbers)
        for level in gaussian_interval(measured.size, selection.q) if limit is None else [limit]:
            ax.axhline(level, color=COLOURS["threshold"], linestyle="--")
    axes[0].set_title(f"chosen by all three: IMFs {numbers[selection.chosen].tolist()}")
    axes[1].set_yscale("log")
    axes[2].set_title(f"Gaussian interval at q = {selection.q:g}")
    return figure


def result(ax: Axes, recording: Recording, found: Segmentation, marks: Floats, title: str = "") -> None:
    """Draw a recording with the predicted sounds shaded and a star on each reference peak."""
    waveform(ax, recording, title)
    mark_sounds(ax, found)
    height = 1.1 * np.abs(recording.samples).max()
    ax.plot(marks, np.full(marks.size, height), "*", color="k", markersize=7)


def against_noise(ax: Axes, values: xr.DataArray, ylabel: str) -> None:
    """Draw each method's mean and standard deviation over the draws, against the LSNR."""
    for index, name in enumerate(values.scheme.values):
        draws = values.sel(scheme=name).to_pandas()
        if draws.notna().any(axis=None):
            shifted = draws.index + 0.35 * (index - 2)  # so that the bars do not hide each other
            ax.errorbar(
                shifted, draws.mean(axis=1), draws.std(axis=1), fmt="o-", color=CYCLE[index], label=name
            )
    ax.set(xlabel="LSNR (dB)", ylabel=ylabel, xticks=values.lsnr.values)
