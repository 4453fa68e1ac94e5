"""Tell a student what is wrong with an answer, without giving the right one away."""

import inspect
import traceback
from collections.abc import Callable, Mapping
from copy import deepcopy
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

Function = Callable[..., Any]
GUARD = 1e-3  # what a tiny number that guards against log(0) or 0/0 may change in a result


class Mistake(Exception):
    """What is wrong with an answer, in words for the student."""


class Blank(Mistake):
    """The answer is still to be written."""


def require(condition: Any, otherwise: str) -> None:
    """Fail the check with a message, unless the condition holds."""
    if not condition:
        raise Mistake(otherwise)


def number(answer: Any, name: str, low: float, high: float) -> float:
    """Return an answer that must be one number, strictly between two limits."""
    if answer is ...:
        raise Blank(f"There is no {name} yet: replace the ... with yours.")
    value = answer.item() if isinstance(answer, np.ndarray) and answer.size == 1 else answer
    is_within = isinstance(value, Real) and low < float(value) < high
    require(is_within, f"Give {name} as one number between {low:g} and {high:g}, not {shown(answer)}.")
    return float(value)


def attempt(answer: Any, given: Mapping[str, Any]) -> Any:
    """Call a student's function on a copy of the arguments, and put any failure into words."""
    require(callable(answer), "The check takes your function itself, with no brackets after its name.")
    try:
        result = answer(*deepcopy([*given.values()]))
    except Exception as error:
        if isinstance(error, NotImplementedError) or "ellipsis" in str(error):  # nbgrader's blank, or ours
            raise Blank("Your function, or one that it calls, is not written yet.") from error
        own = getattr(getattr(inspect.unwrap(answer), "__code__", None), "co_filename", None)
        lines = [each.line for each in traceback.extract_tb(error.__traceback__) if each.filename == own]
        place = f" at `{lines[-1]}`" if lines and lines[-1] else ""
        raise Mistake(
            f"For {described(given)} your function stops{place}. Call it with these in a new cell to see why "
            f"({str(error) or type(error).__name__})."
        ) from error
    if result is ...:
        raise Blank("Your function returns nothing yet.")
    return result


def agrees(got: Any, wanted: Any, atol: float = GUARD) -> bool:
    """Tell whether two results are alike."""
    if got is None or wanted is None:
        return got is wanted
    try:
        got, wanted = np.asarray(got), np.asarray(wanted)
        if got.shape != wanted.shape or not got.size:
            return bool(got.size == wanted.size == 0)
        if wanted.dtype.kind == "U":
            return bool((got == wanted).all())
        return bool(np.allclose(got, wanted, rtol=1e-3, atol=atol, equal_nan=True))
    except (TypeError, ValueError):  # words for numbers, or rows of unequal lengths
        return False


def expect(
    got: Any,
    wanted: ArrayLike,
    given: str,
    slips: Mapping[str, ArrayLike] | None = None,
    *,
    atol: float = 1e-8,
) -> None:
    """Compare a result with the right one. `slips` maps advice to the result that a common mistake gives."""
    if agrees(got, wanted, atol):
        return
    for advice, result in (slips or {}).items():
        require(not agrees(got, result, atol), advice)
    require(got is not None and got is not ..., f"For {given} your function returns nothing.")
    shape = np.shape(np.array(got, object))
    fault = "which is not right"
    if shape != np.shape(wanted) and wanted is not None:
        fault = f"whose shape is {shape} and not {np.shape(wanted)}"
    elif shape and wanted is not None:
        rows = zip(np.array(got, object).tolist(), np.asarray(wanted))
        fault = (
            f"which first goes wrong at index {np.argmin([agrees(one, other, atol) for one, other in rows])}"
        )
    raise Mistake(f"For {given} yours gives {shown(got)}, {fault}.")


def described(given: Mapping[str, Any]) -> str:
    """Return arguments as a student would type them."""
    return ", ".join(f"{name}={shown(value)}" for name, value in given.items())


def shown(value: Any) -> str:
    """Return a value in one short line."""
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(shown, value[:64]))}{', ...' * (len(value) > 64)}]"
    if isinstance(value, np.ndarray) and value.ndim:
        return f"np.array({shown(value.tolist())})"
    plain = value.item() if isinstance(value, np.generic | np.ndarray) else value
    return repr(float(f"{plain:.5g}") if isinstance(plain, float) else plain)
