"""The checks of jamal2020: warm-ups 1 to 4, and parts a to c of the assignment."""

import numpy as np

from pcglib import dsp, simulate
from pcglib.methods import jamal2020
from pcglib.metrics import events
from pcglib.papers._feedback import Function, expect, require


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


def jamal2020_a(envelope: Function) -> str:
    x = np.array([0.0, 0, 3, -3, 0, 0, 1, 0])
    wanted = np.array([0, 9, 18, 18, 9, 1, 1, 1]) / 18
    slips = {
        "Scale the highest value to 1.": wanted * 6,
        "Square the samples first.": np.array([0, 3, 6, 6, 3, 1, 1, 1]) / 6,
    }
    expect(envelope(x, 3), wanted, "eight samples and a width of 3", slips)
    return "Squaring turned a third of the height into far less, which is hard on a faint S2."


def jamal2020_b(peaks: Function) -> str:
    envelope = np.array([0, 0.5, 0.2, 1, 0, 0, 0, 0.4, 0, 0, 0, 0.02, 0])
    slips = {
        "Of two peaks that are too close, keep the higher and not the first.": [1, 7],
        "One of these is under the floor.": [3, 7, 11],
        "Two of these are closer than the distance.": [1, 3, 7],
    }
    expect(peaks(envelope, 0.05, 3), [3, 7], "four bumps, a floor of 0.05 and a distance of 3", slips)
    return "The paper describes no peak picker, so this step is already a reading of it."


def jamal2020_c(louder_share: Function) -> str:
    envelope = np.array([1, 0.1, 0.5, 0.5, 0.2, 0.1, 0.9, 0, 0.8, 0, 0.3, 0])
    firsts = np.array([[0, 2], [4, 6], [8, 10]])
    slips = {"Give it in per cent.": 2 / 3, "That is the share in which S2 is the louder.": 100 / 3}
    expect(louder_share(envelope, firsts, firsts + 2), 200 / 3, "three beats", slips)
    return "Now the paper's premise can be tested apart from its detector."
