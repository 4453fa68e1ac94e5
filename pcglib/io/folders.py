"""Find the recordings in a folder, and the labels that go with them."""

import os
import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from pcglib.io._common import START_BYTES, Channel, noting_warnings
from pcglib.io._table import NUMBER, decode
from pcglib.io.labels import pascal_marks
from pcglib.io.recordings import ARRAY_SUFFIXES, SOUND_SUFFIXES, TEXT_SUFFIXES, read_lightly
from pcglib.types import PcgError, Recording

_LABEL_ENDINGS = ("_stateans.mat", ".labels.txt", ".tsv", ".txt")
_LABEL_ROW = re.compile(r"\s*([\d.,]+)[\s;]+([\d.,]+)[\s;]+([0-4]|s[12]|systole|diastole)\s*", re.IGNORECASE)
_OWN_ENDINGS = (".sounds.csv", ".beats.csv", ".textgrid")
_SHORTEST = 250  # samples: half a second at 500 Hz


@dataclass(frozen=True)
class Contents:
    """A folder's recordings, the label file of each that has one, and the labels that have no recording.

    `skipped` has every other file, with a sentence that names it and says why it is no recording.
    """

    recordings: list[Path]
    labels: dict[Path, Path]
    orphans: list[str]
    skipped: dict[Path, str] = field(default_factory=dict)


def scan(
    folder: Path, *, skip: Path | None = None, fs: float | None = None, channel: Channel = None
) -> Contents:
    """Search a folder and all below it, but for hidden files and the folder `skip`.

    A label file belongs to the recording of the same stem beside it, or else to the only one anywhere.
    A file is a recording by its suffix, or when it holds nothing but numbers and is not a label file.
    Any other file is tried, with `fs` and `channel`, and is a recording if it can be read.
    """
    files = [
        path
        for path in sorted(folder.rglob("*"))
        if (os.path.isfile(path) or not os.path.exists(path) or not os.access(path, os.R_OK))  # noqa: PTH110, PTH113
        and not any(part.startswith(".") for part in path.relative_to(folder).parts)
        and not (
            skip
            and skip.resolve() != folder.resolve()
            and Path(os.path.realpath(path)).is_relative_to(skip.resolve())
        )
    ]
    return sort_files(files, fs, channel)


def sort_files(files: list[Path], fs: float | None, channel: Channel) -> Contents:
    """Tell the recordings among some files from their labels and the rest."""
    from pcglib.io import text

    recordings = [path for path in files if path.suffix.lower() in SOUND_SUFFIXES]
    heard = {path.with_suffix("") for path in recordings}
    headers = {path.with_suffix(""): path for path in files if path.suffix.lower() == ".hea"}
    marks: list[tuple[str, Path]] = []
    skipped: dict[Path, str] = {}
    for path in files:
        suffix, ending = path.suffix.lower(), next(filter(path.name.lower().endswith, _LABEL_ENDINGS), "")
        header = headers.get(path.with_suffix(""))
        if suffix == ".hea":
            part_of_record = path.with_suffix("") in heard
        else:
            part_of_record = bool(header and (suffix == ".dat" or os.fsencode(path.name) in _start(header)))
        if suffix in SOUND_SUFFIXES or part_of_record or path.name.lower().endswith(_OWN_ENDINGS):
            continue
        start = _start(path)
        try:
            if ending and (suffix == ".mat" or _holds_labels(start)):
                marks.append((path.name[: -len(ending)], path))
            elif (
                suffix == ".csv"
                and b"fname" in start.replace(b"\0", b"").lower()
                and (stems := pascal_marks(path))
            ):
                marks += [(stem, path) for stem in stems]
            else:
                if suffix not in ARRAY_SUFFIXES - {".npz"} and not (
                    suffix in TEXT_SUFFIXES and text.is_numbers(start)
                ):
                    _try_reading(path, fs, channel)
                recordings.append(path)
        except PcgError as error:
            skipped[path] = str(error)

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
            if path.name.startswith(stem):
                skipped[path] = f"{path} holds labels, for no recording here"
    return Contents(sorted(recordings), labels, orphans, skipped)


def _try_reading(path: Path, fs: float | None, channel: Channel) -> None:
    try:
        with noting_warnings():  # they are given when it is read again
            recording = read_lightly(path, fs, channel)
    except MemoryError as error:
        raise PcgError(f"{path} does not fit in memory") from error
    if not isinstance(recording, Recording):
        return
    samples = recording.samples
    if samples.size < _SHORTEST or np.unique(samples[:100_000]).size < 5:  # such as a list of diagnoses
        raise PcgError(f"{path} has too few different numbers to be a recording")


def _start(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(START_BYTES)
    except OSError:
        return b""


def _holds_labels(start: bytes) -> bool:
    """Tell start, end and state from time, sample and marker: intervals do not run into the next."""
    lines = decode(start[:4096]).splitlines()
    rows = [
        row
        for row in map(_LABEL_ROW.fullmatch, lines)
        if row and NUMBER.fullmatch(row[1]) and NUMBER.fullmatch(row[2])
    ]
    times = np.array([[float(row[i].replace(",", ".")) for i in (1, 2)] for row in rows]).reshape(-1, 2)
    starts, ends = times[times[:, 0].argsort()].T
    overlaps = np.count_nonzero(ends[:-1] > starts[1:] + 0.02) + np.count_nonzero(ends < starts)
    return len(rows) >= max(len(lines) / 3, 1) and int(overlaps) <= max(len(rows) / 4, 2)
