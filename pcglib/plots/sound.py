"""Playback. Browsers reject low sampling rates, and small speakers cannot reach a heart's pitch."""

import base64
from collections.abc import Mapping
from functools import lru_cache
from html import escape
from io import BytesIO

import numpy as np
import soundfile
from IPython.display import HTML
from scipy.fft import next_fast_len
from scipy.signal import hilbert

from pcglib import dsp
from pcglib.types import Recording

RAISED_OCTAVES = 2
_FULL_RATE = 16_000
_LOWEST_RATE = 8000  # that every browser plays; where it holds the whole band, it halves what is sent
_LONGEST_REMEMBERED = 10.0  # s


def _audible(recording: Recording, octaves: int) -> Recording:
    """Resample for playback, and raise the pitch by whole octaves while keeping the timing.

    Doubling the phase of the analytic signal doubles its frequency and leaves its envelope as it was.
    """
    rate = _LOWEST_RATE if recording.fs * 2**octaves <= _LOWEST_RATE else _FULL_RATE
    played = dsp.resample(recording, rate)
    if not octaves:
        return played
    size = played.samples.size
    analytic = hilbert(played.samples - played.samples.mean(), next_fast_len(size))[:size]
    envelope = np.abs(analytic)
    phasor = analytic / np.where(envelope > 0, envelope, 1)
    return played.with_samples(envelope * (phasor**2**octaves).real)


def wav_uri(recording: Recording, octaves: int = 0) -> str:
    """Return the recording, near full volume, as a data address for an audio element."""
    if recording.duration > _LONGEST_REMEMBERED:
        return _encoded(recording, octaves)
    return _remembered(recording.samples.tobytes(), recording.fs, octaves)


@lru_cache(16)
def _remembered(samples: bytes, fs: float, octaves: int) -> str:
    """Cache `_encoded`, since most moves of a control leave some of the sounds as they were."""
    return _encoded(Recording(np.frombuffer(samples), fs), octaves)


def _encoded(recording: Recording, octaves: int) -> str:
    played = _audible(recording, octaves)
    samples = 0.9 * played.samples / (np.abs(played.samples).max() or 1)
    buffer = BytesIO()
    soundfile.write(buffer, samples, round(played.fs), "PCM_16", format="WAV")
    return "data:audio/wav;base64," + base64.b64encode(buffer.getvalue()).decode()


def player(recording: Recording, octaves: int = 0, width: int = 260) -> str:
    """Return an HTML audio element."""
    return f'<audio controls style="height:32px;width:{width}px" src="{wav_uri(recording, octaves)}"></audio>'


def listen(recordings: Mapping[str, Recording]) -> HTML:
    """Return players for named recordings: as they are, for headphones, and raised, for small speakers."""
    rows = "".join(
        f"<tr><th>{escape(name)}</th><td>{player(sound)}</td><td>{player(sound, RAISED_OCTAVES)}</td></tr>"
        for name, sound in recordings.items()
    )
    columns = ("", "as it is (headphones)", f"{RAISED_OCTAVES} octaves up (small speakers)")
    heading = "".join(f'<th style="text-align:left">{column}</th>' for column in columns)
    return HTML(f'<table class="tex2jax_ignore"><tr>{heading}</tr>{rows}</table>')
