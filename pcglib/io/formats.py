"""The table of formats, and the one way in: find a file's format, open it, pick the channel and check it."""

import os
import re
from collections.abc import Callable
from dataclasses import replace
from importlib import import_module
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pcglib.files import as_utf8
from pcglib.io import _channels, _text, _timestamps, labels, tables
from pcglib.io.stream import (
    MAX_VALUES,
    SHORTEST,
    START_BYTES,
    Channel,
    LongRecording,
    Stream,
    check_duration,
    check_level,
    check_size,
    held,
    reading,
    start_of,
)
from pcglib.types import PcgError, Recording, as_rate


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
        text = tables.decode(start)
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
    return kind != TEXT or len(tables.NUMBER.findall(tables.decode(start_of(path)))) >= SHORTEST


def is_numbers(start: bytes) -> bool:
    """Return whether the first bytes of a file end in lines of nothing but numbers, times and their labels."""
    lines = [_text.bare(line) for line in tables.decode(start).splitlines() if line.strip()][-100:]
    plain = sum(bool(re.fullmatch(r'[\d\s.,;|eE+"-]+', _timestamps.STAMP.sub("0", line))) for line in lines)
    return plain > max(0.8 * len(lines), 20) or (len(lines) > 20 and _text.is_labelled(lines))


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
    if ending and (ending.endswith(".mat") or labels.holds_intervals(path)):
        return [path.name[: -len(ending)]]
    if ending == ".csv" and "fname" in tables.decode(start_of(path)).lower():
        return list(labels.pascal_marks(path))
    return []


SOUND_SUFFIXES, ARRAY_SUFFIXES, TEXT_SUFFIXES = (
    {suffix for suffix, kind in BY_SUFFIX.items() if kind.reader.startswith(reader)}
    for reader in ("_audio", "_arrays", "_text.open_text")
)
_MOST_HELD = 2**23  # samples, over all channels, of a sound file that may be left on disk: 67 MB


def read(path: str | PathLike[str], fs: float | None = None, *, channel: Channel = None) -> Recording:
    """Read one channel of sound, at the file's own sampling rate.

    Parameters
    ----------
    path
        A sound file (M4A and WebM need ffmpeg); a WFDB header, ``.mat``, ``.npy`` or ``.npz``; text, CSV or
        a spreadsheet. `docs/formats.md` lists them.
    fs
        The rate in hertz, for a file that does not state one. Nothing is resampled: a file that states
        another rate is refused, unless that comes from a comment or from uneven time stamps.
        `pcglib.dsp.resample` changes a rate.
    channel
        A number, counted from 0, or a name. By default the channel labelled as a heart sound is taken, or
        else the one that clearly is one. Stereo channels with the same sound are averaged, in phase.

    Raises
    ------
    PcgError
        With the file and the cause. A file that can be read, but is cut short or clipped, gives a PcgWarning.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     np.save(f"{folder}/tone.npy", np.sin(np.arange(4000)))
    ...     read(f"{folder}/tone.npy", fs=2000).duration
    2.0
    """
    return read_whole(Path(path), fs, channel)


def read_whole(
    path: Path, fs: float | None, channel: Channel, check_length: Callable[[float], None] = lambda _: None
) -> Recording:
    """As `read`. `check_length` is given the seconds that the header states, before anything is decoded."""
    with reading(path, "a recording"):
        stream, channel = _open(path, fs, channel)
        check_length(stream.shape[0] / stream.fs)
        return _recording(stream, channel)


def read_lightly(path: Path, fs: float | None, channel: Channel) -> Recording | LongRecording:
    """As `read`, with the same warnings and errors, but a long sound file stays on disk."""
    with reading(path, "a recording"):
        stream, channel = _open(path, fs, channel)
        if stream.in_pieces:
            most = _MOST_HELD // stream.channels
            if stream.shape[0] >= most or len(samples := stream.first(most)) == most:
                return _long_recording(stream, channel)
            stream = held(path, samples, stream.fs)
        return _recording(stream, channel)


def _open(path: Path, fs: float | None, channel: Channel) -> tuple[Stream, Channel]:
    """Return the samples at their rate, and what is left of `channel` once it has named a part of the file."""
    fs = None if fs is None else as_rate(fs, str(path))
    if path.suffix.lower() in ("", ".dat") and not path.is_dir() and path.with_suffix(".hea").is_file():
        path = path.with_suffix(".hea")
    if path.is_fifo():  # opening it would wait for ever
        raise PcgError(f"{path} is a pipe; save it as a file first")
    with path.open("rb") as file:
        if not (start := file.read(START_BYTES)):
            raise PcgError(f"{path} is empty")
    if not (kind := format_of(path, start)).reader:
        raise PcgError(f"{path} is {kind.name}, which pcglib does not read; {kind.advice}")
    module, function = kind.reader.split(".")
    with reading(path, kind.name):
        opened = getattr(import_module(f"pcglib.io.{module}"), function)(path, fs)
        stream, channel = _channels.one_part(path, opened, channel)
    if stream.fs and fs and abs(stream.fs - fs) > 1e-3 * fs:
        raise PcgError(f"{path} is sampled at {stream.fs:g} Hz, not the {fs:g} Hz given; leave the rate out")
    if not (rate := fs or stream.fs):
        raise PcgError(f"{path} does not state its sampling rate; give it with --fs, or fs= in Python")
    check_duration(path, stream.shape[0] / as_rate(rate, str(path)))
    return replace(stream, fs=rate), channel


def _recording(stream: Stream, channel: Channel) -> Recording:
    path = stream.path
    check_size(path, stream.shape[0] * stream.channels)
    rows = stream.first(MAX_VALUES // stream.channels + 1)
    check_size(path, rows.size)  # a header may state no length
    if rows.size == 0:
        raise PcgError(f"{path} holds no samples")
    pick = _channels.one_channel(held(path, rows, stream.fs, stream.names), channel)
    check_level(path, [samples := np.ascontiguousarray(pick(rows))])
    samples.flags.writeable = False  # ours alone, so the Recording need not copy it
    return Recording(samples, stream.fs, as_utf8(path.name))


def _long_recording(stream: Stream, channel: Channel) -> LongRecording:
    path, frames, pick = stream.path, stream.survey.frames, _channels.one_channel(stream, channel)
    one = replace(stream, shape=(frames,), blocks=lambda: map(pick, stream.blocks()))
    varies, name = check_level(path, one.blocks()), as_utf8(path.name)
    middle = Recording(pick(stream.survey.middle), stream.fs, name)
    return LongRecording(one, middle, not varies, name, stream.fs, frames / stream.fs)
