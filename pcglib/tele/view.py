"""The doctor's pages. They are made on the server, so they need no script and nothing from any other host."""

from html import escape

import numpy as np

from pcglib import dsp
from pcglib.methods.murmur import CAVEAT
from pcglib.methods.registry import DEFAULT
from pcglib.plots import svg
from pcglib.plots.sound import RAISED_OCTAVES, player
from pcglib.tele.message import SCORE, Message
from pcglib.types import S1, S2

PAGE_SIZE = 50
_PIXELS_A_SECOND = 110
_OF_A_MURMUR = ("raw Tmur", "Tmur", "share of")
_LIHSD_KEY = (
    "<p><small>T1 and T2 are the lengths of S1 and S2. T11 runs from S1 to S1, and T12 from S1 to S2. Tmur is "
    "a murmur's length. The modes were chosen automatically, which is unreliable: listen for yourself.</small></p>"
)
_STYLE = """
body { margin: 0 auto; padding: 12px; max-width: 900px; font: 16px/1.4 system-ui, sans-serif; color: #1d1d1f; background: #fff }
h1 { font-size: 1.25em; margin: .5em 0 .1em } h2 { font-size: 1em; margin: 1.1em 0 .3em }
h1, a, p { overflow-wrap: anywhere } a { color: #0072b2 } small, footer { color: #5f6b76 }
ul { list-style: none; padding: 0 } li a { display: block; padding: 12px 4px; border-bottom: 1px solid #ddd; text-decoration: none }
.scroll { overflow-x: auto; border: 1px solid #ddd; border-radius: 6px } audio { width: 100% !important; height: 44px !important }
table { width: 100%; border-collapse: collapse } td { padding: 6px 2px; border-bottom: 1px solid #eee } td + td { text-align: right }
.doubt { background: #fff4d6; border-left: 5px solid #e69f00; padding: 8px 10px; margin: 8px 0 } .finding { font-size: 1.1em }
footer { margin-top: 2em; font-size: .85em }
"""


def listing(rows: list[dict], page: int) -> str:
    """Return one page of the list. `rows` has one more than fits when there is a further page."""
    items = "".join(
        f'<li><a href="recordings/{row["id"]}">{escape(row["name"])}<br><small>'
        f"{_when(row['recorded_at'])} · {row['duration']:.1f} s · {escape(row['method'])}</small></a></li>"
        for row in rows[:PAGE_SIZE]
    )
    newer = f'<a href="?page={page - 1}">Newer</a> ' * (page > 0)
    older = f'<a href="?page={page + 1}">Older</a>' * (len(rows) > PAGE_SIZE)
    return _page(
        "Recordings",
        f"<h1>Recordings</h1><ul>{items or '<li>Nothing has arrived yet.</li>'}</ul>{newer}{older}",
    )


def recording(message: Message) -> str:
    """Return a recording's page: waveform, envelope, playback and measurements (Jusak 2021, Fig. 10)."""
    sound, results = message.recording(), message.results
    shown = dsp.standardise(sound, min(sound.fs, 2000))
    spans = [(start, end, "murmur") for start, end in results.murmurs]
    spans += [
        (start, end, "S1" if state == S1 else "S2")
        for start, end, state in results.intervals
        if state in (S1, S2)
    ]
    width = max(round(sound.duration * _PIXELS_A_SECOND), 300)
    envelope = np.interp(
        np.linspace(0, len(results.envelope) - 1, width), range(len(results.envelope)), results.envelope
    )
    traces = (
        svg.trace(shown.samples, sound.duration, height=130, spans=spans, columns=2 * width)
        + svg.trace(
            envelope, sound.duration, height=70, spans=spans, colour="heart", columns=width, from_zero=True
        )
        + svg.time_axis(sound.duration, width // 100)
    )
    values = {name: "–" if value is None else f"{value:.3g}" for name, value in results.measurements.items()}
    if message.method == "jusak2021":
        if any(value is not None for name, value in results.measurements.items() if "Tmur" in name):
            values["murmur reported in"] = " and ".join(results.murmur_phases) or "neither phase"
        else:
            values = {name: value for name, value in values.items() if not name.startswith(_OF_A_MURMUR)}
            values["murmur"] = "not looked for"
    elif SCORE not in results.measurements:
        values["murmur"] = "not looked for"
    rows = "".join(f"<tr><td>{escape(name)}</td><td>{value}</td></tr>" for name, value in values.items())
    return _page(
        message.name,
        f'<a href="../">All recordings</a><h1>{escape(message.name)}</h1>'
        f"<small>{_when(message.recorded_at.isoformat())} · {sound.duration:.1f} s · {escape(message.method)}</small>"
        f"{_summary(message)}<h2>Waveform and envelope</h2>"
        f'<div class="scroll" tabindex="0"><div style="min-width:{width}px">{traces}</div></div>'
        f"<small>{' &nbsp;'.join(map(svg.swatch, ('S1', 'S2', 'murmur')[: 2 + bool(results.murmurs)]))} &nbsp;· swipe for more</small>"
        f"<h2>Listen, with headphones</h2>{player(sound)}"
        f"<h2>{RAISED_OCTAVES} octaves up, for a phone's speaker</h2>{player(sound, RAISED_OCTAVES)}"
        f"<h2>Measurements</h2><table>{rows}</table>{_LIHSD_KEY * (message.method == 'jusak2021')}",
    )


def _summary(message: Message) -> str:
    """Return what is read first: every reason for doubt, then the rate and the finding."""
    measured, doubts = message.results.measurements, message.results.note.splitlines()
    finding = doubts.pop(0) if doubts and SCORE in measured else ""
    warnings = [f"<strong>Take care:</strong> {escape(doubt.rstrip('.'))}." for doubt in doubts]
    if message.method != DEFAULT:
        warnings.insert(
            0,
            f"<strong>Experimental:</strong> this is from {escape(message.method)}, a research method that can get the rate and the sounds wrong.",
        )
    rate = measured.get("beats a minute")
    facts = " ".join(filter(None, [f"{rate:.0f} beats a minute." if rate else "", escape(finding)]))
    return "".join(
        f'<p class="doubt" role="alert">{each}</p>' for each in warnings
    ) + f'<p class="finding">{facts}<br><small>{CAVEAT}</small></p>' * bool(facts)


def _when(stamp: str) -> str:
    return escape(stamp[:16].replace("T", " ")) + " UTC"


def _page(title: str, body: str) -> str:
    return (
        '<!doctype html><html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">'
        f'<link rel="icon" href="data:,"><title>{escape(title)}</title><style>{_STYLE}</style>{body}'
        "<footer>Research software, not a medical device. Do not diagnose from it.</footer></html>"
    )
