"""The checks of jamal2020: warm-ups 1 to 4, and parts a to c of the assignment."""

import numpy as np
from numpy.random import Generator

from pcglib import simulate
from pcglib.methods import jamal2020
from pcglib.metrics import events
from pcglib.papers.feedback import (
    PER_CENT,
    Function,
    agrees,
    compare,
    expect,
    number,
    require,
    signed,
    solution,
    tenths,
    unequal,
)


def jamal2020_1(thresholds: tuple[float, float]) -> str:
    require(np.array(thresholds, object).shape == (2,), "Give two numbers, as (up, lo).")
    up = number(thresholds[0], "up", 0, 1)
    lo = 0.0 if agrees(thresholds[1], 0) else number(thresholds[1], "lo", 0, up)  # Table 1 has a lo of 0
    made = simulate.heart(5, fs=2000, s2_level=0.6, murmur=simulate.Murmur(level=0.5, band=(90, 200)), seed=5)
    right, wrong, missed = events.tally(jamal2020.segment(made.recording, up=up, lo=lo), made.segmentation)
    require(
        not missed, f"{missed} sounds are missed or misnamed: up must lie between S1 and S2, and lo under S2."
    )
    require(not wrong, f"{wrong} murmur peaks were taken for S2: raise lo.")
    return f"All {right} sounds are right, on this one recording."


def jamal2020_2(shannon: Function) -> str:
    right = solution("jamal2020", "shannon")
    slips = {
        "The logarithm is of x², not of |x|.": lambda x: right(x) / 2,
        "Yours takes the logarithm of 0 in silence, which must come out as 0.": lambda x: (
            -(x**2) * np.log(x**2)
        ),
    }
    compare(shannon, right, lambda rng, size: [rng.integers(-10, 11, size=size) / 10], slips)
    return "The loudest sample has no Shannon energy at all, which is fatal to a rule about loudness."


def jamal2020_3(accuracy: float) -> str:
    slips = {"That is the printed value. Add up the cells yourself.": 57.24, PER_CENT: 170 / 192}
    expect(number(accuracy, "accuracy", 0, 100), 100 * 170 / 192, "Table 4", slips)
    return "The paper divides by 297, so 105 peaks are missing from its matrix."


def jamal2020_4(s2_level: float) -> str:
    made = simulate.heart(5, fs=2000, s2_level=number(s2_level, "s2_level", 0, 100), seed=1)
    found = jamal2020.segment(made.recording)
    require(
        events.tally(found, made.segmentation, named=False)[0] == 12,
        "Now some sounds are not found at all. Go less far.",
    )
    right = events.tally(found, made.segmentation)[0]
    require(
        right <= 3,
        f"{right} of the 12 sounds are still named rightly. S1 has to fall under 70 % of the highest peak.",
    )
    return "At the base of the heart S2 normally is the louder."


def jamal2020_a(envelope: Function) -> str:
    right = solution("jamal2020_assignment", "envelope")
    slips = {
        "Scale the highest value to 1.": lambda x, width: np.convolve(x**2, np.ones(width) / width, "same"),
        "Square the samples first.": lambda x, width: right(np.abs(x) ** 0.5, width),
    }
    compare(
        envelope, right, lambda rng, size: [signed(rng, size + 2), rng.choice(range(1, size + 3, 2))], slips
    )
    return "Squaring turns a third of the height into a ninth, which is hard on a faint S2."


def jamal2020_b(peaks: Function) -> str:
    def draw(rng: Generator, size: int) -> tuple:
        heights = unequal(rng, size)  # between zeros, since the task does not say if an end can be a maximum
        return np.r_[0, heights, 0], rng.choice([0.05, rng.choice(heights)]), rng.integers(1, 6)

    right = solution("jamal2020_assignment", "peaks")
    slips = {
        "Leave out the maxima under the floor.": lambda x, _, distance: right(x, 0, distance),
        "A maximum that equals the floor reaches it.": lambda x, floor, far: right(x, floor + 0.01, far),
        "Of two that are too close, keep only the higher.": lambda x, floor, _: right(x, floor, 1),
        "Two that are just the distance apart both stay.": lambda x, floor, far: right(x, floor, far + 1),
    }
    compare(peaks, right, draw, slips, each_size=50)
    return "The paper describes no peak picker, so this step is already a reading of it."


def jamal2020_c(louder_share: Function) -> str:
    def draw(rng: Generator, size: int) -> tuple:
        spans = rng.integers(1, 4, size=4 * (size // 3 + 1)).cumsum().reshape(-1, 2) - 1
        return tenths(rng, spans.max() + rng.integers(2)), spans[::2], spans[1::2]

    right = solution("jamal2020_assignment", "louder_share")
    slips = {
        PER_CENT: lambda *given: right(*given) / 100,
        "That is the share in which S2 is the louder.": lambda x, one, two: right(x, two, one),
        "An S1 that only equals its S2 is not the louder.": lambda x, one, two: 100 - right(x, two, one),
    }
    compare(louder_share, right, draw, slips)
    return "Now the paper's premise can be tested apart from its detector."
