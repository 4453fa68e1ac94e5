"""How one of Babu 2020's networks is trained. Only this imports PyTorch, and only when it is called."""

import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from pcglib.methods.babu2020 import PATCH
from pcglib.papers.babu2020.tables import true_states
from pcglib.training import need_torch
from pcglib.types import Segmentation
from pcglib.weights import Frames

if TYPE_CHECKING:
    from torch import nn


def untrained(name: str) -> "nn.Module":
    """Return a new network, by its key in `NETWORKS`."""
    need_torch(f"making a new {name}")
    from torch import nn

    from pcglib.training.networks import UNet, recurrent_classifier

    return UNet() if name == "U-Net" else recurrent_classifier(getattr(nn, name))


NETWORKS: dict[str, Callable[[], "nn.Module"]] = {
    name: partial(untrained, name) for name in ("U-Net", "LSTM", "GRU")
}
_BATCH, _RATE = 32, 8e-3
BLANK = np.zeros((1, 4, PATCH), "f4")  # what an export traces


@dataclass(frozen=True, eq=False)
class Recipe:
    """All that decides a network's weights, and no more: readings that leave it alone share one training."""

    network: str
    features: Frames
    labels: np.ndarray  # from 0, and negative where the state is not known
    ends: np.ndarray
    steps: int
    seed: int

    def fit(self, label: str = "") -> "nn.Module":
        """Train on random patches of 64 frames, none of which spans two recordings."""
        from pcglib.training import loop

        labels = np.where(self.labels < 0, loop.IGNORED, self.labels)
        firsts = np.concatenate([np.arange(start, end - PATCH + 1) for start, end in pairwise(self.ends)])

        def draw(rng: np.random.Generator) -> loop.Batch:
            frames = rng.choice(firsts, (_BATCH, 1)) + np.arange(PATCH)
            return self.features[:, frames].swapaxes(0, 1).copy(), labels[frames]

        return loop.fit(
            NETWORKS[self.network], draw, steps=self.steps, seed=self.seed, rate=_RATE, label=label
        )


def stacked(
    features: Sequence[Frames], truths: Sequence[Segmentation]
) -> tuple[Frames, np.ndarray, np.ndarray]:
    """Return recordings end to end, as the `features`, `labels` and `ends` of a `Recipe`."""
    lengths = [each.shape[1] for each in features]
    return (
        np.hstack(features),
        np.concatenate(list(map(true_states, truths, lengths))) - 1,
        np.cumsum([0, *lengths]),
    )


def trained(recipe: Recipe) -> bytes:
    """Return a network as ONNX, with its weights stored in 16 bits to halve the file.

    Every run scores it in this form, so a shipped network gives the numbers of the run that trained it.
    """
    import onnx

    from pcglib.training import loop

    with tempfile.TemporaryDirectory() as scratch:
        loop.export(recipe.fit(), BLANK, path := Path(scratch, "network.onnx"))
        model = onnx.load(path)
    for tensor in model.graph.initializer:
        if tensor.data_type == onnx.TensorProto.FLOAT:
            name, halved = tensor.name, onnx.numpy_helper.to_array(tensor).astype("f2")
            tensor.CopyFrom(onnx.numpy_helper.from_array(halved, f"{name}.half"))
            widen = onnx.helper.make_node("Cast", [tensor.name], [name], to=onnx.TensorProto.FLOAT)
            model.graph.node.insert(0, widen)
    return model.SerializeToString()
