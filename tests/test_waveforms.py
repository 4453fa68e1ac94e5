import numpy as np
import pytest

from pcglib import Recording, dsp, simulate
from pcglib.datasets import records
from pcglib.waveforms import resembles

pytestmark = pytest.mark.filterwarnings("error")
FS = 2000
T = np.arange(10 * FS) / FS
HEART = simulate.heart(10, fs=FS).recording.samples


def beats(*waves):
    """Return a train of Gaussian waves, each given as (height, delay, width)."""
    starts = np.arange(0.3, 10, 0.83)[:, None]
    train = sum(h * np.exp(-0.5 * ((T - starts - delay) / width) ** 2).sum(0) for h, delay, width in waves)
    return train + np.random.default_rng(0).normal(0, 0.005, T.size)


ECG = beats((0.12, -0.17, 0.025), (1, 0, 0.01), (-0.3, 0.028, 0.009), (0.3, 0.27, 0.05))
PULSE = beats((1, 0, 0.07), (0.45, 0.25, 0.1))
CHANGES = {
    "as it is": lambda x: x,
    "inverted counts": lambda x: np.round(512 - 300 * x),
    "wander": lambda x: x + np.sin(2 * np.pi * 0.27 * T) + T / 9,
    "hum": lambda x: x + 0.3 * np.sin(2 * np.pi * 50.1 * T),
    "monitor": lambda x: dsp.butterworth(Recording(x, FS), low=0.5, high=40, order=2).samples,
    "four seconds": lambda x: x[: 4 * FS],
}


@pytest.mark.parametrize("change", CHANGES)
def test_each_waveform_is_known_however_it_was_recorded(change):
    for x, kind in ((ECG, "an ECG"), (PULSE, "a pulse wave"), (HEART, "")):
        changed = Recording(CHANGES[change](x), FS)
        assert resembles(changed.samples, FS) == kind
        assert resembles(dsp.standardise(changed, 1000).samples, 1000) == kind


def test_other_signals_resemble_neither():
    noise = np.random.default_rng(1).normal(size=T.size)
    riding = HEART + 5 * PULSE - 5 * beats()
    for x in (0 * T, T, noise, noise.cumsum(), np.sin(2 * np.pi * 12 * T), riding, ECG[:FS], ECG[:1]):
        assert resembles(x, FS) == ""


def test_real_ecgs_are_known_and_real_heart_sounds_with_rumble_are_left_alone(corpus):
    for name in ("a0002", "a0288"):
        if (path := corpus.folder / f"challenge-2016/training-a/{name}.dat").exists():
            assert resembles(np.fromfile(path, "<i2").astype(float), 2000) == "an ECG"
    for name in records("challenge-2016", split="train").index[::3]:
        recording = corpus.load(name).recording
        assert resembles(recording.samples, recording.fs) == "", name
