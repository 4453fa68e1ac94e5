"""Everything that draws. No analysis happens here."""

from pcglib.plots.signals import mark_sounds, mode_stack, overview, pearson, side_by_side, spectra, waveform
from pcglib.plots.sound import listen
from pcglib.plots.source import flow, show_source
from pcglib.plots.style import COLOURS, CYCLE, legend_above, panels, png, show, use_style

__all__ = [
    "COLOURS",
    "CYCLE",
    "flow",
    "legend_above",
    "listen",
    "mark_sounds",
    "mode_stack",
    "overview",
    "panels",
    "pearson",
    "png",
    "show",
    "show_source",
    "side_by_side",
    "spectra",
    "use_style",
    "waveform",
]
