"""Experiment III of Babu 2020 (Table 5), and the networks that ship."""

import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import cycle, product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pcglib import weights
from pcglib.datasets import Case, Corpus, samples
from pcglib.datasets.interference import Interference
from pcglib.experiments.cache import on_disk
from pcglib.experiments.parallel import starmap
from pcglib.experiments.steps import Change, changed, giving
from pcglib.methods.babu2020 import DECODINGS, Network, Recognition
from pcglib.metrics import events
from pcglib.papers.babu2020 import method, original
from pcglib.papers.babu2020.experiments import (
    LUNGS_FROM,
    NO_NETWORK,
    Method,
    has_extents,
    listing,
    run,
    scored_excerpt,
    unchanged,
    without_rumble,
)
from pcglib.papers.babu2020.tables import as_intervals, condition_suffix, true_states
from pcglib.papers.babu2020.training import BLANK, NETWORKS, Recipe, stacked, trained, untrained
from pcglib.training import has_torch, need_torch
from pcglib.types import PcgError, Recording, Segmentation
from pcglib.weights import Frames

# For each condition: the interference, and the data set that is tested. Training is on Challenge 2016.
CONDITIONS = {
    "PHN": (None, "challenge-2016"),
    "PHN+LS": ("lung sounds", "challenge-2016"),
    "PHN+S": ("speech", "challenge-2016"),
    "RT+LS+S": ("lung sounds and speech", "circor"),
}
SNR = 0.0  # dB
STEPS, SHIPPED_STEPS = 500, 3000
_TRAIN_EXCERPT, _TEST_EXCERPT = 20.0, 8.0  # s
MIXED = (None, "lung sounds", None, "speech")  # in turn, for a network that is to meet all of them
_COUNTS = ["right", "wrong", "missed", "right_frames", "frames"]
USES = ("without", "with")  # of the EWT
_TABLE5_FOLDER, _FORMAT_VERSION = "babu2020_table5", 1

Mixtures = Sequence[tuple[str, Recording, Segmentation]]  # a record's name, its mixture and its annotation
Variants = Mapping[
    str, Mapping[str, Change]
]  # further decodings by name: changes that leave the network alone


def splits(folds: int, count: int | None) -> list[tuple[pd.DataFrame, pd.DataFrame]]:
    """Return pairs of train and test records: the project's split, or `folds` folds of its train subjects."""
    if folds < 0 or folds == 1:
        raise PcgError(f"folds is 0 for the fixed split, or at least 2, not {folds}")
    train, test = (table.loc[samples.spread(table, count)] for table in map(listing, ("train", "test")))
    if not folds:
        return [(train, test)]
    fold = samples.fold_of(train, folds)
    return [(train[fold != k], train[fold == k]) for k in range(folds)]


def shipped_facts(network: str = "U-Net") -> dict[str, Any]:
    """Return how Table 5's shipped networks of one kind were trained, and their `weights` and `channels`."""
    return weights.facts(weights.FOLDER / _TABLE5_FOLDER / _file_name(network, "PHN", "with"))


class Study:
    """The recordings of Experiment III, and how long its networks train on Challenge 2016.

    With `shipped`, nothing is trained and PyTorch is not needed: the networks were trained as the full run's
    first seed is, for the paper's method under the default reading. `yours` are tested in place of our records.
    """

    def __init__(
        self,
        corpus: Corpus,
        *,
        steps: int = STEPS,
        folds: int = 0,
        count: int | None = None,
        shipped: bool = False,
        lungs_from: float = LUNGS_FROM,
        yours: Sequence[Case] = (),
    ) -> None:
        if shipped and folds:
            raise PcgError(
                "the shipped networks have heard every fold, so cross-validation must train its own"
            )
        if not shipped:
            need_torch("training the networks of Table 5")
        self.shipped, self.steps, self.is_yours = shipped, steps, bool(yours)
        self.heard, self.unheard = (
            without_rumble(Interference(corpus, split), lungs_from) for split in ("train", "test")
        )
        self.folds = [
            (
                samples.labelled_excerpts(
                    corpus, [] if shipped else train.index[train.dataset == "challenge-2016"], _TRAIN_EXCERPT
                ),
                [case for each in yours if (case := scored_excerpt(each, _TEST_EXCERPT)).reference]
                if yours
                else samples.labelled_excerpts(corpus, test.index, _TEST_EXCERPT),
            )
            for train, test in splits(folds, count)
        ]

    def must_train(self, purpose: str) -> None:
        """Refuse what the shipped networks cannot do."""
        if self.shipped:
            raise PcgError(f"{purpose} trains networks of its own, so the shipped ones cannot serve")


