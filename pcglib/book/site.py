"""The book: a static site of the executed notebooks, which needs no network."""

import hashlib
import json
from collections.abc import Iterable
from html import escape
from pathlib import Path

import nbformat
from pygments.formatters import HtmlFormatter

from pcglib.book import _markup, _reference, summary
from pcglib.book._markup import prose
from pcglib.book._pages import Pages
from pcglib.files import bundled, replacing, sha256, write_text
from pcglib.runner import store
from pcglib.runner.opening import openings

_SEARCH = (
    '<h1>Search</h1><form class="search"><input type="search" aria-label="words" autofocus></form><ol id="found"></ol>'
    '<script src="words.js"></script>'
)


def files(chapters: Iterable[str]) -> list[str]:
    """Return the files that `write` may replace, beside those named by their checksum."""
    pages = ("index", "ledger", "glossary", "library", "colophon", "search", *chapters)
    return ["site/book.css", "site/book.js", "site/words.js", *(f"site/{name}.html" for name in pages)]


def write(out: Path, runs: summary.Runs) -> Path:
    """Write a page for each executed notebook in `out`, and the pages around them. Return the front page."""
    folder, kept = out / "site", set()

    def keep(content: bytes, name: str) -> str:
        address = f"files/{hashlib.sha256(content).hexdigest()[:16]}-{name}"
        with replacing(folder / address) as temporary:
            temporary.write_bytes(content)
        kept.add(folder / address)
        return address

    pages = Pages(out, runs, openings(), keep)
    chapters, appendices = {}, {}
    for name in (name for name in runs if (out / "executed" / f"{name}.ipynb").exists()):
        chapters[name] = pages.chapter(name, nbformat.read(out / "executed" / f"{name}.ipynb", 4))
        if (path := out / "executed" / f"{store.appendix_page(name)}.ipynb").exists():
            appendices[path.stem] = pages.chapter(name, nbformat.read(path, 4))
        elif source := store.appendix_of(name):
            appendices[path.stem] = pages.unexecuted(name, nbformat.read(source, 4))
    bodies = {
        "index": pages.front({*chapters, *appendices}),
        **chapters,
        **appendices,
        "ledger": pages.ledger(),
        "glossary": prose((bundled("notebooks") / "glossary.md").read_text("utf-8")),
        "library": _reference.page(),
        "colophon": pages.colophon(),
    }
    write_text(folder / "words.js", f"const WORDS = {json.dumps(_words(bodies))};\n")
    bodies["search"] = _SEARCH
    for name, body in bodies.items():
        write_text(
            folder / f"{name}.html", _page(name, body, [each for each in bodies if each not in appendices])
        )
    here = Path(__file__).parent
    write_text(folder / "book.js", (here / "book.js").read_text("utf-8"))
    write_text(
        folder / "book.css",
        HtmlFormatter().get_style_defs(".highlight") + (here / "book.css").read_text("utf-8"),
    )
    for stale in set(folder.glob("files/" + "[0-9a-f]" * 16 + "-*")) - kept:
        if stale.is_file() and sha256(stale)[:16] == stale.name[:16]:
            stale.unlink()
    return folder / "index.html"


def _words(bodies: dict[str, str]) -> list[tuple[str, str, str]]:
    """Return the address, the title and the text of each section, for the search."""
    return [
        (f"{name}.html#{_markup.anchor(title)}", f"{name}: {_markup.text_of(title)}", _markup.text_of(text))
        for name, body in bodies.items()
        for _, title, text in _markup.sections(body)
    ]


def _page(name: str, body: str, names: list[str]) -> str:
    sections = _markup.sections(body)
    links = "".join(
        f'<a href="{each}.html"{" aria-current=page" * (each == name)}>{each.replace("index", "pcglib")}</a>'
        for each in names
    )
    entries = [
        f'<a class="level{level}" href="#{escape(_markup.anchor(title))}">{escape(_markup.text_of(title))}</a>'
        for level, title, _ in sections[1:]
    ]
    is_long = len(entries) > 3 and name != "index"
    contents = f'<details class="contents"><summary>Contents</summary>{"".join(entries)}</details>' * is_long
    title = _markup.text_of(sections[0][1]) if sections else name
    return (
        '<!doctype html><html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">'
        f'<title>{escape(title)}</title><link rel="icon" href="data:,"><link rel="stylesheet" href="book.css">'
        f'<nav>{links}</nav><div class="page">{contents}<main>{_markup.fit_tables(_markup.with_anchors(body))}</main>'
        '</div><script src="book.js"></script></html>\n'
    )
