"""The experiments of Jamal 2020. Each takes a function like the notebook's `name_peaks`, and cases."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.signal import correlate
from scipy.sparse.csgraph import connected_components

from pcglib.datasets import Case, Corpus, records, samples
from pcglib.datasets.groups import murmur_phase, simulated_cases
from pcglib.datasets.user_folder import some_of
from pcglib.experiments.steps import changed
from pcglib.methods import jamal2020 as method
from pcglib.methods.registry import LOWEST_RATE
from pcglib.metrics import events
from pcglib.metrics.peaks import in_annotated
from pcglib.types import DIASTOLE, S1, S2, SYSTOLE, Floats, PcgError, Recording

Method = Callable[..., method.NamedPeaks]  # of a recording, up and lo
Groups = Mapping[str, Sequence[Case]]
_Table1 = Mapping[str, Sequence[float]]
_Named = tuple[method.NamedPeaks, tuple[float, float]]

ACTUAL = ("S1", "S2", "murmur", "nothing")
PREDICTED = ("S1", "S2", "murmur", "missed")
COUNTED, BEST = "counted for each file", "best for each file"
FORMS = ("Table 1", COUNTED, BEST, "Table 1 and timing")
HEALTHY = "children, no murmur"
TOLERANCE = 0.1  # s: PASCAL's marks lie anywhere in a sound, often at its start
HOP = 10  # samples: 25 columns to a window are plenty for reading a transform
_MURMUR_STATES = {"systole": [SYSTOLE], "diastole": [DIASTOLE], "both": [SYSTOLE, DIASTOLE]}
_AS_GROUP = {
    "none": "Normal",
    "systolic": "systolic",
    "diastolic": "diastolic",
    "both": "systolic, diastolic",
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

    def is_rising(pair: Any, top: float) -> bool:
        is_pair = isinstance(pair, list | tuple) and [type(x) in (int, float) for x in pair] == [True, True]
        return is_pair and 0 <= pair[0] <= pair[1] <= top

    if not is_rising(band, method.RATE / 2 - 1) or band[0] in (0, band[1]):
        raise PcgError(
            f"band must be [low, high] in hertz, above 0 and under {method.RATE / 2:g}, not {band}"
        )
    for name, pair in thresholds.items():
        if name not in method.THRESHOLDS or not (isinstance(pair, list | tuple) and is_rising(pair[::-1], 1)):
            raise PcgError(
                f"thresholds must give normal, systolic or diastolic as [up, lo], with 1 >= up >= lo >= 0, "
                f"and not {name} as {pair}"
            )
    for name, (low, high) in _LIMITS.items():
        if not low <= numbers[name] <= high:
            raise PcgError(f"{name} must lie between {low:g} and {high:g}, not {numbers[name]:g}")


def recordings(corpus: Corpus, *, full: bool, seed: int = 0, seconds: float = 8.0) -> tuple[Groups, Groups]:
    """Return the marked cases of Tables 3 and 4, and PASCAL's files for Table 2, each by group.

    Files of PASCAL that are near copies of each other get one subject.
    """
    pascal, test = [corpus.load(name) for name in records("pascal").index], samples.annotated("test")
    pascal = [replace(case, subject=f"source {n}") for case, n in zip(pascal, sources(pascal).source)]
    normal, abnormal = ([case for case in pascal if case.group == group] for group in ("normal", "murmur"))
    murmurs = samples.spread(
        test.query("source == 'circor' and group.str.contains('stolic')"), None if full else 8, "group"
    )
    absent = samples.spread(test.query("group == 'murmur-absent'"), None if full else 16)
    marked = {
        "normal": [case for case in normal if case.reference],
        "abnormal": samples.labelled_excerpts(corpus, murmurs, seconds),
        HEALTHY: samples.labelled_excerpts(corpus, absent, seconds),
        "simulated murmurs": simulated_murmurs(seed)[: None if full else 4],
    }
    return marked, {"normal": normal, "abnormal": abnormal}


def by_group(
    cases: Sequence[Case], murmurs: Mapping[str, str], seconds: float, say: Callable[[str], None]
) -> tuple[Groups, Groups]:
    """Return a user's cases as `recordings` does ours, and `say` what is left out. `murmurs` is by group."""
    names = dict.fromkeys(case.group for case in cases)
    if not set(murmurs) <= set(names) or not set(map(str, murmurs.values())) <= set(_AS_GROUP):
        raise PcgError(f"murmurs must give groups ({', '.join(names)}) as one of {', '.join(_AS_GROUP)}")
    files: dict[str, list[Case]] = {}
    for case in cases:
        part = samples.labelled_excerpt(case, seconds) or replace(case, reference=None).excerpt(0, seconds)
        if (
            part.reference and not np.diff(case.truth.sounds[:, :2]).any()
        ):  # a cut at a mere mark splits its sound
            part = case.excerpt(max(case.truth.sounds[0, 0] - TOLERANCE, 0), seconds)
        sound = part.recording
        if sound.duration < _TWO_BEATS or sound.fs < LOWEST_RATE or not np.ptp(sound.samples):
            say(f"{case.name} is left out: its excerpt is silent, under 2 s, or under {LOWEST_RATE:g} Hz.")
            continue
        group = _AS_GROUP[murmurs[case.group]] if case.group in murmurs else case.group
        files.setdefault(case.group, []).append(replace(part, group=group))
    if not files:
        raise PcgError("none of your recordings has 2 s of sound")
    say(
        f"Only {seconds:g} s of a file are used (`seconds`): of its longest labelled stretch, or else its start."
    )
    marked = {group: some for group, each in files.items() if (some := [x for x in each if x.reference])}
    if bare := [case.name for each in files.values() for case in each if not case.reference]:
        say(
            f"Accuracy and Tables 3 and 4 leave out files without four labelled sounds in a row: {some_of(bare)}."
        )
    if unsaid := [group for group, each in marked.items() if not murmur_phase(each[0].group)]:
        say(
            f"These groups are scored as having no murmur, so a peak between two sounds is an error: {some_of(unsaid)}. "
            f'If they have one, set `murmurs` to, say, {{"{unsaid[-1]}": "systolic"}}.'
        )
    if alone := [group for group, each in marked.items() if len({case.subject for case in each}) < 2]:
        say(f"One labelled subject gives no interval: {some_of(alone)}.")
    return marked, files


