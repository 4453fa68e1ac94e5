"""Split a text file into cells, however it was saved: the one place where text is decoded."""

import codecs
import csv
import re
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pcglib.io.stream import MAX_TEXT_BYTES, reading
from pcglib.types import Floats, PcgError

NUMBER = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)(e[+-]?\d+)?", re.IGNORECASE)
COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?])|%|//)")  # a spreadsheet's #DIV/0! is a bad value, no comment
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_SPACE_IN_NUMBER = re.compile(r"[\u00a0\u202f](?<=\d.)(?=\d{3}\b)")  # as French spreadsheets write 2 048
_GROUPED = re.compile(r"(?!.\d*[.,]\d+$)[+-]?\d{1,3}([ ,.])\d{3}(\1\d{3})*((?!\1)[.,]\d+)?")  # beyond doubt
_MARKS = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}
_TIDY = str.maketrans(
    {"\u2212": "-", "\u00a0": " ", "\u202f": " ", "\ufeff": None, "\u200b": None, "\x1a": None}
)


class Row(NamedTuple):
    line: int
    cells: list[str]


def decode(content: bytes) -> str:
    """Decode text, and make its spaces and minus signs plain."""
    return _SPACE_IN_NUMBER.sub("", decode_exactly(content)).translate(_TIDY)


def decode_exactly(content: bytes) -> str:
    """Decode by the byte-order mark, or by where the zero bytes are, or as UTF-8, or else as Windows text."""
    encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    even, odd = content[0:400:2].count(0), content[1:400:2].count(0)
    if encoding is None and max(even, odd) > len(content[:400]) / 3:
        encoding = "utf-16-le" if odd > even else "utf-16-be"
    try:
        return content.decode(encoding or "utf-8", "replace" if encoding else "strict")
    except UnicodeDecodeError:
        return content.decode("cp1252", "replace")


def read_lines(path: Path) -> list[str]:
    """Return a file's lines, without their ends."""
    with reading(path, "text"):
        if path.stat().st_size > MAX_TEXT_BYTES:
            raise PcgError(
                f"{path} is past the limit of {MAX_TEXT_BYTES // 10**6} MB for text; cut it into parts"
            )
        return re.split(r"\r*\n|\r", decode(path.read_bytes()))


def find_delimiter(lines: list[str]) -> str | None:
    """Return what parts the cells of most lines; None for spaces, or for a single column."""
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
            cells = (
                next(csv.reader([line], delimiter=delimiter or " ", skipinitialspace=True))
                if '"' in line
                else line.split(delimiter)
            )
        except csv.Error as error:
            raise PcgError(f"{path} is not a table: line {number} cannot be split ({error})") from error
        cells = [cell.strip().strip("'") for cell in cells]
        cells = [
            cell.replace(found[1], "") if (found := _GROUPED.fullmatch(cell)) else cell for cell in cells
        ]
        if any(cells) or '"' in line:
            rows.append(Row(number, cells))
    used = Counter(index for row in rows[-2000:] for index, cell in enumerate(row.cells) if cell)
    first, stop = min(used, default=0), max(used, default=0) + 1
    return [
        Row(line, cells[first:stop] if not any(cells[:first] + cells[stop:]) else cells)
        for line, cells in rows
    ]


def number(path: Path, row: Row, column: int) -> float:
    """Return a cell's value, with a point or a comma for its decimals."""
    cell = row.cells[column] if column < len(row.cells) else ""
    if not NUMBER.fullmatch(cell):
        found = f"{cell[:30]!r} where a number should be" if cell else "a missing value"
        raise PcgError(f"{path} has {found} on line {row.line}")
    return float(cell.replace(",", "."))


def column(path: Path, rows: list[Row], index: int) -> Floats:
    """Return a column's values. Only the other cells tell whether 2,048 or 2.048 is a count of thousands."""
    values, cells = np.array([number(path, row, index) for row in rows]), [row.cells[index] for row in rows]
    grouped = np.array([bool(_THOUSANDS.fullmatch(cell)) for cell in cells], bool)
    others = "".join(cell for cell, each in zip(cells, grouped) if not each)
    if re.fullmatch(r"[\d+-]+", others) and np.abs(values[~grouped]).max() >= 100:
        values[grouped] = (1000 * values[grouped]).round()
    return values
