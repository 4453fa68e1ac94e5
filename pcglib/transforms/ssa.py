"""Singular spectrum analysis, as Ghaderi et al. (2011) use it on chest sounds."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.signal import correlate, oaconvolve

from pcglib.types import Floats, PcgError, as_signal

MAX_WINDOW = 4000


def lag_covariance(x: Floats, window: int) -> Floats:
    """Return X Xᵀ for the Hankel matrix X[i, k] = x[i + k], without making X.

    Down each diagonal, the sum gains one product at its end and loses one at its start.

    Parameters
    ----------
    x, window
        Samples, and the number of rows of X.

    Examples
    --------
    >>> lag_covariance(np.array([1.0, 2, 3]), 2).tolist()  # X is [[1, 2], [2, 3]]
    [[5.0, 8.0], [8.0, 13.0]]
    """
    columns = x.size - window + 1
    matrix = np.empty((window, window))
    matrix[0] = matrix[:, 0] = correlate(x, x[:columns], "valid")
    head, tail = x[: window - 1], x[columns:]
    for i in range(1, window):
        matrix[i, 1:] = matrix[i - 1, :-1] + tail[i - 1] * tail - head[i - 1] * head
    return matrix


def ssa(x: ArrayLike, window: int, count: int) -> tuple[Floats, Floats]:
    """Return the `count` leading components, as rows, and their eigenvalues. All `window` of them add up to x.

    Projecting on an eigenvector and averaging along the anti-diagonals are both convolutions.

    Parameters
    ----------
    x, window
        Samples, and how many of them make one lagged vector: about the slowest period of interest or more.
    count
        How many components, strongest first. A tone takes two.

    Examples
    --------
    >>> tone = np.sin(np.arange(200) / 3)
    >>> bool(np.allclose(ssa(tone, 20, 2)[0].sum(axis=0), tone))
    True
    """
    x = as_signal(x)
    if not 1 <= count <= window <= min(x.size, MAX_WINDOW):
        raise PcgError(
            f"SSA needs 1 <= count <= window <= {min(x.size, MAX_WINDOW)}, not {count} and {window}"
        )
    values, vectors = np.linalg.eigh(lag_covariance(x, window))
    n = np.arange(x.size)
    terms = np.minimum(np.minimum(n + 1, x.size - n), min(window, x.size - window + 1))
    rows = [oaconvolve(oaconvolve(x, u[::-1], "valid"), u) / terms for u in vectors.T[::-1][:count]]
    return np.array(rows), values[::-1][:count]
