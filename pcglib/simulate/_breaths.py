"""Breathing that keeps time, and so can pass for a heart or a murmur."""

import numpy as np

from pcglib.simulate._noise import band, sample_count, shaped
from pcglib.types import Recording


def breaths(duration: float, fs: float, rng: np.random.Generator) -> Recording:
    """Return a whole number of even breaths, of any pitch and from an infant's pace to a resting adult's."""
    count = max(round(duration / np.exp(rng.uniform(np.log(1.3), np.log(5)))), 1)
    size, low = sample_count(duration / count, fs), 10 ** rng.uniform(1.6, 2.4)
    one, inward = np.zeros(size), round(max(rng.uniform(0.2, 0.45) * size, 0.4 * fs))
    outward = round(rng.uniform(0.6, 0.95) * (size - inward))
    one[:inward] = np.sin(np.linspace(0, np.pi, inward)).clip(0) ** (power := rng.uniform(0.5, 2))
    one[inward:][:outward] = np.sin(np.linspace(0, np.pi, outward)).clip(0) ** power * rng.uniform(-0.4, 0.8)
    loudness = np.roll(np.tile(one.clip(0), count), rng.integers(size)) + 10 ** rng.uniform(-2.2, -0.8)
    high = low * rng.uniform(2, 7)
    noise = shaped(rng.standard_normal(loudness.size), fs, lambda f: band(f, low, high, 3, 3)) * loudness
    return Recording(noise / noise.std(), fs, "simulated breaths")
