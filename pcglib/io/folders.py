"""Find the recordings in a folder, and the labels that go with them."""

import re
from dataclasses import dataclass
from pathlib import Path

from pcglib.io import text
from pcglib.io._table import decode
from pcglib.io.labels import pascal_marks
from pcglib.io.recordings import ARRAY_SUFFIXES, SOUND_SUFFIXES, TEXT_SUFFIXES

_LABEL_ENDINGS = ("_stateans.mat", ".labels.txt", ".tsv", ".txt")
_LABEL_ROW = re.compile(r"\s*([\d.,]+[\s;]+){2}([0-4]|s[12]|systole|diastole)\s*", re.IGNORECASE)


@dataclass(frozen=True)
class Contents:
    """A folder's recordings, the label file of each that has one, and the labels that have no recording."""

    recordings: list[Path]
    labels: dict[Path, Path]
    orphans: list[str]


def scan(folder: Path, *, skip: Path | None = None) -> Contents:
    """Search a folder and all below it, but for hidden files and the folder `skip`.

    A label file belongs to the recording of the same stem beside it, or else to the only one anywhere.
    A text file is a recording when it holds nothing but numbers and is not a label file.
    """
    files = [
        path
        for path in sorted(folder.rglob("*"))
        if path.is_file()
        and not any(part.startswith(".") for part in path.relative_to(folder).parts)
        and not (
            skip and skip.resolve() != folder.resolve() and path.resolve().is_relative_to(skip.resolve())
        )
    ]
    recordings = [path for path in files if path.suffix.lower() in SOUND_SUFFIXES]
    heard = {path.with_suffix("") for path in recordings}
    marks: list[tuple[str, Path]] = []
    for path in files:
        suffix, ending = path.suffix.lower(), next(filter(path.name.lower().endswith, _LABEL_ENDINGS), "")
        if ending and (suffix == ".mat" or _holds_labels(path)):
            marks.append((path.name[: -len(ending)], path))
        elif (suffix in ARRAY_SUFFIXES and not (suffix == ".hea" and path.with_suffix("") in heard)) or (
            suffix in TEXT_SUFFIXES and text.is_numbers(_start(path))
        ):
            recordings.append(path)
        elif suffix == ".csv" and b"fname" in _start(path).replace(b"\0", b"").lower():
            marks += [(stem, path) for stem in pascal_marks(path)]

    by_stem: dict[str, list[Path]] = {}
    for path in recordings:
        by_stem.setdefault(path.stem, []).append(path)
    labels: dict[Path, Path] = {}
    orphans = []
    # Challenge 2016 also holds the uncorrected output of a segmenter: the corrected labels go first.
    for stem, path in sorted(marks, key=lambda mark: "hand_corrected" not in mark[1].parts):
        alike = by_stem.get(stem, [])
        owners = [each for each in alike if each.parent == path.parent] or (alike if len(alike) == 1 else [])
        labels |= {owner: path for owner in owners if owner not in labels}
        if not owners:
            orphans.append(str(path) if path.name.startswith(stem) else f"{stem} in {path}")
    return Contents(sorted(recordings), labels, orphans)


def _start(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(4096)
    except OSError:
        return b""


def _holds_labels(path: Path) -> bool:
    lines = decode(_start(path)).splitlines()
    return sum(map(bool, map(_LABEL_ROW.fullmatch, lines))) >= max(len(lines) / 3, 1)
