"""Decode sound files, with libsndfile or else ffmpeg."""

import json
import shutil
import subprocess
from io import BytesIO
from pathlib import Path
from typing import BinaryIO

import numpy as np
import soundfile

from pcglib.io import _containers
from pcglib.io._common import MAX_VALUES, Raw, check_size, warn
from pcglib.types import PcgError

FFMPEG_SUFFIXES = {".m4a", ".mp4", ".3gp", ".aac"}
_BLOCK = 4096  # frames decoded at once: at most these are lost where a file breaks off
_MP3_PADDING = 4 * 1152  # samples that an index and the encoder add
_UNKNOWN_LENGTH = 2**62
_CUT_SHORT = "is cut short or has a wrong header; read the {:.2f} s that are there"


def read_sound(path: Path, start: bytes) -> Raw:
    """Decode a file by its content, whose first bytes are `start`, whatever its suffix."""
    if start[4:8] == b"ftyp" or path.suffix.lower() == ".aac":
        return _through_ffmpeg(path, "mov" if start[4:8] == b"ftyp" else "aac", "M4A or AAC")
    with path.open("rb") as file:
        source: BinaryIO = file
        if (mended := _containers.mend_wav_size(file)) is not None:
            warn(path, "has more sound than its header says; read all of it")
            source = BytesIO(mended)
        broken = _containers.breaks_off(file)
        framed = _containers.mp3_samples(file)
        source.seek(0)
        try:
            with soundfile.SoundFile(source) as sound:
                # Without an index, libsndfile guesses an MP3's length from its first frame and stops there.
                if sound.frames < framed - _MP3_PADDING:
                    return _through_ffmpeg(path, "mp3", "an MP3 of varying bit rate without an index", framed)
                return _decode(path, sound, broken)
        except soundfile.LibsndfileError as error:
            cause = "it is cut short" if broken else error.error_string.rstrip(".").lower()
            raise PcgError(f"{path} cannot be read as sound: {cause}") from error


def _decode(path: Path, sound: soundfile.SoundFile, broken: bool) -> Raw:
    if sound.frames >= _UNKNOWN_LENGTH:
        raise PcgError(f"{path} does not state its length, so it is cut short or was never finished")
    check_size(path, sound.frames, sound.channels, sound.samplerate)
    samples = np.empty((sound.frames, sound.channels) if sound.channels > 1 else sound.frames)
    # Seeking, which soundfile does after every read, makes the MP3 decoder lose its state.
    step, done = sound.frames if sound.format == "MP3" else _BLOCK * (1 if sound.format == "FLAC" else 256), 0
    try:
        while done < len(samples) and (count := len(sound.read(out=samples[done : done + step]))):
            done += count
    except soundfile.LibsndfileError:
        broken = True
    if done == 0 and (broken or len(samples)):
        raise PcgError(f"{path} is cut short before its first samples")
    # An MP3 without an index has only an estimate of its length.
    if broken or done < len(samples) * (0.98 if sound.format == "MP3" else 1):
        warn(path, _CUT_SHORT.format(done / sound.samplerate))
    return Raw(samples if done == len(samples) else samples[:done], sound.samplerate)


def _through_ffmpeg(path: Path, container: str, kind: str, frames: int = 0) -> Raw:
    if not (shutil.which("ffmpeg") and shutil.which("ffprobe")):
        raise PcgError(f"{path} is {kind}, which needs ffmpeg; install ffmpeg, or save the recording as WAV")
    # The container and the protocol are named, so that no file can make ffmpeg open anything else.
    source = ["-v", "error", "-protocol_whitelist", "file", "-f", container, "-i", f"file:{path.resolve()}"]

    def run(program: str, *options: str) -> subprocess.CompletedProcess[bytes]:
        return subprocess.run([program, *source, *options], capture_output=True, stdin=subprocess.DEVNULL)

    try:
        stream = json.loads(run("ffprobe", "-select_streams", "a:0", "-show_streams", "-of", "json").stdout)[
            "streams"
        ][0]
        fs, channels, duration = (
            int(stream["sample_rate"]),
            int(stream["channels"]),
            float(stream["duration"]),
        )
    except (ValueError, LookupError) as error:
        raise PcgError(f"{path} holds no sound that ffmpeg can read; it may be cut short") from error
    duration = frames / fs or duration
    check_size(path, duration * fs, channels, fs)
    decoded = run("ffmpeg", "-map", "0:a:0", "-t", str(MAX_VALUES / channels / fs), "-f", "f32le", "-")
    samples = np.frombuffer(decoded.stdout, "<f4").reshape(-1, channels).astype(float)
    if samples.size and (decoded.stderr or (container == "mov" and len(samples) < (duration - 0.1) * fs)):
        warn(path, _CUT_SHORT.format(len(samples) / fs))
    return Raw(samples, fs)
