"""The evidence behind the verdicts on Papadaniil 2014: other readings, and which stage loses the points."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import combinations, cycle, product
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.fft import next_fast_len
from scipy.ndimage import median_filter
from scipy.signal import butter, hilbert, sosfilt

from pcglib import dsp
from pcglib.datasets import Case
from pcglib.experiments import grid, readings
from pcglib.experiments.memory import remembered, remembering
from pcglib.experiments.parallel import starmap
from pcglib.experiments.readings import Reading
from pcglib.experiments.steps import changed, giving
from pcglib.methods import ari2008
from pcglib.methods.papadaniil2014 import CUTOFF, RATE, Criteria, Found, Mask, find_ends
from pcglib.methods.sound_finding import LONGEST
from pcglib.metrics import peaks
from pcglib.metrics.uncertainty import Estimate
from pcglib.papers.papadaniil2014 import Step, claims, experiments
from pcglib.papers.papadaniil2014.experiments import OURS, RIVALS, Functions, Method, score, with_cycle_count
from pcglib.papers.papadaniil2014.tuning import after_lead_in
from pcglib.transforms.significance import significant
from pcglib.types import S1, S2, Floats, Recording, Segmentation

Readings = Mapping[str, Reading]

PAPER = "papadaniil2014"
# The values of `data/readings/papadaniil2014.csv` that are settings of the method.
_AS_SETTINGS: dict[str, dict[str, Any]] = {
    "worked example": {"windows": "worked example"},
    "excess kurtosis": {"excess": True},
    "keep every vector": {"vector_q": 0},
    "one threshold": {"long_gap": np.inf},
    "rise of its logarithm": {"look_back": 0.06},
}
_BEFORE = 0.1  # s: the longest kurtosis window
_CONTRASTS = {"under 3 dB": 3, "3 to 6 dB": 6, "6 to 12 dB": 12, "over 12 dB": np.inf}
_USUAL_BETA = 0.2  # the amplitude that Wu and Huang 2009 advise
_BEST = {"qp": "max", "cp": "max", "ts1": "min", "ts2": "min", "cp_loose": "max"}


def under(function: Method, reading: Reading) -> Method:
    """Return a method under a reading of `data/readings/papadaniil2014.csv`."""
    settings: dict[str, Any] = {}
    for value in reading.values():
        settings |= _AS_SETTINGS.get(value, {})
    if reading["mean_frequency"] == "plain mean":
        function = changed(function, measure=_with_plain_mean)
    return experiments.with_settings(function, **settings)


def _with_plain_mean(step: Step, filtered: Recording, imfs: Any, **options: Any) -> Criteria:
    return replace(step(filtered, imfs, **options), frequency=remembered(_plain_frequency, imfs))


def _plain_frequency(imfs: Any) -> Floats:
    """Return each IMF's instantaneous frequency in hertz, averaged over time with no weights."""
    size = imfs.shape[1]
    analytic = hilbert(np.asarray(imfs), next_fast_len(size))[:, :size]
    return np.angle(analytic[:, 1:] * analytic[:, :-1].conj()).mean(axis=1) * RATE / (2 * np.pi)


def all_five(function: Method, labelled: Readings) -> Functions:
    """Return a method and its rivals by reading and name. Only the reading of the peak picker reaches a rival."""
    functions: dict[tuple[str, str], Any] = {}
    for label, reading in labelled.items():
        functions[label, OURS] = under(function, reading)
        picking = _AS_SETTINGS.get(reading["peak_picking"], {})
        for name, rival in RIVALS.items():
            options = {} if name == "HSS-DWT" else picking  # which never searches long gaps
            functions[label, name] = partial(remembered, rival.segment, **options)
    return functions


def with_wu_huang(function: Method, replaces: str = "kurtosis criterion") -> Method:
    """Return a method that chooses its IMFs with the significance test of section V-C."""

    def by_significance(recording: Recording) -> Found:
        found = function(recording)
        passes = remembered(significant, found.imfs)
        selection = replace(found.selection, by_kurtosis=passes)
        if replaces == "all three criteria":
            selection = replace(selection, by_energy=passes, by_frequency=passes)
        if replaces == "both Gaussianity tests":
            selection = replace(selection, q=0)  # at which every vector passes the second
        return changed(function, select=giving(selection))(recording)

    return by_significance


def studies(function: Method, cases: Sequence[Case], labelled: Readings) -> dict[str, xr.Dataset]:
    """Score every record under each reading. Returns a dataset for each of scheme, ablation, energy and q.

    One job does all four for a record, since they have most of their steps in common. The ablations are made
    under the default reading alone.
    """
    by_case = starmap(_studies, [(function, case, labelled) for case in cases], "readings")
    results = {}
    for study in by_case[0]:
        tables = {case.name: each[study] for case, each in zip(cases, by_case)}
        results[study] = experiments.with_groups(grid.gather(tables, ["record", "reading", study]), cases)
    return results


