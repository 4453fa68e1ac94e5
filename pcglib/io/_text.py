"""Read samples from text or a spreadsheet.

The instrument's header is taken out, a serial log is rewritten as a table, and the table is read column by column.
"""

import datetime
import json
import re
from collections import Counter
from itertools import pairwise
from operator import indexOf
from pathlib import Path
from statistics import mode

import numpy as np

from pcglib.io import _timestamps, tables
from pcglib.io._timestamps import PERIOD_NAME, RATE_NAME, STAMP, read_columns, unless_overridden
from pcglib.io.stream import MAX_CHANNELS, Parts, Stream, check_size, in_memory, warn
from pcglib.io.tables import NUMBER, Row
from pcglib.types import Floats, PcgError

_MISSING = re.compile(r"[+-]?(nan|inf)|#?n/?a|#[a-z/0]+[!?]|null|none|-?", re.IGNORECASE)
_REMARK = re.compile(r'^("?[-+.\d][^#]*\d"?)[\s,;]+"?#[*\d]* .*')  # after a row, as LabChart's "#* cough"
_MOST_COUNTS = (1023, 4095)  # of converters of 10 and 12 bits
_HEADER_LINES = 200
_LOWEST_RATE = 20  # hertz: a number below it is something else, such as LabVIEW's step of 1 for "unknown"
_VALUE = r"(?P<value>\d{1,3}(?:[ ']\d{3})+(?![\d.,])|\d+(?:[.,]\d+)?(?:e[+-]?\d+)?)"
_JOIN = r"[ _]?(?:[(\[](?P<before>[^)\]]*)[)\]]|(?:in )?(?P<bare>k?hz|[muµ]?s)\b)?(?P<join>(?:[\s:=,;\"']|is|of)+)"
_HERTZ = r"[ \t,;]*(?P<after>k?hz|k?sa?/s|k?sps)"
_TIME = r" ?(?P<after>[muµμ]?s(?:ec)?|(?:milli|micro)?seconds?)"
_RATES = (
    rf"(?<![^\W_])(?:{RATE_NAME}|sampled at|^\W*rate){_JOIN}{_VALUE}(?:{_HERTZ})?",
    rf"^[#%/; ]*{_VALUE}{_HERTZ}\W*$",
)
_PERIODS = (
    rf"(?:^\W*|\b(?=d|samp))(?:{PERIOD_NAME}){_JOIN}{_VALUE}(?:{_TIME}\b)?",
    rf"{_VALUE}{_TIME}/sample",
)
_LABELS = re.compile(
    r"\W*(?:labels?|columns?|channels|channel ?(?:title|name)s?) *[:=]+\s*(.*\S)", re.IGNORECASE
)
# What Arduino's monitor and terminal programs put first. It is when a line arrived, not when it was sampled.
_ARRIVAL = re.compile(r"^\s*(\[[\d\-/ T]*\d+:\d+:\d+([.,]\d+)?\]|[\d:.]*\s*->|[\d:.]{8,} >(?= ))\s*")
_PRINTED = re.compile(r"b'(.*?)(?:\\r)?(?:\\n)?'|[\[(]([\d\s.,eE+-]+)[\])],?")  # Python's bytes and lists
_FIELD = re.compile(
    r"(?:(?P<label>[^\W\d][\w ()\[\]./-]{0,40}?)[\"']? *(?!(?<=\d):\d\d:\d\d)[:=]\s*[\"']?)?(?<![\w.])"
    rf"(?P<value>{STAMP.pattern}|[+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?)(?: ?(?P<unit>[mµu]?[sv])\b(?! *[:=]))?(?!\w)",
    re.IGNORECASE,
)


def open_text(path: Path, fs: float | None) -> Stream | Parts:
    """Read the columns of values, and the rate if a comment or a column of times gives it."""
    lines = tables.read_lines(path)
    # LabChart writes its header again wherever the recording was stopped and started.
    later = [index for index, line in enumerate(lines) if line.lstrip('"').startswith("Interval=")][1:]
    if not later:
        return _from_lines(path, lines, fs)
    blocks = list(pairwise([0, *later, len(lines)]))
    names = [f"block{number}" for number in range(1, len(blocks) + 1)]
    return Parts("blocks", names, lambda i: _from_lines(path, lines[slice(*blocks[i])], fs, blocks[i][0]))


