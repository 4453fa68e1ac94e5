"""The results as Markdown, for a git host to show: `reports/README.md`, a page for each notebook, and the article."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from pcglib.experiments.claims import BASES, NOT_TESTED, VERDICTS
from pcglib.files import bundled, write_text
from pcglib.runner import claims_table, committed_run
from pcglib.runner.opening import Opening, openings
from pcglib.types import PcgError

Runs = Mapping[str, dict[str, Any]]
_NOTICE = "Written by `pcglib reproduce`. pcglib is not a medical device."
# {paper: id} is our value and interval, and {paper: id | column} another column of that claim's row.
# With a verdict for the column, the sentence takes that verdict for granted.
_PLACE = re.compile(r"\{([\w ]+?)(?:: ([^{}|]+?))?(?: \| ([\w ]+))?\}")


def files(notebooks: Iterable[str]) -> list[str]:
    """Return the pages that `write` may replace or remove, for runs of these notebooks."""
    return [f"reports/{name}.md" for name in ("README", "article", *notebooks)]


def write(out: Path, runs: Runs) -> None:
    """Write the pages from the results in `out`."""
    papers = openings()
    front = ["# Results", _NOTICE, *cautions(runs)]
    for name, run in runs.items():
        write_text(out / "reports" / f"{name}.md", _page(out, name, run, papers.get(name)))
        if opening := papers.get(name):
            front += [
                f"## [{opening.title}]({name}.md)",
                opening.citation,
                *_finding(out, name, opening, run),
            ]
    front += _leaderboard(out, runs)
    if others := ", ".join(f"[{name}]({name}.md)" for name in runs if name not in papers):
        front.append(f"Every other figure and table: {others}.")
    article = out / "reports" / "article.md"
    if all(name in runs and _has_verdicts(runs[name]) for name in papers):
        write_text(article, _article(out))
        front.insert(2, "[The article](article.md) tells the whole study in a few pages.")
    else:
        article.unlink(missing_ok=True)  # it would speak of results that are gone
    write_text(out / "reports" / "README.md", "\n\n".join([*front, *_verdicts(out)]) + "\n")


def table(frame: pd.DataFrame) -> str:
    """Return a table as Markdown."""
    rows = [list(frame.columns), *frame.astype(object).values.tolist()]
    lines = ["| " + " | ".join(plain(claims_table.cell(cell)) for cell in row) + " |" for row in rows]
    return "\n".join([lines[0], "|" + " --- |" * frame.shape[1], *lines[1:]])


def plain(text: str) -> str:
    """Keep text from being read as Markdown or HTML."""
    return re.sub(r"([\\`*\[\]<>|$&])", r"\\\1", " ".join(text.split()))


def settings(run: Mapping[str, Any], omitted: tuple[Any, ...]) -> str:
    """Return a run's settings as "name = value", but for those whose value is among `omitted`."""
    return ", ".join(f"{key} = {value}" for key, value in run["settings"].items() if value not in omitted)


def _has_verdicts(run: Mapping[str, Any]) -> bool:
    """Return whether a run drew the verdicts that the article quotes. Version 1 had other claims."""
    return run["format_version"] > 1 and not committed_run.is_preview(run)


def _article(out: Path) -> str:
    ledger = claims_table.read(out / "reports" / "claims.csv")
    counts = _counts(ledger).drop(columns="means")
    totals = counts.sum(axis="columns", numeric_only=True)
    parts = {str(name): table(claims_table.headlines(rows)) for name, rows in ledger.groupby("paper")}
    verdicts = "Of those, {} agree, {} disagree, {} are unclear, and {} could not be tested.".format(*totals)
    return filled(ledger, parts | {"total": str(totals.sum()), "counts": table(counts), "verdicts": verdicts})


def _finding(out: Path, name: str, opening: Opening, run: Mapping[str, Any]) -> list[str]:
    """Return what held of a paper, and its main claims.

    A preview draws no verdicts, so the committed ones are given. Above a user's results they would mislead.
    """
    if run["settings"].get("recordings"):
        return []
    if committed_run.is_preview(run):
        parts, path = (
            [f"From {committed_run.LABEL}:", opening.finding],
            committed_run.file(name, "claims.csv"),
        )
    else:
        parts, path = [opening.finding], out / "reports" / name / "claims.csv"
    if path and path.exists():
        rows = claims_table.headlines(claims_table.read(path))
        if not rows.empty:
            parts.append(table(rows))
    return parts


