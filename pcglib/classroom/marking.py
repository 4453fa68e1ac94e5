"""Run a check, and tell the student what is wrong."""

from collections.abc import Mapping
from importlib import import_module
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pcglib.types import PcgError


class Mistake(Exception):
    """What is wrong with an answer, in words for the student."""


def check(exercise: str, answer: Any) -> bool:
    """Mark an answer, print the verdict, and return whether it is right. A wrong answer raises nothing.

    Examples
    --------
    >>> check("jamal2020/3", ...)
    ✗ There is no answer yet: replace the ... with yours.
    False
    """
    checks = import_module("pcglib.classroom.checks")
    if (examine := getattr(checks, exercise.replace("/", "_"), None)) is None:
        raise PcgError(f"there is no exercise {exercise!r}")
    try:
        require(answer is not ..., "There is no answer yet: replace the ... with yours.")
        lesson = examine(answer)
    except Mistake as mistake:
        print(f"✗ {mistake}")
    except Exception as error:  # from the student's own code
        print(f"✗ Trying your answer gave {type(error).__name__}: {error}")
    else:
        print(f"✓ Right. {lesson}")
        return True
    return False


def require(condition: Any, otherwise: str) -> None:
    """Fail the check with a message, unless the condition holds."""
    if not condition:
        raise Mistake(otherwise)


def expect(got: Any, wanted: ArrayLike, given: str, slips: Mapping[str, ArrayLike] | None = None) -> None:
    """Compare a result with the right one. `slips` maps advice to the result that a common mistake gives."""
    require(got is not None and got is not ..., "Your function returns nothing yet.")

    def equals(other: ArrayLike) -> bool:
        if np.shape(got) != np.shape(other):
            return False
        return bool(
            np.array_equal(got, other)
            if np.asarray(other).dtype.kind == "U"
            else np.allclose(got, other, rtol=1e-3, equal_nan=True)
        )

    if not equals(wanted):
        for advice, result in (slips or {}).items():
            require(not equals(result), advice)
        with np.printoptions(precision=3, threshold=12):
            raise Mistake(
                f"For {given} yours gives {np.asarray(got)}, and it should give {np.asarray(wanted)}."
            )
