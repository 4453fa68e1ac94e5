"""The experiments of Papadaniil 2014. Each takes any functions of a recording, by name.

The names make the dimension `scheme`, since `method` is an argument of xarray's sel. Names that are tuples make
several dimensions, which `dims` then lists.
"""

import time
import timeit
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice, product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from pcglib import dsp, simulate
from pcglib.datasets import Case, Corpus, records, samples
from pcglib.datasets.user_folder import some_of
from pcglib.experiments.cache import uncached
from pcglib.experiments.leaderboard import Segmenter
from pcglib.experiments.parallel import starmap
from pcglib.experiments.steps import changed
from pcglib.methods import ari2008, chebil2007, naseri2013, registry, vepa2008
from pcglib.methods import papadaniil2014 as method
from pcglib.methods.sound_finding import LONGEST, SHORTEST
from pcglib.metrics import peaks
from pcglib.papers.papadaniil2014 import reuse
from pcglib.papers.papadaniil2014._scoring import are_listed, detected
from pcglib.simulate import mixing
from pcglib.types import S1, S2, Floats, PcgError, Recording, Segmentation

Method = Callable[[Recording], method.Found]  # such as the notebook's `find_sounds`
Functions = Mapping[Any, Segmenter]
Clean = tuple[Recording, Segmentation]
Row = dict[str, float]

OURS, OWN_OUTPUT, EEMD_ALONE = "HSS-EEMD/K", "the method's own output", "its EEMD alone"
RIVALS = {"HSS-FEM": naseri2013, "HSS-ETS": vepa2008, "HSS-ET": ari2008, "HSS-DWT": chebil2007}
METHODS = (OURS, *RIVALS)
GROUPS = {"Controls": "controls", "AS": "aortic stenosis", "MR": "mitral regurgitation"}
LSNRS = (-15, -10, -5, 0, 5, 10, 20, 30)
ENERGIES = (0.1, 0.2, 0.3, 0.5, 0.7, 0.9, 0.99)
QS = (0.1, 0.3, 0.5, 0.7, 0.9, 0.99, 0.999)
LUNG_FILTERS = ((0.8, 0.9, 1.1, 1.2), (0.1, 0.7, 0.7, 1.6))  # section V-B.2
_SIMULATED = "simulated"
_score = partial(reuse.shared, peaks.score)  # most variants find the same sounds


class Hearts(NamedTuple):
    """The records of the authors' database, or a user's."""

    everyone: list[Case]
    excerpts: dict[str, Case]  # of 4 s, by a name such as c0011
    scored: list[Case]  # those of Tables I to III
    sources: dict[str, list[Case]]  # of the stress test's clean signals
    shown: list[Case]  # the excerpts of Fig. 1
    example: Case  # and that of Fig. 3


def recordings(corpus: Corpus, *, full: bool) -> Hearts:
    """Load the records. A run that is not `full` scores two excerpts of each group."""
    everyone = [corpus.load(name) for name in samples.annotated("test").query("source == 'c'").index]
    usable = list(filter(None, (from_a_pause(case, 4) for case in everyone)))
    annotated = [case for case in everyone if len(case.truth.sounds)]
    excerpts = {case.name.partition("/")[2]: case for case in usable}
    return Hearts(
        everyone,
        excerpts,
        annotated if full else [case for cases in in_groups(usable).values() for case in cases[:2]],
        {OWN_OUTPUT: [case for case in annotated if case.group == "Controls"]},
        [excerpts[name] for name in ("c0011", "c0021", "c0010")],
        excerpts["c0024"],
    )


