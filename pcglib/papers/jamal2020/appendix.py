"""The evidence behind the verdicts on Jamal 2020: other readings, our choices, and which sound is the louder."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pcglib.datasets import Case, Corpus, groups, samples
from pcglib.experiments import readings
from pcglib.experiments.readings import Reading
from pcglib.methods import jamal2020 as method
from pcglib.metrics.uncertainty import Estimate, bootstrap, percentage
from pcglib.papers.jamal2020 import claims, experiments
from pcglib.papers.jamal2020.experiments import BEST, COUNTED, HEALTHY, HOP, TOLERANCE, Groups, Method

_PAPER = "jamal2020"


def under(function: Method, reading: Reading) -> dict[str, Method]:
    """Return a method with each of the two envelopes, under a reading."""
    function = experiments.with_settings(
        function,
        smoothing=_number(reading["smoothing"]) / 1000,
        outline=reading["smoothing"].startswith("maximum"),
        separation=_number(reading["peak_distance"]) / 1000,
    )
    if "Shannon" in reading["floor"]:  # each envelope keeps its own floor
        return experiments.with_both_envelopes(function)
    floor = float(reading["floor"])
    return experiments.with_both_envelopes(experiments.with_settings(function, floor=floor), floor)


def _number(value: str) -> float:
    """Return the number before the unit that ends a reading's value, as in "maximum over 50 ms"."""
    return float(value.split()[-2])


def form(reading: Reading) -> str:
    """Return which of `FORMS` scores a reading."""
    return {COUNTED: COUNTED, "Table 1 as printed": "Table 1"}.get(reading["thresholds"], BEST)


def table2(function: Method, groups: Groups, reading: Reading) -> pd.DataFrame:
    """Return the rows of Table 2 under a reading."""
    rule = reading["frequency_range"]
    option = {"visible": "depth", "murmur": "contrast"}.get(rule.split()[0])
    options = {option: _number(rule)} if option else {"by_energy": True}
    function = under(function, reading)["squared"]
    return experiments.table2(function, groups, adjusted=form(reading) != "Table 1", **options)


def measure(function: Method, marked: Groups, pascal: Groups, reading: Reading) -> dict[str, Estimate]:
    """Return our value for each claim that a reading can move."""
    differing = readings.differing(_PAPER, reading)
    found: dict[str, Estimate] = {}
    if differing != {"frequency_range"}:
        both = under(function, reading)
        counts = {group: experiments.confusion(both, marked[group]) for group in ("normal", "abnormal")}
        counts[HEALTHY] = experiments.confusion({"squared": both["squared"]}, marked[HEALTHY])
        found |= claims.accuracies(counts, form(reading), reading["accuracy_counts"])
    if differing != {"accuracy_counts"} and (differing != {"thresholds"} or form(reading) != BEST):
        found |= claims.measurements(table2(function, pascal, reading), experiments.subjects(pascal))
    return found


def by_chance(function: Method, cases: Sequence[Case], seed: int, draws: int = 20) -> pd.Series:
    """Return the accuracy of the counted and the best thresholds once each file's heights are shuffled."""
    rng = np.random.default_rng(seed)
    rows = []
    for case in cases:
        found, counted = experiments.named(function, case)[COUNTED]
        actual = experiments.actual_names(case, found.peaks / found.signal.fs)
        for _ in range(draws):
            heights = rng.permutation(found.energy[found.peaks])
            best = experiments.best_thresholds(heights, actual, murmurs=experiments.kind(case) != "normal")
            right = [(method.classify(heights, *pair) == actual).sum() for pair in (counted, best)]
            rows.append([*right, (actual != "unknown").sum()])
    return pd.Series({name: percentage(np.array(rows)[:, [n, 2]]) for n, name in enumerate((COUNTED, BEST))})


def train_cases(corpus: Corpus) -> list[Case]:
    """Return excerpts of the train records with a murmur, and of as many without."""
    train = samples.annotated("train")
    murmurs = samples.spread(train[train.group.str.contains("stolic")], None, "group")
    healthy = samples.spread(train[train.group.isin(groups.HEALTHY)], len(murmurs))
    return samples.labelled_excerpts(corpus, murmurs + healthy, 8)


def detector_choices(function: Method, cases: Sequence[Case]) -> pd.DataFrame:
    """Score the detector's settings, one changed at a time, with the best thresholds for each file.

    Misses count here: otherwise the best setting would be the one that keeps the fewest peaks.
    """
    rows = {}
    for label, reading in readings.one_at_a_time(_PAPER, ("floor", "smoothing", "peak_distance")).items():
        pooled = experiments.confusion(under(function, reading), cases).sel(form=BEST).sum("record")
        rows[readings.in_words(label)] = (100 * pooled.right / pooled.total).to_series()
    return pd.DataFrame(rows).T.rename_axis(index="reading", columns=None)


