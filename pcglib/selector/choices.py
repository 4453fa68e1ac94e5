"""Put other settings, modes and thresholds to a method like the `lihsd` of Jusak 2021's notebook.

Such a function takes a recording and, if a person has made one, a `Choice`. It returns an `Analysis`.
`choose` also gets a `Choice` from a method like the `extract_murmur` of Jusak 2016's notebook.
"""

import inspect
import warnings
from collections.abc import Callable, Mapping, Sequence
from copy import copy
from functools import partial
from typing import Any

import xarray as xr

from pcglib.experiments.steps import Change, Steps, changed, on_disk
from pcglib.methods import jusak2016, jusak2021
from pcglib.methods.jusak2021 import HEART, JOIN, MURMUR, Analysis, Choice
from pcglib.selector.selection import decompose_with, settings_of
from pcglib.types import PcgError, PcgWarning, Recording

Method = Callable[..., Any]
Measure = Callable[[Sequence[str], float, float], Any]  # of the roles, a and b

_OPTIONS = {  # those of `jusak2021.analyse`: the step that takes each, and its default
    "apart": ("spline_envelope", 0.0),
    "join": ("crossings", JOIN),
    "shortest": ("crossings", 0.0),
    "alternate": ("name_sounds", False),
    "furthest": ("locate_murmur", False),
}
_RECORDED: dict[str, dict[str, tuple[str, ...]]] = {  # the arguments of each step that a selection saves
    "jusak2016": {"prepare": ("fs",), "cut": ("threshold",)},
    "jusak2021": {
        "preprocess": ("fs", "low", "high"),
        "assign": ("threshold",),
        "crossings": ("join", "shortest"),
        "locate_murmur": ("furthest",),
    },
}
_ENSEMBLE = ("trials", "beta", "sifts", "seed")
_STEPS_2016, _STEPS_2021 = Steps(jusak2016, decompose=on_disk), Steps(jusak2021, decompose=on_disk)
_modes_of = partial(on_disk, decompose_with)


def choose(paper: str, function: Method | None, excerpt: Recording) -> Choice:
    """Return the choice that a notebook's method makes by itself; without a method, the library's."""
    if paper == "jusak2016":
        signal = _STEPS_2016.prepare(excerpt, duration=excerpt.duration)
        if function:
            found = function(signal)
            modes, k_mur = xr.DataArray(found.modes), found.k_mur
        else:
            modes = _STEPS_2016.decompose(signal, beta=0.5, trials=100, seed=0)
            k_mur, _ = _STEPS_2016.cut(jusak2016.mode_distances(signal, modes))
        return Choice(signal, modes, [MURMUR if k < k_mur else HEART for k in range(len(modes) - 1)])
    if not function:
        signal = _STEPS_2021.preprocess(excerpt)
        modes = _STEPS_2021.decompose(signal)
        return Choice(signal, modes, _STEPS_2021.assign(signal, modes))
    if not (choice := getattr(function(excerpt), "choice", None)):
        raise PcgError(
            "the selector needs a method that returns its choice of modes, as jusak2021.collect does"
        )
    return choice


def with_settings(paper: str, function: Method, settings: Mapping[str, Any]) -> Method:
    """Return a method whose steps take the settings that a selection records."""

    def decompose(step: Method, signal: Recording, *args: Any, **options: Any) -> xr.DataArray:
        modes = step(signal, *args, **options)
        made = settings_of(xr.DataArray(modes))
        wanted = {name: settings.get(name, value) for name, value in made.items()}
        # The steps name the variant and the most modes in other ways than a selection does.
        return modes if wanted == made else _modes_of(signal, **wanted)

    changes = {
        step: {name: settings[name] for name in names if name in settings}
        for step, names in (_RECORDED[paper] | {"decompose": _ENSEMBLE}).items()
    }
    return changed(changed(function, **changes), decompose=decompose)


def recorded(paper: str, function: Method, excerpt: Recording) -> tuple[Choice, dict[str, Any]]:
    """Return a method's result, and the settings that its steps received, whoever gave them."""
    used: dict[str, Any] = {}

    def record(names: Sequence[str], step: Method, *args: Any, **options: Any) -> Any:
        call = inspect.signature(step).bind(*args, **options)
        call.apply_defaults()
        used.update({name: call.arguments[name] for name in names if name in call.arguments})
        return step(*args, **options)

    recording = changed(
        function, **{step: partial(record, names) for step, names in _RECORDED[paper].items()}
    )
    with warnings.catch_warnings(action="ignore", category=PcgWarning):  # an edit may leave a step out
        return recording(excerpt), used


def with_options(function: Method, **options: Any) -> Method:
    """Return a method under options of `jusak2021.analyse`. A default is not forced, so that an edit of it holds."""
    changes: dict[str, dict[str, Any]] = {}
    for name, value in options.items():
        step, default = _OPTIONS[name]
        if value != default:
            changes.setdefault(step, {})[name] = value
    return changed(function, **changes)


def on_modes(function: Method, recording: Recording, choice: Choice) -> Measure:
    """Return a method on the modes of a choice. While only a threshold moves, its sums and envelopes are reused."""
    quick = changed(function, separate=_reusing(1), spline_envelope=_reusing(2))

    def measure(roles: Sequence[str], a: float, b: float) -> Analysis:
        # Given a choice, the method skips its first steps, and a change to one of them would warn of that.
        with warnings.catch_warnings(action="ignore", category=PcgWarning):
            return quick(recording, Choice(choice.signal, choice.modes, roles, a, b))

    return measure


def until(step: str, function: Method) -> Method:
    """Return a method that stops at a step, and gives that step's arguments as a list.

    One that never calls the step runs to its end.
    """
    stopping = changed(function, **{step: _stop})

    def run(*args: Any) -> Any:
        try:
            with warnings.catch_warnings(action="ignore", category=PcgWarning):  # no step is being varied
                return stopping(*args)
        except _ReachedError as reached:
            return list(reached.args)

    return run


class _ReachedError(Exception):
    pass


def _stop(_step: object, *args: Any, **options: Any) -> None:
    raise _ReachedError(*args, *options.values())


def _reusing(count: int) -> Change:
    """Return the change that answers from a step's last `count` calls, if one had the very same arguments."""
    last: dict[tuple[Any, ...], Any] = {}

    def change(step: Callable[..., Any], *args: Any, **options: Any) -> Any:
        key = (*map(id, args), *((name, id(value)) for name, value in options.items()))
        last[key] = last.pop(key, None) or (step(*args, **options), args, options)  # kept, so the ids hold
        if len(last) > count:
            del last[next(iter(last))]
        return copy(last[key][0])  # the method may change it in place

    return change
