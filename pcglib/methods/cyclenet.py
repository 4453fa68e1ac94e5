"""CycleNet, the default segmenter: a small network, and a decoder that keeps the order of the cycle.

`docs/model-card.md` gives its data, results and known failures.
"""

from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from pcglib import dsp
from pcglib.methods import _hsmm
from pcglib.types import DIASTOLE, S1, S2, SYSTOLE, UNLABELLED, Floats, Recording, Segmentation
from pcglib.weights import FOLDER, Frames, network

RATE, FRAME_RATE = 1000.0, 50.0  # nothing above 440 Hz is used, so every rate from 1 kHz up looks alike
HOP = round(RATE / FRAME_RATE)
STRIDE = 8  # the network halves the frames three times
_WINDOW = 64
_BAND_EDGES = (1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 12, 14, 16, 19, 22, 25, 29)  # bins of 15.6 Hz
BANDS = len(_BAND_EDGES) - 1
_CONTEXT = 100  # frames on each side that set the local level
_PIECE, _OVERLAP = 6000, 400  # frames run at once, and added on each side

# The decoder's settings, chosen on the validation subjects.
_DURATIONS = {S1: (0.04, 0.24), SYSTOLE: (0.02, 0.5), S2: (0.04, 0.2), DIASTOLE: (0.04, 2.4)}  # s
_LEAVING = 20.0  # the cost, in log probability, of leaving the cycle or joining it
_LEAST_SPREADS = {SYSTOLE: 0.06, DIASTOLE: 0.08}  # of the logarithm of a pause; an irregular heart gets more
_RHYTHM_WEIGHT = 6.0
_DOUBT, _OPPOSITES = 0.2, [UNLABELLED, S2, DIASTOLE, S1, SYSTOLE]
_LEAST_SOUNDS, _LEAST_CONFIDENCE = 2, 0.4


def band_powers(samples: Frames) -> Frames:
    """Return the power in 16 bands every 20 ms, as (..., band, frame), of signals at 1 kHz."""
    angles = 2 * np.pi * np.outer(np.arange(_WINDOW), np.arange(1, _BAND_EDGES[-1])) / _WINDOW
    taper = np.hanning(_WINDOW + 2)[1:-1, None]
    kernels = np.hstack([np.cos(angles), np.sin(angles)]) * taper
    kernels -= taper * kernels.sum(axis=0) / taper.sum()  # blind to a constant offset
    membership = np.digitize(np.arange(1, _BAND_EDGES[-1]), _BAND_EDGES)[:, None] == np.arange(1, BANDS + 1)
    padded = np.pad(samples, [(0, 0)] * (samples.ndim - 1) + [(_WINDOW // 2, _WINDOW // 2 - 1)], "reflect")
    frames = sliding_window_view(padded, _WINDOW, axis=-1)[..., ::HOP, :].copy()
    return ((frames @ kernels.astype("f4")) ** 2 @ np.vstack([membership] * 2).astype("f4")).swapaxes(-1, -2)


def features(powers: Frames) -> Frames:
    """Return log powers against the local level of all bands, and against that of each band.

    Neither depends on the gain, and the second does not depend on the stethoscope's response either.
    """
    floor = 1e-6 * np.exp(_local_mean(np.log(powers.mean(axis=-2, keepdims=True) + 1e-30)))
    logs = np.log(powers + np.maximum(floor, 1e-9 * _local_mean(powers.mean(axis=-2, keepdims=True))) + 1e-30)
    usual = _local_mean(logs)
    return np.concatenate(
        [(logs - usual.mean(axis=-2, keepdims=True)) / 4, (logs - usual) / 2], axis=-2
    ).clip(-5, 5)


def log_probabilities(recording: Recording, weights: str | PathLike[str] | None = None) -> Floats:
    """Return the network's log probability of each state 0 to 4, a row for every 20 ms."""
    run = network(Path(weights or FOLDER / "cyclenet.onnx"))
    samples = dsp.standardise(recording, RATE).samples.astype("f4")
    pieces = []
    for first in range(0, -(-samples.size // HOP), _PIECE):
        before = min(first, _OVERLAP)
        piece = features(band_powers(samples[(first - before) * HOP : (first + _PIECE + _OVERLAP) * HOP]))
        padded = np.pad(piece, [(0, 0), (0, -piece.shape[1] % STRIDE)])
        pieces.append(run(padded[None])[0, :, : piece.shape[1]][:, before : before + _PIECE])
    return np.hstack(pieces).T.astype(float)


def decode(log_probability: Floats) -> NDArray[np.int64]:
    """Return a state for each frame. A first pass learns this heart's rhythm, and a second keeps to it."""
    lengths = np.arange(1, round(_DURATIONS[DIASTOLE][1] * FRAME_RATE) + 1) / FRAME_RATE
    scores = np.array(
        [
            np.where((lengths > low - 1e-9) & (lengths < high + 1e-9), 0, -np.inf)
            for low, high in _DURATIONS.values()
        ]
    )
    # Where the network trades S1 for S2, keeping to the rhythm should cost less than inventing a beat.
    probability = np.exp(log_probability)
    log_probability = np.log((1 - _DOUBT) * probability + _DOUBT * probability[:, _OPPOSITES] + 1e-30)
    states = _hsmm.decode(log_probability, scores, _LEAVING)
    for state, least_spread in _LEAST_SPREADS.items():
        # With a tenth of a second added, a pause is the interval between its sounds, which is steadier.
        logs = np.log(np.diff(dsp.runs(states == state)) / FRAME_RATE + 0.1)
        if logs.size >= 3:
            spread = max(1.5 * np.median(np.abs(logs - np.median(logs))), least_spread)
            strays = (np.log(lengths + 0.1) - np.median(logs)) / spread
            scores[state - 1] -= _RHYTHM_WEIGHT * np.log1p(
                strays**2 / 4
            )  # heavy tails leave room for an early beat
    return _hsmm.decode(log_probability, scores, _LEAVING)


def from_probabilities(log_probability: Floats, duration: float) -> Segmentation:
    """Decode, give each sound its confidence, and unlabel the stretches that cannot be trusted."""
    states = decode(log_probability)
    confidence = []
    for first, stop in dsp.runs(states != UNLABELLED):
        stretch = states[first:stop]
        chosen = np.exp(log_probability[np.arange(first, stop), stretch])
        begins = np.flatnonzero(np.diff(stretch, prepend=-1))
        peaks = np.maximum.reduceat(chosen, begins)[np.isin(stretch[begins], (S1, S2))]
        if peaks.size < _LEAST_SOUNDS or peaks.mean() < _LEAST_CONFIDENCE:
            stretch[:] = UNLABELLED
        else:
            confidence.append(peaks)
    if not confidence:
        return Segmentation.empty("no heartbeat can be heard")
    return replace(_hsmm.as_segmentation(states, FRAME_RATE, duration), confidence=np.concatenate(confidence))


def segment(recording: Recording, *, weights: str | PathLike[str] | None = None) -> Segmentation:
    """Find the sounds. `weights` names a file from `pcglib train`, in place of the shipped one."""
    return from_probabilities(log_probabilities(recording, weights), recording.duration)


def _local_mean(values: Frames) -> Frames:
    totals = np.zeros((*values.shape[:-1], values.shape[-1] + 1))
    np.cumsum(values, axis=-1, out=totals[..., 1:], dtype=float)
    index = np.arange(values.shape[-1])
    first, stop = (index - _CONTEXT).clip(0), (index + _CONTEXT + 1).clip(max=index.size)
    return ((totals[..., stop] - totals[..., first]) / (stop - first)).astype("f4")
