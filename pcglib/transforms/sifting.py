"""The sifts of the compiled kernel, one at a time, for a student to watch."""

import numpy as np
from numpy.typing import ArrayLike

from pcglib.transforms import _sift
from pcglib.types import Floats, PcgError, as_signal


def sift_steps(x: ArrayLike, count: int) -> list[tuple[Floats, Floats, Floats]]:
    """Return the candidate mode before each of `count` sifts, with its upper and lower envelope.

    Examples
    --------
    >>> candidate, upper, lower = sift_steps(2 + np.cos(np.pi * np.arange(41) / 4), 1)[0]
    >>> bool(np.allclose(upper, 3) and np.allclose(lower, 1))
    True
    """
    candidate = as_signal(x).copy()
    steps: list[tuple[Floats, Floats, Floats]] = []
    rows, marks, table = _sift.workspace(candidate.size)
    padded, first, second = (row[: candidate.size] for row in rows)
    for _ in range(count):
        padded[:] = candidate
        extrema = _sift.find_extrema(padded, marks)
        if extrema < 3:
            raise PcgError(f"after {len(steps)} sifts the signal has under three extrema, so it is a trend")
        _sift.fit(padded, marks, extrema, table)
        padded[:] = 0  # so that subtracting -1 times a spline gives the spline
        _sift.subtract(padded, marks, extrema, table, (-1.0, 0.0), first)
        _sift.subtract(padded, marks, extrema, table, (0.0, -1.0), second)
        slopes = np.diff(candidate)  # `first` runs through the first extremum: a maximum, if the signal rises
        upper, lower = (first, second) if slopes[slopes != 0][0] > 0 else (second, first)
        steps.append((candidate, upper.copy(), lower.copy()))
        candidate = candidate - (first + second) / 2
    return steps
