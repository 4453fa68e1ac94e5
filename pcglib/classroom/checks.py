"""One check for each exercise, named paper_number. It returns the lesson, or raises a Mistake."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pcglib import dsp, simulate
from pcglib.classroom.marking import expect, require
from pcglib.methods import babu2020, jamal2020, jusak2016, jusak2021
from pcglib.metrics import events
from pcglib.metrics.reconstruction import snr
from pcglib.transforms import ewt
from pcglib.transforms.emd import eemd
from pcglib.transforms.kurtosis import gaussian_interval, kurtosis
from pcglib.types import Recording

Function = Callable[..., Any]


def papadaniil2014_1(q: float) -> str:
    top = gaussian_interval(140, q)[1]
    require(top < 3.3, f"The interval still reaches {top:.1f}. A lower q makes it narrower.")
    require(top > 2.7, f"The interval now reaches only {top:.1f}. Raise q a little.")
    return "At the paper's q of 0.999, a short window needs a huge kurtosis to count at all."


def papadaniil2014_2(excess: Function) -> str:
    x = np.random.default_rng(0).laplace(size=400)
    expect(
        excess(x),
        kurtosis(x) - 3,
        "400 samples of spiky noise",
        {
            "That is eq. 3 itself, which is 3 for a Gaussian. The interval is centred on 0.": kurtosis(x),
            "Eq. 3 has N - 1 in front, not N.": kurtosis(x) * 400 / 399 - 3,
        },
    )
    return "Without the - 3, Gaussian noise would fail its own test."


def papadaniil2014_3(name: Function) -> str:
    advice = "These are the wrong way round: systole, which ends in S2, is the shorter pause."
    expect(
        name(np.array([0.2, 0.5, 0.2, 0.5])),
        ["S2", "S1", "S2"],
        "pauses of 0.2, 0.5, 0.2, 0.5",
        {advice: ["S1", "S2", "S1"]},
    )
    expect(name(np.array([0.2, 0.5, 0.8, 0.2])), ["S2", "S2", "S1"], "pauses of 0.2, 0.5, 0.8, 0.2")
    return "In the second case one S2 was missed, and the rule misnamed its neighbour too."


def papadaniil2014_4(qp: Function) -> str:
    expect(
        qp(10, 20, 8),
        100 * np.sqrt(0.32),
        "10 observed, 20 predicted and 8 correct",
        {
            "That is the product. A geometric mean takes its square root.": 32,
            "That is the arithmetic mean, and Qp is the geometric one.": 60,
            "Give it in per cent.": np.sqrt(0.32),
        },
    )
    require(qp(10, 0, 0) == 0, "With nothing predicted, Qp should be 0.")
    return "Guessing many sounds cannot buy a high Qp."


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


def jamal2020_1(thresholds: tuple[float, float]) -> str:
    made = simulate.heart(5, fs=2000, s2_level=0.6, murmur=simulate.Murmur(level=0.5, band=(90, 200)), seed=5)
    up, lo = thresholds
    right, wrong, missed = events.tally(jamal2020.segment(made.recording, up=up, lo=lo), made.segmentation)
    require(
        not missed, f"{missed} sounds are missed or misnamed: up must lie between S1 and S2, and lo under S2."
    )
    require(not wrong, f"{wrong} murmur peaks were taken for S2: raise lo.")
    return f"All {right} sounds are right, on this one recording."


def jamal2020_2(shannon: Function) -> str:
    x = np.array([0.1, -0.6, 1.0])
    expect(
        shannon(x),
        dsp.shannon(x**2),
        "0.1, -0.6, 1",
        {"The logarithm is of x², not of |x|.": dsp.shannon(x**2) / 2},
    )
    with np.errstate(all="ignore"):
        require(
            np.abs(shannon(np.zeros(1))).max() < 1e-6,
            "Yours takes the logarithm of 0 in silence, which must come out as 0.",
        )
    return "The loudest sample has no Shannon energy at all, which is fatal to a rule about loudness."


def jamal2020_3(accuracy: float) -> str:
    expect(
        accuracy,
        100 * 170 / 192,
        "Table 4",
        {"That is the printed value. Add up the cells yourself.": 57.24, "Give it in per cent.": 170 / 192},
    )
    return "The paper divides by 297, so 105 peaks are missing from its matrix."


def jamal2020_4(s2_level: float) -> str:
    made = simulate.heart(5, fs=2000, s2_level=s2_level, seed=1)
    found = jamal2020.segment(made.recording)
    require(
        events.tally(found, made.segmentation, named=False)[2] == 0,
        "Now some sounds are not found at all. Go less far.",
    )
    right = events.tally(found, made.segmentation)[0]
    require(
        right <= 3,
        f"{right} of the 12 sounds are still named rightly. S1 has to fall under 70 % of the highest peak.",
    )
    return "At the base of the heart S2 normally is the louder."


def babu2020_1(high: float) -> str:
    made = simulate.heart(5, fs=1000, background_snr=None, speech_snr=0, seed=2)
    gain = snr(made.only("s1", "s2").samples, ewt.keep_bands(made.recording, [5, high], [0, 1, 0]).samples)
    advice = "Much of the heart is cut off: go higher." if high < 100 else "The voice gets in: go lower."
    require(gain >= 10, f"That gives {gain:.1f} dB. {advice}")
    return f"{gain:.1f} dB. The best edge lies just under the pitch of the voice."


def babu2020_2(transition: Function) -> str:
    inside, outside = np.array([0.2, 0.5, 0.9]), np.array([-0.5, 1.5])
    expect(transition(inside), ewt.transition(inside), "0.2, 0.5, 0.9")
    require(
        np.allclose(transition(outside), [0, 1]), "Under 0 it must stay at 0, and over 1 at 1: clip x first."
    )
    return "Since t(x) + t(1 - x) = 1, each fade is symmetric about its boundary."


def babu2020_3(delineate: Function) -> str:
    expect(
        delineate(np.array([0, 1, 1, 0, 0, 1, 0], bool)),
        [[1, 3], [5, 6]],
        "the gate 0110010",
        {"These are one too early: diff gives the index before a change.": [[0, 2], [4, 5]]},
    )
    expect(
        delineate(np.array([1, 0, 0, 1, 1], bool)),
        [[0, 1], [3, 5]],
        "a gate that is open at both ends, 10011,",
    )
    return f"With {babu2020.RATE:g} samples a second, these indices are milliseconds."


def babu2020_4(rmse: Function) -> str:
    expect(
        rmse(np.zeros(4), np.array([1.0, -1, 3, -3])),
        np.sqrt(5),
        "errors of 1, -1, 3, -3",
        {
            "That is eq. 13 as printed. The root belongs outside a mean.": 8,
            "That is the mean absolute error.": 2,
            "That is the mean square error: take its root.": 5,
        },
    )
    return "As printed, the error would double with the length of the recording."


def jusak2021_1(a: float) -> str:
    made = simulate.heart(5, fs=2000, s2_level=0.15, background_snr=30, seed=3)
    signal: Recording = jusak2021.preprocess(made.recording)
    envelope = jusak2021.spline_envelope(signal)
    found = len(jusak2021.crossings(envelope, jusak2021.level(envelope, signal.fs, a), signal.fs))
    wanted = len(made.segmentation.sounds)
    require(
        found >= wanted or a > 0.96,
        f"That finds {found} of {wanted} sounds. A larger a is a lower threshold.",
    )
    require(
        found == wanted,
        f"That finds {found} stretches for {wanted} sounds: the threshold is down in the noise.",
    )
    return "The window between a faint S2 and the noise is narrow, which is why the paper asks a person."


def jusak2021_2(level: Function) -> str:
    expect(
        level(np.array([0.5, 2.0, 1.0]), 0.9),
        0.2,
        "a peak of 2 and a = 0.9",
        {"That is eq. 12 as printed, just under the peak. Measure down from the peak.": 1.8},
    )
    return "The text wins over the equation, since only it agrees with the figures."


def jusak2021_3(rises: Function) -> str:
    envelope = np.array([0.0, 0.1, 0.6, 0.9, 0.3, 0.1, 0.7, 0.2])
    expect(
        rises(envelope, 0.25),
        [2, 6],
        "a threshold of 0.25",
        {
            "No sample equals the threshold, which is Appendix A's mistake. Compare neighbours.": [],
            "These are the samples just before each rise.": [1, 5],
            "These include the falls. Keep only the rises.": [2, 5, 6, 7],
        },
    )
    return "A sampled curve nearly always steps over a level."


def jusak2021_4(name: Function) -> str:
    advice = "That is Appendix A: one gap is always less than two. Compare a gap with the next one."
    expect(
        name(np.array([0.4, 0.9, 1.2, 1.7, 2.0])),
        ["S2", "S1", "S2"],
        "centres 0.4, 0.9, 1.2, 1.7, 2.0",
        {advice: ["S1", "S1", "S1"]},
    )
    return "Appendix A works only when the excerpt happens to start with S1."
