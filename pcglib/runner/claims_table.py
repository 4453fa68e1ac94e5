"""A ledger of claims for people to read: the verdict and the reason first."""

from collections.abc import Callable
from html import escape
from pathlib import Path
from typing import Any

import pandas as pd

from pcglib.experiments.claims import AGREES, DISAGREES, NOT_TESTED, VERDICTS
from pcglib.runner import store

BASIS = (
    "The basis is same for the paper's own data and protocol, stand-in where either is ours, and otherwise simulated. "
    "A disagreement on a stand-in is a fact about our run, and no charge against the paper."
)
KEY = (
    f"{BASIS} Where a paper can be understood in several ways, each is a reading, and the value is that of our default "
    "one. Intervals are at 95 %. A row that repeats another's test is not counted. The rules were revised after results "
    "had been seen."
)
_MARKS = {AGREES: "✓ ", DISAGREES: "✗ "}
_LEFT = '<td style="text-align:left"'


def read(path: Path) -> pd.DataFrame:
    """Return a table that a run wrote, without the columns that only record the run."""
    table = pd.read_csv(path).drop(columns="profile")
    table = table.drop(columns=[name for name in table if name.startswith(store.SETTING)])
    return store.upgraded(table) if path.name == "claims.csv" else table


def cell(value: Any) -> str:
    """Return a value as text, with four digits."""
    if pd.isna(value):
        return ""
    return f"{value:.4g}" if isinstance(value, float) and abs(value) < 1e4 else str(value)


def captioned(table: pd.DataFrame, caption: str) -> str:
    """Return any table of a run as HTML."""
    body = table.to_html(index=False, float_format="{:.4g}".format, na_rep="–", border=0)
    return f'<p><b>{escape(caption)}</b></p><div style="overflow-x:auto">{body}</div>'


def counted(ledger: pd.DataFrame) -> pd.DataFrame:
    """Return the rows that are tests of their own."""
    return ledger[ledger.repeats.map(cell) == ""]


def short(value: float) -> str:
    """Return a value as a sentence would give it."""
    return "" if pd.isna(value) else f"{value:.1f}".removesuffix(".0") if abs(value) >= 1 else f"{value:.2g}"


def with_interval(row: Any) -> str:
    """Return our value for a claim, and its interval if it has one."""
    return short(row.ours) + f" ({short(row.low95)} to {short(row.high95)})" * pd.notna(row.low95)


def headlines(ledger: pd.DataFrame) -> pd.DataFrame:
    """Return the claims of the abstract and the conclusion as text, with published values beside ours."""
    rows = [
        (
            row.claim,
            cell(row.published),
            with_interval(row),
            row.rule if pd.notna(row.ours) and row.verdict != NOT_TESTED else "",
            row.verdict + " (another reading differs)" * cell(row.note).startswith("our default reading"),
            cell(row.basis),
        )
        for row in ledger[ledger.headline == "yes"].itertuples()
    ]
    return pd.DataFrame(rows, columns=["claim", "published", "ours", "agrees if", "verdict", "basis"])


def headlines_html(ledger: pd.DataFrame) -> str:
    """Return `headlines` as HTML."""
    rows = headlines(ledger)
    with pd.option_context("display.max_colwidth", None):
        html = rows.to_html(index=False, border=0, justify="left", classes="headlines tex2jax_ignore")
    return f'<div class="output" style="overflow-x:auto">{html.replace("<td", _LEFT)}</div>' * bool(len(rows))


def readable(ledger: pd.DataFrame) -> pd.DataFrame:
    """Return a ledger as text, by id. One that an earlier release wrote lacks the later columns."""
    rows = {}
    for row in ledger.astype(object).map(cell).to_dict("records"):
        why = row.get("why", "")
        if row["note"] and row["note"][1:] not in why:
            why = f"{row['note'][0].upper()}{row['note'][1:]}. {why}"
        rows[row["id"]] = {
            "verdict": _MARKS.get(row["verdict"], "") + row["verdict"],
            "basis": row["basis"],
            "claim": f"{row['claim']} ({row['place']})",
            "why": why,
            "published": row["published"],
            "ours": row["ours"] + f" ({row['low95']} to {row['high95']})" * bool(row["low95"]),
            "over the readings": row.get("readings_low", "")
            and "{readings_low} to {readings_high}".format(**row),
            "rule": row["rule"],
            "evidence": row.get("evidence", ""),
        }
    return pd.DataFrame.from_dict(rows, "index")


def section(
    ledger: pd.DataFrame, source: str, own: pd.DataFrame | None = None, link: Callable[[str], str] = escape
) -> str:
    """Return the main claims of `source`, above every claim in a block that opens."""
    items = "".join(f"<li><b>{key}</b>: {words}</li>" for key, words in VERDICTS.items())
    edited = "<p><b>You edited the method, so no verdict is drawn from this run.</b></p>" * (
        "edited" in (ledger if own is None else own)
    )
    summary = "Every claim and its reason" + ", with this run's value" * (own is not None)
    return (
        f"{edited}<p>The verdicts of {source}:</p>{headlines_html(ledger)}"
        f"<details><summary>{summary}</summary><ul>{items}</ul><p>{KEY}</p>{as_html(ledger, own, link)}</details>"
    )


def as_html(
    ledger: pd.DataFrame, preview: pd.DataFrame | None = None, link: Callable[[str], str] = escape
) -> str:
    """Return a table, with the values of a `preview` run beside it. `link` renders a file of evidence."""
    beside, rows = None if preview is None else readable(preview), []
    edited = ", edited" * (preview is not None and "edited" in preview)
    for verdict, (key, row) in zip(ledger.verdict, readable(ledger).iterrows()):
        text, kind = row.map(escape), {AGREES: "yes", DISAGREES: "no"}.get(verdict, "")
        values = [f"{name}: {text[name]}" for name in row.index[4:-1] if row[name]]
        if beside is not None and key in beside.index and beside.ours[key]:
            values.append(escape(f"this run ({beside.basis[key]}{edited}): {beside.ours[key]}"))
        evidence = f" Evidence: {', '.join(map(link, row.evidence.split()))}." * bool(row.evidence)
        rows.append(
            f'<tr data-verdict="{escape(verdict)}"><td class="{kind}" title="{VERDICTS.get(verdict, "")}">'
            f"<b>{text.verdict}</b><br>{text.basis}</td><td><b>{text.claim}</b><br>{text.why}{evidence}</td>"
            f"<td>{'<br>'.join(values)}</td></tr>".replace("<td", _LEFT)
        )
    heading = "<thead><tr><th>verdict</th><th>the claim, and why</th><th>values</th></tr></thead>"
    return f'<table class="ledger tex2jax_ignore">{heading}<tbody>{"".join(rows)}</tbody></table>'
