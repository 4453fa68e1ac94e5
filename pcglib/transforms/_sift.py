"""The compiled sifting kernel behind EMD, EEMD and CEEMDAN.

Numba invalidates a cached function only when that function's own file changes, so everything that
`peel` calls stays in this file.

One sift is four passes that allocate nothing: find the extrema 64 samples at a time, mirror the ends,
solve for the two cubic splines, and subtract their mean block by block so that the envelopes never
leave the first-level cache.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.core import cgutils
from numba.cpython.unsafe.numbers import trailing_zeros
from numba.extending import intrinsic
from numpy.typing import NDArray

from pcglib.types import Floats

Ints = NDArray[np.int64]

ADAPTIVE = 0  # in place of a sift count
MAX_ADAPTIVE_SIFTS = 500
# Rilling, Flandrin and Goncalves 2003: |mean / amplitude| is under THETA_1 on all but a share ALPHA
# of the samples, and under THETA_2 everywhere.
THETA_1, THETA_2, ALPHA = 0.05, 0.5, 0.05
# Of a signal with unit variance: a residue with a smaller range is rounding error, not an oscillation.
FLAT = 1e-10

_LANES = 8  # samples of a spline written at once
_WORD = 64  # slopes compared at once
_BLOCK = 1024  # samples of each envelope held at once
_MIRRORED = 2  # extrema of each kind reflected at each end
_TIME, _VALUE, _LINEAR, _SQUARE, _CUBIC = range(5)  # rows of a spline's table

_kernel = njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract"})
_inlined = njit(inline="always", error_model="numpy")
_intrinsic: Any = intrinsic  # callers omit the typing context, which the type hints do not know


def _vector_at(context: Any, builder: Any, array_type: Any, array: Any, index: Any) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), ir.VectorType(ir.DoubleType(), _LANES).as_pointer())


@_intrinsic
def _slope_bits(_typing: Any, signal: Any, start: Any) -> Any:
    """Return two words whose bit j says that signal[start + j + 1] is above, or below, its predecessor."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word = ir.IntType(_WORD)
        bits = {">": word(0), "<": word(0)}
        for offset in range(0, _WORD, _LANES):
            here, after = (
                builder.load(
                    _vector_at(context, builder, signal, arguments[0], builder.add(arguments[1], word(step))),
                    align=8,
                )
                for step in (offset, offset + 1)
            )
            for relation in bits:
                lanes = builder.bitcast(builder.fcmp_ordered(relation, after, here), ir.IntType(_LANES))
                bits[relation] = builder.or_(
                    bits[relation], builder.shl(builder.zext(lanes, word), word(offset))
                )
        return context.make_tuple(builder, signature.return_type, list(bits.values()))

    return types.UniTuple(types.int64, 2)(signal, types.int64), generate


@_intrinsic
def _store_cubic(_typing: Any, out: Any, index: Any, first: Any, coefficients: Any) -> Any:
    """Write a cubic (highest power first) at first, first + 1, ... into out[index : index + _LANES].

    LLVM vectorises no loop as short as the gap between two extrema of noise, hence the explicit vector.
    """

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        vector = ir.VectorType(ir.DoubleType(), _LANES)

        def spread(value: Any) -> Any:
            single = builder.insert_element(vector(ir.Undefined), value, ir.IntType(32)(0))
            return builder.shuffle_vector(single, single, ir.VectorType(ir.IntType(32), _LANES)([0] * _LANES))

        multiply_add = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(vector, [vector] * 3), f"llvm.fmuladd.v{_LANES}f64"
        )
        at = builder.fadd(spread(arguments[2]), vector([float(lane) for lane in range(_LANES)]))
        value, *lower_powers = map(spread, cgutils.unpack_tuple(builder, arguments[3]))
        for coefficient in lower_powers:
            value = builder.call(multiply_add, [value, at, coefficient])
        builder.store(value, _vector_at(context, builder, out, arguments[0], arguments[1]), align=8)
        return context.get_dummy_value()

    return types.void(out, types.int64, types.float64, coefficients), generate


