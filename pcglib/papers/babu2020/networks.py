"""Experiment III of Babu 2020 (Table 5), and the networks that ship."""

import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import cycle, product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from pcglib import weights
from pcglib.datasets import Case, Corpus, samples
from pcglib.datasets.interference import Interference
from pcglib.experiments.cache import on_disk
from pcglib.experiments.parallel import starmap
from pcglib.experiments.steps import changed, giving
from pcglib.metrics import events
from pcglib.papers.babu2020 import experiments, method, original, tables
from pcglib.papers.babu2020.experiments import LUNGS_FROM, NO_NETWORK, Method, run, unchanged
from pcglib.training import has_torch, need_torch
from pcglib.types import PcgError, Recording, Segmentation

# For each condition: the interference that the records get in turn, and the data set that is tested. As in the
# paper, PHN+LS and PHN+S mix half of the records, and RT+LS+S all. Training is on Challenge 2016.
CONDITIONS: dict[str, tuple[list[str | None], str]] = {
    "PHN": ([None], "challenge-2016"),
    "PHN+LS": (["lung sounds", None], "challenge-2016"),
    "PHN+S": (["speech", None], "challenge-2016"),
    "RT+LS+S": (["lung sounds and speech"], "circor"),
}
NETWORKS = ("U-Net", "LSTM", "GRU")
USES = ("without", "with")  # of the EWT
SNR = 0.0  # dB
STEPS, SHIPPED_STEPS = 500, 3000
_TRAIN_EXCERPT, _TEST_EXCERPT = 20.0, 8.0  # s
_ALL_KINDS = (None, "lung sounds", None, "speech")  # in turn, for a network that is to meet all of them
_COUNTS = ["right", "wrong", "missed", "right_frames", "frames"]
_TABLE5_FOLDER, _FORMAT_VERSION = "babu2020_table5", 1

Mixtures = Sequence[tuple[str, Recording, Segmentation]]  # a record's name, its mixture and its annotation
# The arguments of `training.fit`. They alone decide a network's weights, so they are its key in the cache.
Recipe = tuple[str, list, int, int]


class Study(NamedTuple):
    """The recordings of Experiment III, how they are mixed, and how its networks are trained."""

    folds: list[tuple[list[Case], list[Case]]]  # the train and the test cases of each
    interference: dict[str, Interference]  # by split, with the lung sounds unfiltered
    snr: float
    lungs_from: float
    steps: int | None  # None: nothing is trained, and the shipped networks are scored
    seeds: Sequence[int]
    is_yours: bool  # the test cases are a user's

    def mixed(self, cases: Sequence[Case], split: str, kinds: Sequence[str | None]) -> Mixtures:
        """Mix the cases with a split's interference, taking the kinds in turn."""
        source = experiments.without_rumble(self.interference[split], self.lungs_from)
        return _mixed(cases, source, kinds, self.snr)


@dataclass(frozen=True)
class Plan:
    """What a notebook's parameters ask for. Its appendix must ask for the same, to find the networks in the cache.

    A run that does not train needs no PyTorch. It scores the shipped networks, which were trained as the full
    run's first seed is, for the paper's method under the default interpretation.
    """

    profile: str
    snr: float = SNR
    folds: int = 0
    steps: int | None = None
    seed: int = 0
    lungs_from: float = LUNGS_FROM
    recordings: str = ""

    def __post_init__(self) -> None:
        if self.recordings and self.trains:
            raise PcgError(
                "your recordings are scored by the shipped networks, so steps and folds cannot be set"
            )
        if self.trains:
            need_torch("Setting steps or folds")

    @property
    def trains(self) -> bool:
        """Whether this run trains its own networks."""
        by_default = self.profile == "full" and not self.recordings and has_torch()
        return bool(self.steps or self.folds or by_default)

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
        """Load the recordings. `yours` are tested in place of our test records."""
        if self.profile == "full":
            count, steps, seeds = None, STEPS, [self.seed, self.seed + 1]
        else:
            count = 6 * max(self.folds, 1) if self.trains else 20
            steps, seeds = 10, [self.seed]
        folds = []
        for train, test in splits(self.folds, count):
            names = train.index[train.dataset == "challenge-2016"] if self.trains else []
            if yours:
                excerpts = [experiments.scored_excerpt(case, _TEST_EXCERPT) for case in yours]
                tested = [case for case in excerpts if case.reference]
            else:
                tested = samples.labelled_excerpts(corpus, test.index, _TEST_EXCERPT)
            folds.append((samples.labelled_excerpts(corpus, names, _TRAIN_EXCERPT), tested))
        interference = {split: Interference(corpus, split) for split in ("train", "test")}
        length = (self.steps or steps) if self.trains else None
        return Study(folds, interference, self.snr, self.lungs_from, length, seeds, bool(yours))


