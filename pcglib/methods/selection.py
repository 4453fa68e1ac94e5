"""A choice of modes as plain data, tied to the signal and the decomposition that it was made on.

`docs/formats.md` describes the file.
"""

import json
from dataclasses import asdict, dataclass, fields
from itertools import zip_longest
from os import PathLike
from pathlib import Path
from typing import Any, get_args, get_origin

import numpy as np
import xarray as xr

from pcglib._files import write_text
from pcglib.methods.jusak2021 import DISCARD, ROLES
from pcglib.types import Floats, PcgError, Recording

FORMAT, FORMAT_VERSION = "pcglib-imf-selection", 1
_SETTINGS = ("variant", "trials", "beta", "sifts", "max_imfs", "seed")
# A hash would change with the last bit. These are compared within tolerances that rounding and other MP3
# decoders stay far inside, and that another excerpt or another mode far exceeds.
_SIGNAL_TOLERANCE, _MODE_TOLERANCE = 1e-3, 0.01
_PROJECTIONS = 12


def signature(samples: Floats) -> list[float]:
    """Return a signal's projections, at unit variance, on fixed chirps: each is of order one."""
    unit = (samples - samples.mean()) / (samples.std() or 1.0)
    n = np.arange(unit.size)
    chirps = (np.cos(np.pi * (k + 1) * n * (n / unit.size) + k) for k in range(_PROJECTIONS))
    return [round(float(unit @ chirp / np.sqrt(unit.size)), 6) for chirp in chirps]


def mode_levels(signal: Recording, modes: xr.DataArray) -> list[float]:
    """Return each mode's standard deviation as a share of the signal's."""
    return (modes.values[:-1].std(axis=1) / (signal.samples.std() or 1.0)).round(5).tolist()


def settings_of(modes: xr.DataArray) -> dict[str, Any]:
    """Return what determines a decomposition, the signal aside."""
    return {name: modes.attrs[name] for name in _SETTINGS}


@dataclass(frozen=True)
class Selection:
    """A role for each mode, the two thresholds, and what they were chosen on."""

    paper: str
    recording: str
    start: float
    duration: float
    fs: float
    samples: int
    signature: list[float]
    decomposition: dict[str, Any]
    mode_levels: list[float]
    roles: list[str]
    a: float
    b: float
    note: str = ""

    def save(self, path: str | PathLike[str]) -> None:
        """Write JSON, one field to a line."""
        content = {"format": FORMAT, "format_version": FORMAT_VERSION, **asdict(self)}
        lines = (f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in content.items())
        write_text(Path(path), "{\n" + ",\n".join(lines) + "\n}\n")

    @classmethod
    def load(cls, path: str | PathLike[str]) -> "Selection":
        """Read a saved selection, which may have been edited since."""
        try:
            content = json.loads(Path(path).read_bytes())
        except (OSError, ValueError) as error:
            raise PcgError(f"{path} cannot be read as a selection: {error}") from error
        if not isinstance(content, dict) or content.pop("format", None) != FORMAT:
            raise PcgError(f"{path} is not a selection of modes")
        if (version := content.pop("format_version", None)) != FORMAT_VERSION:
            raise PcgError(f"{path} has format version {version}, and this pcglib reads {FORMAT_VERSION}")
        content.setdefault("note", "")
        for field in fields(cls):
            if not _fits(content.get(field.name), field.type):
                raise PcgError(f"{path} has no valid {field.name!r}")
        selection = cls(**{field.name: content[field.name] for field in fields(cls)})
        if not set(selection.roles) <= set(ROLES) or len(selection.roles) != len(selection.mode_levels):
            raise PcgError(f"{path} must give each of its modes one of the roles {', '.join(ROLES)}")
        if len(selection.signature) != _PROJECTIONS or set(selection.decomposition) != set(_SETTINGS):
            raise PcgError(f"{path} does not say in full what it was made on")
        return selection

    def check_signal(self, signal: Recording) -> None:
        """Refuse any signal but the one that this was made on."""
        made_on = f"the selection was made on {self.duration:g} s of {self.recording} from {self.start:g} s"
        if (signal.fs, signal.samples.size) != (self.fs, self.samples):
            raise PcgError(
                f"{made_on}: {self.samples} samples at {self.fs:g} Hz, "
                f"where {signal.name} gives {signal.samples.size} at {signal.fs:g} Hz"
            )
        if np.abs(np.subtract(signature(signal.samples), self.signature)).max() > _SIGNAL_TOLERANCE:
            raise PcgError(f"{made_on}, and this excerpt of {signal.name} is another signal")

    def roles_for(self, signal: Recording, modes: xr.DataArray) -> list[str]:
        """Return the roles, after checking that these are the same modes of the same signal.

        Rounding can add or remove a last, negligible mode. An added one is discarded.
        """
        self.check_signal(signal)
        for name, value in settings_of(modes).items():
            if value != self.decomposition[name]:
                raise PcgError(
                    f"the selection was made with {name} = {self.decomposition[name]}, not {value}"
                )
        levels = mode_levels(signal, modes)
        for k, (now, then) in enumerate(zip_longest(levels, self.mode_levels, fillvalue=0.0), 1):
            if abs(now - then) > _MODE_TOLERANCE:
                raise PcgError(
                    f"the selection was made on other modes: mode {k} had {then:.3f} of the signal's level, "
                    f"and now has {now:.3f}"
                )
        return (self.roles + [DISCARD] * len(levels))[: len(levels)]


def _fits(value: Any, kind: Any) -> bool:
    if get_origin(kind) is list:
        return isinstance(value, list) and all(_fits(item, get_args(kind)[0]) for item in value)
    if kind is float:
        return isinstance(value, int | float) and bool(np.isfinite(value))
    return isinstance(value, get_origin(kind) or kind)
