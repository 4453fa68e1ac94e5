"""The experiments of Jamal 2020. Each takes a function like the notebook's `name_peaks`, and cases."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.signal import correlate
from scipy.sparse.csgraph import connected_components

from pcglib.datasets import Case, Corpus, records, samples
from pcglib.datasets.groups import MURMUR_ABSENT, murmur_phase, simulated_cases
from pcglib.datasets.user_folder import mention, some_of, usable
from pcglib.experiments.steps import changed, configured
from pcglib.methods import jamal2020 as method
from pcglib.methods.jamal2020 import NamedPeaks
from pcglib.metrics import events
from pcglib.metrics.peaks import in_annotated
from pcglib.types import DIASTOLE, S1, S2, SYSTOLE, Floats, PcgError, Recording

Method = Callable[..., NamedPeaks]  # of a recording, up and lo
Groups = Mapping[str, Sequence[Case]]
_Table1 = Mapping[str, Sequence[float]]
Named = tuple[NamedPeaks, tuple[float, ...]]  # what a method found, and its thresholds (up, lo)

ACTUAL = ("S1", "S2", "murmur", "nothing")
PREDICTED = ("S1", "S2", "murmur", "missed")
COUNTED, BEST = "counted for each file", "best for each file"
FORMS = ("Table 1", COUNTED, BEST, "Table 1 and timing")
HEALTHY = "children, no murmur"
TOLERANCE = 0.1  # s: PASCAL's marks lie anywhere in a sound, often at its start
HOP = 10  # samples: 25 columns to a window are plenty for reading a transform
_MURMUR_STATES: dict[str | None, list[int]] = {
    "systole": [SYSTOLE],
    "diastole": [DIASTOLE],
    "both": [SYSTOLE, DIASTOLE],
}
# The group's name from which `murmur_phase` reads each value of the notebook's `murmurs`.
_AS_GROUP = {
    "none": "Normal",
    "systolic": "systolic",
    "diastolic": "diastolic",
    "both": "systolic, diastolic",
}
_KINDS: dict[str | None, str] = {"systole": "systolic", "diastole": "diastolic", "both": "diastolic"}
# The step and the argument that take each setting of the notebook and of the readings.
_SETTINGS = {
    "band": ("preprocess", "band"),
    "order": ("preprocess", "order"),
    "floor": ("envelope", "floor"),
    "smoothing": ("envelope", "smoothing"),
    "outline": ("envelope", "outline"),
    "separation": ("energy_peaks", "separation"),
}
_SHANNON_FLOOR = 0.09  # chosen on the train split, as the squared envelope's is
_ALIKE, _LOOPED = 0.75, 0.9  # correlations that two hearts, and two beats of a recorded one, rarely reach
_PIECE = slice(500, 2000)  # samples at 1 kHz: a beat or two, clear of the start
_TWO_BEATS = 2.0  # s
_LIMITS = {
    "order": (1, 10),
    "floor": (0, 1),
    "shannon_floor": (0, 1),
    "smoothing": (0, 1),
    "separation": (0.001, 1),
    "window": (0.01, 1),
    "depth": (1, 200),
    "contrast": (0, 100),
    "seconds": (_TWO_BEATS, 600),
}


def check(*, band: Sequence[float], thresholds: _Table1, **numbers: float) -> None:
    """Raise for a setting of the notebook that the method cannot take."""
    if not (_is_pair(band) and 0 < band[0] < band[1] <= method.RATE / 2 - 1):
        raise PcgError(
            f"band must be [low, high] in hertz, above 0 and under {method.RATE / 2:g}, not {band}"
        )
    for name, pair in thresholds.items():
        if name not in method.THRESHOLDS or not (_is_pair(pair) and 1 >= pair[0] >= pair[1] >= 0):
            raise PcgError(
                f"thresholds must give normal, systolic or diastolic as [up, lo], with 1 >= up >= lo >= 0, "
                f"and not {name} as {pair}"
            )
    for name, (low, high) in _LIMITS.items():
        if not low <= numbers[name] <= high:
            raise PcgError(f"{name} must lie between {low:g} and {high:g}, not {numbers[name]:g}")


def _is_pair(value: Any) -> bool:
    return isinstance(value, list | tuple) and len(value) == 2 and all(type(x) in (int, float) for x in value)


def recordings(corpus: Corpus, *, full: bool, seed: int = 0, seconds: float = 8.0) -> tuple[Groups, Groups]:
    """Return the marked cases of Tables 3 and 4, and PASCAL's files for Table 2, each by group.

    Files of PASCAL that are near copies of each other get one subject.
    """
    pascal = [corpus.load(name) for name in records("pascal").index]
    pascal = [replace(case, subject=f"source {n}") for case, n in zip(pascal, sources(pascal).source)]
    normal, abnormal = ([case for case in pascal if case.group == group] for group in ("normal", "murmur"))
    test = samples.annotated("test")
    with_murmur = test.query("source == 'circor' and group.str.contains('stolic')")
    murmurs = samples.spread(with_murmur, None if full else 8, "group")
    absent = samples.spread(test[test.group == MURMUR_ABSENT], None if full else 16)
    marked = {
        "normal": [case for case in normal if case.reference],
        "abnormal": samples.labelled_excerpts(corpus, murmurs, seconds),
        HEALTHY: samples.labelled_excerpts(corpus, absent, seconds),
        "simulated murmurs": simulated_murmurs(seed)[: None if full else 4],
    }
    return marked, {"normal": normal, "abnormal": abnormal}


def yours(
    cases: Sequence[Case], murmurs: Mapping[str, str], seconds: float, say: Callable[[str], None]
) -> tuple[Groups, Groups]:
    """Cut a user's cases to `seconds`, and return the labelled ones and all of them, each by group.

    `murmurs` gives the murmur of each group that has one. What is left out or assumed is reported through `say`.
    """
    names = dict.fromkeys(case.group for case in cases)
    if not set(murmurs) <= set(names) or not set(map(str, murmurs.values())) <= set(_AS_GROUP):
        raise PcgError(f"murmurs must give groups ({', '.join(names)}) as one of {', '.join(_AS_GROUP)}")
    kept = usable([_excerpt(case, seconds) for case in cases], _TWO_BEATS, say)
    say(
        f"Only {seconds:g} s of a file are used (`seconds`): of its longest labelled stretch, or else its start."
    )
    bare = [case for case in kept if not case.reference]
    mention(say, "Accuracy and Tables 3 and 4 leave out files without four labelled sounds in a row", bare)
    files: dict[str, list[Case]] = {}
    for case in kept:
        group = _AS_GROUP[murmurs[case.group]] if case.group in murmurs else case.group
        files.setdefault(case.group, []).append(replace(case, group=group))
    labelled = {group: [case for case in each if case.reference] for group, each in files.items()}
    marked = {group: each for group, each in labelled.items() if each}
    if unknown := [group for group, each in marked.items() if not murmur_phase(each[0].group)]:
        say(
            f"These groups are scored as having no murmur, so a peak between two sounds is an error: {some_of(unknown)}. "
            f'If they have one, set `murmurs` to, say, {{"{unknown[-1]}": "systolic"}}.'
        )
    if alone := [group for group, each in marked.items() if len({case.subject for case in each}) < 2]:
        say(f"One labelled subject gives no interval: {some_of(alone)}.")
    return marked, files


def _excerpt(case: Case, seconds: float) -> Case:
    """Return the start of a case's longest labelled stretch, or else of the recording without its labels."""
    part = samples.labelled_excerpt(case, seconds)
    if part is None:
        return replace(case, reference=None).excerpt(0, seconds)
    if np.diff(case.truth.sounds[:, :2]).any():
        return part
    # The labels are only peaks, and a cut at the first would split its sound.
    return case.excerpt(max(case.truth.sounds[0, 0] - TOLERANCE, 0), seconds)


