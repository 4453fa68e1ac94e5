"""The evidence behind the verdicts on Papadaniil 2014: other readings, and which stage loses the points."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import combinations, product
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.fft import next_fast_len
from scipy.ndimage import median_filter
from scipy.signal import butter, hilbert, sosfilt

from pcglib import dsp
from pcglib.datasets import Case
from pcglib.experiments import readings
from pcglib.experiments.parallel import starmap
from pcglib.experiments.readings import Reading
from pcglib.experiments.steps import changed, giving
from pcglib.methods import ari2008
from pcglib.methods import papadaniil2014 as method
from pcglib.methods.papadaniil2014 import CUTOFF, RATE, Found
from pcglib.methods.sound_finding import LONGEST
from pcglib.metrics import peaks
from pcglib.metrics.uncertainty import Estimate
from pcglib.papers.papadaniil2014 import claims, experiments, reuse
from pcglib.papers.papadaniil2014._scoring import counted, detected
from pcglib.papers.papadaniil2014.experiments import OURS, RIVALS, Clean, Functions, Method
from pcglib.papers.papadaniil2014.tuning import after_lead_in
from pcglib.transforms.significance import significant
from pcglib.types import S1, S2, Floats, Recording, Segmentation

Readings = Mapping[str, Reading]

PAPER = "papadaniil2014"
_TESTS: dict[str, dict[str, float]] = {
    "plain kurtosis": {},
    "excess kurtosis": {"excess": True},
    "keep every vector": {"q": 0},
}
_GAPS: dict[str, dict[str, float]] = {"search long gaps": {}, "one threshold": {"long_gap": np.inf}}
_STARTS: dict[str, dict[str, float]] = {
    "rise of the product": {},
    "rise of its logarithm": {"look_back": 0.06},
}
_PICKERS = tuple(product((0.4, 0.55, 0.7), (0.15, 0.21), (0.65, 0.8, np.inf)))  # level, separation, long gap
_BEFORE = 0.1  # s: the longest kurtosis window
_CONTRASTS = {"under 3 dB": 3, "3 to 6 dB": 6, "6 to 12 dB": 12, "over 12 dB": np.inf}
_USUAL_BETA = 0.2  # the amplitude that Wu and Huang 2009 advise
_BEST = {"qp": "max", "cp": "max", "ts1": "min", "ts2": "min", "cp_loose": "max"}


def under(function: Method, reading: Reading) -> Method:
    """Return a method under a reading of `data/readings/papadaniil2014.csv`."""
    return changed(
        function,
        measure=_with_plain_mean if reading["mean_frequency"] == "plain mean" else {},
        multiply_kurtosis={"windows": reading["windows"]} | _TESTS[reading["window_test"]],
        find_starts=_GAPS[reading["peak_picking"]] | _STARTS[reading["start"]],
    )


def all_five(function: Method, labelled: Readings) -> Functions:
    """Return a method and its rivals by reading and name. HSS-DWT has no search of long gaps to lose."""
    functions: dict[tuple[str, str], Any] = {}
    for label, reading in labelled.items():
        functions[label, OURS] = under(function, reading)
        for name, rival in RIVALS.items():
            gaps = {} if name == "HSS-DWT" else _GAPS[reading["peak_picking"]]
            functions[label, name] = partial(reuse.shared, rival.segment, **gaps)
    return functions


def with_wu_huang(function: Method, replaces: str = "kurtosis criterion") -> Method:
    """Return a method that chooses its IMFs with the significance test of section V-C."""

    def by_significance(recording: Recording) -> method.Found:
        found = function(recording)
        passes = reuse.shared(significant, found.imfs)
        selection = replace(found.selection, by_kurtosis=passes)
        if replaces == "all three criteria":
            selection = replace(selection, by_energy=passes, by_frequency=passes)
        if replaces == "both Gaussianity tests":
            selection = replace(selection, q=0)  # at which every vector passes the second
        return changed(function, select=giving(selection))(recording)

    return by_significance


def studies(function: Method, cases: Sequence[Case], labelled: Readings) -> dict[str, xr.Dataset]:
    """Score every record under each reading. Returns a dataset for each of scheme, ablation, energy and q."""
    tables = starmap(_studies, [(function, case, labelled) for case in cases], "readings")
    return {
        study: experiments.by_record([each[study] for each in tables], cases, ["reading", study])
        for study in tables[0]
    }


def measure(
    on_records: Mapping[str, xr.Dataset], stress: xr.Dataset, lungs: xr.Dataset, draws: int, reading: Reading
) -> dict[str, Estimate]:
    """Return our value for each claim that a reading can move, from results with the dimension `reading`."""
    label = next(name for name, each in readings.one_at_a_time(PAPER).items() if each == reading)
    read = {name: counted(each).sel(reading=label) for name, each in on_records.items()}
    values = claims.on_recordings(read, draws)
    if label.startswith("wu_huang"):
        return {key: value for key, value in values.items() if key.startswith("significance")}
    values |= claims.in_noise(counted(stress).sel(reading=label), draws)
    return values | claims.under_lungs(counted(lungs).sel(reading=label), draws)


def ablations(function: Method, case: Case) -> dict[str, peaks.PeakScore]:
    """Score a method with one stage changed. An "oracle" sees the answers, so its score is an upper bound."""
    found, truth = function(case.recording), case.truth
    imfs, selection, marks = np.asarray(found.imfs), found.selection, peaks.mark_peaks(case.recording, truth)
    ours = peaks.score(found.segmentation, truth, marks)

    def score(**changes: Mapping[str, Any]) -> peaks.PeakScore:
        return peaks.score(changed(function, **changes)(case.recording).segmentation, truth, marks)

    def best(others: list[peaks.PeakScore]) -> peaks.PeakScore:
        return max([ours, *others], key=lambda each: each.qp)

    runs = [imfs[first:stop] for first, stop in combinations(range(2, 8), 2)]
    pickers = [dict(zip(("level", "separation", "long_gap"), values)) for values in _PICKERS]
    low_marks = peaks.mark_peaks(found.filtered, truth)
    return {
        "peaks marked under 150 Hz": peaks.score(found.segmentation, truth, low_marks),
        # At q = 0 every vector passes the second test, which would otherwise leave a lone signal very few.
        "no EEMD": score(multiply_kurtosis={"imfs": found.filtered.samples[None], "q": 0}),
        "no kurtosis criterion": score(
            multiply_kurtosis={"imfs": imfs[selection.by_energy & selection.by_frequency]}
        ),
        "no second test": score(multiply_kurtosis={"q": 0}),
        "oracle: best run of IMFs": best([score(multiply_kurtosis={"imfs": run}) for run in runs]),
        "oracle: best peak picker": best([score(find_starts=each) for each in pickers]),
    } | {
        name: score(name_sounds={"starts": np.sort(starts), "ends": np.sort(ends)})
        for name, (starts, ends) in _mended(found, truth, marks).items()
    }


def reaching_the_peaks(ours: Segmentation, truth: Segmentation, marks: Floats) -> tuple[Floats, Floats]:
    """Stretch each sound that touches a true one to its peak, so that where a peak is marked cannot matter."""
    starts, ends, touches = ours.sounds[:, 0], ours.sounds[:, 1], _touches(ours, truth)
    real, moved = touches.any(axis=1), marks[touches.argmax(axis=1)]
    return np.where(real, np.minimum(starts, moved), starts), np.where(real, np.maximum(ends, moved), ends)


def by_contrast(function: Method, cases: Sequence[Case]) -> pd.DataFrame:
    """Sort the annotated sounds by their power over that of the 100 ms before them, under 150 Hz.

    Returns the per cent that the method finds, and the per cent of each group's sounds in each class.
    """
    sounds = pd.concat(
        starmap(_contrasts, [(function, case) for case in cases], "contrasts"), ignore_index=True
    )
    sounds["contrast"] = pd.cut(sounds.decibels, [-np.inf, *_CONTRASTS.values()], labels=list(_CONTRASTS))
    classes = sounds.groupby("contrast", observed=False)
    shares = 100 * pd.crosstab(sounds.contrast, sounds.group, normalize="columns", dropna=False)
    table = pd.DataFrame({"sounds": classes.size(), "found": 100 * classes.found.mean()})
    return table.join(shares[experiments.group_order(sounds.group)].add_prefix("share of "))


def wu_huang(function: Method, cases: Sequence[Case]) -> pd.DataFrame:
    """Return the overall scores with each way of choosing IMFs, with and without the second test."""
    tables = starmap(_criteria, [(function, case) for case in cases], "Wu-Huang")
    table = pd.concat(tables, keys=[case.group for case in cases], names=["group"])
    return table.groupby(["group", "criterion"], sort=False).mean().groupby("criterion", sort=False).mean()


def on_train(function: Method, cases: Sequence[Case], labelled: Readings) -> pd.DataFrame:
    """Return the mean Qp and Cp of train excerpts under each reading, scored as in `tuning`."""
    functions = {label: under(function, reading) for label, reading in labelled.items()}
    jobs = [(functions, after_lead_in(case)) for case in cases]
    table = pd.concat(starmap(experiments.score_settings, jobs, "readings on train"))
    means = table.groupby(level=0, sort=False).mean().rename_axis("reading")
    return counted(means.to_xarray()).to_dataframe()[["qp", "cp"]]


def _with_plain_mean(step: reuse.Step, filtered: Recording, imfs: Any, **options: Any) -> method.Criteria:
    return replace(
        step(filtered, imfs, **options), frequency=reuse.shared(_plain_frequency, np.asarray(imfs))
    )


def _plain_frequency(imfs: Floats) -> Floats:
    """Return each IMF's instantaneous frequency in hertz, averaged over time with no weights."""
    analytic = hilbert(imfs, next_fast_len(imfs.shape[1]))[:, : imfs.shape[1]]
    return np.angle(analytic[:, 1:] * analytic[:, :-1].conj()).mean(axis=1) * method.RATE / (2 * np.pi)


