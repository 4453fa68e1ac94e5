"""Filters, levels and small measures that several methods share."""

from collections.abc import Iterable, Iterator
from functools import lru_cache

import numpy as np
import scipy  # its parts load on first use, which spares the default segmenter a second
import soxr
from numpy.typing import ArrayLike

from pcglib.types import Bools, Floats, Ints, PcgError, Recording, as_rate

_BLOCK = 2**18


def resample(recording: Recording, fs: float) -> Recording:
    """Return the recording at `fs` hertz, with no aliasing and no delay.

    Parameters
    ----------
    recording, fs
        The sound and its new rate. What lies above half that rate is lost.

    Examples
    --------
    >>> resample(Recording(np.zeros(44100), 44100), 2000).samples.size
    2000
    """
    if as_rate(fs, recording.name) == recording.fs:
        return recording
    samples = soxr.resample(recording.samples, recording.fs, fs, quality="VHQ")
    if samples.size == 0:
        raise PcgError(f"{recording.name} is too short to resample to {fs:g} Hz")
    return Recording(samples, fs, recording.name)


def normalise(recording: Recording) -> Recording:
    """Remove the mean and divide by the peak. A constant becomes zeros.

    Parameters
    ----------
    recording
        At any gain and offset.

    Examples
    --------
    >>> normalise(Recording([10, 12, 14], 1000)).samples
    array([-1.,  0.,  1.])
    """
    if np.ptp(recording.samples) == 0:
        return recording.with_samples(np.zeros(recording.samples.size))
    centred = recording.samples - recording.samples.mean()
    return recording.with_samples(centred / np.abs(centred).max())


def standardise(recording: Recording, fs: float) -> Recording:
    """Resample and normalise, so that neither gain nor offset matters, without a copy at the old rate.

    Both are removed first, since a resampler rings at the ends of a signal with an offset.

    Parameters
    ----------
    recording, fs
        The sound and its new rate in hertz.

    Examples
    --------
    >>> faint = Recording(5 + 0.001 * np.sin(np.arange(4000) / 10), 4000)
    >>> float(abs(standardise(faint, 1000).samples).max())
    1.0
    """
    x = recording.samples
    offset, scale = x.mean(), np.ptp(x) or 1.0
    stream = soxr.ResampleStream(recording.fs, fs, 1, dtype="float64", quality="VHQ")
    blocks = ((x[first : first + _BLOCK] - offset) / scale for first in range(0, x.size, _BLOCK))
    resampled = [stream.resample_chunk(block) for block in blocks]
    resampled.append(stream.resample_chunk(np.empty(0), last=True))
    return normalise(Recording(np.concatenate(resampled), fs, recording.name))


def resampled_blocks(blocks: Iterable[Floats], fs: float, target: float) -> Iterator[Floats]:
    """Resample a signal that is never held whole. The result does not depend on how it was cut.

    The first sample is taken off, since a resampler rings at the start of a signal with an offset.

    Parameters
    ----------
    blocks
        The signal's pieces in order. Those that come out have other lengths.
    fs, target
        The old rate and the new, in hertz.

    Examples
    --------
    >>> sum(block.size for block in resampled_blocks([np.ones(3000), np.ones(1000)], 4000, 1000))
    1000
    """
    stream = soxr.ResampleStream(fs, target, 1, dtype="float64", quality="VHQ")
    offset = None
    for block in filter(len, blocks):
        offset = block[0] if offset is None else offset
        for first in range(0, block.size, _BLOCK):
            yield stream.resample_chunk(block[first : first + _BLOCK] - offset)
    yield stream.resample_chunk(np.empty(0), last=True)


