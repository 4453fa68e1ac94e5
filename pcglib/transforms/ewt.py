"""The empirical wavelet transform (Gilles 2013): a tight Meyer frame cut to a signal's own spectrum."""

import ewtpy
import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.ndimage import gaussian_filter1d
from scipy.signal import find_peaks

from pcglib.types import Floats, Ints, PcgError, Recording

MAX_CELLS = 200_000_000  # bands x samples


def magnitude_spectrum(recording: Recording, smoothing: float = 0.0) -> tuple[Floats, Floats]:
    """Return hertz and the magnitude of the FFT.

    Parameters
    ----------
    recording
        Transformed whole, so the frequencies lie 1 / duration apart.
    smoothing
        Average under a bell so many hertz wide at half height. A flat window would leave ripple, and every
        ripple is a maximum.

    Examples
    --------
    >>> hertz, magnitude = magnitude_spectrum(Recording(np.sin(2 * np.pi * 50 * np.arange(500) / 1000), 1000))
    >>> float(hertz[magnitude.argmax()])
    50.0
    """
    magnitude = np.abs(np.fft.rfft(recording.samples))
    if smoothing > 0:
        magnitude = gaussian_filter1d(magnitude, smoothing * recording.duration / np.sqrt(8 * np.log(2)))
    return np.arange(magnitude.size) / recording.duration, magnitude


def maxima(magnitude: Floats, *, count: int | None = None, floor: float = 0.0) -> Ints:
    """Return the bins of a spectrum's local maxima, from low to high.

    Parameters
    ----------
    magnitude
        As `magnitude_spectrum` gives it.
    count, floor
        Keep only so many of the highest, and only those that reach this share of the very highest.

    Examples
    --------
    >>> maxima(np.array([0, 5, 0, 1, 0, 9, 0]), floor=0.5)
    array([1, 5])
    """
    peaks = find_peaks(magnitude)[0]
    peaks = peaks[magnitude[peaks] >= floor * magnitude[peaks].max(initial=0)]
    return np.sort(peaks[np.argsort(-magnitude[peaks], kind="stable")[:count]])


def midpoints(frequencies: Floats) -> Floats:
    """Return the boundary under each maximum: half way to the one before, or to zero (Gilles 2013).

    Parameters
    ----------
    frequencies
        Those of the maxima in hertz, rising.

    Examples
    --------
    >>> midpoints(np.array([20, 60]))
    array([10., 40.])
    """
    return (frequencies + np.r_[0, frequencies[:-1]]) / 2


def meyer_filters(boundaries: ArrayLike, size: int, fs: float) -> Floats:
    """Return a row for each band over the bins of a real FFT. In every bin their squares add up to one.

    Parameters
    ----------
    boundaries
        The hertz between the bands, rising.
    size, fs
        The signal's number of samples, and its rate in hertz.

    Examples
    --------
    >>> (meyer_filters([200], size=10, fs=1000) ** 2).round(2)[:, 2]  # at the boundary, each has half
    array([0.5, 0.5])
    """
    lower, angle = _transitions(boundaries, size, fs)
    bins = np.arange(lower.size)
    filters = np.zeros((np.size(boundaries) + 2, bins.size))
    filters[lower, bins] = np.cos(angle)
    filters[lower + 1, bins] = np.sin(angle)
    return filters[:-1]


def ewt(recording: Recording, bands: int | ArrayLike = 5, *, backend: str = "pcglib") -> xr.DataArray:
    """Return the coefficients over (band, time), lowest band first (Babu 2020, eqs. 1-2).

    The signal is taken as periodic, which makes `iewt` exact.

    Parameters
    ----------
    recording, bands
        The sound, and how many bands to cut at the highest maxima of its spectrum, or else the boundaries in
        hertz. The result's coordinates `low` and `high` give each band's edges.
    backend
        With ``"ewtpy"`` that package finds the boundaries and makes the filters, which are not a tight frame
        near half the sampling rate.

    Examples
    --------
    >>> tones = np.sin(2 * np.pi * np.outer([20, 100], np.arange(1000) / 1000)).sum(axis=0)
    >>> ewt(Recording(tones, 1000), 3).high.values
    array([ 10.,  60., 500.])
    """
    if backend not in ("pcglib", "ewtpy"):
        raise PcgError(f"backend must be 'pcglib' or 'ewtpy', not {backend!r}")
    size, fs = recording.samples.size, recording.fs
    if isinstance(bands, int | np.integer):
        if bands < 2:
            raise PcgError(f"a transform needs at least 2 bands, not {bands}")
        frequency, magnitude = magnitude_spectrum(recording)
        if backend == "ewtpy":
            bins = ewtpy.EWT_Boundaries_Detect(magnitude, 0, "locmax", bands, "none", 0, 0)
            boundaries = (bins - 1) * fs / size  # it counts bins from 1
        else:
            boundaries = midpoints(frequency[maxima(magnitude, count=int(bands) - 1)])
    else:
        boundaries = np.asarray(bands, float).ravel()
    if (boundaries.size + 1) * size > MAX_CELLS:
        raise PcgError(
            f"{recording.name} is too long for {boundaries.size + 1} bands; resample it or cut an excerpt"
        )
    filters = _filters(boundaries, size, fs, backend)
    coefficients = np.fft.irfft(np.fft.rfft(recording.samples) * filters, size)
    edges = np.r_[0, boundaries, fs / 2]
    coords = {"low": ("band", edges[:-1]), "high": ("band", edges[1:]), "time": recording.times}
    return xr.DataArray(coefficients, coords, ("band", "time"), attrs={"fs": fs, "backend": backend})