def _studies(function: Method, case: Case, labelled: Readings) -> dict[str, pd.DataFrame]:
    variants: dict[str, dict[Any, Any]] = {"ablation": {}, "energy": {}, "q": {}}
    for label, reading in labelled.items():
        ours = under(function, reading)
        pair = {
            "the method": ours,
            "Wu-Huang test for kurtosis": with_wu_huang(ours, reading["wu_huang_replaces"]),
        }
        for study, functions in {"ablation": pair, **experiments.settings(ours)}.items():
            variants[study] |= {(label, name): each for name, each in functions.items()}
    with reuse.sharing():
        tables = {"scheme": experiments.score_schemes(all_five(function, labelled), case)}
        tables |= {study: experiments.score_settings(each, case) for study, each in variants.items()}
        if "default" in labelled:
            scores = ablations(under(function, labelled["default"]), case)
            index = pd.MultiIndex.from_product([["default"], scores])
            rows = pd.DataFrame(map(experiments.counts, scores.values()), index)
            tables["ablation"] = pd.concat([tables["ablation"], rows])
    return tables


def _touches(ours: Segmentation, truth: Segmentation) -> method.Mask:
    return (ours.sounds[:, [0]] < truth.sounds[:, 1]) & (ours.sounds[:, [1]] > truth.sounds[:, 0])