@remembering()
def _studies(function: Method, case: Case, labelled: Readings) -> dict[str, pd.DataFrame]:
    variants: dict[str, dict[Any, Any]] = {"ablation": {}, "energy": {}, "q": {}}
    for label, reading in labelled.items():
        ours = under(function, reading)
        variants["ablation"][label, "the method"] = ours
        variants["ablation"][label, "Wu-Huang test for kurtosis"] = with_wu_huang(
            ours, reading["wu_huang_replaces"]
        )
        for study, functions in experiments.sensitivity_variants(ours).items():
            variants[study] |= {(label, name): each for name, each in functions.items()}
    tables = {"scheme": experiments.score_schemes(all_five(function, labelled), case)}
    tables |= {study: experiments.score_settings(each, case) for study, each in variants.items()}
    rows = {("default", name): experiments.counts(each) for name, each in _ablations(function, case).items()}
    tables["ablation"] = pd.concat([tables["ablation"], pd.DataFrame.from_dict(rows, "index")])
    return tables


def measure(
    on_records: Mapping[str, xr.Dataset], stress: xr.Dataset, lungs: xr.Dataset, draws: int, reading: Reading
) -> dict[str, Estimate]:
    """Return our value for each claim that a reading can move, from results with the dimension `reading`."""
    label = next(name for name, each in readings.one_at_a_time(PAPER).items() if each == reading)
    read = {name: with_cycle_count(each).sel(reading=label) for name, each in on_records.items()}
    values = claims.on_recordings(read, draws)
    if label.startswith("wu_huang"):
        return {key: value for key, value in values.items() if key.startswith("significance")}
    values |= claims.in_noise(with_cycle_count(stress).sel(reading=label), draws)
    return values | claims.under_lungs(with_cycle_count(lungs).sel(reading=label), draws)


def _ablations(function: Method, case: Case) -> dict[str, peaks.PeakScore]:
    """Score a method with one stage changed. An "oracle" uses the labels, so its score is an upper bound."""
    found = function(case.recording)
    imfs = np.asarray(found.imfs)

    def score_with(step: str, **options: Any) -> peaks.PeakScore:
        return score(changed(function, **{step: options})(case.recording).segmentation, case)

    def best(others: list[peaks.PeakScore]) -> peaks.PeakScore:
        return max([score(found.segmentation, case), *others], key=lambda each: each.qp)

    runs = [score_with("multiply_kurtosis", imfs=imfs[a:b]) for a, b in combinations(range(2, 8), 2)]
    pickers = [
        score_with("find_starts", level=level, separation=separation, long_gap=gap)
        for level, separation, gap in product((0.4, 0.55, 0.7), (0.15, 0.21), (0.65, 0.8, np.inf))
    ]
    by_first_two = imfs[found.selection.by_energy & found.selection.by_frequency]
    scores = {
        "peaks marked under 150 Hz": score(found.segmentation, replace(case, recording=found.filtered)),
        # At q = 0 every vector passes the second test, which would otherwise leave a lone signal very few.
        "no EEMD": score_with("multiply_kurtosis", imfs=found.filtered.samples[None], q=0),
        "no kurtosis criterion": score_with("multiply_kurtosis", imfs=by_first_two),
        "no second test": score_with("multiply_kurtosis", q=0),
        "oracle: best run of IMFs": best(runs),
        "oracle: best peak picker": best(pickers),
    }
    for name, (starts, ends) in _corrected(found, case).items():
        scores[name] = score_with("name_sounds", starts=np.sort(starts), ends=np.sort(ends))
    return scores


def _corrected(found: Found, case: Case) -> dict[str, tuple[Floats, Floats]]:
    """Return the starts and ends with one kind of error at a time corrected from the labels."""
    starts, ends, _ = found.segmentation.sounds.T
    overlaps = _overlaps(found.segmentation, case.truth)
    real = overlaps.any(axis=1)
    missed = case.truth.sounds[~overlaps.any(axis=0)]
    marks = remembered(peaks.mark_peaks, case.recording, case.truth)
    true_starts = np.maximum(case.truth.sounds[:, 0], marks - LONGEST / 2)
    return {
        "oracle: false starts removed": (starts[real], ends[real]),
        "oracle: missed sounds added": (np.r_[starts, missed[:, 0]], np.r_[ends, missed[:, 1]]),
        "oracle: edges reach the peak": _stretched_to_peaks(found.segmentation, case),
        "oracle: every start given": (true_starts, find_ends(found.products, true_starts)),
    }


