"""What the IMF selector shows, as HTML. Every row has the same columns, so all waveforms share one axis of time."""

from html import escape

import numpy as np

from pcglib.methods.jusak2021 import HEART, MURMUR, Analysis
from pcglib.plots import svg
from pcglib.plots.sound import player
from pcglib.plots.style import COLOURS
from pcglib.selector import figures as draw
from pcglib.selector.workbench import Workbench
from pcglib.types import Floats, Recording

PLAYER, CHOICE = 50, 210  # px: the two columns of controls, right of those drawn here
MODE_HEIGHT, PART_HEIGHT = 36, 70
_POINTS = 500  # along a waveform
_ACTIVE = "".join(
    f'.pcg-selector button.mod-active[data-value="{role}"] {{ background: {COLOURS[colour]}; color: #fff }}'
    for role, colour in draw.ROLE_COLOURS.items()
)
STYLE = f"""<style>
.pcg-selector .widget-html-content {{ line-height: 1.35; min-width: 0 }}
.pcg-selector .widget-toggle-buttons > div {{ white-space: nowrap }}
.pcg-selector .widget-toggle-buttons button {{ padding: 0 }}
.pcg-selector audio {{ display: block }}
.pcg-play {{ width: 40px; margin-left: 6px; overflow: hidden; border-radius: 16px }}
.pcg-row {{ display: grid; grid-template-columns: 84px minmax(120px, 1fr) 54px 92px 100px 50px; gap: 0 8px; align-items: center }}
.pcg-row small, .pcg-heading {{ font-size: 11px; line-height: 1.2 }}
.pcg-heading {{ align-items: end; margin-top: 6px }}
.pcg-wide {{ grid-column: 3 / -1 }}
.pcg-reason {{ grid-column: 2 / -1; font-size: 12px; margin-bottom: 3px }}
.pcg-hum {{ background: {COLOURS["threshold"]}; color: #fff; padding: 0 3px; border-radius: 3px }}
.pcg-table {{ display: grid; grid-template-columns: repeat(auto-fill, minmax(132px, 1fr)); gap: 4px; margin: 6px 0; font-size: 12px }}
.pcg-table div {{ background: var(--jp-layout-color2, #eee); padding: 2px 8px; border-radius: 4px }}
.pcg-table b {{ display: block; font-size: 14px }}
.pcg-cautions {{ border-left: 4px solid {COLOURS["threshold"]}; padding: 2px 8px; margin: 4px 0; min-height: 36px }}
.pcg-cautions.pcg-calm {{ border-color: {COLOURS["rest"]} }}
{_ACTIVE}
.pcg-selector .widget-html:has(.pcg-row) {{ container-type: inline-size }}
@container (max-width: 560px) {{
  .pcg-row {{ grid-template-columns: 64px 5fr 9fr 10fr 5fr; gap: 0 4px }}
  .pcg-row > * {{ min-width: 0 }}
  .pcg-row > :first-child {{ grid-row: span 2 }}
  .pcg-row > :nth-child(2), .pcg-row > .pcg-wide {{ grid-column: 2 / -1 }}
}}
</style>"""


def subject(bench: Workbench) -> str:
    """Return the excerpt's name, as plain text."""
    return f"{bench.whole.name}, {bench.start:g} to {bench.start + bench.signal.duration:.4g} s"


def alarm(text: str) -> str:
    """Return a sentence that must not be missed."""
    return f'<b style="color:{COLOURS["threshold"]}">{escape(text)}</b>'


def heading(bench: Workbench) -> str:
    """Return what the rows show, the titles of the columns, and the signal's own row."""
    evidence = bench.evidence
    low, high = evidence.frequencies[[0, -1]]
    ticks = {np.log(hertz / low) / np.log(high / low): f"{hertz}" for hertz in (10, 50, 300)}
    shading = f"{svg.swatch('S1')} and {svg.swatch('S2')} by the default segmenter. " * evidence.has_beats
    titles = (
        "",
        f"{shading}Solid: one scale for all rows. Pale: enlarged.",
        "share of<br>energy",
        "spectrum (Hz)",
        "mean envelope<br>of a beat",
        "Pearson<br>distance",
    )
    wave = _wave(bench, bench.signal.samples, "signal")
    title = f'<b class="pcg-subject">The modes of {escape(subject(bench))}</b>'
    return title + _row(*titles, kind="pcg-heading") + _row("signal", wave, "", svg.axis(ticks), "", "")


