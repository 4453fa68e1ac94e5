"""The tables of Babu 2020, and those that explain where ours differ."""

from collections.abc import Sequence
from itertools import product

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from pcglib.datasets import Case, samples
from pcglib.experiments.claims import published
from pcglib.methods import babu2020 as method
from pcglib.methods import hsmm
from pcglib.metrics import events
from pcglib.metrics.uncertainty import Estimate, bootstrap
from pcglib.transforms.envelograms import FRAME_RATE
from pcglib.types import Floats, Segmentation

SUFFIXES = {"none": "", "lung sounds": "+LS", "speech": "+S"}  # of the conditions of Table 4
_COUNTS = ["right", "wrong", "missed"]
_FAST = 100  # beats a minute


def described(table: pd.DataFrame) -> pd.DataFrame:
    """Add each listed record's subject and source, and the sounds that OA divides by (eq. 18)."""
    listed = _listed()
    sounds = table.right + table.wrong + table.missed
    return table.assign(
        subject=table.record.map(listed.subject), source=table.record.map(listed.source), sounds=sounds
    )


def with_conditions(scores: xr.Dataset) -> pd.DataFrame:
    """Return scores as `described` rows, with Table 4's name of each `group` and `condition`.

    Our records are PH or RT. A user's go by their own group.
    """
    table = described(scores.to_dataframe().reset_index())
    group = np.select([table.source.isna(), table.source == "circor"], [table.group, "RT"], "PH")
    return table.assign(group=group, condition=group + table.interference.map(condition_suffix))


def condition_suffix(kind: str | None) -> str:
    """Return what a kind of interference adds to the name of a condition, such as "+LS+S"."""
    return "".join(SUFFIXES.get(part, f"+{part}") for part in (kind or "none").split(" and "))


def are_ours(records: ArrayLike) -> bool:
    """Return whether the records are listed ones, beside whose scores the published ones belong."""
    return set(np.asarray(records)) <= set(_listed().index)


def edges(power: Floats, frequency: Floats, share: float) -> Floats:
    """Return the lowest and highest hertz at which a spectrum reaches a share of its peak (Table 1)."""
    return frequency[power >= share * power.max()][[0, -1]]


def frequency_ranges(spectra: xr.DataArray, *, cite: bool = True) -> pd.DataFrame:
    """Return Table 1, from the power of `mean_spectra`. With `cite`, the published ranges stand beside it."""
    table = published("babu2020_table1") if cite else pd.DataFrame(index=pd.Index([], name="signal"))
    for name, share in product(spectra.signal.values, (10, 20)):
        power = spectra.sel(signal=name, estimator="Welch")
        low, high = edges(power.values, power.frequency.values, share / 100)
        table.loc[name, f"ours_{share}"] = f"{low:.0f}-{high:.0f}"
    return table


def quality(scores: xr.Dataset) -> pd.DataFrame:
    """Return Table 2, from `front_ends` at one level. A user's records go by their groups."""
    errors = ["rmse", "me", "snr"]
    kinds = [kind for kind in scores.interference.values if kind != "none"]
    mixed = scores[errors].sel(interference=kinds)
    if not are_ours(scores.record):
        return mixed.groupby("group").mean().to_dataframe(["group", "interference", "front_end"])[errors]
    table = mixed.mean("record").to_dataframe()[errors]
    return table.join(published("babu2020_table2").set_index("front_end", append=True))


def speed(times: xr.Dataset, *, cite: bool = True) -> tuple[pd.DataFrame, Estimate]:
    """Return Table 3, and the faster rival's time over the first denoiser's, with an interval over the repeats."""
    seconds = times.seconds.to_pandas()
    table = pd.DataFrame({"mean": seconds.mean(axis=1), "std": seconds.std(axis=1)})
    rows = seconds.loc[[table.index[0], table["mean"].iloc[1:].idxmin()]].T
    ratio = bootstrap(rows, lambda x: x[:, 1].sum() / x[:, 0].sum())
    return table.join(published("babu2020_table3")) if cite else table, ratio


def detection(scores: xr.Dataset) -> pd.DataFrame:
    """Return Table 4, from `front_ends` at one level. A condition without labels has no row."""
    rows = with_conditions(scores)
    counts = rows.groupby(["front_end", "condition"])[_COUNTS].sum().loc[list(scores.front_end.values)]
    table = counts.set_axis(["tp", "fp", "fn"], axis=1)
    table[["se", "pp", "oa"]] = [events.rates(row) for row in counts.values]
    if not are_ours(scores.record):
        return table[table.tp + table.fn > 0]
    return table.join(published("babu2020_table4").set_index("condition", append=True))


def sweep(result: xr.Dataset) -> pd.DataFrame:
    """Return the mean SNR and the gate's OA at each level of `front_ends`, by the groups of Table 4."""
    groups = with_conditions(result).groupby(["group", "interference", "front_end", "snr_in"])
    table = groups[["snr"]].mean().assign(oa=100 * groups.right.sum() / groups.sounds.sum())
    return table.dropna(axis=1, how="all")


