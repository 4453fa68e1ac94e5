"""HSS-EEMD/K: heart sounds as bursts of kurtosis in the modes of an EEMD.

Papadaniil and Hadjileontiadis, IEEE JBHI 18(4), 2014, doi 10.1109/JBHI.2013.2294399. What the paper leaves
open is set to the best on the train split (`pcglib.experiments.tuning`). See `notebooks/1_papadaniil2014.ipynb`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.ndimage import median_filter
from scipy.signal import find_peaks

from pcglib import dsp
from pcglib.methods import _sounds
from pcglib.transforms.emd import eemd
from pcglib.transforms.kurtosis import GAUSSIAN, bootstrap_kurtosis, gaussian_interval, sliding_kurtosis
from pcglib.types import Floats, PcgError, Recording, Segmentation

Mask = NDArray[np.bool_]

RATE = 4000.0
CUTOFF = 150.0  # Hz
ENERGY, Q, DRAWS = 0.99, 0.999, 1000  # section IV-C
# In seconds. At 4 kHz they are 80:80:400 samples (section IV-C) and 70:70:420 (the worked example).
WINDOWS = {
    "section IV-C": tuple(80 * step / RATE for step in range(1, 6)),
    "worked example": tuple(70 * step / RATE for step in range(1, 7)),
}
BETA, DEFAULT_WINDOWS, PICKER, LEVEL, SEPARATION = 0.8, "worked example", "product", 0.3, 0.18
_IMFS = 10  # the tenth lies near 2 Hz; anything slower stays in the residue


@dataclass(frozen=True, eq=False)
class Criteria:
    """What the three criteria measure of each IMF: eta of eq. 7, hertz, and the excess kurtosis of eq. 10."""

    eta: Floats
    frequency: Floats
    kurtosis: Floats
    size: int


@dataclass(frozen=True, eq=False)
class Selection:
    """The IMFs that pass each criterion, and the q at which the last was applied."""

    by_energy: Mask
    by_frequency: Mask
    by_kurtosis: Mask
    q: float

    @property
    def chosen(self) -> Mask:
        """The IMFs that pass all three (eq. 12)."""
        return self.by_energy & self.by_frequency & self.by_kurtosis


@dataclass(frozen=True, eq=False)
class Products:
    """The logarithms of the products in eqs. 14 and 15, and the number T of vectors in each."""

    starts: Floats
    ends: Floats
    count: int


def preprocess(recording: Recording) -> Recording:
    """Resample to 4 kHz, normalise, take a 3-point median, and low-pass at 150 Hz (section III-A)."""
    signal = dsp.standardise(recording, RATE)
    return dsp.butterworth(signal.with_samples(median_filter(signal.samples, 3)), high=CUTOFF, order=10)


def decompose(filtered: Recording, *, beta: float = BETA, **options: Any) -> xr.DataArray:
    """Return the IMFs of an EEMD, without the residue (section III-B)."""
    return eemd(filtered, beta=beta, **{"max_imfs": _IMFS, **options})[:-1]


def measure(filtered: Recording, imfs: xr.DataArray, *, draws: int = DRAWS, seed: int = 0) -> Criteria:
    """Measure each IMF's cumulative energy, mean frequency and bootstrap kurtosis (eqs. 7 and 10)."""
    return Criteria(
        eta=(imfs.values.cumsum(axis=0) ** 2).mean(axis=1) / (filtered.samples**2).mean(),
        frequency=dsp.mean_frequency(imfs, filtered.fs),
        kurtosis=bootstrap_kurtosis(imfs, draws, seed) - GAUSSIAN,
        size=filtered.samples.size,
    )


def select(criteria: Criteria, *, energy: float = ENERGY, q: float = Q, lower_q: bool = True) -> Selection:
    """Keep the IMFs that hold the energy, lie under 150 Hz, and are not Gaussian (eqs. 8-12).

    With `lower_q`, q falls in steps of 0.001 until some IMF fails the test of Gaussianity.
    """
    reached = np.logical_or.accumulate(criteria.eta > energy)
    by_energy = ~np.r_[False, reached[:-1]]  # the IMF that crosses the threshold is the last one kept
    by_frequency = np.logical_and.accumulate(criteria.frequency[::-1] < CUTOFF)[::-1]
    while True:
        low, high = gaussian_interval(criteria.size, q)
        by_kurtosis = (criteria.kurtosis < low) | (criteria.kurtosis > high)
        if by_kurtosis.any() or not lower_q or q == 0:
            return Selection(by_energy, by_frequency, by_kurtosis, q)
        q = max(round(q - 0.001, 9), 0.0)


def multiply_kurtosis(
    imfs: Floats, windows: str | Sequence[float] = DEFAULT_WINDOWS, q: float = Q
) -> Products:
    """Multiply the sliding kurtoses that leave the Gaussian interval, plain and shifted (eqs. 13-15).

    `windows` is a key of `WINDOWS`, or lengths in seconds. The products would overflow, so logs are summed.
    """
    if isinstance(windows, str) and windows not in WINDOWS:
        raise PcgError(f"windows must be lengths in seconds, or one of {', '.join(WINDOWS)}")
    size = imfs.shape[1]
    starts, ends, count = np.zeros(size), np.zeros(size), 0
    for seconds in WINDOWS[windows] if isinstance(windows, str) else windows:
        length = round(seconds * RATE)
        for imf in imfs:
            values = sliding_kurtosis(imf, length)
            if np.abs(values - GAUSSIAN).max() > gaussian_interval(length, q)[1]:
                logs = np.log(values[length - 1 :])
                usual = np.median(logs)  # stands in where the window hangs over an end
                starts += np.r_[np.full(length - 1, usual), logs]
                ends += np.r_[logs[1:], np.full(length, usual)]
                count += 1
    return Products(starts, ends, count)


