"""The compiled sifting kernel behind EMD, EEMD and CEEMDAN.

Numba invalidates a cached function only when that function's own file changes, so all of the arithmetic
stays in this file.

A sift allocates nothing. It finds the extrema 64 samples at a time, mirrors the ends, and solves for the two
cubic splines. Their knots alternate in one table, so between two neighbouring extrema the mean envelope is a
single cubic, which is subtracted in one pass.
"""

from typing import Any

import numpy as np
from numba import njit
from numba.cpython.unsafe.numbers import trailing_zeros
from numpy.typing import NDArray

from pcglib.transforms._vectors import LANES, WORD, count_ones, load, load_pair, slope_bits, store
from pcglib.types import Floats

Ints = NDArray[np.int64]
Workspace = tuple[Floats, Ints, Floats]  # three padded signals, the extrema, and the table

ADAPTIVE = 0  # in place of a sift count
MAX_ADAPTIVE_SIFTS = 500
# Rilling, Flandrin and Goncalves 2003: |mean / amplitude| is under THETA_1 on all but a share ALPHA
# of the samples, and under THETA_2 everywhere.
THETA_1, THETA_2, ALPHA = 0.05, 0.5, 0.05
# Of a signal with unit variance: a residue with a smaller range is rounding error, not an oscillation.
FLAT = 1e-10

_STEPS, _PARITY, _ONES = np.arange(float(LANES)), np.arange(LANES) % 2.0, np.ones(2)
_BATCH = 4  # extrema stored at once
_RUN = 64  # columns eliminated before the denominator, which grows with each, is put back to 1
_MIRRORED = 2  # extrema of each kind reflected at each end
_MARGIN = 2 * _MIRRORED  # columns of the table on either side of the signal's own extrema
# Rows of the table: the knots of both splines, then the cubics of a blend of the two, highest power first.
_TIME, _VALUE, _SLOPE, _CURVE, _FACTOR, _PER_WIDTH, _BLEND = range(7)

_kernel = njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract"})
_inlined = njit(inline="always", error_model="numpy")


@_kernel
def find_extrema(signal: Floats, positions: Ints) -> int:
    """Store the positions of maxima and minima, which alternate, and return their count.

    A plateau counts once, at its middle.
    """
    slopes = signal.size - 1
    count = 0
    rising = -1  # unknown until the first slope
    level_since = 0
    for start in range(0, slopes, WORD):
        if slopes >= WORD and level_since == start and count + WORD + _BATCH <= positions.size:
            overlap = max(start + WORD - slopes, 0)  # the last word is read from further back
            up, level = slope_bits(signal, start - overlap)
            if not level:
                up >>= overlap
                turns = up ^ ((up << 1) | (rising if rising >= 0 else up & 1))
                at, count = count, count + count_ones(turns)
                while True:  # in batches, which may overshoot, since a test of each turn is hard to predict
                    for step in range(_BATCH):
                        positions[np.uint64(at + step)] = start + trailing_zeros(turns)  # type: ignore[call-arg]
                        turns &= turns - 1
                    at += _BATCH
                    if at >= count:
                        break
                rising = (up >> (WORD - 1)) & 1
                level_since = start + WORD
                continue
        for i in range(start, min(start + WORD, slopes)):
            if signal[i + 1] != signal[i]:
                now_rising = 1 if signal[i + 1] > signal[i] else 0
                if rising == 1 - now_rising:
                    positions[count] = np.rint((level_since + i) / 2)
                    count += 1
                rising, level_since = now_rising, i + 1
    return count


@_inlined
def _mirror(signal: Floats, extrema: Ints, edge: int, kind: int, table: Floats, at: int, step: int) -> int:
    """Reflect extrema past one end (Rilling et al. 2003), and return the column of the outermost knot.

    `extrema` runs inwards from `edge`; `kind` is 0 for the envelope through extrema[0], else 1. The knots
    go to table[:, at], table[:, at + step], ...
    """
    nearest, second = signal[extrema[0]], signal[extrema[1]]
    overshoots = signal[edge] <= second if nearest > second else signal[edge] >= second
    # Reflect about the outermost extremum when the copies of both envelopes then pass the edge.
    reach = abs(extrema[min(2 * _MIRRORED, extrema.size - 1) - 1] - extrema[0])
    about_extremum = not overshoots and reach >= abs(extrema[0] - edge)
    axis = extrema[0] if about_extremum else edge
    added = 0
    if overshoots and kind == 1:  # the edge itself stands in for an extremum
        table[_TIME, at], table[_VALUE, at] = edge, signal[edge]
        added = 1
    source = 2 if about_extremum and kind == 0 else kind
    while added < _MIRRORED and source < extrema.size:
        table[_TIME, at + step * added] = 2 * axis - extrema[source]
        table[_VALUE, at + step * added] = signal[extrema[source]]
        added += 1
        source += 2
    return at + step * (added - 1)