def gates(counts: xr.Dataset) -> pd.DataFrame:
    """Return OA by each way of counting in `gate_limits`, for each condition and for each source unmixed."""
    table = with_conditions(counts)
    alone = table[table.condition == "PH"]
    table = pd.concat([table, alone.assign(condition="PH, source " + alone.source)])
    summed = table.groupby(["condition", "counting"])[[*_COUNTS, "sounds"]].sum()
    scored = summed.xs("as scored", level="counting")
    oa = (100 * summed.right / summed.sounds).unstack().add_prefix("oa ").rename_axis(columns=None)
    each = table[table.counting == "as scored"]
    return oa.assign(
        false_percent=100 * scored.wrong / (scored.wrong + scored.missed),
        flawless_percent=100 * (each.right == each.sounds).groupby(each.condition).mean(),
    )


def recognition(runs: pd.DataFrame) -> pd.DataFrame:
    """Return Table 5, from `networks.scores`. Without the EWT, a network's answer is left as it is."""
    keys, runs = ["network", "condition", "ewt"], runs[_as_published(runs)]
    counts = runs.groupby(keys)[_COUNTS].sum()
    rates = pd.DataFrame(map(events.rates, counts.values), counts.index, ["sounds_se", "sounds_pp", "oa"])
    table = over_seeds(runs, keys).join(rates.drop(columns="oa"))
    if not are_ours(runs.record) or runs.empty:
        table = table.dropna(axis=1, how="all")
        return table.sort_index(level=["network", "condition"], sort_remaining=False)
    return published("babu2020_table5").set_index(["condition", "ewt"], append=True).join(table)


def ablation(runs: pd.DataFrame) -> pd.DataFrame:
    """Return the scores of each network with and without the EWT, after each step of the decoding."""
    return over_seeds(runs[runs.decoding.isin(method.DECODINGS)], ["network", "condition", "ewt", "decoding"])


def by_recordings(runs: pd.DataFrame, cases: Sequence[Case]) -> pd.DataFrame:
    """Return the whole method's scores on each source of the Challenge, and on slow and fast hearts of CirCor."""
    some = runs[_as_published(runs) & (runs.ewt == "with") & (runs.network == "U-Net")]
    rate_of = {case.name: 60 / case.truth.timings(gaps=True)["cycle"] for case in cases}
    rates = some.record.map(rate_of).astype(float)
    pace = np.select([rates < _FAST, rates >= _FAST], ["slower", "faster"], "any rate")
    some = some.assign(recordings=np.where(some.source == "circor", pace, "source " + some.source))
    keys = ["condition", "recordings"]
    return over_seeds(some, keys).assign(records=some.groupby(keys).record.nunique()).sort_index()


def transfer(runs: pd.DataFrame) -> pd.DataFrame:
    """Return the right states of `networks.transfer` on CirCor's children, and on the Challenge's healthy adults."""
    is_child = runs.source == "circor"
    is_healthy = runs.record.map(_listed().group).str.match("Normal|Controls")
    runs = runs.assign(hearts=np.where(is_child, "children", "healthy adults"))
    runs = runs[(is_healthy | is_child) & (runs.decoding == method.DECODINGS[-1])]
    states = over_seeds(runs, ["hearts", "interference"]).states_mean
    return states.unstack(sort=False).rename_axis(columns=None)


def as_intervals(states: np.ndarray) -> Segmentation:
    """Return the states of a network's frames as intervals."""
    return hsmm.as_segmentation(states, FRAME_RATE, states.size / FRAME_RATE)


def true_states(truth: Segmentation, frames: int) -> np.ndarray:
    """Return the annotated state of each of a network's frames, and 0 where there is none."""
    return truth.at(np.arange(frames) / FRAME_RATE)


def score_of(states: np.ndarray, truth: Segmentation, scoring: str) -> float:
    """Return the OA of one recording's states, by a value of the choice `scoring`."""
    if scoring == "sounds within 60 ms":
        return events.rates(events.tally(as_intervals(states), truth))[2]
    true = true_states(truth, states.size)
    return 100 * float((states == true)[true > 0].mean())


def over_seeds(runs: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Return the per cent of right states, and the OA of the sounds, as mean and deviation over the seeds."""
    summed = runs.groupby([*keys, "seed"], sort=False)[["right", "sounds", "right_frames", "frames"]].sum()
    scores = pd.DataFrame({"states": 100 * summed.right_frames / summed.frames})
    scores["sounds"] = 100 * summed.right / summed.sounds
    table = scores.groupby(keys, sort=False).agg(["mean", "std"])
    return table.set_axis(["_".join(pair) for pair in table.columns], axis=1)


def _listed() -> pd.DataFrame:
    return pd.concat(map(samples.annotated, ("train", "test")))


def _as_published(runs: pd.DataFrame) -> pd.Series:
    """Mark the rows that Table 5 shows: the whole decoding with the EWT, and the network alone without it."""
    return runs.decoding == np.where(runs.ewt == "with", method.DECODINGS[-1], "none")