def _mended(found: method.Found, truth: Segmentation, marks: Floats) -> dict[str, tuple[Floats, Floats]]:
    """Mend one stage at a time with the answers. What Qp gains is what that stage loses."""
    ours = found.segmentation
    starts, ends = ours.sounds[:, 0], ours.sounds[:, 1]
    touches = _touches(ours, truth)
    real = touches.any(axis=1)
    true_starts = np.maximum(truth.sounds[:, 0], marks - LONGEST / 2)
    missed = truth.sounds[~touches.any(axis=0)]
    return {
        "oracle: false starts removed": (starts[real], ends[real]),
        "oracle: missed sounds added": (np.r_[starts, missed[:, 0]], np.r_[ends, missed[:, 1]]),
        "oracle: edges reach the peak": reaching_the_peaks(ours, truth, marks),
        "oracle: every start given": (true_starts, method.find_ends(found.products, true_starts)),
    }


def _contrasts(function: Method, case: Case) -> pd.DataFrame:
    found = function(case.recording)
    result = peaks.score(found.segmentation, case.truth, peaks.mark_peaks(case.recording, case.truth))
    power = found.filtered.samples**2
    edges, before = np.round(case.truth.sounds[:, :2] * method.RATE).astype(int), round(_BEFORE * method.RATE)
    rows = [
        (10 * np.log10(power[first:stop].mean() / power[first - before : first].mean()), np.isfinite(error))
        for (first, stop), error in zip(edges, result.start_errors)
        if before <= first < min(stop, power.size)
    ]
    return pd.DataFrame(rows, columns=["decibels", "found"]).assign(group=experiments.group_of(case))


