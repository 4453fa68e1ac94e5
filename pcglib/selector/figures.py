"""A choice of modes and what follows from it, for the IMF selector and the notebooks that use it."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pcglib.methods.jusak2021 import DISCARD, HEART, MURMUR, Analysis
from pcglib.plots import svg
from pcglib.plots.signals import mark_sounds, pearson, waveform
from pcglib.plots.style import COLOURS, panels
from pcglib.selector.mode_evidence import Evidence
from pcglib.selector.workbench import Workbench

ROLE_COLOURS = {HEART: "heart", MURMUR: "murmur", DISCARD: "rest"}
ROLE_NAMES = {HEART: "heart sounds", MURMUR: "murmur", DISCARD: "discarded"}


def evidence(bench: Workbench) -> Figure:
    """Draw what the selector shows of each mode: its waveform and share, its spectrum, and its mean beat."""
    found, signal = bench.evidence, bench.signal
    count = found.relevant_modes
    figure, axes = panels(count + 1, 3, height=0.55, sharex="col", width_ratios=[4, 1, 1], squeeze=False)
    figure.get_layout_engine().set(h_pad=0.01, hspace=0)  # type: ignore[union-attr, call-arg]
    peak = np.abs(signal.samples).max()
    for k, (wave, spectrum, beat) in enumerate(axes, -1):
        samples, colour, label = signal.samples, COLOURS["signal"], "signal"
        if k >= 0:
            facts, samples = found.table.iloc[k], bench.modes.values[k]
            colour = COLOURS[ROLE_COLOURS[bench.roles[k]]]
            label = f"mode {k + 1}: {bench.roles[k]}\n{percent(facts.share)}, {facts.hertz:.0f} Hz"
            if facts.hum:
                label += ", hum"
            enlarged = samples * peak / (np.abs(samples).max() or 1)
            wave.plot(signal.times, enlarged, color=colour, alpha=0.25, linewidth=0.5)
            spectrum.fill_between(found.frequencies, np.sqrt(found.spectra[k]), color=colour)
            places = np.linspace(0, 1, found.mean_beats.shape[1])
            beat.fill_between(places, found.mean_beats[k], color=colour, zorder=2)
            for start, end, name in mean_beat_spans(found):
                beat.axvspan(start, end, color=COLOURS[name], alpha=0.25, linewidth=0)
        wave.plot(signal.times, samples, color=colour, linewidth=0.7)
        wave.set(xlim=(0, signal.duration), ylim=(-peak, peak))
        wave.set_ylabel(label, rotation=0, ha="right", va="center")
        mark_sounds(wave, found.beats, legend=k < 0)
        for ax in (wave, spectrum, beat):
            ax.set_yticks([])
            ax.spines[["left", "bottom"]].set_visible(False)
            ax.tick_params(bottom=k == count - 1, which="both")
    axes[0, 0].set_title("solid: one scale for all rows; pale: enlarged")
    axes[-1, 0].set_xlabel("time (s), shaded by the default segmenter")
    axes[-1, 1].set(xscale="log", xlabel="spectrum (Hz)")
    axes[-1, 1].set_xticks([10, 100, 1000], ["10", "100", "1000"])
    axes[-1, 2].set(xlabel="mean envelope,\none beat", xticks=[], xlim=(0, 1))
    return figure


def percent(share: float) -> str:
    """Return a share of the energy with a decimal only when it is small."""
    return f"{share:.0%}" if share >= 0.095 else f"{share:.1%}"


def mean_beat_spans(found: Evidence) -> list[svg.Span]:
    """Return where S1 and S2 lie in the mean beat, as shares of it."""
    edges = found.mean_beat_edges
    return [(edges[0], edges[1], "S1"), (edges[2], edges[3], "S2")] if found.has_beats else []


def murmur_spans(analysis: Analysis) -> list[svg.Span]:
    """Return the stretches to shade as murmur."""
    return [(row.start, row.end, "murmur") for row in analysis.murmurs.itertuples() if row.duration > 0]


def part(ax: Axes, analysis: Analysis, role: str, *, intervals: bool = True) -> None:
    """Draw one separated signal, with its envelope, threshold and intervals where it has them."""
    choice, times = analysis.choice, analysis.parts[role].times
    numbers = ", ".join(str(k) for k, each in enumerate(choice.roles, 1) if each == role) or "none"
    waveform(ax, analysis.parts[role], f"{ROLE_NAMES[role]}: modes {numbers}", colour=ROLE_COLOURS[role])
    if not intervals or role == DISCARD:
        return
    ax.plot(times, analysis.envelopes[role], color="k", linewidth=0.8, label="spline envelope")
    label = f"threshold, {choice.a if role == HEART else choice.b:.0%} down"
    ax.plot(times, analysis.levels[role], "--", color=COLOURS["threshold"], label=label)
    if role == MURMUR:
        for start, end, colour in murmur_spans(analysis):
            ax.axvspan(start, end, color=COLOURS[colour], alpha=0.2, linewidth=0)
    mark_sounds(ax, analysis.segmentation, strip=role == MURMUR, legend=role == HEART)


def separation(bench: Workbench, roles: Sequence[str] = (HEART, MURMUR), *, intervals: bool = True) -> Figure:
    """Draw the signal, the distances and the separated signals."""
    analysis = bench.analysis()
    figure, axes = panels(2 + len(roles), height=1.55)
    waveform(axes[0], bench.signal, f"{bench.signal.name}, from {bench.start:g} s")
    pearson(axes[1], bench.distances, bench.threshold, [ROLE_COLOURS[role] for role in bench.roles])
    for ax, role in zip(axes[2:], roles):
        part(ax, analysis, role, intervals=intervals)
    return figure