def subjects(groups: Groups) -> pd.Series:
    """Return the subject of each record."""
    return pd.Series({case.name: case.subject for cases in groups.values() for case in cases})


def simulated_murmurs(seed: int = 0) -> list[Case]:
    """Return simulated hearts with a systolic or a diastolic murmur."""
    return [case for case in simulated_cases(12, seed) if kind(case) != "normal"]


def with_settings(function: Method, band: Sequence[float] = method.BAND, **settings: Any) -> Method:
    """Return a method whose steps receive those of the settings that differ from the defaults."""
    return configured(function, method, _SETTINGS, band=tuple(band), **settings)


def with_both_envelopes(function: Method, shannon_floor: float = _SHANNON_FLOOR) -> dict[str, Method]:
    """Return a method as it stands, and with Shannon's energy in its envelope."""
    return {
        "squared": function,
        "shannon": changed(function, envelope={"energy": "shannon", "floor": shannon_floor}),
    }


def kind(case: Case) -> str:
    """Return the case's row of Table 1."""
    return _KINDS.get(murmur_phase(case.group), "normal")


def _in_murmurs(case: Case, times: Floats) -> np.ndarray:
    """Return whether each time (a column) lies in each systole or diastole that has a murmur (a row)."""
    rows = case.truth.intervals
    phases = rows[np.isin(rows[:, 2], _MURMUR_STATES.get(murmur_phase(case.group), []))]
    return (phases[:, [0]] <= times) & (times < phases[:, [1]])


