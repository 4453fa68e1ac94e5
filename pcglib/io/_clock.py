"""Get a sampling rate from a column of times, which may be rounded, jittery or stamped in bursts."""

import re
from collections.abc import Callable
from pathlib import Path

import numpy as np

from pcglib.io._common import has_word, warn
from pcglib.types import Floats, PcgError

UNITS = {
    r"ns|nsec|nano(s\w*)?": 1e-9,
    r"[uµμ]s(ec)?|micro(s\w*)?": 1e-6,
    r"ms|msec|milli(s\w*)?": 1e-3,
    r"s|secs?|seconds?": 1.0,
    r"min|minutes?": 60.0,
}
NAMES = r"t|tm|time\w*|date\w*|elapsed|zeit|temps|tiempo|" + "|".join(UNITS)
# A time of day, or minutes and seconds. The date beside it is not needed, so its order cannot be mistaken.
STAMP = re.compile(
    r"\[?(?:\d{1,4}[-/.](?:\d\d?|[a-z]{3})[-/.]\d{1,4},?[T _]+|\d+ days? |"
    r"(?:[a-z]{3},? )?(?:\d\d? [a-z]{3}|[a-z]{3} +\d\d?),? \d{4},? )?"
    r"(?:(\d\d?):)?(\d\d?):(\d\d)(?:[.,](\d+)|:(\d{3}))?"
    r"(?: ?[AP]M)?(?: ?(?:Z|UTC|[+-]\d\d(?::?\d\d)?))?(?: \d\d/\d\d/\d{4})?\]?",
    re.IGNORECASE,
)


def rises(column: Floats) -> bool:
    """Return whether a column goes up as a clock or a counter does, stutters and all."""
    if column.size < 3 or not column[-1] > column[0]:
        return False
    steps, span = np.diff(column), max(column.size // 100, 1)
    if np.count_nonzero(steps < -np.ptp(column) / 2) > 1:  # it goes round and round
        return False
    return bool(np.mean(steps >= 0) > 0.99 or (column[span:] > column[:-span]).all())


def seconds(stamps: list[re.Match[str]]) -> Floats:
    """Return matches of `STAMP` in seconds, running on past noon and midnight, or past the hour."""
    parts = (stamp.groups("") for stamp in stamps)
    times = [3600 * int(h or 0) + 60 * int(m) + float(f"{s}.{part or ms}") for h, m, s, part, ms in parts]
    return np.unwrap(times, period=43200 if stamps[-1][1] else 3600)


def unit_of(name: str) -> float | None:
    """Return the unit of time that a name has in it, in seconds."""
    return next((unit for pattern, unit in UNITS.items() if has_word(name, pattern)), None)


def counts_samples(column: Floats, name: str = "") -> bool:
    return not unit_of(name) and bool((np.diff(column) == 1).all())


def rate(
    path: Path,
    times: Floats,
    name: str,
    place: Callable[[int], str],
    fs: float | None,
    stated: float | None = None,
) -> float | None:
    """Return the rate of a clock, or None where the user's `fs` stands in for it.

    `place` words where a step is, and `stated` is the rate in the file's header. Only an even clock is
    trusted against `fs`.
    """
    step, doubt, uneven = _pace(path, times, place, fs)
    unit, known = unit_of(name), fs or stated
    if not step or (unit is None and known and step == 1):  # the second is a count of samples
        return None
    if unit is None and known:
        unit = min((1, 1e-3, 1e-6, 1e-9), key=lambda each: abs(np.log(step * each * known)))
    found = 1 / (step * (unit or _likely_unit(path, step, times.size)))
    found = next(
        (float(round(found, n)) for n in (-2, -1, 0) if abs(round(found, n) / found - 1) <= doubt), found
    )
    if stated and abs(found / stated - 1) <= (0.02 if uneven else 0.001):
        found = stated
    elif stated and not fs and abs(found / stated - 1) > 0.05:
        warn(path, f"states {stated:g} Hz, but its times give {found:g} Hz, which was taken")
    if uneven:
        taken = f"read at the {fs:g} Hz given" if fs else "--fs overrides them"
        warn(path, f"has jittery or repeated times, which give about {found:.5g} Hz; {taken}")
    return None if fs and (uneven or not np.diff(times).all()) else found


def check_count(path: Path, counts: Floats, place: Callable[[int], str], fs: float | None) -> None:
    """Report the rows that a count of samples shows to be lost or doubled."""
    if _pace(path, counts, place, fs)[2]:
        warn(path, "has a count of samples that skips or repeats, so later times may be off")


def _pace(
    path: Path, times: Floats, place: Callable[[int], str], fs: float | None
) -> tuple[float, float, bool]:
    """Return the step, its relative doubt and whether it is uneven. A broken clock gives a step of 0."""
    steps = np.diff(times)
    ticks = np.flatnonzero(steps) + 1  # the first row of each stamp
    usual = _slope(times, ticks, max(min(50, ticks.size // 4), 1)) if ticks.size > 1 else 0
    if usual > 0:
        precision = _precision(times)
        # Rounded times advance by the multiples of their precision on either side of the true step.
        low, high = np.floor(usual / precision + 1e-3), np.ceil(usual / precision - 1e-3)
        odd = (steps > max(1.1 * usual, (high + 0.01) * precision)) | (
            steps < min(0.9 * usual, (low - 0.01) * precision)
        )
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
        raise PcgError(f"{path} {fault}; --fs reads its rows as evenly spaced")
    warn(path, f"{fault}; its rows were read as evenly spaced at {fs:g} Hz")
    return 0, 0, False


def _slope(times: Floats, ticks: np.ndarray, span: int) -> float:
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
    """Only one of the units gives both a rate for sound and a length for a heartbeat."""
    if step == 1:
        warn(
            path,
            "counts up by 1 with no unit, which was read as milliseconds; if it counts samples, give --fs",
        )
    if step < 0.005 or step * count < 500:
        return 1.0
    return 1e-3 if step < 5 or (step <= 20 and step * count < 5e5) else 1e-6 if step < 5000 else 1e-9
