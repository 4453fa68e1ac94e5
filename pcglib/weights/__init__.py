"""The trained models, and the way to run a network without PyTorch. `pcglib train` regenerates them."""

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
    if not path.is_file():
        raise PcgError(f"{path} does not exist; `pcglib train` makes such a file")
    session = _session(path, path.stat().st_mtime_ns)
    return lambda features: session.run(None, {"features": np.ascontiguousarray(features, np.float32)})[0]


@lru_cache(maxsize=4)
def _session(path: Path, _modified: int) -> Any:
    import onnxruntime

    onnxruntime.disable_telemetry_events()
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.log_severity_level = 3
    return onnxruntime.InferenceSession(path.read_bytes(), options, providers=["CPUExecutionProvider"])