def actual_names(case: Case, times: Floats) -> method.Names:
    """Name peaks from the annotation: a sound, a murmur in a phase that has one, nothing, or "unknown"."""
    if not (truth := case.reference):
        return np.full(len(times), "unknown")
    names = np.where(in_annotated(times, truth), "nothing", "unknown")
    names[_in_murmurs(case, times).any(axis=0)] = "murmur"
    partners = events.match(truth.sounds[:, :2].mean(axis=1), times, TOLERANCE)
    names[partners[partners >= 0]] = np.where(truth.sounds[partners >= 0, 2] == S1, "S1", "S2")
    return names


def best_thresholds(heights: Floats, actual: method.Names, *, murmurs: bool) -> tuple[float, float]:
    """Return the (up, lo) that name most peaks rightly, in steps of 1 %. This uses the labels."""
    steps = np.arange(101) / 100
    above = heights > steps[:, None] * heights.max(initial=0)
    s1, s2, murmur = ((above & (actual == name)).sum(axis=1) for name in ACTUAL[:3])
    # Rows are values of `up` and columns of `lo`. Each entry counts the right names, less a constant.
    right = np.where(steps[:, None] >= steps, (s1 - s2)[:, None] + (s2 - murmur), -np.inf)
    if not murmurs:
        right = right[:, :1]
    up, lo = np.unravel_index(right.argmax(), right.shape)
    return float(steps[up]), float(steps[lo])


def _run(function: Method, recording: Recording, up: float, lo: float) -> NamedPeaks:
    """Call a method, which may be the user's, and check what it returns."""
    found = function(recording, up, lo)
    if not isinstance(found, NamedPeaks):
        raise PcgError(f"the method must return method.NamedPeaks(...), and not a {type(found).__name__}")
    names, peaks = np.asarray(found.names, str), np.asarray(found.peaks, int)
    if names.shape != peaks.shape or not np.isin(names, PREDICTED[:3]).all():
        raise PcgError(f'the method must name each of the peaks of {recording.name} "S1", "S2" or "murmur"')
    return found._replace(names=names, peaks=peaks)


