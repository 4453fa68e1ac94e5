"""The readers of single formats, which return every channel unchecked."""

from pathlib import Path
from typing import NamedTuple

from pcglib.io import _arrays, _audio, _channels, _formats, _text
from pcglib.io._common import MAX_VALUES, Channel, check_size, reading
from pcglib.io._stream import Parts, Stream
from pcglib.types import Floats

FFMPEG_SUFFIXES = set(_formats.FFMPEG.suffixes.split())


class _Raw(NamedTuple):
    samples: Floats
    fs: float | None
    names: tuple[str, ...]


def _raw(path: Path, opened: Stream | Parts, channel: Channel = None) -> _Raw:
    stream, _ = _channels.one_part(path, opened, channel)
    check_size(path, stream.shape[0] * stream.channels)
    samples = stream.first(MAX_VALUES // stream.channels + 1)
    check_size(path, samples.size)
    return _Raw(samples, stream.fs or None, stream.names)


def read_sound(path: Path, start: bytes) -> _Raw:
    return _raw(path, _audio.open_sound(path, None))


def read_samples(path: Path, fs: float | None) -> _Raw:
    return _raw(path, _text.open_text(path, fs))


def read_npy(path: Path, fs: float | None = None) -> _Raw:
    with reading(path, _formats.NPY.name):
        return _raw(path, _arrays.open_npy(path, fs))


def read_mat(path: Path, channel: Channel) -> _Raw:
    with reading(path, _formats.MATLAB.name):
        return _raw(path, _arrays.open_mat(path, None), channel)


def read_wfdb(header: Path, channel: Channel) -> _Raw:
    with reading(header, _formats.WFDB.name):
        return _raw(header, _arrays.open_wfdb(header, None), channel)
