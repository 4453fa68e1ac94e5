"""What must hold for every method, and what the default must do besides."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pcglib
from pcglib import PcgError, Recording, dsp, simulate
from pcglib.datasets import samples
from pcglib.datasets.interference import Interference
from pcglib.experiments.leaderboard import run
from pcglib.methods import cyclenet, hsmm
from pcglib.methods.registry import METHODS
from pcglib.metrics import events

every_method = pytest.mark.parametrize("method", METHODS)
HEART = simulate.heart(5, fs=4000, background_snr=30, s2_level=0.8, seed=1)


def segment(recording, method):
    return run(method, recording, trials=8)


@every_method
@settings(max_examples=12)
@given(
    fs=st.sampled_from([500, 1000, 3001, 8000, 44100]),
    duration=st.floats(0.51, 4),
    rate=st.floats(35, 200),
    dtype=st.sampled_from([np.int16, np.uint8, np.float32]),
    silent=st.floats(0, 1),
)
def test_any_recording_gives_ordered_intervals_inside_it_or_a_reason(
    method, fs, duration, rate, dtype, silent
):
    x = simulate.heart(duration, fs=fs, heart_rate=rate).recording.samples * 100 + 120
    x[: int(silent * x.size)] = 120
    recording = Recording(x.astype(dtype), fs)
    found = segment(recording, method)
    rows = found.intervals
    assert bool(found.reason) == (len(rows) == 0)
    assert np.all(rows[1:, 0] == rows[:-1, 1]) and np.all(
        (rows[:, :2] >= 0) & (rows[:, :2] <= recording.duration + 2e-3)
    )


@every_method
@pytest.mark.parametrize("gain", [1e-9, 32768])
def test_gain_and_offset_change_nothing(method, gain):
    scaled = HEART.recording.with_samples(gain * (HEART.recording.samples + 3))
    np.testing.assert_allclose(
        segment(scaled, method).intervals, segment(HEART.recording, method).intervals, atol=1e-3
    )


@every_method
@pytest.mark.parametrize("fs", [1000, 4000, 22050])
def test_every_method_locates_the_sounds_of_a_clean_heart_at_any_rate(method, fs):
    found = segment(dsp.resample(HEART.recording, fs), method)
    assert events.f1(events.tally(found, HEART.segmentation, named=False)) >= 85


@every_method
def test_silence_and_a_lone_click_are_no_exception(method):
    assert segment(Recording(np.zeros(4000), 2000), method).reason == "the recording is silent"
    assert len(segment(Recording(np.arange(4001) == 2000, 2000), method).sounds) <= 12


def test_what_no_method_can_take_is_named():
    with pytest.raises(PcgError, match=r"clip lasts 0\.1 s, too short"):
        pcglib.segment(Recording(np.arange(200), 2000, "clip"))
    with pytest.raises(PcgError, match="clip is sampled at 200 Hz"):
        pcglib.segment(Recording(np.arange(2000), 200, "clip"))
    with pytest.raises(PcgError, match="no method is named 'x'"):
        pcglib.segment(HEART.recording, "x")


@pytest.mark.parametrize("rate", [35, 60, 120, 200])
@pytest.mark.parametrize(
    "trouble",
    [
        {},
        {"variability": 0.2},
        {"s2_level": 0.2},
        {"murmur": simulate.Murmur("holosystolic", "plateau", 1.2)},
        {"speech_snr": 0},
    ],
    ids=["plain", "irregular", "faint S2", "loud murmur", "speech"],
)
def test_the_default_follows_hard_hearts(rate, trouble):
    made = simulate.heart(20, fs=2000, heart_rate=rate, **trouble)
    assert events.f1(events.tally(pcglib.segment(made.recording), made.segmentation)) >= 95


def test_the_default_gives_the_same_sounds_at_any_rate_and_polarity(corpus):
    for name in samples.spread(samples.annotated("train"), 10):
        recording = corpus.load(name).recording
        usual = pcglib.segment(recording)
        assert np.array_equal(
            pcglib.segment(recording.with_samples(-recording.samples)).intervals, usual.intervals
        )
        for fs in (1000, 44100):
            assert events.f1(events.tally(pcglib.segment(dsp.resample(recording, fs)), usual)) >= 99


@pytest.mark.parametrize("kind", ["white noise", "speech"])
def test_the_default_hears_no_heart_in_noise_or_speech(corpus, kind):
    sources = Interference(corpus, "test")
    for seconds in (2, 5, 10, 30):
        found = pcglib.segment(sources.draw(kind, Recording(np.zeros(4000 * seconds), 4000, str(seconds))))
        assert len(found.sounds) == 0 and found.reason


def test_the_default_leaves_an_unusable_stretch_unlabelled_and_doubts_noisy_sounds():
    made = simulate.heart(18, fs=2000)
    x = made.recording.samples.copy()
    x[12000:24000] = np.random.default_rng(0).normal(0, 0.1, 12000)
    found = pcglib.segment(made.recording.with_samples(x))
    assert not found.at(np.arange(7, 11, 0.01)).any() and found.at([3, 15]).all()
    noisy = pcglib.segment(simulate.heart(18, fs=2000, background_snr=-6).recording)
    assert 0 < noisy.confidence.mean() < found.confidence.mean() <= 1


def test_a_long_recording_has_no_seam(monkeypatch):
    made = simulate.heart(60, fs=1000)
    whole = pcglib.segment(made.recording)
    monkeypatch.setattr(cyclenet, "_PIECE", 800)
    assert events.tally(pcglib.segment(made.recording), whole)[1:] == (0, 0)


@given(st.integers(0, 99), st.integers(1, 6))
def test_the_decoder_finds_the_best_of_all_legal_paths(seed, frames):
    from itertools import groupby, pairwise, product

    rng = np.random.default_rng(seed)
    likelihood, durations, leaving = rng.normal(size=(frames, 5)), rng.normal(size=(4, 3)), 0.7

    def score(states):
        runs = [(state, len(list(run))) for state, run in groupby(states)]
        total = likelihood[np.arange(frames), states].sum()
        for index, (state, length) in enumerate(runs):
            if state and length > 3:
                return -np.inf
            if state:
                total += (
                    durations[state - 1, length - 1 :].max()
                    if index in (0, len(runs) - 1)
                    else durations[state - 1, length - 1]
                )
        for (before, _), (after, _) in pairwise(runs):
            total -= leaving if 0 in (before, after) else 0 if after == before % 4 + 1 else np.inf
        return total

    best = max(map(score, map(list, product(range(5), repeat=frames))))
    assert score(hsmm.decode(likelihood, durations, leaving).tolist()) == pytest.approx(best)