def _overlaps(found: Segmentation, truth: Segmentation) -> Mask:
    """Return whether each found sound (a row) overlaps each true one (a column)."""
    return (found.sounds[:, [0]] < truth.sounds[:, 1]) & (found.sounds[:, [1]] > truth.sounds[:, 0])


def _stretched_to_peaks(found: Segmentation, case: Case) -> tuple[Floats, Floats]:
    """Stretch each sound that overlaps a true one to its peak, so that where a peak is marked cannot matter."""
    starts, ends, _ = found.sounds.T
    overlaps = _overlaps(found, case.truth)
    real = overlaps.any(axis=1)
    marks = remembered(peaks.mark_peaks, case.recording, case.truth)[overlaps.argmax(axis=1)]
    return np.where(real, np.minimum(starts, marks), starts), np.where(real, np.maximum(ends, marks), ends)


def by_contrast(function: Method, cases: Sequence[Case]) -> pd.DataFrame:
    """Sort the annotated sounds by their power over that of the 100 ms before them, under 150 Hz.

    Returns the per cent that the method finds, and the per cent of each group's sounds in each class.
    """
    tables = starmap(_contrasts, [(function, case) for case in cases], "contrasts")
    sounds = pd.concat(tables, ignore_index=True)
    sounds["contrast"] = pd.cut(sounds.decibels, [-np.inf, *_CONTRASTS.values()], labels=list(_CONTRASTS))
    classes = sounds.groupby("contrast", observed=False)
    shares = 100 * pd.crosstab(sounds.contrast, sounds.group, normalize="columns", dropna=False)
    table = pd.DataFrame({"sounds": classes.size(), "found": 100 * classes.found.mean()})
    return table.join(shares[experiments.group_order(sounds.group)].add_prefix("share of "))


def _contrasts(function: Method, case: Case) -> pd.DataFrame:
    found = function(case.recording)
    is_found = np.isfinite(score(found.segmentation, case).start_errors)
    power = found.filtered.samples**2
    edges = np.round(case.truth.sounds[:, :2] * RATE).astype(int)
    before = round(_BEFORE * RATE)
    rows = [
        (10 * np.log10(power[first:stop].mean() / power[first - before : first].mean()), hit)
        for (first, stop), hit in zip(edges, is_found)
        if before <= first < min(stop, power.size)
    ]
    return pd.DataFrame(rows, columns=["decibels", "found"]).assign(group=experiments.group_of(case))


def wu_huang(function: Method, cases: Sequence[Case]) -> pd.DataFrame:
    """Return the overall scores with each way of choosing IMFs, with and without the second test."""
    criteria = {
        "kurtosis": function,
        "Wu-Huang for kurtosis": with_wu_huang(function),
        "Wu-Huang for all three": with_wu_huang(function, "all three criteria"),
    }
    functions = {}
    for name, each in criteria.items():
        functions["with", name] = each
        functions["without", name] = experiments.with_settings(each, vector_q=0)
    dims = ["second_test", "criterion"]
    scores = experiments.sweep(functions, cases, *dims).to_dataframe()
    by_group = scores.groupby(["group", *dims], sort=False)[["imfs", "vectors", "qp", "cp"]].mean()
    overall = by_group.groupby(dims, sort=False).mean()
    return overall.loc["with"].join(overall.loc["without"][["qp", "cp"]].add_suffix("_no_second_test"))


def on_train(functions: Functions, cases: Sequence[Case]) -> pd.DataFrame:
    """Return each function's mean Qp and Cp on train excerpts, scored as in `tuning`. The index is `reading`."""
    scores = with_cycle_count(experiments.sweep(functions, list(map(after_lead_in, cases)), "reading"))
    return scores.to_dataframe().groupby("reading", sort=False)[["qp", "cp"]].mean()


def with_both_filters(function: Method) -> dict[str, Method]:
    """Return a method with its low-pass run forwards and backwards, and forwards only, which delays every edge."""
    one_pass = changed(function, preprocess=_in_one_pass, decompose={"dtype": "float64"})
    return {"both ways": function, "one pass": one_pass}


def _in_one_pass(_step: Step, recording: Recording, cutoff: float = CUTOFF) -> Recording:
    signal = dsp.standardise(recording, RATE)
    sections = butter(10, cutoff, fs=RATE, output="sos")
    return signal.with_samples(sosfilt(sections, median_filter(signal.samples, 3)))


