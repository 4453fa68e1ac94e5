"""Decode sound files, with libsndfile or else ffmpeg."""

import json
import re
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
from pcglib.io._common import check_duration, start_of, warn
from pcglib.io._formats import BY_SUFFIX, FFMPEG, SOUND
from pcglib.io._stream import Stream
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
        if mended := _containers.mend_wav_size(file):
            warn(path, "has more sound than its header says; read all of it")
        broken, known = _containers.breaks_off(file), re.match(SOUND.magic, start)
        skip, _, framed, indexed = (0, 0, 0, False) if known else _containers.mp3_frames(file)

    @contextmanager
    def opened() -> Iterator[soundfile.SoundFile]:
        with path.open("rb") as file, _Onward(_containers.Mended(file, *mended or (b"", skip))) as sound:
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
