"""Read samples from text or a spreadsheet: one column, time and values, or the log of a serial monitor."""

import datetime
import re
from collections import Counter
from itertools import pairwise
from operator import indexOf
from pathlib import Path

import numpy as np

from pcglib.io import _clock, _preamble, _serial, _table
from pcglib.io._columns import from_columns, unless_overridden
from pcglib.io._common import MAX_CHANNELS, check_size, warn
from pcglib.io._stream import Parts, Stream, held
from pcglib.io._table import NUMBER, Row
from pcglib.types import Floats, PcgError

_MISSING = re.compile(r"[+-]?(nan|inf)|#?n/?a|#[a-z/0]+[!?]|null|none|-?", re.IGNORECASE)
_REMARK = re.compile(r'^("?[-+.\d][^#]*\d"?)[\s,;]+"?#[*\d]* .*')  # after a row, as LabChart's "#* cough"
_MOST_COUNTS = (1023, 4095)  # of converters of 10 and 12 bits


def open_text(path: Path, fs: float | None) -> Stream | Parts:
    """Read the columns of values, and the rate if a comment or a column of times gives it."""
    lines = _table.read_lines(path)
    # LabChart writes its header again wherever the recording was stopped and started.
    later = [index for index, line in enumerate(lines) if line.lstrip('"').startswith("Interval=")][1:]
    if not later:
        return _from_lines(path, lines, fs)
    blocks = list(pairwise([0, *later, len(lines)]))
    names = [f"block{number}" for number in range(1, len(blocks) + 1)]
    return Parts("blocks", names, lambda i: _from_lines(path, lines[slice(*blocks[i])], fs, blocks[i][0]))


def open_sheets(path: Path, fs: float | None) -> Parts:
    """Read each long sheet as the lines of text that it would be saved as."""
    from python_calamine import CalamineWorkbook

    with path.open("rb") as file:
        book = CalamineWorkbook.from_filelike(file)
        sheets = [book.get_sheet_by_name(name) for name in book.sheet_names]
    least = min(max(max(each.height, each.width) for each in sheets), 200)
    sheets = [each for each in sheets if max(each.height, each.width) >= least]

    def read(index: int) -> Stream:
        check_size(path, sheets[index].total_height * sheets[index].total_width)
        lines = ["\t".join(map(_as_text, row)) for row in sheets[index].to_python(skip_empty_area=False)]
        return _from_lines(path, [*lines, ""], fs)

    return Parts("sheets", [each.name for each in sheets], read)


def _as_text(cell: object) -> str:
    if isinstance(cell, datetime.timedelta):
        cell = datetime.datetime.min + abs(cell)
    if isinstance(cell, datetime.datetime | datetime.time):
        return f"{cell:%H:%M:%S.%f}"
    return repr(cell).removesuffix(".0") if isinstance(cell, float) else " ".join(str(cell).split())