def butterworth(
    recording: Recording, *, low: float | None = None, high: float | None = None, order: int = 4
) -> Recording:
    """Keep the band from `low` to `high` hertz, filtering both ways so that nothing moves in time.

    Parameters
    ----------
    recording
        Sampled at more than twice the highest edge.
    low, high
        The edges, where a tone keeps half its amplitude. `low` alone is a high-pass, and `high` a low-pass.
    order
        Of one pass. Beyond an edge the two together fall by 12 dB an octave for each order.

    Examples
    --------
    >>> tone = Recording(np.cos(2 * np.pi * 100 * np.arange(1000) / 1000), 1000)
    >>> [round(float(butterworth(tone, high=edge).samples[500]), 2) for edge in (25, 100, 400)]
    [0.0, 0.5, 1.0]
    """
    edges = [edge for edge in (low, high) if edge is not None]
    if not edges or min(edges) <= 0 or (np.diff(edges) <= 0).any():
        raise PcgError(f"a filter needs one positive edge, or two from low to high, not {low} and {high}")
    if max(edges) >= recording.fs / 2:
        raise PcgError(
            f"{recording.name} is sampled at {recording.fs:g} Hz, too low for a filter at {max(edges):g} Hz"
        )
    kind = "lowpass" if low is None else "highpass" if high is None else "bandpass"
    sections = _sections(order, tuple(map(float, edges)), kind, recording.fs)
    padding = min(recording.samples.size - 1, round(3 * recording.fs / min(edges)))
    return recording.with_samples(scipy.signal.sosfiltfilt(sections, recording.samples, padlen=padding))


@lru_cache
def _sections(order: int, edges: tuple[float, ...], kind: str, fs: float) -> Floats:
    """Return a Butterworth filter's second-order sections. Designing it takes longer than running it."""
    return scipy.signal.butter(order, np.squeeze(edges), kind, fs=fs, output="sos")


def gain_for_snr(clean: Floats, noise: Floats, snr_db: float) -> float:
    """Return the factor that puts `noise` at `snr_db` under `clean`, by their variances.

    Parameters
    ----------
    clean, noise
        Samples, of any two lengths.
    snr_db
        Decibels. Below 0 the noise is the louder.

    Examples
    --------
    >>> gain_for_snr(np.array([1, -1]), np.array([1, -1]), 20)
    0.1
    """
    if noise.std() == 0:
        raise PcgError("silence cannot be scaled to a signal-to-noise ratio")
    return float(clean.std() / noise.std() * 10 ** (-snr_db / 20))


def spectrum(recording: Recording, resolution: float = 8.0) -> tuple[Floats, Floats]:
    """Return frequencies in hertz, and Welch's estimate of the power in each hertz.

    Parameters
    ----------
    recording, resolution
        The sound, and about how many hertz lie between two frequencies. Finer steps give a noisier estimate.

    Examples
    --------
    >>> hertz, power = spectrum(Recording(np.sin(2 * np.pi * 40 * np.arange(1000) / 1000), 1000))
    >>> float(hertz[power.argmax()])
    40.0
    """
    length = min(round(recording.fs / resolution), recording.samples.size)
    return scipy.signal.welch(recording.samples, recording.fs, nperseg=length)


def pearson_distance(x: ArrayLike, modes: ArrayLike) -> Floats:
    """Return 1 - |correlation| of each mode with `x` (Jusak 2016, eqs. 7-8); 1 for a constant mode.

    Parameters
    ----------
    x, modes
        Samples, and a row of the same length for each mode.

    Examples
    --------
    >>> pearson_distance([1, 0, -1], [[-5, 0, 5], [1, -2, 1]]).round(2)  # a mirror image; no likeness
    array([0., 1.])
    """
    centred = _centred(x)
    rows = _centred(np.atleast_2d(modes))
    norms = np.linalg.norm(rows, axis=1) * np.linalg.norm(centred)
    return (1 - np.abs(rows @ centred) / np.where(norms > 0, norms, np.inf)).clip(0, 1)


