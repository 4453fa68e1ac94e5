"""`pcglib train`: regenerate a shipped model."""

from importlib import import_module
from pathlib import Path
from typing import Any

from pcglib import papers, training
from pcglib.datasets import HOW_TO_GET_DATA, Corpus
from pcglib.types import PcgError


def train(model: str, out: Path, data: str | None, **options: Any) -> None:
    """Train on the train split. Missing recordings are an error unless the simulator is asked for by name.

    `options` holds `steps`, `validate` and `leave_out`. Those that were given go to the model's own `train`.
    """
    corpus = Corpus(data)
    is_network = model in ("cyclenet", "babu2020")
    needed = {"challenge-2016", "circor"} | ({"hls-cmds", "fsdd"} if is_network else set())
    lacking = sorted(needed & corpus.missing)
    if lacking and data != "simulated":
        raise PcgError(f"training {model} needs {', '.join(lacking)}. {HOW_TO_GET_DATA}")
    if (options["validate"] or options["leave_out"]) and model != "cyclenet":
        raise PcgError("--validate and --leave-out are for cyclenet")
    if options["steps"] is not None and not (is_network and options["steps"] > 0):
        raise PcgError("--steps takes a positive number for a network")
    if is_network:
        training.need_torch(f"training {model}")
    out.mkdir(parents=True, exist_ok=True)
    path = out / f"{model}.{'onnx' if is_network else 'json'}"
    module = papers.part(model, "networks") or import_module(f"pcglib.training.{model}")
    module.train(corpus, path, **{name: value for name, value in options.items() if value})
    print(f"Wrote {path}", flush=True)
    if model == "babu2020" and not options["steps"]:  # with --steps it is a trial of the one U-Net
        print(f"Wrote the networks of Table 5 into {module.train_table5(corpus, out)}")