@_inlined
def _outer_row(table: Floats, end: int, step: int) -> None:
    """Use the not-a-knot condition to remove the knot in column `end` from the row next to it."""
    t, slope, row = table[_TIME], table[_SLOPE], end + step
    outer, inner = abs(t[row] - t[end]), abs(t[row + step] - t[row])
    table[_FACTOR, row] = (inner - outer) / (outer + 2 * inner)
    table[_CURVE, row] = 3 * (slope[row] - slope[row - 2]) * inner / ((outer + inner) * (outer + 2 * inner))


@_inlined
def _eliminate(behind: Any, ahead: Any, bend: Any, last: Any) -> Any:
    """Take a step of Gaussian elimination: from one row's factor, curve and their denominator to the next's.

    With the denominator kept apart, no step waits for a division.
    """
    factor, curve, scale = last
    return (
        ahead * scale,
        3.0 * bend * scale - behind * curve,
        2.0 * (behind + ahead) * scale - behind * factor,
    )


@_inlined
def _sweep(t: Floats, slope: Floats, c: Floats, factor: Floats, row: int, step: int, last: Any) -> Any:
    """Eliminate a row of both splines, going one way or the other."""
    left, right = load_pair(t, row) - load_pair(t, row - 2), load_pair(t, row + 2) - load_pair(t, row)
    behind, ahead = (left, right) if step > 0 else (right, left)
    now = _eliminate(behind, ahead, load_pair(slope, row) - load_pair(slope, row - 2), last)
    inverse = 1.0 / now[2]
    store(factor, row, now[0] * inverse)
    store(c, row, now[1] * inverse)
    return now


