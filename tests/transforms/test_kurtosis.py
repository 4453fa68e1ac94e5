import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import pcglib
from pcglib.transforms import significance
from pcglib.transforms.kurtosis import bootstrap_kurtosis, gaussian_interval, kurtosis, sliding_kurtosis

RNG = np.random.default_rng


def test_kurtosis_is_scipys_with_the_papers_factor():
    x = RNG(0).laplace(size=500)
    x -= x.mean()
    assert kurtosis(x) == pytest.approx(stats.kurtosis(x, fisher=False) * 499 / 500)


def test_the_interval_of_eq_6():
    assert gaussian_interval(600, 0.96) == pytest.approx((-1.01, 0.99))


@given(st.integers(2, 200), st.integers(2, 60))
def test_sliding_kurtosis_equals_each_window_even_after_a_loud_burst(size, length):
    x = RNG(size).normal(size=size) * np.where(np.arange(size) < size // 3, 1e9, 1)
    expected = [kurtosis(x[k + 1 - length : k + 1]) if k + 1 >= length else 3 for k in range(size)]
    np.testing.assert_allclose(sliding_kurtosis(x, length), expected, rtol=1e-9)


def test_silence_is_no_evidence():
    assert np.all(sliding_kurtosis(np.zeros(50), 10) == 3)


def test_the_blockwise_bootstrap_agrees_with_plain_resampling():
    x = RNG(0).normal(size=700)
    x[[3, 690]] = 15  # outliers, so that the bootstrap's mean differs from the plain estimate
    plain = [kurtosis(draw) for draw in RNG(1).choice(x, (8000, x.size))]
    assert abs(np.mean(plain) - kurtosis(x)) > 8 * stats.sem(plain)
    assert bootstrap_kurtosis([x], 8000)[0] == pytest.approx(np.mean(plain), abs=4 * stats.sem(plain))


def test_the_bootstrap_s_result_does_not_depend_on_earlier_calls():
    x, y = RNG(0).laplace(size=(2, 600))
    first = bootstrap_kurtosis([x], 50)
    others = [bootstrap_kurtosis([x], 50, seed=1), bootstrap_kurtosis([x], 60), bootstrap_kurtosis([y], 50)]
    assert bootstrap_kurtosis([x], 50) == first and first not in others


def test_the_significance_test_finds_a_tone_and_rescales_the_first_imf_onto_the_line():
    x = 1e3 * (RNG(0).normal(size=8000) + np.sin(2 * np.pi * np.arange(8000) / 50))
    imfs = pcglib.emd(x, max_imfs=7).values[:-1]
    log_energy, log_period = significance.energy_and_period(imfs)
    assert log_energy[0] + log_period[0] == pytest.approx(0)
    passes = significance.significant(imfs)
    assert passes[np.abs(log_period - np.log(50)).argmin()] and not passes[:3].any()
