"""The cases on which LiHSD is tried, its automatic rules on them, and a search for better choices."""

from collections.abc import Sequence

import pandas as pd
import xarray as xr

from pcglib.datasets import Case, Corpus, samples
from pcglib.datasets._murmurs import murmur_phase, simulated_cases  # noqa: F401
from pcglib.datasets._murmurs import phase_name as _phase_name
from pcglib.experiments import _lihsd_search
from pcglib.experiments._lihsd_search import Answers, Search
from pcglib.experiments.cache import cached
from pcglib.experiments.parallel import starmap
from pcglib.methods import jusak2021 as method
from pcglib.metrics import events
from pcglib.types import Recording, Segmentation

EXCERPT = 5.0  # s
DEPTHS = _lihsd_search.DEPTHS[::-1]  # the thresholds that `best_choice` tries
_LONG_CYCLE = 1.1  # s: under 55 beats a minute


def recorded_cases(
    corpus: Corpus, count: int | None = None, *, split: str = "test", duration: float = EXCERPT
) -> list[Case]:
    """Return an annotated excerpt of each record whose murmur, or lack of one, is known."""
    listing = samples.annotated(split)
    listing = listing.assign(phase=listing.group.map(murmur_phase)).dropna(subset="phase")
    return samples.labelled_excerpts(corpus, samples.spread(listing, count, ["phase", "dataset"]), duration)


def evaluate(cases: Sequence[Case], *, trials: int = 100, seed: int = 0) -> xr.Dataset:
    """Run each automatic rule on each case: dimensions record and rule.

    `right` counts the cycles with S1 and S2 both within 60 ms, and `best_right` the most that
    `best_choice` reaches. `row` is the case's row of Table IV, or empty.
    """
    tables = starmap(_evaluate, [(case.recording, case.truth, trials, seed) for case in cases], "Table IV")
    names = [case.name for case in cases]
    result = pd.concat(dict(zip(names, tables)), names=["record"]).to_xarray().reindex(record=names)
    facts = {
        "subject": [case.subject for case in cases],
        "row": [_row(case) for case in cases],
        "true_phase": [murmur_phase(case.group) or "none" for case in cases],
    }
    result["phase"] = result.phase.astype(str)
    return result.assign_coords({name: ("record", values) for name, values in facts.items()}).assign_attrs(
        trials=trials, seed=seed
    )


def best_choice(signal: Recording, modes: xr.DataArray, truth: Segmentation) -> tuple[int, list[str], float]:
    """Return an upper bound on the cycles that are right and free of false sounds, with its roles and a."""
    best = Search(signal, modes).best(Answers(truth))
    roles = [method.HEART if k in best.heart else method.DISCARD for k in range(len(modes) - 1)]
    return best.clean, roles, best.a


def _row(case: Case) -> str:
    phase = murmur_phase(case.group)
    if case.group in ("S3", "S4"):
        return case.group
    if phase == "none":
        return "longer cycle" if case.truth.timings()["cycle"] > _LONG_CYCLE else "normal"
    return "systolic murmur" if phase == "systole" else ""


@cached
def _evaluate(recording: Recording, truth: Segmentation, trials: int, seed: int) -> pd.DataFrame:
    signal = method.preprocess(recording)
    modes = method.decompose(signal, trials=trials, seed=seed, n_jobs=1)
    best_right, rows = best_choice(signal, modes, truth)[0], []
    for rule in method.RULES:
        analysis = method.analyse(signal, modes, method.assign(signal, modes, rule=rule))
        right, cycles = events.whole_cycles(analysis.segmentation, truth)
        timings = analysis.segmentation.timings()
        phase = _phase_name("systole" in analysis.murmur_phases, "diastole" in analysis.murmur_phases)
        rows.append(
            (
                rule,
                right,
                max(best_right, right),
                cycles,
                timings["s1"],
                timings["s2"],
                timings["cycle"],
                phase,
            )
        )
    return pd.DataFrame(
        rows, columns=["rule", "right", "best_right", "cycles", "t1", "t2", "t11", "phase"]
    ).set_index("rule")
