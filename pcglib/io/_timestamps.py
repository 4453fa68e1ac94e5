"""Find a table's column of times, and get a sampling rate from it.

The times may be rounded, jittery or stamped in blocks.
"""

import re
from collections.abc import Callable
from pathlib import Path

import numpy as np

from pcglib.io import tables
from pcglib.io.stream import RATE_OPTIONS, Stream, has_word, in_memory, warn
from pcglib.io.tables import Row
from pcglib.types import Floats, PcgError

Place = Callable[[int], str]
_UNITS = {
    r"ns|nsec|nano(s\w*)?": 1e-9,
    r"[uµμ]s(ec)?|micro(s\w*)?": 1e-6,
    r"ms|msec|milli(s\w*)?": 1e-3,
    r"s|secs?|seconds?": 1.0,
    r"min|minutes?": 60.0,
}
TIME_NAME = r"t|tm|time\w*|date\w*|elapsed|zeit|temps|tiempo|" + "|".join(_UNITS)
# A time of day, or minutes and seconds. The date beside it is not needed, so its order cannot be mistaken.
STAMP = re.compile(
    r"\[?(?:\d{1,4}[-/.](?:\d\d?|[a-z]{3})[-/.]\d{1,4},?[T _]+|\d+ days? |"
    r"(?:[a-z]{3},? )?(?:\d\d? [a-z]{3}|[a-z]{3} +\d\d?),? \d{4},? )?"
    r"(?:(\d\d?):)?(\d\d?):(\d\d)(?:[.,](\d+)|:(\d{3}))?"
    r"(?: ?[AP]M)?(?: ?(?:Z|UTC|[+-]\d\d(?::?\d\d)?))?(?: \d\d/\d\d/\d{4})?\]?",
    re.IGNORECASE,
)
RATE_NAME = r"fs|sr|srate|sfreq|samp(?:le|ling)?[ _]?(?:rate|freq(?:uency)?)|abtast(?:rate|frequenz)"
PERIOD_NAME = r"dt|delta[ _]?[tx]|samp(?:le|ling)[ _]?(?:period|interval)|t?interval"
_RATE_COLUMN = re.compile(rf"({RATE_NAME})\W*(hz)?\W*", re.IGNORECASE)
_INDEX_NAME = r"n|i|no|nr|idx|index|count(er)?|samples?([ _]?(no|nr|number|index|id|#))?|unnamed: 0|"


def read_columns(
    path: Path,
    rows: list[Row],
    numeric: tuple[int, ...],
    names: list[str],
    fs: float | None,
    stated: float | None,
) -> Stream:
    """Return a table's channels at their rate, without its clocks, counters and columns of text."""
    named = any(names)
    values = {c: tables.column(path, rows, c) for c in numeric}
    for column, name in enumerate(names):
        if _RATE_COLUMN.fullmatch(name) and len({row.cell(column) for row in rows} - {""}) == 1:
            stated = tables.number(path, rows[0], column)
            values.pop(column, None)
        elif name == "nSeq" and column in values:
            sequence = values.pop(column)
            lost = np.flatnonzero((np.diff(sequence) - 1) % (sequence.max() + 1))
            if lost.size:
                first = f"the first before line {rows[lost[0] + 1].line}"
                warn(path, f"lost samples in {lost.size} places, {first}; later times are early")
    if "nSeq" in names:  # OpenSignals, whose digital ports have no names
        values = {c: each for c, each in values.items() if names[c]}
    rising = [c for c, each in values.items() if rises(each)]
    counters = [c for c in rising if named and re.fullmatch(_INDEX_NAME, names[c].lower())]
    clocks = [c for c in rising if has_word(names[c], TIME_NAME) or names[c] == "X_Value"]
    if not clocks and len(values) > 1:
        clocks = [c for c in values if has_word(names[c], "t|time|timestamp")][:1]
    if not clocks:
        unnamed = [c for c in rising if c not in counters]
        clocks = [c for c in unnamed if c == numeric[0] or np.unique(values[c]).size > 20]
        clocks.sort(key=lambda c: counts_samples(values[c]))
    kept = [c for c in values if c not in clocks + counters]
    if not kept:
        raise PcgError(f"{path} has times, but no column of plain numbers beside them")
    for column in counters:
        _, _, uneven = _measure_step(path, values[column], _place(rows, column), fs)
        if uneven:
            warn(path, "has a count of samples that skips or repeats, so later times may be off")
    # A device's own clock is better than the time of day at which its lines arrived.
    clock = (clocks[0], values[clocks[0]], names[clocks[0]]) if clocks else None
    if not clock or counts_samples(*clock[1:]):
        clock = _times_of_day(path, rows) or clock
    rate = None
    if clock:
        column, times, name = clock
        rate = rate_from_times(path, times, name, _place(rows, column), fs, stated)
    rate = rate or unless_overridden(path, stated, fs)
    return in_memory(
        path, np.column_stack([values[c] for c in kept]), rate, [names[c] for c in kept if named]
    )


