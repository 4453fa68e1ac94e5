"""Experiment III of Babu 2020 (Table 5), and the networks that ship. Only training imports PyTorch."""

import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise, product
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from pcglib import weights
from pcglib.datasets import Case, Corpus, samples
from pcglib.datasets.interference import Interference
from pcglib.experiments.babu2020 import BANDS, listing, without_rumble
from pcglib.experiments.cache import cached
from pcglib.experiments.parallel import starmap
from pcglib.methods import _hsmm
from pcglib.methods import babu2020 as method
from pcglib.metrics import events
from pcglib.training import need_torch
from pcglib.transforms.envelograms import FRAME_RATE, envelograms
from pcglib.types import Floats, PcgError, Segmentation
from pcglib.weights import Frames

if TYPE_CHECKING:
    from torch import nn


def _untrained(name: str) -> "nn.Module":
    need_torch(f"making a new {name}")
    from torch import nn

    from pcglib.training.networks import UNet, recurrent_classifier

    return UNet() if name == "U-Net" else recurrent_classifier(getattr(nn, name))


NETWORKS: dict[str, Callable[[], "nn.Module"]] = {
    name: partial(_untrained, name) for name in ("U-Net", "LSTM", "GRU")
}
# For each condition: the interference, and the data set that is tested. Training is on Challenge 2016.
CONDITIONS = {
    "PHN": (None, "challenge-2016"),
    "PHN+LS": ("lung sounds", "challenge-2016"),
    "PHN+S": ("speech", "challenge-2016"),
    "RT+LS+S": ("lung sounds and speech", "circor"),
}
SNR = 0.0  # dB
STEPS, SHIPPED_STEPS = 500, 3000
_BATCH, _RATE = 32, 8e-3
_TRAIN_EXCERPT, _TEST_EXCERPT = 20.0, 8.0  # s
_MIXED = (None, "lung sounds", None, "speech")  # in turn, for a network that is to meet all of them
_COUNTS = ["right", "wrong", "missed", "right_frames", "frames"]
_USES = ("without", "with")  # of the EWT
_TABLE5_FOLDER, _FORMAT_VERSION = "babu2020_table5", 1
_BLANK = np.zeros((1, 4, method.PATCH), "f4")  # what an export traces
OVERRULING_WEIGHT = 25.0  # outweighs the smallest log probability that `model_time` allows


@dataclass(frozen=True, eq=False, repr=False)  # the cache would print hundreds of these, and warn of the time
class Example:
    """A recording as a network sees it, with its delineation and its annotation."""

    features: Frames
    sounds: Segmentation
    truth: Segmentation
    signed_sounds: Segmentation | None = None  # by eq. 9 as printed

    @property
    def states(self) -> np.ndarray:
        return self.truth.at(np.arange(self.features.shape[1]) / FRAME_RATE)


def examples(
    cases: Sequence[Case],
    interference: Interference,
    kinds: Sequence[str | None],
    snr: float,
    *,
    ewt: bool,
    bands: str | None = None,
    wide_psd: bool = False,
) -> list[Example]:
    """Mix the cases with the kinds in turn, and take their envelograms with or without the EWT.

    The delineation always comes from the EWT, so that an ablation can give it to either.
    `bands` is a key of `BANDS`.
    """
    made = []
    for index, case in enumerate(cases):
        mixture = interference.mix(method.preprocess(case.recording), kinds[index % len(kinds)], snr)
        heart = method.by_ewt(mixture, **(BANDS[bands] if bands else {}))
        features = envelograms(heart if ewt else mixture, wide_psd=wide_psd).astype("f4")
        made.append(
            Example(features, method.delineate(heart), case.truth, method.delineate(heart, signed=True))
        )
    return made