@dataclass(frozen=True)
class Plan:
    """What a notebook's parameters ask for. Its appendix must ask for the same, to find the networks in the cache."""

    profile: str
    snr: float
    folds: int
    steps: int | None
    seed: int
    lungs_from: float = LUNGS_FROM
    recordings: str = ""

    def __post_init__(self) -> None:
        if self.recordings and (self.steps or self.folds):
            raise PcgError(
                "your recordings are scored by the shipped networks, so steps and folds cannot be set"
            )
        if self.trains:
            need_torch("Setting steps or folds")

    @property
    def trains(self) -> bool:
        return bool(self.steps or self.folds) or (
            self.profile == "full" and not self.recordings and has_torch()
        )

    @property
    def seeds(self) -> range:
        return range(self.seed, self.seed + (2 if self.profile == "full" else 1))

    @property
    def origin(self) -> str:
        """The column `networks` of each table."""
        return "trained by this run" if self.trains else "shipped, not trained by this run"

    @property
    def spread(self) -> str:
        """What a caption says of the scores."""
        if self.trains:
            return "as mean and standard deviation over the seeds"
        return "for the shipped networks (one seed, not trained by this run)"

    @property
    def settings(self) -> dict[str, Any]:
        """The options of the notebook's `Report`."""
        return vars(self) | {"networks": self.origin}

    def study(self, corpus: Corpus, yours: Sequence[Case] = ()) -> Study:
        """Load the recordings."""
        is_full = self.profile == "full"
        count = None if is_full else 6 * max(self.folds, 1) if self.trains else 20
        steps = self.steps or (STEPS if is_full else 10)
        return Study(
            corpus,
            steps=steps,
            folds=self.folds,
            count=count,
            shipped=not self.trains,
            lungs_from=self.lungs_from,
            yours=yours,
        )


def provenance(function: Method, study: Study, probes: Sequence[Recording]) -> str:
    """Say where the networks come from, and whether on the `probes` a method feeds them what they were trained on."""
    if not study.shipped:
        brief = " So few steps show the machinery, not the networks." * (study.steps < STEPS)
        return f"This run trains each network for {study.steps} steps, on the envelopes of the method above.{brief}"
    unet = shipped_facts()
    is_same = all(
        np.array_equal(_features(function, each, True), _features(original.find_sounds, each, True))
        for each in probes
    )
    return (
        (
            f"This run trains nothing. It scores the shipped networks: seed {unet['seed']}, trained for "
            f"{unet['steps']} steps on real recordings mixed at {unet['snr']:g} dB, with lung sounds from {LUNGS_FROM:g} Hz."
        )
        + " Training needs PyTorch and the full profile." * (not study.is_yours)
        + "\nYour edit or setting changes their input, and they were NOT TRAINED ON IT, so they may do it less than justice."
        * (not is_same)
    )


def mixed(
    cases: Sequence[Case], interference: Interference, kinds: Sequence[str | None], snr: float
) -> Mixtures:
    """Mix the cases with the kinds in turn."""
    return [
        (case.name, interference.mix(method.preprocess(case.recording), kind, snr), case.truth)
        for case, kind in zip(cases, cycle(kinds))
    ]


def hear(function: Method, mixture: Recording, ewt: bool, network: Network = NO_NETWORK) -> Recognition:
    """Run a method with or without its front end. The gates always come from it, so that an ablation can use them."""
    if ewt:
        return run(function, mixture, network=network)
    gates = run(function, mixture, network=NO_NETWORK).gates
    return run(changed(function, delineate=giving(gates)), mixture, unchanged, network=network)


