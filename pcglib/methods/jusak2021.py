"""LiHSD: the largest intervals of S1, S2 and a murmur, from sorted CEEMDAN modes.

Jusak, Puspasari and Kusumawati, AECE 21(1), 2021, doi 10.4316/AECE.2021.01005.
See `notebooks/5_jusak2021.ipynb`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.interpolate import CubicSpline
from scipy.signal import find_peaks

from pcglib import dsp
from pcglib.methods import _sounds
from pcglib.transforms.emd import ceemdan
from pcglib.types import DIASTOLE, S1, S2, SYSTOLE, Floats, PcgError, Recording, Segmentation

HEART, MURMUR, DISCARD = ROLES = ("heart", "murmur", "discard")
RULES = ("later", "closest", "faster")
RATE = 2000.0
THRESHOLD = 0.8  # on the Pearson distance (eq. 5)
A, B = 0.8, 0.8  # how far down from the peak the two thresholds lie (eqs. 12 and 16)
LEAST_SHARE = 0.2  # of its phase, for a murmur to be reported
JOIN, SHORTEST = 0.03, 0.015  # s: the appendix's pFS, whose value is not given
_LOWEST_MURMUR = 25.0  # Hz: a slower mode lies an octave under the pass band
_EXCERPT = 5.0  # s: the paper works on a few beats, so a longer recording gets a threshold for each stretch


@dataclass(frozen=True, eq=False)
class Analysis:
    """All that follows from a choice of modes and two thresholds.

    `parts` has a recording for each role. `envelopes` and `levels` have an array for heart and murmur.
    `murmurs` has a row for each systole and diastole: its `phase`, the murmur's `start` and `end`, `raw`
    (T̃mur), `duration` (Tmur) and `share` of the phase.
    """

    parts: dict[str, Recording]
    envelopes: dict[str, Floats]
    levels: dict[str, Floats]
    segmentation: Segmentation
    murmurs: pd.DataFrame

    @property
    def murmur_phases(self) -> list[str]:
        """The phases that the murmur fills by a fifth or more, on average."""
        shares = self.murmurs.groupby("phase", sort=False).share.mean()
        return [phase for phase in ("systole", "diastole") if shares.get(phase, 0) >= LEAST_SHARE]

    def measurements(self) -> dict[str, float]:
        """Return the averages of Tables I-III (eqs. 15, 17, 18). One that cannot be measured is NaN."""
        values = self.segmentation.timings()
        measured = {
            "S1 sounds": float(len(self.segmentation.of(S1))),
            "T1 (ms)": 1000 * values["s1"],
            "T2 (ms)": 1000 * values["s2"],
            "T11 (s)": values["cycle"],
            "T12 (s)": values["s1_to_s2"],
        }
        for phase in ("systole", "diastole"):
            means = (
                self.murmurs.loc[self.murmurs.phase == phase, ["raw", "duration", "share"]]
                .astype(float)
                .mean()
            )
            measured[f"raw Tmur, {phase} (s)"] = means.raw
            measured[f"Tmur, {phase} (s)"] = means.duration
            measured[f"share of {phase} (%)"] = 100 * means.share
        return measured


def preprocess(recording: Recording) -> Recording:
    """Resample to 2 kHz, keep 50 to 400 Hz, and normalise (section III-A)."""
    return _sounds.band_limited(recording, RATE, 50, 400)


def decompose(signal: Recording, **options: Any) -> xr.DataArray:
    """Run CEEMDAN with beta = 0.1 and 100 trials (eq. 1). Ten modes reach far below the pass band."""
    return ceemdan(signal, **{"beta": 0.1, "max_imfs": 10, **options})


def assign(
    signal: Recording, modes: xr.DataArray, *, rule: str = "later", threshold: float = THRESHOLD
) -> list[str]:
    """Sort the modes into heart sounds, murmur and rest by their Pearson distance (eqs. 2-10).

    With the rule "later", modes within the threshold are heart sounds (eq. 5), and the murmur is the modes
    after them (eq. 9). With "closest", the paper's hint for murmurs, the heart sounds end just before the
    closest mode. With "faster", which is Jusak 2016's order, the murmur is the modes before it.
    """
    if rule not in RULES:
        raise PcgError(f"rule must be one of {', '.join(RULES)}, not {rule!r}")
    imfs = modes.values[:-1]
    if len(imfs) == 0:
        return []
    distances, number = dsp.pearson_distance(signal.samples, imfs), np.arange(len(imfs))
    heart = number < max(int(distances.argmin()), 1) if rule == "closest" else distances <= threshold
    if rule == "faster":
        murmur = number < distances.argmin()
        heart &= ~murmur
    else:
        later = number > number[heart].max(initial=-1)
        murmur = later & (dsp.mean_frequency(imfs, signal.fs) >= _LOWEST_MURMUR)
    return np.where(heart, HEART, np.where(murmur, MURMUR, DISCARD)).tolist()


def separate(signal: Recording, modes: xr.DataArray, roles: Sequence[str]) -> dict[str, Recording]:
    """Sum the modes of each role; the residue is discarded. The three sums add up to the signal (eq. 7)."""
    if len(roles) != len(modes) - 1 or not set(roles) <= set(ROLES):
        raise PcgError(f"each of the {len(modes) - 1} modes needs one of the roles {', '.join(ROLES)}")
    each = np.array([*roles, DISCARD])
    return {role: signal.with_samples(modes.values[each == role].sum(axis=0)) for role in ROLES}


def spline_envelope(part: Recording) -> Floats:
    """Pass a cubic spline through the peaks of the rectified signal (eq. 11)."""
    rectified = np.abs(part.samples)
    knots = np.unique(np.r_[0, find_peaks(rectified)[0], rectified.size - 1])
    if knots.size < 3:
        return rectified
    return CubicSpline(knots, rectified[knots], bc_type="natural")(np.arange(rectified.size)).clip(0)


def level(envelope: Floats, fs: float, depth: float) -> Floats:
    """Return the threshold, `depth` of the way down from the envelope's peak (eqs. 12 and 16)."""
    if not 0 < depth < 1:
        raise PcgError(f"a threshold is a share between 0 and 1, not {depth:g}")
    stretches = np.array_split(envelope, max(round(envelope.size / fs / _EXCERPT), 1))
    return np.concatenate([np.full(stretch.size, (1 - depth) * stretch.max()) for stretch in stretches])


