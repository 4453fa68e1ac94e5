"""Coloured noise, and the checks that every simulated signal starts with."""

from collections.abc import Callable

import numpy as np

from pcglib.types import Floats, PcgError, as_rate

LOWEST_RATE = 500.0
MOST_SAMPLES = 100_000_000


def sample_count(duration: float, fs: float) -> int:
    if as_rate(fs, "a simulation") < LOWEST_RATE:
        raise PcgError(f"a simulation needs at least {LOWEST_RATE:g} Hz to hold heart sounds, not {fs:g} Hz")
    if not (duration >= 0.1 and duration * fs <= MOST_SAMPLES):
        raise PcgError(f"a simulation lasts from 0.1 s to {MOST_SAMPLES:,} samples, not {duration:g} s")
    return round(duration * fs)


def band(frequency: Floats, low: float, high: float, rise: int = 2, fall: int = 2) -> Floats:
    """Return a gain that is flat from `low` to `high`, with slopes of 6 dB an octave times each order."""
    above = (frequency / low) ** rise
    return above / np.sqrt((1 + above**2) * (1 + (frequency / high) ** (2 * fall)))


def shaped(x: Floats, fs: float, gain: Callable[..., Floats]) -> Floats:
    """Return `x` filtered by a gain over frequency in hertz, at unit variance."""
    filtered = np.fft.irfft(np.fft.rfft(x) * gain(np.fft.rfftfreq(x.size, 1 / fs)), x.size)
    return filtered / (filtered.std() or 1.0)
