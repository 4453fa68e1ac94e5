"""The doctor's pages. They are made on the server, so they need no script and nothing from any other host."""

from contextlib import suppress
from datetime import datetime, timedelta
from html import escape
from http import HTTPStatus
from typing import NamedTuple
from urllib.parse import urlencode

import numpy as np

from pcglib import dsp
from pcglib.analysis.murmur import CAVEAT
from pcglib.methods.registry import DEFAULT
from pcglib.plots import svg
from pcglib.plots.sound import RAISED_OCTAVES, wav_uri
from pcglib.tele.message import SCORE, Message
from pcglib.types import S1, S2

PAGE_SIZE = 50
_PIXELS_A_SECOND, _MOST_COLUMNS = 110, 16_000
_LONGEST_PRELOADED = 30.0  # s: a longer sound is fetched only when it is played
_OF_A_MURMUR = ("raw Tmur", "Tmur", "share of")
_LIHSD_KEY = (
    "<p><small>T1 and T2 are the lengths of S1 and S2. T11 runs from S1 to S1, and T12 from S1 to S2. Tmur is "
    "a murmur's length. The modes were chosen automatically, which is unreliable: listen for yourself.</small></p>"
)
_STYLE = """
body { margin: 0 auto; padding: 12px; max-width: 900px; font: 16px/1.4 system-ui, sans-serif; color: #1d1d1f; background: #fff }
h1 { font-size: 1.25em; margin: .5em 0 .1em } h2 { font-size: 1em; margin: 1.1em 0 .3em }
h1, a, p { overflow-wrap: anywhere } a { color: #0072b2 } small, footer { color: #5f6b76 }
ul { list-style: none; padding: 0; margin: 8px 0; border-top: 1px solid #ddd } li { border-bottom: 1px solid #ddd }
li > * { display: block; padding: 10px 4px; color: inherit; text-decoration: none; overflow-wrap: anywhere } li a strong { color: #0072b2 }
mark { background: #fff4d6; border: 1px solid #e69f00; border-radius: 4px; padding: 0 6px; font-size: .85em; white-space: nowrap }
form, nav { display: flex; gap: 8px; margin: 8px 0 } input { flex: 1; min-width: 0 } [rel=next] { margin-left: auto }
input, button, nav a { box-sizing: border-box; min-height: 48px; padding: 12px 16px; font: inherit; background: #fff;
  border: 1px solid #8a949e; border-radius: 6px; text-decoration: none } button { color: #0072b2 }
.scroll { overflow-x: auto; border: 1px solid #ddd; border-radius: 6px } audio { width: 100%; height: 48px }
table { width: 100%; border-collapse: collapse } td { padding: 6px 2px; border-bottom: 1px solid #eee } td + td { text-align: right }
.doubt { background: #fff4d6; border-left: 5px solid #e69f00; padding: 8px 10px; margin: 8px 0 } .finding { font-size: 1.1em }
footer { margin-top: 2em; font-size: .85em }
"""


class _Gist(NamedTuple):
    """What is read first, in the list and on a recording's page."""

    rate: str
    finding: str  # of the murmur analysis, if that ran
    doubts: list[str]
    murmur: str  # what there is to say if it did not

    @classmethod
    def of(cls, results: dict) -> "_Gist":
        measured, doubts = results["measurements"], results["note"].splitlines()
        rate, murmur = measured.get("beats a minute"), "not looked for"
        if any(value is not None for name, value in measured.items() if "Tmur" in name):
            murmur = f"reported in {' and '.join(results['murmur_phases']) or 'neither phase'}"
        finding = doubts.pop(0) if doubts and SCORE in measured else ""
        return cls(f"{rate:.0f} beats a minute." if rate else "", finding, doubts, murmur)