def _from_lines(path: Path, lines: list[str], fs: float | None, lines_before: int = 0) -> Stream:
    lines = [_serial.bare(_REMARK.sub(r"\1", line) if "#" in line else line) for line in lines]
    stated, names = _preamble.take(lines)
    comments = [Row(n, [line]) for n, line in enumerate(lines[:200], 1) if _table.COMMENT.match(line)]
    for comment in comments:
        lines[comment.line - 1] = ""
    if labelled := _serial.is_labelled(lines):
        names, lines = _serial.as_table(path, lines)
    delimiter = _table.find_delimiter(lines)
    if delimiter == "," and _has_decimal_commas(lines):
        delimiter = None
    lines = [""] * lines_before + lines  # so that messages have the file's line numbers
    rows, unfinished = _table.split(path, lines, delimiter), bool(lines[-1].strip())
    if delimiter == "\t" and not labelled:
        rows = _without_padding(rows)
    shapes = Counter((len(row.cells), _numeric_columns(row)) for row in rows[:5000] if _numeric_columns(row))
    if not shapes:
        raise PcgError(f"{path} has no rows of numbers, so it is not a recording")
    cells, columns = shapes.most_common(1)[0][0]
    if len(columns) > max(MAX_CHANNELS, len(names)):
        (line, long), *more = (row for row in rows if len(row.cells) > MAX_CHANNELS)
        if more:
            raise PcgError(f"{path} is a table of {len(long)} columns, so it is not a recording")
        samples = _table.column(path, [Row(line, [cell]) for cell in long], 0)
        return held(path, samples, unless_overridden(path, stated, fs))
    first = 1 if _is_numbered_header(rows) else _first_data_row(rows, cells, columns, named=bool(names))
    above, rows = rows[:first], rows[first:]
    # A named column may be left empty, as LabVIEW's first and last are.
    widest = max(cells, len(above[-1].cells) if above and cells > 1 else 0)
    untrimmed = lines[rows[0].line - 1].split(delimiter)
    empty = _leading_blanks(untrimmed) - _leading_blanks(rows[0].cells)
    if delimiter and widest > cells:
        above[-1] = Row(above[-1].line, above[-1].cells[empty : empty + cells])
    if len(names) == cells - 1 > 0 and _starts_with_times(rows):
        names = ["time", *names]
    elif len(names) == len(untrimmed) > cells:
        names = names[empty : empty + cells]
    if len(names) != cells:
        names = _column_names(above, cells, delimiter) or _commented_names(comments, rows[0].line, cells)
    if cells > 1:
        rows = _without_torn_rows(path, rows, cells, at_start=not names, at_end=unfinished)
    if wide := next((row for row in rows if any(row.cells[widest:])), None):
        raise PcgError(f"{path} has {len(wide.cells)} cells on line {wide.line}, and {cells} on most lines")
    if cells == 1:
        values, steps = _table.column(path, rows, 0), np.diff([row.line for row in rows])
        if not labelled and steps.size and (odd := np.flatnonzero(steps != steps.min())).size:
            blank = f"has {odd.size} blank or comment lines among its values, the first after line"
            warn(path, f"{blank} {rows[odd[0]].line}; if samples are missing there, later times are early")
        samples = _without_torn_ends(path, values, rows, unfinished=unfinished)
        return held(path, samples, unless_overridden(path, stated, fs), names)
    return from_columns(path, rows, columns, names or [""] * cells, fs, stated)


def _starts_with_times(rows: list[Row]) -> bool:
    cells = [row.cells[0].replace(",", ".") for row in rows[:1000] if NUMBER.fullmatch(row.cells[0])]
    return not cells or _clock.rises(np.array(cells, float))


def _leading_blanks(cells: list[str]) -> int:
    return next((index for index, cell in enumerate(cells) if cell.strip(' "')), 0)


def _without_padding(rows: list[Row]) -> list[Row]:
    """Close up tabs that only align the columns. In a true table every row has as many, empty or not."""
    filled = [len(row.cells) - row.cells.count("") for row in rows]
    usual = Counter(filled).most_common(1)[0][0]
    if len({len(row.cells) for row, count in zip(rows, filled) if count == usual}) == 1:
        return rows
    return [
        Row(row.line, list(filter(None, row.cells))) if n == usual else row for row, n in zip(rows, filled)
    ]


def _is_numbered_header(rows: list[Row]) -> bool:
    """Return whether the first row is what pandas writes for columns without names: `,0,1` or `0,1`."""
    if len(rows) < 3 or len(cells := rows[0].cells) < 2:
        return False
    numbers = [str(i) for i in range(len(cells))]
    return cells == ["", *numbers[:-1]] or (cells == numbers and rows[1].cells[0] != "1")


def _without_torn_rows(path: Path, rows: list[Row], cells: int, *, at_start: bool, at_end: bool) -> list[Row]:
    """Drop a last row that lacks cells, and a first whose clock has lost its leading digits."""
    clocks = [row.cells[0] for row in rows[:3]]
    torn = [rows[-1]] if at_end and len(rows[-1].cells) < cells else []
    if at_start and len(clocks) == 3 and all(map(str.isdigit, clocks)):
        first, second, third = map(int, clocks)
        if len(clocks[0]) < len(clocks[1]) and second - first > 10 * max(third - second, 1):
            torn.append(rows[0])
    for row in torn:
        warn(path, f"has a torn row on line {row.line}, which was left out")
    return [row for row in rows if row not in torn] if torn else rows


