"""The experiments of Jusak 2021. Each takes functions like the notebook's `lihsd`, and cases or recordings."""

from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from operator import attrgetter
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pcglib.datasets import Case, Corpus, samples
from pcglib.datasets._murmurs import murmur_phase, phase_name, simulated_cases
from pcglib.experiments import workbench
from pcglib.experiments._choices import Method, on_modes
from pcglib.experiments.leaderboard import segmentation_of
from pcglib.experiments.parallel import starmap
from pcglib.experiments.steps import changed, giving
from pcglib.experiments.workbench import Workbench
from pcglib.methods._mode_evidence import beats_in, gather
from pcglib.methods._suggest import suggest
from pcglib.methods.jusak2021 import HEART, MURMUR, RULES, Analysis, Choice, Stretches
from pcglib.metrics import events
from pcglib.papers.jusak2021.search import Answers, Search
from pcglib.papers.jusak2021.tables import MURMUR_ROW
from pcglib.types import DIASTOLE, PcgError, Recording, Segmentation

EXCERPT = 5.0  # s
A0288 = (
    "challenge-2016/a0288",
    0.8,
    3.8,
)  # the start and length of its first three beats after a whole diastole
_SHIFT = 0.15  # s: the control's labels lie this far after the sounds, well past the 60 ms allowed
_LONG_CYCLE = 1.1  # s: under 55 beats a minute
_LENGTHS = {"3 beats": (3, np.inf), "up to 10 s": (100, 10.0)}  # the most beats and seconds


def recorded_cases(
    corpus: Corpus, count: int | None = None, *, split: str = "test", duration: float = EXCERPT
) -> list[Case]:
    """Return an annotated excerpt of each record whose murmur, or lack of one, is known."""
    listing = samples.annotated(split)
    listing = listing.assign(phase=listing.group.map(murmur_phase)).dropna(subset="phase")
    return samples.labelled_excerpts(corpus, samples.spread(listing, count, ["phase", "dataset"]), duration)


def table4_cases(corpus: Corpus, *, full: bool, seed: int = 0) -> tuple[list[Case], list[Case]]:
    """Return the test records with simulated S3 and S4 after them, and the other simulated hearts."""
    simulated = simulated_cases(12 if full else 1, seed)
    extra = [case for case in simulated if case.group in ("S3", "S4")]
    recorded = recorded_cases(corpus, None if full else 8, duration=12)
    return recorded + extra, [case for case in simulated if case not in extra]


def table4_row(case: Case) -> str:
    """Return a case's row of Table IV, or nothing."""
    phase = murmur_phase(case.group)
    if case.group in ("S3", "S4"):
        return case.group
    if phase == "none":
        return "longer cycle" if case.truth.timings()["cycle"] > _LONG_CYCLE else "normal"
    return MURMUR_ROW if phase == "systole" else ""


def a0002(corpus: Corpus, *, full: bool) -> Case:
    """Return the annotated start of the record on which the paper fails."""
    return samples.labelled_excerpts(corpus, ["challenge-2016/a0002"], 30 if full else 4)[0]


def two_hearts(function: Method, corpus: Corpus) -> tuple[Workbench, Workbench]:
    """Return the stand-ins for Sample01, sorted by the method's rule, and Sample09, with its shipped selection."""
    normal, diseased = (workbench.shipped(f"jusak2021_sample0{n}", corpus, function=function) for n in (1, 9))
    normal.roles = list((normal.automatic or normal.choice).roles)
    if MURMUR not in diseased.roles:  # the selection did not fit, and eq. 5 seeks no murmur
        diseased.note += " The murmur's modes follow the paper's hint."
        diseased.roles = list(by_rule(function, diseased.excerpt, diseased.choice, "closest").choice.roles)
    return normal, diseased


