"""Read samples from text: one column, time and value, or the log of a serial monitor."""

import re
from collections import Counter
from decimal import Decimal
from pathlib import Path

import numpy as np

from pcglib.io import _table
from pcglib.io._common import MAX_CHANNELS, Raw, warn
from pcglib.io._table import NUMBER, Row
from pcglib.types import Floats, PcgError

# What Arduino's monitor and terminal programs put first. It is when a line arrived, not when it was sampled.
_STAMP = re.compile(r"^\s*(\[[\d\-/ T]*\d+:\d+:\d+([.,]\d+)?\]|[\d:.]*\s*->)\s*")
_UNITS = {r"[uµμ]s|micros\w*": 1e-6, r"ms|msec|millis\w*": 1e-3, r"s|secs?|seconds?": 1.0}
_TIME_NAME = r"t|time\w*|zeit|temps|tiempo|" + "|".join(_UNITS)
_INDEX_NAME = r"n|i|no|nr|idx|index|samples?|"
_MISSING = re.compile(r"[+-]?(nan|inf)|#?n/?a|null|none|-?", re.IGNORECASE)
_MOST_COUNT = 1023  # of a 10-bit converter


def is_numbers(start: bytes) -> bool:
    """Return whether the first bytes of a file are mostly lines of nothing but numbers."""
    lines = [_STAMP.sub("", line) for line in _table.decode(start).splitlines() if line.strip()]
    return sum(bool(re.fullmatch(r'[\d\s.,;eE+"-]+', line)) for line in lines) > max(0.8 * len(lines), 20)


def read_samples(path: Path, fs: float | None) -> Raw:
    """Read the columns of values, and the rate if a column of times gives it."""
    lines = [_STAMP.sub("", line) for line in _table.read_lines(path)]
    delimiter = _table.find_delimiter(lines)
    if delimiter == "," and _has_decimal_commas(lines):
        delimiter = None
    rows = _table.split(path, lines, delimiter)
    shapes = Counter((len(row.cells), _numeric_columns(row)) for row in rows[:5000] if _numeric_columns(row))
    if not shapes:
        raise PcgError(f"{path} has no rows of numbers, so it is not a recording")
    cells, columns = shapes.most_common(1)[0][0]
    if len(columns) > MAX_CHANNELS:
        return _one_long_row(path, [row for row in rows if len(row.cells) > MAX_CHANNELS])
    first = _first_data_row(rows, cells, columns)
    names, rows, width = _column_names(rows[:first], cells, delimiter), rows[first:], len(columns)
    if cells > 1:
        rows = _without_torn_rows(path, rows, cells, at_start=not names, at_end=bool(lines[-1].strip()))
    if wide := next((row for row in rows if any(row.cells[cells:])), None):
        raise PcgError(f"{path} has {len(wide.cells)} cells on line {wide.line}, and {cells} on most lines")
    if width < cells:  # columns of text, such as notes, are passed over
        names = names and [names[column] for column in columns]
        rows = [Row(line, [each[c] if c < len(each) else "" for c in columns]) for line, each in rows]
    values = np.array([[_table.number(path, row, column) for column in range(width)] for row in rows])
    if width == 1 and cells > 1 and _rises(values[:, 0]):
        raise PcgError(f"{path} has times, but no column of plain numbers beside them")
    if width == 1:
        _warn_of_blank_lines(path, rows)
        return Raw(_without_torn_ends(path, values[:, 0], rows, unfinished=bool(lines[-1].strip())), None)

    clock = next((i for i, name in enumerate(names) if _has_word(name, _TIME_NAME)), None)
    counters = [
        i
        for i, name in enumerate(names)
        if i != clock and re.fullmatch(_INDEX_NAME, name.lower()) and _rises(values[:, i])
    ]
    if clock is None and not counters and _rises(values[:, 0]):
        clock = 0
    for counter in counters:
        _even_step(path, values[:, counter], rows, counter)
    rate = (
        None
        if clock is None
        else _rate(path, values[:, clock], rows, clock, names[clock] if names else "", fs)
    )
    kept = [i for i in range(width) if i != clock and i not in counters]
    return Raw(values[:, kept], rate, tuple(names[i] for i in kept) if names else ())


def _one_long_row(path: Path, rows: list[Row]) -> Raw:
    if len(rows) > 1:
        raise PcgError(f"{path} is a table of {len(rows[0].cells)} columns, so it is not a recording")
    return Raw(np.array([_table.number(path, rows[0], column) for column in range(len(rows[0].cells))]), None)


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


def _first_data_row(rows: list[Row], cells: int, columns: tuple[int, ...]) -> int:
    """Return where the titles end. A row of data with a bad cell is data, so that its cell gets reported."""
    first = next(
        i
        for i, row in enumerate(rows)
        if len(row.cells) == cells and set(columns) <= set(_numeric_columns(row))
    )
    while first:
        row, above = rows[first - 1], rows[first - 2] if first > 1 else None
        has_number = bool(set(columns) & set(_numeric_columns(row)))
        lacks_one = any(_MISSING.fullmatch(row.cells[c]) for c in columns if c < len(row.cells))
        under_header = above is not None and len(above.cells) == cells and not _numeric_columns(above)
        if not (
            (lacks_one and (has_number or cells == 1))
            or (has_number and under_header and len(row.cells) == cells)
        ):
            break
        first -= 1
    return first


