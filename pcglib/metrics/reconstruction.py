"""How far an estimate of a waveform lies from the truth."""

import numpy as np
from scipy import fft, optimize, signal

from pcglib import dsp
from pcglib.types import Floats, Recording

_LONGEST_DELAY = 0.5  # s, either way
_WINDOW = 0.5  # s, long beside the ringing of a filter at 20 Hz


def snr(truth: Floats, estimate: Floats) -> float:
    """Return the variance of the truth over the mean square error, in decibels (Babu 2020, eq. 15).

    Parameters
    ----------
    truth, estimate
        Samples of one length and one scale: a change of volume counts as error.

    Examples
    --------
    >>> round(snr(np.array([1, -1]), np.array([0.9, -0.9])))
    20
    """
    with np.errstate(divide="ignore"):
        return float(10 * np.log10(truth.var() / np.mean((truth - estimate) ** 2)))


def audible_snr(truth: Recording, estimate: Recording) -> float:
    """Return `snr` above 20 Hz, so that a method is not blamed for dropping a trend that nobody hears.

    Parameters
    ----------
    truth, estimate
        Of one rate, length and scale.

    Examples
    --------
    >>> tone = np.sin(np.arange(1000) / 2)
    >>> round(audible_snr(Recording(tone, 1000), Recording(0.9 * tone + 5, 1000)))  # the offset costs nothing
    20
    """
    return snr(*(dsp.butterworth(each, low=20).samples for each in (truth, estimate)))


def delay(source: Recording, output: Recording) -> tuple[float, float]:
    """Return the seconds by which `output` follows `source`, to a fraction of a sample, and its polarity, 1 or -1.

    They are those of the largest cross-correlation above 20 Hz.
    """
    size = _padded_size(source)
    first, second = (fft.rfft(dsp.butterworth(each, low=20).samples, size) for each in (source, output))
    cross, reach = first.conj() * second, round(_LONGEST_DELAY * source.fs)
    lags, correlation = np.arange(-reach, reach + 1), fft.irfft(cross, size)
    lag = lags[np.abs(correlation[lags]).argmax()]
    polarity, turns = np.copysign(1, correlation[lag]), 2j * np.pi * fft.rfftfreq(size)
    best = optimize.minimize_scalar(
        lambda step: -polarity * (cross * np.exp(turns * (lag + step))).real.sum(), bounds=(-1, 1)
    )
    return float((lag + best.x) / source.fs), float(polarity)


def advanced(recording: Recording, seconds: float, polarity: float) -> Recording:
    """Return a recording so much earlier, and in that polarity. What it lacks at one end is silent."""
    hertz = np.array([0, recording.fs / 2])
    return _turned(recording, hertz, 2 * np.pi * hertz * seconds + np.angle(polarity))


def in_phase(source: Recording, output: Recording) -> Recording:
    """Return `output` with the phase response undone that the cross-spectrum with `source` shows."""
    window = min(round(_WINDOW * source.fs), source.samples.size)
    hertz, cross = signal.csd(source.samples, output.samples, source.fs, nperseg=window)
    return _turned(output, hertz, -np.unwrap(np.angle(cross)))


def _turned(recording: Recording, hertz: Floats, angles: Floats) -> Recording:
    """Add to the phase an angle that is interpolated between these frequencies."""
    size, offset = _padded_size(recording), recording.samples.mean()
    turns = np.exp(1j * np.interp(fft.rfftfreq(size, 1 / recording.fs), hertz, angles))
    samples = fft.irfft(fft.rfft(recording.samples - offset, size) * turns, size)
    return recording.with_samples(samples[: recording.samples.size] + offset * turns[0].real)


def _padded_size(recording: Recording) -> int:
    """Long enough that no shift wraps round."""
    return int(
        fft.next_fast_len(recording.samples.size + round(2 * _LONGEST_DELAY * recording.fs), real=True)
    )