def fit(network: str, training: Sequence[Example], steps: int, seed: int, label: str = "") -> "nn.Module":
    """Train on random patches of 64 frames, none of which spans two recordings."""
    return _Recipe.of(network, training, steps, seed).fit(label)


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
    """Experiment III on one set of splits: train on Challenge 2016, and score each test record.

    Each network is cached once trained, so a stopped run goes on from the next one. With `shipped`, nothing is
    trained and PyTorch is not needed: the networks were trained as the full run's first seed is, under the default reading.
    """

    def __init__(
        self,
        corpus: Corpus,
        *,
        steps: int = STEPS,
        folds: int = 0,
        count: int | None = None,
        shipped: bool = False,
    ) -> None:
        if shipped and folds:
            raise PcgError(
                "the shipped networks have heard every fold, so cross-validation must train its own"
            )
        if not shipped:
            need_torch("training the networks of Table 5")
        self.shipped, self._steps = shipped, steps
        self._heard, self._unheard = Interference(corpus, "train"), Interference(corpus, "test")
        self._folds = [
            (
                samples.labelled_excerpts(
                    corpus, [] if shipped else train.index[train.dataset == "challenge-2016"], _TRAIN_EXCERPT
                ),
                samples.labelled_excerpts(corpus, test.index, _TEST_EXCERPT),
            )
            for train, test in splits(folds, count)
        ]

    def scores(
        self,
        seeds: Sequence[int],
        *,
        snr: float = SNR,
        networks: Sequence[str] = tuple(NETWORKS),
        ewt: Sequence[str] = _USES,
        bands: str | None = None,
        rumble: bool = True,
        wide_psd: bool = False,
    ) -> pd.DataFrame:
        """Return counts for each fold, condition, ewt, network, seed, record and decoding.

        As in the paper, PHN+LS and PHN+S mix about half of the records, and RT+LS+S mixes them all.
        """
        if bands or wide_psd or not rumble:
            self._must_train("another reading")
        jobs = {}
        for (fold, (train, test)), condition, use in product(enumerate(self._folds), CONDITIONS, ewt):
            hearing = _Hearing(_kinds(condition), snr, use == "with", bands, rumble, wide_psd)
            tested = [case for case in test if case.name.startswith(CONDITIONS[condition][1])]
            testing = _named(tested, self._unheard, hearing)
            for key, network in self._networks(train, condition, hearing, networks, seeds).items():
                jobs[fold, condition, use, *key] = (network, testing)
        return _run(jobs, ["fold", "condition", "ewt", "network", "seed"])

    def transfer(self, seeds: Sequence[int], *, snr: float = SNR) -> pd.DataFrame:
        """Score the U-Net of RT+LS+S, with the EWT, on every test record: unmixed, and under each interference."""
        jobs, trained_on = {}, _Hearing(_kinds("RT+LS+S"), snr, True)
        for fold, (train, test) in enumerate(self._folds):
            networks = self._networks(train, "RT+LS+S", trained_on, ["U-Net"], seeds)
            for kind in (None, "speech", "lung sounds and speech"):
                testing = _named(test, self._unheard, _Hearing([kind], snr, True))
                for (_, seed), network in networks.items():
                    jobs[fold, kind or "none", seed] = (network, testing)
        return _run(jobs, ["fold", "interference", "seed"])

    def validation(self, seed: int) -> pd.DataFrame:
        """Score a U-Net for each of `BANDS`, and one for no EWT, on a held-out third of the train subjects."""
        self._must_train("validation")
        cases = self._folds[0][0]
        fold = samples.fold_of(listing("train").loc[[case.name for case in cases]], 3)
        train, held = ([case for case in cases if (fold[case.name] == 0) == side] for side in (False, True))
        jobs = {}
        for bands in (*BANDS, None):
            hearing = _Hearing(_MIXED, SNR, bool(bands), bands)
            recipe = _Recipe.of("U-Net", _examples(_Material(train, self._heard), hearing), self._steps, seed)
            jobs[bands or "no EWT", seed] = (recipe, _named(held, self._heard, hearing))
        return _run(jobs, ["bands", "seed"])

    def _must_train(self, purpose: str) -> None:
        if self.shipped:
            raise PcgError(f"{purpose} trains networks of its own, so the shipped ones cannot serve")

    def _networks(
        self,
        train: Sequence[Case],
        condition: str,
        hearing: "_Hearing",
        networks: Sequence[str],
        seeds: Sequence[int],
    ) -> "dict[tuple[str, int], bytes | _Recipe]":
        """Return for each network and seed the shipped file, or what it takes to train one."""
        if self.shipped:
            folder, use = weights.FOLDER / _TABLE5_FOLDER, _USES[hearing.ewt]
            return {
                (name, shipped_facts(name)["seed"]): (folder / _file_name(name, condition, use)).read_bytes()
                for name in networks
            }
        training = _examples(_Material(train, self._heard), hearing)
        return {
            (name, seed): _Recipe.of(name, training, self._steps, seed)
            for name, seed in product(networks, seeds)
        }