def _criteria(function: Method, case: Case) -> pd.DataFrame:
    functions = {
        "kurtosis": function,
        "Wu-Huang for kurtosis": with_wu_huang(function),
        "Wu-Huang for all three": with_wu_huang(function, "all three criteria"),
    }
    ungated = {name: changed(each, multiply_kurtosis={"q": 0}) for name, each in functions.items()}
    with reuse.sharing():
        tested, untested = (experiments.score_settings(each, case) for each in (functions, ungated))
    table = tested[["imfs", "vectors", "qp", "cp"]].join(untested[["qp", "cp"]].add_suffix("_no_second_test"))
    return table.rename_axis("criterion")


def one_change(
    function: Method, signals: Sequence[Clean], lsnr: int, draws: int, *, seed: int = 0
) -> pd.DataFrame:
    """Return the mean scores on the stress test's draws at one LSNR, with one thing changed in each row.

    The last row takes, for each score, the best of all combinations of the listed readings.
    """
    jobs = [(function, *signals[draw % len(signals)], lsnr, draw, seed) for draw in range(draws)]
    rows, mixed = (
        pd.concat(tables).groupby(level=0, sort=False).mean()
        for tables in zip(*starmap(_changed, jobs, "doubts in noise"))
    )
    rows.loc["upper bound: best mix of readings"] = mixed.agg(_BEST)
    return rows.rename_axis("change")


def termini(
    function: Method, signals: Sequence[Clean], lsnr: int, draws: int, *, seed: int = 0
) -> pd.DataFrame:
    """Give every clean signal all the draws, and return its TS in samples at 4 kHz, worked out in two orders.

    "averaged" takes each sound's mean B and E over the draws before eq. 24, so that opposite errors cancel.
    """
    rows = {}
    for clean, truth in signals:
        jobs = [(function, clean, truth, lsnr, draw, seed) for draw in range(draws)]
        rows[clean.name] = _in_both_orders(starmap(_score, jobs, "termini"))
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("signal")


def filters_on_train(function: Method, cases: Sequence[Case]) -> pd.DataFrame:
    """Return the mean Qp and Cp with the low-pass run both ways and in one pass, scored as in `tuning`."""
    scores = experiments.evaluate(_with_both_filters(function), list(map(after_lead_in, cases)))
    return scores.to_dataframe().groupby("scheme")[["qp", "cp"]].mean().rename_axis("filter")


def filters_in_noise(
    function: Method, signals: Sequence[Clean], lsnr: int, draws: int, *, seed: int = 0
) -> pd.DataFrame:
    """Return the mean Qp and Cp, and S1's errors B and E in samples, on the stress test's draws at one LSNR."""
    tables = {}
    for name, each in _with_both_filters(function).items():
        jobs = [(each, *signals[draw % len(signals)], lsnr, draw, seed) for draw in range(draws)]
        results = zip(starmap(_score, jobs, f"filter: {name}"), (job[2] for job in jobs))
        tables[name] = pd.DataFrame(
            experiments.counts(result) | experiments.edges(result, truth) for result, truth in results
        )
    return pd.concat(tables, names=["filter"]).groupby("filter")[["qp", "cp", "b1", "e1"]].mean()