def unseparated(function: Method, bench: Workbench, depths: Sequence[float]) -> dict[float, Stretches]:
    """Return what each threshold finds in the whole signal, taken as the one mode of the heart sounds."""
    whole = xr.DataArray([bench.signal.samples, 0 * bench.signal.samples], dims=("mode", "time"))
    measure = on_modes(function, bench.excerpt, bench.choice._replace(modes=whole))
    found = {depth: measure([HEART], depth, bench.b) for depth in depths}
    return {
        depth: Stretches(each.envelopes[HEART], each.levels[HEART], each.spans[HEART])
        for depth, each in found.items()
    }


def excerpts(case: Case, length: str = "3 beats") -> list[Case]:
    """Cut an annotated stretch, in the middle of diastoles, into excerpts of at least three whole beats."""
    beats, seconds = _LENGTHS[length]
    cuts, borders = case.truth.of(DIASTOLE).mean(axis=1), [0]
    while len(ahead := cuts[borders[-1] :][: beats + 1]) > 3:
        borders.append(borders[-1] + max(int((ahead <= ahead[0] + seconds).sum()) - 1, 3))
    return [case.excerpt(cuts[first], cuts[last] - cuts[first]) for first, last in pairwise(borders)]


def by_rule(function: Method, recording: Recording, choice: Choice, rule: str) -> Any:
    """Return what a method finds when another rule of `assign` sorts the modes that it has made."""
    steps = {"preprocess": giving(choice.signal), "decompose": giving(choice.modes), "assign": {"rule": rule}}
    return changed(function, **steps)(recording)


def heart_modes(choice: Choice) -> str:
    """Return the numbers of the heart's modes, counted from 1."""
    return " ".join(str(k) for k, role in enumerate(choice.roles, 1) if role == HEART)


def phase_of(analysis: Analysis) -> str:
    """Return where a murmur is reported, in the words of `murmur_phase`."""
    phases = analysis.murmur_phases
    return phase_name("systole" in phases, "diastole" in phases)


def over_seeds(function: Method, recording: Recording, *, trials: int, seeds: Sequence[int]) -> pd.DataFrame:
    """Return the heart's `modes` and the measurements, for each seed of the decomposition."""
    found = {seed: changed(function, decompose={"trials": trials, "seed": seed})(recording) for seed in seeds}
    return pd.DataFrame(
        [
            {"seed": seed, "modes": heart_modes(each.choice)} | each.measurements()
            for seed, each in found.items()
        ]
    )


def score(
    functions: Mapping[str, Method],
    cases: Sequence[Case],
    *,
    trials: int,
    seed: int = 0,
    row: Callable[[Case], str] = attrgetter("group"),
    length: str = "3 beats",
    every_excerpt: bool = False,
    controls: bool = True,
    with_suggest: bool = True,
) -> dict[str, pd.DataFrame]:
    """Score each segmenter on the first excerpt of each case, which `row` gives a row of the tables.

    A result has a line for each excerpt: its `cycles`, those `right`, and those also `clean` of false sounds. A
    method that takes a choice, as `lihsd` does, has more. `best_threshold` and `best` are upper bounds on the
    clean cycles, over thresholds and over modes too. `placed` and `best_placed` also ask for a murmur in systole
    alone. `controls` adds `*_control` for shifted labels, and `phase_*` for each rule; `with_suggest` adds
    `suggested_counts`.
    """
    settings = {"trials": trials, "seed": seed}
    pieces = [
        (case, number, piece)
        for case in cases
        for number, piece in enumerate(excerpts(case, length)[: None if every_excerpt else 1])
    ]
    if not pieces:
        raise PcgError("no case has three whole annotated beats")
    about = [
        {"record": case.name, "subject": case.subject, "row": row(case)}
        | {"true_phase": murmur_phase(case.group), "number": number}
        for case, number, _ in pieces
    ]
    scores = {}
    for name, function in functions.items():
        jobs = [
            (
                function,
                settings,
                piece,
                row(case) == MURMUR_ROW,
                controls,
                case if with_suggest and not number else None,
            )
            for case, number, piece in pieces
        ]
        scores[name] = pd.DataFrame([a | b for a, b in zip(about, starmap(_counts, jobs, name))])
    return scores