def yours(cases: Sequence[Case], leave_out: Callable[[str], None]) -> Hearts:
    """Arrange a user's cases as `recordings` does ours. `leave_out` is told what cannot be done with them."""

    def say(sentence: str, which: Sequence[Case]) -> None:
        if which:
            leave_out(f"{sentence}: {some_of(case.name for case in which)}.")

    kept = [case for case in cases if _can_be_segmented(case.recording)]
    say("Silent, too short or too slowly sampled, and so left out", [c for c in cases if c not in kept])
    if not kept:
        raise PcgError(
            "none of your recordings can be segmented: each is silent, too short or too slowly sampled"
        )
    say(
        "Labelled by peaks, so a sound is taken as the 0.1 s around each", list(filter(_has_only_peaks, kept))
    )
    kept = list(map(_with_scorable_labels, kept))
    scored = [case for case in kept if len(case.truth.sounds)]
    say(
        "Without a labelled cycle, and so left out of Tables I to III and Fig. 9. "
        "The stress tests take the method's sounds in them on trust",
        [case for case in kept if case not in scored],
    )
    if lone := [name for name, each in in_groups(scored).items() if len({c.subject for c in each}) < 2]:
        leave_out(f"An interval takes two subjects, so these groups have none: {some_of(lone)}.")
    excerpts = {case.name: from_a_pause(case, 4) or case.excerpt(0, 4) for case in kept}
    longest_first = sorted(excerpts.values(), key=lambda case: -round(case.recording.duration))
    shown = [each[0] for each in in_groups(longest_first).values()]
    return Hearts(kept, excerpts, scored, in_groups(kept), shown, longest_first[0])


def group_of(case: Case) -> str:
    """Return a case's group: a listed record's in the paper's words, and a user's as it is, unless that is taken."""
    if are_listed([case.name]):
        return GROUPS.get(case.group, case.group)
    return case.group + " (yours)" * (case.group in ("overall", _SIMULATED, OWN_OUTPUT))


def group_order(groups: Iterable[str]) -> list[str]:
    """Return each group once: the paper's in its order, and then any others."""
    present = dict.fromkeys(map(str, groups))
    return [name for name in dict.fromkeys([*GROUPS.values(), *present]) if name in present]


def in_groups(cases: Iterable[Case]) -> dict[str, list[Case]]:
    """Return the cases of each group."""
    groups = {case: group_of(case) for case in cases}
    return {name: [case for case in groups if groups[case] == name] for name in group_order(groups.values())}


def from_a_pause(case: Case, duration: float) -> Case | None:
    """Return an annotated excerpt that opens in a diastole, since kurtosis needs the quiet before a sound."""
    if (stretch := samples.labelled_excerpt(case)) is None:
        return None
    sounds = stretch.truth.sounds
    first = np.flatnonzero(sounds[:, 2] == S2)[0]
    return stretch.excerpt((sounds[first, 1] + sounds[first + 1, 0]) / 2, duration)


def evaluate(functions: Functions, cases: Sequence[Case]) -> xr.Dataset:
    """Score each function on each case: dimensions record and scheme.

    Parameters
    ----------
    functions, cases
        A mapping from any names to segmenters, and recordings with labels.

    Returns
    -------
    xarray.Dataset
        `qp` and `cp` in per cent, the counts behind them, and the sounds' mean `width` in seconds.

    Examples
    --------
    >>> case = Corpus("simulated").load("michigan/01")
    >>> evaluate({"oracle": lambda _: case.truth}, [case]).qp.item()
    100.0
    """
    tables = starmap(score_schemes, [(functions, case) for case in cases], "recordings")
    return by_record(tables, cases, ["scheme"])


def sweep(functions: Functions, cases: Sequence[Case], setting: str) -> xr.Dataset:
    """Score a function for each value of a setting, which names the dimension beside record."""
    tables = starmap(score_settings, [(functions, case) for case in cases], f"sweep of {setting}")
    return by_record(tables, cases, [setting])


def settings(function: Method) -> dict[str, Functions]:
    """Return a method at each energy threshold of Fig. 9, and at each q, which is then not lowered."""
    return {
        "energy": {level: changed(function, select={"energy": level}) for level in ENERGIES},
        "q": {q: changed(function, select={"q": q, "lower_q": False}) for q in QS},
    }


def score_schemes(functions: Functions, case: Case) -> pd.DataFrame:
    """Return a row for each function: its scores, its sounds' width, and its Qp if all had the longest width."""
    marks = peaks.mark_peaks(case.recording, case.truth)

    def row(found: Segmentation, _: Any) -> Row:
        starts, ends, states = found.sounds.T
        centres = (starts + ends) / 2
        wide = Segmentation(np.c_[centres - LONGEST / 2, centres + LONGEST / 2, states])
        return counts(_score(found, case.truth, marks)) | {
            "width": float(np.mean(ends - starts)) if starts.size else np.nan,
            "qp_equal_widths": _score(wide, case.truth, marks).qp,
        }

    return _tabulate(functions, case.recording, row)


