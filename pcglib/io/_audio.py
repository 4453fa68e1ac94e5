"""Decode sound files, with libsndfile or else ffmpeg, and check their framing: libsndfile reads a broken one short without a word."""

import json
import re
import shutil
import struct
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from os import SEEK_CUR, SEEK_END, SEEK_SET
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
import soundfile

from pcglib.io.formats import BY_SUFFIX, FFMPEG, SOUND
from pcglib.io.stream import Stream, check_duration, start_of, warn
from pcglib.types import Floats, PcgError

# No playlist is among them, so that no file can make ffmpeg open anything else.
_CONTAINERS = "aac,aiff,amr,asf,au,caf,flac,matroska,mov,mp3,ogg,w64,wav"
_BARE_TYPES = {
    "<i2": "16-bit integers",
    "<u2": "unsigned 16-bit integers",
    ">i2": "big-endian 16-bit integers",
    "<f4": "32-bit floats",
    "<i4": "32-bit integers",
    "<f8": "64-bit floats",
    "u1": "unsigned bytes",
    "i1": "signed bytes",
}
_BLOCK = 2**18  # samples, over all channels, that are handed on at once
_FLAC_STEP = 4096  # frames decoded at once: at most these are lost where a file breaks off
_MP3_PADDING = 4 * 1152  # samples that an index and the encoder add
_UNKNOWN_LENGTH = 2**62
_CUT_SHORT = "is cut short or has a wrong header; read the {:.2f} s that are there"
_STREAMED = (0x7FFFFFFF, 0xFFFFFFFF, 0x7FFFF000)  # sizes written by programs that cannot go back
_MOST_STRAY = 2**18  # bytes that are searched for the next frame
_MP3_KILOBITS = {
    True: (0, 32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 0),
    False: (0, 8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160, 0),
}


class _Onward(soundfile.SoundFile):
    """soundfile seeks after every read where it can, which makes the MP3 decoder lose its state."""

    def seekable(self) -> bool:
        return False


def open_sound(path: Path, _fs: float | None) -> Stream:
    """Open a sound file by its content, whatever its suffix, to be read in pieces."""
    start = start_of(path)
    if re.match(FFMPEG.magic, start) or path.suffix.lower() == ".aac":
        return _through_ffmpeg(path, f"it is {FFMPEG.name}")
    with path.open("rb") as file:
        if mended := mend_wav_size(file):
            warn(path, "has more sound than its header says; read all of it")
        broken, known = breaks_off(file), re.match(SOUND.magic, start)
        skip, _, framed, indexed = (0, 0, 0, False) if known else mp3_frames(file)

    @contextmanager
    def opened() -> Iterator[soundfile.SoundFile]:
        with path.open("rb") as file, _Onward(Mended(file, *mended or (b"", skip))) as sound:
            yield sound

    try:
        with opened() as sound:
            fs, frames, channels = sound.samplerate, sound.frames, sound.channels
    except soundfile.LibsndfileError as error:
        cause = "it is cut short" if broken else error.error_string.rstrip(".").lower()
        if not broken and (known or path.suffix.lower() in BY_SUFFIX):
            return _through_ffmpeg(path, cause)
        if path.suffix.lower() in (".bin", ".dat"):
            cause += "; if it holds bare samples, name it .raw and give --fs"
        raise PcgError(f"{path} cannot be read as sound: {cause}") from error
    # Without an index, libsndfile guesses an MP3's length from its size and first frame, and stops there.
    if frames < framed - _MP3_PADDING:
        return _through_ffmpeg(path, "it is an MP3 of varying bit rate without an index", framed)
    frames = framed if framed and not indexed else 0 if frames >= _UNKNOWN_LENGTH else frames

    def blocks() -> Iterator[Floats]:
        with opened() as sound:
            yield from _decode(path, sound, frames, broken)

    return Stream(path, fs, (frames, channels) if channels > 1 else (frames,), blocks, in_pieces=True)


def open_headerless(path: Path, fs: float | None) -> Stream:
    """Read bare samples as the type that makes them smoothest: a wrong one turns sound into noise."""
    if not fs:
        raise PcgError(
            f"{path} has no header to state its sampling rate; give it with --fs, or fs= in Python"
        )

    def frames(kind: str) -> int:
        return path.stat().st_size // np.dtype(kind).itemsize

    def roughness(kind: str) -> float:
        with np.errstate(all="ignore"):
            x = np.fromfile(path, kind, min(frames(kind), 10**6)).astype(float)
            rough = np.diff(x).var() / x.var() if x.size > 2 else np.nan
        return float(np.nan_to_num(rough, nan=np.inf) * (0.8 if kind == "<i2" else 1))  # by far the commonest

    kind = min(_BARE_TYPES, key=roughness)
    count = frames(kind)
    warn(path, f"has no header, and was read as one channel of {_BARE_TYPES[kind]}")

    def blocks() -> Iterator[Floats]:
        with path.open("rb") as file:
            for done in range(0, count, _BLOCK):
                yield np.fromfile(file, kind, min(_BLOCK, count - done)).astype(float)

    return Stream(path, fs, (count,), blocks, in_pieces=True)