def suggestion(function: Method, case: Case, choice: Choice) -> tuple[Choice, Segmentation]:
    """Return Suggest's choice for a case's first excerpt, and the beats that it borrows. Without any, `choice` stands."""
    start, duration = float(case.truth.of(DIASTOLE)[0].mean()), choice.signal.duration
    evidence = gather(choice.signal, choice.modes, beats_in(case.recording, start, duration))
    if evidence.has_beats:
        found = suggest(evidence, on_modes(function, case.recording.excerpt(start, duration), choice))
        choice = choice._replace(roles=found.roles, a=found.a, b=found.b)
    return choice, evidence.beats


def suggested_counts(
    function: Method, piece: Case, usual: Choice, suggested: Choice, beats: Segmentation
) -> dict[str, Any]:
    """Score a `suggestion`, which is our own extension: as it is, `sorted` but at the usual thresholds, and its beats."""
    measure, counts = on_modes(function, piece.recording, usual), dict[str, Any]()
    counts["segmenter_right"] = events.whole_cycles(beats, piece.truth)[0]
    for name, thresholds in (("sorted", usual), ("suggested", suggested)):
        analysis = measure(suggested.roles, thresholds.a, thresholds.b)
        found, phase = analysis.segmentation, phase_of(analysis)
        right = events.whole_cycles(found, piece.truth)[0]
        counts |= {
            f"{name}_right": right,
            f"{name}_placed": right * (phase == "systole"),
            f"{name}_clean": Answers(piece.truth).clean(found),
            f"{name}_clean_control": Answers(piece.truth, _SHIFT).clean(found),
            f"phase_{name}": phase,
        } | _times(found, f"{name} ")
    return counts


def _times(found: Segmentation, prefix: str = "") -> dict[str, float]:
    timings = found.timings()
    times = {"T1 (ms)": 1000 * timings["s1"], "T2 (ms)": 1000 * timings["s2"], "T11 (s)": timings["cycle"]}
    return {prefix + name: time for name, time in times.items()}


def _counts(
    function: Method,
    settings: dict[str, int],
    piece: Case,
    has_murmur: bool,
    controls: bool,
    context: Case | None,
) -> dict[str, Any]:
    recording, truth = piece.recording, piece.truth
    result = changed(function, decompose=settings)(recording)
    found, answers, shifted = segmentation_of(result, recording), Answers(truth), Answers(truth, _SHIFT)
    counts: dict[str, Any] = {
        "cycles": len(answers),
        "right": events.whole_cycles(found, truth)[0],
        "clean": answers.clean(found),
    }
    if not (choice := getattr(result, "choice", None)):
        return counts | _times(found) | {"clean_control": shifted.clean(found)}

    search = Search(function, recording, choice)
    counts["best_threshold"] = search.best(answers, modes=False)[0]
    counts["best"], best = search.best(answers)
    at_best = on_modes(function, recording, choice)(best.roles, best.a, best.b)
    counts |= _times(found) | _times(at_best.segmentation, "best ")
    rules = RULES if controls else ["closest"] * has_murmur
    ruled = {rule: by_rule(function, recording, choice, rule) for rule in rules}
    if hinted := ruled.get("closest"):
        counts["placed"] = events.whole_cycles(hinted.segmentation, truth)[0] * (
            phase_of(hinted) == "systole"
        )
        counts["best_placed"] = search.best_with_murmur(answers)
    if controls:
        counts["clean_control"] = shifted.clean(found)
        counts["best_threshold_control"] = search.best(shifted, modes=False)[0]
        counts["best_control"] = search.best(shifted)[0]
        counts["best_placed_control"] = search.best_with_murmur(shifted) if has_murmur else np.nan
        counts |= {f"phase_{rule}": phase_of(each) for rule, each in ruled.items()}
    if context:
        counts |= suggested_counts(function, piece, choice, *suggestion(function, context, choice))
    return counts
