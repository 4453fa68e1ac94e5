"""The experiments of Papadaniil 2014, and an ablation of its stages."""

import timeit
from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial
from itertools import combinations, product

import numpy as np
import pandas as pd
import xarray as xr

from pcglib import dsp
from pcglib.datasets import Case, samples
from pcglib.experiments.cache import cached
from pcglib.experiments.parallel import starmap
from pcglib.methods import ari2008, chebil2007, naseri2013, vepa2008
from pcglib.methods import papadaniil2014 as method
from pcglib.methods._sounds import LONGEST
from pcglib.metrics import peaks
from pcglib.simulate import mixing
from pcglib.transforms.significance import significant
from pcglib.types import S1, S2, Floats, PcgError, Recording, Segmentation

OURS = "HSS-EEMD/K"
RIVALS = {"HSS-FEM": naseri2013, "HSS-ETS": vepa2008, "HSS-ET": ari2008, "HSS-DWT": chebil2007}
# Their dimension is called scheme, since `method` is an argument of xarray's sel.
METHODS = (OURS, *RIVALS)
GROUPS = {"Controls": "controls", "AS": "aortic stenosis", "MR": "mitral regurgitation"}
LSNRS = (-15, -10, -5, 0, 5, 10, 20, 30)
ENERGIES = (0.1, 0.2, 0.3, 0.5, 0.7, 0.9, 0.99)
QS = (0.1, 0.3, 0.5, 0.7, 0.9, 0.99, 0.999)
LUNG_FILTERS = ((0.8, 0.9, 1.1, 1.2), (0.1, 0.7, 0.7, 1.6))  # section V-B.2


def evaluate(cases: Sequence[Case], *, trials: int = 100, seed: int = 0) -> dict[str, xr.Dataset]:
    """Score every record. Returns a dataset for each of scheme, ablation, energy and q, by record."""
    tables = starmap(_evaluate, [(case, trials, seed) for case in cases], "recordings")
    table = pd.concat(dict(zip((case.name for case in cases), tables)), names=["record"])
    groups = ("record", [GROUPS.get(case.group, case.group) for case in cases])
    return {
        study: _dataset(table.xs(study, level="study").rename_axis(["record", study]))
        .assign_coords(group=groups)
        .assign_attrs(trials=trials, seed=seed)
        for study in ("scheme", "ablation", "energy", "q")
    }


def clean_cycles(
    cases: Sequence[Case], *, trials: int = 100, seed: int = 0
) -> tuple[Recording, Segmentation]:
    """Return the stress test's signal: the method's own output for the first three cycles that it gets right."""
    for case in filter(None, (samples.labelled_excerpt(each, 10) for each in cases)):
        imfs, q = method.selected_imfs(case.recording, trials=trials, seed=seed)
        found = method.detect(imfs, q=q)
        clean, sounds = method.extract(method.preprocess(case.recording), imfs, found), found.sounds
        for i in np.flatnonzero(sounds[1:-6, 2] == S1) + 1:
            start, end = (sounds[i - 1, 1] + sounds[i, 0]) / 2, (sounds[i + 5, 1] + sounds[i + 6, 0]) / 2
            part, labels = case.excerpt(start, end - start), found.excerpt(start, end - start)
            result = peaks.score(labels, part.truth, peaks.mark_peaks(part.recording, part.truth))
            if result.named == result.observed == result.predicted == 6:
                six = Segmentation.from_sounds(*labels.sounds.T, duration=end - start)
                return dsp.normalise(clean.excerpt(start, end - start)), six
    raise PcgError("the method gets no three cycles in a row right, so the stress test has no clean signal")


def stress_test(
    signals: Mapping[str, tuple[Recording, Segmentation]], draws: int, *, trials: int = 100, seed: int = 0
) -> xr.Dataset:
    """Run the five methods on clean signals in Gaussian noise: dimensions signal, lsnr, draw, scheme."""
    cells = list(product(signals, LSNRS, range(draws)))
    jobs = []
    for name, lsnr, draw in cells:
        clean, truth = signals[name]
        draw_seed = seed + 1 + draw * len(LSNRS) + LSNRS.index(lsnr)
        jobs.append((clean, truth, mixing.add_localised_noise(clean, truth, lsnr, draw_seed), trials, seed))
    table = pd.concat(
        dict(zip(cells, starmap(_compare, jobs, "stress test"))), names=["signal", "lsnr", "draw"]
    )
    return _dataset(table).assign_attrs(trials=trials, seed=seed)


def lung_mixture(heart: Recording, lung: Recording) -> Recording:
    """Mix a heart and a lung sound through the paper's two filters."""
    return mixing.convolutive([heart, mixing.fitted(lung, heart)], LUNG_FILTERS)


def lung_test(
    heart: Recording, truth: Segmentation, lungs: Sequence[Recording], *, trials: int = 100, seed: int = 0
) -> xr.Dataset:
    """Run the five methods on a heart mixed with each lung sound: dimensions lung, scheme."""
    jobs = [(heart, truth, lung_mixture(heart, lung), trials, seed) for lung in lungs]
    tables = dict(zip((lung.name for lung in lungs), starmap(_compare, jobs, "lung sounds")))
    return _dataset(pd.concat(tables, names=["lung"])).assign_attrs(trials=trials, seed=seed)