def _decode(path: Path, sound: soundfile.SoundFile, frames: int, broken: bool) -> Iterator[Floats]:
    size, done, full = max(_BLOCK // sound.channels // _FLAC_STEP, 1) * _FLAC_STEP, 0, True
    step = _FLAC_STEP if sound.format == "FLAC" else size
    while full and (length := min(size, sound.frames - done)):
        block, filled = np.empty((length, sound.channels) if sound.channels > 1 else length), 0
        try:
            while filled < len(block) and (count := len(sound.read(out=block[filled : filled + step]))):
                filled += count
        except soundfile.LibsndfileError:
            broken = True
        done, full = done + filled, filled == len(block)
        if filled:
            yield block[:filled]
    if done == 0 and (broken or frames):
        raise PcgError(f"{path} is cut short before its first samples")
    if broken or done < (0.98 * frames - _MP3_PADDING if sound.format == "MP3" else frames):
        warn(path, _CUT_SHORT.format(done / sound.samplerate))


def _through_ffmpeg(path: Path, cause: str, frames: int = 0) -> Stream:
    """`cause` is why libsndfile cannot read it."""
    if not (shutil.which("ffmpeg") and shutil.which("ffprobe")):
        raise PcgError(f"{path} cannot be read as sound: {cause}; install ffmpeg, or save it as WAV")
    allowed = ["-protocol_whitelist", "file", "-format_whitelist", _CONTAINERS]
    source = ["-v", "error", *allowed, "-i", f"file:{path.resolve()}"]
    entries = "stream=sample_rate,channels,duration:format=format_name"
    probe = ["ffprobe", *source, "-select_streams", "a:0", "-show_entries", entries, "-of", "json"]
    try:
        facts = json.loads(subprocess.run(probe, capture_output=True, stdin=subprocess.DEVNULL).stdout)
        fs, channels = (int(facts["streams"][0][key]) for key in ("sample_rate", "channels"))
        duration = frames / fs or float(facts["streams"][0].get("duration", 0))  # a browser states none
        size = _BLOCK // channels * channels
    except (ValueError, LookupError, ZeroDivisionError) as error:
        raise PcgError(f"{path} cannot be read as sound, even by ffmpeg; it may be cut short") from error

    def blocks() -> Iterator[Floats]:
        command, done = ["ffmpeg", *source, "-map", "0:a:0", "-f", "f32le", "-"], 0
        # Complaints go to a file, since a second pipe could fill up. Closing the first one stops ffmpeg.
        with tempfile.TemporaryFile() as errors:
            with subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=errors
            ) as ffmpeg:
                assert ffmpeg.stdout
                while len(content := ffmpeg.stdout.read(4 * size)) >= 4 * channels:
                    count = len(content) // (4 * channels)
                    check_duration(path, (done := done + count) / fs)
                    yield np.frombuffer(content, "<f4", count * channels).reshape(-1, channels).astype(float)
            broken = ffmpeg.returncode or errors.seek(0, SEEK_END)
        if done and (broken or ("mov" in facts["format"]["format_name"] and done < (duration - 0.1) * fs)):
            warn(path, _CUT_SHORT.format(done / fs))

    return Stream(path, fs, (round(duration * fs), channels), blocks, in_pieces=True)


class Frames(NamedTuple):
    """The bytes that a decoder must be spared, where the frames end, their samples, and whether an index counts them."""

    skip: int
    end: int
    samples: int
    indexed: bool


class Mended:
    """An open file with `header` in place of its first `replaced` bytes, and no name to guess a format from."""

    def __init__(self, file: BinaryIO, header: bytes = b"", replaced: int = 0) -> None:
        self._file, self._header, self._shift, self._position = file, header, replaced - len(header), 0

    def tell(self) -> int:
        return self._position

    def seek(self, offset: int, whence: int = SEEK_SET) -> int:
        if whence == SEEK_END:
            offset += self._file.seek(0, SEEK_END) - self._shift
        self._position = max(offset + (self._position if whence == SEEK_CUR else 0), 0)
        return self._position

    def readinto(self, buffer: Any) -> int:
        content = self._header[self._position : self._position + len(buffer)]
        if missing := len(buffer) - len(content):
            content += _at(self._file, self._position + len(content) + self._shift, missing)
        buffer[: len(content)] = content
        self._position += len(content)
        return len(content)


