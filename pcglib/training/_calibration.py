"""Fit the default segmenter's confidence, on subjects that its network has not heard."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from pcglib import dsp
from pcglib.datasets import Case, Corpus
from pcglib.datasets.interference import KINDS, Interference
from pcglib.methods import _beats, cyclenet
from pcglib.metrics._names import is_right_way_round, outcomes_both_ways
from pcglib.simulate import devices
from pcglib.training import _logistic
from pcglib.types import Floats

_CLIPS = (3.0, 5.0, 8.0)  # s
_DRAWS = 3  # of the noise, the device and the clips for each recording


def fit(corpus: Corpus, cases: Sequence[Case], weights: Path) -> dict[str, list[float]]:
    """Return the coefficients of the chance that a sound is well placed, and that a stretch is well named."""
    placing, placed, naming, named = [np.empty((0, 4))], [np.empty(0)], [], []
    for stretch, right, opposite in _stretches(corpus, cases, weights):
        scored, is_named = ~np.isnan(right), is_right_way_round(right, opposite)
        placing.append(stretch.placing[scored])
        placed.append((opposite if is_named is False else right)[scored])
        if is_named is not None:
            naming.append(stretch.naming)
            named.append(is_named)
    return {
        "calibration": _regression(np.vstack(placing), np.concatenate(placed)),
        "naming": _regression(np.reshape(naming, (-1, 4)), np.array(named, float)),
    }


def _regression(clues: Floats, right: Floats) -> list[float]:
    return _logistic.fit(clues, right > 0, np.ones(len(right)), penalty=1).tolist()


def _stretches(
    corpus: Corpus, cases: Sequence[Case], weights: Path
) -> Iterator[tuple[_beats.Stretch, Floats, Floats]]:
    """Yield each stretch that is found, with which of its sounds are right as named, and under the other name."""
    interference, rng = Interference(corpus, "train"), np.random.default_rng(0)
    for case in [*cases] * _DRAWS:
        clean = dsp.resample(case.recording, cyclenet.RATE)
        changed = devices.through(clean, rng.choice(list(devices.PRACTISED)), strength=rng.random())
        noisy = interference.mix(clean, rng.choice(KINDS), rng.uniform(-10, 5))
        versions = [replace(case, recording=each) for each in (clean, changed, noisy)]
        starts = rng.uniform(0, np.maximum(clean.duration - np.array(_CLIPS), 0))
        for each in versions + [versions[0].excerpt(*clip) for clip in zip(starts, _CLIPS)]:
            heard = cyclenet.log_probabilities(each.recording, weights)
            found, stretches = _beats.trusted(heard, each.recording.duration)
            ends = np.cumsum([len(stretch.placing) for stretch in stretches])
            outcomes = (np.split(way, ends) for way in outcomes_both_ways(found, each.truth))
            yield from zip(stretches, *outcomes)
