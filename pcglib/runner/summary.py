"""`reports/README.md`: the ledger, the leaderboard, and every figure and table, for a git host to show."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from pcglib._files import write_text
from pcglib.experiments.claims import NOT_REPRODUCED, NOT_TESTABLE, REPRODUCED

Runs = Mapping[str, dict[str, Any]]
_MARKS = {REPRODUCED: "✓", NOT_REPRODUCED: "✗", NOT_TESTABLE: "–"}


def write(out: Path, runs: Runs) -> None:
    """Write the page from the results in `out`."""
    parts = [
        "# Results",
        "Written by `pcglib reproduce`. pcglib is not a medical device.",
        overview(out, runs),
    ]
    for name, run in runs.items():
        parts.append(f"## {name}")
        for file, caption in run["captions"].items():
            if file.endswith(".png"):
                parts.append(f"![{plain(caption)}](../figures/{name}/{file})")
            else:
                parts += [
                    f"**{plain(caption)}** ([CSV]({name}/{file}))",
                    table(_read(out / "reports" / name / file)),
                ]
    write_text(out / "reports" / "README.md", "\n\n".join(parts) + "\n")


def overview(out: Path, runs: Runs) -> str:
    """Return the leaderboard and the ledger as Markdown, for this page and for the front of the book."""
    parts = []
    if any(run["profile"] == "quick" for run in runs.values()):
        parts.append(
            "**This is the quick profile**, with fewer records and draws. Its numbers are a preview."
        )
    if simulated := sorted({name for run in runs.values() for name in run["simulated_sets"]}):
        parts.append(
            f"**The simulator stood in for {', '.join(simulated)}.** Claims that rest on those are not judged."
        )
    if (board := out / "reports" / "comparison" / "leaderboard.csv").exists():
        parts += [
            "## The leaderboard",
            plain(runs["comparison"]["captions"][board.name]) + ".",
            table(_read(board)),
        ]
    if (path := out / "reports" / "claims.csv").exists():
        ledger = _read(path)
        counts = pd.crosstab(ledger.paper, ledger.verdict).reindex(
            ledger.paper.unique(), columns=list(_MARKS), fill_value=0
        )
        parts += [
            "## The ledger of claims",
            "Each verdict follows from a rule written before the run.",
            table(counts.reset_index()),
        ]
        for paper, claims in ledger.groupby("paper", sort=False):
            interval = " (" + claims.low95.map(_cell) + " to " + claims.high95.map(_cell) + ")"
            shown = claims[["place", "claim", "published"]].assign(
                **{"ours (95 % interval)": claims.ours.map(_cell) + interval.where(claims.low95.notna(), "")},
                data=claims.data,
                rule=claims.rule,
                verdict=claims.verdict.map(_MARKS)
                + " "
                + claims.verdict
                + (": " + claims.note.astype("string")).fillna(""),
            )
            parts += [f"### Claims of {paper}", table(shown)]
    return "\n\n".join(parts)


def table(frame: pd.DataFrame) -> str:
    """Return a table as Markdown."""
    rows = [list(frame.columns), *frame.astype(object).values.tolist()]
    lines = ["| " + " | ".join(plain(_cell(cell)) for cell in row) + " |" for row in rows]
    return "\n".join([lines[0], "|" + " --- |" * frame.shape[1], *lines[1:]])


def plain(text: str) -> str:
    """Keep text from being read as Markdown or HTML."""
    return re.sub(r"([\\`*\[\]<>|$&])", r"\\\1", " ".join(text.split()))


def _cell(value: Any) -> str:
    return (
        ""
        if pd.isna(value)
        else f"{value:.4g}"
        if isinstance(value, float) and abs(value) < 1e4
        else str(value)
    )


def _read(path: Path) -> pd.DataFrame:
    return pd.read_csv(path).drop(columns="profile")
