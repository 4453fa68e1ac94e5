"""What the checks have said in this Python, which a sheet's later cells and the marking both ask."""

RIGHT, WRONG, BLANK = "right", "not right yet", "not written yet"
history: dict[str, list[str]] = {}  # by exercise, such as "jamal2020/3", oldest first


def latest(paper: str, part: str) -> str:
    """Return the last verdict on a part."""
    return history.get(f"{paper}/{part}", ["not run"])[-1]


def has_passed(exercise: str) -> bool:
    """Tell whether an exercise was ever right. A later experiment does not undo that."""
    return RIGHT in history.get(exercise, [])