def subjects(groups: Groups) -> pd.Series:
    """Return the subject of each record."""
    return pd.Series({case.name: case.subject for cases in groups.values() for case in cases})


def simulated_murmurs(seed: int = 0) -> list[Case]:
    """Return simulated hearts with a systolic or a diastolic murmur."""
    return [case for case in simulated_cases(12, seed) if kind(case) != "normal"]


def with_settings(
    function: Method, band: Sequence[float], order: int, floor: float, smoothing: float, separation: float
) -> Method:
    """Return a method under some settings. One at its default is not imposed, so an edit of the method stands."""
    steps: dict[str, dict[str, Any]] = {
        "preprocess": {"band": (tuple(band), method.BAND), "order": (order, method.ORDER)},
        "envelope": {"floor": (floor, method.FLOOR), "smoothing": (smoothing, method.SMOOTHING)},
        "energy_peaks": {"separation": (separation, method.SEPARATION)},
    }
    moved = {step: {key: x for key, (x, usual) in each.items() if x != usual} for step, each in steps.items()}
    return changed(function, **moved)


def with_both_envelopes(function: Method, shannon_floor: float = _SHANNON_FLOOR) -> dict[str, Method]:
    """Return a method as it stands, and with Shannon's energy in its envelope."""
    return {
        "squared": function,
        "shannon": changed(function, envelope={"energy": "shannon", "floor": shannon_floor}),
    }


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
    if not (truth := case.reference):
        return np.full(len(times), "unknown")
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


def _run(function: Method, recording: Recording, up: float, lo: float) -> method.NamedPeaks:
    found = function(recording, up, lo)
    if not isinstance(found, method.NamedPeaks):
        raise PcgError(f"the method must return method.NamedPeaks(...), and not a {type(found).__name__}")
    names, peaks = np.asarray(found.names, str), np.asarray(found.peaks, int)
    if names.shape != peaks.shape or not np.isin(names, PREDICTED[:3]).all():
        raise PcgError(f'the method must name each of the peaks of {recording.name} "S1", "S2" or "murmur"')
    return found._replace(names=names, peaks=peaks)


def named(function: Method, case: Case, table1: _Table1 = method.THRESHOLDS) -> dict[str, _Named]:
    """Return what a method finds under each of `FORMS`, and its thresholds. Without labels, none is the best."""
    (up, lo), has_murmur = {**method.THRESHOLDS, **table1}[kind(case)], kind(case) != "normal"
    found = _run(function, case.recording, up, lo)
    one, two = (method.counted_threshold(found.energy, found.peaks, per_beat) for per_beat in (1, 2))
    pairs = {COUNTED: (one, two * has_murmur)}
    if case.reference:
        actual = actual_names(case, found.peaks / found.signal.fs)
        pairs[BEST] = best_thresholds(found.energy[found.peaks], actual, murmurs=has_murmur)
    timed = found._replace(names=method.rename_by_timing(found.peaks, found.names))
    adjusted = {form: (_run(function, case.recording, *pair), pair) for form, pair in pairs.items()}
    return {FORMS[0]: (found, (up, lo)), **adjusted, FORMS[-1]: (timed, (up, lo))}


def at_best(function: Method, case: Case) -> _Named:
    """Return what a method finds with the best thresholds, or with the counted ones where there are no labels."""
    return named(function, case)[BEST if case.reference else COUNTED]


