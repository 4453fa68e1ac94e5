"""Tell a student what is wrong with an answer, without giving the right one away."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

Function = Callable[..., Any]


class Mistake(Exception):
    """What is wrong with an answer, in words for the student."""


def require(condition: Any, otherwise: str) -> None:
    """Fail the check with a message, unless the condition holds."""
    if not condition:
        raise Mistake(otherwise)


def expect(got: Any, wanted: ArrayLike, given: str, slips: Mapping[str, ArrayLike] | None = None) -> None:
    """Compare a result with the right one. `slips` maps advice to the result that a common mistake gives."""
    require(got is not None and got is not ..., "Your function returns nothing yet.")

    def agrees(other: ArrayLike) -> np.ndarray:
        if np.shape(got) != np.shape(other):
            return np.array(False)
        if np.asarray(other).dtype.kind == "U":
            return np.asarray(got) == np.asarray(other)
        return np.isclose(got, other, rtol=1e-3, equal_nan=True)

    if (agreed := agrees(wanted)).all():
        return
    for advice, result in (slips or {}).items():
        require(not agrees(result).all(), advice)
    if np.shape(got) != np.shape(wanted):
        fault = f"whose shape is {np.shape(got)} and not {np.shape(wanted)}"
    else:
        fault = (
            f"which first goes wrong at position {agreed.ravel().argmin()}"
            if agreed.ndim
            else "which is not right"
        )
    with np.printoptions(precision=3, threshold=12):
        raise Mistake(f"For {given} yours gives {np.asarray(got)}, {fault}.")
