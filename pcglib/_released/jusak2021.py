"""Released functions of Jusak 2021 that took no method, on top of those that do."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import pandas as pd
import xarray as xr

from pcglib.datasets import Case
from pcglib.datasets._murmurs import murmur_phase
from pcglib.experiments import readings
from pcglib.experiments.parallel import starmap
from pcglib.experiments.readings import Reading
from pcglib.experiments.steps import changed
from pcglib.experiments.workbench import Workbench
from pcglib.methods import jusak2021 as method
from pcglib.metrics import events
from pcglib.papers.jusak2021 import appendix, claims, experiments, search, tables
from pcglib.papers.jusak2021.original import lihsd
from pcglib.types import Recording, Segmentation

DEPTHS = search.DEPTHS[::-1]
modes_by_preparation = partial(appendix.modes_by_preparation, lihsd)
facts = partial(claims.facts, groups=(*tables.GROUPS, "a0002"))


def best_choice(signal: Recording, modes: xr.DataArray, truth: Segmentation) -> tuple[int, list[str], float]:
    usual = method.Choice(signal, modes, method.assign(signal, modes))
    clean, best = search.Search(lihsd, signal, usual).best(search.Answers(truth))
    return clean, list(best.roles), best.a


def evaluate(cases: Sequence[Case], *, trials: int = 100, seed: int = 0) -> xr.Dataset:
    names = [case.name for case in cases]
    found = starmap(_evaluate, [(case, trials, seed) for case in cases], "Table IV")
    result = pd.concat(dict(zip(names, found)), names=["record"]).to_xarray().reindex(record=names)
    result["phase"] = result.phase.astype(str)
    return result.assign_coords(
        subject=("record", [case.subject for case in cases]),
        row=("record", [experiments.table4_row(case).removeprefix(tables.CHILDREN) for case in cases]),
        true_phase=("record", [murmur_phase(case.group) or "none" for case in cases]),
    ).assign_attrs(trials=trials, seed=seed)


def _evaluate(case: Case, trials: int, seed: int) -> pd.DataFrame:
    choice = changed(lihsd, decompose={"trials": trials, "seed": seed})(case.recording).choice
    best, rows = best_choice(choice.signal, choice.modes, case.truth)[0], []
    for rule in method.RULES:
        found = experiments.by_rule(lihsd, case.recording, choice, rule)
        right, cycles = events.whole_cycles(found.segmentation, case.truth)
        times = map(found.segmentation.timings(gaps=True).get, ("s1", "s2", "cycle"))
        rows.append((rule, right, max(best, right), cycles, *times, experiments.phase_of(found)))
    columns = ["rule", "right", "best_right", "cycles", "t1", "t2", "t11", "phase"]
    return pd.DataFrame(rows, columns=columns).set_index("rule")


def excerpts(case: Case, reading: Reading) -> list[Case]:
    return experiments.excerpts(case, reading["excerpt"])


def decompose(recording: Recording, reading: Reading, **settings: Any) -> tuple[Recording, xr.DataArray]:
    return changed(appendix.under(lihsd, _first_choices(reading)), decompose=settings)(recording).choice[:2]


def by_excerpt(cases: Sequence[Case], reading: Reading, *, trials: int, seed: int = 0) -> pd.DataFrame:
    return appendix.by_excerpt(lihsd, cases, _first_choices(reading), trials=trials, seed=seed)


def score(
    cases: Sequence[Case],
    *,
    trials: int,
    seed: int = 0,
    vary: Sequence[str] | None = None,
    controls: bool = True,
    every_excerpt: bool = False,
) -> pd.DataFrame:
    scored = partial(appendix.score, lihsd, cases, trials=trials, seed=seed, every_excerpt=every_excerpt)
    rows = [
        each | row
        for place, each in enumerate(_variants(vary))
        for row in scored(each, controls=controls and not place).to_dict("records")
    ]
    names, stages = [case.name for case in cases], list(map(appendix.first_stage, _variants(vary)))
    rows.sort(
        key=lambda row: (names.index(row["record"]), stages.index(appendix.first_stage(row)), row["number"])
    )
    return pd.DataFrame(rows)


def measure(recording: Recording, *, trials: int, seeds: Sequence[int]) -> pd.DataFrame:
    variants = _variants(["rate", "noise_scale", "spline_points", "bridge", "naming"])
    measured = partial(experiments.over_seeds, recording=recording, trials=trials)
    return pd.DataFrame(
        each | measured(appendix.under(lihsd, each), seeds=[seed]).to_dict("records")[0]
        for seed in seeds
        for each in variants
    )


def under(table: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    return table[(table[list(reading)] == pd.Series(reading)).all(axis=1)]


def score_suggest(cases: Sequence[Case], reading: Reading, *, trials: int, seed: int = 0) -> pd.DataFrame:
    jobs = [(case, reading, trials, seed) for case in cases if excerpts(case, reading)]
    return pd.DataFrame(starmap(_suggested, jobs, "Suggest")).set_index("record")


def _suggested(case: Case, reading: Reading, trials: int, seed: int) -> dict[str, Any]:
    piece, function = excerpts(case, reading)[0], appendix.under(lihsd, reading)
    choice = changed(function, decompose={"trials": trials, "seed": seed})(piece.recording).choice
    found = experiments.suggestion(lihsd, case, choice)
    return {"record": case.name} | experiments.suggested_counts(function, piece, choice, *found)


def sample_claims(normal: Workbench, diseased: Workbench, reading: Reading) -> dict[str, Any]:
    return claims.sample_claims(appendix.under(lihsd, reading), normal, diseased)


def operator(rows: pd.DataFrame, draws: int = 2000) -> pd.DataFrame:
    return tables.operator({"LiHSD": rows}, draws)


def table4(rows: pd.DataFrame, claims: dict[str, Any], draws: int = 2000) -> pd.DataFrame:
    return tables.table4({"LiHSD": rows}, draws)


def _variants(vary: Sequence[str] | None) -> list[Reading]:
    usual, *others = readings.one_at_a_time("jusak2021", vary).values()
    return [
        usual,
        *sorted(others, key=lambda each: appendix.first_stage(each) != appendix.first_stage(usual)),
    ]


def _first_choices(reading: Reading) -> Reading:
    return readings.default("jusak2021") | {key: reading[key] for key in ("rate", "noise_scale")}