def costs(recording: Recording, *, trials: int = 100) -> xr.Dataset:
    """Time each method, and the EEMD alone, on one thread. Never cached."""
    work: dict[str, Callable[[], object]] = {
        OURS: partial(method.segment, recording, trials=trials, n_jobs=1)
    }
    work["its EEMD alone"] = partial(method.decompose, method.preprocess(recording), trials=trials, n_jobs=1)
    work |= {name: partial(rival.segment, recording) for name, rival in RIVALS.items()}
    seconds = [min(timeit.repeat(each, number=1, repeat=2)) / recording.duration for each in work.values()]
    return xr.Dataset({"seconds_per_second": ("scheme", seconds)}, {"scheme": list(work)})


def _dataset(table: pd.DataFrame) -> xr.Dataset:
    order = {name: list(table.index.unique(name)) for name in table.index.names}
    return table.to_xarray().reindex(order).assign_coords(order)


def _counts(result: peaks.PeakScore) -> dict[str, float]:
    names = ("qp", "cp", "observed", "predicted", "correct", "named", "cycles")
    return {name: getattr(result, name) for name in names}


@cached
def _compare(clean: Recording, truth: Segmentation, noisy: Recording, trials: int, seed: int) -> pd.DataFrame:
    imfs, q = method.selected_imfs(noisy, trials=trials, seed=seed, n_jobs=1)
    found = {OURS: method.detect(imfs, q=q)}
    found |= {name: rival.segment(noisy) for name, rival in RIVALS.items()}
    marks, rows = peaks.mark_peaks(clean, truth), {}
    for name, segmentation in found.items():
        result = peaks.score(segmentation, truth, marks)
        row = _counts(result)
        for number, state in ((1, S1), (2, S2)):  # in samples at 4 kHz, as published
            second = np.flatnonzero(result.states == state)[1]  # Fig. 7 follows one cycle
            row[f"ts{number}"] = result.termini(state) * method.RATE
            row[f"start{number}"] = truth.sounds[second, 0] - result.start_errors[second]
            row[f"end{number}"] = truth.sounds[second, 1] + result.end_errors[second]
        rows[name] = row
    rows[OURS]["qp_ungated"] = peaks.score(
        method.detect(imfs, q=0), truth, marks
    ).qp  # at q = 0 every vector passes
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("scheme")


@cached
def _evaluate(case: Case, trials: int, seed: int) -> pd.DataFrame:
    truth, duration = case.truth, case.recording.duration
    marks = peaks.mark_peaks(case.recording, truth)
    filtered = method.preprocess(case.recording)
    imfs = method.decompose(filtered, trials=trials, seed=seed, n_jobs=1)
    criteria = method.measure(filtered, imfs, seed=seed)
    selection = method.select(criteria)

    @cache
    def detect(rows: tuple[int, ...], q: float) -> Segmentation:
        return method.detect(imfs.values[list(rows)], q=q)

    def using(mask: method.Mask, q: float = selection.q) -> Segmentation:
        return detect(tuple(np.flatnonzero(mask)), q)

    def score(found: Segmentation) -> peaks.PeakScore:
        return peaks.score(found, truth, marks)

    ours = using(selection.chosen)
    runs = [
        detect(tuple(range(*ends)), selection.q) for ends in combinations(range(2, min(8, len(imfs) + 1)), 2)
    ]
    ablations = {
        "the method": ours,
        "Wu-Huang test for kurtosis": using(selection.by_energy & selection.by_frequency & significant(imfs)),
        "no EEMD": method.detect(filtered.samples[None]),
        "oracle: best run of IMFs": max([ours, *runs], key=lambda found: score(found).qp),
        **_with_oracles(ours, imfs.values[selection.chosen], selection.q, truth, marks, duration),
    }
    found: dict[tuple[str, str | float], Segmentation] = {("scheme", OURS): ours}
    found |= {("scheme", name): rival.segment(case.recording) for name, rival in RIVALS.items()}
    found |= {("ablation", name): each for name, each in ablations.items()}
    found |= {("energy", level): using(method.select(criteria, energy=level).chosen) for level in ENERGIES}
    found |= {("q", q): using(method.select(criteria, q=q, lower_q=False).chosen, q) for q in QS}
    index = pd.MultiIndex.from_tuples(found, names=["study", "setting"])
    return pd.DataFrame([_counts(score(each)) for each in found.values()], index=index)


def _with_oracles(
    ours: Segmentation, imfs: Floats, q: float, truth: Segmentation, marks: Floats, duration: float
) -> dict[str, Segmentation]:
    """Mend one stage at a time with the answers. What Qp gains is what that stage loses."""
    starts, ends = ours.sounds[:, 0], ours.sounds[:, 1]
    touches = (starts[:, None] < truth.sounds[:, 1]) & (ends[:, None] > truth.sounds[:, 0])
    real = touches.any(axis=1)
    moved = marks[touches.argmax(axis=1)]
    true_starts = np.maximum(truth.sounds[:, 0], marks - LONGEST / 2)
    true_starts_ends = method.find_ends(method.multiply_kurtosis(imfs, q=q), true_starts)
    missed = truth.sounds[~touches.any(axis=0)]
    edges = {
        "oracle: false starts removed": (starts[real], ends[real]),
        "oracle: missed sounds added": (np.r_[starts, missed[:, 0]], np.r_[ends, missed[:, 1]]),
        "oracle: edges reach the peak": (
            np.where(real, np.minimum(starts, moved), starts),
            np.where(real, np.maximum(ends, moved), ends),
        ),
        "oracle: every start given": (true_starts, true_starts_ends),
    }
    return {
        name: method.name_sounds(np.sort(first), np.sort(last), duration)
        for name, (first, last) in edges.items()
    }