def mean_frequency(modes: ArrayLike, fs: float) -> Floats:
    """Return each mode's instantaneous frequency in hertz, averaged with its power as the weight.

    That mean equals the centroid of the power spectrum, which needs no phase unwrapping.

    Parameters
    ----------
    modes, fs
        A row of samples for each mode, and their rate in hertz.

    Examples
    --------
    >>> tones = np.sin(2 * np.pi * np.outer([50, 5], np.arange(1000) / 1000))
    >>> mean_frequency(tones, 1000).round()
    array([50.,  5.])
    """
    rows = _centred(np.atleast_2d(modes))
    power = np.abs(np.fft.rfft(rows)) ** 2
    total = power.sum(axis=1)
    return power @ np.fft.rfftfreq(rows.shape[1], 1 / fs) / np.where(total > 0, total, np.inf)


def _centred(signals: ArrayLike) -> Floats:
    """Return a signal, or each row of signals, less its mean."""
    values = np.asarray(signals, float)
    return values - values.mean(axis=-1, keepdims=True)


def runs(mask: Bools) -> Ints:
    """Return a (first, one past the last) row for each run of true values.

    Parameters
    ----------
    mask
        One-dimensional, such as ``envelope > threshold``.

    Examples
    --------
    >>> runs(np.array([0, 5, 6, 0, 7]) > 1).tolist()
    [[1, 3], [4, 5]]
    """
    padded = np.concatenate(([False], mask, [False]))
    return np.flatnonzero(padded[1:] != padded[:-1]).reshape(-1, 2)


def smooth(values: Floats, fs: float, window: float) -> Floats:
    """Return the centred moving average over `window` seconds.

    Parameters
    ----------
    values, fs
        Floating-point samples, and their rate in hertz.
    window
        Made an odd number of samples, so that nothing moves in time.

    Examples
    --------
    >>> smooth(np.array([0.0, 0, 3, 0, 0]), fs=10, window=0.3)
    array([0., 1., 1., 1., 0.])
    """
    length = round(window * fs) // 2 * 2 + 1
    return scipy.ndimage.uniform_filter1d(1.0 * np.asarray(values), length, mode="reflect")


def hilbert_envelope(x: Floats) -> Floats:
    """Return the magnitude of the analytic signal: an oscillation's amplitude at each sample.

    Parameters
    ----------
    x
        Samples that swing about zero.

    Examples
    --------
    >>> hilbert_envelope(np.array([3.0, 0, -3, 0]))
    array([3., 3., 3., 3.])
    """
    return np.abs(scipy.signal.hilbert(x, scipy.fft.next_fast_len(x.size))[: x.size])


def shannon(values: Floats) -> Floats:
    """Return -v log v, which lifts middling values above loud ones: of x², Shannon energy; of |x|, entropy.

    Parameters
    ----------
    values
        From 0 to 1, so normalise the signal first. The logarithm is the natural one.

    Examples
    --------
    >>> shannon(np.array([0, 0.4, 0.99])).round(2)
    array([0.  , 0.37, 0.01])
    """
    return scipy.special.entr(values)


def cycle_length(envelope: Floats, fs: float) -> float:
    """Return the seconds from beat to beat, as the lag at which an envelope best matches itself.

    The search covers 30 to 220 beats a minute. A recording too short for it gives its own length.

    Parameters
    ----------
    envelope, fs
        Loudness over a few beats or more, and its rate in hertz.

    Examples
    --------
    >>> cycle_length(1 + np.cos(2 * np.pi * np.arange(800) / 80), fs=100)
    0.8
    """
    longest = min(round(2.0 * fs), envelope.size)
    size = scipy.fft.next_fast_len(envelope.size + longest, real=True)  # so that no lag wraps around
    transform = scipy.fft.rfft(envelope - envelope.mean(), size)
    match = scipy.fft.irfft(transform.real**2 + transform.imag**2, size)[:longest]
    lags = scipy.signal.find_peaks(match)[0]
    lags = lags[lags >= 60 / 220 * fs]
    return float(lags[match[lags].argmax()] / fs) if lags.size else envelope.size / fs