def mode(bench: Workbench, k: int, distance: float, reason: str) -> str:
    """Return the evidence on one mode, counted from 0, in the colour of its role."""
    evidence, colour = bench.evidence, draw.ROLE_COLOURS[bench.roles[k]]
    facts = evidence.table.iloc[k]
    pitch = f"{facts.hertz:.0f} Hz"
    if facts.hum:
        tip = f"{facts.hum_share:.0%} of this mode is a steady tone at {facts.hum:g} Hz"
        pitch += f' <span class="pcg-hum" title="{tip}">hum</span>'
    beat = "<small>no beat found</small>"
    if evidence.has_beats:
        beat = _curve(evidence.mean_beats[k], colour, draw.mean_beat_spans(evidence))
    return _row(
        f"mode {k + 1}<br><small>{pitch}</small>",
        _wave(bench, bench.modes.values[k], colour),
        f"{draw.percent(facts.share)}{svg.bar(facts.share, colour)}",
        _curve(np.sqrt(evidence.spectra[k]), colour, []),
        beat,
        f"{distance:.2f}{svg.bar(distance, 'rest', mark=bench.threshold)}",
        after=f'<div class="pcg-reason">{escape(reason)}</div>' if reason else "",
    )


def results(bench: Workbench, analysis: Analysis) -> str:
    """Return the two parts with what LiHSD finds in them, the cautions, and the measurements."""
    keys = {
        HEART: f"{svg.swatch('S1')} and {svg.swatch('S2')} as LiHSD finds them: above the dashed threshold",
        MURMUR: f"{svg.swatch('murmur')} as LiHSD measures it, from the start of a sound that it overlaps",
    }
    rows = [
        _wide_row(f"<b>{role}</b>", draw.part_svg(analysis, role, PART_HEIGHT), key)
        for role, key in keys.items()
    ]
    rows.append(_row("", svg.time_axis(bench.signal.duration)))
    otherwise = "neither phase" if MURMUR in bench.roles else "no mode chosen"
    cells = {"murmur in": " and ".join(analysis.murmur_phases) or otherwise} | {
        name: "–" if np.isnan(value) else f"{value:.3g}" for name, value in bench.table(analysis).ours.items()
    }
    table = "".join(f'<div data-name="{name}">{name}<b>{value}</b></div>' for name, value in cells.items())
    return f'{"".join(rows)}{_cautions(bench, analysis)}<div class="pcg-table">{table}</div>'


def play_button(sound: Recording, octaves: int) -> str:
    """Return a player cut down to its first button. A narrow one would drop that button and keep its menu."""
    return f'<div class="pcg-play">{player(sound, octaves)}</div>'


def true_murmur(bench: Workbench, samples: Floats) -> str:
    """Return the row of a practice heart's known murmur."""
    return _wide_row("<b>true murmur</b>", _wave(bench, samples, "murmur"), "as the simulator made it")


def _cautions(bench: Workbench, analysis: Analysis) -> str:
    beats, found = bench.evidence.beats, bench.cautions(analysis)
    if reason := analysis.segmentation.reason:
        reason = reason if HEART in bench.roles else "no mode is a heart sound"
        found.insert(0, f"LiHSD names no sound: {reason}.")
    lines = [f"<b>Warning.</b> {escape(each)}" for each in found]
    if not bench.evidence.has_beats:
        lines.append(escape(f"Nothing is checked against the default segmenter: {bench.evidence.lack}."))
    elif not found:
        lines.append("No warning: this choice agrees with the default segmenter, which can be wrong too.")
    lines += [escape(f"The segmenter has a doubt: {doubt}.") for doubt in beats.doubts]
    return f'<div class="pcg-cautions{" pcg-calm" * (not found)}">{"<br>".join(lines)}</div>'


def _wave(bench: Workbench, samples: Floats, colour: str) -> str:
    return svg.trace(
        samples,
        bench.signal.duration,
        colour=colour,
        height=MODE_HEIGHT,
        peak=np.abs(bench.signal.samples).max(),
        spans=draw.sound_spans(bench.evidence.beats),
        columns=_POINTS,
        enlarged=colour != "signal",
    )


def _curve(values: Floats, colour: str, spans: list[svg.Span]) -> str:
    height, size = MODE_HEIGHT - 6, values.size
    return svg.trace(values, 1.0, colour=colour, spans=spans, from_zero=True, height=height, columns=size)


def _wide_row(label: str, wave: str, key: str) -> str:
    return _row(label, wave, after=f'<small class="pcg-wide">{key}</small>')


def _row(*cells: str, kind: str = "", after: str = "") -> str:
    return f'<div class="pcg-row {kind}">{"".join(f"<div>{cell}</div>" for cell in cells)}{after}</div>'