def is_numbers(text: str) -> bool:
    """Return whether the start of a file ends in lines of nothing but numbers, times and their labels."""
    lines = [_unwrapped(line) for line in text.splitlines() if line.strip()][-100:]
    plain = sum(bool(re.fullmatch(r'[\d\s.,;|eE+"-]+', STAMP.sub("0", line))) for line in lines)
    return plain > max(0.8 * len(lines), 20) or (len(lines) > 20 and _is_labelled_log(lines))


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
    """Return a spreadsheet's cell as text, with a time or a duration as a time of day."""
    if isinstance(cell, datetime.timedelta):
        cell = datetime.datetime.min + abs(cell)
    if isinstance(cell, datetime.datetime | datetime.time):
        return f"{cell:%H:%M:%S.%f}"
    return repr(cell).removesuffix(".0") if isinstance(cell, float) else " ".join(str(cell).split())


def _from_lines(path: Path, lines: list[str], fs: float | None, lines_before: int = 0) -> Stream:
    """Read one table of samples. `lines_before` is where its lines begin in the file."""
    lines = [_unwrapped(_REMARK.sub(r"\1", line) if "#" in line else line) for line in lines]
    stated, names = _take_header(lines)
    comments = {}  # by line number
    for index, line in enumerate(lines[:_HEADER_LINES]):
        if tables.COMMENT.match(line):
            comments[index + 1] = line.strip("#%/ ")
            lines[index] = ""
    if labelled := _is_labelled_log(lines):
        names, lines = _log_as_table(path, lines)
    delimiter = tables.find_delimiter(lines)
    if delimiter == "," and _has_decimal_commas(lines):
        delimiter = None
    lines = [""] * lines_before + lines  # so that messages have the file's line numbers
    rows = tables.split(path, lines, delimiter)
    unfinished = bool(lines[-1].strip())  # the last line has no end
    if delimiter == "\t" and not labelled:
        rows = _without_padding(rows)
    cells, columns = _usual_shape(path, rows)
    if len(columns) > max(MAX_CHANNELS, len(names)):
        (number, long), *more = (row for row in rows if len(row.cells) > MAX_CHANNELS)
        if more:
            raise PcgError(f"{path} is a table of {len(long)} columns, so it is not a recording")
        samples = tables.column(path, [Row(number, [cell]) for cell in long], 0)
        return in_memory(path, samples, unless_overridden(path, stated, fs))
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
        headers = [row.cells if delimiter else _words(" ".join(row.cells)) for row in above]
        names = _joined(headers, cells) or _commented_names(comments, rows[0].line, cells)
    if cells > 1:
        rows = _without_torn_rows(path, rows, cells, at_start=not names, at_end=unfinished)
    if wide := next((row for row in rows if any(row.cells[widest:])), None):
        raise PcgError(f"{path} has {len(wide.cells)} cells on line {wide.line}, and {cells} on most lines")
    if cells > 1:
        return read_columns(path, rows, columns, names or [""] * cells, fs, stated)
    values = tables.column(path, rows, 0)
    if not labelled:
        _check_for_blank_lines(path, rows)
    samples = _without_torn_ends(path, values, rows, unfinished=unfinished)
    return in_memory(path, samples, unless_overridden(path, stated, fs), names)


def _usual_shape(path: Path, rows: list[Row]) -> tuple[int, tuple[int, ...]]:
    """Return how many cells most rows with numbers have, and which of them are numbers."""
    shapes = [(len(row.cells), _numeric_columns(row)) for row in rows[:5000] if _numeric_columns(row)]
    if not shapes:
        raise PcgError(f"{path} has no rows of numbers, so it is not a recording")
    return mode(shapes)


def _check_for_blank_lines(path: Path, rows: list[Row]) -> None:
    """Warn of stray lines within a single column, where they may stand for missing samples."""
    steps = np.diff([row.line for row in rows])
    if steps.size and np.ptp(steps):
        odd = np.flatnonzero(steps != steps.min())
        blank = f"has {odd.size} blank or comment lines among its values, the first after line"
        warn(path, f"{blank} {rows[odd[0]].line}; if samples are missing there, later times are early")


def _starts_with_times(rows: list[Row]) -> bool:
    cells = [row.cells[0].replace(",", ".") for row in rows[:1000] if NUMBER.fullmatch(row.cells[0])]
    return not cells or _timestamps.rises(np.array(cells, float))


def _leading_blanks(cells: list[str]) -> int:
    return next((index for index, cell in enumerate(cells) if cell.strip(' "')), 0)


def _without_padding(rows: list[Row]) -> list[Row]:
    """Close up tabs that only align the columns. In a true table every row has as many, empty or not."""
    filled = [len(row.cells) - row.cells.count("") for row in rows]
    usual = mode(filled)
    if len({len(row.cells) for row, count in zip(rows, filled) if count == usual}) == 1:
        return rows
    return [
        Row(row.line, list(filter(None, row.cells))) if n == usual else row for row, n in zip(rows, filled)
    ]


