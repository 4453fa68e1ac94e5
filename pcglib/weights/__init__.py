"""The trained models, and the way to run a network without PyTorch. `pcglib train` regenerates them."""

import json
from collections.abc import Callable
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pcglib.types import PcgError

Frames = NDArray[np.float32]
FOLDER = Path(__file__).parent


def network(path: Path) -> Callable[[Frames], Frames]:
    """Return an ONNX network as a function from (batch, channel, time) to the same layout, on one thread."""
    session = open_session(path)
    return lambda features: session.run(None, {"features": np.ascontiguousarray(features, np.float32)})[0]


def facts(path: Path) -> dict[str, Any]:
    """Return what a network's file says of itself, such as the version of its format."""
    return json.loads(open_session(path).get_modelmeta().custom_metadata_map.get("pcglib", "{}"))


def open_session(path: Path) -> Any:
    """Load a network, or say why it cannot be."""
    if not path.is_file():
        raise PcgError(f"{path} does not exist; `pcglib train` makes such a file")
    try:
        return _session(path, path.stat().st_mtime_ns)
    except Exception as error:  # ONNX Runtime's errors share no narrower class
        raise PcgError(f"{path} cannot be loaded as a network: {error}") from error


def release() -> None:
    """Free the memory of the networks that were loaded."""
    _session.cache_clear()


@lru_cache(maxsize=4)
def _session(path: Path, _modified: int) -> Any:
    import onnxruntime

    onnxruntime.disable_telemetry_events()
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.log_severity_level = 3
    return onnxruntime.InferenceSession(path.read_bytes(), options, providers=["CPUExecutionProvider"])