def _matrix(case: Case, found: method.NamedPeaks) -> np.ndarray:
    times = found.peaks / found.signal.fs
    actual = actual_names(case, times)
    is_actual = (actual == np.array(ACTUAL)[:, None]).astype(int)
    counts = is_actual @ (found.names[:, None] == np.array(PREDICTED))
    heard, phases = times[actual == "murmur"], _murmur_phases(case)
    counts[2, -1] = np.sum(~((phases[:, :1] <= heard) & (heard < phases[:, 1:])).any(axis=1))
    counts[:2, -1] = [len(case.truth.of(state)) for state in (S1, S2)] - is_actual[:2].sum(axis=1)
    return counts


def confusion(
    functions: Mapping[str, Method], cases: Sequence[Case], table1: _Table1 = method.THRESHOLDS
) -> xr.Dataset:
    """Count peaks by record, function (as `energy`), form, actual and predicted name.

    A sound or a murmur without a peak is "missed". `detected` counts every peak, `total` adds what was missed,
    and `true` leaves out the peaks that are nothing.
    """
    coords = {"record": [case.name for case in cases], "energy": list(functions), "form": list(FORMS)}
    counts = np.zeros((len(cases), len(functions), len(FORMS), len(ACTUAL), len(PREDICTED)), int)
    thresholds = np.zeros((2, *counts.shape[:3]))
    for (r, case), (e, function) in product(enumerate(cases), enumerate(functions.values())):
        for f, (found, thresholds[:, r, e, f]) in enumerate(named(function, case, table1).values()):
            counts[r, e, f] = _matrix(case, found)
    by_case = list(coords)
    return xr.Dataset(
        {
            "peaks": ([*by_case, "actual", "predicted"], counts),
            "right": (by_case, np.trace(counts[..., :3, :3], axis1=-2, axis2=-1)),
            "total": (by_case, counts.sum(axis=(-2, -1))),
            "detected": (by_case, counts[..., :3].sum(axis=(-2, -1))),
            "true": (by_case, counts[..., :3, :3].sum(axis=(-2, -1))),
            "up": (by_case, thresholds[0]),
            "lo": (by_case, thresholds[1]),
        },
        {name: list(values) for name, values in (coords | {"actual": ACTUAL, "predicted": PREDICTED}).items()}
        | {
            "kind": ("record", [kind(case) for case in cases]),
            "subject": ("record", [case.subject for case in cases]),
        },
    )


def clearest(function: Method, cases: Sequence[Case], kind: str) -> Case:
    """Return the case of a row of Table 1 in which the best thresholds find most of the rarest kind of peak."""
    counts = confusion({"": function}, cases).sel(energy="", form=BEST)
    right = counts.peaks.values.diagonal(axis1=1, axis2=2)[:, :3].min(axis=1)
    return cases[int(np.where(counts.kind == kind, right / counts.total, -1).argmax())]


def by_timing(function: Method, recording: Recording, lo: float | None) -> method.NamedPeaks:
    """Return the peaks above `lo` as sounds, named by their gaps. Without `lo`, two a beat are kept."""
    found = _run(function, recording, 1, lo or 0)
    if lo is None:
        found = _run(function, recording, 1, method.lower_threshold(found.energy, found.peaks))
    return found._replace(names=method.rename_by_timing(found.peaks, found.names))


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
    found, squeezed = peaks.segmentation, method.transform(peaks.signal, hop=HOP, window=window)
    row = {name: found.timings(gaps=True)[name] for name in ("cycle", "systole", "diastole")}
    for name, spans in (("S1", found.of(S1)), ("S2", found.of(S2))):
        row[f"{name}_low"], row[f"{name}_high"] = (
            method.frequency_range(squeezed, spans)
            if by_energy
            else method.visible_range(squeezed, spans, depth)
        )
    row["murmur_low"], row["murmur_high"] = method.murmur_range(squeezed, found, depth, contrast)
    return pd.Series(dict.fromkeys(row, np.nan) if np.isnan(row["cycle"]) else row)


def table2(function: Method, groups: Groups, *, adjusted: bool = True, **options: Any) -> pd.DataFrame:
    """Return `describe`, with its `options`, by group and record. In the group "normal", `lo` is 0.

    Elsewhere it is set for each file if `adjusted`, and otherwise is that of Table 1 for a murmur.
    """
    rows = {}
    for group, cases in groups.items():
        for case in cases:
            fixed = method.THRESHOLDS["diastolic" if kind(case) == "diastolic" else "systolic"][1]
            lo = 0 if group == "normal" else None if adjusted else fixed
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
    signals = [
        method.preprocess(case.recording).samples[::2] for case in cases
    ]  # nothing is left above 500 Hz
    alike = np.array([[_likeness(a[_PIECE], b) if a is not b else 0 for b in signals] for a in signals])
    alike, names = np.maximum(alike, alike.T), [case.name for case in cases]
    columns = {
        "source": connected_components(alike >= _ALIKE)[1] + 1,
        "with its own later beats": [_likeness(x[_PIECE], x[_PIECE.stop :]) for x in signals],
        "most like": [names[index] for index in alike.argmax(axis=1)],
        "with that file": alike.max(axis=1),
    }
    table = pd.DataFrame(columns, pd.Index(names, name="record"))
    return table.assign(looped=table["with its own later beats"] >= _LOOPED)