def scores(
    function: Method,
    study: Study,
    seeds: Sequence[int],
    *,
    snr: float = SNR,
    networks: Sequence[str] = tuple(NETWORKS),
    ewt: Sequence[str] = USES,
    lungs_from: float | None = None,
    variants: Variants | None = None,
) -> pd.DataFrame:
    """Run a method with each network: counts for each fold, condition, ewt, network, seed, record and decoding."""
    heard, unheard = (
        each if lungs_from is None else without_rumble(each, lungs_from)
        for each in (study.heard, study.unheard)
    )
    jobs = {}
    for (fold, (train, test)), condition in product(enumerate(study.folds), CONDITIONS):
        kind, dataset = CONDITIONS[condition]
        tested = [case for case in test if study.is_yours or case.name.startswith(dataset)]
        training, testing = (
            mixed(train, heard, _kinds(condition), snr),
            mixed(tested, unheard, [kind] if study.is_yours else _kinds(condition), snr),
        )
        for use in ewt:
            for key, network in _networks(function, study, training, condition, use, networks, seeds).items():
                jobs[fold, condition, use, *key] = (network, function, testing, use == "with")
    runs = _run(jobs, ["fold", "condition", "ewt", "network", "seed"], variants)
    if study.is_yours:  # each group has four conditions of its own, with every record mixed
        groups = {case.name: case.group for case in study.folds[0][1]}
        runs["condition"] = [
            groups[name] + condition_suffix(CONDITIONS[each][0])
            for name, each in zip(runs.record, runs.condition)
        ]
    return runs


def transfer(
    function: Method,
    study: Study,
    seeds: Sequence[int],
    *,
    snr: float = SNR,
    variants: Variants | None = None,
) -> pd.DataFrame:
    """Score the U-Net of RT+LS+S, with the EWT, on every test record: unmixed, and under each interference."""
    jobs = {}
    for fold, (train, test) in enumerate(study.folds):
        training = mixed(train, study.heard, _kinds("RT+LS+S"), snr)
        networks = _networks(function, study, training, "RT+LS+S", "with", ["U-Net"], seeds)
        for kind in (None, "speech", "lung sounds and speech"):
            testing = mixed(test, study.unheard, [kind], snr)
            for (_, seed), network in networks.items():
                jobs[fold, kind or "none", seed] = (network, function, testing, True)
    return _run(jobs, ["fold", "interference", "seed"], variants)


def validation(
    functions: Mapping[str, Method], study: Study, seed: int, variants: Variants | None = None
) -> pd.DataFrame:
    """Score a U-Net for each method, and one for the first without its EWT, on a third of the train subjects."""
    study.must_train("validation")
    cases = study.folds[0][0]
    fold = samples.fold_of(listing("train").loc[[case.name for case in cases]], 3)
    training, held = (
        mixed([case for case in cases if (fold[case.name] == 0) == side], study.heard, MIXED, SNR)
        for side in (False, True)
    )
    jobs = {}
    for name, function in {**functions, "no EWT": next(iter(functions.values()))}.items():
        material = _material(function, training, ewt := name != "no EWT")
        jobs[name, seed] = (Recipe("U-Net", *material, study.steps, seed), function, held, ewt)
    return _run(jobs, ["bands", "seed"], variants)


def totals(scores: pd.DataFrame) -> xr.Dataset:
    """Add up `scores` over the records: dimensions fold, condition, ewt, network, seed, decoding."""
    summed = scores.groupby(["fold", "condition", "ewt", "network", "seed", "decoding"])[_COUNTS].sum()
    order = {
        "condition": scores.condition.unique(),
        "ewt": USES,
        "network": NETWORKS,
        "decoding": DECODINGS,
    }
    return summed.to_xarray().reindex({name: list(values) for name, values in order.items()}).fillna(0)


def train(corpus: Corpus, path: Path, *, steps: int = SHIPPED_STEPS, seed: int = 0) -> None:
    """Write a U-Net trained on both data sets: half of the records as they are, and half with interference.

    It is to meet any recording, so its lung sounds keep their rumble.
    """
    from pcglib.training import loop

    cases = samples.labelled_excerpts(corpus, samples.annotated("train").index, _TRAIN_EXCERPT)
    material = _material(original.find_sounds, mixed(cases, Interference(corpus, "train"), MIXED, SNR), True)
    loop.export(Recipe("U-Net", *material, steps, seed).fit("babu2020"), BLANK, path)


