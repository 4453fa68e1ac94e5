"""Murmur extraction by CEEMDAN and Pearson distance.

Jusak, Puspasari and Susanto, ICTS 2016, doi 10.1109/ICTS.2016.7910288. See `notebooks/2_jusak2016.ipynb`.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr
from scipy.ndimage import uniform_filter1d

from pcglib import dsp
from pcglib.methods import jusak2021
from pcglib.transforms.emd import Sifts, ceemdan, eemd
from pcglib.types import Floats, PcgError, Recording, Segmentation

ALGORITHMS = ("CEEMD", "EEMD")  # the paper's "CEEMD" is the CEEMDAN of Torres 2011
THRESHOLD = 0.2
SIFTS: Sifts = "adaptive"  # by Rilling's criterion
GOOD_DELTA_SNR = (0.04, 0.4)  # dB: the range that the paper calls a perfect extraction


@dataclass(frozen=True, eq=False)
class Separation:
    """Heart sounds and murmur.

    `k_mur` is the number of leading modes in the murmur. `decided` is false when no mode came under the
    threshold, so that the paper's rule gave no answer and the cut was made at the closest mode instead.
    `modes` has a row for each mode, fastest first, and a last one for the residue.
    """

    heart: Recording
    murmur: Recording
    distances: Floats
    k_mur: int
    decided: bool
    delta_snr: float
    modes: xr.DataArray | Floats | None = field(default=None, repr=False)


def prepare(recording: Recording, *, fs: float = 8000.0, duration: float | None = 1.0) -> Recording:
    """Resample, cut an excerpt, and normalise. The paper states none of the three.

    With `duration` None the excerpt is exactly one beat, from diastole to diastole: the default reading.
    An excerpt of so many seconds may hold a sound twice. It starts in the quietest tenth of a second between
    1 s and 2 s, or at the start of a recording too short for that.

    Parameters
    ----------
    recording, fs, duration
        The sound, the new rate in hertz, and the seconds to keep or None.

    Examples
    --------
    >>> from pcglib import simulate
    >>> round(prepare(simulate.heart(6, fs=2000, heart_rate=75).recording, duration=None).duration, 1)
    0.8
    """
    start = 0.0
    if duration is None:
        start, duration = find_beat(recording)
    elif recording.duration >= 2 + duration:
        window = recording.excerpt(1, 1)
        start = 1 + uniform_filter1d(window.samples**2, round(0.1 * window.fs)).argmin() / window.fs
    resampled = dsp.resample(recording.excerpt(0, start + duration + 1), fs)
    return dsp.normalise(resampled.excerpt(start, duration))


def decompose(
    recording: Recording, algorithm: str = "CEEMD", *, sifts: Sifts = SIFTS, **options: Any
) -> xr.DataArray:
    """Run the paper's "CEEMD" or EEMD (eqs. 2-6) with adaptive sifting. Options are those of `pcglib.eemd`.

    Parameters
    ----------
    recording, algorithm
        What `prepare` gave, and "CEEMD" or "EEMD".
    sifts, options
        As for `pcglib.eemd`, whose result this returns: a row for each mode, and the residue last.

    Examples
    --------
    >>> decompose(Recording(np.sin(np.arange(500) / 5), 8000), trials=4).variant
    'ceemdan-torres2011'
    """
    if algorithm not in ALGORITHMS:
        raise PcgError(f"algorithm must be one of {', '.join(ALGORITHMS)}, not {algorithm!r}")
    transform = ceemdan if algorithm == "CEEMD" else eemd
    return transform(recording, sifts=sifts, **options)


def mode_distances(recording: Recording, modes: xr.DataArray | Floats) -> Floats:
    """Return each mode's Pearson distance from the recording (eqs. 7-8). The last row is the residue, and no mode.

    Parameters
    ----------
    recording, modes
        A signal, and what `decompose` made of it. Distances run from 0 (alike) to 1 (unrelated).

    Examples
    --------
    >>> fast, slow = np.sin(2 * np.pi * np.outer([200, 40], np.arange(1000) / 1000)) * [[3], [4]]
    >>> mode_distances(Recording(fast + slow, 1000), np.array([fast, slow, 0 * slow])).round(2)
    array([0.4, 0.2])
    """
    if len(modes) < 2:
        raise PcgError(f"{recording.name} does not oscillate, so there is nothing to separate")
    return dsp.pearson_distance(recording.samples, np.asarray(modes)[:-1])


def murmur_modes(distances: Floats, threshold: float = THRESHOLD) -> int | None:
    """Return K_mur, the number of modes before the first distance under the threshold; None if none is.

    Parameters
    ----------
    distances, threshold
        What `mode_distances` gave, and the distance under which a mode is like the recording.

    Examples
    --------
    >>> murmur_modes(np.array([0.9, 0.7, 0.1, 0.6]))
    2
    """
    close = np.flatnonzero(distances < threshold)
    return int(close[0]) if close.size else None


def cut(distances: Floats, threshold: float = THRESHOLD) -> tuple[int, bool]:
    """Return K_mur, and whether the paper's rule decided it. If not, the cut is made at the closest mode.

    Parameters
    ----------
    distances, threshold
        As for `murmur_modes`.

    Examples
    --------
    >>> cut(np.array([0.9, 0.1, 0.6])), cut(np.array([0.9, 0.7, 0.3]))
    ((1, True), (2, False))
    """
    k_mur = murmur_modes(distances, threshold)
    return (int(distances.argmin()), False) if k_mur is None else (k_mur, True)


def split(recording: Recording, modes: xr.DataArray | Floats, k_mur: int) -> tuple[Recording, Recording]:
    """Return the heart sounds (eq. 9) and the murmur. The residue belongs to neither.

    Parameters
    ----------
    recording, modes, k_mur
        A signal, what `decompose` made of it, and how many of the fastest modes are murmur.

    Examples
    --------
    >>> heart, murmur = split(Recording([1111], 1), np.array([[1], [10], [100], [1000]]), k_mur=1)
    >>> heart.samples, murmur.samples
    (array([110.]), array([1.]))
    """
    imfs = np.asarray(modes)[:-1]
    heart, murmur = imfs[k_mur:].sum(axis=0), imfs[:k_mur].sum(axis=0)
    return recording.with_samples(heart), recording.with_samples(murmur)


def delta_snr(before: Recording, after: Recording) -> float:
    """Return the fall in variance, in decibels (eq. 10).

    Parameters
    ----------
    before, after
        The recording, and the heart sounds that were kept. Any loss raises it, of heart sounds too.

    Examples
    --------
    >>> round(delta_snr(Recording([2, -2], 1), Recording([1, -1], 1)))
    6
    """
    return float(10 * np.log10(before.samples.var() / after.samples.var()))


def separate(recording: Recording, modes: xr.DataArray, *, threshold: float = THRESHOLD) -> Separation:
    """Sum the first K_mur modes as the murmur and the others as the heart sounds (eqs. 8-9).

    The residue belongs to neither sum. Check `decided` on the result: the rule is often silent.

    Parameters
    ----------
    recording, modes, threshold
        A signal, what `decompose` made of it, and the Pearson distance under which the heart sounds begin.

    Examples
    --------
    >>> fast, slow = np.sin(2 * np.pi * np.outer([200, 40], np.arange(1000) / 1000)) * [[0.3], [1]]
    >>> separate(Recording(fast + slow, 1000), xr.DataArray([fast, slow, 0 * slow])).k_mur
    1
    """
    distances = mode_distances(recording, modes)
    k_mur, decided = cut(distances, threshold)
    heart, murmur = split(recording, modes, k_mur)
    return Separation(heart, murmur, distances, k_mur, decided, delta_snr(recording, heart), modes)


def segment(recording: Recording, **options: Any) -> Segmentation:
    """Remove the murmur, then find the sounds as the same authors did in 2021: this paper does not segment.

    To be quick enough for whole recordings it works at 2 kHz, with ten sifts and ten modes. Where the rule is
    silent it cuts at the closest mode.

    Parameters
    ----------
    recording, options
        The sound, and any arguments of `decompose`, such as `trials`. Here `beta` is 0.5 by default.

    Examples
    --------
    >>> from pcglib import simulate
    >>> round(segment(simulate.heart(5, fs=2000, heart_rate=60).recording, trials=10).timings()["cycle"], 1)
    1.0
    """
    signal = dsp.butterworth(dsp.standardise(recording, jusak2021.RATE), low=25)
    modes = decompose(signal, **{"beta": 0.5, "sifts": 10, "max_imfs": 10, **options})
    if len(modes) == 1:
        return Segmentation.empty("the recording does not oscillate")
    k_mur = separate(signal, modes).k_mur
    roles = [jusak2021.HEART if k >= k_mur else jusak2021.DISCARD for k in range(len(modes) - 1)]
    return jusak2021.analyse(jusak2021.Choice(signal, modes, roles)).segmentation


def find_beat(recording: Recording) -> tuple[float, float]:
    """Return the start and the length in seconds of a beat that begins in the middle of its quietest third."""
    if recording.duration < 2:
        raise PcgError(f"{recording.name} lasts {recording.duration:.2f} s, and finding a beat takes 2 s")
    lead_in = 1.0 if recording.duration >= 5 else 0.0
    window = dsp.standardise(recording.excerpt(lead_in, 5), 2000)
    envelope = dsp.smooth(np.abs(window.samples), window.fs, 0.02)
    period = dsp.cycle_length(envelope, window.fs)
    size = round(period * window.fs)
    # Only diastole has a gap this long: the quietest tenth of a second can lie between a murmur and S2.
    loudness = dsp.smooth(envelope, window.fs, period / 3)[: envelope.size - size + 1]
    first = min(size // 2, loudness.size // 2)
    return lead_in + (first + int(loudness[first : first + size].argmin())) / window.fs, period