def listing(rows: list[dict], page: int, *, search: str = "", total: int | None = None) -> str:
    """Return one page of the list. `rows` has one more than fits when there is a further page."""

    def link(number: int, relation: str, words: str) -> str:
        query = urlencode({"page": number} | ({"q": search} if search else {}))
        return f'<a rel="{relation}" href="?{escape(query)}">{words}</a>'

    shown, first = rows[:PAGE_SIZE], page * PAGE_SIZE + 1
    named = f" with “{escape(search)}” in the name" if search else ""
    count = f"{first:,} to {first + len(shown) - 1:,}" + (f" of {total:,}" if total else "")
    if shown:
        body = f"<p>{count}{named}, the last to arrive first.</p><ul>{''.join(map(_row, shown))}</ul>"
    else:
        body = f"<p>Nothing{named} has arrived yet.</p>"
    return framed(
        "Recordings",
        '<h1>Recordings</h1><form role="search"><input type="search" name="q" aria-label="Name" '
        f'placeholder="Name" value="{escape(search)}"><button>Search</button></form>'
        + '<nav><a href="./">All recordings</a></nav>'
        * bool(search)
        + f"{body}<nav>{link(page - 1, 'prev', 'Newer') * (page > 0)}"
        f"{link(page + 1, 'next', 'Older') * (len(rows) > PAGE_SIZE)}</nav>",
    )


def _row(row: dict) -> str:
    """A row that a caller made may lack the arrival, the results and the fault."""
    name, times = (
        f"<strong>{escape(row['name'])}</strong>",
        when(row["recorded_at"], row.get("received_at")),
    )
    if (fault := row.get("fault")) is not None:
        return f"<li><div>{name} <mark>Not analysed</mark><br>{escape(fault)}<br><small>{times}</small></div></li>"
    marks, facts = " <mark>Experimental</mark>" * (row["method"] != DEFAULT), ""
    if "results" in row:
        gist = _Gist.of(row["results"])
        marks += " <mark>Doubt</mark>" * bool(gist.doubts)
        facts = f"{gist.rate or 'No rate.'} {escape(gist.finding or f'Murmur {gist.murmur}.')}<br>"
    return f'<li><a href="recordings/{row["id"]}">{name}{marks}<br>{facts}<small>{times} · {row["duration"]:.1f} s</small></a></li>'


