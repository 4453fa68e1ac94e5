"""The IMF selector: sort modes by eye and ear, and watch the measurements follow."""

from collections.abc import Callable
from html import escape
from pathlib import Path

import ipywidgets as w
import numpy as np
from IPython.display import HTML, display

from pcglib import dsp
from pcglib.datasets import Corpus
from pcglib.experiments.workbench import THRESHOLDS, Workbench
from pcglib.methods.jusak2021 import HEART, MURMUR, ROLES, Analysis
from pcglib.methods.selection import settings_of
from pcglib.plots import jusak2021 as draw
from pcglib.plots import svg
from pcglib.plots.sound import RAISED_OCTAVES, player
from pcglib.plots.style import COLOURS
from pcglib.types import PcgError
from pcglib.widgets.live import as_html, is_headless
from pcglib.widgets.source import SourcePicker

# Every row has the same columns, so that all waveforms share one axis of time.
_LABEL, _FACTS, _PLAYER, _CHOICE = 62, 170, 104, 246
_ACTIVE = "".join(
    f'.pcg-selector button.mod-active[data-value="{role}"] {{ background: {COLOURS[colour]}; color: #fff }}'
    for role, colour in draw.ROLE_COLOURS.items()
)
_STYLE = f"""<style>
.pcg-selector .widget-html-content {{ line-height: 1.35; min-width: 0 }}
.pcg-selector .widget-toggle-buttons > div {{ white-space: nowrap }}
.pcg-row {{ display: grid; grid-template-columns: {_LABEL}px minmax(120px, 1fr) {_FACTS}px; gap: 8px; align-items: center }}
.pcg-table {{ display: grid; grid-template-columns: repeat(auto-fill, minmax(150px, 1fr)); gap: 6px; margin: 6px 0 }}
.pcg-table div {{ background: var(--jp-layout-color2, #eee); padding: 4px 8px; border-radius: 4px }}
.pcg-table b {{ display: block; font-size: 1.15em }}
{_ACTIVE}
</style>"""


def select_modes(bench: Workbench, corpus: Corpus) -> None:
    """Show the selector for a workbench, which it changes in place. A headless run shows a figure instead."""
    if is_headless():
        heading = f"The selector is live in JupyterLab. Here is its selection. {bench.note}"
        display(HTML(as_html([heading, draw.modes(bench)])))
    else:
        display(Selector(bench, corpus))