def _is_numbered_header(rows: list[Row]) -> bool:
    """Return whether the first row is what pandas writes for columns without names: `,0,1` or `0,1`."""
    cells = rows[0].cells
    if len(rows) < 3 or len(cells) < 2:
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
        row = rows[first - 1]
        above = rows[first - 2] if first > 1 else None
        stamped = cells > 1 and all(STAMP.fullmatch(each.cells[0]) for each in (row, rows[first]))
        has_number = stamped or bool(set(columns) & set(_numeric_columns(row)))
        lacks_one = any(_MISSING.fullmatch(row.cells[c]) for c in columns if c < len(row.cells))
        under_header = named if above is None else len(above.cells) == cells and not _numeric_columns(above)
        in_table = has_number and under_header and len(row.cells) == cells
        if not (in_table or (lacks_one and (has_number or cells == 1))):
            break
        first -= 1
    return first


def _joined(headers: list[list[str]], width: int) -> list[str]:
    """Join those of the last two rows that have a cell for each column: a name, and perhaps its unit."""
    whole = [cells for cells in headers[-2:] if len(cells) == width]
    return [" ".join(parts).strip("# ") for parts in zip(*whole)]


def _commented_names(comments: dict[int, str], before: int, width: int) -> list[str]:
    """Return the column names in the last comments above the line `before`."""
    headers = []
    for line, text in comments.items():
        cells = re.split(r" *[\t,;|] *", text) if re.search(r"[\t,;|]", text) else _words(text)
        if line < before and len(cells) == width:
            headers.append(cells)
    return _joined(headers, width)


def _words(line: str) -> list[str]:
    """Split a line at spaces, but keep a unit in brackets with its name."""
    return re.findall(r"[^\s#]+(?: ?[(\[].*?[)\]])?", line)


def _has_decimal_commas(lines: list[str]) -> bool:
    """Tell one column such as 0,25 from two. Two would be a rising time, or signed, or have decimal points."""
    cells = [line.strip() for line in lines if re.search(r"\d", line) and not re.search("(?i)[a-df-z]", line)]
    if not cells or not all(NUMBER.fullmatch(cell) and "." not in cell for cell in cells):
        return False
    wholes = np.array([float(re.sub(r"^([+-]?),", r"\g<1>0,", cell).partition(",")[0]) for cell in cells])
    # Among many decimals some are like 0,05, which no second column of whole numbers would print.
    counts = len(cells) > 100 and wholes.min() > 0 and not any(re.search(r",0\d", cell) for cell in cells)
    if counts and any(len(cell.partition(",")[2]) > 1 for cell in cells):
        return False
    return not _timestamps.rises(wholes)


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

    first = 1 if torn(0, 1) else 0
    stop = -1 if unfinished and torn(-1, -2) else None
    return values[first:stop]


def _take_header(lines: list[str]) -> tuple[float | None, list[str]]:
    """Return the rate and the column names that the first lines state, and erase them from `lines`.

    The names may leave out a first column of times. Those of OpenSignals' digital ports are empty.
    """
    fs, names = None, []
    for index, line in enumerate(lines[:_HEADER_LINES]):
        if not re.search(r"[^\W\d_]{2}", line) or len(line) > 20_000:
            continue
        if '"column"' in line and (ports := _opensignals_names(line)):
            names = ports
        elif (listed := _LABELS.match(line)) and not listed[1][0].isdigit():
            separator = r"\s*[\t,;]\s*" if re.search(r"[\t,;]", listed[1]) else " +"
            names = [cell.strip("'\"[] ") for cell in re.split(separator, listed[1].strip("\t,;"))]
            lines[index] = ""
        for pattern in (*_RATES, *_PERIODS):
            found = re.search(pattern, line, re.IGNORECASE)
            if found and (rate := _hertz(found, pattern in _PERIODS)):
                fs = fs or rate
                lines[index] = line.replace(found[0], "")
                break
        if "***End_of_Header***" in line:  # LabVIEW
            lines[: index + 1] = [""] * (index + 1)
    return fs, _take_biopac_header(lines) or names


def _hertz(found: re.Match[str], is_period: bool) -> float | None:
    """Return the rate that a match of `_RATES` or `_PERIODS` states, unless it cannot be one of sound."""
    parts = found.groupdict("")
    unit = " ".join(parts.get(name, "") for name in ("before", "bare", "after")).strip().lower()
    digits = re.sub(r"[ ']", "", parts["value"])
    if "," in parts.get("join", "") and '"' not in parts["join"]:  # then a second comma starts another cell
        digits = digits.partition(",")[0]
    value = float(digits.replace(",", "."))
    if is_period and value:
        value = round(1 / (value * (_timestamps.unit_of(unit) or 1)), 6)
    elif unit.startswith("k") or (value < 100 and re.fullmatch(r"\d+[.,]\d{3}", digits)):  # as in 44,100
        value = round(1000 * value, 6)
    return value if _LOWEST_RATE <= value < 1e9 else None


