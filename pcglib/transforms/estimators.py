"""Six estimates of a spectrum (Babu 2020, Fig. 8), on one grid of frequencies."""

import numpy as np
import pandas as pd
from scipy import linalg, signal

from pcglib import dsp
from pcglib.transforms.ssa import lag_covariance
from pcglib.types import PcgError, Recording


def spectral_estimates(
    recording: Recording, *, order: int = 40, subspace: int = 12, step: float = 2.0
) -> pd.DataFrame:
    """Return a column of power for each estimator, scaled to its peak and indexed by hertz.

    Parameters
    ----------
    recording, step
        The sound, and the hertz between two rows.
    order
        Of the autoregression and of the correlation matrix. A higher one shows finer peaks.
    subspace
        The dimensions that MUSIC and the eigenvector method take the signal to fill, two for each tone. These
        two give no true power.

    Examples
    --------
    >>> x = np.sin(2 * np.pi * 50 * np.arange(1000) / 1000) + np.random.default_rng(0).normal(0, 0.1, 1000)
    >>> spectral_estimates(Recording(x, 1000), subspace=2, step=1).idxmax().tolist()
    [50.0, 50.0, 50.0, 50.0, 50.0, 50.0]
    """
    x, fs = recording.samples - recording.samples.mean(), recording.fs
    if x.size <= 2 * order or not x.any():
        raise PcgError(f"{recording.name} is too short or too quiet for a spectrum of order {order}")
    grid = np.arange(0, fs / 2, step)
    steering = np.exp(-2j * np.pi * np.outer(grid, np.arange(order + 1)) / fs)

    def binned(taper: str) -> np.ndarray:
        frequency, power = signal.periodogram(x, fs, taper)
        return np.interp(grid, frequency, dsp.smooth(power, recording.duration, step))

    autocorrelation = signal.correlate(np.r_[x, np.zeros(order)], x, "valid")
    predictor = np.r_[1, -linalg.solve_toeplitz(autocorrelation[:-1], autocorrelation[1:])]
    values, vectors = np.linalg.eigh(lag_covariance(x, order + 1))
    leakage = np.abs(steering @ vectors[:, :-subspace]) ** 2  # into the subspace of the noise
    estimates = {
        "FFT": binned("boxcar"),
        "periodogram": binned("hamming"),
        "Welch": np.interp(grid, *dsp.spectrum(recording, 2 * step)),
        "Yule-Walker": 1 / np.abs(steering @ predictor) ** 2,
        "MUSIC": 1 / leakage.sum(axis=1),
        "eigenvector": 1 / (leakage / values[:-subspace].clip(1e-14 * values[-1])).sum(axis=1),
    }
    table = pd.DataFrame(estimates, pd.Index(grid, name="frequency"))
    return table / table.max()
