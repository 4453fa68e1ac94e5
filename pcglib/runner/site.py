"""The book: a static site of the executed notebooks, which needs neither a network nor a script."""

import re
from html import escape
from pathlib import Path
from typing import Any

import mistune
import nbformat
import pandas as pd
from latex2mathml.converter import convert
from pygments import highlight
from pygments.formatters import HtmlFormatter
from pygments.lexers import PythonLexer

from pcglib._files import write_text
from pcglib.datasets.sources import SOURCES
from pcglib.runner import summary

_MATHEMATICS = re.compile(r"(`[^`]*`|\\\$)|\$\$(.+?)\$\$|\$(.+?)\$", re.DOTALL)
_FOLDED_FROM = 13  # lines: longer cells mostly draw, so they start closed
_markdown = mistune.create_markdown(escape=True, plugins=["table"])


def write(out: Path, runs: summary.Runs) -> Path:
    """Write a page for each executed notebook in `out`, a front page and a colophon. Return the front page."""
    executed = {name: path for name in runs if (path := out / "executed" / f"{name}.ipynb").exists()}
    chapters = {name: nbformat.read(path, 4) for name, path in executed.items()}
    titles = {name: book.cells[0].source.partition("\n")[0].lstrip("# ") for name, book in chapters.items()}
    contents = "\n".join(f"1. [{summary.plain(title)}]({name}.html)" for name, title in titles.items())
    front = (
        "# pcglib: heart-sound research that runs\n\nFive papers, each rebuilt and run again on public "
        "recordings, and all compared on one leaderboard. Every number here was computed by the run that "
        f"wrote this book. It is not a medical device.\n\n{contents}\n\n{summary.overview(out, runs)}"
    )
    pages = {"index": ("Results", prose(front))}
    pages |= {name: (titles[name], "".join(map(_cell, book.cells))) for name, book in chapters.items()}
    pages["colophon"] = ("Colophon", prose(_colophon(runs)))
    folder = out / "site"
    write_text(
        folder / "book.css",
        Path(__file__).with_name("book.css").read_text("utf-8")
        + HtmlFormatter().get_style_defs(".highlight"),
    )
    for name, (title, body) in pages.items():
        links = "".join(
            f'<a href="{each}.html"{" aria-current=page" * (each == name)}>{each.replace("index", "results")}</a>'
            for each in pages
        )
        write_text(
            folder / f"{name}.html",
            '<!doctype html><html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">'
            f'<title>{escape(title)}</title><link rel="icon" href="data:,"><link rel="stylesheet" href="book.css">'
            f"<nav><b>pcglib</b>{links}</nav><main>{_fit_tables(body)}</main></html>\n",
        )
    return folder / "index.html"


def prose(text: str) -> str:
    """Return Markdown as HTML, with its TeX as MathML, which browsers draw by themselves."""
    formulas: list[str] = []

    def set_aside(match: re.Match[str]) -> str:
        literal, block, inline = match.groups()
        if literal:
            return literal
        tex, _, tag = (block or inline).partition(r"\tag{")
        formula = convert(tex, display="block" if block else "inline")
        number = f"<span>({escape(tag.strip().rstrip('}'))})</span>" if tag else ""
        formulas.append(f'<span class="equation">{formula}{number}</span>' if block else formula)
        return f"\ue000{len(formulas) - 1}\ue001"

    html = str(_markdown(_MATHEMATICS.sub(set_aside, text)))
    html = re.sub("\ue000(\\d+)\ue001", lambda match: formulas[int(match[1])], html)
    return html.replace("<td>✓", '<td class="yes">✓').replace("<td>✗", '<td class="no">✗')


def _fit_tables(html: str) -> str:
    """Keep short cells on one line and let long headings break, so that wide tables stay readable."""
    html = re.sub(r"<th>([^<]*)</th>", lambda match: f"<th>{match[1].replace('_', '_<wbr>')}</th>", html)
    return re.sub(r"(<td[^<>]*>)([^<]{1,19})</td>", r'\1<span class="short">\2</span></td>', html)


def _cell(cell: Any) -> str:
    if cell.cell_type == "markdown":
        return prose(cell.source)
    tags = cell.metadata.get("tags", [])
    if "injected-parameters" in tags:  # it holds this machine's folders; the colophon has the rest
        return ""
    lines = cell.source.count("\n") + 1
    opened = (
        lines < _FOLDED_FROM and "parameters" not in tags and not cell.source.startswith(("import", "from"))
    )
    label = "parameters" if "parameters" in tags else f"code, {lines} line{'s' * (lines > 1)}"
    code = highlight(cell.source, PythonLexer(), HtmlFormatter())
    return f"<details{' open' * opened}><summary>{label}</summary>{code}</details>" + "".join(
        map(_output, cell.outputs)
    )


def _output(output: Any) -> str:
    if output.output_type == "stream":  # the other stream carries progress bars
        return f'<pre class="printed">{escape(output.text)}</pre>' if output.name == "stdout" else ""
    data = output.get("data", {})
    if "image/png" in data:
        caption = escape(output.metadata.get("image/png", {}).get("alt", "figure"))
        return f'<img alt="{caption}" src="data:image/png;base64,{data["image/png"]}">'
    if "text/html" in data and "xr-wrap" not in data["text/html"]:
        return f'<div class="output">{data["text/html"]}</div>'
    return f'<pre class="printed">{escape(data.get("text/plain", ""))}</pre>'


def _colophon(runs: summary.Runs) -> str:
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
        for name, run in runs.items()
    ]
    versions = sorted(
        {f"{name} {version}" for run in runs.values() for name, version in run["versions"].items()}
    )
    used = sorted({name for run in runs.values() for name in run["recorded_sets"]})
    credits = pd.DataFrame(
        [(name, SOURCES[name].credit, SOURCES[name].licence) for name in used],
        columns=["data set", "credit", "licence"],
    )
    return (
        f"# Colophon\n\n{summary.table(pd.DataFrame(rows))}\n\nA notebook that found its results in the cache "
        f"took less time than it does from cold.\n\n## Versions\n\n{summary.plain(', '.join(versions))}\n\n"
        f"## Data\n\n{summary.table(credits)}\n\nThese pages hold excerpts of the recordings. Mind their licences "
        "before you publish them."
    )
