"""The results as Markdown, for a git host to show: `reports/README.md`, a page for each notebook, and the article."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from pcglib.experiments.claims import BASES, NOT_TESTED, VERDICTS
from pcglib.files import bundled, write_text
from pcglib.runner import claims_table, committed_run, store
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
    papers, front = openings(), ["# Results", _NOTICE, *cautions(runs)]
    for name, run in runs.items():
        write_text(out / "reports" / f"{name}.md", _page(out, name, run, papers.get(name)))
        if opening := papers.get(name):
            front += [f"## [{opening.title}]({name}.md)", opening.citation, *_found(out, name, opening, run)]
    others = ", ".join(f"[{name}]({name}.md)" for name in runs if name not in papers)
    front += [*_leaderboard(out, runs), *[f"Every other figure and table: {others}."] * bool(others)]
    article = out / "reports" / "article.md"
    if _judges_every_paper(runs, papers):
        write_text(article, _write_up(out))
        front.insert(2, "[The article](article.md) tells the whole study in a few pages.")
    else:
        article.unlink(missing_ok=True)  # it would speak of results that are gone
    write_text(out / "reports" / "README.md", "\n\n".join([*front, *_verdicts(out)]) + "\n")


def overview(out: Path, runs: Runs) -> str:
    """Return the leaderboard and the counts of the verdicts as Markdown."""
    return "\n\n".join([*cautions(runs), *_leaderboard(out, runs), *_verdicts(out)])


def table(frame: pd.DataFrame) -> str:
    """Return a table as Markdown."""
    rows = [list(frame.columns), *frame.astype(object).values.tolist()]
    lines = ["| " + " | ".join(plain(claims_table.cell(cell)) for cell in row) + " |" for row in rows]
    return "\n".join([lines[0], "|" + " --- |" * frame.shape[1], *lines[1:]])


def plain(text: str) -> str:
    """Keep text from being read as Markdown or HTML."""
    return re.sub(r"([\\`*\[\]<>|$&])", r"\\\1", " ".join(text.split()))


def _judges_every_paper(runs: Runs, papers: Mapping[str, Opening]) -> bool:
    judging = [runs.get(name) for name in papers]
    return all(run and run["format_version"] > 1 and not committed_run.is_preview(run) for run in judging)


def _write_up(out: Path) -> str:
    ledger = claims_table.read(out / "reports" / "claims.csv")
    tests = claims_table.counted(ledger)
    number = tests.verdict.value_counts().reindex(list(VERDICTS), fill_value=0)
    parts = {str(name): table(claims_table.headlines(rows)) for name, rows in ledger.groupby("paper")}
    parts |= {"total": str(len(tests)), "counts": table(_counts(tests).drop(columns="means"))}
    parts["verdicts"] = "Of those, {} agree, {} disagree, {} are unclear, and {} could not be tested.".format(
        *number
    )
    return filled(ledger, parts)


def _found(out: Path, name: str, opening: Opening, run: Mapping[str, Any]) -> list[str]:
    """A preview draws no verdicts, so the committed ones stand in. Above a user's results they would mislead."""
    if run["settings"].get("recordings"):
        return []
    own, is_preview = store.file_path(out, name, "claims.csv"), committed_run.is_preview(run)
    path = committed_run.file(name, own.name) if is_preview else own
    rows = claims_table.headlines(claims_table.read(path)) if path and path.exists() else ()
    return [
        f"From {committed_run.LABEL}:\n\n" * is_preview + opening.finding,
        *([table(rows)] if len(rows) else []),
    ]


def _page(out: Path, name: str, run: dict[str, Any], opening: Opening | None) -> str:
    parts = [
        f"# {opening.title if opening else name}",
        f"{_NOTICE} [All results](README.md).",
        *cautions({name: run}),
    ]
    if opening:
        parts += [opening.citation, *_found(out, name, opening, run)]
    settings = ", ".join(f"{key} = {value}" for key, value in run["settings"].items() if value != "")
    parts += [f"Settings: {plain(settings)}."] * bool(settings)
    if (ledger := store.file_path(out, name, "claims.csv")).exists():
        parts += ["## The ledger", claims_table.KEY, table(claims_table.readable(claims_table.read(ledger)))]
    parts.append("## Figures and tables")
    for file, caption in run["captions"].items():
        if file.endswith(".png"):
            parts.append(f"![{plain(caption)}](../figures/{name}/{file})")
        else:
            rows = claims_table.read(store.file_path(out, name, file))
            parts += [f"**{plain(caption)}** ([{file}]({name}/{file}))", table(rows)]
    return "\n\n".join(parts) + "\n"


def cautions(runs: Runs) -> list[str]:
    """Return a paragraph on what keeps some runs from judging the papers, if anything does."""
    parts = []
    if any(run["profile"] == "quick" for run in runs.values()):
        parts.append("**This run is the quick profile,** with fewer records and repeats: a preview.")
    if simulated := sorted({name for run in runs.values() for name in run["simulated_sets"]}):
        parts.append(
            f"**The simulator stood in for {', '.join(simulated)},** so this run judges no claim on those."
        )
    if edited := [name for name, run in runs.items() if run.get("edited")]:
        parts.append(f"**The method of {', '.join(edited)} was edited,** so this run draws no verdict on it.")
    if yours := [name for name, run in runs.items() if run["settings"].get("recordings")]:
        parts.append(f"**{', '.join(yours)} ran on your recordings,** and so no verdict is drawn.")
    left_out = "\n".join(f"- {plain(each)}" for run in runs.values() for each in run.get("left_out", []))
    return [" ".join(parts)] * bool(parts) + [left_out] * bool(left_out)


def _leaderboard(out: Path, runs: Runs) -> list[str]:
    if not (board := store.file_path(out, "comparison", "leaderboard.csv")).exists():
        return []
    caption = plain(runs["comparison"]["captions"][board.name])
    return ["## The leaderboard", f"{caption}.", table(claims_table.read(board))]


def _verdicts(out: Path) -> list[str]:
    if not (path := out / "reports" / "claims.csv").exists():
        return []
    ledger = claims_table.counted(claims_table.read(path))
    if set(ledger.verdict) == {NOT_TESTED}:
        return []
    return ["## Every claim, by verdict and basis", claims_table.KEY, table(_counts(ledger))]


def _counts(ledger: pd.DataFrame) -> pd.DataFrame:
    counts = pd.crosstab(ledger.verdict, ledger.basis.map(claims_table.cell).replace("", "no data"))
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
        if column and column in row.index:
            return (
                claims_table.short(row[column])
                if column.startswith(("ours", "readings"))
                else claims_table.cell(row[column])
            )
        doubt = f" **[this run's verdict is “{row.verdict}”]**" * (column not in (None, row.verdict))
        return claims_table.with_interval(row) + doubt

    return _PLACE.sub(value, (bundled("data") / "article.md").read_text("utf-8"))