@_kernel
def find_extrema(signal: Floats, positions: Ints) -> int:
    """Store the positions of maxima and minima, which alternate, and return their count.

    A plateau counts once, at its middle.
    """
    slopes = signal.size - 1
    count = 0
    rising = -1  # unknown until the first slope
    level_since = 0
    for start in range(0, slopes, _WORD):
        if start + _WORD <= slopes and level_since == start and rising >= 0:
            up, down = _slope_bits(signal, start)
            if up | down == -1:  # no plateau in this word
                turns = up ^ ((up << 1) | rising)
                while turns:
                    positions[np.uint64(count)] = start + trailing_zeros(turns)  # type: ignore[call-arg]
                    count += 1
                    turns &= turns - 1
                rising = (up >> (_WORD - 1)) & 1
                level_since = start + _WORD
                continue
        for i in range(start, min(start + _WORD, slopes)):
            if signal[i + 1] != signal[i]:
                now_rising = 1 if signal[i + 1] > signal[i] else 0
                if rising == 1 - now_rising:
                    positions[count] = np.rint((level_since + i) / 2)
                    count += 1
                rising, level_since = now_rising, i + 1
    return count


@_inlined
def _mirror(signal: Floats, extrema: Ints, edge: int, kind: int, spline: Floats, at: int, step: int) -> int:
    """Reflect extrema past one end (Rilling et al. 2003), and return how many knots that adds.

    `extrema` runs inwards from `edge`; `kind` is 0 for the envelope through extrema[0], else 1. The knots
    go to spline[:, at], spline[:, at + step], ...
    """
    nearest, second = signal[extrema[0]], signal[extrema[1]]
    overshoots = signal[edge] <= second if nearest > second else signal[edge] >= second
    # Reflect about the outermost extremum when the copies of both envelopes then pass the edge.
    reach = abs(extrema[min(2 * _MIRRORED, extrema.size - 1) - 1] - extrema[0])
    about_extremum = not overshoots and reach >= abs(extrema[0] - edge)
    axis = extrema[0] if about_extremum else edge
    added = 0
    if overshoots and kind == 1:  # the edge itself stands in for an extremum
        spline[_TIME, at], spline[_VALUE, at] = edge, signal[edge]
        added = 1
    source = 2 if about_extremum and kind == 0 else kind
    while added < _MIRRORED and source < extrema.size:
        spline[_TIME, at + step * added] = 2 * axis - extrema[source]
        spline[_VALUE, at + step * added] = signal[extrema[source]]
        added += 1
        source += 2
    return added


@_kernel
def _place_knots(signal: Floats, extrema: Ints, kind: int, spline: Floats) -> tuple[int, int]:
    """Fill in the knots of one envelope, and return the range of columns that they take."""
    own = (extrema.size - kind + 1) // 2
    times, values = spline[_TIME, _MIRRORED:], spline[_VALUE, _MIRRORED:]
    for j in range(own):
        position = extrema[np.uint64(2 * j + kind)]
        times[j], values[j] = position, signal[np.uint64(position)]
    before = _mirror(signal, extrema, 0, kind, spline, _MIRRORED - 1, -1)
    kind_from_end = (extrema.size - 1 - kind) % 2
    after = _mirror(signal, extrema[::-1], signal.size - 1, kind_from_end, spline, _MIRRORED + own, 1)
    return _MIRRORED - before, _MIRRORED + own + after


