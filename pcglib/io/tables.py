"""Split a text file into cells, however it was saved: the one place where text is decoded."""

import csv
import re
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import charset_normalizer
import numpy as np

from pcglib.io.stream import MAX_TEXT_BYTES, reading
from pcglib.types import Floats, PcgError

NUMBER = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)(e[+-]?\d+)?", re.IGNORECASE)
COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?])|%|//)")  # a spreadsheet's #DIV/0! is a bad value, no comment
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_SPACE_IN_NUMBER = re.compile(r"[\u00a0\u202f](?<=\d.)(?=\d{3}\b)")  # as French spreadsheets write 2 048
_GROUPED = re.compile(r"(?!.\d*[.,]\d+$)[+-]?\d{1,3}([ ,.])\d{3}(\1\d{3})*((?!\1)[.,]\d+)?")  # beyond doubt
# The lowest rank that fits wins. The first two need a byte-order mark, and Latin-1 takes a serial log's stray bytes.
_ENCODINGS = {"utf_32": 0, "utf_16": 0, "utf_8": 1, "cp1252": 2, "latin_1": 3, "utf_16_le": 4, "utf_16_be": 4}
_TIDY = str.maketrans(
    {"\u2212": "-", "\u00a0": " ", "\u202f": " ", "\ufeff": None, "\u200b": None, "\x1a": None}
)


class Row(NamedTuple):
    """The cells of a line, and its number in the file."""

    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        """Return a cell, which is empty beyond the end of the row."""
        return self.cells[column] if column < len(self.cells) else ""


def decode_exactly(content: bytes) -> str:
    """Return bytes as text. Those that are no text give one replacement character."""
    # The library's threshold and ranking are made for prose: they reject tables, or take their UTF-8 for Windows text.
    matches = charset_normalizer.from_bytes(
        content, cp_isolation=list(_ENCODINGS), threshold=3, preemptive_behaviour=False
    )
    return str(min(matches, key=lambda match: _ENCODINGS[match.encoding], default="\ufffd"))


def decode(content: bytes) -> str:
    """Return bytes as text with plain spaces and minus signs."""
    return _SPACE_IN_NUMBER.sub("", decode_exactly(content)).translate(_TIDY)


def read_lines(path: Path) -> list[str]:
    """Return a file's lines, without their ends."""
    with reading(path, "text"):
        if path.stat().st_size > MAX_TEXT_BYTES:
            raise PcgError(
                f"{path} is past the limit of {MAX_TEXT_BYTES // 10**6} MB for text; cut it into parts"
            )
        return re.split(r"\r*\n|\r", decode(path.read_bytes()))


def find_delimiter(lines: list[str]) -> str | None:
    """Return the character that separates the cells of most lines; None for spaces, or for a single column."""
    filled = [re.sub(r'"[^"]*"', "0", line).strip(" ") for line in lines[:2000] if line.strip(" \t;,|")]
    for delimiter in "\t;|":
        if sum(delimiter in line for line in filled) > len(filled) / 2:
            return delimiter
    spaced = sum(bool(re.match(r"-?\d+(,\d+)? +-?\d+(,\d+)?( |$)", line)) for line in filled)
    return "," if sum("," in line for line in filled) > len(filled) / 2 >= spaced else None


def split(path: Path, lines: list[str], delimiter: str | None) -> list[Row]:
    """Return the lines that are neither blank nor comments, as trimmed cells without empty outer columns."""
    rows: list[Row] = []
    for number, line in enumerate(lines, 1):
        if COMMENT.match(line) and rows:
            continue
        try:
            if '"' in line:
                cells = next(csv.reader([line], delimiter=delimiter or " ", skipinitialspace=True))
            else:
                cells = line.split(delimiter)
        except csv.Error as error:
            raise PcgError(f"{path} is not a table: line {number} cannot be split ({error})") from error
        cells = [_plain_cell(cell) for cell in cells]
        if any(cells) or '"' in line:
            rows.append(Row(number, cells))
    used = Counter(index for row in rows[-2000:] for index, cell in enumerate(row.cells) if cell)
    first, stop = min(used, default=0), max(used, default=0) + 1
    return [
        Row(line, cells[first:stop] if not any(cells[:first] + cells[stop:]) else cells)
        for line, cells in rows
    ]


def _plain_cell(cell: str) -> str:
    """Trim a cell, and remove the separators of thousands where they cannot be decimal marks."""
    cell = cell.strip().strip("'")
    grouped = _GROUPED.fullmatch(cell)
    return cell.replace(grouped[1], "") if grouped else cell


def number(path: Path, row: Row, column: int) -> float:
    """Return a cell's value, with a point or a comma for its decimals."""
    cell = row.cell(column)
    if not NUMBER.fullmatch(cell):
        found = f"{cell[:30]!r} where a number should be" if cell else "a missing value"
        raise PcgError(f"{path} has {found} on line {row.line}")
    return float(cell.replace(",", "."))


def column(path: Path, rows: list[Row], index: int) -> Floats:
    """Return a column's values. Only the other cells tell whether 2,048 or 2.048 is a count of thousands."""
    values = np.array([number(path, row, index) for row in rows])
    cells = [row.cells[index] for row in rows]
    grouped = np.array([bool(_THOUSANDS.fullmatch(cell)) for cell in cells], bool)
    others = "".join(cell for cell, each in zip(cells, grouped) if not each)
    if re.fullmatch(r"[\d+-]+", others) and np.abs(values[~grouped]).max() >= 100:
        values[grouped] = (1000 * values[grouped]).round()
    return values