def named(function: Method, case: Case, table1: _Table1 = method.THRESHOLDS) -> dict[str, Named]:
    """Return what a method finds under each of `FORMS`, and its thresholds. Without labels, none is the best."""
    printed = tuple({**method.THRESHOLDS, **table1}[kind(case)])
    has_murmur = kind(case) != "normal"
    found = _run(function, case.recording, *printed)
    up = method.counted_threshold(found.energy, found.peaks, 1)
    lo = method.counted_threshold(found.energy, found.peaks, 2) if has_murmur else 0.0
    results = {FORMS[0]: (found, printed), COUNTED: (_run(function, case.recording, up, lo), (up, lo))}
    if case.reference:
        actual = actual_names(case, found.peaks / found.signal.fs)
        best = best_thresholds(found.energy[found.peaks], actual, murmurs=has_murmur)
        results[BEST] = _run(function, case.recording, *best), best
    return results | {FORMS[-1]: (_renamed(found), printed)}


def _renamed(found: NamedPeaks) -> NamedPeaks:
    return found._replace(names=method.rename_by_timing(found.peaks, found.names))


def at_best(function: Method, case: Case) -> Named:
    """Return what a method finds with the best thresholds, or with the counted ones where there are no labels."""
    return named(function, case)[BEST if case.reference else COUNTED]


def _matrix(case: Case, found: NamedPeaks) -> np.ndarray:
    """Return one case's confusion matrix, with the rows `ACTUAL` and the columns `PREDICTED`."""
    times = found.peaks / found.signal.fs
    actual = actual_names(case, times)
    is_actual = (actual == np.array(ACTUAL)[:, None]).astype(int)
    counts = is_actual @ (found.names[:, None] == np.array(PREDICTED))
    counts[2, -1] = np.sum(~_in_murmurs(case, times[actual == "murmur"]).any(axis=1))
    counts[:2, -1] = [len(case.truth.of(state)) for state in (S1, S2)] - is_actual[:2].sum(axis=1)
    return counts


def confusion(
    functions: Mapping[str, Method], cases: Sequence[Case], table1: _Table1 = method.THRESHOLDS
) -> xr.Dataset:
    """Count the peaks of labelled cases by record, function (as `energy`), form, actual and predicted name.

    A sound or a murmur without a peak is "missed". `detected` counts every peak, `total` adds what was missed,
    and `true` leaves out the peaks that are nothing.
    """
    matrices, pairs = [], []
    for case in cases:
        for function in functions.values():
            for found, pair in named(function, case, table1).values():
                matrices.append(_matrix(case, found))
                pairs.append(pair)
    dims = ["record", "energy", "form"]
    shape = len(cases), len(functions), len(FORMS)
    counts = np.reshape(matrices, (*shape, len(ACTUAL), len(PREDICTED)))
    thresholds = np.array(pairs, float).reshape(*shape, 2)
    return xr.Dataset(
        {
            "peaks": ([*dims, "actual", "predicted"], counts),
            "right": (dims, np.trace(counts[..., :3, :3], axis1=-2, axis2=-1)),
            "total": (dims, counts.sum(axis=(-2, -1))),
            "detected": (dims, counts[..., :3].sum(axis=(-2, -1))),
            "true": (dims, counts[..., :3, :3].sum(axis=(-2, -1))),
            "up": (dims, thresholds[..., 0]),
            "lo": (dims, thresholds[..., 1]),
        },
        {
            "record": [case.name for case in cases],
            "energy": list(functions),
            "form": list(FORMS),
            "actual": list(ACTUAL),
            "predicted": list(PREDICTED),
            "kind": ("record", [kind(case) for case in cases]),
            "subject": ("record", [case.subject for case in cases]),
        },
    )


def clearest(function: Method, cases: Sequence[Case], kind: str) -> Case:
    """Return the case of a row of Table 1 in which the best thresholds find most of the rarest kind of peak."""
    counts = confusion({"": function}, cases).sel(energy="", form=BEST)
    right = counts.peaks.values.diagonal(axis1=1, axis2=2)[:, :3].min(axis=1)
    return cases[int(np.where(counts.kind == kind, right / counts.total, -1).argmax())]