class Selector(w.VBox):
    """The widget. All state lives in `bench`; only the Decompose button and an upload decompose anew."""

    def __init__(self, bench: Workbench, corpus: Corpus) -> None:
        self.bench = bench
        self._following = True
        self._may_replace: Path | None = None
        self.source = SourcePicker(corpus, bench.whole, bench.start, bench.duration)
        self.source.upload.observe(self._guarded(self._decompose), "value")
        self.a, self.b = (
            w.FloatSlider(
                min=0.05,
                max=0.99,
                step=0.01,
                description=f"{name} threshold, down from the peak",
                readout_format=".0%",
                style={"description_width": "initial"},
                layout={"width": "470px"},
            )
            for name in ("heart", "murmur")
        )
        self.raised = w.Checkbox(
            True, description=f"play {RAISED_OCTAVES} octaves up", indent=False, layout={"width": "150px"}
        )
        self.path = w.Text("selection.json", description="file", style={"description_width": "30px"})
        self.rows, self.results, self.status = w.VBox(), w.HTML(), w.HTML("&nbsp;")
        self.results.add_class("pcg-results")
        for slider in (self.a, self.b):
            slider.observe(self._follow, "value")
        self.raised.observe(self._guarded(self._rebuild), "value")

        def button(label: str, action: Callable[[], None], style: str = "") -> w.Button:
            control = w.Button(description=label, button_style=style, layout={"width": "auto"})
            control.on_click(self._guarded(action))
            return control

        def line(*controls: w.Widget) -> w.Box:
            return w.Box(controls, layout={"flex_flow": "row wrap"})

        super().__init__(
            [
                w.HTML(_STYLE),
                line(self.source, button("Decompose", self._decompose, "primary")),
                self.rows,
                line(self.a, self.b),
                self.results,
                line(
                    self.raised,
                    button("Reset to the paper's rule", self._reset),
                    self.path,
                    button("Save", self._save),
                ),
                self.status,
            ]
        )
        self.add_class("pcg-selector")
        self.add_class("tex2jax_ignore")
        self._rebuild()

    @property
    def _octaves(self) -> int:
        return RAISED_OCTAVES if self.raised.value else 0

    def _guarded(self, action: Callable[[], None]) -> Callable[[object], None]:
        def run(_event: object) -> None:
            try:
                action()
            except (PcgError, OSError) as error:
                self.status.value = f'<b style="color:{COLOURS["threshold"]}">{escape(str(error))}</b>'

        return run

    def _decompose(self) -> None:
        self.status.value = "<i>decomposing…</i>"
        source = self.source.value
        excerpt = (source.whole, self.source.start.value, self.source.duration.value)
        vars(self.bench).update(
            vars(Workbench.open(self.bench.paper, *excerpt, **settings_of(self.bench.modes)))
        )
        self._rebuild()
        self.status.value = escape(f"{source.whole.name} lasts {source.whole.duration:.1f} s. {source.note}")

    def _reset(self) -> None:
        self.bench.reset()
        self._show_state()

    def _save(self) -> None:
        path = Path(self.path.value).expanduser().resolve()
        if path.exists() and path != self._may_replace:
            self._may_replace = path
            raise PcgError(f"{path.name} exists. Press Save again to replace it, or change the name")
        self.bench.selection().save(path)
        self._may_replace = path
        self.status.value = escape(f"Saved. To replay it, set the parameter selection to {path}")
        if not self.bench.is_listed:
            self.status.value += escape(f", and recording to the path of {self.bench.whole.name}")

    def _rebuild(self) -> None:
        """Make a row for each mode."""
        bench = self.bench
        self._hertz, self._distances = dsp.mean_frequency(bench.modes[:-1], bench.signal.fs), bench.distances
        self.traces = [w.HTML(layout={"flex": "1 1 0", "margin": "0"}) for _ in bench.roles]
        self._drawn = [""] * len(bench.roles)
        self.choices, rows = [], []
        for k, trace in enumerate(self.traces):
            choice = w.ToggleButtons(
                options=ROLES, style={"button_width": "74px"}, layout={"width": f"{_CHOICE}px", "margin": "0"}
            )
            choice.add_class(f"pcg-mode-{k + 1}")
            choice.observe(self._follow, "value")
            sound = player(bench.signal.with_samples(bench.modes[k]), self._octaves, _PLAYER - 4)
            listen = w.HTML(sound, layout={"width": f"{_PLAYER}px", "height": "32px", "margin": "0"})
            self.choices.append(choice)
            rows.append(w.HBox([trace, listen, choice], layout={"align_items": "center"}))
        wave = svg.trace(bench.signal.samples, bench.signal.duration, height=48)
        heading = w.HTML(
            _row("signal", wave, "frequency and Pearson distance", player(bench.signal, self._octaves, 320)),
            layout={"margin": "0"},
        )
        previous, self.rows.children = self.rows.children, [heading, *rows]
        for row in previous:  # each holds audio, which would stay in the browser
            for widget in (*getattr(row, "children", ()), row):
                widget.close()
        self._show_state()

    def _show_state(self) -> None:
        self._following = False
        for choice, role in zip(self.choices, self.bench.roles):
            choice.value = role
        self.a.value, self.b.value = self.bench.a, self.bench.b
        self._following = True
        self._redraw()

    def _follow(self, _change: object) -> None:
        if self._following:
            self.bench.roles = [choice.value for choice in self.choices]
            self.bench.a, self.bench.b, self.bench.note = round(self.a.value, 4), round(self.b.value, 4), ""
            self.status.value = "&nbsp;"
            self._redraw()

    def _redraw(self) -> None:
        bench = self.bench
        analysis = bench.analysis()
        self.results.value = _results(bench, analysis, self._octaves)
        for k, role in enumerate(bench.roles):
            if self._drawn[k] != role:
                wave = svg.trace(
                    bench.modes.values[k], bench.signal.duration, colour=draw.ROLE_COLOURS[role], height=32
                )
                facts = _facts(self._hertz[k], self._distances[k], THRESHOLDS[bench.paper])
                self.traces[k].value, self._drawn[k] = _row(f"mode {k + 1}", wave, facts), role


def _row(label: str, wave: str, facts: str, rest: str | None = None) -> str:
    row = f'<div class="pcg-row" style="flex:1"><div>{label}</div><div>{wave}</div><div>{facts}</div></div>'
    if rest is None:
        return row
    return f'<div style="display:flex;align-items:center">{row}<div style="width:{_PLAYER + _CHOICE}px">{rest}</div></div>'


def _facts(hertz: float, distance: float, threshold: float) -> str:
    bar = (
        f'<svg width="60" height="10"><rect width="60" height="10" fill="#ddd"/>'
        f'<rect width="{60 * distance:.0f}" height="10" fill="#777"/>'
        f'<rect x="{60 * threshold:.0f}" width="2" height="10" fill="{COLOURS["threshold"]}"/></svg>'
    )
    return f'<span style="display:inline-block;width:58px;text-align:right">{hertz:.0f} Hz</span> &nbsp;{bar} {distance:.2f}'


def _results(bench: Workbench, analysis: Analysis, octaves: int) -> str:
    keys = {HEART: f"{svg.swatch('S1')} &nbsp;{svg.swatch('S2')}", MURMUR: svg.swatch("murmur")}
    rows = [
        _row(f"<b>{role}</b>", draw.part_svg(analysis, role), key, player(analysis.parts[role], octaves, 320))
        for role, key in keys.items()
    ]
    rows.append(_row("", svg.time_axis(bench.signal.duration), "", ""))
    cells = {
        name: "–" if np.isnan(value) else f"{value:.3g}" for name, value in bench.table(analysis).ours.items()
    }
    cells["murmur in"] = " and ".join(analysis.murmur_phases) or "neither phase"
    table = "".join(f'<div data-name="{name}">{name}<b>{value}</b></div>' for name, value in cells.items())
    return f'{"".join(rows)}<div class="pcg-table">{table}</div>{escape(analysis.segmentation.reason)}'