def _rises(column: Floats) -> bool:
    return column.size > 2 and column[-1] > column[0] and bool(np.mean(np.diff(column) >= 0) > 0.99)


def _has_word(name: str, pattern: str) -> bool:
    return any(
        re.fullmatch(pattern, word)
        for word in re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())
    )


def _column_names(above: list[Row], width: int, delimiter: str | None) -> list[str]:
    """Join the last rows above the numbers that have a cell for each column: a name, and perhaps its unit."""
    headers = []
    for row in above[-2:]:
        cells = row.cells if delimiter else re.findall(r"[^\s#]+(?: ?[(\[].*?[)\]])?", " ".join(row.cells))
        if len(cells) == width:
            headers.append(cells)
    return [" ".join(parts).strip("# ") for parts in zip(*headers)]


def _has_decimal_commas(lines: list[str]) -> bool:
    """Tell one column such as 0,25 from two. Two would be a rising time, or signed, or have decimal points."""
    cells = [
        line.strip()
        for line in lines
        if re.search(r"\d", line) and not re.search(r"[a-df-z]", line, re.IGNORECASE)
    ]
    if not cells or not all(NUMBER.fullmatch(cell) and "." not in cell for cell in cells):
        return False
    wholes = np.array([float(re.sub(r"^([+-]?),", r"\g<1>0,", cell).partition(",")[0]) for cell in cells])
    # Among many decimals some are like 0,05, which no second column of whole numbers would print.
    counts = len(cells) > 100 and wholes.min() > 0 and not any(re.search(r",0\d", cell) for cell in cells)
    return not (
        _rises(wholes) or (counts and len({len(cell.partition(",")[2]) for cell in cells} - {0, 1}) > 0)
    )


def _warn_of_blank_lines(path: Path, rows: list[Row]) -> None:
    steps = np.diff([row.line for row in rows])
    if steps.size and (odd := np.flatnonzero(steps != steps.min())).size:
        warn(
            path,
            f"has {odd.size} blank or comment lines among its values, the first after line {rows[odd[0]].line}; if samples are missing there, later times are early",
        )


def _without_torn_ends(path: Path, values: Floats, rows: list[Row], *, unfinished: bool) -> Floats:
    """Drop a first or last count that a serial monitor caught in part, which shows as an impossible jump."""
    inner = values[1:-1]
    if inner.size < 20 or (inner % 1).any() or inner.min() < 0 or inner.max() > _MOST_COUNT:
        return values
    steepest = np.abs(np.diff(inner)).max()

    def torn(end: int, neighbour: int) -> bool:
        shorter = len(rows[end].cells[0]) < len(rows[neighbour].cells[0])
        found = values[end] > _MOST_COUNT or (shorter and abs(values[end] - values[neighbour]) > steepest)
        if found:
            warn(path, f"has a torn count on line {rows[end].line}, which was left out")
        return bool(found)

    return values[int(torn(0, 1)) : values.size - (unfinished and torn(-1, -2))]


def _even_step(path: Path, times: Floats, rows: list[Row], column: int) -> tuple[float, float]:
    """Return the step of a column and the precision it is printed to. A gap or a step back is refused."""
    if times.size < 3 or times[-1] <= times[0]:
        raise PcgError(f"{path} has a time column that does not rise")
    printed = (
        Decimal(row.cells[column].replace(",", ".")).normalize().as_tuple().exponent for row in rows[-200:]
    )
    precision, span = 10.0 ** min(0, *map(int, printed)), max(min(50, times.size // 4), 1)
    usual = np.median(times[span:] - times[:-span]) / span
    # Rounded times advance by the multiples of their precision on either side of the true step.
    low, high = (
        rounding(usual / precision + nudge) * precision
        for rounding, nudge in ((np.floor, 1e-3), (np.ceil, -1e-3))
    )
    steps = np.diff(times)
    uneven = (steps > max(1.5 * usual, high + 0.01 * precision)) | (
        steps < min(0.5 * usual, low - 0.01 * precision)
    )
    if uneven.any():
        before, after = rows[uneven.argmax()], rows[uneven.argmax() + 1]
        what = "a gap" if steps[uneven.argmax()] > usual else "a repeated or misplaced row"
        raise PcgError(
            f"{path} has {what} on line {after.line}: it goes from {before.cells[column]} to {after.cells[column]}"
        )
    return float((times[-1] - times[0]) / (times.size - 1)), precision


def _rate(
    path: Path, times: Floats, rows: list[Row], column: int, name: str, fs: float | None
) -> float | None:
    step, precision = _even_step(path, times, rows, column)
    unit = next((seconds for pattern, seconds in _UNITS.items() if _has_word(name, pattern)), None)
    if unit is None and fs:
        if step == 1 and not name:  # a count of samples
            return None
        unit = min(_UNITS.values(), key=lambda seconds: abs(np.log(step * seconds * fs)))
    elif unit is None:
        # Only one of the units gives both a rate for sound and a length for a heartbeat.
        unit = 1.0 if step < 0.005 or times[-1] - times[0] < 500 else 1e-3 if step < 5 else 1e-6
        if step == 1:
            warn(
                path,
                "counts up by 1 with no unit, which was read as milliseconds; if it counts samples, give --fs",
            )
    rate = 1 / (step * unit)
    doubt = rate * precision / (times[-1] - times[0]) + 1e-6 * rate
    return next(
        (float(round(rate, digits)) for digits in (-2, -1, 0) if abs(round(rate, digits) - rate) <= doubt),
        rate,
    )