def score_settings(functions: Functions, case: Case) -> pd.DataFrame:
    """Return a row for each function: its scores and, if it has such, how many IMFs and vectors it kept."""
    marks = peaks.mark_peaks(case.recording, case.truth)

    def row(found: Segmentation, result: Any) -> Row:
        scores = counts(_score(found, case.truth, marks))
        if isinstance(result, method.Found):
            scores |= {"imfs": float(result.selection.chosen.sum()), "vectors": float(result.products.count)}
        return scores

    return _tabulate(functions, case.recording, row)


def by_record(tables: Sequence[pd.DataFrame], cases: Sequence[Case], dims: Sequence[str]) -> xr.Dataset:
    """Join a table for each case, whose rows `dims` label."""
    if len({case.name for case in cases}) < len(cases):
        raise PcgError("each case needs a name of its own")
    result = _dataset({case.name: table for case, table in zip(cases, tables)}, ["record", *dims])
    return result.assign_coords(
        group=("record", [group_of(case) for case in cases]),
        subject=("record", [case.subject for case in cases]),
    )


def clean_signals(function: Method, cases: Sequence[Case], count: int) -> list[Clean]:
    """Return up to `count` signals for the stress test, one from each record.

    Each is the method's own output for the first three cycles that it gets right, or, in a record without
    labels, that it names in order.
    """
    return list(islice(_clean_signals(function, cases), count))


def stress_signals(
    function: Method, sources: Mapping[str, Sequence[Case]], count: int, seed: int = 0
) -> dict[str, list[Clean]]:
    """Return `clean_signals` of each group that gives any, and a simulated heart whose edges are simply known."""
    beats = simulate.heart(2.55, fs=method.RATE, background_snr=None, seed=seed)
    own = {name: clean_signals(function, cases, count) for name, cases in sources.items()}
    return {name: own[name] for name in own if own[name]} | {
        _SIMULATED: [(beats.recording, beats.segmentation)]
    }


def stress_test(
    functions: Functions,
    signals: Mapping[str, Sequence[Clean | Case]],
    draws: int,
    *,
    seed: int = 0,
    dims: Sequence[str] = ("scheme",),
) -> xr.Dataset:
    """Run functions on named groups of signals or cases in Gaussian noise: dimensions signal, lsnr, draw, scheme.

    The draws take a group's signals in turn, and the coordinate `source` says which each took.

    Parameters
    ----------
    functions
        A mapping from any names to segmenters.
    signals
        Under each group's name, cases or pairs of a recording and its labels, each of two beats or more.
    draws, seed
        How many noises at each level of `LSNRS`, and which.
    dims
        What to call the functions' dimension. Keys that are tuples take a name for each part.

    Returns
    -------
    xarray.Dataset
        `qp` and `cp` in per cent, and the edges' errors as `edges` names them.
    """
    cells = list(product(signals, LSNRS, range(draws)))
    jobs = {}
    # One source after another, since signals of one length share their bootstrap's draws.
    for name, lsnr, draw in sorted(cells, key=lambda cell: (cell[0], cell[2] % len(signals[cell[0]]))):
        clean, truth = as_clean(signals[name][draw % len(signals[name])])
        jobs[name, lsnr, draw] = (functions, clean, truth, noisy(clean, truth, lsnr, draw, seed))
    tables = dict(zip(jobs, starmap(_score_edges, jobs.values(), "stress test")))
    result = _dataset({cell: tables[cell] for cell in cells}, ["signal", "lsnr", "draw", *dims])
    sources = [np.arange(draws) % len(each) for each in signals.values()]
    return result.assign_coords(source=(("signal", "draw"), sources))


def as_clean(signal: Clean | Case) -> Clean:
    """Return a signal and its sounds."""
    return (signal.recording, signal.truth) if isinstance(signal, Case) else signal


