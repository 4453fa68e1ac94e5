"""The readers ask for a sampling rate by the command's flag, which a notebook does not have."""

import re

_FLAG = re.compile(r"(?<!\S)--fs\b")


def as_parameter(message: object) -> str:
    """Return a reader's message, for whoever runs a notebook's cells."""
    return _FLAG.sub("the parameter recording_fs", str(message))


def as_field(message: object) -> str:
    """Return a reader's message, for whoever picks a recording in a widget."""
    words = str(message).replace(", or fs= in Python", "").replace("leave the rate out", "set --fs to 0")
    return _FLAG.sub("the field “rate”", words)
