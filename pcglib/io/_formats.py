"""The one table of formats, and what a file is by its name and its first bytes."""

import os
import re
from pathlib import Path
from typing import NamedTuple

from pcglib.io import _clock, _labels, _serial, _table
from pcglib.io._common import SHORTEST, start_of
from pcglib.types import PcgError


class Format(NamedTuple):
    """`reader` is a module of this package and its function, which takes the path and the user's rate.

    A format without one has `advice`. A `general` one often holds other things than a recording.
    """

    name: str
    suffixes: str
    reader: str = ""
    magic: bytes = rb"(?!)"
    general: bool = False
    advice: str = ""


_SOUND_SUFFIXES = ".wav .wave .flac .mp3 .ogg .oga .opus .aif .aiff .aifc .au .caf .w64 .rf64 .bwf"
SOUND = Format("sound", _SOUND_SUFFIXES, "_audio.open_sound", rb"RIFF|RF64|FORM|fLaC|OggS|caff|riff|\.snd")
FFMPEG = Format(
    "M4A, AAC, WebM, AMR or WMA",
    ".m4a .mp4 .3gp .aac .webm .weba .mka .amr .wma",
    "_audio.open_sound",
    rb"(?s)....ftyp|\x1aE\xdf\xa3|#!AM|0&\xb2u",
)
BARE = Format("bare samples", ".raw .pcm", "_audio.open_headerless")
WFDB = Format("a WFDB record", ".hea", "_arrays.open_wfdb")
MATLAB = Format("a MATLAB file", ".mat", "_arrays.open_mat")
NPY = Format("a NumPy array", ".npy", "_arrays.open_npy")
NPZ = Format("NumPy arrays", ".npz", "_arrays.open_npz", general=True)
TEXT = Format("text", ".txt .csv .tsv .log .lvm", "_text.open_text", general=True)
SHEET = Format("a spreadsheet", ".xlsx .xlsm .xls .ods", "_text.open_sheets", general=True)
EDF = Format("EDF or BDF", ".edf .bdf", general=True, advice="export it as ASCII text, as EDFbrowser can")
ACQ = Format("a BIOPAC file", ".acq", general=True, advice="in AcqKnowledge, save it as .txt or .mat")
FORMATS = (SOUND, FFMPEG, BARE, WFDB, MATLAB, NPY, NPZ, TEXT, SHEET, EDF, ACQ)
BY_SUFFIX = {suffix: each for each in FORMATS for suffix in each.suffixes.split()}
_LABEL_ENDINGS = ("_stateans.mat", ".labels.txt", ".tsv", ".txt", ".csv")
_OWN_ENDINGS = (".sounds.csv", ".beats.csv", ".textgrid", "/summary.csv")


def format_of(path: Path, start: bytes) -> Format:
    """Return how to read a file. Text and sound are also known under another suffix."""
    kind = BY_SUFFIX.get(path.suffix.lower())
    if kind in (None, BARE, MATLAB, NPZ, SHEET):
        text = _table.decode(start)
        plain = sum(map(text.count, "0123456789 \t\n")) > len(text) / 8
        if is_numbers(start):  # as from MATLAB's `save -ascii`
            return TEXT
        if plain and not re.search(r"[\0-\x08\x0e-\x1a]", text):
            if kind == MATLAB:
                raise PcgError(f"{path} is text but no table; in Octave, save it with -v7")
            return TEXT
        kind = next((each for each in FORMATS if re.match(each.magic, start)), kind)
    return kind or SOUND


def is_recording(path: Path, *, surely: bool = False) -> bool:
    """Return whether a file in a folder is a recording, though perhaps a damaged one. Only its start is read.

    A hidden file, labels, prose, a part of a WFDB record and an unknown suffix are none. Text is judged by
    what it holds so far, so ask again once it has grown. `surely` leaves out what only reading it would tell.
    """
    kind = BY_SUFFIX.get(path.suffix.lower())
    try:
        if not kind or is_hidden(path.name) or is_companion(path) or labelled_stems(path):
            return False
    except PcgError:  # labels with a fault
        return False
    if surely:
        return is_numbers(start_of(path)) if kind == TEXT else not kind.general
    return kind != TEXT or len(_table.NUMBER.findall(_table.decode(start_of(path)))) >= SHORTEST


def is_numbers(start: bytes) -> bool:
    """Return whether the first bytes of a file end in lines of nothing but numbers, times and their labels."""
    lines = [_serial.bare(line) for line in _table.decode(start).splitlines() if line.strip()][-100:]
    plain = sum(bool(re.fullmatch(r'[\d\s.,;|eE+"-]+', _clock.STAMP.sub("0", line))) for line in lines)
    return plain > max(0.8 * len(lines), 20) or (len(lines) > 20 and _serial.is_labelled(lines))


def is_hidden(name: str) -> bool:
    """Excel marks an open book with a file named `~$book.xlsx`."""
    return name.startswith((".", "~$"))


def is_companion(path: Path) -> bool:
    """Return whether a file only goes with a recording: a result of ours, or a lesser part of a WFDB record."""
    kind = BY_SUFFIX.get(suffix := path.suffix.lower())
    if kind in (SOUND, FFMPEG, BARE):
        return False
    # The header of a record in segments has a name with which theirs begin.
    headers = [path.with_name(f"{path.stem[:end]}.hea") for end in range(1, len(path.stem) + (kind != WFDB))]
    named = rb"(?m)^\s*%b\s" % re.escape(os.fsencode(path.stem if kind == WFDB else path.name))
    beside = [".hea"] if suffix == ".dat" else SOUND.suffixes.split() if kind == WFDB else []
    return (
        f"/{path.name.lower()}".endswith(_OWN_ENDINGS)
        or any(os.path.lexists(path.with_suffix(case)) for each in beside for case in (each, each.upper()))
        or any(re.search(named, start_of(header)) for header in headers)
    )


def labelled_stems(path: Path) -> list[str]:
    """Return the stems of the recordings whose labels a file holds: none, if it is no label file."""
    ending = next(filter(path.name.lower().endswith, _LABEL_ENDINGS), "")
    if ending and (ending.endswith(".mat") or _labels.holds_intervals(path)):
        return [path.name[: -len(ending)]]
    if ending == ".csv" and "fname" in _table.decode(start_of(path)).lower():
        return list(_labels.pascal_marks(path))
    return []