@_kernel
def _fit(spline: Floats, first: int, stop: int) -> None:
    """Fill in the polynomial of each piece of a not-a-knot cubic spline (natural, with three knots).

    With w the widths of the pieces and s their slopes, c, half the second derivative, obeys
    w[j-1] c[j-1] + 2 (w[j-1] + w[j]) c[j] + w[j] c[j+1] = 3 (s[j] - s[j-1]).
    """
    t, y = spline[_TIME, first:stop], spline[_VALUE, first:stop]
    slope, c, factor = spline[_LINEAR, first:stop], spline[_SQUARE, first:stop], spline[_CUBIC, first:stop]
    last = t.size - 1
    for j in range(last):
        slope[j] = (y[j + 1] - y[j]) / (t[j + 1] - t[j])
    if last == 2:
        c[0] = c[2] = 0.0
        c[1] = 1.5 * (slope[1] - slope[0]) / (t[2] - t[0])
    else:
        # Not-a-knot removes c[0] and c[last] from the outer rows. Elimination then runs from both ends
        # at once, since two chains of divisions take the processor no longer than one.
        w0, w1, v0, v1 = t[1] - t[0], t[2] - t[1], t[last] - t[last - 1], t[last - 1] - t[last - 2]
        f_left, f_right = (w1 - w0) / (w0 + 2 * w1), (v1 - v0) / (v0 + 2 * v1)
        c_left = 3 * (slope[1] - slope[0]) * w1 / ((w0 + w1) * (w0 + 2 * w1))
        c_right = 3 * (slope[last - 1] - slope[last - 2]) * v1 / ((v0 + v1) * (v0 + 2 * v1))
        factor[1], c[1], factor[last - 1], c[last - 1] = f_left, c_left, f_right, c_right
        one = np.uint64(1)  # unsigned indices spare Numba's test for negative ones
        left, right = one, np.uint64(last - 1)
        while left + one < right:
            left += one
            behind, ahead = t[left] - t[left - one], t[left + one] - t[left]
            pivot = 1 / (2 * (behind + ahead) - behind * f_left)
            f_left = ahead * pivot
            c_left = (3 * (slope[left] - slope[left - one]) - behind * c_left) * pivot
            factor[left], c[left] = f_left, c_left
            if left + one < right:
                right -= one
                behind, ahead = t[right + one] - t[right], t[right] - t[right - one]
                pivot = 1 / (2 * (behind + ahead) - behind * f_right)
                f_right = ahead * pivot
                c_right = (3 * (slope[right] - slope[right - one]) - behind * c_right) * pivot
                factor[right], c[right] = f_right, c_right
        c_left = (c_left - f_left * c_right) / (1 - f_left * f_right)
        c[left], c_right = c_left, c_left
        while right < np.uint64(last) or left > one:
            if right < np.uint64(last):
                c_right = c[right] - factor[right] * c_right
                c[right] = c_right
                right += one
            if left > one:
                left -= one
                c_left = c[left] - factor[left] * c_left
                c[left] = c_left
        c[0] = c[1] + (c[1] - c[2]) * w0 / w1
        c[last] = c[last - 1] + (c[last - 1] - c[last - 2]) * v0 / v1
    for j in range(last):
        third = (t[j + 1] - t[j]) * (1 / 3)
        slope[j] -= third * (2 * c[j] + c[j + 1])
        factor[j] = (c[j + 1] - c[j]) / (9 * third)


@_inlined
def _evaluate(spline: Floats, piece: int, start: int, stop: int, out: Floats) -> int:
    """Write samples start to stop of a spline into `out`, and return the piece to resume from.

    A store may run past the end of its piece: the next piece overwrites the excess.
    """
    times, values = spline[_TIME], spline[_VALUE]
    linear, square, cubic = spline[_LINEAR], spline[_SQUARE], spline[_CUBIC]
    j, one = np.uint64(piece), np.uint64(1)
    while times[j + one] <= start:
        j += one
    at, offset, size = 0, start - times[j], stop - start
    while True:
        end = min(int(times[j + one]) - start, size)
        coefficients = (cubic[j], square[j], linear[j], values[j])
        _store_cubic(out, at, offset, coefficients)
        while at + _LANES < end:
            at += _LANES
            offset += _LANES
            _store_cubic(out, at, offset, coefficients)
        if end == size:
            return np.int64(j)  # type: ignore[return-value]
        at, offset = end, 0.0
        j += one


