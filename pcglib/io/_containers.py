"""Check a sound file's framing, since libsndfile reads a broken one short without a word."""

import re
import struct
from os import SEEK_CUR, SEEK_END, SEEK_SET
from typing import Any, BinaryIO, NamedTuple

_STREAMED = (0x7FFFFFFF, 0xFFFFFFFF, 0x7FFFF000)  # sizes written by programs that cannot go back
_MOST_STRAY = 2**18  # bytes that are searched for the next frame
_MP3_KILOBITS = {
    True: (0, 32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 0),
    False: (0, 8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160, 0),
}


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
