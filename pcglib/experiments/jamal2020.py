"""Confusion matrices and measurements for the energy detector of Jamal 2020."""

from collections.abc import Sequence
from itertools import product

import numpy as np
import pandas as pd
import xarray as xr

from pcglib.datasets import Case
from pcglib.experiments.jusak2021 import murmur_phase
from pcglib.methods import jamal2020 as method
from pcglib.methods._sounds import Indices
from pcglib.metrics import events
from pcglib.metrics.peaks import in_annotated
from pcglib.types import DIASTOLE, S1, SYSTOLE, Floats, Recording

ACTUAL = ("S1", "S2", "murmur", "nothing")
PREDICTED = ("S1", "S2", "murmur", "missed")
FORMS = ("Table 1", "best for each file", "Table 1 and timing")
ENERGIES = ("squared", "shannon")
TOLERANCE = 0.1  # s: PASCAL's marks lie anywhere in a sound, often at its start
_MURMUR_STATES = {"systole": [SYSTOLE], "diastole": [DIASTOLE], "both": [SYSTOLE, DIASTOLE]}


def kind(case: Case) -> str:
    """Return the case's row of Table 1."""
    return {"systole": "systolic", "diastole": "diastolic", "both": "diastolic"}.get(
        murmur_phase(case.group) or "", "normal"
    )


def _murmur_phases(case: Case) -> Floats:
    rows = case.truth.intervals
    return rows[np.isin(rows[:, 2], _MURMUR_STATES.get(murmur_phase(case.group) or "", [])), :2]


def actual_names(case: Case, times: Floats) -> method.Names:
    """Name peaks from the annotation: a sound, a murmur in a phase that has one, nothing, or "unknown"."""
    truth = case.truth
    names = np.where(in_annotated(times, truth), "nothing", "unknown")
    murmurs = _murmur_phases(case)
    names[((murmurs[:, 0] <= times[:, None]) & (times[:, None] < murmurs[:, 1])).any(axis=1)] = "murmur"
    partners = events.match(truth.sounds[:, :2].mean(axis=1), times, TOLERANCE)
    names[partners[partners >= 0]] = np.where(truth.sounds[partners >= 0, 2] == S1, "S1", "S2")
    return names


def best_thresholds(heights: Floats, actual: method.Names, *, murmurs: bool) -> tuple[float, float]:
    """Return the (up, lo) that name most peaks rightly, in steps of 1 %. This sees the answers."""
    steps = np.arange(101) / 100
    above = heights > steps[:, None] * heights.max(initial=0)
    s1, s2, murmur = ((above & (actual == name)).sum(axis=1) for name in ACTUAL[:3])
    right = np.where(steps[:, None] >= steps, (s1 - s2)[:, None] + (s2 - murmur), -np.inf)[
        :, : None if murmurs else 1
    ]
    up, lo = np.unravel_index(right.argmax(), right.shape)
    return float(steps[up]), float(steps[lo])


def name_peaks(
    case: Case, form: str, energy: str = "squared"
) -> tuple[Floats, Indices, method.Names, tuple[float, float]]:
    """Return the envelope, its peaks, their names under one of `FORMS`, and the thresholds used."""
    envelope = method.envelope(method.preprocess(case.recording), energy)
    peaks = method.energy_peaks(envelope)
    thresholds = method.THRESHOLDS[kind(case)]
    if form == "best for each file":
        actual = actual_names(case, peaks / method.RATE)
        thresholds = best_thresholds(envelope[peaks], actual, murmurs=kind(case) != "normal")
    names = method.classify(envelope[peaks], *thresholds)
    return envelope, peaks, method.rename_by_timing(peaks, names) if form == FORMS[2] else names, thresholds


def confusion(cases: Sequence[Case]) -> xr.Dataset:
    """Count peaks by record, energy, form, actual and predicted name. A sound or a murmur without a peak is "missed"."""
    coords = {"record": [case.name for case in cases], "energy": ENERGIES, "form": FORMS}
    counts = np.zeros((len(cases), len(ENERGIES), len(FORMS), len(ACTUAL), len(PREDICTED)), int)
    thresholds = np.zeros((2, *counts.shape[:3]))
    for (r, case), (e, energy), (f, form) in product(enumerate(cases), enumerate(ENERGIES), enumerate(FORMS)):
        _, peaks, names, thresholds[:, r, e, f] = name_peaks(case, form, energy)
        actual = actual_names(case, peaks / method.RATE)
        counts[r, e, f] = [[np.sum((actual == a) & (names == p)) for p in PREDICTED] for a in ACTUAL]
        marked = np.sum(case.truth.sounds[:, 2] == S1), np.sum(case.truth.sounds[:, 2] != S1)
        heard = peaks[actual == "murmur"] / method.RATE
        counts[r, e, f, 2, -1] = sum(
            not ((start <= heard) & (heard < end)).any() for start, end in _murmur_phases(case)
        )
        counts[r, e, f, :2, -1] = marked - counts[r, e, f, :2].sum(axis=1)
    right = np.trace(counts[..., :3, :3], axis1=-2, axis2=-1)
    by_case = list(coords)
    return xr.Dataset(
        {
            "peaks": ([*by_case, "actual", "predicted"], counts),
            "right": (by_case, right),
            "total": (by_case, counts.sum(axis=(-2, -1))),
            "up": (by_case, thresholds[0]),
            "lo": (by_case, thresholds[1]),
        },
        {name: list(values) for name, values in (coords | {"actual": ACTUAL, "predicted": PREDICTED}).items()}
        | {
            "kind": ("record", [kind(case) for case in cases]),
            "subject": ("record", [case.subject for case in cases]),
        },
    )


def describe(recording: Recording, thresholds: tuple[float, float]) -> pd.Series:
    """Return one row of Table 2: durations in seconds, and the frequency range in hertz of each kind of peak."""
    signal = method.preprocess(recording)
    envelope = method.envelope(signal)
    peaks = method.energy_peaks(envelope)
    names = method.rename_by_timing(peaks, method.classify(envelope[peaks], *thresholds))
    timings = method.as_segmentation(envelope, peaks, names).timings()
    row = {name: timings[name] for name in ("cycle", "systole", "diastole")}
    squeezed = method.transform(signal)
    for name in PREDICTED[:3]:
        spans = method.extents(envelope, peaks[names == name])
        row[f"{name}_low"], row[f"{name}_high"] = method.frequency_range(squeezed, spans)
    return pd.Series(row)