@_kernel
def fit_envelope(signal: Floats, extrema: Ints, kind: int, spline: Floats) -> int:
    """Fit the envelope through extrema[kind::2], and return its first piece."""
    first, stop = _place_knots(signal, extrema, kind, spline)
    _fit(spline, first, stop)
    spline[_TIME, stop - 1] = signal.size  # the last piece covers the last sample
    return first


@_kernel
def envelope(signal: Floats, extrema: Ints, kind: int, spline: Floats) -> Floats:
    """Return the whole envelope through extrema[kind::2], which sifting itself never holds at once."""
    out = np.empty(signal.size + _LANES)
    _evaluate(spline, fit_envelope(signal, extrema, kind, spline), 0, signal.size, out)
    return out[: signal.size]


@_kernel
def _sift_once(signal: Floats, extrema: Ints, splines: Floats, blocks: Floats, judge: bool) -> bool:
    """Subtract the mean envelope in place. With `judge`, return whether the signal already was an IMF."""
    spline_a, spline_b, a, b = splines[0], splines[1], blocks[0], blocks[1]
    piece_a = fit_envelope(signal, extrema, 0, spline_a)
    piece_b = fit_envelope(signal, extrema, 1, spline_b)
    crossings = over_theta_1 = over_theta_2 = 0
    if judge:
        for i in range(signal.size - 1):
            crossings += (signal[i] > 0) != (signal[i + 1] > 0)
    for start in range(0, signal.size, _BLOCK):
        block = signal[start : start + _BLOCK]
        piece_a = _evaluate(spline_a, piece_a, start, start + block.size, a)
        piece_b = _evaluate(spline_b, piece_b, start, start + block.size, b)
        for i in range(block.size):
            block[i] -= 0.5 * (a[i] + b[i])
        if judge:
            for i in range(block.size):
                over_theta_1 += abs(a[i] + b[i]) > THETA_1 * abs(a[i] - b[i])
                over_theta_2 += abs(a[i] + b[i]) > THETA_2 * abs(a[i] - b[i])
    balanced = over_theta_1 <= ALPHA * signal.size and over_theta_2 == 0
    return judge and balanced and abs(extrema.size - crossings) <= 1


@_inlined
def _is_flat(signal: Floats) -> bool:
    for value in signal:  # noqa: SIM110 (Numba compiles no generator expressions)
        if abs(value - signal[0]) > FLAT:
            return False
    return True


def workspace(size: int) -> tuple[Floats, Ints, Floats, Floats]:
    """Return the scratch arrays that one thread needs to sift signals of `size` samples."""
    knots = size // 2 + 2 * _MIRRORED + 1
    return np.empty(size), np.empty(size, np.int64), np.empty((2, 5, knots)), np.empty((2, _BLOCK + _LANES))


@_kernel
def peel(
    residue: Floats, modes: Floats, counts: Ints, sifts: int, scratch: tuple[Floats, Ints, Floats, Floats]
) -> int:
    """Take up to len(modes) IMFs out of `residue`, in place, and return how many there were.

    Each IMF is added to its row of `modes`, and its number of sifts to `counts`.
    """
    candidate, positions, splines, blocks = scratch
    adaptive = sifts == ADAPTIVE
    for k in range(modes.shape[0]):
        if _is_flat(residue):
            return k
        for i in range(residue.size):
            candidate[i] = residue[i]
        for _ in range(MAX_ADAPTIVE_SIFTS if adaptive else sifts):
            found = find_extrema(candidate, positions)
            if found < 3:  # a trend, which stays in the residue
                return k
            counts[k] += 1
            if _sift_once(candidate, positions[:found], splines, blocks, adaptive):
                break
        mode = modes[k]
        for i in range(residue.size):
            mode[i] += candidate[i]
            residue[i] -= candidate[i]
    return modes.shape[0]
