"""Decode sound files, with libsndfile or else ffmpeg."""

import json
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from os import SEEK_END
from pathlib import Path

import numpy as np
import soundfile

from pcglib.io import _containers
from pcglib.io._common import MAX_VALUES, Raw, check_duration, check_size, warn
from pcglib.io._stream import Stream
from pcglib.types import Floats, PcgError

FFMPEG_SUFFIXES = {".m4a", ".mp4", ".3gp", ".aac", ".webm", ".weba", ".mka", ".amr", ".wma"}
_FFMPEG_STARTS = {b"\x1aE\xdf\xa3": ("matroska", "WebM"), b"#!AM": ("amr", "AMR"), b"0&\xb2u": ("asf", "WMA")}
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


class _Onward(soundfile.SoundFile):
    """soundfile seeks after every read where it can, which makes the MP3 decoder lose its state."""

    def seekable(self) -> bool:
        return False


def read_sound(path: Path, start: bytes) -> Raw:
    """Decode a file by its content, whose first bytes are `start`, whatever its suffix."""
    return read_whole(open_stream(path, start))


def read_whole(stream: Stream) -> Raw:
    """Read all of a stream into memory, unless it is too large."""
    check_size(stream.path, stream.shape[0], stream.channels)
    samples = stream.first(MAX_VALUES // stream.channels + 1)
    check_size(stream.path, len(samples), stream.channels)  # a header may state no length
    return Raw(samples, stream.fs)


def open_stream(path: Path, start: bytes) -> Stream:
    """Open a sound file, whose first bytes are `start`, to be read in pieces."""
    if start[4:8] == b"ftyp" or path.suffix.lower() == ".aac":
        return _through_ffmpeg(path, "mov" if start[4:8] == b"ftyp" else "aac", "M4A or AAC")
    if start[:4] in _FFMPEG_STARTS:
        return _through_ffmpeg(path, *_FFMPEG_STARTS[start[:4]])
    with path.open("rb") as file:
        if mended := _containers.mend_wav_size(file):
            warn(path, "has more sound than its header says; read all of it")
        broken, framed = _containers.breaks_off(file), _containers.mp3_samples(file)

    @contextmanager
    def opened() -> Iterator[soundfile.SoundFile]:
        with path.open("rb") as file:
            try:
                sound = _Onward(_containers.Mended(file, *mended or ()))
            except soundfile.LibsndfileError as error:
                cause = "it is cut short" if broken else error.error_string.rstrip(".").lower()
                if path.suffix.lower() in (".bin", ".dat"):
                    cause += "; if it holds bare samples, name it .raw and give --fs"
                raise PcgError(f"{path} cannot be read as sound: {cause}") from error
            with sound:
                yield sound

    with opened() as sound:
        fs, shape = (
            sound.samplerate,
            (sound.frames, sound.channels) if sound.channels > 1 else (sound.frames,),
        )
    # Without an index, libsndfile guesses an MP3's length from its first frame and stops there.
    if shape[0] < framed - _MP3_PADDING:
        return _through_ffmpeg(path, "mp3", "an MP3 of varying bit rate without an index", framed)
    if shape[0] >= _UNKNOWN_LENGTH:
        raise PcgError(f"{path} does not state its length, so it is cut short or was never finished")
    check_duration(path, shape[0] / fs)

    def blocks() -> Iterator[Floats]:
        with opened() as sound:
            yield from _decode(path, sound, shape, broken)

    return Stream(path, fs, shape, blocks)


def has_header(start: bytes) -> bool:
    """Return whether a file's first bytes are those of a sound format."""
    return start[:4] in (b"RIFF", b"RF64", b"FORM", b"fLaC", b"OggS", *_FFMPEG_STARTS)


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
    check_duration(path, (count := frames(kind)) / fs)
    warn(path, f"has no header, and was read as one channel of {_BARE_TYPES[kind]}")

    def blocks() -> Iterator[Floats]:
        with path.open("rb") as file:
            for done in range(0, count, _BLOCK):
                yield np.fromfile(file, kind, min(_BLOCK, count - done)).astype(float)

    return Stream(path, fs, (count,), blocks)


def _decode(path: Path, sound: soundfile.SoundFile, shape: tuple[int, ...], broken: bool) -> Iterator[Floats]:
    size, done, full = max(_BLOCK // sound.channels // _FLAC_STEP, 1) * _FLAC_STEP, 0, True
    step = _FLAC_STEP if sound.format == "FLAC" else size
    while full and done < shape[0]:
        block, filled = np.empty((min(size, shape[0] - done), *shape[1:])), 0
        try:
            while filled < len(block) and (count := len(sound.read(out=block[filled : filled + step]))):
                filled += count
        except soundfile.LibsndfileError:
            broken = True
        done, full = done + filled, filled == len(block)
        if filled:
            yield block[:filled]
    if done == 0 and (broken or shape[0]):
        raise PcgError(f"{path} is cut short before its first samples")
    # An MP3 without an index has only an estimate of its length.
    if broken or done < shape[0] * (0.98 if sound.format == "MP3" else 1):
        warn(path, _CUT_SHORT.format(done / sound.samplerate))


def _through_ffmpeg(path: Path, container: str, kind: str, frames: int = 0) -> Stream:
    if not (shutil.which("ffmpeg") and shutil.which("ffprobe")):
        raise PcgError(f"{path} is {kind}, which needs ffmpeg; install ffmpeg, or save the recording as WAV")
    # The container and the protocol are named, so that no file can make ffmpeg open anything else.
    source = ["-v", "error", "-protocol_whitelist", "file", "-f", container, "-i", f"file:{path.resolve()}"]
    probe = ["ffprobe", *source, "-select_streams", "a:0", "-show_streams", "-of", "json"]
    try:
        stream = json.loads(subprocess.run(probe, capture_output=True, stdin=subprocess.DEVNULL).stdout)[
            "streams"
        ][0]
        fs, channels, duration = (
            int(stream["sample_rate"]),
            int(stream["channels"]),
            float(stream.get("duration", 0)),  # a browser writes as it records, and states none
        )
    except (ValueError, LookupError) as error:
        raise PcgError(f"{path} holds no sound that ffmpeg can read; it may be cut short") from error
    duration = frames / fs or duration
    check_duration(path, duration)

    def blocks() -> Iterator[Floats]:
        command, done = ["ffmpeg", *source, "-map", "0:a:0", "-f", "f32le", "-"], 0
        # Complaints go to a file, since a second pipe could fill up. Closing the first one stops ffmpeg.
        with tempfile.TemporaryFile() as errors:
            with subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=errors
            ) as ffmpeg:
                assert ffmpeg.stdout
                while count := len(content := ffmpeg.stdout.read(_BLOCK // channels * 4 * channels)) // (
                    4 * channels
                ):
                    check_duration(path, (done := done + count) / fs)
                    yield np.frombuffer(content, "<f4", count * channels).reshape(-1, channels).astype(float)
            broken = ffmpeg.returncode or errors.seek(0, SEEK_END)
        if done and (broken or (container == "mov" and done < (duration - 0.1) * fs)):
            warn(path, _CUT_SHORT.format(done / fs))

    return Stream(path, fs, (round(duration * fs), channels), blocks)
