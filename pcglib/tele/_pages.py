"""What the doctor's pages share: their frame, their way to give a time, and the page of an error."""

from contextlib import suppress
from datetime import datetime, timedelta
from html import escape
from http import HTTPStatus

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


def times(recorded: str, arrived: str | None) -> str:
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