def recording(message: Message, *, arrival: str | None = None, sounds: str | None = None) -> str:
    """Return a recording's page: waveform, envelope, playback and measurements (Jusak 2021, Fig. 10).

    `sounds` is the address under which a server has the sound. Without it, the page holds the sound itself.
    """
    sound, results = message.recording(), message.results
    shown = dsp.standardise(sound, min(sound.fs, 2000))
    spans = [(start, end, "murmur") for start, end in results.murmurs]
    spans += [
        (start, end, "S1" if state == S1 else "S2")
        for start, end, state in results.intervals
        if state in (S1, S2)
    ]
    width = max(round(sound.duration * _PIXELS_A_SECOND), 300)
    columns = min(2 * width, _MOST_COLUMNS)
    traces = (
        svg.trace(shown.samples, sound.duration, height=130, spans=spans, columns=columns)
        + svg.trace(
            np.array(results.envelope),
            sound.duration,
            height=70,
            spans=spans,
            colour="heart",
            columns=columns // 2,
            from_zero=True,
        )
        + svg.time_axis(sound.duration, width // 100)
    )

    def player(octaves: int) -> str:
        address = f"{sounds}/{octaves}.wav" if sounds else wav_uri(sound, octaves)
        preload = "none" if sound.duration > _LONGEST_PRELOADED else "metadata"
        return f'<audio controls preload="{preload}" src="{escape(address)}"></audio>'

    gist = _Gist.of(results.model_dump(include={"measurements", "note", "murmur_phases"}))
    values = {name: _number(value) for name, value in results.measurements.items()}
    if gist.murmur.startswith("reported in"):
        values["murmur reported in"] = gist.murmur.removeprefix("reported in ")
    elif SCORE not in results.measurements:
        values = {name: value for name, value in values.items() if not name.startswith(_OF_A_MURMUR)}
        values["murmur"] = gist.murmur
    rows = "".join(f"<tr><td>{escape(name)}</td><td>{value}</td></tr>" for name, value in values.items())
    return framed(
        message.name,
        f'<nav><a href="../">All recordings</a></nav><h1>{escape(message.name)}</h1>'
        f"<small>{when(message.recorded_at.isoformat(), arrival)} · {sound.duration:.1f} s · {escape(message.method)}</small>"
        f"{_summary(gist, message.method)}<h2>Waveform and envelope</h2>"
        f'<div class="scroll" tabindex="0"><div style="min-width:{width}px">{traces}</div></div>'
        f"<small>{' &nbsp;'.join(map(svg.swatch, ('S1', 'S2', 'murmur')[: 2 + bool(results.murmurs)]))} &nbsp;· swipe for more</small>"
        f"<h2>Listen, with headphones</h2>{player(0)}"
        f"<h2>{RAISED_OCTAVES} octaves up, for a phone's speaker</h2>{player(RAISED_OCTAVES)}"
        f"<h2>Measurements</h2><table>{rows}</table>{_LIHSD_KEY * (message.method == 'jusak2021')}",
    )


def _summary(gist: _Gist, method: str) -> str:
    """Return every reason for doubt, then the rate and the finding."""
    warnings = [f"<strong>Take care:</strong> {escape(doubt.rstrip('.'))}." for doubt in gist.doubts]
    if method != DEFAULT:
        warnings.insert(
            0,
            f"<strong>Experimental:</strong> this is from {escape(method)}, a research method that can get the rate and the sounds wrong.",
        )
    facts = f"{gist.rate} {escape(gist.finding)}".strip()
    return "".join(
        f'<p class="doubt" role="alert">{each}</p>' for each in warnings
    ) + f'<p class="finding">{facts}<br><small>{CAVEAT}</small></p>' * bool(facts)


def _number(value: float | None) -> str:
    """Give three figures, or a whole number if that has more, and never an exponent."""
    if value is None:
        return "–"
    return (
        f"{value:.0f}" if abs(value) >= 100 else np.format_float_positional(float(f"{value:.3g}"), trim="-")
    )


def framed(title: str, body: str) -> str:
    return (
        '<!doctype html><html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">'
        f'<link rel="icon" href="data:,"><title>{escape(title)}</title><style>{_STYLE}</style>{body}'
        "<footer>Research software, not a medical device. Do not diagnose from it.</footer></html>"
    )


def error(status: int, detail: str, path: str) -> str:
    """Return the page for a request at `path` that cannot be met."""
    title = "Sign in" if status == 401 else HTTPStatus(status).phrase.capitalize()
    words = "there is no page at this address" if detail == HTTPStatus.NOT_FOUND.phrase else detail
    advice = " Sign in with any name, and the doctor's token as the password." * (status in (401, 403))
    home = "../" * (path.count("/") - 1) or "./"  # relative, since a proxy may add to the path
    return framed(
        title,
        f"<h1>{title}</h1><p>{escape(words[:1].upper() + words[1:])}.{advice}</p>"
        f'<nav><a href="{home}">All recordings</a></nav>',
    )


def when(recorded: str, arrived: str | None) -> str:
    """Give the arrival, and the recorder's own time where it says something else."""
    if not arrived:
        return f"Recorded {_local(recorded)}"
    apart = abs(datetime.fromisoformat(arrived) - datetime.fromisoformat(recorded)) > timedelta(minutes=10)
    return f"Arrived {_local(arrived)}" + f" · dated {_local(recorded)} by its recorder" * apart


def _local(stamp: str) -> str:
    time = datetime.fromisoformat(stamp)
    with suppress(OSError, OverflowError, ValueError):  # a date that the system's calendar lacks
        time = time.astimezone()
    return escape(f"{time.day} {time:%b %Y, %H:%M} {time.tzname()}")
