"""Figures of Jusak 2021, and the views of the IMF selector."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pcglib.experiments.workbench import THRESHOLDS, Workbench
from pcglib.methods.jusak2021 import DISCARD, HEART, MURMUR, Analysis
from pcglib.plots import svg
from pcglib.plots.signals import mark_sounds, mode_stack, pearson, waveform
from pcglib.plots.style import COLOURS, panels
from pcglib.types import S1

ROLE_COLOURS = {HEART: "heart", MURMUR: "murmur", DISCARD: "rest"}
ROLE_NAMES = {HEART: "heart sounds", MURMUR: "murmur", DISCARD: "discarded"}


def modes(bench: Workbench) -> Figure:
    """Draw the modes in the colours of their roles (Figs. 4, 6 and 15)."""
    return mode_stack(bench.signal, bench.modes, [ROLE_COLOURS[role] for role in bench.roles])


def part(ax: Axes, bench: Workbench, analysis: Analysis, role: str, *, intervals: bool = True) -> None:
    """Draw one separated signal, with its envelope, threshold and intervals where it has them."""
    numbers = ", ".join(str(k) for k, each in enumerate(bench.roles, 1) if each == role) or "none"
    waveform(ax, analysis.parts[role], f"{ROLE_NAMES[role]}: modes {numbers}", colour=ROLE_COLOURS[role])
    if intervals and role != DISCARD:
        ax.plot(
            bench.signal.times, analysis.envelopes[role], color="k", linewidth=0.8, label="spline envelope"
        )
        depth = bench.a if role == HEART else bench.b
        ax.plot(
            bench.signal.times,
            analysis.levels[role],
            "--",
            color=COLOURS["threshold"],
            label=f"threshold, {depth:.0%} down",
        )
        for start, end, colour in _spans(analysis, role) if role == MURMUR else ():
            ax.axvspan(start, end, color=COLOURS[colour], alpha=0.2, linewidth=0)
        mark_sounds(ax, analysis.segmentation, strip=role == MURMUR, legend=role == HEART)


def separation(
    bench: Workbench, roles: tuple[str, ...] = (HEART, MURMUR), *, intervals: bool = True
) -> Figure:
    """Draw the signal, the distances and the separated signals (Figs. 5, 7 and 11-13)."""
    analysis = bench.analysis()
    figure, axes = panels(2 + len(roles), height=1.55)
    waveform(axes[0], bench.signal, f"{bench.signal.name}, from {bench.start:g} s")
    pearson(axes[1], bench.distances, THRESHOLDS[bench.paper], [ROLE_COLOURS[role] for role in bench.roles])
    for ax, role in zip(axes[2:], roles):
        part(ax, bench, analysis, role, intervals=intervals)
    return figure


def part_svg(analysis: Analysis, role: str, height: int = 76) -> str:
    """Return what `part` draws, as SVG."""
    recording, envelope = analysis.parts[role], analysis.envelopes[role]
    return svg.trace(
        recording.samples,
        recording.duration,
        colour=ROLE_COLOURS[role],
        height=height,
        peak=envelope.max(),
        spans=_spans(analysis, role),
        envelope=envelope,
        level=analysis.levels[role],
    )


def _spans(analysis: Analysis, role: str) -> list[svg.Span]:
    if role == HEART:
        return [
            (start, end, "S1" if state == S1 else "S2") for start, end, state in analysis.segmentation.sounds
        ]
    return [(row.start, row.end, "murmur") for row in analysis.murmurs.itertuples() if row.duration > 0]