def _opensignals_names(line: str) -> list[str]:
    """Name each analogue column by its port and its sensor, as in "A1 ECG"."""
    try:
        names = []
        for device in json.loads(line.lstrip("# ")).values():
            ports = device["column"][-len(device["label"]) :]
            sensors = zip(ports, device["label"], device.get("sensor", ports))
            names += [name if name == "nSeq" else "" for name in device["column"][: -len(ports)]]
            names += [" ".join(dict.fromkeys(words)) for words in sensors]
        return names
    except (ValueError, LookupError, TypeError, AttributeError):
        return []


def _take_biopac_header(lines: list[str]) -> list[str]:
    """Return the column names in BIOPAC's header, and erase it from `lines`.

    It has "2 channels", a name and a unit for each, a row of CH1 and CH2, and perhaps a row of their lengths.
    """
    for index, line in enumerate(lines[:_HEADER_LINES]):
        if counted := re.fullmatch(r"([1-9]\d?) channels?\W*", line.strip()):
            end = index + 1 + 2 * int(counted[1])
            if len(lines) > end + 1 and re.search(r"\bCH\d", lines[end]):
                ports = re.findall(r"\w+", lines[end])
                titles = [each.strip("\t,; ") for each in lines[index + 1 : end : 2]]
                timed = len(ports) - len(titles)
                lengths = re.fullmatch(r"[\s,;]*(?:[1-9]\d+(?: samples)?\b[\s,;]*)+", lines[end + 1])
                end += 2 if lengths else 1
                lines[:end] = [""] * end
                return ports[:timed] + [f"{title} ({port})" for title, port in zip(titles, ports[timed:])]
    return []


def _unwrapped(line: str) -> str:
    """Return a line without its time of arrival, and without the quotes or brackets that Python prints."""
    line = _ARRIVAL.sub("", line)
    printed = _PRINTED.fullmatch(line.strip())
    return "".join(printed.groups("")) if printed else line


def _is_labelled_log(lines: list[str]) -> bool:
    """Return whether most lines are like `Mic:524` or `t=12, pcg=0.3`, with the same few labels."""
    sample = [line for line in lines[:400] if line.strip() and len(line) < 1000][-100:]
    labels = [{found["label"] for found in _FIELD.finditer(line)} - {None} for line in sample]
    return sum(map(bool, labels)) > 0.8 * len(sample) and len(set().union(*labels)) < len(sample) / 3


def _log_as_table(path: Path, lines: list[str]) -> tuple[list[str], list[str]]:
    """Return a labelled log's labels, and its values as tab-separated lines that keep their line numbers.

    A row ends where a label comes again, so the values of one instant may share a line or have one each.
    """
    fields: list[dict[str, str]] = []
    units: dict[str, str] = {}
    for line in lines:
        found = list(_FIELD.finditer(line))
        keys = [(each["label"] or "").strip() or str(place) for place, each in enumerate(found)]
        fields.append({key: each["value"] for key, each in zip(keys, found)})
        units |= {key: each["unit"] for key, each in zip(keys, found) if each["unit"]}
    counts = Counter(key for each in fields for key in each)
    most = max(counts.values())
    whole = [i for i, each in enumerate(fields) if each and all(counts[key] > most / 2 for key in each)]
    if not whole:
        raise PcgError(f"{path} has no label that comes with every sample")
    first, stop = whole[0], whole[-1] + 1
    outside = sum(map(bool, fields[:first] + fields[stop:]))
    if outside > 20:
        kept = f"read lines {first + 1} to {stop}"
        warn(path, f"has {outside} lines with other labels, which were left out; {kept}")
    keys = list(dict.fromkeys(key for i in whole for key in fields[i]))
    rows: dict[int, dict[str, str]] = {}
    row: dict[str, str] = {}
    for index, each in enumerate(fields[first:stop], first):
        values = {key: each[key] for key in keys if key in each}
        # A reading that comes now and then, such as BPM:72, is passed over. A garbled line is a lost sample.
        if not values and lines[index].strip() and not (each and all(counts[key] > 2 for key in each)):
            raise PcgError(f"{path} has {lines[index][:30]!r} where a value should be on line {index + 1}")
        if values and (not row or values.keys() & row.keys()):
            row = rows[index] = {}
        row |= values
    if len(row) < len(keys):  # the log was stopped part-way
        rows.popitem()
    table = ["\t".join(rows[i].get(key, "") for key in keys) if i in rows else "" for i in range(len(lines))]
    return [f"{key} ({units[key]})" if key in units else key for key in keys], [*table, ""]
