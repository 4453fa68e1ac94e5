"""The checks of jusak2021: warm-ups 1 to 4, and parts a to c of the assignment."""

import numpy as np

from pcglib import simulate
from pcglib.methods import jusak2021
from pcglib.papers._feedback import Function, expect, require
from pcglib.types import Recording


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


def jusak2021_a(envelope: Function) -> str:
    t = np.arange(1000)
    swell = 1.5 + np.sin(t / 100)
    result = envelope(swell * np.sin(np.pi * t / 10))
    require(np.shape(result) == t.shape, "It should return a value for every sample.")
    require(
        np.abs(result - swell)[50:-50].max() < 0.02,
        "On a swelling tone it should follow the swell. Join the peaks of the absolute value, not every sample.",
    )
    spiky = np.zeros(200)
    spiky[[20, 24, 100, 150]] = 1, -0.01, 0.01, 1
    require(np.min(envelope(spiky)) >= 0, "A spline can swing under zero, and an envelope must not.")
    return "It touches every peak, so it keeps a sound's height and its edges."


def jusak2021_b(stretches: Function) -> str:
    envelope = np.array([0.0, 1, 1, 0, 1, 0, 0, 0, 1, 1])
    slips = {
        "Bridge the dips that are shorter than asked.": [[1, 3], [4, 5], [8, 10]],
        "A stretch may run to the very end.": [[1, 5]],
    }
    expect(stretches(envelope, 0.5, 2), [[1, 5], [8, 10]], "0110100011, with dips under 2 bridged", slips)
    require(np.size(stretches(np.zeros(5), 0.5, 2)) == 0, "With nothing over the level there is no stretch.")
    return "Without the bridge, each valve of a sound would be a sound."


def jusak2021_c(accuracy: Function) -> str:
    true, found = np.array([1.0, 2, 3, 4]), np.array([1.02, 2.5, 2.97, 4.05, 9])
    slips = {
        "False sounds must count too, or the lowest threshold always wins.": 75,
        "Give it in per cent.": 0.5,
    }
    expect(accuracy(true, found), 50, "four true centres and five found ones", slips)
    require(accuracy(true, np.empty(0)) == 0, "With nothing found, the accuracy should be 0.")
    return "A threshold can now be too high or too low."
