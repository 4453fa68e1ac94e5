"""Experiment III of Babu 2020 (Table 5), and the U-Net that ships."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise, product
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from torch import nn

from pcglib.datasets import Case, Corpus, samples
from pcglib.datasets.interference import Interference
from pcglib.experiments.cache import cached
from pcglib.experiments.parallel import starmap
from pcglib.methods import _hsmm
from pcglib.methods import babu2020 as method
from pcglib.metrics import events
from pcglib.training import loop
from pcglib.training.networks import UNet, recurrent_classifier
from pcglib.transforms.envelograms import FRAME_RATE, envelograms
from pcglib.types import PcgError, Segmentation
from pcglib.weights import Frames

NETWORKS: dict[str, Callable[[], nn.Module]] = {
    "U-Net": UNet,
    "LSTM": partial(recurrent_classifier, nn.LSTM),
    "GRU": partial(recurrent_classifier, nn.GRU),
}
# For each condition: the interference, and the data set that is tested. Training is on Challenge 2016.
CONDITIONS = {
    "PHN": (None, "challenge-2016"),
    "PHN+LS": ("lung sounds", "challenge-2016"),
    "PHN+S": ("speech", "challenge-2016"),
    "RT+LS+S": ("lung sounds and speech", "circor"),
}
SNR = 5.0  # dB
STEPS, SHIPPED_STEPS = 500, 3000
_BATCH, _RATE = 32, 8e-3
_TRAIN_EXCERPT, _TEST_EXCERPT = 20.0, 8.0  # s


@dataclass(frozen=True, eq=False, repr=False)  # the cache would print hundreds of these, and warn of the time
class Example:
    """A recording as a network sees it, with its delineation and its annotation."""

    features: Frames
    sounds: Segmentation
    truth: Segmentation

    @property
    def states(self) -> np.ndarray:
        return self.truth.at(np.arange(self.features.shape[1]) / FRAME_RATE)


def examples(
    cases: Sequence[Case], interference: Interference, kinds: Sequence[str | None], snr: float, *, ewt: bool
) -> list[Example]:
    """Mix the cases with the kinds in turn, and take their envelograms with or without the EWT.

    The delineation always comes from the EWT, so that an ablation can give it to either.
    """
    made = []
    for index, case in enumerate(cases):
        mixture = interference.mix(method.preprocess(case.recording), kinds[index % len(kinds)], snr)
        heart = method.by_ewt(mixture)
        made.append(
            Example(envelograms(heart if ewt else mixture).astype("f4"), method.delineate(heart), case.truth)
        )
    return made


def fit(network: str, training: Sequence[Example], steps: int, seed: int, label: str = "") -> nn.Module:
    """Train on random patches of 64 frames, none of which spans two recordings."""
    features = np.hstack([example.features for example in training])
    labels = np.concatenate([example.states for example in training]) - 1
    labels[labels < 0] = loop.IGNORED
    ends = np.cumsum([0] + [example.features.shape[1] for example in training])
    firsts = np.concatenate([np.arange(start, stop - method.PATCH + 1) for start, stop in pairwise(ends)])

    def draw(rng: np.random.Generator) -> loop.Batch:
        frames = rng.choice(firsts, (_BATCH, 1)) + np.arange(method.PATCH)
        return features[:, frames].swapaxes(0, 1).copy(), labels[frames]

    return loop.fit(NETWORKS[network], draw, steps=steps, seed=seed, rate=_RATE, label=label)


def splits(folds: int, count: int | None) -> list[tuple[pd.DataFrame, pd.DataFrame]]:
    """Return pairs of train and test records: the project's split, or `folds` folds of its train subjects."""
    if folds < 0 or folds == 1:
        raise PcgError(f"folds is 0 for the fixed split, or at least 2, not {folds}")
    train, test = (
        table.loc[samples.spread(table, count)] for table in map(samples.annotated, ("train", "test"))
    )
    if not folds:
        return [(train, test)]
    fold = samples.fold_of(train, folds)
    return [(train[fold != k], train[fold == k]) for k in range(folds)]


def table5(
    corpus: Corpus,
    seeds: Sequence[int],
    *,
    steps: int = STEPS,
    snr: float = SNR,
    folds: int = 0,
    count: int | None = None,
) -> xr.Dataset:
    """Train and score every network: dimensions fold, condition, ewt, network, seed, decoding.

    As in the paper, about half of the training records carry interference. Every test record does.
    Each network is cached once trained, so a stopped run goes on from the next one.
    """
    heard, unheard = Interference(corpus, "train"), Interference(corpus, "test")
    cells, jobs = [], []
    for fold, (train, test) in enumerate(splits(folds, count)):
        training = samples.labelled_excerpts(
            corpus, train.index[train.dataset == "challenge-2016"], _TRAIN_EXCERPT
        )
        testing = {
            name: samples.labelled_excerpts(corpus, rows.index, _TEST_EXCERPT)
            for name, rows in test.groupby("dataset")
        }
        for (condition, (kind, dataset)), ewt in product(CONDITIONS.items(), ("without", "with")):
            data = (
                examples(training, heard, [kind, None], snr, ewt=ewt == "with"),
                examples(testing.get(dataset, []), unheard, [kind], snr, ewt=ewt == "with"),
            )
            for network, seed in product(NETWORKS, seeds):
                cells.append((fold, condition, ewt, network, seed))
                jobs.append((network, *data, steps, seed))
    tables = dict(zip(cells, starmap(_train_and_score, jobs, "training networks")))
    result = pd.concat(tables, names=["fold", "condition", "ewt", "network", "seed"]).to_xarray()
    order = {
        "condition": CONDITIONS,
        "ewt": ("without", "with"),
        "network": NETWORKS,
        "decoding": method.DECODINGS,
    }
    return result.reindex({name: list(values) for name, values in order.items()}).assign_attrs(
        steps=steps, snr=snr
    )


def train(corpus: Corpus, path: Path, *, steps: int = SHIPPED_STEPS, seed: int = 0) -> None:
    """Write a U-Net trained on both data sets: half of the records as they are, and half with interference."""
    cases = samples.labelled_excerpts(corpus, samples.annotated("train").index, _TRAIN_EXCERPT)
    training = examples(
        cases, Interference(corpus, "train"), [None, "lung sounds", None, "speech"], SNR, ewt=True
    )
    loop.export(fit("U-Net", training, steps, seed, "babu2020"), np.zeros((1, 4, method.PATCH), "f4"), path)


@cached
def _train_and_score(
    network: str, training: list[Example], testing: list[Example], steps: int, seed: int
) -> pd.DataFrame:
    run = loop.as_function(fit(network, training, steps, seed))
    totals = np.zeros((len(method.DECODINGS), 5))
    for example in testing:
        probabilities, truth = method.recognise(run, example.features), example.states
        for row, decoding in zip(totals, method.DECODINGS):
            states = method.model_time(probabilities, example.sounds, decoding)
            found = _hsmm.as_segmentation(states, FRAME_RATE, states.size / FRAME_RATE)
            row += [*events.tally(found, example.truth), (states == truth).sum(), (truth > 0).sum()]
    columns = ["right", "wrong", "missed", "right_frames", "frames"]
    return pd.DataFrame(totals, pd.Index(method.DECODINGS, name="decoding"), columns)