def _times_of_day(path: Path, rows: list[Row]) -> tuple[int, Floats, str] | None:
    """Return the column of times of day, if there is one that moves, with its seconds and their unit."""
    for column, (first, last) in enumerate(zip(rows[len(rows) // 2].cells, rows[-1].cells)):
        if STAMP.fullmatch(first) and rows[0].cells[column : column + 1] != [last]:
            stamps = [STAMP.fullmatch(row.cell(column)) for row in rows]
            if None in stamps:
                raise PcgError(f"{path} has no time that can be read on line {rows[stamps.index(None)].line}")
            return column, _in_seconds(list(filter(None, stamps))), "s"
    return None


def _in_seconds(stamps: list[re.Match[str]]) -> Floats:
    """Return matches of `STAMP` in seconds, running on past noon and midnight, or past the hour."""
    parts = (stamp.groups("") for stamp in stamps)
    times = [3600 * int(h or 0) + 60 * int(m) + float(f"{s}.{part or ms}") for h, m, s, part, ms in parts]
    return np.unwrap(times, period=43200 if stamps[-1][1] else 3600)


def _place(rows: list[Row], column: int) -> Place:
    """Return a function that describes the step after a row, for messages."""
    return lambda i: (
        f"on line {rows[i + 1].line}: it goes from {rows[i].cells[column]} to {rows[i + 1].cells[column]}"
    )


def unless_overridden(path: Path, stated: float | None, fs: float | None) -> float | None:
    """Return the rate that a text's header states, or None if the user gave one: a header may be stale or misread."""
    if stated and fs and abs(stated - fs) > 1e-3 * fs:
        warn(path, f"states {stated:g} Hz, but was read at the {fs:g} Hz given")
    return None if fs else stated


def rises(column: Floats) -> bool:
    """Return whether a column increases as a clock or a counter does, allowing for repeats and jitter."""
    if column.size < 3 or not column[-1] > column[0]:
        return False
    steps, span = np.diff(column), max(column.size // 100, 1)
    if np.count_nonzero(steps < -np.ptp(column) / 2) > 1:  # it goes round and round
        return False
    return bool(np.mean(steps >= 0) > 0.99 or (column[span:] > column[:-span]).all())


def unit_of(name: str) -> float | None:
    """Return the unit of time that a name has in it, in seconds."""
    return next((unit for pattern, unit in _UNITS.items() if has_word(name, pattern)), None)


def counts_samples(column: Floats, name: str = "") -> bool:
    """Return whether a column goes up by 1 in each row, and has no unit of time in its name."""
    return not unit_of(name) and bool((np.diff(column) == 1).all())


def rate_from_times(
    path: Path, times: Floats, name: str, place: Place, fs: float | None, stated: float | None
) -> float | None:
    """Return the sampling rate that a column of times gives, or None where the user's `fs` replaces it.

    `place` describes where a step is, for messages, and `stated` is the rate in the file's header.
    Only evenly spaced times are trusted against `fs`.
    """
    step, uncertainty, uneven = _measure_step(path, times, place, fs)
    unit, known = unit_of(name), fs or stated
    if not step or (unit is None and known and step == 1):  # the second is a count of samples
        return None
    if unit is None and known:
        unit = min((1, 1e-3, 1e-6, 1e-9), key=lambda each: abs(np.log(step * each * known)))
    found = 1 / (step * (unit or _likely_unit(path, step, times.size)))
    for digits in (-2, -1, 0):  # take the roundest rate that the times allow
        if abs(round(found, digits) / found - 1) <= uncertainty:
            found = float(round(found, digits))
            break
    if stated and abs(found / stated - 1) <= (0.02 if uneven else 0.001):
        found = stated
    elif stated and not fs and abs(found / stated - 1) > 0.05:
        warn(path, f"states {stated:g} Hz, but its times give {found:g} Hz, which was taken")
    if uneven:
        taken = (
            f"read at the {fs:g} Hz given" if fs else f"to override them, give the rate with {RATE_OPTIONS}"
        )
        warn(path, f"has jittery or repeated times, which give about {found:.5g} Hz; {taken}")
    return None if fs and (uneven or not np.diff(times).all()) else found


def _measure_step(path: Path, times: Floats, place: Place, fs: float | None) -> tuple[float, float, bool]:
    """Return the step between times, its relative uncertainty and whether it is uneven.

    Times that have a gap or do not rise are refused, unless the user gave `fs`. Then the step is 0.
    """
    steps = np.diff(times)
    ticks = np.flatnonzero(steps) + 1  # the first row of each stamp
    usual = _slope(times, ticks, max(min(50, ticks.size // 4), 1)) if ticks.size > 1 else 0
    if usual > 0:
        precision = _precision(times)
        # Rounded times advance by the multiples of their precision on either side of the true step.
        low, high = np.floor(usual / precision + 1e-3), np.ceil(usual / precision - 1e-3)
        odd = steps > max(1.1 * usual, (high + 0.01) * precision)
        odd |= steps < min(0.9 * usual, (low - 0.01) * precision)
        row = _lasting_jump(times, usual, odd)
        if row is None and (odd.any() or precision > 5 * usual):
            step = _slope(times, ticks, ticks.size // 2)
            astray = times[ticks] - step * ticks
            return step, 2 * np.median(np.abs(astray - np.median(astray))) / (step * times.size) + 1e-6, True
        if row is None:
            length = float(times[-1] - times[0])
            return length / steps.size, precision / length + 1e-6, False
        fault = f"has {'a gap' if steps[row] > 0 else 'a step back in time'} {place(row)}"
    else:
        fault = "has a time column that does not rise"
    if not fs:
        raise PcgError(
            f"{path} {fault}; to read its rows as evenly spaced, give the rate with {RATE_OPTIONS}"
        )
    warn(path, f"{fault}; its rows were read as evenly spaced at {fs:g} Hz")
    return 0, 0, False


def _slope(times: Floats, ticks: np.ndarray, span: int) -> float:
    """Return the median time per row, over stretches of `span` ticks."""
    return float(np.median((times[ticks[span:]] - times[ticks[:-span]]) / (ticks[span:] - ticks[:-span])))


def _precision(times: Floats) -> float:
    """Return the power of ten that the last times are rounded to."""
    last = times[-200:]
    slack = 4 * np.spacing(np.abs(last).max())
    return next((10.0**-n for n in range(12) if np.abs(last - last.round(n)).max() <= slack), 1e-12)


def _lasting_jump(times: Floats, usual: float, odd: np.ndarray) -> int | None:
    """Return the first large step that the clock does not make up for, as it would after a late delivery."""
    steps = np.diff(times)
    large = max(20 * usual, 5 * np.quantile(steps[steps > 0], 0.9))
    # In an otherwise even clock, one lost row is a gap. In a jittery one it cannot be told.
    jumps = odd & ((steps > (1.5 * usual if odd.sum() <= 3 else large)) | (steps < -large))
    lag = times - usual * np.arange(times.size)
    for row in np.flatnonzero(jumps)[:100]:
        reach = int(min(3 * abs(steps[row]) / usual + 20, times.size))
        shift = np.median(lag[row + 1 : row + 1 + reach]) - np.median(lag[max(row - reach, 0) : row + 1])
        if shift / (steps[row] - usual) > 0.5:
            return int(row)
    return None


def _likely_unit(path: Path, step: float, count: int) -> float:
    """Return the unit of time, in seconds, that gives both a rate for sound and room for a heartbeat."""
    if step == 1:
        advice = f"if it counts samples, give the rate with {RATE_OPTIONS}"
        warn(path, f"counts up by 1 with no unit, which was read as milliseconds; {advice}")
    if step < 0.005 or step * count < 500:
        return 1.0
    if step < 5 or (step <= 20 and step * count < 5e5):
        return 1e-3
    return 1e-6 if step < 5000 else 1e-9
