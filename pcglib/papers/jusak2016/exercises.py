"""The checks of jusak2016: warm-ups 1 to 4, and parts a to c of the assignment."""

import numpy as np

from pcglib import dsp, simulate
from pcglib.methods import jusak2016
from pcglib.papers._feedback import Function, expect, require
from pcglib.transforms.emd import eemd


def jusak2016_1(beta: float) -> str:
    x = np.sin(np.arange(4000) / 20)
    left = (eemd(x, beta=beta, trials=25).values[:-1].sum(axis=0) - x).std() / x.std()
    require(
        0.09 < left < 0.11,
        f"That leaves {left:.1%}. The mean of I noises is sqrt(I) times weaker, not I times.",
    )
    return "Halving what is left takes four times the trials. CEEMD leaves none in its sum."


def jusak2016_2(distance: Function) -> str:
    x, noise = np.random.default_rng(0).normal(size=(2, 200))
    expect(distance(x, x + noise), dsp.pearson_distance(x, x + noise)[0], "a signal and a noisy copy")
    near = dsp.pearson_distance(x, 5 - x + noise)[0]
    expect(
        distance(x, 5 - x + noise),
        near,
        "an upside-down copy with an offset",
        {"An upside-down copy is just as close: take the absolute value.": 2 - near},
    )
    return "Neither scale, sign nor offset matters."


def jusak2016_3(k_mur: Function) -> str:
    expect(
        k_mur(np.array([0.9, 0.7, 0.15, 0.05])),
        2,
        "distances 0.9, 0.7, 0.15, 0.05",
        {"Stop at the first mode under 0.2, not at the closest, and count only those before it.": 3},
    )
    require(
        k_mur(np.array([0.9, 0.3, 0.8])) is None, "When no mode is under 0.2 the rule is silent: return None."
    )
    return "argmax of an all-false array is 0, which would have passed for an answer."


def jusak2016_4(cheat: Function) -> str:
    made = simulate.heart(1, fs=4000, murmur=simulate.Murmur(), background_snr=None)
    result = cheat(made.recording.samples.copy())
    require(isinstance(result, np.ndarray), "Your function should return an array of samples.")
    score = jusak2016.delta_snr(made.recording, made.recording.with_samples(result))
    require(
        0.04 < score < 0.4,
        f"Delta SNR is {score:.3f} dB, outside the band. It is 10 log10 of a ratio of variances.",
    )
    require(
        dsp.pearson_distance(made.recording.samples, result)[0] < 1e-6,
        "That changed the waveform's shape. Leave the murmur in.",
    )
    return "A perfect score, with the murmur untouched."


def jusak2016_a(maxima: Function) -> str:
    slips = {"These are one too early.": [1, 4], "The two ends are no maxima.": [0, 2, 5, 7]}
    expect(maxima(np.array([3.0, 1, 2, 0, 1, 4, 2, 5])), [2, 5], "3, 1, 2, 0, 1, 4, 2, 5", slips)
    return "The minima are the maxima of -x."


def jusak2016_b(sift: Function) -> str:
    t = np.arange(2000)
    fast, slow, inner = np.sin(t / 5), 2 * np.sin(t / 150), slice(300, -300)
    result = sift(fast + slow)
    require(np.shape(result) == t.shape, "It should return as many samples as it was given.")
    require(
        np.std((result - slow)[inner]) > 0.1,
        "That is the mean of the envelopes. Subtract it from the signal.",
    )
    require(
        np.abs(result - fast)[inner].max() < 0.01,
        "On a fast wave over a slow one, the fast one should be left. Average two cubic splines, and subtract that.",
    )
    return "One sift took away the slow wave, and nobody told it a frequency."


def jusak2016_c(decompose: Function) -> str:
    t = np.arange(4000)
    waves, inner = np.sin(t / np.array([[3], [20], [150]])), slice(800, -800)
    rows = decompose(waves.sum(axis=0), 2)
    require(np.shape(rows) == (3, t.size), "Two modes and the residue make three rows.")
    require(np.allclose(np.sum(rows, axis=0), waves.sum(axis=0)), "The rows should add up to the signal.")
    require(
        np.abs(rows - waves)[:, inner].max() < 0.1,
        "Three waves far apart should come out one to a row, fastest first. Sift what the last mode left.",
    )
    return "That is all of EMD. The ensembles only add noise and average."