def noisy(clean: Recording, truth: Segmentation, lsnr: int, draw: int, seed: int) -> Recording:
    """One draw of the stress test. Each level and draw has noise of its own."""
    return mixing.add_localised_noise(clean, truth, lsnr, seed + 1 + draw * len(LSNRS) + LSNRS.index(lsnr))


def lung_sources(corpus: Corpus, *, full: bool, seed: int = 0) -> tuple[Clean, list[Recording]]:
    """Return a simulated heart with the paper's 22 sounds, and the test lung sounds; two of them unless `full`."""
    heart = simulate.heart(
        6.02, fs=method.RATE, heart_rate=110, variability=0, background_snr=None, seed=seed
    )
    names = records("hls-cmds", split="test").index[: None if full else 2]
    return (heart.recording, heart.segmentation), [corpus.load(name).recording for name in names]


def lung_mixture(heart: Recording, lung: Recording) -> Recording:
    """Mix a heart and a lung sound through the paper's two filters."""
    return mixing.convolutive([heart, mixing.fitted(lung, heart)], LUNG_FILTERS)


def lung_test(
    functions: Functions,
    signals: Mapping[str, Sequence[Clean | Case]],
    lungs: Sequence[Recording],
    *,
    dims: Sequence[str] = ("scheme",),
) -> xr.Dataset:
    """Run functions on named groups of hearts under lung sounds: dimensions signal, lung, scheme.

    The lung sounds take a group's hearts in turn.
    """
    jobs = {}
    for name, (turn, lung) in product(signals, enumerate(lungs)):
        heart, truth = as_clean(signals[name][turn % len(signals[name])])
        jobs[name, lung.name] = (functions, heart, truth, lung_mixture(heart, lung))
    tables = dict(zip(jobs, starmap(_score_edges, jobs.values(), "lung sounds")))
    return _dataset(tables, ["signal", "lung", *dims])


def costs(functions: Functions, recording: Recording) -> xr.Dataset:
    """Time each function, and the decomposition inside it, on one thread. Never cached."""
    seconds, inside = {}, list[float]()

    def timed(step: reuse.Step, *args: Any, **options: Any) -> Any:
        started, imfs = time.perf_counter(), step(*args, **options | {"n_jobs": 1})
        inside.append(time.perf_counter() - started)
        return imfs

    for name, function in functions.items():
        inside.clear()
        with uncached():
            work = partial(changed(function, decompose=timed), recording)
            seconds[name] = min(timeit.repeat(work, number=1, repeat=2))
        if inside:
            seconds[EEMD_ALONE if name == OURS else f"{name}: {EEMD_ALONE}"] = min(inside)
    rates = [each / recording.duration for each in seconds.values()]
    return xr.Dataset({"seconds_per_second": ("scheme", rates)}, {"scheme": list(seconds)})


def one_imf(found: method.Found) -> Recording:
    """Return the chosen IMF that Figs. 3 and 10 follow: the second, or what there is."""
    return found.filtered.with_samples([0 * found.filtered.samples, *found.chosen[:2]][-1])


def phases(found: method.Found, truth: Segmentation) -> tuple[Recording, Floats] | None:
    """Return how fast an IMF's kurtosis changes, and the bounds of the phases of the first S1, by any labels."""
    sounds, imf = found.segmentation.sounds, one_imf(found)
    if not len(sounds):
        return None
    near = np.r_[truth.of(S1), found.segmentation.of(S1)][0, 0]
    start, end, _ = sounds[np.abs(sounds[:, 0] - near).argmin()]
    change, cuts = method.phases(imf.samples, start, end)
    return imf.with_samples(change), np.r_[start, cuts, end]


def counts(result: peaks.PeakScore) -> Row:
    """Return Qp, Cp and the counts behind them. `cp_loose` asks only for a cycle's own two sounds."""
    names = ("qp", "cp", "observed", "predicted", "correct", "named", "cycles")
    loose = 100 * result._paired_cycles / result.cycles if result.cycles else np.nan
    return {name: getattr(result, name) for name in names} | {"cp_loose": loose}


