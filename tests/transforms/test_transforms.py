import numpy as np
import pytest
from ewtpy import ewtpy
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import hankel

import pcglib
from pcglib import PcgError, Recording, simulate
from pcglib.methods import babu2020
from pcglib.transforms import ewt
from pcglib.transforms.envelograms import FRAME_RATE, envelograms
from pcglib.transforms.estimators import spectral_estimates
from pcglib.transforms.fsst import fsst, ifsst
from pcglib.transforms.sifting import sift_steps
from pcglib.transforms.ssa import ssa
from pcglib.types import S1

T = np.arange(2000) / 1000
WINDOW = np.hanning(258)[1:-1]


def noise(size):
    return Recording(np.random.default_rng(size).normal(size=size), 1000)


def tone(hertz):
    return np.sin(2 * np.pi * hertz * T)


@given(st.integers(2, 700), st.integers(2, 40))
def test_the_ewt_is_a_tight_frame_with_an_exact_inverse(size, bands):
    signal = noise(size)
    coefficients = ewt.ewt(signal, bands)
    np.testing.assert_allclose(ewt.iewt(coefficients), signal.samples, rtol=0, atol=1e-10)
    assert (coefficients.values**2).sum() == pytest.approx((signal.samples**2).sum())


def test_boundaries_and_filters_are_ewtpys_but_for_its_fading_top():
    signal = Recording(tone(30) + 0.8 * tone(120) + 0.5 * tone(310) + 0.01 * noise(2000).samples, 1000)
    ours, theirs = (ewt.ewt(signal, 4, backend=name) for name in ("pcglib", "ewtpy"))
    assert ours.low.values.tolist() == theirs.low.values.tolist() == [0, 15, 75, 215]
    filters = ewt.meyer_filters([15, 75, 215], 2000, 1000)
    reference = ewtpy.EWT_Meyer_FilterBank(np.array([15, 75, 215]) * np.pi / 500, 2000)[:1001].T
    np.testing.assert_allclose(filters[:, :600], reference[:, :600], atol=1e-9)
    assert (reference**2).sum(axis=0).min() == pytest.approx(0.5) and np.allclose((filters**2).sum(axis=0), 1)


def test_keeping_bands_equals_the_inverse_of_those_bands():
    signal, kept = noise(701), np.array([0, 1, 0, 1])
    coefficients = ewt.ewt(signal, [20, 90, 300])
    np.testing.assert_allclose(
        ewt.keep_bands(signal, [20, 90, 300], kept).samples,
        ewt.iewt(coefficients.copy(data=coefficients * kept[:, None])),
        atol=1e-12,
    )
    with pytest.raises(PcgError, match="must rise"):
        ewt.ewt(signal, [90, 20])


def test_babu_keeps_the_strong_maxima_from_10_to_70_hz():
    signal = Recording(2 * tone(2) + tone(25) + 0.3 * tone(60) + 3 * tone(200), 1000)
    np.testing.assert_allclose(babu2020.by_ewt(signal, floor=0.1).samples, tone(25), atol=1e-4)


def test_babu_gates_each_sound_of_a_clean_heart():
    made = simulate.heart(5, fs=1000, background_snr=None)
    gates = babu2020.delineate(made.recording).sounds
    np.testing.assert_allclose(gates[:, :2], made.segmentation.sounds[:, :2], atol=0.04)


def test_delineation_points_tip_a_doubtful_network():
    doubtful = np.tile([0.24, 0.26, 0.24, 0.26], (50, 1))
    sounds = pcglib.Segmentation.from_sounds([0.19, 0.59], [0.29, 0.69], [S1, S1], duration=1)
    assert np.flatnonzero(babu2020.model_time(doubtful, sounds) % 2).tolist() == [
        *range(10, 15),
        *range(30, 35),
    ]
    assert not (babu2020.model_time(doubtful, sounds, "order") % 2).any()


@pytest.mark.parametrize(("size", "window"), [(60, 10), (61, 45)])
def test_ssa_equals_the_dense_definition(size, window):
    x = noise(size).samples
    u, s, vt = np.linalg.svd(hankel(x[:window], x[window - 1 :]), full_matrices=False)
    components, eigenvalues = ssa(x, window, 3)
    np.testing.assert_allclose(eigenvalues, s[:3] ** 2)
    for k, component in enumerate(components):
        flipped = (s[k] * np.outer(u[:, k], vt[k]))[::-1]
        np.testing.assert_allclose(
            component, [flipped.diagonal(d).mean() for d in range(1 - window, size - window + 1)], atol=1e-10
        )


def test_all_six_estimators_find_a_tone():
    table = spectral_estimates(Recording(tone(120) + 0.3 * noise(2000).samples, 1000), subspace=2)
    assert table.shape[1] == 6 and (table.idxmax() - 120).abs().max() <= 2


def test_envelograms_are_high_in_s1():
    made = simulate.heart(5, fs=2000)
    rows = envelograms(made.recording)
    states = made.segmentation.at(np.arange(rows.shape[1]) / FRAME_RATE)
    assert rows.shape == (4, 250) and np.all(
        rows[:, states == S1].mean(axis=1) > rows[:, states == 4].mean(axis=1) + 1
    )


def test_the_fsst_puts_a_tone_between_bins_into_one_bin():
    energy = abs(fsst(Recording(tone(101), 1000), WINDOW)[:, 300:-300]) ** 2
    assert (energy.sel(frequency=101, method="nearest") / energy.sum("frequency")).min() > 0.999


def test_the_fsst_follows_a_chirp():
    ridge = abs(fsst(Recording(np.sin(2 * np.pi * (50 * T + 40 * T**2)), 1000), WINDOW)).idxmax("frequency")
    assert np.abs(ridge.values - (50 + 80 * T))[300:-300].max() < 1000 / 256


@given(st.integers(1, 1500), st.integers(4, 65))
def test_the_fsst_inverts_exactly(size, length):
    window = np.kaiser(length, 6)
    np.testing.assert_allclose(
        ifsst(fsst(noise(size), window), window), noise(size).samples, rtol=0, atol=1e-10
    )


def test_the_fsst_agrees_with_ssqueezepy():
    from ssqueezepy import ssq_stft

    x, window = tone(101) + np.sin(2 * np.pi * (200 * T + 40 * T**2)), np.hanning(257)[:-1]
    theirs = ssq_stft(x, window, n_fft=256, hop_len=1, fs=1000, padtype="zero", dtype="float64")[0][
        :, 300:-300
    ]
    ours = fsst(Recording(x, 1000), window).values[:, 300:-300] * (
        1000 / 256
    )  # theirs is times the bin's width
    assert np.linalg.norm(ours - theirs) < 0.02 * np.linalg.norm(theirs)


def test_the_steps_that_students_watch_are_the_kernels():
    x = noise(300).samples
    np.testing.assert_allclose(sift_steps(x, 4)[-1][0], pcglib.emd(x, sifts=3)[0], atol=1e-10)
