"""The table of claims (the ledger) for people to read: as text, and through the macros of `claims.html` as HTML."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from pcglib.experiments.claims import AGREES, COLUMNS, DISAGREES, NOT_TESTED, VERDICTS, sentence
from pcglib.runner import store

KEY = (
    "The basis is same for the paper's own data and protocol, stand-in where either is ours, and otherwise simulated. "
    "A disagreement on a stand-in is a fact about our run, and no charge against the paper. "
    "Where a paper can be understood in several ways, each is a reading, and the value is that of our default "
    "one. Intervals are at 95 %. A row that repeats another's test is not counted. The rules were revised after results "
    "had been seen."
)
_MARKS = {AGREES: "✓ ", DISAGREES: "✗ "}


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


def short(value: float) -> str:
    """Return a value as a sentence would give it: to one decimal, or to two digits if it is below 1."""
    if pd.isna(value):
        return ""
    return f"{value:.1f}".removesuffix(".0") if abs(value) >= 1 else f"{value:.2g}"


def with_interval(row: Any, as_text: Callable[[Any], str] = short) -> str:
    """Return our value for a claim as "value (low to high)", or alone if it has no interval."""
    value, low, high = map(as_text, (row.ours, row.low95, row.high95))
    return f"{value} ({low} to {high})" if low else value


def headlines(ledger: pd.DataFrame) -> pd.DataFrame:
    """Return the claims of the abstract and the conclusion as text, with published values beside ours."""
    rows = []
    for row in ledger[ledger.headline == "yes"].itertuples():
        rule = row.rule if pd.notna(row.ours) and row.verdict != NOT_TESTED else ""
        verdict = row.verdict
        if cell(row.note).startswith("our default reading"):
            verdict += " (another reading differs)"
        rows.append((row.claim, cell(row.published), with_interval(row), rule, verdict, cell(row.basis)))
    return pd.DataFrame(rows, columns=["claim", "published", "ours", "agrees if", "verdict", "basis"])


def readable(ledger: pd.DataFrame) -> pd.DataFrame:
    """Return a ledger as text, by id. One that an earlier release wrote lacks some columns."""
    rows = {}
    for row in ledger.reindex(columns=COLUMNS).astype(object).map(cell).itertuples():
        why = row.why
        if row.note and row.note[1:] not in why:
            why = f"{sentence(row.note)} {why}"
        rows[row.id] = {
            "verdict": _MARKS.get(row.verdict, "") + row.verdict,
            "basis": row.basis,
            "claim": f"{row.claim} ({row.place})",
            "why": why,
            "published": row.published,
            "ours": with_interval(row, str),
            "over the readings": f"{row.readings_low} to {row.readings_high}" if row.readings_low else "",
            "rule": row.rule,
            "evidence": row.evidence,
        }
    return pd.DataFrame.from_dict(rows, "index")


templates = jinja2.Environment(
    loader=jinja2.FileSystemLoader(Path(__file__).parents[1]),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
templates.globals.update(KEY=KEY, VERDICTS=VERDICTS, headlines=headlines, readable=readable)
html: Any = templates.get_template("runner/claims.html").module