@_kernel
def fit(signal: Floats, extrema: Ints, table: Floats) -> None:
    """Fit a not-a-knot cubic spline (natural, with three knots) to extrema[::2], and another to extrema[1::2].

    With w the widths of a spline's pieces and s their slopes, its curve c, half the second derivative, obeys
    w[j-1] c[j-1] + 2 (w[j-1] + w[j]) c[j] + w[j] c[j+1] = 3 (s[j] - s[j-1]).
    """
    t, y, slope, c, factor = table[_TIME], table[_VALUE], table[_SLOPE], table[_CURVE], table[_FACTOR]
    stop = _MARGIN + extrema.size
    times, values = t[_MARGIN:], y[_MARGIN:]
    for j in range(extrema.size):
        times[j] = extrema[j]
    for j in range(extrema.size):
        values[j] = signal[np.uint64(extrema[j])]
    firsts = (
        _mirror(signal, extrema, 0, 0, table, _MARGIN - 2, -2),
        _mirror(signal, extrema, 0, 1, table, _MARGIN - 1, -2),
    )
    odd = extrema.size % 2
    lasts = (
        _mirror(signal, extrema[::-1], signal.size - 1, 1 - odd, table, stop + odd, 2),
        _mirror(signal, extrema[::-1], signal.size - 1, odd, table, stop + 1 - odd, 2),
    )
    for j in range(0, stop + _MARGIN, LANES):
        inverse = 1.0 / (load(t, j + 2) - load(t, j))
        store(table[_PER_WIDTH], j, inverse)
        store(slope, j, (load(y, j + 2) - load(y, j)) * inverse)
    for kind in range(2):
        _outer_row(table, firsts[kind], 2)
        _outer_row(table, lasts[kind], -2)

    # Both splines are solved at once and from both ends, so that the processor always has work to hand.
    reach, ones = 2 * ((extrema.size - 1) // 4), load_pair(_ONES, 0)
    for done in range(0, reach, _RUN):
        left, right = _MARGIN + done, stop - 2 - done
        a = load_pair(factor, left - 2), load_pair(c, left - 2), ones
        b = load_pair(factor, right + 2), load_pair(c, right + 2), ones
        for j in range(0, min(_RUN, reach - done), 2):
            a, b = _sweep(t, slope, c, factor, left + j, 2, a), _sweep(t, slope, c, factor, right - j, -2, b)
    for kind in range(2):  # the few rows where the chains meet
        left, right = firsts[kind] + 2 + reach, lasts[kind] - 2 - reach
        if left == right:
            c[left] = 1.5 * (slope[left] - slope[left - 2]) / (t[left + 2] - t[left - 2])
            continue
        for row in range(left + 2, right, 2):
            last = factor[row - 2], c[row - 2], 1.0
            now = _eliminate(t[row] - t[row - 2], t[row + 2] - t[row], slope[row] - slope[row - 2], last)
            factor[row], c[row] = now[0] / now[2], now[1] / now[2]
        c[right] = (c[right] - factor[right] * c[right - 2]) / (1 - factor[right] * factor[right - 2])
        for row in range(right - 2, left - 2, -2):
            c[row] -= factor[row] * c[row + 2]
    left, right = _MARGIN + reach - 2, stop - reach
    leftwards, rightwards = load_pair(c, left), load_pair(c, right)
    for j in range(2, reach + 2, 2):
        leftwards = load_pair(c, left - j) - load_pair(factor, left - j) * leftwards
        rightwards = load_pair(c, right + j) - load_pair(factor, right + j) * rightwards
        store(c, left - j, leftwards)
        store(c, right + j, rightwards)

    for kind in range(2):
        for end, step in ((firsts[kind], 2), (lasts[kind], -2)):
            row, inner = end + step, end + 2 * step
            extended = c[row] + (c[row] - c[inner]) * (t[row] - t[end]) / (t[inner] - t[row])
            c[end] = 0.0 if lasts[kind] - firsts[kind] == 4 else extended


@_kernel
def _blend(table: Floats, columns: int, even: float, odd: float) -> None:
    """Fill in the cubic of `even` times one spline plus `odd` times the other, from each knot to the next.

    Column i gets the piece that starts at knot i + 1.
    """
    t, y, slope, c, per_width = table[_TIME], table[_VALUE], table[_SLOPE], table[_CURVE], table[_PER_WIDTH]
    parity = load(_PARITY, 0)
    own, other = odd + (even - odd) * parity, even + (odd - even) * parity
    for i in range(0, columns, LANES):
        j = i + 1
        since = load(t, j) - load(t, i)
        width, before = load(t, j + 2) - load(t, j), load(t, i + 2) - load(t, i)
        # Each spline's cubic: a, b, linear for the one with a knot here, and p, q, r for the other.
        b, q = load(c, j), load(c, i)
        a = (load(c, j + 2) - b) * load(per_width, j) * (1 / 3)
        p = (load(c, i + 2) - q) * load(per_width, i) * (1 / 3)
        linear, r = load(slope, j) - width * (b + width * a), load(slope, i) - before * (q + before * p)
        # The other's piece began `since` samples earlier, so it is expanded about this knot (Horner).
        q1 = q + since * p
        r1, q2 = r + since * q1, q1 + since * p
        store(table[_BLEND], i, own * a + other * p)
        store(table[_BLEND + 1], i, own * b + other * (q2 + since * p))
        store(table[_BLEND + 2], i, own * linear + other * (r1 + since * q2))
        store(table[_BLEND + 3], i, own * load(y, j) + other * (load(y, i) + since * r1))


@_kernel
def subtract(signal: Floats, count: int, table: Floats, weights: tuple[float, float], out: Floats) -> None:
    """Write `signal` less a weighted sum of the splines that were fitted to `count` extrema into `out`.

    Both must be rows of a workspace, since a vector may run past its piece. The next piece overwrites the excess.
    """
    _blend(table, count + 2 * _MARGIN, weights[0], weights[1])
    t, first, stop = table[_TIME], _MARGIN - 1, _MARGIN + count
    while t[first] > 0:
        first -= 1
    while t[stop] < signal.size - 1:
        stop += 1
    third, second, linear, constant = table[_BLEND], table[_BLEND + 1], table[_BLEND + 2], table[_BLEND + 3]
    steps = load(_STEPS, 0)
    at, x, last_time = 0, steps - t[first], t[stop]
    t[stop] = signal.size  # the last piece covers the last sample
    for i in range(np.uint64(first - 1), np.uint64(stop - 1)):
        end, a, b, c, d = int(t[i + np.uint64(2)]), third[i], second[i], linear[i], constant[i]
        while True:
            store(out, at, load(signal, at) - (((a * x + b) * x + c) * x + d))
            at, x = at + LANES, x + float(LANES)
            if at >= end:
                break
        at, x = end, steps
    t[stop] = last_time


@_kernel
def _is_imf(signal: Floats, less_mean: Floats, count: int, table: Floats, spare: Floats) -> bool:
    """Apply Rilling's criterion to a signal whose splines are in the table."""
    # Most candidates fail at an extremum, where what the sift leaves is the amplitude itself.
    for time in table[_TIME, _MARGIN : _MARGIN + count]:
        at = np.uint64(time)
        if abs(signal[at] - less_mean[at]) > THETA_2 * abs(less_mean[at]) + FLAT:
            return False
    crossings = over_theta_1 = over_theta_2 = 0
    for i in range(signal.size - 1):
        crossings += (signal[i] > 0) != (signal[i + 1] > 0)
    if abs(count - crossings) > 1:
        return False
    subtract(signal, count, table, (0.5, -0.5), spare)
    for i in range(signal.size):
        mean, amplitude = abs(signal[i] - less_mean[i]), abs(signal[i] - spare[i])
        over_theta_1 += mean > THETA_1 * amplitude
        over_theta_2 += mean > THETA_2 * amplitude
    return over_theta_1 <= ALPHA * signal.size and over_theta_2 == 0


@_inlined
def _is_flat(signal: Floats) -> bool:
    for value in signal:  # noqa: SIM110 (Numba compiles no generator expressions)
        if abs(value - signal[0]) > FLAT:
            return False
    return True


def workspace(size: int) -> Workspace:
    """Return the scratch arrays that one thread needs to sift signals of `size` samples."""
    # Each row starts a cache line, since a vector that straddles two takes twice as long.
    rows, length = 3 + _BLEND + 4, LANES * (size // LANES + 4)
    memory = np.zeros(rows * length + LANES)
    aligned = memory[-memory.ctypes.data // 8 % LANES :][: rows * length].reshape(rows, length)
    return aligned[:3], np.empty(size, np.int64), aligned[3:]


@_kernel
def _peel_one(residue: Floats, modes: Floats, counts: Ints, sifts: int, scratch: Workspace) -> int:
    rows, positions, table = scratch
    candidate, sifted, spare = rows[0, : residue.size], rows[1, : residue.size], rows[2, : residue.size]
    for k in range(modes.shape[0]):
        if _is_flat(residue):
            return k
        for i in range(residue.size):
            candidate[i] = residue[i]
        for _ in range(MAX_ADAPTIVE_SIFTS if sifts == ADAPTIVE else sifts):
            found = find_extrema(candidate, positions)
            if found < 3:  # a trend, which stays in the residue
                return k
            counts[k] += 1
            fit(candidate, positions[:found], table)
            subtract(candidate, found, table, (0.5, 0.5), sifted)
            candidate, sifted = sifted, candidate
            if sifts == ADAPTIVE and _is_imf(sifted, candidate, found, table, spare):
                break
        mode = modes[k]
        for i in range(residue.size):
            mode[i] += candidate[i]
            residue[i] -= candidate[i]
    return modes.shape[0]


@_kernel
def peel(residues: Floats, modes: Floats, counts: Ints, sifts: int, scratch: Workspace) -> int:
    """Take IMFs out of each row of `residues`, in place, and return the most that any row gave.

    A row's k-th IMF is added to modes[row, k], or to modes[0, k] if there is only that. Its sifts are added to
    counts[k]. Several rows to a call keep threads from queueing for the interpreter.
    """
    most = 0
    for row in range(len(residues)):
        most = max(most, _peel_one(residues[row], modes[row % len(modes)], counts, sifts, scratch))
    return most
