"""Find the cycle lengths that a missed or a false beat makes too long or too short."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

_NEIGHBOURS = 6  # cycles on each side, so that a rate may drift
_SHORTEST, _LONGEST = 0.6, 1.5  # of the usual cycle: a missed beat doubles one, and an added beat halves it
_UNEVEN = 0.15  # the usual change from one cycle's logarithm to the next; breathing moves a child's by less
DOUBT = "beats are missing or uneven"


def odd(cycles: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Return which cycles are much longer or shorter than the median of their neighbours."""
    if cycles.size < 3:
        return np.zeros(cycles.size, bool)
    near = sliding_window_view(np.pad(cycles, _NEIGHBOURS, "symmetric"), 2 * _NEIGHBOURS + 1)
    usual = np.median(near, axis=1)
    return (cycles < _SHORTEST * usual) | (cycles > _LONGEST * usual)


def unevenness(cycles: NDArray[np.float64]) -> float:
    """Return the median absolute change in log length from one cycle to the next."""
    return float(np.median(np.abs(np.diff(np.log(cycles)))))


def doubts(cycles: NDArray[np.float64]) -> tuple[str, ...]:
    """Return a warning if these cycles are too uneven for one heart rate to describe them."""
    if count := odd(cycles).sum():
        return (f"{DOUBT}: the rate leaves out {count} of {cycles.size} cycles, as far too long or short",)
    if cycles.size > _NEIGHBOURS and unevenness(cycles) > _UNEVEN:
        return (f"{DOUBT}: a cycle usually differs from the last by {np.expm1(unevenness(cycles)):.0%}",)
    return ()
