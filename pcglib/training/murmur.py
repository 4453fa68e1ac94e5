"""Fit the murmur analysis: a small network for each phase, on the splits train and extra.

They hold no diastolic murmur, so simulated ones are laid over their normal hearts.
"""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from tqdm import tqdm

from pcglib._files import write_text
from pcglib.datasets import Corpus, samples
from pcglib.datasets.interference import Interference
from pcglib.methods import _murmur_score
from pcglib.methods._murmur_description import PHASES
from pcglib.methods._typical_beat import TypicalBeat
from pcglib.training import _logistic, _murmur_examples
from pcglib.training._extra import present
from pcglib.types import Floats, Recording, Segmentation

_FALSE_ALARMS = {"systole": 0.055, "diastole": 0.025}  # among the children who have no murmur, at any length
_FOLDS, _UNITS, _PENALTY = 5, 12, 25.0
_SIMULATED_HEARTS = 300
Example = tuple[Recording, Segmentation, str, bool]  # a name of earlier releases


def train(corpus: Corpus, path: Path, *, seed: int = 0) -> None:
    """Write the networks, each with a threshold that puts a score of 0.5 at the chosen share of false alarms."""
    examples = pd.DataFrame(_examples(corpus, np.random.default_rng(seed)))
    networks = {
        name: {part: values.round(4).tolist() for part, values in _fitted(examples, name).items()}
        for name in PHASES
    }
    write_text(path, json.dumps({"format_version": _murmur_score.FORMAT_VERSION} | networks) + "\n")


def _examples(corpus: Corpus, rng: np.random.Generator) -> Iterator[dict[str, Any]]:
    listing = pd.concat([samples.annotated("train"), present(corpus, samples.annotated("extra"))])
    listing = listing[listing.group.str.contains("Normal|absent|systolic")]
    hearts = [*zip(map(corpus.load, listing.index), samples.fold_of(listing, _FOLDS))]
    hearts += [(_murmur_examples.simulated_heart(rng), each % _FOLDS) for each in range(_SIMULATED_HEARTS)]
    interference = Interference(corpus, "train")
    for case, fold in tqdm(hearts, "murmur", mininterval=2):
        count = 10 if case.simulated else 8 if "systolic" in case.group else 6
        for each in _murmur_examples.versions(case, count, interference, rng):
            beat = TypicalBeat.of(each.sound, each.found)
            yield {
                "fold": fold,
                "group": case.group,
                "seconds": each.sound.duration,
                "changes": each.changes,
                "phases": each.phases,
                "fewness": _murmur_score.fewness(beat),
            } | {name: _murmur_score.clues(beat, phase) for name, phase in PHASES.items()}


def _fitted(examples: pd.DataFrame, name: str) -> _murmur_score.Network:
    """Return the mean of one network for each fold. The threshold is set on the examples that each has not met."""
    clues, fewness = np.stack(examples[name]), np.stack(examples.fewness)
    has_one = np.array([PHASES[name] in each for each in examples.phases])
    as_recorded = ~examples.changes.astype(bool).to_numpy()
    weight = np.where(as_recorded, 1, 0.5) * np.where(examples.group.str.contains("systolic"), 3, 1)
    networks, unseen = [], np.zeros(len(examples))
    for fold in range(_FOLDS):
        rest = (examples.fold != fold).to_numpy()
        networks.append(_logistic.fit_layer(clues[rest], has_one[rest], weight[rest], _UNITS, _PENALTY, fold))
        unseen[~rest] = _murmur_score.log_odds(networks[-1], clues[~rest])
    normal = as_recorded & (examples.group == "murmur-absent").to_numpy()
    threshold = _upper_quantile(fewness[normal], unseen[normal], _FALSE_ALARMS[name])
    mean = {part: np.hstack([each[part] for each in networks]) for part in networks[0]}
    return mean | {"output": mean["output"] / _FOLDS, "threshold": threshold}


def _upper_quantile(inputs: Floats, values: Floats, share: float) -> Floats:
    """Return the line that `share` of the values lie over: quantile regression, by the pinball loss."""

    def loss(line: Floats) -> float:
        over = values - inputs @ line
        return float(np.maximum((1 - share) * over, -share * over).sum())

    return minimize(loss, np.ones(inputs.shape[1]), method="Nelder-Mead").x