def totals(scores: pd.DataFrame) -> xr.Dataset:
    """Add up `Study.scores` over the records: dimensions fold, condition, ewt, network, seed, decoding."""
    summed = scores.groupby(["fold", "condition", "ewt", "network", "seed", "decoding"])[_COUNTS].sum()
    order = {
        "condition": CONDITIONS,
        "ewt": _USES,
        "network": NETWORKS,
        "decoding": method.DECODINGS,
    }
    return summed.to_xarray().reindex({name: list(values) for name, values in order.items()}).fillna(0)


def table5(
    corpus: Corpus,
    seeds: Sequence[int],
    *,
    steps: int = STEPS,
    snr: float = SNR,
    folds: int = 0,
    count: int | None = None,
) -> xr.Dataset:
    """Train and score every network, and return the `totals`."""
    scores = Study(corpus, steps=steps, folds=folds, count=count).scores(seeds, snr=snr)
    return totals(scores).assign_attrs(steps=steps, snr=snr)


def train(corpus: Corpus, path: Path, *, steps: int = SHIPPED_STEPS, seed: int = 0) -> None:
    """Write a U-Net trained on both data sets: half of the records as they are, and half with interference."""
    from pcglib.training import loop

    cases = samples.labelled_excerpts(corpus, samples.annotated("train").index, _TRAIN_EXCERPT)
    training = examples(cases, Interference(corpus, "train"), _MIXED, SNR, ewt=True)
    loop.export(fit("U-Net", training, steps, seed, "babu2020"), _BLANK, path)


def _train_table5(corpus: Corpus, out: Path, *, steps: int = STEPS, count: int | None = None) -> Path:
    """Write the full run's networks of seed 0, one for each row of Table 5, and return their folder."""
    from pcglib.training import loop

    study, recipes, folder = Study(corpus, steps=steps, count=count), {}, out / _TABLE5_FOLDER
    for condition, use in product(CONDITIONS, _USES):
        hearing = _Hearing(_kinds(condition), SNR, use == "with")
        for (name, _), recipe in study._networks(
            study._folds[0][0], condition, hearing, [*NETWORKS], [0]
        ).items():
            recipes[name, condition, use] = (recipe,)
    for key, model in zip(recipes, starmap(_trained, recipes.values(), "Table 5's networks")):
        like = _untrained(key[0])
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
    kind, dataset = CONDITIONS[condition]
    return [kind] if dataset == "circor" else [kind, None]


@dataclass(frozen=True, eq=False, repr=False)  # as for `Example`
class _Material:
    cases: Sequence[Case]
    interference: Interference


@dataclass(frozen=True)
class _Hearing:
    """All that decides what a network hears of a recording."""

    kinds: Sequence[str | None]
    snr: float
    ewt: bool
    bands: str | None = None
    rumble: bool = True
    wide_psd: bool = False