def _with_both_filters(function: Method) -> dict[str, Method]:
    one_pass = changed(function, preprocess=_in_one_pass, decompose={"dtype": "float64"})
    return {"both ways": function, "one pass": one_pass}


def _in_one_pass(_step: reuse.Step, recording: Recording, cutoff: float = CUTOFF) -> Recording:
    """Run the low-pass of section III-A forwards only, which delays every edge."""
    signal, sections = dsp.standardise(recording, RATE), butter(10, cutoff, fs=RATE, output="sos")
    return signal.with_samples(sosfilt(sections, median_filter(signal.samples, 3)))


def _in_both_orders(results: Sequence[peaks.PeakScore]) -> dict[str, float]:
    row = {}
    for name, state in (("ts1", S1), ("ts2", S2)):
        sounds = results[0].states == state
        b = RATE * pd.DataFrame([each.start_errors[sounds] for each in results])
        e = RATE * pd.DataFrame([each.end_errors[sounds] for each in results])
        row[name] = (b.abs() + e.abs()).mean().mean()
        row[f"{name}_averaged"] = (b.mean().abs() + e.mean().abs()).mean()
    return row


def _score(
    function: Method, clean: Recording, truth: Segmentation, lsnr: int, draw: int, seed: int
) -> peaks.PeakScore:
    found = detected(function(experiments.noisy(clean, truth, lsnr, draw, seed)), clean)
    return peaks.score(found, truth, peaks.mark_peaks(clean, truth))


def _other_noises(clean: Recording, truth: Segmentation, noisy: Recording) -> dict[str, Recording]:
    """Two other meanings of "localised" noise, and a control that shows what chance scores."""
    noise, inside, sounds = noisy.samples - clean.samples, truth.mask(clean), truth.sounds
    nearest = np.searchsorted((sounds[:-1, 1] + sounds[1:, 0]) / 2, clean.times)
    power = clean.samples[inside] ** 2
    gains = np.sqrt(np.bincount(nearest[inside], power) / np.bincount(nearest[inside]) / power.mean())
    return {
        "level set for each sound": clean.with_samples(clean.samples + gains[nearest] * noise),
        "noise inside the sounds only": clean.with_samples(clean.samples + inside * noise),
        "noise alone, no heart": clean.with_samples(noise),
    }


def _changed(
    function: Method, clean: Recording, truth: Segmentation, lsnr: int, draw: int, seed: int
) -> tuple[pd.DataFrame, pd.DataFrame]:
    noisy, marks = experiments.noisy(clean, truth, lsnr, draw, seed), peaks.mark_peaks(clean, truth)

    def scores(found: Found | Segmentation) -> dict[str, float]:
        result = peaks.score(detected(found, noisy), truth, marks)
        row = experiments.counts(result) | experiments.edges(result, truth)
        return {name: row[name] for name in _BEST}

    listed = readings.listed(PAPER).query("choice not in ('wu_huang_replaces', 'cycle_count')")
    values = listed.groupby("choice").value.agg(list)
    with reuse.sharing():
        rows = {
            name: scores(function(heard)) | {"cp_hss_et": scores(ari2008.segment(heard))["cp"]}
            for name, heard in ({"none": noisy} | _other_noises(clean, truth, noisy)).items()
        }
        milder = changed(function, decompose={"beta": _USUAL_BETA})
        rows[f"EEMD's noise at {_USUAL_BETA}"] = scores(milder(noisy))
        found = detected(function(noisy), noisy)
        stretched = np.c_[*reaching_the_peaks(found, truth, marks), found.sounds[:, 2]]
        rows["upper bound: edges reach the peak"] = scores(Segmentation(stretched))
        mixed = (under(function, dict(zip(values.index, mix))) for mix in product(*values))
        mixes = [scores(each(noisy)) for each in mixed]
    return pd.DataFrame.from_dict(rows, orient="index"), pd.DataFrame(mixes)