def rise(log_product: Floats, picker: str = PICKER) -> Floats:
    """Return a score whose maxima are the steepest rises of the product, or of its logarithm.

    The product's derivative spans many powers of ten, so it is given as the logarithm of its ratio to the
    usual product. That keeps every maximum in place, and lets one threshold serve loud and soft sounds.
    """
    step = np.diff(log_product, prepend=log_product[0])
    if picker == "logarithm":
        return dsp.smooth(step, RATE, 0.02)
    if picker != "product":
        raise PcgError(f"picker must be 'product' or 'logarithm', not {picker!r}")
    # P[k] - P[k-1] = P[k] (1 - exp(-step))
    return log_product - np.median(log_product) + np.log((-np.expm1(-step.clip(0))).clip(1e-300))


def find_starts(
    products: Products, *, picker: str = PICKER, level: float = LEVEL, separation: float = SEPARATION
) -> Floats:
    """Return the times at which the product rises most steeply (eq. 14)."""
    score = rise(products.starts, picker).clip(0)
    starts = _sounds.pick_peaks(score, RATE, level, separation)
    return starts[starts + round(_sounds.SHORTEST * RATE) < score.size] / RATE


def find_ends(products: Products, starts: Floats, *, picker: str = PICKER) -> Floats:
    """Return the steepest rise of the shifted product from 55 to 150 ms after each start (eq. 15)."""
    score = rise(products.ends, picker)
    spans = (
        np.round(starts * RATE)[:, None] + np.round([_sounds.SHORTEST * RATE, _sounds.LONGEST * RATE])
    ).astype(int)
    spans[:, 0] = spans[:, 0].clip(max=score.size - 1)
    return np.array([first + score[first : last + 1].argmax() for first, last in spans]) / RATE


def name_sounds(starts: Floats, ends: Floats, duration: float) -> Segmentation:
    """Call a sound S2 when the pause before it is shorter than the pause after it (eqs. 17-20)."""
    return _sounds.by_timing(starts, ends, duration)


def extract(filtered: Recording, imfs: Floats, segmentation: Segmentation) -> Recording:
    """Keep the sum of the selected IMFs inside the sounds, and zero elsewhere (eq. 21)."""
    return filtered.with_samples(imfs.sum(axis=0) * segmentation.mask(filtered))


def detect(
    imfs: Floats,
    *,
    q: float = Q,
    windows: str | Sequence[float] = DEFAULT_WINDOWS,
    picker: str = PICKER,
    level: float = LEVEL,
    separation: float = SEPARATION,
) -> Segmentation:
    """Find and name the sounds in the selected IMFs (section III-C)."""
    if len(imfs) == 0:
        return Segmentation.empty("no IMF passes all three criteria")
    products = multiply_kurtosis(imfs, windows, q)
    if products.count == 0:
        return Segmentation.empty("the kurtosis never leaves the Gaussian interval")
    starts = find_starts(products, picker=picker, level=level, separation=separation)
    return name_sounds(starts, find_ends(products, starts, picker=picker), imfs.shape[1] / RATE)


def selected_imfs(
    recording: Recording,
    *,
    energy: float = ENERGY,
    q: float = Q,
    draws: int = DRAWS,
    seed: int = 0,
    **eemd_options: Any,
) -> tuple[Floats, float]:
    """Run every step up to the choice of IMFs. Returns those chosen, and the q that chose them."""
    filtered = preprocess(recording)
    imfs = decompose(filtered, seed=seed, **eemd_options)
    if len(imfs) == 0:
        return imfs.values, q
    selection = select(measure(filtered, imfs, draws=draws, seed=seed), energy=energy, q=q)
    return imfs.values[selection.chosen], selection.q


def segment(
    recording: Recording,
    *,
    beta: float = BETA,
    windows: str | Sequence[float] = DEFAULT_WINDOWS,
    picker: str = PICKER,
    level: float = LEVEL,
    separation: float = SEPARATION,
    **options: Any,
) -> Segmentation:
    """Run the whole scheme. Further options are those of `selected_imfs` and of `pcglib.eemd`."""
    imfs, q = selected_imfs(recording, beta=beta, **options)
    return detect(imfs, q=q, windows=windows, picker=picker, level=level, separation=separation)


def phases(imf: Floats, start: float, end: float, window: float = 0.035) -> tuple[Floats, Floats]:
    """Split a sound into three phases where its kurtosis changes fastest (section V-F).

    Returns the absolute derivative of the kurtosis, and the times of its two highest inner peaks that lie
    10 ms from each other and from the edges. A sound without such peaks gives fewer.
    """
    change = np.abs(np.diff(sliding_kurtosis(imf, round(window * RATE)), prepend=GAUSSIAN))
    margin = round(0.01 * RATE)
    first = round(start * RATE) + margin
    peaks = first + find_peaks(change[first : round(end * RATE) - margin], distance=margin)[0]
    return change, np.sort(peaks[np.argsort(change[peaks])[-2:]]) / RATE
