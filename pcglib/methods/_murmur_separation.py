"""Lift a murmur out of a recording, with a Wiener filter that knows where the beats are."""

from collections.abc import Iterable

import numpy as np
import scipy

from pcglib import dsp
from pcglib.types import DIASTOLE, S1, S2, SYSTOLE, Floats, Recording, Segmentation

# Chosen on simulated hearts, and on train recordings with a murmur added.
_WINDOW = 0.032  # s
_REACH = 0.04  # s by which a murmur may run into the labels of S1 and S2, which are wider than the sounds
_OVER_QUIET, _AFTER_SOUNDS = (
    2.0,
    0.001,
)  # what a pause holds without a murmur: of the quiet, and of the sounds
_ALLOWANCE = 4.0  # times its expected power that a murmur may have before the rest counts as heart sound
_HIGHEST_RATE = 4000.0


def lifted(recording: Recording, found: Segmentation, phases: Iterable[int]) -> Floats:
    """Return the samples of the murmur. Its power is taken to be one spectrum times a loudness that varies."""
    signal = dsp.resample(
        recording.with_samples(recording.samples - recording.samples.mean()), min(recording.fs, _HIGHEST_RATE)
    )
    hop = max(round(_WINDOW * signal.fs / 4), 2)
    transform = scipy.signal.ShortTimeFFT(scipy.signal.windows.hann(4 * hop, False), hop, signal.fs)
    # What lies below hearing stays with the heart, and would leak into every band of so short a window.
    spectra = transform.stft(dsp.butterworth(signal, low=25).samples).T
    times, power = transform.t(signal.samples.size), np.abs(spectra) ** 2
    smooth = scipy.ndimage.uniform_filter(power, (3, 3), mode="nearest").clip(1e-12 * power.mean())
    states = found.at(times)
    quiet = np.minimum(*(np.quantile(smooth[states == each], 0.4, axis=0) for each in (SYSTOLE, DIASTOLE)))
    sounding = np.isin(states, (S1, S2))
    sounding[np.searchsorted(times, found.sounds[:, :2].mean(axis=1)).clip(max=times.size - 1)] = (
        True  # a peak has no length
    )
    sounds = np.quantile(smooth[sounding], 0.8, axis=0)
    usual = _OVER_QUIET * quiet + _AFTER_SOUNDS * sounds
    expected = sum(
        _expected(smooth, states == phase, usual, sounds, round(_REACH / transform.delta_t))
        for phase in phases
    )
    heart = np.maximum(smooth - _ALLOWANCE * expected, quiet)
    murmur = transform.istft((spectra * expected / (expected + heart)).T, k1=signal.samples.size)
    samples = dsp.resample(signal.with_samples(murmur), recording.fs).samples[: recording.samples.size]
    return np.pad(samples, (0, recording.samples.size - samples.size))


def _expected(smooth: Floats, inside: np.ndarray, usual: Floats, sounds: Floats, reach: int) -> Floats:
    """Return one phase's murmur as power by (frame, frequency)."""
    over = np.log(smooth[inside] / usual).clip(0).mean(axis=1)
    loud = smooth[inside][over >= np.quantile(over, 0.6)]
    spectrum = (np.median(loud, axis=0) - usual).clip(0)
    # Its loudness is read at the frequencies where it stands out, from both the quiet and the sounds.
    trust = spectrum / (spectrum + usual) * spectrum / (spectrum + sounds)
    if not trust.any():
        return np.zeros(smooth.shape)
    loudness = (smooth - usual).clip(0) @ (trust / (spectrum + usual)) / trust.sum()
    loudness = np.minimum(loudness, 3)  # more is a knock
    # Within a sound it can only fade, from what it was at the edge of the phase.
    allowed = np.where(inside, loudness, 0)
    for _ in range(reach):
        allowed = np.where(
            inside, allowed, np.minimum(loudness, 0.8 * scipy.ndimage.maximum_filter1d(allowed, 3))
        )
    return allowed[:, None] * spectrum
