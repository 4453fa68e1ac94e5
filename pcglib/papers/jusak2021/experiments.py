"""The experiments of Jusak 2021. Each takes functions like the notebook's `lihsd`, and cases or recordings."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from operator import attrgetter
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pcglib.datasets import Case, Corpus, samples
from pcglib.datasets.groups import murmur_phase, phase_name, simulated_cases
from pcglib.datasets.user_folder import some_of
from pcglib.experiments.leaderboard import segmentation_of
from pcglib.experiments.parallel import starmap
from pcglib.experiments.steps import changed, giving
from pcglib.methods import jusak2021
from pcglib.methods.jusak2021 import HEART, MURMUR, RULES, Analysis, Choice, Stretches
from pcglib.metrics import events
from pcglib.papers.jusak2021.search import Answers, Search
from pcglib.papers.jusak2021.tables import CHILDREN, MURMUR_ROW
from pcglib.selector import workbench
from pcglib.selector.choices import Method, on_modes
from pcglib.selector.mode_evidence import beats_in, gather, suggest
from pcglib.selector.workbench import Workbench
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
_SHORTEST = 2.0  # s, of a recording without labels
_SETTINGS = {  # the notebook's parameters: the step that takes each, and its name there
    "low_cut": ("preprocess", "low"),
    "high_cut": ("preprocess", "high"),
    "beta": ("decompose", "beta"),
    "trials": ("decompose", "trials"),
    "seed": ("decompose", "seed"),
    "distance": ("assign", "threshold"),
    "a": ("Choice", "a"),
    "b": ("Choice", "b"),
    "bridge": ("crossings", "join"),
}


def with_settings(function: Method, **settings: float) -> Method:
    """Return a method under the notebook's parameters. A default is not forced, so that an edit of it holds."""
    changes: dict[str, dict[str, float]] = {}
    for setting, value in settings.items():
        step, name = _SETTINGS[setting]
        if value != inspect.signature(getattr(jusak2021, step)).parameters[name].default:
            changes.setdefault(step, {})[name] = value
    return changed(function, **changes)


def recorded_cases(
    corpus: Corpus, count: int | None = None, *, split: str = "test", duration: float = EXCERPT
) -> list[Case]:
    """Return an annotated excerpt of each record whose murmur, or lack of one, is known."""
    listing = samples.annotated(split)
    listing = listing.assign(phase=listing.group.map(murmur_phase)).dropna(subset="phase")
    return samples.labelled_excerpts(corpus, samples.spread(listing, count, ["phase", "dataset"]), duration)


def table4_cases(corpus: Corpus, *, full: bool, seed: int = 0) -> list[Case]:
    """Return the test records and some simulated hearts. S3 and S4 get enough for a perfect score to mean something."""
    simulated = [case for case in simulated_cases(48 if full else 1, seed) if case.group in ("S3", "S4")]
    others = [case for case in simulated_cases(12 if full else 1, seed) if case.group not in ("S3", "S4")]
    return recorded_cases(corpus, None if full else 8, duration=12) + simulated + others


def table4_row(case: Case) -> str:
    """Return a case's row of Table IV, or nothing. The paper's rows hold the Challenge's records, and no child of CirCor."""
    if case.name.startswith("simulated"):
        return case.group if case.group in ("S3", "S4") else ""
    row = {"none": "normal", "systole": MURMUR_ROW}.get(murmur_phase(case.group) or "", "")
    if row and case.name.startswith("circor"):
        return CHILDREN + row
    return "longer cycle" if row == "normal" and case.truth.timings(gaps=True)["cycle"] > _LONG_CYCLE else row


