"""Everything that draws. No analysis happens here."""

# ruff: noqa: F401  (these names are imported for the notebooks)
from pcglib.plots.render import png
from pcglib.plots.signals import mark_sounds, mode_stack, overview, pearson, side_by_side, spectra, waveform
from pcglib.plots.sound import listen
from pcglib.plots.source import flow, show_source
from pcglib.plots.style import COLOURS, CYCLE, legend_above, panels, show, use_style