def filters_in_noise(function: Method, signals: Sequence[Case], draws: int, seed: int) -> pd.DataFrame:
    """Return each filter's mean Qp and Cp in the stress test at 0 and 30 dB, and S1's errors B and E in samples."""
    functions = with_both_filters(function)
    scores = experiments.stress_test(
        functions, {"": signals}, draws, seed=seed, lsnrs=(0, 30), dims=["filter"]
    )
    return scores.to_dataframe().groupby(["lsnr", "filter"])[["qp", "cp", "b1", "e1"]].mean()


def one_change(function: Method, signals: Sequence[Case], lsnr: int, draws: int, seed: int) -> pd.DataFrame:
    """Return the mean scores on the stress test's draws at one LSNR, with one thing changed in each row.

    The last row takes, for each score, the best of all combinations of the listed readings.
    """
    jobs = [
        (function, clean, experiments.with_noise(clean, lsnr, draw, seed))
        for draw, clean in zip(range(draws), cycle(signals))
    ]
    changes, combined = zip(*starmap(_one_change, jobs, "changes in noise"))
    rows = pd.concat(changes).groupby(level=0, sort=False).mean()
    rows.loc["upper bound: best mix of readings"] = pd.concat(combined).groupby(level=0).mean().agg(_BEST)
    return rows.rename_axis("change")


@remembering()
def _one_change(function: Method, clean: Case, noisy: Recording) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the scores of one draw under each change, and under each combination of readings."""

    def stretched(recording: Recording) -> Segmentation:
        found = experiments.detected(function(recording), recording)
        return Segmentation(np.c_[*_stretched_to_peaks(found, clean), found.sounds[:, 2]])

    def scores(functions: Functions, recording: Recording = noisy) -> pd.DataFrame:
        return experiments.score_edges(functions, clean, recording)[list(_BEST)]

    tables = [
        scores({name: function}, heard).assign(cp_hss_et=scores({name: ari2008.segment}, heard).cp)
        for name, heard in _noises(clean, noisy).items()
    ]
    milder = experiments.with_settings(function, beta=_USUAL_BETA)
    tables.append(
        scores({f"EEMD's noise at {_USUAL_BETA}": milder, "upper bound: edges reach the peak": stretched})
    )
    listed = readings.listed(PAPER).query("choice not in ('wu_huang_replaces', 'cycle_count')")
    values = listed.groupby("choice").value.agg(list)
    combined = [under(function, dict(zip(values.index, each))) for each in product(*values)]
    return pd.concat(tables), scores(dict(enumerate(combined)))


def _noises(case: Case, noisy: Recording) -> dict[str, Recording]:
    """Return a noisy signal, the same under two other meanings of "localised", and the noise alone as a control."""
    clean, sounds = case.recording, case.truth.sounds
    noise = noisy.samples - clean.samples
    inside = case.truth.mask(clean)
    nearest = np.searchsorted((sounds[:-1, 1] + sounds[1:, 0]) / 2, clean.times)
    power = clean.samples[inside] ** 2
    gains = np.sqrt(np.bincount(nearest[inside], power) / np.bincount(nearest[inside]) / power.mean())
    return {
        "none": noisy,
        "level set for each sound": clean.with_samples(clean.samples + gains[nearest] * noise),
        "noise inside the sounds only": clean.with_samples(clean.samples + inside * noise),
        "noise alone, no heart": clean.with_samples(noise),
    }


def termini(function: Method, signals: Sequence[Case], lsnr: int, draws: int, seed: int) -> pd.DataFrame:
    """Give every clean signal all the draws, and return its TS in samples at 4 kHz, worked out in two orders.

    "averaged" takes each sound's mean B and E over the draws before eq. 24, so that opposite errors cancel.
    """
    rows = {}
    for clean in signals:
        jobs = [(function, clean, experiments.with_noise(clean, lsnr, draw, seed)) for draw in range(draws)]
        rows[clean.recording.name] = _in_both_orders(starmap(_score_in_noise, jobs, "termini"))
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("signal")


def _score_in_noise(function: Method, clean: Case, noisy: Recording) -> peaks.PeakScore:
    return score(experiments.detected(function(noisy), noisy), clean)


def _in_both_orders(results: Sequence[peaks.PeakScore]) -> dict[str, float]:
    row = {}
    for name, state in (("ts1", S1), ("ts2", S2)):
        sounds = results[0].states == state
        b = RATE * pd.DataFrame([each.start_errors[sounds] for each in results])
        e = RATE * pd.DataFrame([each.end_errors[sounds] for each in results])
        row[name] = (b.abs() + e.abs()).mean().mean()
        row[f"{name}_averaged"] = (b.mean().abs() + e.mean().abs()).mean()
    return row
