"""Cases worked on paper: four cycles, S1 from n to n + 0.1 and S2 from n + 0.3 to n + 0.4, peaks mid-way."""

import numpy as np
import pytest

from pcglib import Recording, Segmentation
from pcglib.metrics import peaks
from pcglib.types import S1, S2

SOUNDS = np.array([(n + at, n + at + 0.1, state) for n in range(1, 5) for at, state in ((0, S1), (0.3, S2))])
TRUTH = Segmentation.from_sounds(*SOUNDS.T, duration=6)


def score(rows):
    return peaks.score(Segmentation(rows), TRUTH, SOUNDS[:, 0] + 0.05)


def test_perfect_and_empty():
    assert (score(SOUNDS).qp, score(SOUNDS).cp, score(SOUNDS).termini(S1)) == (100, 100, 0)
    assert (score([]).qp, score([]).cp) == (0, 0) and np.isnan(score([]).termini(S1))


def test_a_missed_s2_spoils_its_cycle_and_the_next():
    result = score(np.delete(SOUNDS, 3, axis=0))
    assert result.qp == pytest.approx(100 * np.sqrt(7 / 8 * 7 / 7))
    assert result.cp == 50


@pytest.mark.parametrize(("start", "cp"), [(2.15, 75), (2.6, 50)], ids=["systole", "diastole"])
def test_a_false_sound_spoils_the_cycles_that_span_it(start, cp):
    result = score([*SOUNDS, (start, start + 0.05, S1)])
    assert (result.qp, result.cp) == pytest.approx((100 * np.sqrt(8 / 9), cp))


def test_a_sound_where_nothing_is_annotated_is_ignored():
    assert score([(0.2, 0.3, S1), *SOUNDS, (5.2, 5.3, S1)]).qp == 100


def test_overlap_without_the_peak_is_wrong_and_one_interval_counts_once():
    assert score([(1.06, 1.2, S1)]).correct == 0
    assert score([(0.9, 1.5, S1)]).correct == 1


def test_names_do_not_enter_qp():
    result = score(np.c_[SOUNDS[:, :2], SOUNDS[::-1, 2]])
    assert (result.qp, result.named) == (100, 0)


def test_termini_are_positive_outside_the_sound():
    result = score([(0.98, 1.07, S1), (2.01, 2.1, S1), (1.3, 1.44, S2)])
    assert (result.start_errors[0], result.end_errors[0]) == pytest.approx((0.02, -0.03))
    assert (result.termini(S1), result.termini(S2)) == pytest.approx(((0.05 + 0.01) / 2, 0.04))


def test_a_peak_only_prediction_must_lie_in_the_sound_and_has_no_termini():
    result = score([(1.09, 1.09, S1), (1.41, 1.41, S2)])
    assert (result.correct, result.predicted) == (1, 2) and np.isnan(result.termini(S1))


def test_the_mark_is_the_loudest_moment_of_each_sound():
    t = np.arange(12000) / 2000
    x = sum(np.exp(-(((t - start - 0.03) / 0.015) ** 2)) for start in SOUNDS[:, 0]) * np.sin(
        2 * np.pi * 90 * t
    )
    np.testing.assert_allclose(peaks.mark_peaks(Recording(x, 2000), TRUTH), SOUNDS[:, 0] + 0.03, atol=0.002)