@dataclass(frozen=True, eq=False, repr=False)
class _Recipe:
    """All that decides a network's weights, and no more: readings that leave it alone share one training."""

    network: str
    features: Frames
    labels: np.ndarray  # from 0, and negative where the state is not known
    ends: np.ndarray
    steps: int
    seed: int

    @classmethod
    def of(cls, network: str, training: Sequence[Example], steps: int, seed: int) -> "_Recipe":
        features = np.hstack([example.features for example in training])
        labels = np.concatenate([example.states for example in training]) - 1
        ends = np.cumsum([0] + [example.features.shape[1] for example in training])
        return cls(network, features, labels, ends, steps, seed)

    def fit(self, label: str = "") -> "nn.Module":
        from pcglib.training import loop

        labels = np.where(self.labels < 0, loop.IGNORED, self.labels)
        firsts = np.concatenate(
            [np.arange(start, end - method.PATCH + 1) for start, end in pairwise(self.ends)]
        )

        def draw(rng: np.random.Generator) -> loop.Batch:
            frames = rng.choice(firsts, (_BATCH, 1)) + np.arange(method.PATCH)
            return self.features[:, frames].swapaxes(0, 1).copy(), labels[frames]

        return loop.fit(
            NETWORKS[self.network], draw, steps=self.steps, seed=self.seed, rate=_RATE, label=label
        )


@cached
def _examples(material: _Material, hearing: _Hearing) -> list[Example]:
    interference = material.interference if hearing.rumble else without_rumble(material.interference)
    options: dict[str, Any] = {"ewt": hearing.ewt, "bands": hearing.bands, "wide_psd": hearing.wide_psd}
    return examples(material.cases, interference, hearing.kinds, hearing.snr, **options)


def _named(cases: Sequence[Case], interference: Interference, hearing: _Hearing) -> dict[str, Example]:
    return dict(zip((case.name for case in cases), _examples(_Material(cases, interference), hearing)))


@cached
def _trained(recipe: _Recipe) -> bytes:
    """Return a network as ONNX, with its weights stored in 16 bits to halve the file.

    Every run scores it in this form, so a shipped network gives the numbers of the run that trained it.
    """
    import onnx

    from pcglib.training import loop

    with tempfile.TemporaryDirectory() as scratch:
        loop.export(recipe.fit(), _BLANK, path := Path(scratch, "network.onnx"))
        model = onnx.load(path)
    for tensor in model.graph.initializer:
        if tensor.data_type == onnx.TensorProto.FLOAT:
            name, halved = tensor.name, onnx.numpy_helper.to_array(tensor).astype("f2")
            tensor.CopyFrom(onnx.numpy_helper.from_array(halved, f"{name}.half"))
            widen = onnx.helper.make_node("Cast", [tensor.name], [name], to=onnx.TensorProto.FLOAT)
            model.graph.node.insert(0, widen)
    return model.SerializeToString()


def _run(jobs: dict[Any, tuple[Any, ...]], names: list[str]) -> pd.DataFrame:
    tables = dict(zip(jobs, starmap(_train_and_score, jobs.values(), "networks")))
    return pd.concat({key: table for key, table in tables.items() if len(table)}, names=names).reset_index()


def _decodings(probabilities: Floats, example: Example) -> dict[str, np.ndarray]:
    """Return the states by each step of the ablation, and by the two other readings of the last step."""
    states = {name: method.model_time(probabilities, example.sounds, name) for name in method.DECODINGS}
    states["overruling"] = method.model_time(probabilities, example.sounds, weight=OVERRULING_WEIGHT)
    if example.signed_sounds:
        states["signed"] = method.model_time(probabilities, example.signed_sounds)
    return states


def _train_and_score(network: bytes | _Recipe, testing: dict[str, Example]) -> pd.DataFrame:
    return _scored(network if isinstance(network, bytes) else _trained(network), testing)


@cached
def _scored(model: bytes, testing: dict[str, Example]) -> pd.DataFrame:
    with tempfile.TemporaryDirectory() as scratch:
        (path := Path(scratch, "network.onnx")).write_bytes(model)
        run, rows = weights.network(path), []
    for name, example in testing.items():
        truth = example.states
        for decoding, states in _decodings(method.recognise(run, example.features), example).items():
            found = _hsmm.as_segmentation(states, FRAME_RATE, states.size / FRAME_RATE)
            frames = (states == truth).sum(), (truth > 0).sum()
            rows.append((name, decoding, *events.tally(found, example.truth), *frames))
    return pd.DataFrame(rows, columns=["record", "decoding", *_COUNTS]).set_index(["record", "decoding"])
