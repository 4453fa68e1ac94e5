"""Fit a file's name or a library's words into a message."""

LONGEST = 500  # characters


def fitted(*lines: str) -> str:
    """Join lines as valid UTF-8. If they are too long, the longest are cut, so that none is left out."""
    text = "\n".join(lines).encode(errors="backslashreplace").decode()
    parts = [line[: LONGEST + 1] for line in text.split("\n") if line]
    while len(text := "\n".join(parts)) > LONGEST and len(longest := max(parts, key=len)) > 1:
        parts[parts.index(longest)] = longest[:-2] + "…"
    return text[:LONGEST]