def _numeric_columns(row: Row) -> tuple[int, ...]:
    return tuple(index for index, cell in enumerate(row.cells) if NUMBER.fullmatch(cell))


def _first_data_row(rows: list[Row], cells: int, columns: tuple[int, ...], *, named: bool) -> int:
    """Return where the titles end. A row of data with a bad cell is data, so that its cell gets reported."""
    whole = (len(row.cells) == cells and set(columns) <= set(_numeric_columns(row)) for row in rows)
    first = indexOf(whole, True)
    while first:
        row, above = rows[first - 1], rows[first - 2] if first > 1 else None
        stamped = cells > 1 and all(_clock.STAMP.fullmatch(each.cells[0]) for each in (row, rows[first]))
        has_number = stamped or bool(set(columns) & set(_numeric_columns(row)))
        lacks_one = any(_MISSING.fullmatch(row.cells[c]) for c in columns if c < len(row.cells))
        under_header = named if above is None else len(above.cells) == cells and not _numeric_columns(above)
        in_table = has_number and under_header and len(row.cells) == cells
        if not (in_table or (lacks_one and (has_number or cells == 1))):
            break
        first -= 1
    return first


def _column_names(above: list[Row], width: int, delimiter: str | None) -> list[str]:
    """Join the last rows above the numbers that have a cell for each column: a name, and perhaps its unit."""
    headers = (row.cells if delimiter else _words(" ".join(row.cells)) for row in above[-2:])
    return [" ".join(parts).strip("# ") for parts in zip(*(each for each in headers if len(each) == width))]


def _commented_names(comments: list[Row], before: int, width: int) -> list[str]:
    """Return the names in the last comments above the numbers, whatever parts them."""
    texts = [row.cells[0].strip("#%/ ") for row in comments if row.line < before]
    parted = [
        re.split(r" *[\t,;|] *", text) if re.search(r"[\t,;|]", text) else _words(text) for text in texts
    ]
    return _column_names([Row(0, cells) for cells in parted if len(cells) == width], width, ",")


def _words(line: str) -> list[str]:
    return re.findall(r"[^\s#]+(?: ?[(\[].*?[)\]])?", line)


def _has_decimal_commas(lines: list[str]) -> bool:
    """Tell one column such as 0,25 from two. Two would be a rising time, or signed, or have decimal points."""
    cells = [line.strip() for line in lines if re.search(r"\d", line) and not re.search("(?i)[a-df-z]", line)]
    if not cells or not all(NUMBER.fullmatch(cell) and "." not in cell for cell in cells):
        return False
    wholes = np.array([float(re.sub(r"^([+-]?),", r"\g<1>0,", cell).partition(",")[0]) for cell in cells])
    # Among many decimals some are like 0,05, which no second column of whole numbers would print.
    counts = len(cells) > 100 and wholes.min() > 0 and not any(re.search(r",0\d", cell) for cell in cells)
    return not (
        _clock.rises(wholes) or (counts and len({len(cell.partition(",")[2]) for cell in cells} - {0, 1}) > 0)
    )


def _without_torn_ends(path: Path, values: Floats, rows: list[Row], *, unfinished: bool) -> Floats:
    """Drop a first or last count that a serial monitor caught in part, which shows as an impossible jump."""
    inner = values[1:-1]
    if inner.size < 20 or (inner % 1).any() or inner.min() < 0 or inner.max() > max(_MOST_COUNTS):
        return values
    most = min(each for each in _MOST_COUNTS if each >= inner.max())
    steepest = np.abs(np.diff(inner)).max()

    def torn(end: int, neighbour: int) -> bool:
        shorter = len(rows[end].cells[0]) < len(rows[neighbour].cells[0])
        found = (values[end] > most or shorter) and abs(values[end] - values[neighbour]) > steepest
        if found:
            warn(path, f"has a torn count on line {rows[end].line}, which was left out")
        return bool(found)

    return values[int(torn(0, 1)) : values.size - (unfinished and torn(-1, -2))]
