"""What a stethoscope, a phone or a file format does to a sound on its way to us."""

from collections.abc import Callable
from io import BytesIO
from typing import Any

import numpy as np
import soundfile
import soxr
from numpy.random import Generator
from scipy import signal

from pcglib import dsp
from pcglib.simulate.interference import band, shaped
from pcglib.types import Floats, PcgError, Recording

_CODEC_RATE = 8000


def through(recording: Recording, effect: str, *, strength: float = 0.5, seed: int = 0) -> Recording:
    """Return a recording as a device with one of `EFFECTS` would give it, at the same peak and in the same time.

    Parameters
    ----------
    recording, effect
        At least 0.5 s at 600 Hz or more, and the name of what happens to it.
    strength
        From 0 (mild) to 1 (severe). At 0.5 the high-pass is at 150 Hz, the band-pass keeps 40 to 150 Hz,
        cubing has the power 3, and the hum is as strong as the recording.
    seed
        Fixes the effects that are random, such as dropouts.

    Examples
    --------
    >>> from pcglib import simulate
    >>> gated = through(simulate.heart(5, fs=2000).recording, "noise gate")
    >>> bool(np.mean(gated.samples == 0) > 0.5)
    True
    """
    if effect not in _EFFECTS:
        raise PcgError(f"a device's effect is one of {', '.join(_EFFECTS)}, not {effect!r}")
    if not 0 <= strength <= 1:
        raise PcgError(f"the strength of an effect runs from 0 to 1, not {strength!r}")
    if recording.fs < 600 or recording.duration < 0.5:
        raise PcgError(f"{recording.name} needs 0.5 s at 600 Hz or more to go through a device")
    x = recording.samples - recording.samples.mean()
    if np.ptp(x) == 0:
        return recording
    changed = apply_effect(effect, x, recording.fs, strength, np.random.default_rng(seed))
    return recording.with_samples(changed * np.abs(x).max() / (np.abs(changed).max() or 1.0))


def apply_effect(effect: str, x: Floats, fs: float, strength: float, rng: Generator) -> Floats:
    """Each effect takes a signal of unit variance."""
    return _EFFECTS[effect](x / (x.std() or 1.0), fs, strength, rng)


def _loudness(x: Floats, fs: float, window: float) -> Floats:
    return dsp.smooth(np.abs(x), fs, window).clip(1e-9)


def _gate(x: Floats, fs: float, strength: float, rng: Generator) -> Floats:
    """Mute whatever is quiet, which leaves digital silence between the sounds."""
    loudness = _loudness(x, fs, 0.02)
    opening = dsp.smooth(
        (loudness > np.quantile(loudness[::8], 0.45 + 0.4 * strength)).astype(float), fs, 0.008
    )
    return x * opening.round(6)


def _expander(x: Floats, fs: float, strength: float, rng: Generator) -> Floats:
    return x * _loudness(x, fs, 0.03) ** (0.5 + 1.5 * strength)


def _gain_control(x: Floats, fs: float, strength: float, rng: Generator) -> Floats:
    """Turn the pauses up and the sounds down."""
    return x / (_loudness(x, fs, 0.6 * 0.2**strength) + 0.03) ** (0.6 + 0.4 * strength)


def _overdrive(x: Floats, fs: float, strength: float, rng: Generator) -> Floats:
    return np.tanh(x * 0.5 * 20**strength)


def _cubing(x: Floats, fs: float, strength: float, rng: Generator) -> Floats:
    """Sharpen each sound into a broadband click."""
    return x * np.abs(x) ** (1 + 2 * strength)


def _few_bits(x: Floats, fs: float, strength: float, rng: Generator) -> Floats:
    return np.round(x / (0.1 * 16**strength))


def _high_pass(x: Floats, fs: float, strength: float, rng: Generator) -> Floats:
    return shaped(x, fs, lambda f: band(f, 50 + 200 * strength, fs, rise=8))


def _band_pass(x: Floats, fs: float, strength: float, rng: Generator) -> Floats:
    return shaped(x, fs, lambda f: band(f, 20 + 40 * strength, 210 - 120 * strength, rise=12, fall=12))


def _noise_carrier(x: Floats, fs: float, strength: float, rng: Generator) -> Floats:
    """Keep the loudness and replace the waveform by noise: all timbre goes, and only the rhythm is left."""
    carrier = shaped(rng.standard_normal(x.size), fs, lambda f: band(f, 25, 100 * 16**strength))
    return carrier * _loudness(shaped(x, fs, lambda f: band(f, 20, fs)), fs, 0.02)


