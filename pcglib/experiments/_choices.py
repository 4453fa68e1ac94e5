"""Put other choices of modes and thresholds to a method like the `lihsd` of Jusak 2021's notebook.

Such a function takes a recording and, if a person has made one, a `Choice`. It returns an `Analysis`.
"""

import warnings
from collections.abc import Callable, Sequence
from copy import copy
from typing import Any

from pcglib.experiments.steps import Change, changed
from pcglib.methods.jusak2021 import JOIN, Analysis, Choice
from pcglib.types import PcgWarning, Recording

Method = Callable[..., Any]
Measure = Callable[[Sequence[str], float, float], Any]  # of the roles, a and b

_OPTIONS = {  # those of `jusak2021.analyse`: the step that takes each, and its default
    "apart": ("spline_envelope", 0.0),
    "join": ("crossings", JOIN),
    "shortest": ("crossings", 0.0),
    "alternate": ("name_sounds", False),
    "furthest": ("locate_murmur", False),
}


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