def lower_thresholds(function: Method, cases: Sequence[Case]) -> pd.DataFrame:
    """Compare ways to set `lo` by the cycle that each measures in marked recordings with a murmur."""
    marked = [case for case in cases if experiments.kind(case) != "normal"]
    cycles = np.array([case.truth.timings(gaps=True)["cycle"] for case in marked])
    rows = {}
    for name, lo in {"0.3, as in Table 1": 0.3, "0": 0.0, "two sounds a beat": None}.items():
        found = [experiments.by_timing(function, case.recording, lo).segmentation for case in marked]
        ratios = [each.timings(gaps=True)["cycle"] for each in found] / cycles
        outcomes = [abs(ratios - 1) <= 0.1, ratios > 1.1, ratios < 0.9, np.isnan(ratios)]
        rows[name] = 100 * np.mean(outcomes, axis=1)
    columns = ["within 10 %", "too long", "too short", "no cycle"]
    return pd.DataFrame.from_dict(rows, "index", columns=columns).rename_axis("lo")


def loudness(cases: Sequence[Case]) -> pd.DataFrame:
    """Return a row for each marked beat: decibels of S1 over the next S2, in the transform and in the envelope."""
    tables = {}
    for case in cases:
        signal, sounds = method.preprocess(case.recording), case.truth.sounds
        squeezed = method.transform(signal, hop=HOP)
        curves = {
            "transform": (squeezed.time.values, np.abs(squeezed.values).max(axis=0) ** 2),
            "envelope": (signal.times, method.envelope(signal, floor=0)),
        }
        spans = sounds[:, :2].mean(axis=1)[:, None] + [-TOLERANCE, TOLERANCE]
        firsts = np.flatnonzero(np.diff(sounds[:, 2]) > 0)  # each S1 that an S2 follows
        ratios = {}
        for name, (times, power) in curves.items():
            levels = np.array([power[a:b].max(initial=1e-12) for a, b in np.searchsorted(times, spans)])
            ratios[name] = 10 * np.log10(levels[firsts] / levels[firsts + 1])
        tables[case.name] = pd.DataFrame(ratios)
    return pd.concat(tables, names=["record", "beat"])


def s1_louder(beats: pd.Series, units: pd.Series | None = None) -> Estimate:
    """Return the per cent of beats with the louder S1. Each record counts once, however many beats it has."""
    shares = 100 * (beats > 0).groupby("record").mean()
    return bootstrap(shares, units=None if units is None else units[shares.index], draws=1000)


def _site(name: str) -> str:
    """Return where a CirCor record was taken: over the base of the heart, or lower down."""
    return "aortic, pulmonary" if name.split("_")[1] in ("AV", "PV") else "mitral, tricuspid"


def loudness_table(pascal: pd.DataFrame, circor: pd.DataFrame, origins: pd.DataFrame) -> pd.DataFrame:
    """Apply `s1_louder` to PASCAL with and without its loops, and to CirCor by the stethoscope's place."""
    looped = origins.looped[pascal.index.get_level_values("record")].values
    parts = {"PASCAL": pascal, "PASCAL without loops": pascal[~looped]}
    parts |= {f"CirCor: {place}": beats for place, beats in circor.groupby(lambda key: _site(key[0]))}
    rows = {}
    for name, beats in parts.items():
        units = origins.source if name.startswith("PASCAL") else None
        for measure, decibels in beats.items():
            count = beats.index.unique("record").size
            rows[name, measure] = count, 100 * (decibels > 0).mean(), *s1_louder(decibels, units)
    index = pd.MultiIndex.from_tuples(rows, names=["recordings", "measure"])
    return pd.DataFrame(rows.values(), index, ["records", "of_all_beats", "s1_louder", "low95", "high95"])


def loudness_rows(
    pascal: pd.DataFrame, circor: pd.DataFrame, origins: pd.DataFrame
) -> dict[str, pd.DataFrame]:
    """Label the beats of each PASCAL file, and the median beats of CirCor's children at each place."""
    files = {
        f"{name} (loop)" if origins.looped[name] else name: beats for name, beats in pascal.groupby("record")
    }
    children = circor.groupby("record").median()
    return files | {f"CirCor: {place}": some for place, some in children.groupby(_site)}
