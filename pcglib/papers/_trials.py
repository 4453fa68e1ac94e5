"""Try a student's function beside the solution, on many seeded inputs.

The inputs hold the edges that a task's words settle, and none that they leave open.
"""

import ast
import inspect
import json
from collections.abc import Callable, Mapping, Sequence
from contextlib import redirect_stdout
from functools import partial
from io import StringIO
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.interpolate import CubicSpline

from pcglib._files import bundled
from pcglib.papers._feedback import GUARD, Blank, Function, Mistake, agrees, attempt, described, expect
from pcglib.types import Floats

PER_CENT = "Give it in per cent."
_SIZES = range(1, 13)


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
    return [
        solution(sheet, name, CubicSpline=partial(CubicSpline, bc_type=ends))
        for ends in ("natural", "clamped")
    ]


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
    rng, names = np.random.default_rng(0), inspect.signature(right).parameters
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
    got, given = attempt(answer, smallest), described(smallest)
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
