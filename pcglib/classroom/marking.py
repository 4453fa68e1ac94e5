"""Run a check, and keep a student's marks."""

from typing import Any

from pcglib import papers
from pcglib.papers._feedback import Function, Mistake, expect, require
from pcglib.types import PcgError

__all__ = ["Mistake", "check", "expect", "require", "summary"]
_marks: dict[str, bool] = {}  # the latest verdict on each exercise


def check(exercise: str, answer: Any) -> bool:
    """Mark an answer, print the verdict, and return whether it is right. A wrong answer raises nothing.

    Examples
    --------
    >>> check("jamal2020/3", ...)
    ✗ There is no answer yet: replace the ... with yours.
    False
    """
    paper, _, part = exercise.replace("_", "/").partition("/")
    if (examine := _checks_of(paper).get(part)) is None:
        raise PcgError(f"there is no exercise {exercise!r}")
    _marks[f"{paper}/{part}"] = False
    try:
        require(answer is not ..., "There is no answer yet: replace the ... with yours.")
        lesson = examine(answer)
    except Mistake as mistake:
        print(f"✗ {mistake}")
    except Exception as error:  # from the student's own code
        print(f"✗ Trying your answer gave {type(error).__name__}: {error}")
    else:
        print(f"✓ Right. {lesson}")
        _marks[f"{paper}/{part}"] = True
    return _marks[f"{paper}/{part}"]


def mark_of(exercise: str) -> bool | None:
    """Return the latest verdict on an exercise, such as "jamal2020/3"; None if it has not been checked."""
    return _marks.get(exercise)


def summary(paper: str, *, assignment: bool = False) -> None:
    """Print how the checks of a paper's warm-ups, or of its assignment, stand in this notebook."""
    marks = {
        part: _marks.get(f"{paper}/{part}") for part in _checks_of(paper) if part.isalpha() == assignment
    }
    if not marks:
        raise PcgError(f"there are no exercises on {paper!r}")
    words = {True: "right", False: "not right yet", None: "not run"}
    parts = "; ".join(f"{part}: {words[mark]}" for part, mark in marks.items())
    print(f"{sum(map(bool, marks.values()))} of {len(marks)} right. {parts}.")


def _checks_of(paper: str) -> dict[str, Function]:
    exercises = papers.part(paper, "exercises")
    names = vars(exercises) if exercises else {}
    return {
        name.removeprefix(f"{paper}_"): each for name, each in names.items() if name.startswith(f"{paper}_")
    }
