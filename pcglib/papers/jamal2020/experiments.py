"""The experiments of Jamal 2020. Each takes a function like the notebook's `name_peaks`, and cases."""

from collections.abc import Callable, Mapping, Sequence
from itertools import product

import numpy as np
import pandas as pd
import xarray as xr
from scipy.signal import correlate
from scipy.sparse.csgraph import connected_components

from pcglib.datasets import Case, Corpus, records, samples
from pcglib.datasets._murmurs import murmur_phase, simulated_cases
from pcglib.experiments.steps import changed
from pcglib.methods import jamal2020 as method
from pcglib.metrics import events
from pcglib.metrics.peaks import in_annotated
from pcglib.types import DIASTOLE, S1, S2, SYSTOLE, Floats, PcgError, Recording, Segmentation

Method = Callable[..., method.NamedPeaks]  # of a recording, up and lo
Band = Callable[[xr.DataArray, Floats], tuple[float, float]]
Groups = Mapping[str, Sequence[Case]]

ACTUAL = ("S1", "S2", "murmur", "nothing")
PREDICTED = ("S1", "S2", "murmur", "missed")
BEST = "best for each file"
FORMS = ("Table 1", BEST, "Table 1 and timing")
TOLERANCE = 0.1  # s: PASCAL's marks lie anywhere in a sound, often at its start
HOP = 10  # samples: 25 columns to a window are plenty for reading a transform
_MURMUR_STATES = {"systole": [SYSTOLE], "diastole": [DIASTOLE], "both": [SYSTOLE, DIASTOLE]}
_SHANNON_FLOOR = 0.09  # chosen on the train split, as the squared envelope's is
_ALIKE = 0.75  # a correlation of waveforms that two hearts, or two beats of a recorded one, rarely reach
_PIECE = slice(500, 2000)  # samples at 1 kHz: a beat or two, clear of the start


def recordings(corpus: Corpus, *, full: bool, seed: int = 0) -> tuple[Groups, Groups]:
    """Return the marked cases of Tables 3 and 4, and PASCAL's files for Table 2, each by group."""
    listed, test = records("pascal").groupby("group").head(8 if full else 4), samples.annotated("test")
    normal, unmarked = (
        [corpus.load(name) for name in listed.index[listed.group == group]] for group in ("normal", "murmur")
    )
    murmurs = samples.spread(
        test.query("source == 'circor' and group.str.contains('stolic')"), None if full else 8, "group"
    )
    absent = samples.spread(test.query("group == 'murmur-absent'"), None if full else 16)
    marked = {
        "normal": normal,
        "abnormal": samples.labelled_excerpts(corpus, murmurs, 8),
        "CirCor, no murmur": samples.labelled_excerpts(corpus, absent, 8),
        "simulated murmurs": simulated_murmurs(seed)[: None if full else 4],
    }
    return marked, {"normal": normal, "abnormal": unmarked}


def simulated_murmurs(seed: int = 0) -> list[Case]:
    """Return simulated hearts with a systolic or a diastolic murmur."""
    return [case for case in simulated_cases(12, seed) if kind(case) != "normal"]


