import numpy as np
import pytest

from pcglib import PcgError, Recording, dsp
from pcglib.plots.sound import _audible


def tone(hertz, fs=2000, duration=2):
    return Recording(np.sin(2 * np.pi * hertz * np.arange(fs * duration) / fs), fs, "tone")


def test_resampling_keeps_time_and_stops_aliases():
    np.testing.assert_allclose(
        dsp.resample(tone(50, 44100), 2000).samples[200:-200], tone(50).samples[200:-200], atol=1e-5
    )
    assert np.abs(dsp.resample(tone(1900, 8000), 2000).samples[200:-200]).max() < 1e-4


def test_a_filter_passes_its_band_without_delay():
    mixed = tone(100).with_samples(tone(100).samples + tone(5).samples + tone(800).samples)
    kept = dsp.butterworth(mixed, low=40, high=250).samples
    np.testing.assert_allclose(kept[400:-400], tone(100).samples[400:-400], atol=1e-3)
    with pytest.raises(PcgError, match="tone is sampled at 2000 Hz, too low"):
        dsp.butterworth(mixed, high=1000)


def test_pearson_distance_agrees_with_numpy():
    x, noise = np.random.default_rng(0).normal(size=(2, 300))
    distances = dsp.pearson_distance(x, [3 - 2 * x, x + noise, np.ones(300)])
    np.testing.assert_allclose(distances, [0, 1 - np.corrcoef(x, x + noise)[0, 1], 1], atol=1e-12)


def test_mean_frequency_of_tones():
    np.testing.assert_allclose(dsp.mean_frequency([tone(40).samples, tone(300).samples], 2000), [40, 300])


def test_playback_raises_the_pitch_and_keeps_the_timing():
    burst = tone(50).with_samples(tone(50).samples * np.exp(-(((tone(50).times - 0.7) / 0.1) ** 2)))
    played = _audible(burst, 2)
    assert played.fs == 8000 and played.duration == pytest.approx(2)
    assert dsp.mean_frequency(played.samples, played.fs)[0] == pytest.approx(200, rel=0.01)
    assert np.average(played.times, weights=played.samples**2) == pytest.approx(0.7, abs=1e-3)


@pytest.mark.parametrize("seconds", [1.3, 2.5, 9])
def test_the_cycle_is_the_best_lag_of_the_plain_autocorrelation(seconds):
    time = np.arange(round(200 * seconds)) / 200
    envelope = np.sin(np.pi * time / 0.6) ** 8 + np.random.default_rng(0).normal(0, 0.1, time.size)
    match = np.correlate(*[envelope - envelope.mean()] * 2, "full")[time.size - 1 :]
    assert (
        dsp.cycle_length(envelope, 200) == (60 + match[60:400].argmax()) / 200 == pytest.approx(0.6, abs=0.02)
    )
