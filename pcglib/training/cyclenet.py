"""Train the default segmenter on the train split."""

from functools import partial
from pathlib import Path

import joblib
import numpy as np
import pandas as pd

from pcglib.datasets import Corpus, records, samples
from pcglib.experiments import cache
from pcglib.methods import cyclenet
from pcglib.metrics import events
from pcglib.training import augment, loop
from pcglib.training.networks import CycleNet

STEPS = 9000
_SHARES = {"circor": 0.34, "a": 0.16, "b": 0.15, "d": 0.12, "e": 0.15}
_SIMULATED_SHARE = 0.08
_CODE = cache.fingerprint(__name__, weights=False)


def validation_records() -> pd.DataFrame:
    """Return the train records that choices are made on: a fifth of the subjects, and all of source d.

    Source d is then a stethoscope that the network has never met.
    """
    train = samples.annotated("train")
    return train[(samples.fold_of(train, 5) == 0) | (train.source == "d")]


def train(corpus: Corpus, path: Path, *, steps: int = STEPS, seed: int = 0, validate: bool = False) -> None:
    """Write the weights. With `validate`, hold the validation records out, and print F1 on them."""
    listing = samples.annotated("train")
    held_out = validation_records() if validate else listing[:0]
    hearts = [
        (_SHARES[source], [corpus.load(name) for name in rows.index])
        for source, rows in listing.drop(held_out.index).groupby("source")
    ]
    hearts.append((_SIMULATED_SHARE, augment.simulated_hearts(200, seed)))
    lungs, words = (
        [corpus.load(name).recording for name in records(kind, split="train").index]
        for kind in ("hls-cmds", "fsdd")
    )
    examples = augment.Examples(hearts, lungs, words, seed)
    key = joblib.hash((_CODE, examples.hearts, examples.interference, steps, seed))
    checkpoint = cache.folder() / "training" / f"{key}.pt"
    network = loop.fit(
        partial(CycleNet, 2 * cyclenet.BANDS),
        examples.batch,
        steps=steps,
        seed=seed,
        rate=4e-3,
        decay=0.05,
        checkpoint=checkpoint,
        label="cyclenet",
    )
    loop.export(network, np.zeros((1, 2 * cyclenet.BANDS, augment.FRAMES), "f4"), path)
    checkpoint.unlink(missing_ok=True)
    for source, rows in held_out.groupby("source"):
        cases = map(corpus.load, rows.index)
        counts = [events.tally(cyclenet.segment(case.recording, weights=path), case.truth) for case in cases]
        print(f"validation F1, source {source}: {events.f1(counts):.2f}")
