"""`pcglib train`: regenerate a shipped model."""

from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from typing import Any

from pcglib import papers, training
from pcglib.datasets import HOW_TO_GET_DATA, Corpus
from pcglib.types import PcgError


def train(
    model: str, out: Path, steps: int | None, validate: bool, data: str | None, leave_out: Sequence[str] = ()
) -> int:
    """Train on the train split. Missing recordings are an error unless the simulator is asked for by name."""
    corpus, is_network = Corpus(data), model in ("cyclenet", "babu2020")
    needed = {"challenge-2016", "circor"} | ({"hls-cmds", "fsdd"} if is_network else set())
    if data != "simulated" and (lacking := needed & corpus.missing):
        raise PcgError(f"training {model} needs {', '.join(sorted(lacking))}. {HOW_TO_GET_DATA}")
    if ((validate or leave_out) and model != "cyclenet") or (
        steps is not None and not (is_network and steps > 0)
    ):
        raise PcgError(
            "--validate and --leave-out are for cyclenet, and --steps takes a positive number for a network"
        )
    if is_network:
        training.need_torch(f"training {model}")
    out.mkdir(parents=True, exist_ok=True)
    path = out / f"{model}.{'onnx' if is_network else 'json'}"
    options: dict[str, Any] = {
        name: value
        for name, value in (("steps", steps), ("validate", validate), ("leave_out", leave_out))
        if value
    }
    module = papers.part(model, "networks") or import_module(f"pcglib.training.{model}")
    module.train(corpus, path, **options)
    print(f"Wrote {path}", flush=True)
    if model == "babu2020" and steps is None:  # with --steps it is a trial of the one U-Net
        print(f"Wrote the networks of Table 5 into {module.train_table5(corpus, out)}")
    return 0