def by_timing(function: Method, recording: Recording, lo: float | None) -> NamedPeaks:
    """Return the peaks above `lo` as sounds, named by their gaps. Without `lo`, two a beat are kept."""
    found = _run(function, recording, 1, lo or 0)
    if lo is None:
        found = _run(function, recording, 1, method.counted_threshold(found.energy, found.peaks, 2))
    return _renamed(found)


def describe(
    function: Method,
    recording: Recording,
    lo: float | None = None,
    *,
    window: float = method.WINDOW_SECONDS,
    depth: float = method.DEPTH,
    contrast: float = method.CONTRAST,
    by_energy: bool = False,
) -> pd.Series:
    """Return one row of Table 2: durations in seconds, and frequency ranges in hertz.

    Timing names the sounds, so only the lower threshold matters. By default it is set for this recording.
    The row is empty unless a whole cycle is found, and the murmur's range unless one shows.
    """
    peaks = by_timing(function, recording, lo)
    found = peaks.segmentation
    squeezed = method.transform(peaks.signal, hop=HOP, window=window)
    timings = found.timings(gaps=True)
    row = {name: timings[name] for name in ("cycle", "systole", "diastole")}
    band_of = method.frequency_range if by_energy else partial(method.visible_range, depth=depth)
    row["S1_low"], row["S1_high"] = band_of(squeezed, found.of(S1))
    row["S2_low"], row["S2_high"] = band_of(squeezed, found.of(S2))
    row["murmur_low"], row["murmur_high"] = method.murmur_range(squeezed, found, depth, contrast)
    return pd.Series(dict.fromkeys(row, np.nan) if np.isnan(row["cycle"]) else row)


def table2(function: Method, groups: Groups, *, adjusted: bool = True, **options: Any) -> pd.DataFrame:
    """Return `describe`, with its `options`, by group and record. In the group "normal", `lo` is 0.

    Elsewhere it is set for each file if `adjusted`, and otherwise is that of Table 1 for a murmur.
    """
    rows = {}
    for group, cases in groups.items():
        for case in cases:
            lo = None
            if group == "normal":
                lo = 0.0
            elif not adjusted:
                lo = method.THRESHOLDS["diastolic" if kind(case) == "diastolic" else "systolic"][1]
            rows[group, case.name] = describe(function, case.recording, lo, **options)
    return pd.DataFrame(rows).T.rename_axis(["group", "record"])


def _likeness(piece: Floats, signal: Floats) -> float:
    """Return the correlation of a piece with the stretch of a signal that is most like it."""
    if signal.size < piece.size:
        return 0.0
    running = np.r_[0, np.cumsum(signal**2)]
    energies = (running[piece.size :] - running[: -piece.size]) * (piece @ piece)
    return float((np.abs(correlate(signal, piece, "valid", "fft")) / np.sqrt(energies.clip(1e-12))).max())


def sources(cases: Sequence[Case]) -> pd.DataFrame:
    """Compare waveforms: each file with its own later beats, and with the others. Near copies share a `source`."""
    # Half the rate will do, since nothing is left above 500 Hz.
    signals = [method.preprocess(case.recording).samples[::2] for case in cases]
    alike = np.array([[_likeness(a[_PIECE], b) if a is not b else 0 for b in signals] for a in signals])
    alike = np.maximum(alike, alike.T)
    names = [case.name for case in cases]
    columns = {
        "source": connected_components(alike >= _ALIKE)[1] + 1,
        "with its own later beats": [_likeness(x[_PIECE], x[_PIECE.stop :]) for x in signals],
        "most like": [names[index] for index in alike.argmax(axis=1)],
        "with that file": alike.max(axis=1),
    }
    table = pd.DataFrame(columns, pd.Index(names, name="record"))
    return table.assign(looped=table["with its own later beats"] >= _LOOPED)