def with_both_envelopes(function: Method) -> dict[str, Method]:
    """Return a method as it stands, and with Shannon's energy in its envelope."""
    return {
        "squared": function,
        "shannon": changed(function, envelope={"energy": "shannon", "floor": _SHANNON_FLOOR}),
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


def _run(function: Method, recording: Recording, up: float, lo: float) -> method.NamedPeaks:
    found = function(recording, up, lo)
    if not isinstance(found, method.NamedPeaks):
        raise PcgError(f"the method must return method.NamedPeaks(...), and not a {type(found).__name__}")
    names, peaks = np.asarray(found.names, str), np.asarray(found.peaks, int)
    if names.shape != peaks.shape or not np.isin(names, PREDICTED[:3]).all():
        raise PcgError(f'the method must name each of the peaks of {recording.name} "S1", "S2" or "murmur"')
    return found._replace(names=names, peaks=peaks)


def named(function: Method, case: Case) -> dict[str, tuple[method.NamedPeaks, tuple[float, float]]]:
    """Return what a method finds under each of `FORMS`, and the thresholds that it was given."""
    fixed = method.THRESHOLDS[kind(case)]
    found = _run(function, case.recording, *fixed)
    actual = actual_names(case, found.peaks / found.signal.fs)
    best = best_thresholds(found.energy[found.peaks], actual, murmurs=kind(case) != "normal")
    timed = found._replace(names=method.rename_by_timing(found.peaks, found.names))
    return dict(zip(FORMS, [(found, fixed), (_run(function, case.recording, *best), best), (timed, fixed)]))


def _matrix(case: Case, found: method.NamedPeaks) -> np.ndarray:
    times = found.peaks / found.signal.fs
    actual = actual_names(case, times)
    is_actual = (actual == np.array(ACTUAL)[:, None]).astype(int)
    counts = is_actual @ (found.names[:, None] == np.array(PREDICTED))
    heard, phases = times[actual == "murmur"], _murmur_phases(case)
    counts[2, -1] = np.sum(~((phases[:, :1] <= heard) & (heard < phases[:, 1:])).any(axis=1))
    counts[:2, -1] = [len(case.truth.of(state)) for state in (S1, S2)] - is_actual[:2].sum(axis=1)
    return counts


def confusion(functions: Mapping[str, Method], cases: Sequence[Case]) -> xr.Dataset:
    """Count peaks by record, function (as `energy`), form, actual and predicted name.

    A sound or a murmur without a peak is "missed". `detected` counts every peak, `total` adds what was missed,
    and `true` leaves out the peaks that are nothing.
    """
    coords = {"record": [case.name for case in cases], "energy": list(functions), "form": list(FORMS)}
    counts = np.zeros((len(cases), len(functions), len(FORMS), len(ACTUAL), len(PREDICTED)), int)
    thresholds = np.zeros((2, *counts.shape[:3]))
    for (r, case), (e, function) in product(enumerate(cases), enumerate(functions.values())):
        for f, (found, thresholds[:, r, e, f]) in enumerate(named(function, case).values()):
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


def _murmur_spans(squeezed: xr.DataArray, found: Segmentation) -> Floats:
    """Return the systoles or the diastoles, whichever are louder, clear of the smear of the sounds beside them."""
    margin = method.WINDOW.size / 4 / method.RATE
    power = (np.abs(squeezed.values) ** 2).sum(axis=0)

    def loudness(spans: Floats) -> float:
        means = [power[a:b].mean() for a, b in np.searchsorted(squeezed.time.values, spans) if b > a]
        return float(np.median(means)) if means else 0.0

    return max((found.of(state) + np.array([margin, -margin]) for state in (SYSTOLE, DIASTOLE)), key=loudness)


def describe(
    function: Method, recording: Recording, lo: float | None = None, band: Band = method.visible_range
) -> pd.Series:
    """Return one row of Table 2: durations in seconds, and frequency ranges in hertz.

    Timing names the sounds, so only the lower threshold matters. By default it is set for this recording.
    The "murmur" is whatever shows in the louder of systole and diastole; a `lo` of 0 says that there is none.
    """
    peaks = by_timing(function, recording, lo)
    found, squeezed = peaks.segmentation, method.transform(peaks.signal, hop=HOP)
    row = {name: found.timings()[name] for name in ("cycle", "systole", "diastole")}
    for name, spans in zip(PREDICTED, (found.of(S1), found.of(S2), _murmur_spans(squeezed, found))):
        is_absent = name == "murmur" and lo == 0
        row[f"{name}_low"], row[f"{name}_high"] = (np.nan, np.nan) if is_absent else band(squeezed, spans)
    return pd.Series(row)


def table2(
    function: Method, groups: Groups, *, adjusted: bool = True, band: Band = method.visible_range
) -> pd.DataFrame:
    """Return `describe` by group and record. Every group but "normal" has a murmur, systolic unless a case says not.

    With `adjusted`, a murmur's lower threshold is set for each file, and otherwise it is that of Table 1.
    """
    rows = {}
    for group, cases in groups.items():
        for case in cases:
            fixed = method.THRESHOLDS["diastolic" if kind(case) == "diastolic" else "systolic"][1]
            lo = 0 if group == "normal" else None if adjusted else fixed
            rows[group, case.name] = describe(function, case.recording, lo, band)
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
    return table.assign(looped=table["with its own later beats"] >= _ALIKE)
