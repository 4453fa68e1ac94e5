"""A choice of modes as plain data, tied to the signal and the decomposition that it was made on.

`docs/formats.md` describes the file.
"""

import json
from collections.abc import Callable
from dataclasses import asdict, dataclass, fields
from itertools import zip_longest
from pathlib import Path
from typing import Any, get_args, get_origin

import numpy as np
import xarray as xr

from pcglib.files import write_text
from pcglib.methods.jusak2021 import DISCARD, ROLES
from pcglib.transforms.emd import ceemdan, eemd
from pcglib.types import Floats, PcgError, Recording

FORMAT, FORMAT_VERSION = "pcglib-imf-selection", 1
_SETTINGS = ("variant", "trials", "beta", "sifts", "max_imfs", "seed")
_STEP_SETTINGS = {"fs", "low", "high", "threshold"}
# A hash would change with the last bit, and sifting is chaotic: a change of 1e-7 can move the modes as far as
# other noise would. So signal and modes may differ by what the ensemble itself leaves open.
_SPREADS = 4.0  # standard deviations
_FEWEST_DRAWS, _MOST_DRAWS = 3, 7  # of the noise, from which the modes' spread is measured
_SIGNAL_TOLERANCES = (1e-3, 0.2)  # the least and the most; another excerpt differs by about 1
_LEAST_MODE_TOLERANCE = 0.01
_PROJECTIONS = 12
# What a file without `intervals` was made with. Its thresholds were set by eye on the intervals that these give.
_UNSTATED_INTERVALS = {"join": 0.03, "shortest": 0.015, "furthest": True}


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
    """Return what determines a decomposition, the signal aside. Modes from another transform may not say."""
    return {name: modes.attrs[name] for name in _SETTINGS if name in modes.attrs}


def decompose_with(signal: Recording, *, variant: str, max_imfs: int | str, **options: Any) -> xr.DataArray:
    """Decompose with what `settings_of` returns."""
    options["max_imfs"] = None if max_imfs == "all" else max_imfs
    if variant == "eemd":
        return eemd(signal, **options)
    return ceemdan(signal, variant=str(variant).removeprefix("ceemdan-"), **options)