def iewt(coefficients: xr.DataArray) -> Floats:
    """Filter each band again and add them up, which gives the samples back (Babu 2020, eq. 7).

    Parameters
    ----------
    coefficients
        What `ewt` gave, with every band. To drop one, set it to zero.

    Examples
    --------
    >>> noise = Recording(np.random.default_rng(0).normal(size=501), 1000)
    >>> bool(np.allclose(iewt(ewt(noise, [50, 200])), noise.samples))
    True
    """
    size = coefficients.sizes["time"]
    filters = _filters(coefficients.low.values[1:], size, coefficients.fs, coefficients.backend)
    return np.fft.irfft((np.fft.rfft(coefficients.values) * filters).sum(axis=0), size)


def keep_bands(recording: Recording, boundaries: ArrayLike, kept: ArrayLike) -> Recording:
    """Return what `iewt` gives from some bands alone, with two FFTs however many bands there are.

    Parameters
    ----------
    recording, boundaries
        The sound, and the hertz between its bands, rising.
    kept
        True or false for each band, lowest first: one more than the boundaries.

    Examples
    --------
    >>> slow, fast = np.sin(2 * np.pi * np.outer([20, 300], np.arange(1000) / 1000))
    >>> bool(np.allclose(keep_bands(Recording(slow + fast, 1000), [100], [True, False]).samples, slow))
    True
    """
    size = recording.samples.size
    lower, angle = _transitions(boundaries, size, recording.fs)
    weights = np.r_[np.asarray(kept, float), 0]
    response = weights[lower] * np.cos(angle) ** 2 + weights[lower + 1] * np.sin(angle) ** 2
    return recording.with_samples(np.fft.irfft(np.fft.rfft(recording.samples) * response, size))


def transition(x: Floats) -> Floats:
    """Return Gilles's polynomial, which rises from 0 to 1 so that t(x) + t(1 - x) = 1.

    Parameters
    ----------
    x
        How far through the fade between two bands, from 0 to 1.

    Examples
    --------
    >>> transition(np.array([0, 0.5, 1]))
    array([0. , 0.5, 1. ])
    """
    x = x.clip(0, 1)
    return x**4 * (35 - 84 * x + 70 * x**2 - 20 * x**3)


def _checked(boundaries: ArrayLike, fs: float) -> Floats:
    edges = np.r_[np.asarray(boundaries, float), fs / 2]
    if not (np.diff(edges, prepend=0) > 0).all():
        raise PcgError(f"the boundaries must rise, and lie between 0 and {fs / 2:g} Hz")
    return edges


def _transitions(boundaries: ArrayLike, size: int, fs: float) -> tuple[Ints, Floats]:
    """Return for each bin the band that fades out there or holds it alone, and how far the fade has gone."""
    edges = _checked(boundaries, fs)
    frequency = np.arange(size // 2 + 1) * fs / size
    # Strictly under Gilles's bound, so that no two transitions meet.
    gamma = (1 - 1 / size) * np.min(np.diff(edges) / (edges[1:] + edges[:-1]), initial=1)
    lower = np.searchsorted((1 + gamma) * edges[:-1], frequency, side="right")
    progress = (frequency / edges[lower] - (1 - gamma)) / (2 * gamma)
    return lower, np.where(lower < edges.size - 1, np.pi / 2 * transition(progress), 0)


def _filters(boundaries: Floats, size: int, fs: float, backend: str) -> Floats:
    if backend == "pcglib" or boundaries.size == 0:
        return meyer_filters(boundaries, size, fs)
    return ewtpy.EWT_Meyer_FilterBank(2 * np.pi * _checked(boundaries, fs)[:-1] / fs, size)[: size // 2 + 1].T