def splits(folds: int, count: int | None) -> list[tuple[pd.DataFrame, pd.DataFrame]]:
    """Return pairs of train and test records: the project's split, or `folds` folds of its train subjects."""
    if folds < 0 or folds == 1:
        raise PcgError(f"folds is 0 for the fixed split, or at least 2, not {folds}")
    listed = map(experiments.listing, ("train", "test"))
    train, test = (table.loc[samples.spread(table, count)] for table in listed)
    if not folds:
        return [(train, test)]
    fold = samples.fold_of(train, folds)
    return [(train[fold != k], train[fold == k]) for k in range(folds)]


def shipped_facts() -> dict[str, Any]:
    """Return how Table 5's shipped networks were trained, and the U-Net's `weights` and `channels`."""
    return weights.facts(_path(weights.FOLDER, "U-Net", "PHN", "with"))


def provenance(function: Method, study: Study, probes: Sequence[Recording]) -> str:
    """Say where the networks come from, and whether on the `probes` a method feeds them what they were trained on."""
    if study.steps:
        text = f"This run trains each network for {study.steps} steps, on the envelopes of the method above."
        if study.steps < STEPS:
            text += " So few steps show the machinery, not the networks."
        return text
    unet = shipped_facts()
    text = (
        f"This run trains nothing. It scores the shipped networks: seed {unet['seed']}, trained for "
        f"{unet['steps']} steps on real recordings mixed at {unet['snr']:g} dB, with lung sounds from {LUNGS_FROM:g} Hz."
    )
    if not study.is_yours:
        text += " Training needs PyTorch and the full profile."
    if not all(np.array_equal(_features(function, x), _features(original.find_sounds, x)) for x in probes):
        text += "\nYour edit or setting changes their input, and they were NOT TRAINED ON IT, so they may do it less than justice."
    return text


def scores(
    function: Method,
    study: Study,
    networks: Sequence[str] = NETWORKS,
    uses: Sequence[str] = USES,
    delineations: Sequence[str] = (),
) -> pd.DataFrame:
    """Run a method with each network: counts for each fold, condition, ewt, network, seed, record and decoding.

    `delineations` are keys of `experiments.DELINEATIONS`, which are scored as further decodings.
    """
    jobs = {}
    for (fold, (train, test)), condition in product(enumerate(study.folds), CONDITIONS):
        kinds, dataset = CONDITIONS[condition]
        training = study.mixed(train, "train", kinds)
        if study.is_yours:  # every record is mixed
            testing = study.mixed(test, "test", kinds[:1])
        else:
            testing = study.mixed([case for case in test if case.name.startswith(dataset)], "test", kinds)
        for use in uses:
            for key, model in _models(function, study, training, condition, use, networks).items():
                jobs[fold, condition, use, *key] = (model, function, testing, use, delineations)
    runs = _run(jobs, ["fold", "condition", "ewt", "network", "seed"])
    if study.is_yours:  # each group has four conditions of its own
        groups = {case.name: case.group for case in study.folds[0][1]}
        suffixes = {name: tables.condition_suffix(kinds[0]) for name, (kinds, _) in CONDITIONS.items()}
        runs["condition"] = [groups[name] + suffixes[each] for name, each in zip(runs.record, runs.condition)]
    return runs


