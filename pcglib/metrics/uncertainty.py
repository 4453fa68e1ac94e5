"""Estimates with 95 % intervals, and paired tests."""

from collections.abc import Callable
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from pcglib.types import Floats

SWAPS = 2**14  # up to 14 subjects, that is every one there is


class Estimate(NamedTuple):
    """A value and the ends of its 95 % interval, which are NaN where none applies.

    Parameters
    ----------
    value, low, high
        All in the same unit.

    Examples
    --------
    >>> Estimate(3.0)
    Estimate(value=3.0, low=nan, high=nan)
    """

    value: float
    low: float = np.nan
    high: float = np.nan


def mean_interval(values: ArrayLike) -> Estimate:
    """Return the mean of a few repeats with Student's interval. NaNs are left out.

    Parameters
    ----------
    values
        Independent repeats. An interval takes at least two.

    Examples
    --------
    >>> np.round(mean_interval([9, 10, 11]), 1)
    array([10. ,  7.5, 12.5])
    """
    kept = np.asarray(values, float).ravel()
    kept = kept[~np.isnan(kept)]
    if kept.size < 2:
        return Estimate(float(kept[0]) if kept.size else np.nan)
    margin = stats.t.ppf(0.975, kept.size - 1) * kept.std(ddof=1) / np.sqrt(kept.size)
    return Estimate(float(kept.mean()), float(kept.mean() - margin), float(kept.mean() + margin))


def bootstrap(
    rows: ArrayLike,
    statistic: Callable[[Floats], Any] = np.mean,
    *,
    units: ArrayLike | None = None,
    draws: int = 2000,
    seed: int = 0,
) -> Estimate:
    """Return a statistic of the rows with its percentile interval.

    Parameters
    ----------
    rows, statistic
        A value or a row for each observation, and a function from such rows to one number.
    units
        The subject of each row. Whole subjects are then redrawn, and one alone gives no interval.
    draws, seed
        How many redrawings, and which.

    Examples
    --------
    >>> bootstrap([0, 0, 0, 1, 1, 1], units=list("aaabbb"))  # six values, but only two people
    Estimate(value=0.5, low=0.0, high=1.0)
    """
    table = np.asarray(rows, float)
    if len(table) == 0:
        return Estimate(np.nan)
    _, owners, sizes = np.unique(
        np.arange(len(table)) if units is None else units, return_inverse=True, return_counts=True
    )
    value = float(statistic(table))
    if len(sizes) < 2 or np.isnan(value):
        return Estimate(value)
    by_unit, ends, redrawn = table[owners.argsort(kind="stable")], sizes.cumsum(), []
    for pick in np.random.default_rng(seed).integers(len(sizes), size=(draws, len(sizes))):
        shifts = np.repeat(ends[pick] - sizes[pick].cumsum(), sizes[pick])
        redrawn.append(statistic(by_unit[shifts + np.arange(shifts.size)]))
    low, high = np.nanpercentile(redrawn, [2.5, 97.5])
    return Estimate(value, float(low), float(high))


def percentage(rows: Floats) -> float:
    """Return the pooled share in per cent of rows of (part, whole).

    Parameters
    ----------
    rows
        Added up first, so a larger whole weighs more.

    Examples
    --------
    >>> percentage(np.array([(1, 1), (0, 9)]))
    10.0
    """
    part, whole = np.sum(rows, axis=0)
    return float(100 * part / whole) if whole else np.nan


def swap_tests(counts: ArrayLike, seed: int = 0) -> Floats:
    """Return a two-sided p for the difference in pooled F1 of each pair of methods, in the order of `combinations`.

    `counts` is (subject, method, right/wrong/missed). If two methods are alike, a subject's counts could as well be
    the other's, so p is the share of such swaps that part them as far as they are.
    """
    table = np.asarray(counts, float) @ [[2, 2], [0, 1], [0, 1]]  # F1's numerator and denominator
    subjects, rng = len(table), np.random.default_rng(seed)
    is_exact = subjects <= np.log2(SWAPS)
    blocks = (
        [np.arange(2**subjects)[:, None] >> np.arange(subjects) & 1]
        if is_exact
        else (rng.integers(2, size=(256, subjects)) for _ in range(SWAPS // 256))
    )
    moved = np.concatenate([np.tensordot(swapped, table, 1) for swapped in blocks])
    moved = moved if is_exact else np.concatenate([0 * moved[:1], moved])  # the result as it is counts too
    total, chances = table.sum(axis=0), []
    for a, b in combinations(range(table.shape[1]), 2):
        first, second = total[a] - moved[:, a] + moved[:, b], total[b] - moved[:, b] + moved[:, a]
        apart = np.abs(first[:, 0] / first[:, 1] - second[:, 0] / second[:, 1])
        chances.append(np.mean(apart >= apart[0] - 1e-12))
    return np.array(chances)


def holm(chances: Floats) -> Floats:
    """Return p-values corrected for their number by Holm's method.

    Examples
    --------
    >>> holm(np.array([0.01, 0.04, 0.03]))
    array([0.03, 0.06, 0.06])
    """
    order = np.argsort(chances)
    corrected = np.maximum.accumulate(chances[order] * np.arange(len(chances), 0, -1))
    return corrected.clip(max=1)[np.argsort(order)]
