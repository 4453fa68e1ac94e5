"""Train the default segmenter on the splits train and extra, and calibrate its confidence."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import joblib
import numpy as np
import pandas as pd

from pcglib.datasets import Corpus, records, samples
from pcglib.experiments import cache
from pcglib.experiments._code import digest
from pcglib.methods import cyclenet
from pcglib.metrics import events
from pcglib.training import _calibration, augment, loop
from pcglib.training._extra import present
from pcglib.training.networks import CycleNet

STEPS = 15_000
_SHARES = {"circor": 0.34, "a": 0.16, "b": 0.13, "d": 0.09, "e": 0.14}
_SIMULATED_SHARE = 0.04
_CALIBRATION_FOLDS = 8  # the subjects of one are kept from the network


def validation_records() -> pd.DataFrame:
    """Return the train records that `validate` holds out: a fifth of the subjects, and all of source d.

    Source d is then a stethoscope that the network has never met.
    """
    train = samples.annotated("train")
    return train[(samples.fold_of(train, 5) == 0) | (train.source == "d")]


def train(
    corpus: Corpus,
    path: Path,
    *,
    steps: int = STEPS,
    seed: int = 0,
    validate: bool = False,
    leave_out: Sequence[str] = (),
) -> None:
    """Write the weights. Hold out the sources in `leave_out`, or the validation records, and print F1 on them."""
    listing = pd.concat([samples.annotated("train"), present(corpus, samples.annotated("extra"))])
    held_out = listing.source.isin(leave_out)
    if validate:
        held_out |= listing.subject.isin(validation_records().subject) | (listing.source == "d")
    calibrating = (samples.fold_of(listing, _CALIBRATION_FOLDS) == 0) & ~held_out
    hearts = [
        (_SHARES[source], [corpus.load(name) for name in rows.index])
        for source, rows in listing[~held_out & ~calibrating].groupby("source")
    ]
    hearts.append((_SIMULATED_SHARE, augment.simulated_hearts(100, seed)))
    lungs, words, artifacts = (
        [corpus.load(name).recording for name in rows.index]
        for rows in (
            records("hls-cmds", split="train"),
            records("fsdd", split="train"),
            present(corpus, records("pascal-artifacts", split="extra")),
        )
    )
    examples = augment.Examples(hearts, lungs, words, seed, artifacts)
    key = joblib.hash((digest(train, files=False), examples.hearts, examples.interference, steps, seed))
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
        thrifty=True,
    )
    trained = checkpoint.with_suffix(
        ".onnx"
    )  # `path` may be the shipped file, so it is written whole or not at all
    loop.export(network, np.zeros((1, 2 * cyclenet.BANDS, augment.FRAMES), "f4"), trained)
    loop.describe(trained, trained, format_version=cyclenet.FORMAT_VERSION)
    fitted = _calibration.fit(corpus, [corpus.load(name) for name in listing.index[calibrating]], trained)
    loop.describe(trained, path, format_version=cyclenet.FORMAT_VERSION, **fitted)
    for used in (checkpoint, trained):
        used.unlink(missing_ok=True)
    for source, rows in listing[held_out].groupby("source"):
        cases = map(corpus.load, rows.index)
        counts = [events.tally(cyclenet.segment(case.recording, weights=path), case.truth) for case in cases]
        print(f"validation F1, source {source}: {events.f1(counts):.2f}")
