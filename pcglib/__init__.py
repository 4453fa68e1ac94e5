"""A reproducible compendium of heart-sound (PCG) research. Not a medical device."""

import os
from importlib import import_module
from typing import TYPE_CHECKING, Any

from pcglib import files
from pcglib.types import PcgError, PcgWarning, Recording, Segmentation

if TYPE_CHECKING:
    from pcglib.analysis.measures import beat_table
    from pcglib.analysis.murmur import analyse_murmur
    from pcglib.comparison.run import compare
    from pcglib.io import read
    from pcglib.io.export import write
    from pcglib.methods.registry import segment
    from pcglib.transforms.emd import ceemdan, eemd, emd

__version__ = "0.2.0"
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
files.redirect_caches()

# Loaded on first use: Numba and xarray would add a second to every command.
HOMES = {
    "read": "pcglib.io.formats",
    "write": "pcglib.io.export",
    "compare": "pcglib.comparison.run",
    "segment": "pcglib.methods.registry",
    "analyse_murmur": "pcglib.analysis.murmur",
    "beat_table": "pcglib.analysis.measures",
    "emd": "pcglib.transforms.emd",
    "eemd": "pcglib.transforms.emd",
    "ceemdan": "pcglib.transforms.emd",
}


def __getattr__(name: str) -> Any:
    if name not in HOMES:
        raise AttributeError(f"module 'pcglib' has no attribute {name!r}")
    return getattr(import_module(HOMES[name]), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
