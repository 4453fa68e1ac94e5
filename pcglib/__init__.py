"""A reproducible compendium of heart-sound (PCG) research. Not a medical device."""

import os
from importlib import import_module
from typing import TYPE_CHECKING, Any

from pcglib import _home
from pcglib.types import PcgError, PcgWarning, Recording, Segmentation

if TYPE_CHECKING:
    from pcglib.experiments._comparison import compare
    from pcglib.io import read
    from pcglib.io._writing import write
    from pcglib.methods.measures import beat_table
    from pcglib.methods.murmur import analyse_murmur
    from pcglib.methods.registry import segment
    from pcglib.transforms.emd import ceemdan, eemd, emd

__version__ = "0.1.0"
__all__ = [
    "PcgError",
    "PcgWarning",
    "Recording",
    "Segmentation",
    "analyse_murmur",
    "beat_table",
    "ceemdan",
    "compare",
    "eemd",
    "emd",
    "read",
    "segment",
    "write",
]

# ONNX Runtime reports home and stores a device id unless this is set before it loads.
os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
_home.redirect_caches()

# Loaded on first use: Numba and xarray would add a second to every command.
_HOMES = {
    "read": "pcglib.io",
    "write": "pcglib.io._writing",
    "compare": "pcglib.experiments._comparison",
    "segment": "pcglib.methods.registry",
    "analyse_murmur": "pcglib.methods.murmur",
    "beat_table": "pcglib.methods.measures",
    "emd": "pcglib.transforms.emd",
    "eemd": "pcglib.transforms.emd",
    "ceemdan": "pcglib.transforms.emd",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'pcglib' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