def transfer(function: Method, study: Study) -> pd.DataFrame:
    """Score the U-Net of RT+LS+S, with the EWT, on every test record: unmixed, and under each interference."""
    jobs = {}
    for fold, (train, test) in enumerate(study.folds):
        training = study.mixed(train, "train", CONDITIONS["RT+LS+S"][0])
        models = _models(function, study, training, "RT+LS+S", "with", ["U-Net"])
        for kind in (None, "speech", "lung sounds and speech"):
            testing = study.mixed(test, "test", [kind])
            for (_, seed), model in models.items():
                jobs[fold, kind or "none", seed] = (model, function, testing, "with", ())
    return _run(jobs, ["fold", "interference", "seed"])


def validation(function: Method, study: Study) -> pd.DataFrame:
    """Train a U-Net for each of `experiments.BANDS`, and one without the EWT, on two thirds of the train subjects.

    Return their counts on the other third.
    """
    cases, seed = study.folds[0][0], study.seeds[0]
    is_held_out = samples.fold_of(experiments.listing("train").loc[[case.name for case in cases]], 3) == 0
    mixed = study._replace(snr=SNR).mixed
    training = mixed([case for case in cases if not is_held_out[case.name]], "train", _ALL_KINDS)
    testing = mixed([case for case in cases if is_held_out[case.name]], "train", _ALL_KINDS)
    jobs = {}
    for name in (*experiments.BANDS, "no EWT"):
        varied, use = experiments.under(function, name), "without" if name == "no EWT" else "with"
        recipe = ("U-Net", _examples(varied, training, use), study.steps, seed)
        jobs[name, seed] = (recipe, varied, testing, use, ["overrules the network"])
    return _run(jobs, ["bands", "seed"])


def totals(scores: pd.DataFrame) -> xr.Dataset:
    """Add up `scores` over the records: dimensions fold, condition, ewt, network, seed, decoding."""
    summed = scores.groupby(["fold", "condition", "ewt", "network", "seed", "decoding"])[_COUNTS].sum()
    order = {"ewt": [*USES], "network": [*NETWORKS], "decoding": [*method.DECODINGS]}
    return summed.to_xarray().reindex(condition=[*scores.condition.unique()], **order).fillna(0)


def train(corpus: Corpus, path: Path, *, steps: int = SHIPPED_STEPS) -> None:
    """Write a U-Net trained on both data sets: half of the records as they are, and half with interference.

    It is to meet any recording, so its lung sounds keep their rumble.
    """
    from pcglib.papers.babu2020 import training
    from pcglib.training import loop

    cases = samples.labelled_excerpts(corpus, samples.annotated("train").index, _TRAIN_EXCERPT)
    mixtures = _mixed(cases, Interference(corpus, "train"), _ALL_KINDS, SNR)
    examples = _examples(original.find_sounds, mixtures, "with")
    loop.save(training.fit("U-Net", examples, steps, seed=0, label="babu2020"), path)


def train_table5(corpus: Corpus, out: Path, *, steps: int = STEPS) -> Path:
    """Write the full run's networks of seed 0, one for each row of Table 5, and return their folder."""
    from pcglib.papers.babu2020 import training

    study = Plan("full", steps=steps).study(corpus)
    recipes: dict[tuple[str, str, str], Recipe] = {}
    for (condition, (kinds, _)), use in product(CONDITIONS.items(), USES):
        examples = _examples(original.find_sounds, study.mixed(study.folds[0][0], "train", kinds), use)
        recipes |= {(name, condition, use): (name, examples, steps, 0) for name in NETWORKS}
    for key, file in _trained(recipes).items():
        path = _path(out, *key)
        training.ship(key[0], file, path, format_version=_FORMAT_VERSION, steps=steps, snr=SNR, seed=0)
    return out / _TABLE5_FOLDER


def _path(root: Path, network: str, condition: str, use: str) -> Path:
    name = f"{network}_{condition}_{use}_ewt.onnx"
    return root / _TABLE5_FOLDER / name.lower().replace("-", "").replace("+", "-")