def train_table5(corpus: Corpus, out: Path, *, steps: int = STEPS, count: int | None = None) -> Path:
    """Write the full run's networks of seed 0, one for each row of Table 5, and return their folder."""
    from pcglib.training import loop

    study, folder = Study(corpus, steps=steps, count=count), out / _TABLE5_FOLDER
    recipes: dict[tuple[str, str, str], tuple[Recipe]] = {}
    for condition, use in product(CONDITIONS, USES):
        training = mixed(study.folds[0][0], study.heard, _kinds(condition), SNR)
        material = _material(original.find_sounds, training, use == "with")
        recipes |= {(name, condition, use): (Recipe(name, *material, steps, 0),) for name in NETWORKS}
    for key, model in zip(
        recipes, starmap(partial(on_disk, trained), recipes.values(), "Table 5's networks")
    ):
        like = untrained(key[0])
        facts = {
            "weights": sum(each.numel() for each in like.parameters()),
            "channels": [block.body[0][0].out_channels for block in getattr(like, "encoder", [])],
        }
        with tempfile.TemporaryDirectory() as scratch:
            (plain := Path(scratch, "network.onnx")).write_bytes(model)
            path = folder / _file_name(*key)
            loop.describe(plain, path, format_version=_FORMAT_VERSION, steps=steps, snr=SNR, seed=0, **facts)
    return folder


def _file_name(network: str, condition: str, use: str) -> str:
    return f"{network}_{condition}_{use}_ewt.onnx".lower().replace("-", "").replace("+", "-")


def _kinds(condition: str) -> list[str | None]:
    """As in the paper, PHN+LS and PHN+S mix about half of the records, and RT+LS+S mixes them all."""
    kind, dataset = CONDITIONS[condition]
    return [kind] if dataset == "circor" else [kind, None]


def _features(function: Method, mixture: Recording, ewt: bool) -> Frames:
    return run(function, mixture, None if ewt else unchanged, network=NO_NETWORK).features.astype("f4")


def _material(function: Method, training: Mixtures, ewt: bool) -> tuple[Frames, np.ndarray, np.ndarray]:
    """Return all that a method would feed its network, with the labels."""
    features = starmap(_features, [(function, mixture, ewt) for _, mixture, _ in training], "envelopes")
    return stacked(features, [truth for _, _, truth in training])


def _networks(
    function: Method,
    study: Study,
    training: Mixtures,
    condition: str,
    use: str,
    networks: Sequence[str],
    seeds: Sequence[int],
) -> Mapping[tuple[str, int], bytes | Recipe]:
    """Return for each network and seed the shipped file, or what it takes to train one."""
    if study.shipped:
        folder = weights.FOLDER / _TABLE5_FOLDER
        return {
            (name, shipped_facts(name)["seed"]): (folder / _file_name(name, condition, use)).read_bytes()
            for name in networks
        }
    material = _material(function, training, use == "with")
    return {
        (name, seed): Recipe(name, *material, study.steps, seed) for name, seed in product(networks, seeds)
    }


def _run(jobs: Mapping[Any, tuple[Any, ...]], names: list[str], variants: Variants | None) -> pd.DataFrame:
    """Each job starts with a network or its recipe. A trained one is cached, so a stopped run goes on from the next."""
    recipes = {key: job[:1] for key, job in jobs.items() if isinstance(job[0], Recipe)}
    models = dict(zip(recipes, starmap(partial(on_disk, trained), recipes.values(), "training")))
    ready = [(models.get(key, network), *rest, variants or {}) for key, (network, *rest) in jobs.items()]
    tables = dict(zip(jobs, starmap(_score, ready, "networks")))
    return pd.concat(
        {key: table for key, table in tables.items() if len(table)} or tables, names=names
    ).reset_index()


def _score(model: bytes, function: Method, testing: Mixtures, ewt: bool, variants: Variants) -> pd.DataFrame:
    with tempfile.TemporaryDirectory() as scratch:
        (path := Path(scratch, "network.onnx")).write_bytes(model)
        network, rows = weights.network(path), []
    for name, mixture, truth in testing:
        found = hear(function, mixture, ewt, network)
        decoded = {each: method.model_time(found.probabilities, found.gates, each) for each in DECODINGS[:-1]}
        decoded[DECODINGS[-1]] = found.states
        known = changed(function, envelograms=giving(found.features), recognise=giving(found.probabilities))
        for each, changes in variants.items():  # whose gates, too, come from the front end
            decoded[each] = run(changed(known, **changes), mixture, network=network).states
        for decoding, states in decoded.items():
            true = true_states(truth, states.size) * has_extents(truth)
            rows.append(
                (
                    name,
                    decoding,
                    *events.tally(as_intervals(states), truth),
                    (states == true).sum(),
                    (true > 0).sum(),
                )
            )
    return pd.DataFrame(rows, columns=["record", "decoding", *_COUNTS]).set_index(["record", "decoding"])
