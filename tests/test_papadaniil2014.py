import numpy as np
import pytest

import pcglib
from pcglib import Recording, simulate
from pcglib.datasets import Corpus, records, samples
from pcglib.experiments import tuning
from pcglib.methods import papadaniil2014 as method
from pcglib.methods.vepa2008 import simplicity
from pcglib.simulate import mixing
from pcglib.types import S1, S2


def criteria(kurtosis):
    return method.Criteria(
        np.array([0.1, 0.6, 0.995, 1]), np.array([400, 90, 40, 10]), np.array(kurtosis), 24000
    )


def test_the_three_criteria_intersect():
    selection = method.select(criteria([5, 0.2, 5, 5]))
    assert selection.by_energy.tolist() == [True, True, True, False]
    assert selection.by_frequency.tolist() == [False, True, True, True]
    assert selection.chosen.tolist() == [False, False, True, False] and selection.q == 0.999


def test_q_is_lowered_until_a_mode_passes():
    # The interval is about sqrt(0.001 / (1 - q)) wide, so an excess of 0.32 first leaves it at q = 0.99.
    selection = method.select(criteria([0, 0.32, 0.1, 0]))
    assert (selection.q, selection.chosen.tolist()) == (0.99, [False, True, False, False])
    assert not method.select(criteria([0, 0.32, 0.1, 0]), lower_q=False).chosen.any()
    assert not method.select(criteria([0, 0, 0, 0])).chosen.any()


def test_the_score_has_the_maxima_of_the_plain_derivative():
    logs = np.random.default_rng(0).normal(size=200)
    derivative = np.diff(np.exp(logs), prepend=np.exp(logs[0]))
    rising = derivative > 0
    np.testing.assert_allclose(
        np.exp(method.rise(logs, "product") + np.median(logs))[rising], derivative[rising]
    )


def test_abrupt_bursts_are_found_to_the_millisecond():
    t, starts = np.arange(12000) / 4000, np.array([0.3, 0.6, 1.2, 1.5, 2.1, 2.4])
    on = ((t[:, None] >= starts) & (t[:, None] < starts + 0.1)).any(axis=1)
    x = on * np.cos(2 * np.pi * 100 * t) + np.random.default_rng(0).normal(0, 0.01, t.size)
    found = method.detect(x[None], picker="product")
    np.testing.assert_allclose(found.sounds, np.c_[starts, starts + 0.1, [S1, S2] * 3], atol=0.002)
    kept = method.extract(Recording(x, 4000), x[None], found).samples
    assert np.array_equal(kept[1220:1580], x[1220:1580]) and not kept[1620:2380].any()


def test_phases_cut_where_the_sound_steps_up():
    t = np.arange(2000) / 4000
    x = np.select([t < 0.2, t < 0.24, t < 0.29], [0.002, 0.01, 0.1], 1) * np.cos(2 * np.pi * 100 * t)
    np.testing.assert_allclose(method.phases(x, 0.2, 0.34)[1], [0.24, 0.29], atol=0.002)


def test_finding_nothing_gives_a_reason():
    noise = Recording(np.random.default_rng(0).normal(size=8000), 4000)
    found = pcglib.segment(noise, "papadaniil2014", trials=10)
    assert len(found.intervals) == 0 and found.reason


@pytest.mark.parametrize("lsnr", [-15, 0, 30])
def test_the_localised_snr_holds_inside_the_sounds_and_the_noise_is_everywhere(lsnr):
    clean = simulate.heart(5, fs=4000, background_snr=None)
    noise = (
        mixing.add_localised_noise(clean.recording, clean.segmentation, lsnr).samples
        - clean.recording.samples
    )
    inside = clean.recording.samples != 0
    assert 10 * np.log10(np.sum(clean.recording.samples**2) / np.sum(noise[inside] ** 2)) == pytest.approx(
        lsnr, abs=1e-6
    )
    assert noise[~inside].std() == pytest.approx(noise[inside].std(), rel=0.05)


def test_a_convolutive_mixture_of_two_impulses():
    first, second = Recording(np.array([1, -1, 0, 0]), 10), Recording(np.array([0, 0, 4, -4]), 10)
    raw = np.array([1, 0, -1, 0]) + np.array([0, 0, 3, -3])
    expected = (raw - raw.mean()) / np.abs(raw - raw.mean()).max()
    np.testing.assert_allclose(mixing.convolutive([first, second], [[1, 1], [3]]).samples, expected)


def test_a_tone_is_simpler_than_noise():
    tone, noise = np.sin(np.arange(2000) * np.pi / 5), np.random.default_rng(0).normal(size=2000)
    assert np.median(simplicity(tone, 200, 10)) == pytest.approx(0.5, abs=0.01)
    assert np.median(simplicity(noise, 200, 10)) == pytest.approx(0.1, abs=0.01)


def test_tuning_sees_only_the_train_split_and_the_defaults_lie_on_its_grids():
    assert {records().split[case.name] for case in samples.tuning_cases(Corpus("simulated"))} == {"train"}
    for name, grid in tuning.GRIDS.items():
        assert all(value in grid[key] for key, value in tuning.defaults(name).items())
