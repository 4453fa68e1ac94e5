"""Fit the murmur analysis: one logistic regression for each phase, on CirCor's train and extra children.

They have no diastolic murmur, and few late ones, so simulated murmurs are added to normal hearts.
"""

import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from pcglib import dsp, simulate
from pcglib._files import write_text
from pcglib.datasets import Case, Corpus, samples
from pcglib.methods import cyclenet, murmur
from pcglib.methods._murmur_description import PHASES
from pcglib.methods._typical_beat import RATE, TypicalBeat
from pcglib.simulate import devices
from pcglib.simulate.murmur import SHAPES, TIMINGS
from pcglib.training import _logistic
from pcglib.training._extra import present
from pcglib.types import Recording, Segmentation

_FALSE_ALARMS = {"systole": 0.04, "diastole": 0.01}  # among the children who have no murmur
_MADE_UP_WEIGHT = {"systole": 0.2, "diastole": 0.5}  # against a real recording's
_SIMULATED_HEARTS = 240
Example = tuple[Recording, Segmentation, str, bool]  # with the murmur's timing, and whether it is as recorded


def train(corpus: Corpus, path: Path, *, seed: int = 0) -> None:
    """Write the coefficients. The last of each puts a score of 0.5 at the chosen share of false alarms."""
    listing = pd.concat([samples.annotated("train"), present(corpus, samples.annotated("extra"))])
    children = listing[(listing.source == "circor") & (listing.group != "murmur-unknown")]
    rng = np.random.default_rng(seed)
    examples = [
        *(each for name in children.index for each in _versions(corpus.load(name), rng)),
        *_simulated(rng),
    ]
    kept = [
        (TypicalBeat.of(sound, found), *rest) for sound, found, *rest in examples if murmur.has_beats(found)
    ]
    beats, timings, real = (np.array(column) for column in zip(*kept))
    model: dict[str, object] = {"format_version": 1}
    for name, phase in PHASES.items():
        clues = np.array([beat.clues(phase) for beat in beats])
        has_one = np.array([name[:-1] in timing for timing in timings])
        fitted = _logistic.fit(clues, has_one, np.where(real, 1, _MADE_UP_WEIGHT[name]), penalty=2)
        fitted[-1] -= np.quantile(
            clues[real & (timings == "murmur-absent")] @ fitted, 1 - _FALSE_ALARMS[name]
        )
        model[name] = fitted.round(5).tolist()
    write_text(path, json.dumps(model) + "\n")


def _versions(case: Case, rng: np.random.Generator) -> Iterator[Example]:
    """Yield a child's recording as it is, through a device effect, and with a murmur if it has none."""
    sound = dsp.standardise(case.recording, RATE)
    found = cyclenet.segment(sound)
    yield sound, found, case.group, True
    effect = rng.choice(list(devices.PRACTISED))
    yield (
        devices.through(sound, effect, strength=rng.random(), seed=int(rng.integers(2**31))),
        found,
        case.group,
        False,
    )
    if case.group == "murmur-absent" and murmur.has_beats(found):
        added = _any_murmur(rng)
        yield (
            sound.with_samples(sound.samples + added._for(sound, found, rng).samples),
            found,
            added.timing,
            False,
        )


def _simulated(rng: np.random.Generator) -> Iterator[Example]:
    """Yield clean hearts with splits and third and fourth sounds, which are no murmurs."""
    for index in range(_SIMULATED_HEARTS):
        added = _any_murmur(rng) if index % 2 else None
        sound = simulate.heart(
            8,
            fs=RATE,
            heart_rate=rng.uniform(50, 140),
            s1_split=rng.uniform(0, 0.04),
            s2_split=rng.uniform(0, 0.06),
            s2_level=10 ** rng.uniform(-0.5, 0.2),
            s3_level=rng.choice([0, 0, 0.4]),
            s4_level=rng.choice([0, 0, 0.4]),
            murmur=added,
            background_snr=(None, 35, 25, 20, 12)[rng.integers(5)],
            seed=int(rng.integers(10**6, 2**31)),  # apart from the small seeds that tests and notebooks use
        ).recording
        yield sound, cyclenet.segment(sound), added.timing if added else "", False


def _any_murmur(rng: np.random.Generator) -> simulate.Murmur:
    low = rng.uniform(50, 200)
    timing, shape = (str(rng.choice(list(names))) for names in (TIMINGS, SHAPES))
    return simulate.Murmur(timing, shape, 10 ** rng.uniform(-1.2, 0), (low, low * rng.uniform(1.8, 4)))