def _page(out: Path, name: str, run: dict[str, Any], opening: Opening | None) -> str:
    folder = out / "reports" / name
    title = opening.title if opening else name
    parts = [f"# {title}", f"{_NOTICE} [All results](README.md).", *cautions({name: run})]
    if opening:
        parts += [opening.citation, *_finding(out, name, opening, run)]
    if given := settings(run, omitted=("",)):
        parts.append(f"Settings: {plain(given)}.")
    if (ledger := folder / "claims.csv").exists():
        parts += ["## The ledger", claims_table.KEY, table(claims_table.readable(claims_table.read(ledger)))]
    parts.append("## Figures and tables")
    for file, caption in run["captions"].items():
        if file.endswith(".png"):
            parts.append(f"![{plain(caption)}](../figures/{name}/{file})")
        else:
            parts += [
                f"**{plain(caption)}** ([{file}]({name}/{file}))",
                table(claims_table.read(folder / file)),
            ]
    return "\n\n".join(parts) + "\n"


def cautions(runs: Runs) -> list[str]:
    """Return up to two paragraphs: what keeps some runs from judging the papers, and what they left out."""
    parts = []
    if any(run["profile"] == "quick" for run in runs.values()):
        parts.append("**This run is the quick profile,** with fewer records and repeats: a preview.")
    if simulated := ", ".join(sorted({name for run in runs.values() for name in run["simulated_sets"]})):
        parts.append(f"**The simulator stood in for {simulated},** so this run judges no claim on those.")
    if edited := [name for name, run in runs.items() if run.get("edited")]:
        parts.append(f"**The method of {', '.join(edited)} was edited,** so this run draws no verdict on it.")
    if yours := [name for name, run in runs.items() if run["settings"].get("recordings")]:
        parts.append(f"**{', '.join(yours)} ran on your recordings,** and so no verdict is drawn.")
    left_out = "\n".join(f"- {plain(each)}" for run in runs.values() for each in run.get("left_out", []))
    return [paragraph for paragraph in (" ".join(parts), left_out) if paragraph]


def _leaderboard(out: Path, runs: Runs) -> list[str]:
    if not (board := out / "reports" / "comparison" / "leaderboard.csv").exists():
        return []
    caption = plain(runs["comparison"]["captions"][board.name])
    return ["## The leaderboard", f"{caption}.", table(claims_table.read(board))]


def _verdicts(out: Path) -> list[str]:
    if not (path := out / "reports" / "claims.csv").exists():
        return []
    ledger = claims_table.read(path)
    if set(ledger.verdict) == {NOT_TESTED}:
        return []
    return ["## Every claim, by verdict and basis", claims_table.KEY, table(_counts(ledger))]


def _counts(ledger: pd.DataFrame) -> pd.DataFrame:
    """Count the claims by verdict and basis. One that repeats another's test is not counted."""
    tests = ledger[ledger.repeats.map(claims_table.cell) == ""]
    counts = pd.crosstab(tests.verdict, tests.basis.map(claims_table.cell).replace("", "no data"))
    counts = counts.reindex(index=list(VERDICTS), columns=[*BASES, "no data"], fill_value=0)
    return counts.assign(means=pd.Series(VERDICTS)).rename_axis("verdict").reset_index()


def filled(ledger: pd.DataFrame, parts: Mapping[str, str]) -> str:
    """Return the article. `parts` has its tables. A sentence that the run contradicts is marked as such."""
    rows = ledger.set_index(["paper", "id"])

    def value(place: re.Match[str]) -> str:
        name, key, column = place.groups()
        if not key and name in parts:
            return parts[name]
        if (name, key) not in rows.index:
            raise PcgError(f"data/article.md quotes {place[0]}, which the run lacks")
        row = rows.loc[name, key]
        if column in row.index:
            as_text = claims_table.short if column.startswith(("ours", "readings")) else claims_table.cell
            return as_text(row[column])
        if column in (None, row.verdict):
            return claims_table.with_interval(row)
        return f"{claims_table.with_interval(row)} **[this run's verdict is “{row.verdict}”]**"

    return _PLACE.sub(value, (bundled("data") / "article.md").read_text("utf-8"))
