"""The pages of the book: its front, a chapter for each executed notebook, the ledger and the colophon."""

import re
from base64 import b64decode
from collections.abc import Callable
from dataclasses import dataclass
from html import escape
from pathlib import Path
from typing import Any

import pandas as pd
from pygments import highlight
from pygments.formatters import HtmlFormatter
from pygments.lexers import PythonLexer

from pcglib.book import summary
from pcglib.book._markup import prose
from pcglib.datasets.sources import SOURCES
from pcglib.experiments.claims import VERDICTS
from pcglib.runner import claims_table, committed_run, store
from pcglib.runner.opening import Opening

_PICTURE = (
    '<img alt="figure" style="max-width:100%" src="data:image/png;base64,'  # as `plots.picture` writes it
)


@dataclass
class Pages:
    """The HTML of each page. `keep` stores some bytes under a name, and returns their address in the book."""

    out: Path
    runs: summary.Runs
    openings: dict[str, Opening]
    keep: Callable[[bytes, str], str]

    def front(self, chapters: set[str]) -> str:
        """Return a card for each paper, and then the comparison."""
        text = prose(
            "# Papers on heart sounds, rebuilt and tested\n\nEach paper's method is written anew and run on "
            "public recordings, and each of its claims gets a verdict and a reason. pcglib is not a medical device."
        )
        terms = prose(
            "A beat has two sounds, S1 and S2, and a *murmur* is noise between them. Three of the papers split a "
            "recording into *modes*: its oscillations, from fast to slow. The [glossary](glossary.html) has the other "
            "terms. These pages are a snapshot: `make lab` opens the notebooks with their controls live."
        )
        text += f"<details><summary>New here? Four terms, and the live notebooks</summary>{terms}</details>"
        text += self._caution(self.runs, "The results here are from {}, with this run's beside them.")
        for paper, opening in self.openings.items():
            ledger, figure = (self._result(paper, name) for name in ("claims.csv", opening.figure))
            links = [f"[Read the notebook]({paper}.html)"] * (paper in chapters)
            links += [f"[Its appendix]({store.appendix_page(paper)}.html)"] * (
                store.appendix_page(paper) in chapters
            )
            links += [f"[Every claim](ledger.html#{paper})"] * bool(ledger)
            words = prose(
                f"## {opening.title}\n\n{opening.finding}\n\n{'. '.join(links)}.\n\n{opening.citation}"
            )
            picture = self._figure(figure.read_bytes(), f"The main figure of {paper}") if figure else ""
            text += f'<section class="card"><div>{words}</div><div>{picture}</div></section>'
            text += claims_table.headlines_html(claims_table.read(ledger)) if ledger else ""
        return text + self._leaderboard("comparison" in chapters)

    def ledger(self) -> str:
        """Return every claim, under controls that filter them."""
        options = "".join(f"<option>{verdict}</option>" for verdict in VERDICTS)
        text = "<h1>The ledger of claims</h1>" + self._caution(self.runs, "The verdicts here are from {}.")
        key = prose(f"{claims_table.KEY} [What the verdicts mean.](#What-the-verdicts-mean)")
        text += f"<details><summary>How to read it</summary>{key}</details>"
        text += (
            f'<form class="filter"><select aria-label="verdict"><option value="">any verdict</option>{options}'
            '</select> <input type="search" aria-label="words" placeholder="a paper, or any words"> <output></output></form>'
        )
        for paper in self.openings:
            text += f'<section class="claims"><h2>{paper}</h2>{self._claims(paper, whole=True)}</section>'
        meanings = summary.table(pd.DataFrame(VERDICTS.items(), columns=["verdict", "means"]))
        return text + prose(f"## What the verdicts mean\n\n{meanings}")

    def chapter(self, name: str, book: Any) -> str:
        """Return an executed notebook, or its executed appendix."""
        cells = [self._cell(name, cell) for cell in book.cells]
        opening = 3 if "pcglib" in book.metadata else 1
        caution = self._caution(
            {name: self.runs[name]},
            "The text speaks of {}, and may disagree with the results below, which are this run's."
            if committed_run.is_the_reader_s(self.runs[name])
            else "The text, figures and tables below are those of {}, and this run's open under each. Sounds and "
            "printed lines are this run's, and may disagree with the text.",
        )
        return "".join([*cells[:opening], caution, *cells[opening:]])

    def unexecuted(self, paper: str, book: Any) -> str:
        """Return an appendix that this run left out, with the committed figures and tables that its cells name."""
        words = (
            f"**This run left the appendix out.** The figures and tables are those of {committed_run.LABEL}."
        )
        cells = []
        for cell in book.cells:
            cells.append(self._cell(paper, cell))
            if cell.cell_type == "code":
                cells += [self._full(paper, name) for name in committed_run.saved_by(paper, cell.source)]
                if "report.finish(" in cell.source:
                    cells.append(self._claims(paper))
        return "".join([cells[0], f'<div class="caution">{prose(words)}</div>', *cells[1:]])

    def colophon(self) -> str:
        """Return how each notebook was run, and on whose recordings."""
        rows = [
            {
                "notebook": name,
                "profile": run["profile"],
                "commit": run["commit"],
                "seconds": run["seconds"],
                "recordings": ", ".join(run["recorded_sets"]),
                "simulated": ", ".join(run["simulated_sets"]),
                "seed and settings": ", ".join(
                    f"{key} = {value}" for key, value in run["settings"].items() if value not in ("", None)
                ),
            }
            for name, run in self.runs.items()
        ]
        versions = sorted({" ".join(each) for run in self.runs.values() for each in run["versions"].items()})
        credits = pd.DataFrame(
            [(name, source.credit, source.licence) for name, source in SOURCES.items()],
            columns=["data set", "credit", "licence"],
        )
        return prose(
            f"# Colophon\n\n{summary.table(pd.DataFrame(rows))}\n\nA notebook that found its results in the cache "
            f"took less time than it does from cold.\n\n## Versions\n\n{summary.plain(', '.join(versions))}\n\n"
            f"## Data\n\n{summary.table(credits)}\n\nThese pages hold excerpts of the recordings. Mind their "
            "licences before you publish them."
        )

    def _caution(self, runs: summary.Runs, instead: str) -> str:
        """Say what a preview lacks, and what is shown in its place."""
        if not (cautions := summary.cautions(runs)):
            return ""
        words = "\n\n".join([f"{cautions[0]} {instead.format(committed_run.LABEL)}", *cautions[1:]])
        return f'<div class="caution">{prose(words)}</div>'

    def _own(self, notebook: str, name: str) -> Path | None:
        path = store.file_path(self.out, notebook, name)
        return path if notebook in self.runs and path.is_file() else None

    def _result(self, notebook: str, name: str) -> Path | None:
        """Return this run's file, unless it is a preview of a committed one."""
        own, is_final = self._own(notebook, name), not self._is_preview(notebook)
        return own if own and is_final else committed_run.file(notebook, name) or own

    def _is_preview(self, notebook: str) -> bool:
        return notebook in self.runs and committed_run.is_preview(self.runs[notebook])

    def _claims(self, paper: str, *, whole: bool = False) -> str:
        def link(name: str) -> str:
            path = self._result(paper, name)
            return (
                f'<a href="{self.keep(path.read_bytes(), name)}">{escape(name)}</a>' if path else escape(name)
            )

        shown, own = self._result(paper, "claims.csv"), self._own(paper, "claims.csv")
        if not shown:
            return ""
        source = "this run" if shown == own else committed_run.LABEL
        beside = claims_table.read(own) if own and own != shown else None
        if not whole:
            return claims_table.section(claims_table.read(shown), source, beside, link)
        return f"<p>From {source}.</p>{claims_table.as_html(claims_table.read(shown), beside, link)}"

    def _leaderboard(self, has_chapter: bool) -> str:
        shown, own = self._result("comparison", "leaderboard.csv"), self._own("comparison", "leaderboard.csv")
        if not shown:
            return ""
        board, source = claims_table.read(shown), "this run" if shown == own else committed_run.LABEL
        if own and own != shown:
            preview = (
                claims_table.read(own)
                .set_index("segmenter")
                .drop(columns=["located", "times_real_time", "data"])
            )
            board = board.join(preview.add_prefix("this run: "), on="segmenter")
        return prose(
            "## The leaderboard\n\nEvery segmenter meets the same test recordings. The score is F1 in per cent, with "
            "its 95 % interval: a sound must be named rightly and lie within 60 ms. `located` ignores the names. "
            "`cyclenet` is ours, `springer2016` is the usual baseline, and the four other new names are our versions of "
            "Papadaniil's rivals. Jamal and Jusak 2021 run without their operator, and Jusak 2016 does not set out to "
            f"segment. From {source}.\n\n{summary.table(board)}\n\n"
            + "[The comparison](comparison.html) adds noise, unfamiliar devices and murmurs."
            * has_chapter
        )

    def _figure(self, png: bytes, caption: str) -> str:
        address = self.keep(png, "figure.png")
        return f'<a class="figure" href="{address}" title="Enlarge"><img alt="{escape(caption)}" src="{address}"></a>'

    def _cell(self, notebook: str, cell: Any) -> str:
        if cell.cell_type == "markdown":
            html = re.sub(
                r'href="(?:\.\./)?(?:\d+_)?(\w+)\.(?:ipynb|md)', r'href="\1.html', prose(cell.source)
            )
            return re.sub(
                r'href="appendix/(\w+)\.ipynb',
                lambda link: f'href="{store.appendix_page(link[1])}.html',
                html,
            )
        tags = cell.metadata.get("tags", [])
        if "injected-parameters" in tags:  # it holds this machine's folders; the colophon has the rest
            return ""
        code = highlight(cell.source, PythonLexer(), HtmlFormatter())
        if "parameters" in tags or cell.metadata.get("jupyter", {}).get("source_hidden"):
            label = "Parameters" if "parameters" in tags else cell.source.partition("\n")[0].lstrip("# ")
            code = (
                f"<details><summary>Code: {escape(label[:1].lower() + label[1:])}</summary>{code}</details>"
            )
        return code + "".join(self._output(notebook, output) for output in cell.outputs)

    def _output(self, notebook: str, output: Any) -> str:
        if output.output_type == "stream":  # the other stream carries progress bars
            style = "printed" + " preview" * self._is_preview(notebook)
            return f'<pre class="{style}">{escape(output.text)}</pre>' if output.name == "stdout" else ""
        data, notes = output.get("data", {}), output.get("metadata", {})
        if notes.get("ledger"):
            return self._claims(notebook)
        if notes.get("source"):
            return (
                f'<div class="source">{highlight(data["text/plain"], PythonLexer(), HtmlFormatter())}</div>'
            )
        if "image/png" in data:
            png, caption = b64decode(data["image/png"]), notes.get("image/png", {}).get("alt", "figure")
            if latest := notes.get("committed") and committed_run.file(notebook, notes["committed"]):
                png = latest.read_bytes()  # this very run may have replaced it
            return self._under_committed(notebook, notes.get("file"), self._figure(png, caption))
        if "text/html" in data and "xr-wrap" not in data["text/html"]:
            start, *pictures = data["text/html"].split(_PICTURE)
            for each in pictures:
                encoded, _, rest = each.partition('">')
                start += self._figure(b64decode(encoded), "figure") + rest
            return self._under_committed(notebook, notes.get("file"), f'<div class="output">{start}</div>')
        return f'<pre class="printed">{escape(data.get("text/plain", ""))}</pre>'

    def _full(self, notebook: str, name: str) -> str:
        path, caption = (
            store.file_path(committed_run.folder(), notebook, name),
            committed_run.caption(notebook, name),
        )
        if path.suffix == ".png":
            return self._figure(path.read_bytes(), caption)
        return f'<div class="output">{claims_table.captioned(claims_table.read(path), caption)}</div>'

    def _under_committed(self, notebook: str, name: str | None, own: str) -> str:
        """The text speaks of the full run, so its figure or table leads, and a preview's opens under it."""
        path = name and self._is_preview(notebook) and committed_run.file(notebook, name)
        # A selection and an edit are the reader's own.
        if (
            not path
            or path.stem.startswith("selection")
            or committed_run.is_the_reader_s(self.runs[notebook])
        ):
            return own
        full = self._full(notebook, path.name)
        label = "<summary>That is the committed full run. Open the same from this run</summary>"
        return f'{full}<details class="twin">{label}{own}</details>'
