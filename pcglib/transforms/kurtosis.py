"""Kurtosis as a test of Gaussianity (Papadaniil 2014, section II-C)."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pcglib.transforms.draft import is_draft
from pcglib.transforms.kernels import kernel
from pcglib.types import Floats, Ints, PcgError, as_signal

GAUSSIAN = 3.0  # subtract it for the excess kurtosis
_BLOCK = 256  # samples whose bootstrap counts are held at once
_DRAFT_DRAWS = 50
_MOST_REMEMBERED = 50_000_000  # counts
_Counts = NDArray[np.uint8]  # each is about Poisson with mean 1, so none nears 255


def kurtosis(x: ArrayLike) -> float:
    """Return (N - 1) sum(x⁴) / sum(x²)², for a signal whose mean is taken to be zero (eq. 3).

    Parameters
    ----------
    x
        Samples. Gaussian noise scores about 3, and a signal with rare bursts far more.

    Examples
    --------
    >>> kurtosis([1, -1] * 50), kurtosis([1] + [0] * 99)  # a steady buzz, and one click
    (0.99, 99.0)
    """
    squares = _unit_squares(as_signal(x))
    return float(from_sums(squares.size, squares.sum(), (squares**2).sum()))


def gaussian_interval(size: int, q: float) -> tuple[float, float]:
    """Return where the excess kurtosis of `size` Gaussian samples lies with probability over q (eq. 6).

    Parameters
    ----------
    size, q
        The number of samples, and a probability below 1. A higher q widens the interval.

    Examples
    --------
    >>> np.round(gaussian_interval(2400, 0.99), 2)
    array([-1.,  1.])
    """
    if not 0 <= q < 1:
        raise PcgError(f"q must be a probability below 1, not {q:g}")
    margin = float(np.sqrt(24 / (size * (1 - q))))
    return -6 / size - margin, -6 / size + margin


def sliding_kurtosis(x: ArrayLike, length: int) -> Floats:
    """Return the kurtosis of the `length` samples that end at each sample (eq. 13), in O(n).

    Where there is no full window yet, or only silence, the value is that of a Gaussian: no evidence.

    Parameters
    ----------
    x, length
        Samples, and the window's length in samples.

    Examples
    --------
    >>> sliding_kurtosis([1, -1, 1, -1, 1, 100], 5).round(1)  # it leaps as a burst enters
    array([3. , 3. , 3. , 3. , 0.8, 4. ])
    """
    squares = _unit_squares(as_signal(x))
    if length < 2:
        raise PcgError(f"a kurtosis window needs at least 2 samples, not {length}")
    values = np.full(squares.size, GAUSSIAN)
    if length <= squares.size:
        second, fourth = _window_sums(squares, length), _window_sums(squares**2, length)
        values[length - 1 :] = from_sums(length, second, fourth)
    return values


def bootstrap_kurtosis(rows: ArrayLike, draws: int = 1000, seed: int = 0) -> Floats:
    """Return each row's kurtosis, averaged over `draws` resamplings with replacement (eq. 10).

    A resampling matters only through how often it draws each sample. Those counts are drawn block by
    block, which is exact, keeps the work in the cache, and lets one matrix product serve every row.

    Parameters
    ----------
    rows
        A row of samples for each signal, such as IMFs.
    draws, seed
        How many resamplings, and which.

    Examples
    --------
    >>> bootstrap_kurtosis(np.random.default_rng(0).normal(size=5000), draws=20).round()
    array([3.])
    """
    squares = _unit_squares(np.atleast_2d(np.asarray(rows, float)))
    size = squares.shape[1]
    resamplings = _remembered if isinstance(seed, int) and size * draws <= _MOST_REMEMBERED else _resamplings
    if is_draft():
        resamplings, draws = _resamplings, min(draws, _DRAFT_DRAWS)
    sums = np.zeros((2, len(squares), draws))
    for first, counts in zip(range(0, size, _BLOCK), resamplings(size, draws, seed)):
        block = squares[:, first : first + _BLOCK]
        sums += (np.vstack([block, block**2]) @ counts.astype(float).T).reshape(sums.shape)
    return from_sums(size, sums[0], sums[1]).mean(axis=1)


def _resamplings(size: int, draws: int, seed: int) -> Iterator[_Counts]:
    """Yield, for each block, how often each draw takes each of its samples."""
    rng, left = np.random.default_rng(seed), np.full(draws, size)
    for first in range(0, size, _BLOCK):
        width = min(_BLOCK, size - first)
        taken = rng.binomial(left, width / (size - first))
        left -= taken
        yield _count(rng.integers(width, size=taken.sum(), dtype=np.uint16), taken, width)


@lru_cache(1)
def _remembered(size: int, draws: int, seed: int) -> list[_Counts]:
    """The counts do not depend on the signal, so the noisy copies of one signal share them."""
    return list(_resamplings(size, draws, seed))


@kernel()
def _count(picks: NDArray[np.uint16], taken: Ints, width: int) -> _Counts:
    """Count the first taken[0] picks into row 0, the next taken[1] into row 1, and so on."""
    counts, first = np.zeros((taken.size, width), np.uint8), 0
    for draw in range(taken.size):
        row = counts[draw]
        for pick in picks[first : first + taken[draw]]:
            row[pick] += 1
        first += taken[draw]
    return counts


def _unit_squares(x: Floats) -> Floats:
    """Return the squares of each row, scaled to a peak of 1 so that fourth powers cannot overflow."""
    peak = np.abs(x).max(axis=-1, keepdims=True)
    return (x / np.where(peak > 0, peak, 1)) ** 2


def from_sums(size: int, second: Floats, fourth: Floats) -> Floats:
    """Return the kurtosis of `size` samples from the sums of their squares and fourth powers (eq. 3).

    Parameters
    ----------
    size, second, fourth
        The number of samples, sum(x²) and sum(x⁴). Silence counts as Gaussian.

    Examples
    --------
    >>> from_sums(100, np.array([1.0, 0.0]), np.array([1.0, 0.0]))  # one click, and silence
    array([99.,  3.])
    """
    audible = fourth > 1e-200
    return np.where(audible, (size - 1) * fourth / np.where(audible, second, 1) ** 2, GAUSSIAN)


@kernel()
def _window_sums(values: Floats, length: int) -> Floats:
    """Sum every window as the tail of one block plus the head of the next.

    A running total would subtract, and lose a quiet stretch in the rounding error of a loud one before it.
    """
    sums = np.empty(values.size - length + 1)
    for first in range(0, sums.size, length):
        tail = head = 0.0
        for i in range(first + length - 1, first - 1, -1):
            tail += values[i]
            if i < sums.size:
                sums[i] = tail
        for i in range(first + 1, min(first + length, sums.size)):
            head += values[i + length - 1]
            sums[i] += head
    return sums