def _dropouts(x: Floats, fs: float, strength: float, rng: Generator) -> Floats:
    """Lose packets of 40 ms, as a wireless link does."""
    packet = round(0.04 * fs)
    return x * (rng.random(x.size // packet + 1) > 0.02 + 0.08 * strength).repeat(packet)[: x.size]


def _room(x: Floats, fs: float, strength: float, rng: Generator) -> Floats:
    """Add a tail that dies by 60 dB in 0.1 to 0.5 s, with as much energy as the direct sound."""
    size = round((0.1 + 0.4 * strength) * fs)
    tail = rng.standard_normal(size) * 1000 ** -np.linspace(0, 1, size)
    return x + signal.fftconvolve(x, tail / np.linalg.norm(tail))[: x.size]


def _hum(x: Floats, fs: float, strength: float, rng: Generator) -> Floats:
    mains = rng.choice([50, 60]) * rng.uniform(0.998, 1.002)
    phase = 2 * np.pi * mains * np.arange(x.size) / fs
    orders = [order for order in (1, 2, 3, 5) if order * mains < fs / 2]
    hum = sum(rng.uniform(0.2, 1) / order * np.sin(order * phase + rng.uniform(0, 7)) for order in orders)
    return x + hum / np.std(hum) * 10 ** (1.5 * (strength - 0.5))


def _mp3(x: Floats, fs: float, strength: float, rng: Generator) -> Floats:
    return _coded(x, fs, 0.7, format="MP3", bitrate_mode="CONSTANT", compression_level=0.8 + 0.19 * strength)


def _voice_codec(x: Floats, fs: float, strength: float, rng: Generator) -> Floats:
    """GSM, which is made for speech. The fainter the input, the coarser the result."""
    return _coded(x, fs, 0.7 * 0.1**strength, format="WAV", subtype="GSM610")


def _coded(x: Floats, fs: float, peak: float, **options: Any) -> Floats:
    file = BytesIO()
    wide = soxr.resample(x * peak / np.abs(x).max(), fs, _CODEC_RATE)
    soundfile.write(file, wide, _CODEC_RATE, **options)
    decoded = soundfile.read(BytesIO(file.getvalue()), frames=wide.size + _CODEC_RATE)[0]
    # At a low bit rate an MP3 has no room for the header that tells of its encoder's delay.
    delay = signal.correlate(decoded, wide, "full", "fft")[wide.size - 1 :][: _CODEC_RATE // 4].argmax()
    narrow = soxr.resample(decoded[delay:], _CODEC_RATE, fs)[: x.size]
    return np.pad(narrow, (0, x.size - narrow.size))


def _noise_suppression(x: Floats, fs: float, strength: float, rng: Generator) -> Floats:
    """Subtract the usual level at each frequency, as a phone does. What is left of the noise twitters."""
    transform = signal.ShortTimeFFT.from_window("hann", fs, round(0.032 * fs), round(0.024 * fs))
    spectra = transform.stft(x)
    level = np.abs(spectra) + 1e-12
    gain = 1 - (1 + 2 * strength) * np.median(level, axis=1, keepdims=True) / level
    return transform.istft(spectra * gain.clip(0), k1=x.size)


def _aliasing(x: Floats, fs: float, strength: float, rng: Generator) -> Floats:
    """Sample slowly with no filter in front, and hold each value."""
    held = max(round(fs / (400 - 300 * strength)), 2)
    return x[::held].repeat(held)[: x.size]


def _frequency_shift(x: Floats, fs: float, strength: float, rng: Generator) -> Floats:
    """Move every frequency up, so that a small loudspeaker can play it."""
    turning = np.exp(2j * np.pi * (30 + 140 * strength) * np.arange(x.size) / fs)
    return (signal.hilbert(x) * turning).real


def _slew_limit(x: Floats, fs: float, strength: float, rng: Generator) -> Floats:
    """Limit the slope, as a slow amplifier does, behind a coupling capacitor."""
    steps = np.diff(x, prepend=x[0])
    limit = np.quantile(np.abs(steps), 0.95 - 0.3 * strength)
    return signal.lfilter([1], [1, -np.exp(-2 * np.pi * 15 / fs)], steps.clip(-limit, limit))


def _rectifier(x: Floats, fs: float, strength: float, rng: Generator) -> Floats:
    """Lose the lower half of the wave, as an amplifier without a bias does."""
    return x.clip(strength - 0.5)


CODECS = {"MP3": _mp3, "voice codec": _voice_codec}
PRACTISED = {
    "noise gate": _gate,
    "expander": _expander,
    "gain control": _gain_control,
    "overdrive": _overdrive,
    "cubing": _cubing,
    "few bits": _few_bits,
    "high-pass": _high_pass,
    "band-pass": _band_pass,
    "noise carrier": _noise_carrier,
    "dropouts": _dropouts,
    "room": _room,
    "mains hum": _hum,
}
_UNSEEN = {
    "noise suppression": _noise_suppression,
    "aliasing": _aliasing,
    "frequency shift": _frequency_shift,
    "slew limit": _slew_limit,
    "rectifier": _rectifier,
}
_EFFECTS: dict[str, Callable[[Floats, float, float, Generator], Floats]] = {
    **PRACTISED,
    **CODECS,
    **_UNSEEN,
}
EFFECTS = tuple(_EFFECTS)
UNSEEN = tuple(_UNSEEN)  # kept out of every training, so that they can test it