def _mixed(cases: Sequence[Case], source: Interference, kinds: Sequence[str | None], snr: float) -> Mixtures:
    return [
        (case.name, source.mix(method.preprocess(case.recording), kind, snr), case.truth)
        for case, kind in zip(cases, cycle(kinds))
    ]


def _features(function: Method, mixture: Recording, use: str = "with") -> weights.Frames:
    """Return what a method feeds its network, with or without its front end."""
    denoiser = None if use == "with" else unchanged
    return run(function, mixture, denoiser, network=NO_NETWORK).features.astype("f4")


def _examples(function: Method, training: Mixtures, use: str) -> list[tuple[weights.Frames, np.ndarray]]:
    """Return each mixture's `_features`, with the annotated state of each frame."""
    features = starmap(_features, [(function, mixture, use) for _, mixture, _ in training], "envelopes")
    return [(x, tables.true_states(truth, x.shape[1])) for x, (_, _, truth) in zip(features, training)]


def _models(
    function: Method, study: Study, training: Mixtures, condition: str, use: str, networks: Sequence[str]
) -> Mapping[tuple[str, int], bytes | Recipe]:
    """Return for each network and seed the shipped file, or what it takes to train one."""
    if not study.steps:
        seed = shipped_facts()["seed"]
        return {(name, seed): _path(weights.FOLDER, name, condition, use).read_bytes() for name in networks}
    examples = _examples(function, training, use)
    return {(name, seed): (name, examples, study.steps, seed) for name in networks for seed in study.seeds}


def _run(jobs: Mapping[Any, tuple[Any, ...]], names: list[str]) -> pd.DataFrame:
    """Call `_score` for each job, and join the counts into one table, with the jobs' keys under `names`.

    A job starts with a network's file, or with a `Recipe`, which is trained first.
    """
    models = {key: job[0] for key, job in jobs.items()}
    if not all(isinstance(model, bytes) for model in models.values()):
        models = _trained(models)
    ready = [(models[key], *job[1:]) for key, job in jobs.items()]
    counts = dict(zip(jobs, starmap(_score, ready, "networks")))
    filled = {key: table for key, table in counts.items() if len(table)}
    return tables.described(pd.concat(filled or counts, names=names).reset_index())


def _trained(recipes: Mapping[Any, Recipe]) -> dict[Any, bytes]:
    """Train each network. Each is cached, so a stopped run goes on from the next."""
    from pcglib.papers.babu2020.training import fit_in_16_bits

    return dict(zip(recipes, starmap(partial(on_disk, fit_in_16_bits), recipes.values(), "training")))


def _score(
    model: bytes, function: Method, testing: Mixtures, use: str, delineations: Sequence[str]
) -> pd.DataFrame:
    """Count the correct sounds and frames of one network, for each record and decoding.

    Even without the front end, the gates come from it, so that an ablation can use them.
    """
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "network.onnx")
        path.write_bytes(model)
        network = weights.network(path)
    rows = []
    for name, mixture, truth in testing:
        if use == "with":
            found = run(function, mixture, network=network)
        else:
            gates = run(function, mixture, network=NO_NETWORK).gates
            found = run(changed(function, delineate=giving(gates)), mixture, unchanged, network=network)
        *ablations, whole = method.DECODINGS
        decoded = {each: method.model_time(found.probabilities, found.gates, each) for each in ablations}
        decoded[whole] = found.states
        known = changed(function, envelograms=giving(found.features), recognise=giving(found.probabilities))
        for each in delineations:
            decoded[each] = run(experiments.under(known, each), mixture, network=network).states
        for decoding, states in decoded.items():
            true = tables.true_states(truth, states.size)
            if not experiments.has_extents(truth):  # labels that are peaks give no frame a state
                true[:] = 0
            sounds = events.tally(tables.as_intervals(states), truth)
            rows.append((name, decoding, *sounds, (states == true).sum(), (true > 0).sum()))
    return pd.DataFrame(rows, columns=["record", "decoding", *_COUNTS]).set_index(["record", "decoding"])