@dataclass(frozen=True)
class Selection:
    """A role for each mode, the two thresholds, and what they were chosen on.

    `intervals` holds the options of `jusak2021.analyse` that turn crossings into intervals. `settings` holds the
    rate `fs`, the pass band `low` and `high`, and the `threshold` on the Pearson distance, where the method has
    them. `edited` is true if the choice was made under an edited method.
    """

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
    note: str
    intervals: dict[str, float]
    settings: dict[str, float]
    edited: bool

    def save(self, path: str | Path) -> None:
        """Write JSON, one field to a line."""
        if set(self.decomposition) != set(_SETTINGS):
            raise PcgError("only a choice among the modes of the EMD family could be replayed")
        content = {"format": FORMAT, "format_version": FORMAT_VERSION, **asdict(self)}
        lines = (f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in content.items())
        write_text(Path(path), "{\n" + ",\n".join(lines) + "\n}\n")

    @classmethod
    def load(cls, path: str | Path) -> "Selection":
        """Read a saved selection, which may have been edited since."""
        try:
            content = json.loads(Path(path).read_bytes())
        except (OSError, ValueError) as error:
            raise PcgError(f"{path} cannot be read as a selection: {error}") from error
        if not isinstance(content, dict) or content.get("format") != FORMAT:
            raise PcgError(f"{path} is not a selection of modes")
        version = content.get("format_version")
        if version != FORMAT_VERSION:
            raise PcgError(f"{path} has format version {version}, and this pcglib reads {FORMAT_VERSION}")
        optional = {"note": "", "intervals": dict(_UNSTATED_INTERVALS), "settings": {}, "edited": False}
        content = {**optional, **content}
        for each in fields(cls):
            if not _fits(content.get(each.name), each.type):
                raise PcgError(f"{path} has no valid {each.name!r}")
        selection = cls(**{each.name: content[each.name] for each in fields(cls)})
        if set(selection.intervals) != set(_UNSTATED_INTERVALS):
            raise PcgError(f"{path} has no valid 'intervals'")
        if set(selection.settings) - _STEP_SETTINGS:
            raise PcgError(f"{path} has no valid 'settings'")
        if not set(selection.roles) <= set(ROLES) or len(selection.roles) != len(selection.mode_levels):
            raise PcgError(f"{path} must give each of its modes one of the roles {', '.join(ROLES)}")
        trials, beta = selection.decomposition.get("trials", 1), selection.decomposition.get("beta", 0)
        if not (_fits([trials, beta], list[float]) and trials >= 1):
            raise PcgError(f"{path} has no valid 'decomposition'")
        if len(selection.signature) != _PROJECTIONS or set(selection.decomposition) != set(_SETTINGS):
            raise PcgError(f"{path} does not say in full what it was made on")
        return selection

    def check_signal(self, signal: Recording) -> None:
        """Refuse any signal but the one that this was made on, give or take the noise that the ensemble leaves."""
        made_on = f"the selection was made on {self.duration:g} s of {self.recording} from {self.start:g} s"
        if (signal.fs, signal.samples.size) != (self.fs, self.samples):
            raise PcgError(
                f"{made_on}: {self.samples} samples at {self.fs:g} Hz, "
                f"where {signal.name} gives {signal.samples.size} at {signal.fs:g} Hz"
            )
        left_over = self.decomposition["beta"] / np.sqrt(self.decomposition["trials"])
        tolerance = np.clip(_SPREADS * left_over, *_SIGNAL_TOLERANCES)
        if np.abs(np.subtract(signature(signal.samples), self.signature)).max() > tolerance:
            raise PcgError(f"{made_on}, and this excerpt of {signal.name} is another signal")

    def roles_for(self, signal: Recording, modes: xr.DataArray, decompose: Callable[..., Any]) -> list[str]:
        """Return the roles, after checking that these are the same modes of the same signal.

        Modes that have moved are compared with their spread over other seeds, for which `decompose(**settings)` is
        called. Rounding can add or remove a last, negligible mode. An added one is discarded.
        """
        self.check_signal(signal)
        for name, saved in self.decomposition.items():
            if modes.attrs.get(name) != saved:
                raise PcgError(f"the selection was made with {name} = {saved}, not {modes.attrs.get(name)}")
        draws = [mode_levels(signal, modes)]
        while fault := _moved(self.mode_levels, draws):
            if len(draws) == _MOST_DRAWS:
                raise PcgError(f"the selection was made on other modes: {fault}")
            other = self.decomposition | {"seed": self.decomposition["seed"] + len(draws)}
            draws.append(mode_levels(signal, decompose(**other)))
        return (self.roles + [DISCARD] * len(draws[0]))[: len(draws[0])]


def _moved(saved: list[float], draws: list[list[float]]) -> str:
    """Name the first mode whose level in the first draw is further from the saved one than all draws explain."""
    rows = np.array(list(zip_longest(saved, *draws, fillvalue=0.0))).T
    # Two draws differ by the root of two times the spread of one.
    spread = np.sqrt(2) * rows[1:].std(axis=0, ddof=1) if len(draws) >= _FEWEST_DRAWS else 0 * rows[0]
    tolerances = (_SPREADS * spread).clip(_LEAST_MODE_TOLERANCE)
    for k, (then, now, tolerance) in enumerate(zip(rows[0], rows[1], tolerances), 1):
        if abs(now - then) > tolerance:
            return (
                f"mode {k} had {then:.3f} of the signal's level, and now has {now:.3f}, "
                f"where other noise explains a change of {tolerance:.3f}"
            )
    return ""


def _fits(value: Any, kind: Any) -> bool:
    """Return whether a value from JSON has a field's type. A float must be finite."""
    if get_origin(kind) is list:
        return isinstance(value, list) and all(_fits(item, get_args(kind)[0]) for item in value)
    if kind == dict[str, float]:
        return isinstance(value, dict) and _fits(list(value.values()), list[float])
    if kind is float:
        return isinstance(value, int | float) and bool(np.isfinite(value))
    return isinstance(value, get_origin(kind) or kind)