def edges(result: peaks.PeakScore, truth: Segmentation) -> Row:
    """Return TS, B and E of eq. 24 in samples at 4 kHz, as published, and the middle cycle's edges in seconds."""
    row = {}
    for number, state in ((1, S1), (2, S2)):
        second = np.flatnonzero(result.states == state)[1]
        row[f"start{number}"] = truth.sounds[second, 0] - result.start_errors[second]
        row[f"end{number}"] = truth.sounds[second, 1] + result.end_errors[second]
        row[f"ts{number}"] = result.termini(state) * method.RATE
        found = (result.states == state) & np.isfinite(result.start_errors)
        for name, errors in (("b", result.start_errors), ("e", result.end_errors)):
            row[f"{name}{number}"] = errors[found].mean() * method.RATE if found.any() else np.nan
    return row


def _can_be_segmented(recording: Recording) -> bool:
    try:
        return registry.refusal(recording) is None
    except PcgError:
        return False


def _has_only_peaks(case: Case) -> bool:
    return case.reference is not None and not np.diff(case.truth.sounds[:, :2]).any()


def _with_scorable_labels(case: Case) -> Case:
    """Give peaks a sound's usual length, without which HSS-ET could hit none. No whole cycle counts as no labels."""
    truth = case.reference or Segmentation.empty("it has no labels")
    if _has_only_peaks(case):
        (times, _, states), half = truth.sounds.T, (SHORTEST + LONGEST) / 4
        truth = Segmentation.from_sounds(times - half, times + half, states, duration=case.recording.duration)
    has_cycles = peaks.score(truth, truth, truth.sounds[:, 0]).cycles
    return replace(case, reference=truth if has_cycles else Segmentation.empty("it has no labelled cycle"))


def _tabulate(
    functions: Functions, recording: Recording, row: Callable[[Segmentation, Any], Row]
) -> pd.DataFrame:
    """Make a row of each function's sounds and its whole result."""
    rows = []
    with reuse.sharing():
        for function in functions.values():
            result = reuse.run(function, recording)
            rows.append(row(detected(result, recording), result))
    return pd.DataFrame(rows, pd.Index(list(functions)))


def _score_edges(
    functions: Functions, clean: Recording, truth: Segmentation, heard: Recording
) -> pd.DataFrame:
    marks = peaks.mark_peaks(clean, truth)

    def row(found: Segmentation, result: Any) -> Row:
        score = _score(found, truth, marks)
        vectors = {"vectors": result.products.count} if isinstance(result, method.Found) else {}
        return counts(score) | edges(score, truth) | vectors

    return _tabulate(functions, heard, row)


def _dataset(tables: Mapping[Any, pd.DataFrame], dims: Sequence[str]) -> xr.Dataset:
    table = pd.concat(tables).rename_axis(dims)
    order = {name: list(table.index.unique(name)) for name in dims}
    return table.to_xarray().reindex(order).assign_coords(order)


def _clean_signals(function: Method, cases: Sequence[Case]) -> Iterator[Clean]:
    for whole in cases:
        is_labelled = len(whole.truth.sounds) > 0
        if (case := samples.labelled_excerpt(whole, 10) if is_labelled else whole.excerpt(0, 10)) is None:
            continue
        steps = function(case.recording)
        found = steps.segmentation
        clean, sounds = method.extract(steps.filtered, steps.chosen, found), found.sounds
        for i in np.flatnonzero(sounds[1:-6, 2] == S1) + 1:
            start, end = (sounds[i - 1, 1] + sounds[i, 0]) / 2, (sounds[i + 5, 1] + sounds[i + 6, 0]) / 2
            part, labels = case.excerpt(start, end - start), found.excerpt(start, end - start)
            result = peaks.score(labels, part.truth, peaks.mark_peaks(part.recording, part.truth))
            is_right = result.named == result.observed == result.predicted == 6 or not is_labelled
            if is_right and labels.sounds[:, 2].tolist() == [S1, S2] * 3:
                six = Segmentation.from_sounds(*labels.sounds.T, duration=end - start)
                yield dsp.normalise(clean.excerpt(start, end - start)), six
                break
