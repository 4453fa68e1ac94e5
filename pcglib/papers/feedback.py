"""Try a student's answer beside the solution, and say what is wrong without giving the right one away.

The inputs include the edge cases that a task specifies, and none that it leaves open.
"""

import ast
import inspect
import json
import traceback
from collections.abc import Callable, Mapping, Sequence
from contextlib import redirect_stdout
from copy import deepcopy
from functools import partial
from io import StringIO
from numbers import Real
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.interpolate import CubicSpline

from pcglib.files import bundled
from pcglib.types import Floats

Function = Callable[..., Any]
GUARD = 1e-3  # what a tiny number that guards against log(0) or 0/0 may change in a result
PER_CENT = "Give it in per cent."
_SIZES = range(1, 13)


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
    require(is_within, f"Give {name} as one number between {low:g} and {high:g}, not {_shown(answer)}.")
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
            f"For {_described(given)} your function stops{place}. Call it with these in a new cell to see why "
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


def expect(got: Any, wanted: Any, given: str, slips: Mapping | None = None, *, atol: float = 1e-8) -> None:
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
        alike = [agrees(*pair, atol) for pair in zip(np.array(got, object).tolist(), np.asarray(wanted))]
        fault = f"which first goes wrong at index {np.argmin(alike)}"
    raise Mistake(f"For {given} yours gives {_shown(got)}, {fault}.")


def _described(given: Mapping[str, Any]) -> str:
    """Return arguments as a student would type them."""
    return ", ".join(f"{name}={_shown(value)}" for name, value in given.items())


def _shown(value: Any) -> str:
    """Return a value in one short line."""
    if isinstance(value, list | tuple):
        more = ", ..." if len(value) > 64 else ""
        return f"[{', '.join(map(_shown, value[:64]))}{more}]"
    if isinstance(value, np.ndarray) and value.ndim:
        return f"np.array({_shown(value.tolist())})"
    plain = value.item() if isinstance(value, np.ndarray) else _plain(value)
    return repr(float(f"{plain:.5g}") if isinstance(plain, float) else plain)


def solution(sheet: str, name: str, **replaced: Any) -> Function:
    """Return a function from a notebook of solutions, with any names that it uses replaced."""
    notebook = json.loads((bundled("notebooks") / f"exercises/solutions/{sheet}.ipynb").read_bytes())
    code = "\n".join("".join(cell["source"]) for cell in notebook["cells"] if cell["cell_type"] == "code")
    kinds = ast.Import | ast.ImportFrom | ast.FunctionDef
    definitions = ast.Module([node for node in ast.parse(code).body if isinstance(node, kinds)], [])
    names: dict[str, Any] = {}
    exec(compile(definitions, sheet, "exec"), names)
    names |= replaced
    return names[name]


def other_splines(sheet: str, name: str) -> list[Function]:
    """Return a solution with other conditions at the ends of its splines, which the tasks leave open."""
    splines = [partial(CubicSpline, bc_type=ends) for ends in ("natural", "clamped")]
    return [solution(sheet, name, CubicSpline=spline) for spline in splines]


def compare(
    answer: Function,
    right: Function,
    draw: Callable[[Generator, int], Sequence[Any]],
    slips: Mapping[str, Function] | None = None,
    *,
    also_right: Sequence[Function] = (),
    each_size: int = 25,
) -> None:
    """Fail with the smallest input on which `answer` differs from `right`.

    `draw` makes the arguments for a size from 1 to 12. `slips` maps advice to a function with a common mistake.
    """
    rng = np.random.default_rng(0)
    names = inspect.signature(right).parameters
    draws = (map(_plain, draw(rng, size)) for size in _SIZES for _ in range(each_size))
    inputs = [dict(zip(names, arguments)) for arguments in draws]
    inputs.sort(key=lambda given: sum(map(np.size, given.values())))

    def differs(other: Function, given: dict[str, Any]) -> bool:
        with redirect_stdout(StringIO()):  # a student's print would come hundreds of times
            try:
                return not agrees(attempt(answer, given), other(*given.values()))
            except Mistake:
                return True

    def is_like(other: Function) -> bool:
        return not any(differs(other, given) for given in inputs)

    smallest = next((given for given in inputs if differs(right, given)), None)
    if smallest is None or any(map(is_like, also_right)):
        return
    got = attempt(answer, smallest)
    given = _described(smallest)
    if got is None and is_like(lambda *_: None):
        raise Blank("Your function returns nothing yet.")
    for advice, slip in (slips or {}).items():
        if is_like(slip):
            raise Mistake(f"{advice} It shows for {given}.")
    expect(got, right(*smallest.values()), given, atol=GUARD)
    raise Mistake(f"For {given} yours gives another result each time. Does it keep anything between calls?")


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value


def tenths(rng: Generator, size: int) -> Floats:
    """Draw from 0, 0.1 ... 0.5, so that values often equal their neighbours, or a threshold."""
    return rng.integers(6, size=size) / 10


def unequal(rng: Generator, size: int) -> Floats:
    """Draw positive values that all differ."""
    return (rng.permutation(size + 5)[:size] + 1) / 10


def signed(rng: Generator, size: int) -> Floats:
    """Draw values of either sign, none of them zero, whose sizes all differ."""
    return unequal(rng, size) * rng.choice([-1, 1], size)


def wavy(rng: Generator, size: int) -> Floats:
    """Draw signed values with enough turns, in themselves and in their sizes, for any cubic spline."""
    while True:
        x = signed(rng, size)
        turns = (np.diff(np.sign(np.diff(each))) < 0 for each in (x, -x, np.abs(x)))
        if min(map(np.count_nonzero, turns)) >= 2:
            return x


def times(rng: Generator, size: int, tolerance: float) -> tuple[Floats, Floats]:
    """Draw true times, and up to two found ones for each: just within the tolerance, just past it, or far off."""
    true = np.arange(1.0, size + 1)
    offsets = np.outer([-1, 1], [0.01, tolerance - 0.001, tolerance + 0.001, 0.3]).ravel()
    found = [time + rng.choice(offsets, rng.integers(3), replace=False) for time in true]
    return true, np.sort(np.concatenate(found)).round(3)