def breaks_off(file: BinaryIO) -> bool:
    """Return whether a WAV, AIFF, OGG or MP3 file ends before its own framing says that it should."""
    size, start = file.seek(0, SEEK_END), _at(file, 0, 12)
    if chunk := _wav_data(file):
        offset, declared = chunk
        return declared not in _STREAMED and offset + declared > size
    if start[:4] == b"FORM":
        return int.from_bytes(start[4:8], "big") + 8 > size + 1
    if start[:4] == b"OggS":
        tail = _at(file, max(size - 70_000, 0), 70_000)
        page = tail[tail.rfind(b"OggS") :]
        return len(page) < 27 or not page[5] & 4 or len(page) < 27 + page[26] + sum(page[27 : 27 + page[26]])
    return mp3_frames(file).end > size


def mend_wav_size(file: BinaryIO) -> tuple[bytes, int] | None:
    """Return a true header if sound goes on past the data chunk, as when a recorder is cut off.

    With it comes the length of the header that it replaces.
    """
    size, chunk = file.seek(0, SEEK_END), _wav_data(file)
    if chunk is None:
        return None
    offset, declared = chunk
    following = _at(file, offset + declared, 9)
    if len(following) < 9 or following[:3] in (b"ID3", b"TAG"):
        return None
    for padding in {0, declared % 2}:
        name, length = struct.unpack("<4sI", following[padding : padding + 8])
        if name.rstrip().replace(b"_", b"").isalnum() and offset + declared + length <= size:
            return None
    header = _at(file, 0, offset)
    if header[:4] == b"RIFF" and size < 2**32:
        sizes = struct.pack("<I", size - 8), struct.pack("<I", size - offset)
        return b"RIFF" + sizes[0] + header[8:-4] + sizes[1], offset
    # Only RF64 has room for sizes past 4 GB.
    chunks = header[12 if header[:4] == b"RIFF" else 20 + int.from_bytes(header[16:20], "little") : -4]
    ds64 = struct.pack("<4sIQQQI", b"ds64", 28, 44 + len(chunks) + size - offset, size - offset, 0, 0)
    return b"RF64\xff\xff\xff\xffWAVE" + ds64 + chunks + b"\xff\xff\xff\xff", offset


def _at(file: BinaryIO, offset: int, count: int) -> bytes:
    file.seek(offset)
    return file.read(count)


def _wav_data(file: BinaryIO) -> tuple[int, int] | None:
    """Return where a WAV file's samples begin, and how many bytes of them it declares."""
    start = _at(file, 0, 36)
    if start[:4] not in (b"RIFF", b"RF64"):
        return None
    offset = 12
    while len(header := _at(file, offset, 8)) == 8 and any(header):
        name, length = struct.unpack("<4sI", header)
        if name == b"data":
            return offset + 8, length if start[:4] == b"RIFF" else int.from_bytes(start[28:], "little")
        offset += 8 + length + length % 2
    return None


def mp3_frames(file: BinaryIO) -> Frames:
    """Walk an MP3 file's frames, past its tag and any stray bytes."""
    start, samples = _at(file, 0, 10), 0
    tag = 10 + sum(byte << 7 * (3 - i) for i, byte in enumerate(start[6:])) if start[:3] == b"ID3" else 0
    first = end = (offset := _next_frames(file, tag)) or 0
    while offset is not None:
        while length := _mp3_frame(header := _at(file, offset, 4)):
            offset, samples = offset + length, samples + (1152 if header[1] & 8 else 576)
        end, offset = offset, _next_frames(file, offset)
    stray = first > tag
    return Frames(first * stray, end, samples, bool(re.search(rb"Xing|Info|VBRI", _at(file, first, 44))))


def _next_frames(file: BinaryIO, offset: int) -> int | None:
    """Return where four frames in a row begin, which chance does not give."""
    for found in re.finditer(rb"\xff(?=[\xe2-\xfb])", content := _at(file, offset, _MOST_STRAY)):
        at = found.start()
        for _ in range(3):
            at += _mp3_frame(content[at : at + 4])
        if _mp3_frame(content[at : at + 4]):
            return offset + found.start()
    return None


def _mp3_frame(header: bytes) -> int:
    """Return the length in bytes of the layer III frame that starts so, or 0 if none does."""
    if len(header) < 4 or header[0] != 0xFF or header[1] & 0xE6 != 0xE2:
        return 0
    version, rate_index = header[1] >> 3 & 3, header[2] >> 2 & 3
    if version == 1 or rate_index == 3:
        return 0
    fs = (44100, 48000, 32000)[rate_index] >> {3: 0, 2: 1, 0: 2}[version]
    kilobits = _MP3_KILOBITS[version == 3][header[2] >> 4]
    return kilobits and (144_000 if version == 3 else 72_000) * kilobits // fs + (header[2] >> 1 & 1)
