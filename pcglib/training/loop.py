"""One training loop for every network, which resumes where it was stopped, and the export to ONNX."""

import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import torch
from numpy.typing import NDArray
from torch import nn
from tqdm import tqdm

from pcglib._files import replacing
from pcglib.weights import Frames

IGNORED = -100  # the label of a frame whose state is not known
Batch = tuple[Frames, NDArray[np.int64]]
_SAVE_EVERY = 200  # steps


def fit(
    make_network: Callable[[], nn.Module],
    draw_batch: Callable[[np.random.Generator], Batch],
    *,
    steps: int,
    seed: int,
    rate: float = 3e-3,
    decay: float = 0.0,
    checkpoint: Path | None = None,
    label: str = "",
) -> nn.Module:
    """Minimise the cross-entropy with Adam, under a learning rate that rises and then falls to zero.

    A batch depends only on the seed and the step, so a run resumed from `checkpoint` ends with the same
    weights. One thread is used: these networks are too small to gain from more.
    """
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    torch.manual_seed(seed)
    network = make_network()
    optimiser = torch.optim.AdamW(network.parameters(), rate, weight_decay=decay, fused=True)
    done = 0
    if checkpoint and checkpoint.exists():
        saved = torch.load(checkpoint, weights_only=True)
        network.load_state_dict(saved["network"])
        optimiser.load_state_dict(saved["optimiser"])
        done = saved["done"]
    with tqdm(range(done, steps), label, steps, initial=done, disable=not label, mininterval=2) as bar:
        for step in bar:
            optimiser.param_groups[0]["lr"] = rate * min(
                (step + 1) / (0.05 * steps + 1), 1.05 * (1 - step / steps), 1
            )
            features, labels = map(torch.from_numpy, draw_batch(np.random.default_rng([seed, step])))
            loss = nn.functional.nll_loss(network(features), labels, ignore_index=IGNORED)
            optimiser.zero_grad()
            loss.backward()
            nn.utils.clip_grad_norm_(network.parameters(), 1.0, foreach=True)
            optimiser.step()
            bar.set_postfix(loss=f"{loss.item():.3f}", refresh=False)
            if checkpoint and (step + 1) % _SAVE_EVERY == 0:
                state = {
                    "network": network.state_dict(),
                    "optimiser": optimiser.state_dict(),
                    "done": step + 1,
                }
                with replacing(checkpoint) as temporary:
                    torch.save(state, temporary)
    torch.set_flush_denormal(False)
    return network.eval()


def as_function(network: nn.Module) -> Callable[[Frames], Frames]:
    """Return a trained network in the form of `pcglib.weights.network`."""
    return lambda features: torch.no_grad()(network)(torch.from_numpy(features.astype("f4"))).numpy()


def export(network: nn.Module, example: Frames, path: Path) -> None:
    """Write a network that takes any batch size and any length."""
    free = {"features": {0: "batch", 2: "time"}}
    with replacing(path) as temporary, warnings.catch_warnings():
        warnings.simplefilter(
            "ignore"
        )  # the tracing exporter is deprecated, but its successor writes machine paths
        torch.onnx.export(
            network,
            (torch.from_numpy(example),),
            temporary,
            input_names=["features"],
            dynamic_axes=free,
            dynamo=False,
        )
