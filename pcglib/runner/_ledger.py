"""A ledger of claims for people to read: the verdict and the reason first."""

from collections.abc import Callable
from html import escape
from pathlib import Path
from typing import Any

import pandas as pd

from pcglib.experiments.claims import NOT_REPRODUCED, NOT_TESTABLE, REPRODUCED, VERDICTS

KEY = (
    "Where a paper can be understood in several ways, each is a reading, and the verdict is that of our default one. The rules for verdicts were revised after results "
    "had been seen, and † marks each row that this touched (the column `revised` of claims.csv says how). Intervals are at 95 %, but for Jusak 2016: it prints "
    "single runs of a random method, so there they are the range of our runs."
)
_MARKS = {REPRODUCED: "✓ ", NOT_REPRODUCED: "✗ "}


def read(path: Path) -> pd.DataFrame:
    """Return a table that a run wrote."""
    return pd.read_csv(path).drop(columns="profile")


def cell(value: Any) -> str:
    """Return a value as text, with four digits."""
    if pd.isna(value):
        return ""
    return f"{value:.4g}" if isinstance(value, float) and abs(value) < 1e4 else str(value)


def captioned(table: pd.DataFrame, caption: str) -> str:
    """Return any table of a run as HTML."""
    body = table.to_html(index=False, float_format="{:.4g}".format, na_rep="–", border=0)
    return f'<p><b>{escape(caption)}</b></p><div style="overflow-x:auto">{body}</div>'


def counts(ledger: pd.DataFrame) -> str:
    """Return how many claims got each verdict."""
    found = ledger.verdict.value_counts()
    return "; ".join(f"{found[verdict]} {verdict}" for verdict in VERDICTS if verdict in found)


def readable(ledger: pd.DataFrame) -> pd.DataFrame:
    """Return a ledger as text, by id. One that an earlier release wrote lacks the later columns."""
    rows = {}
    for row in ledger.astype(object).map(cell).to_dict("records"):
        why = row.get("why", "")
        if row["note"] and row["note"][1:] not in why:
            why = f"{row['note'][0].upper()}{row['note'][1:]}. {why}"
        rows[row["id"]] = {
            "verdict": _MARKS.get(row["verdict"], "") + row["verdict"] + " †" * bool(row.get("revised")),
            "claim": f"{row['claim']} ({row['place']})",
            "why": why,
            "published": row["published"],
            "ours": row["ours"] + f" ({row['low95']} to {row['high95']})" * bool(row["low95"]),
            "over the readings": row.get("readings_low", "")
            and "{readings_low} to {readings_high}".format(**row),
            "data": row["data"],
            "rule": row["rule"],
            "evidence": row.get("evidence", ""),
        }
    return pd.DataFrame.from_dict(rows, "index")


def section(
    ledger: pd.DataFrame, source: str, own: pd.DataFrame | None = None, link: Callable[[str], str] = escape
) -> str:
    """Return the counts of the verdicts of `source`, above every claim in a block that opens."""
    found = ledger.verdict.value_counts()
    items = "".join(
        f"<li>{found[key]} <b>{key}</b>: {words}</li>" for key, words in VERDICTS.items() if key in found
    )
    edited = "<p><b>You edited the method, so no verdict is drawn from this run.</b></p>" * (
        "edited" in (ledger if own is None else own)
    )
    summary = "Every claim and its reason" + ", with this run's value" * (own is not None)
    return (
        f"{edited}<p>The verdicts of {source}:</p><ul>{items}</ul>"
        f"<details><summary>{summary}</summary><p>{KEY}</p>{as_html(ledger, own, link)}</details>"
    )


def as_html(
    ledger: pd.DataFrame, preview: pd.DataFrame | None = None, link: Callable[[str], str] = escape
) -> str:
    """Return a table, with the values of a `preview` run beside it. `link` renders a file of evidence."""
    beside, rows = None if preview is None else readable(preview), []
    edited = ", edited" * (preview is not None and "edited" in preview)
    for verdict, (key, row) in zip(ledger.verdict, readable(ledger).iterrows()):
        text, kind = row.map(escape), {REPRODUCED: "yes", NOT_REPRODUCED: "no"}.get(verdict, "")
        values = [f"{name}: {text[name]}" for name in row.index[3:-1] if row[name]]
        if beside is not None and key in beside.index and beside.ours[key]:
            data, ours, own_verdict = beside.loc[key, ["data", "ours", "verdict"]]
            judged = f", {own_verdict}" * (not own_verdict.startswith(NOT_TESTABLE))
            values.append(escape(f"this run ({data}{edited}): {ours}{judged}"))
        evidence = f" Evidence: {', '.join(map(link, row.evidence.split()))}." * bool(row.evidence)
        rows.append(
            f'<tr data-verdict="{escape(verdict)}"><td class="{kind}" title="{VERDICTS.get(verdict, "")}">'
            f"<b>{text.verdict}</b></td><td><b>{text.claim}</b><br>{text.why}{evidence}</td>"
            f"<td>{'<br>'.join(values)}</td></tr>".replace("<td", '<td style="text-align:left"')
        )
    heading = "<thead><tr><th>verdict</th><th>the claim, and why</th><th>values</th></tr></thead>"
    return f'<table class="ledger tex2jax_ignore">{heading}<tbody>{"".join(rows)}</tbody></table>'