def crossings(envelope: Floats, threshold: Floats, fs: float, join: float = JOIN) -> Floats:
    """Return (start, end) in seconds of each stretch above the threshold, bridging dips under `join` s."""
    spans = dsp.runs(envelope > threshold) / fs
    if len(spans) == 0:
        return spans
    apart = spans[1:, 0] - spans[:-1, 1] >= join
    spans = np.c_[spans[np.r_[True, apart], 0], spans[np.r_[apart, True], 1]]
    return spans[spans[:, 1] - spans[:, 0] >= SHORTEST]


def name_sounds(spans: Floats, duration: float) -> Segmentation:
    """Call a sound S1 when the next centre is nearer than the one after it is to that (eqs. 13-14)."""
    if len(spans) < 3:
        return Segmentation.empty(
            f"{len(spans)} stretches cross the threshold, and it takes three to name them"
        )
    gaps = np.diff(spans.mean(axis=1))
    names = np.where(gaps[:-1] < gaps[1:], S1, S2)
    names = np.r_[
        names, S1 + S2 - names[-1], names[-1]
    ]  # the last two have no two gaps ahead: they alternate
    return Segmentation.from_sounds(spans[:, 0], spans[:, 1], names, duration=duration)


def locate_murmur(spans: Floats, segmentation: Segmentation) -> pd.DataFrame:
    """Measure the murmur in each phase from its furthest crossings, less the sound it overlaps (eqs. 17-18)."""
    rows = []
    for (sound_start, sound_end, _), (start, end, state) in pairwise(segmentation.intervals):
        if state in (SYSTOLE, DIASTOLE):
            inside = spans[:, 1].clip(start, end) - spans[:, 0].clip(start, end)
            # A stretch that only leads into the next sound is that sound's, or it would span every phase.
            own = spans[inside > LEAST_SHARE * (end - start) * (spans[:, 1] > end)].clip(sound_start, end)
            first, last = (own[0, 0], own[-1, 1]) if len(own) else (start, start)
            duration = max(last - first - (sound_end - sound_start) * (first < sound_end), 0)
            phase = "systole" if state == SYSTOLE else "diastole"
            rows.append((phase, first, last, last - first, duration, min(duration / (end - start), 1)))
    return pd.DataFrame(rows, columns=["phase", "start", "end", "raw", "duration", "share"])


def analyse(
    signal: Recording,
    modes: xr.DataArray,
    roles: Sequence[str],
    *,
    a: float = A,
    b: float = B,
    join: float = JOIN,
) -> Analysis:
    """Run every step after the decomposition. It is quick enough to follow a slider."""
    parts = separate(signal, modes, roles)
    envelopes = {role: spline_envelope(parts[role]) for role in (HEART, MURMUR)}
    levels = {role: level(envelopes[role], signal.fs, depth) for role, depth in ((HEART, a), (MURMUR, b))}
    sounds, murmur = (crossings(envelopes[role], levels[role], signal.fs, join) for role in (HEART, MURMUR))
    found = (
        name_sounds(sounds, signal.duration)
        if HEART in roles
        else Segmentation.empty("no mode is a heart sound")
    )
    return Analysis(parts, envelopes, levels, found, locate_murmur(murmur, found))


def run(recording: Recording, *, rule: str = "later", a: float = A, b: float = B, **options: Any) -> Analysis:
    """Run LiHSD with the automatic choice of modes. Further options are those of `pcglib.ceemdan`."""
    signal = preprocess(recording)
    modes = decompose(signal, **options)
    return analyse(signal, modes, assign(signal, modes, rule=rule), a=a, b=b)


def segment(recording: Recording, **options: Any) -> Segmentation:
    """Return the sounds that `run` finds."""
    return run(recording, **options).segmentation
