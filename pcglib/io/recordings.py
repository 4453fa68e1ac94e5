"""The one way in: find a file's format, open it, pick the channel and check it."""

from collections.abc import Callable
from dataclasses import replace
from importlib import import_module
from os import PathLike
from pathlib import Path

import numpy as np

from pcglib._files import as_utf8
from pcglib.io import _channels, _formats
from pcglib.io._common import MAX_VALUES, START_BYTES, Channel, check_duration, check_size, reading
from pcglib.io._stream import LongRecording, Stream, check_level, held
from pcglib.types import PcgError, Recording, as_rate

SOUND_SUFFIXES, ARRAY_SUFFIXES, TEXT_SUFFIXES = (
    {suffix for suffix, kind in _formats.BY_SUFFIX.items() if kind.reader.startswith(reader)}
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
    if not (kind := _formats.format_of(path, start)).reader:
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
