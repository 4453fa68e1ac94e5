"""The checks of papadaniil2014: warm-ups 1 to 4, and parts a to c of the assignment."""

import numpy as np

from pcglib.papers._feedback import Function, expect, require
from pcglib.transforms.kurtosis import gaussian_interval, kurtosis, sliding_kurtosis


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


def papadaniil2014_a(sliding: Function) -> str:
    x = np.random.default_rng(1).laplace(size=60)
    wanted = sliding_kurtosis(x, 10)[9:]
    slips = {
        "The factor in front is N - 1, not N.": wanted * 10 / 9,
        "Leave the 3 in: it is subtracted later.": wanted - 3,
    }
    expect(sliding(x, 10), wanted, "60 samples and a window of 10", slips)
    expect(sliding(100 * x, 25), sliding_kurtosis(x, 25)[24:], "a louder copy and a window of 25")
    return "Loudness cancels, so a faint S2 can count as much as a loud S1."


def papadaniil2014_b(onsets: Function) -> str:
    values = np.array([0.0, 5, 6, 0, 7, 0, 0, 0, 9, 9, 9, 9, 9, 9, 0])
    slips = {
        "Drop a rise that comes within the gap of the last one that you kept.": [1, 4, 8],
        "These are the places just before each rise.": [0, 7],
        "A value that stays high is one rise, however long it stays.": [1, 8, 12],
    }
    expect(onsets(values, 3, 4), [1, 8], "three bursts, a limit of 3 and a gap of 4", slips)
    require(np.size(onsets(np.zeros(9), 3, 4)) == 0, "With nothing over the limit there is no onset.")
    return "Each burst now counts once."


def papadaniil2014_c(score: Function) -> str:
    true, found = np.array([1.0, 2, 3, 4]), np.array([0.98, 1.03, 2.5, 3.05, 9])
    slips = {
        "Two onsets near one sound are one right and one wrong.": 300 / np.sqrt(20),
        "Give it in per cent.": 2 / np.sqrt(20),
    }
    expect(score(true, found), 200 / np.sqrt(20), "four sounds and five onsets", slips)
    require(score(true, np.empty(0)) == 0, "With no onset, Qp should be 0.")
    return "Missed sounds and false ones now both cost."
