"""Tell a table's clocks and counters from its channels."""

import re
from collections.abc import Callable
from pathlib import Path

import numpy as np

from pcglib.io import _clock, _preamble, _table
from pcglib.io._common import has_word, warn
from pcglib.io._stream import Stream, held
from pcglib.io._table import Row
from pcglib.types import Floats, PcgError

_RATE_COLUMN = re.compile(rf"({_preamble.RATE_NAME})\W*(hz)?\W*", re.IGNORECASE)
_INDEX_NAME = r"n|i|no|nr|idx|index|count(er)?|samples?([ _]?(no|nr|number|index|id|#))?|unnamed: 0|"


def from_columns(
    path: Path,
    rows: list[Row],
    numeric: tuple[int, ...],
    names: list[str],
    fs: float | None,
    stated: float | None,
) -> Stream:
    """Part the clocks and counters from the channels. Columns of text, such as notes, are passed over."""
    named = any(names)
    values = {c: _table.column(path, rows, c) for c in numeric}
    for column, name in enumerate(names):
        cells = ("".join(row.cells[column : column + 1]) for row in rows)
        if _RATE_COLUMN.fullmatch(name) and len(set(cells) - {""}) == 1:
            stated = _table.number(path, rows[0], column)
            values.pop(column, None)
        elif name == "nSeq" and column in values:
            sequence = values.pop(column)
            if (lost := np.flatnonzero((np.diff(sequence) - 1) % (sequence.max() + 1))).size:
                first = f"the first before line {rows[lost[0] + 1].line}"
                warn(path, f"lost samples in {lost.size} places, {first}; later times are early")
    if "nSeq" in names:  # OpenSignals, whose digital ports have no names
        values = {c: each for c, each in values.items() if names[c]}
    rising = [c for c, each in values.items() if _clock.rises(each)]
    counters = [c for c in rising if named and re.fullmatch(_INDEX_NAME, names[c].lower())]
    clocks = [c for c in rising if has_word(names[c], _clock.NAMES) or names[c] == "X_Value"]
    clocks = clocks or [c for c in values if has_word(names[c], "t|time|timestamp") and len(values) > 1][:1]
    if not clocks:
        clocks = [
            c for c in rising if c not in counters and (c == numeric[0] or np.unique(values[c]).size > 20)
        ]
        clocks.sort(key=lambda c: _clock.counts_samples(values[c]))
    kept = [c for c in values if c not in clocks + counters]
    if not kept:
        raise PcgError(f"{path} has times, but no column of plain numbers beside them")
    for column in counters:
        _clock.check_count(path, values[column], _place(rows, column), fs)
    # A device's own clock is better than the time of day at which its lines arrived.
    timed = [(c, values[c], names[c]) for c in clocks[:1]]
    if not timed or _clock.counts_samples(*timed[0][1:]):
        timed = _stamps(path, rows) or timed
    rate = next(
        (_clock.rate(path, times, name, _place(rows, c), fs, stated) for c, times, name in timed), None
    )
    samples, rate = np.column_stack([values[c] for c in kept]), rate or unless_overridden(path, stated, fs)
    return held(path, samples, rate, [names[c] for c in kept if named])


def _stamps(path: Path, rows: list[Row]) -> list[tuple[int, Floats, str]]:
    """Return the column of times of day, if there is one that moves, with its seconds and their unit."""
    for column, (first, last) in enumerate(zip(rows[len(rows) // 2].cells, rows[-1].cells)):
        if _clock.STAMP.fullmatch(first) and rows[0].cells[column : column + 1] != [last]:
            stamps = [_clock.STAMP.fullmatch("".join(row.cells[column : column + 1])) for row in rows]
            if None in stamps:
                raise PcgError(f"{path} has no time that can be read on line {rows[stamps.index(None)].line}")
            return [(column, _clock.seconds(list(filter(None, stamps))), "s")]
    return []


def _place(rows: list[Row], column: int) -> Callable[[int], str]:
    return lambda i: (
        f"on line {rows[i + 1].line}: it goes from {rows[i].cells[column]} to {rows[i + 1].cells[column]}"
    )


def unless_overridden(path: Path, stated: float | None, fs: float | None) -> float | None:
    """A header is free text, which may be stale or misread, so the user's rate goes before it."""
    if stated and fs and abs(stated - fs) > 1e-3 * fs:
        warn(path, f"states {stated:g} Hz, but was read at the {fs:g} Hz given")
    return None if fs else stated
