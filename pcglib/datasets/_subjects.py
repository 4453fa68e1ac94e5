"""Read `subjects.csv`. Anything unclear is refused, since a subject counted twice makes intervals too narrow."""

import re
import unicodedata
from pathlib import Path, PurePosixPath

from pcglib.io import tables
from pcglib.io.stream import warn
from pcglib.types import PcgError

_HEADINGS = {
    "file": "file|recording",
    "subject": "subject|patient|participant|person|volunteer",
    "group": "group",
}
_ENDINGS = "s?(id|no|nr|number|code|name|path)?"
_PADDING = re.compile(r"(?<!\d)0+(?=\d)|(?<!\d)[ _.-]+|[ _.-]+(?!\d)|\.0$")  # all that parts P-01 from P1


def read(path: Path, names: list[str]) -> tuple[dict[str, tuple[str, str]], list[str]]:
    """Return the subject and the group by recording, and the files that are listed but are not among `names`.

    A row names its file by path, name or stem. A column that is absent gives empty text.
    """
    owners: dict[str, set[str]] = {}
    for name in map(PurePosixPath, names):
        for key in (name.with_suffix(""), name.name, name.stem, name):
            owners.setdefault(_folded(str(key)), set()).add(str(name))
    rows = _rows(path)
    filled = {column for row in rows.values() for column, cell in row.items() if cell}
    facts: dict[str, tuple[str, str]] = {}
    subjects: dict[str, str] = {}  # the first spelling of each
    groups: dict[str, str] = {}
    strays = []
    for line, row in rows.items():
        file = str(PurePosixPath(row["file"].replace("\\", "/")))
        alike = owners.get(_folded(file), set())
        meant = {file} & alike or alike
        if len(meant) > 1:
            raise PcgError(f"{path}, line {line}: {file} may be {' or '.join(sorted(meant))}; give its path")
        if not meant:
            if row["file"]:
                strays.append(file)
            continue
        for column in ("subject", "group"):
            if column in filled and row[column] in ("", '"', "?"):
                raise PcgError(
                    f"{path}, line {line}: {file} has no {column}; write one in every row, and unmerge any merged cells"
                )
        subject = subjects.setdefault(_PADDING.sub("", _folded(row["subject"])), row["subject"])
        if _folded(subject) != _folded(row["subject"]):
            raise PcgError(
                f"{path}, line {line}: {row['subject']} and {subject} may be one subject; spell them alike, or rename one"
            )
        group = groups.setdefault(_folded(row["group"]), row["group"])
        for column, usual in (("subject", subject), ("group", group)):
            if row[column] != usual:
                warn(path, f"has {row[column]}, which is taken for the {column} {usual}")
        if facts.setdefault(min(meant), (subject, group)) != (subject, group):
            raise PcgError(f"{path}, line {line}: {file} is listed twice, and differently")
    return facts, strays


def _rows(path: Path) -> dict[int, dict[str, str]]:
    """Return the file, the subject and the group on each line under the header."""
    lines = ["" if line.lower().startswith("sep=") else line for line in tables.read_lines(path)]
    rows = tables.split(path, lines, tables.find_delimiter(lines))
    for first, (_, header) in enumerate(rows):
        places = {column: _place(path, header, column) for column in _HEADINGS}
        if places["file"] is not None and len({*places.values()} - {None}) > 1:
            rows = rows[first + 1 :]
            break
    else:
        raise PcgError(f"{path} must begin with the columns file, subject and group")
    # pandas numbers the rows in a first column without a name.
    others = [cell for at, cell in enumerate(header) if at not in places.values() and (at or cell)]
    if others and places["subject"] is None:
        either = " or ".join(cell or "one without a name" for cell in others)
        raise PcgError(f"{path} has no column named subject; if it is {either}, rename that, or else add one")
    found = {}
    for line, cells in rows:
        if lines[line - 1].count('"') % 2:
            raise PcgError(f"{path} has an open quote, or a line break within a cell, on line {line}")
        if any(cells[len(header) :]):
            raise PcgError(f"{path} has more cells than columns on line {line}; quote a name with a comma")
        by_place: dict[int | None, str] = dict(enumerate(cells))
        found[line] = {column: by_place.get(at, "") for column, at in places.items()}
    if found and places["subject"] is not None and not any(row["subject"] for row in found.values()):
        raise PcgError(f"{path} has no subject in any row; write one in every row")
    return found


def _place(path: Path, header: list[str], column: str) -> int | None:
    """Return where a column is: under its own name, or else under another, such as `Patient ID`."""
    words = [re.sub(r"[\W_]", "", _folded(cell)) for cell in header]
    for pattern in (column, f"({_HEADINGS[column]}){_ENDINGS}"):
        found = [at for at, word in enumerate(words) if re.fullmatch(pattern, word)]
        if len(found) > 1:
            either = " or ".join(header[at] for at in found)
            raise PcgError(f"{path}: the {column} may be under {either}; name just one column {column}")
        if found:
            return found[0]
    return None


def _folded(text: str) -> str:
    """Return text without its case, its spare spaces, its invisible characters and a last full stop."""
    words = " ".join(unicodedata.normalize("NFKC", text).casefold().split())
    return "".join(filter(str.isprintable, words)).rstrip(". ")
