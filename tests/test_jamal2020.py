import numpy as np
import pytest

from pcglib import Recording, simulate
from pcglib.datasets import Case
from pcglib.experiments import jamal2020 as experiments
from pcglib.methods import jamal2020 as method


def case(**options):
    made = simulate.heart(5, fs=2000, heart_rate=60, background_snr=None, **options)
    return Case("x", made.recording, made.segmentation, "x", "Normal", simulated=True)


def test_a_loud_s2_swaps_the_names_and_timing_mends_it():
    matrices = experiments.confusion([case(s2_level=2)]).peaks.sel(record="x", energy="squared")[:, :2, :2]
    assert matrices.sel(form="Table 1").values[0].tolist() == [0, 5]
    assert matrices.sel(form="Table 1 and timing").values.tolist() == [[5, 0], [0, 5]]


def test_a_sound_under_the_floor_counts_as_missed():
    result = experiments.confusion([case(s2_level=0.1)]).sel(
        record="x", energy="squared", form="best for each file"
    )
    assert (result.peaks.sel(actual="S2", predicted="missed"), result.right, result.total) == (5, 5, 10)


def test_the_best_thresholds_part_three_levels():
    heights, actual = np.array([1, 0.9, 0.5, 0.4, 0.2]), np.array(["S1", "S1", "S2", "S2", "murmur"])
    assert np.array_equal(
        method.classify(heights, *experiments.best_thresholds(heights, actual, murmurs=True)), actual
    )


def test_the_frequency_range_spans_two_tones_and_ignores_a_faint_third():
    t = np.arange(4000) / 2000
    x = sum(a * np.sin(2 * np.pi * f * t) for a, f in ((1, 62.5), (1, 125), (0.1, 250)))
    assert method.frequency_range(
        method.transform(Recording(x, 2000)), np.array([[0.5, 1.5]])
    ) == pytest.approx((62.5, 125))
