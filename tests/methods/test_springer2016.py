"""The baseline's search for the heart rate."""

import numpy as np
import pytest

from pcglib import simulate
from pcglib.methods import springer2016
from pcglib.metrics import events


def rate(segmentation):
    return 60 / segmentation.timings()["cycle"]


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize(("heart_rate", "variability", "snr"), [(65, 0.1, 10), (75, 0.12, 20)])
def test_an_uneven_pulse_is_not_doubled(heart_rate, variability, snr, seed):
    made = simulate.heart(
        9, fs=1000, heart_rate=heart_rate, variability=variability, background_snr=snr, seed=seed
    )
    assert rate(springer2016.segment(made.recording)) == pytest.approx(rate(made.segmentation), rel=0.1)


@pytest.mark.parametrize("heart_rate", [40, 120, 140, 170, 200])
def test_slow_hearts_and_childrens_fast_ones_keep_their_rate(heart_rate):
    made = simulate.heart(9, fs=1000, heart_rate=heart_rate, background_snr=10)
    found = springer2016.segment(made.recording)
    assert rate(found) == pytest.approx(heart_rate, rel=0.05)
    assert events.f1(events.tally(found, made.segmentation, named=False)) >= 95


def test_the_fit_charges_for_each_whole_state():
    states, durations = np.array([4, 1, 1, 2, 2, 2, 3]), -np.arange(12.0).reshape(4, 3)
    charge = springer2016._DURATION_WEIGHT * (durations[0, 1] + durations[1, 2])
    assert springer2016._fit(states, np.ones((7, 5)), durations) == 7 + charge


@pytest.mark.parametrize(
    "name",
    ["pascal/normal__201103151912", "pascal/normal__201105151450", "circor/50113_AV", "circor/85230_PV"],
)
def test_recorded_hearts_whose_systole_looks_like_a_cycle(corpus, name):
    case = corpus.load(name)
    assert rate(springer2016.segment(case.recording)) == pytest.approx(rate(case.truth), rel=0.2)


def test_a_loud_swell_does_not_hide_a_fast_beat():
    frames = np.arange(1000)
    envelope = np.cos(2 * np.pi * frames / 20) + 30 * (frames % 170 < 40)
    cycles = [cycle for cycle, _ in springer2016.rhythms(springer2016._evened(envelope))]
    assert cycles[0] == pytest.approx(0.4)
