"""The checks of babu2020: warm-ups 1 to 4, and parts a to c of the assignment."""

import numpy as np

from pcglib import simulate
from pcglib.methods import babu2020
from pcglib.metrics.reconstruction import snr
from pcglib.papers._feedback import Function, expect, require
from pcglib.transforms import ewt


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


def babu2020_a(low_pass: Function) -> str:
    hertz = np.linspace(0, 200, 81)
    fade = np.cos(np.pi / 2 * ewt.transition((hertz - 80) / 40))
    slips = {
        "That is the square of the filter.": fade**2,
        "That is a straight fade. Pass it through the polynomial first.": np.cos(
            np.pi / 2 * ((hertz - 80) / 40).clip(0, 1)
        ),
    }
    expect(low_pass(hertz, 100, 0.2), fade, "a boundary at 100 Hz and a gamma of 0.2", slips)
    return "At the boundary it passes half of the power."


def babu2020_b(bank: Function) -> str:
    hertz = np.linspace(0, 500, 501)
    rows = bank(hertz, [40, 150, 300], 0.2)
    require(np.shape(rows) == (4, 501), "Three boundaries make four bands, a row for each.")
    require(np.allclose(np.square(rows).sum(axis=0), 1), "At each frequency the squares should add up to 1.")
    require(
        np.allclose(np.asarray(rows)[:, [10, 90, 210, 450]], np.eye(4)),
        "Each row should be 1 in its own band, lowest first.",
    )
    require(np.isclose(rows[0][40], 0.5**0.5), "At a boundary, two bands should share the power equally.")
    return "That is a tight frame: no energy is lost or counted twice."


def babu2020_c(keep: Function) -> str:
    t = np.arange(1001) / 1001
    low, edge, high = np.sin(2 * np.pi * np.array([[20], [100], [300]]) * t)
    slips = {
        "The filter acts twice, in the analysis and in the synthesis.": low + edge / 2**0.5,
        "That is the other band.": high + edge / 2,
    }
    expect(keep(low + edge + high, 1001, [100], 0), low + edge / 2, "tones at 20, 100 and 300 Hz", slips)
    return "The bands now add up to the signal exactly."
