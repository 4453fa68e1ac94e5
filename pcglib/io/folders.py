"""Find the recordings in a folder, and the labels that go with them."""

import os
import sqlite3
import unicodedata
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pcglib.files import sha256
from pcglib.io import formats
from pcglib.io.stream import SHORTEST, Channel, noting_warnings
from pcglib.types import PcgError, Recording

LEDGER = ".pcglib-outputs.sqlite"  # in which `pcglib segment` lists what it wrote to a folder
OWN_OUTPUT = (
    "the labels of these are a segmenter's own output, uncorrected, so nothing is scored against them"
)


@dataclass(frozen=True)
class Contents:
    """A folder's recordings, the label file of each that has one, and the labels that have no recording.

    `skipped` has every other file, with a sentence that names it and says why it is no recording.
    """

    recordings: list[Path]
    labels: dict[Path, Path]
    orphans: list[str]
    skipped: dict[Path, str]
    unused_labels: dict[Path, Path]  # a recording's second file of labels
    uncorrected: set[Path]  # recordings whose labels are as `segment` wrote them


def scan(
    folder: Path, *, skip: Path | None = None, fs: float | None = None, channel: Channel = None
) -> Contents:
    """Search a folder and all below it, but for hidden files and the folder `skip`.

    A label file belongs to the recording of the same stem beside it, or else to the only one anywhere.
    A file is a recording by its suffix, or when it holds nothing but numbers and is not a label file.
    Any other file is tried, with `fs` and `channel`, and is a recording if it can be read.
    """
    outputs = skip.resolve() if skip and skip.resolve() != folder.resolve() else None
    files = [
        path
        for path in sorted(folder.rglob("*"))
        if (os.path.isfile(path) or path.is_symlink() or not os.access(path, os.R_OK))  # noqa: PTH113
        and not any(map(formats.is_hidden, path.relative_to(folder).parts))
        and outputs not in Path(os.path.realpath(path)).parents
    ]
    recordings: list[Path] = []
    marks: list[tuple[str, Path]] = []
    skipped: dict[Path, str] = {}
    for path in files:
        try:
            if os.path.isdir(path) and path.is_symlink():  # noqa: PTH112
                skipped[path] = f"{path} is a link to a folder, which is searched only if it is named itself"
            elif formats.is_recording(path, surely=True):
                recordings.append(path)
            elif formats.is_companion(path):
                continue
            elif stems := formats.labelled_stems(path):
                marks += [(stem, path) for stem in stems]
            else:
                _try_reading(path, fs, channel)
                recordings.append(path)
        except PcgError as error:
            skipped[path] = str(error)
    return _paired(recordings, marks, skipped)


def _paired(recordings: list[Path], marks: list[tuple[str, Path]], skipped: dict[Path, str]) -> Contents:
    """Give each recording its labels. `marks` has each label file with a stem that it holds labels for."""
    by_stem: dict[str, list[Path]] = {}
    for path in recordings:
        by_stem.setdefault(unicodedata.normalize("NFC", path.stem), []).append(path)
    labels: dict[Path, Path] = {}
    unused: dict[Path, Path] = {}
    orphans = []
    ours = _as_written({path for _, path in marks})
    for stem, path in sorted(marks, key=lambda mark: (mark[1] in ours, _precedence(mark[1]))):
        alike = by_stem.get(unicodedata.normalize("NFC", stem), [])  # a Mac stores an accent apart
        owners = [each for each in alike if each.parent == path.parent] or (alike if len(alike) == 1 else [])
        for owner in owners:
            if owner not in labels:
                labels[owner] = path
            elif labels[owner].parent == path.parent:
                unused[owner] = path
        if not owners and path.name.startswith(stem):
            orphans.append(str(path))
            skipped[path] = f"{path} holds labels, for no recording here"
        elif not owners:
            orphans.append(f"{stem} in {path}")
    uncorrected = {owner for owner, path in labels.items() if path in ours}
    return Contents(sorted(recordings), labels, orphans, skipped, unused, uncorrected)


def _as_written(labels: set[Path]) -> set[Path]:
    """Return the files that `pcglib segment` wrote, and that nobody has changed."""
    written = set()
    for path in {each.absolute().with_name(LEDGER) for each in labels}:
        address = f"{path.as_uri()}?mode=ro"
        with suppress(sqlite3.Error), closing(sqlite3.connect(address, uri=True)) as ledger:
            # A file without a result is older than the ledger, and may have been corrected before it was listed.
            written |= {row[0] for row in ledger.execute("SELECT sha256 FROM written WHERE result != ''")}
    return {path for path in labels if written and sha256(path) in written}


def _precedence(labels: Path) -> tuple[bool, ...]:
    """Put last what a segmenter may have written: Challenge 2016's uncorrected labels, and the kinds that we write."""
    ours = (labels.name.endswith(ending) for ending in (".tsv", ".labels.txt", ".TextGrid"))
    return "hand_corrected" not in labels.parts, *ours


def _try_reading(path: Path, fs: float | None, channel: Channel) -> None:
    """Raise a PcgError unless a file can be read as a recording."""
    try:
        with noting_warnings():  # they are given when it is read again
            recording = formats.read_lightly(path, fs, channel)
    except MemoryError as error:
        raise PcgError(f"{path} does not fit in memory") from error
    if not isinstance(recording, Recording):
        return
    samples = recording.samples
    if samples.size < SHORTEST or np.unique(samples[:100_000]).size < 5:  # such as a list of diagnoses
        raise PcgError(f"{path} has too few different numbers to be a recording")
