"""`marks.csv`, which the marking and the teacher both write in. Whatever the teacher changed stays."""

import csv
import re
import unicodedata
import zlib
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from io import StringIO
from itertools import zip_longest
from pathlib import Path

from pcglib.files import say, write_text
from pcglib.io.export import as_text_cell
from pcglib.io.tables import decode, decode_exactly
from pcglib.types import PcgError

_VERSION = 2
_MARKED = ("right", "out_of", "not_right", "written_answer", "note")
_COLUMNS = ("file", "exercises", *_MARKED, "format_version", "marking_gives", "fingerprint")
_LONGEST = 30_000  # characters: Excel breaks a cell of over 32,767 across rows


@dataclass
class Table:
    """The file as the teacher left it, with any rows, columns and delimiter of their own."""

    titles: list[list[str]]
    header: list[str]
    rows: list[list[str]]
    delimiter: str = ","

    def cells(self, row: list[str]) -> dict[str, str]:
        """Return a row's cells by column, without what a spreadsheet adds."""
        return dict(zip(map(_heading, self.header), map(_plain, row)))

    def enter(self, marked: dict[str, str]) -> str:
        """Put fresh marks into their row. Return what they give in the cells that were left as they are."""
        own = [row for row in self.rows if self.cells(row)["file"] == _plain(_cell(marked["file"]))]
        sheets = (marked.get("exercises", ""), "")  # the second is a notebook that could not be marked before
        row = next((row for sheet in sheets for row in own if self.cells(row)["exercises"] == sheet), None)
        if row is None:
            self.rows.append(row := [""] * len(self.header))
        new = {name: _cell(marked.get(name, "")) for name in _COLUMNS}
        kept = [name for name in _corrected(self.cells(row)) if self.cells(row)[name] != _plain(new[name])]
        new["format_version"] = str(_VERSION)
        new["marking_gives"] = _cell("; ".join(f"{name}: {marked.get(name) or 'nothing'}" for name in kept))
        new["fingerprint"] = "/".join(_fingerprint(_plain(new[name])) for name in _MARKED)
        for index, name in enumerate(map(_heading, self.header)):
            if name in new and name not in kept:
                row[index] = new[name]
        return new["marking_gives"]

    def save(self, path: Path) -> None:
        """Write the table to a file."""
        text = StringIO()
        writer = csv.writer(text, delimiter=self.delimiter, lineterminator="\n")
        writer.writerows([*self.titles, self.header, *self.rows])
        mark = "" if text.getvalue().isascii() else "\ufeff"  # without which Excel garbles accents
        write_text(path, mark + text.getvalue())


class Register:
    """Enters marks as they are finished. While the table cannot be written, they are kept in a copy of it."""

    def __init__(self, path: Path) -> None:
        self.path, self.table = path, read(path)
        self.copy = path.with_stem(f"{path.stem}-unsaved-{datetime.now():%Y%m%d-%H%M%S}")
        self.unsaved: list[dict[str, str]] = []
        if path.exists():
            self.table.save(path)  # so that one that is open in Excel is refused before any work

    def enter(self, rows: list[dict[str, str]]) -> list[str]:
        """Save some rows, and return what `Table.enter` does for each."""
        self.unsaved += rows
        try:
            self.table = read(self.path)  # the teacher may have saved it meanwhile
            differences = [*map(self.table.enter, self.unsaved)]
            self.table.save(self.path)
        except (PcgError, OSError) as error:
            differences = [*map(self.table.enter, self.unsaved)]
            self.table.save(self.copy)
            say(f"{error}. Meanwhile the marks are kept in {self.copy}.")
        else:
            self.unsaved = []
            with suppress(OSError):  # there is none, or it is open too
                self.copy.unlink()
        return differences[len(differences) - len(rows) :]


def read(path: Path) -> Table:
    """Read the marks of any version, however a spreadsheet saved them. A missing file has no rows."""
    try:
        content = path.read_bytes() if path.exists() else b""
    except PermissionError as error:
        raise PcgError(
            f"{path} cannot be read; if it is open in Excel or another program, close it"
        ) from error
    text = re.sub(r"\r*\n|\r", "\n", decode_exactly(content).strip("\ufeff\x1a"))
    if not text.strip():
        return Table([], [*_COLUMNS], [])
    csv.field_size_limit(max(csv.field_size_limit(), len(text)))
    for delimiter in ",;\t|":
        for start, line in enumerate(lines := StringIO(text).readlines()):
            if {"file", "exercises", "right"} <= {
                _heading(each.strip('" \n')) for each in line.split(delimiter)
            }:
                return _table(path, lines, start, delimiter)
    raise PcgError(f"{path} is no CSV table with the columns file, exercises and right; choose another --out")


def _table(path: Path, lines: list[str], start: int, delimiter: str) -> Table:
    reader = csv.reader(lines[start:], delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        header, *rows = reader
    except csv.Error as error:
        raise PcgError(f"{path} has a stray quote on or before line {start + reader.line_num}") from error
    header += [""] * (max(map(len, rows), default=0) - len(header))
    headings = [*map(_heading, header)]
    if twice := [name for name in _COLUMNS if headings.count(name) > 1]:
        raise PcgError(f"{path} has two columns named {twice[0]}; rename your own")
    header += [name for name in _COLUMNS if name not in headings]
    rows = [[cell for cell, _ in zip_longest(row, header, fillvalue="")] for row in rows]
    table = Table([*csv.reader(lines[:start], delimiter=delimiter)], header, rows, delimiter)
    for cells in map(table.cells, rows):
        version = cells["format_version"]
        if cells["file"].lower().endswith(".ipynb") and version.isdecimal() and int(version) > _VERSION:
            raise PcgError(
                f"{path} has format_version {version} for {cells['file']}, and needs a newer pcglib"
            )
    return table


def _corrected(cells: dict[str, str]) -> list[str]:
    """Name the cells that may be the teacher's. Without fingerprints, as in version 1, that is any mark or text."""
    if len(fingerprints := cells["fingerprint"].split("/")) == len(_MARKED):
        return [name for name, each in zip(_MARKED, fingerprints) if _fingerprint(cells[name]) != each]
    return [name for name in _MARKED if cells[name] or (name == "not_right" and cells["right"])]


def _fingerprint(text: str) -> str:
    return f"{zlib.crc32(text.encode()):x}"


def _cell(text: str) -> str:
    """Return text as one line that a spreadsheet leaves alone."""
    line = re.sub(r"[\0-\x1f\ud800-\udfff]", lambda found: ascii(found[0])[1:-1], text).strip()
    return as_text_cell(line if len(line) <= _LONGEST else f"{line[:_LONGEST]} [cut: see the notebook]")


def _plain(cell: str) -> str:
    text = unicodedata.normalize("NFC", decode(cell.encode())).strip().lstrip("'")
    return re.sub(r"^(\d+)[.,]0+$", r"\1", text)


def _heading(cell: str) -> str:
    return _plain(cell).lower().replace(" ", "_")