def usable(cases: Sequence[Case], say: Callable[[str], None]) -> list[Case]:
    """Return a user's cases as `score` takes them, and `say` which cannot be scored, or not even measured."""
    kept, empty = [], []
    for case in cases:
        labelled = samples.labelled_excerpt(case, 12)
        ready = labelled if labelled and excerpts(labelled) else replace(case, reference=None)
        sound = excerpts(ready)[0].recording
        if np.ptp(sound.samples) and (ready.reference or sound.duration >= _SHORTEST):
            kept.append(ready)
        else:
            empty.append(case.name)
    if empty:
        say(f"Left out, as the excerpt is silent or under {_SHORTEST:g} s: {some_of(empty)}.")
    if cases and not kept:
        raise PcgError(f"every recording is silent or under {_SHORTEST:g} s")
    if bare := [case.name for case in kept if not case.reference]:
        say(
            f"An accuracy needs three labelled beats and the diastoles around them, so these are only measured, "
            f"on their first {EXCERPT:g} s: {some_of(bare)}."
        )
    return kept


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
    """Cut an annotated stretch, in the middle of diastoles, into excerpts of at least three whole beats.

    A case without labels gives its first seconds.
    """
    if case.reference is None:
        return [case.excerpt(0, EXCERPT)]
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
    """Return the heart's `modes`, the measurements and the `sounds`, for each seed of the decomposition."""
    found = {seed: changed(function, decompose={"trials": trials, "seed": seed})(recording) for seed in seeds}
    return pd.DataFrame(
        [
            {"seed": seed, "modes": heart_modes(each.choice), "sounds": each.segmentation}
            | each.measurements()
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
    method that takes a choice, as `lihsd` does, has more. `stand_in` counts the right cycles under our operator, and
    `stand_in_threshold` if that keeps the method's modes. `best_threshold` and `best` are upper bounds on the clean
    cycles, over thresholds and over modes too. `*placed` also asks for a murmur in systole alone. `controls` adds
    `*_control` for shifted labels, and `phase_*` for each rule; `with_suggest` adds `suggested_counts`. An excerpt
    without labels has no cycles, and only its times.

    Parameters
    ----------
    functions, cases
        A mapping from any names to segmenters, and the recordings. The result has a table under each name.
    trials, seed
        For the methods that call `method.decompose`.
    row
        Gives a case's row in the tables. By default its group.
    length, every_excerpt
        "3 beats" or "up to 10 s", and whether to score the later excerpts too.
    controls, with_suggest
        Whether to add those columns, which take time.

    Examples
    --------
    >>> case = Corpus("simulated").load("michigan/01")
    >>> deaf = {"deaf": lambda _: Segmentation.empty("it hears nothing")}
    >>> score(deaf, [case], trials=1)["deaf"][["cycles", "right"]].values.tolist()
    [[3, 0]]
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
                row(case).endswith(MURMUR_ROW),
                controls,
                case if with_suggest and case.reference and not number else None,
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
    timings = found.timings(gaps=True)
    times = {"T1 (ms)": 1000 * timings["s1"], "T2 (ms)": 1000 * timings["s2"], "T11 (s)": timings["cycle"]}
    return {prefix + name: time for name, time in (times | {"T12 (s)": timings["s1_to_s2"]}).items()}


def _counts(
    function: Method,
    settings: dict[str, int],
    piece: Case,
    has_murmur: bool,
    controls: bool,
    context: Case | None,
) -> dict[str, Any]:
    recording, truth = piece.recording, piece.reference or Segmentation.empty("it has no labels")
    result = changed(function, decompose=settings)(recording)
    found, answers, shifted = segmentation_of(result, recording), Answers(truth), Answers(truth, _SHIFT)
    late = Segmentation(truth.intervals + np.array([_SHIFT, _SHIFT, 0]))

    def count(found: Segmentation, right: str, clean: str) -> dict[str, Any]:
        control = {f"{right}_control": events.whole_cycles(found, late)[0]} if controls else {}
        return {right: events.whole_cycles(found, truth)[0], clean: answers.clean(found)} | control

    def placed(analysis: Analysis, name: str) -> dict[str, Any]:
        in_systole = analysis.segmentation if phase_of(analysis) == "systole" else Segmentation.empty("")
        return count(in_systole, name, f"{name}_clean")

    counts = {"cycles": len(answers)} | count(found, "right", "clean") | _times(found)
    if not (choice := getattr(result, "choice", None)):
        return counts

    search, measure = Search(function, recording, choice), on_modes(function, recording, choice)
    for name, modes in (("stand_in_threshold", False), ("stand_in", True)):
        chosen = search.stand_in(modes=modes)
        found = measure(*chosen[2:]).segmentation
        counts |= count(found, name, f"{name}_clean")
    counts |= {"stand-in modes": heart_modes(chosen), "stand-in a": chosen.a} | _times(found, "stand-in ")
    if not len(answers):
        return counts

    counts["best_threshold"] = search.best(answers, modes=False)[0]
    counts["best"], best = search.best(answers)
    counts |= _times(measure(*best[2:]).segmentation, "best ")
    rules = RULES if controls else ["closest"] * has_murmur
    if ruled := {rule: by_rule(function, recording, choice, rule) for rule in rules}:
        ruled["stand_in"] = measure(*search.with_murmur(chosen)[2:])
        counts |= placed(ruled["closest"], "placed") | placed(ruled["stand_in"], "stand_in_placed")
        counts["best_placed"] = search.best_with_murmur(answers)
    if controls:
        counts["best_threshold_control"] = search.best(shifted, modes=False)[0]
        counts["best_control"] = search.best(shifted)[0]
        counts |= {"best_placed_control": search.best_with_murmur(shifted)} if has_murmur else {}
        counts |= {f"phase_{rule}": phase_of(each) for rule, each in ruled.items()}
    if context:
        counts |= suggested_counts(function, piece, choice, *suggestion(function, context, choice))
    return counts
