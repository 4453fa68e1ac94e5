"""Run a check, and tell a student how the checks stand."""

import warnings
from typing import Any

from pcglib import papers
from pcglib.classroom._verdicts import BLANK, RIGHT, WRONG, history, latest
from pcglib.papers._feedback import Blank, Function, Mistake, expect, require
from pcglib.types import PcgError

__all__ = ["Mistake", "check", "expect", "ready", "require", "summary"]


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
    verdict = WRONG
    try:
        if answer is ...:
            raise Blank("There is no answer yet: replace the ... with yours.")
        with warnings.catch_warnings(action="ignore"):  # such as NumPy's, on an edge that the verdict names
            print(f"✓ Right. {examine(answer)}")
        verdict = RIGHT
    except Mistake as mistake:
        verdict = BLANK if isinstance(mistake, Blank) else WRONG
        earlier = [each for each in "ab" if each < part and latest(paper, each) in (WRONG, BLANK)]
        cause = f" If it calls part {' or '.join(earlier)}, get that right first."
        print(f"✗ {mistake}" + cause * bool(earlier and verdict == WRONG))
    except Exception as error:
        print(f"✗ The check cannot use this answer ({error}). Is it of the kind that the task asks for?")
    history.setdefault(f"{paper}/{part}", []).append(verdict)
    return verdict == RIGHT


def ready(paper: str, parts: str) -> bool:
    """Tell whether a cell can use these parts of an assignment, and say which are blank or not right."""
    verdicts = {part: latest(paper, part) for part in parts}
    blank, wrong = ([part for part in parts if verdicts[part] == each] for each in (BLANK, WRONG))
    if blank:
        print(f"Still to write: part {', part '.join(blank)}. Then run this cell again.")
    elif wrong:
        print(f"Not right yet: part {', part '.join(wrong)}. So this result may be wrong.")
    return not blank


def summary(paper: str, *, assignment: bool = False) -> None:
    """Print how the checks of a paper's warm-ups, or of its assignment, stand in this notebook."""
    verdicts = {part: latest(paper, part) for part in _checks_of(paper) if part.isalpha() == assignment}
    if not verdicts:
        raise PcgError(f"there are no exercises on {paper!r}")
    parts = "; ".join(f"{part}: {verdict}" for part, verdict in verdicts.items())
    print(f"{[*verdicts.values()].count(RIGHT)} of {len(verdicts)} right. {parts}.")


def _checks_of(paper: str) -> dict[str, Function]:
    exercises = papers.part(paper, "exercises")
    names = vars(exercises) if exercises else {}
    return {
        name.removeprefix(f"{paper}_"): each for name, each in names.items() if name.startswith(f"{paper}_")
    }
