"""Read a recording in whatever form it comes."""

from os import PathLike
from pathlib import Path

import numpy as np

from pcglib.io import arrays, audio, text
from pcglib.io._common import Channel, Raw, warn
from pcglib.types import Floats, PcgError, Recording, as_rate, as_signal

SOUND_SUFFIXES = {".wav", ".wave", ".flac", ".mp3", ".ogg", ".oga", ".opus", ".aif", ".aiff", ".aifc"}
SOUND_SUFFIXES |= audio.FFMPEG_SUFFIXES
ARRAY_SUFFIXES = {".hea", ".mat", ".npy"}
TEXT_SUFFIXES = {".txt", ".csv", ".tsv", ".log"}
_ALIKE = 0.5  # channels that correlate this well, in either sign, carry the same sound


def read(path: str | PathLike[str], fs: float | None = None, *, channel: Channel = None) -> Recording:
    """Read one channel of sound, at the file's own sampling rate.

    Parameters
    ----------
    path
        WAV, FLAC, MP3, OGG, AIFF or (with ffmpeg) M4A; a WFDB header, ``.mat`` or ``.npy``; text or CSV.
    fs
        The rate in hertz, for a file that does not state one. Nothing is resampled: a file that states
        another rate is refused. `pcglib.dsp.resample` changes a rate.
    channel
        A number, counted from 0, or a name. By default a channel named PCG is taken, and otherwise the
        channels that carry the same sound as the loudest are averaged, in phase.

    Raises
    ------
    PcgError
        With the file and the cause. A file that can be read, but is cut short or clipped, gives a PcgWarning.
    """
    path = Path(path)
    fs = None if fs is None else as_rate(fs, str(path))
    try:
        raw = _read_raw(path, fs, channel)
    except OSError as error:
        raise PcgError(f"{path} cannot be opened: {error.strerror or error}") from error
    if raw.samples.size == 0:
        raise PcgError(f"{path} holds no samples")
    if raw.fs and fs and abs(raw.fs - fs) > 1e-3 * fs:
        raise PcgError(f"{path} is sampled at {raw.fs:g} Hz, not the {fs:g} Hz given; leave the rate out")
    if not (rate := fs or raw.fs):
        raise PcgError(f"{path} does not state its sampling rate; give it with --fs, or fs= in Python")
    samples = as_signal(_one_channel(path, raw, channel), str(path))
    _warn_of_clipping(path, samples)
    samples.flags.writeable = False  # ours alone, so the Recording need not copy it
    return Recording(samples, rate, path.name)


def _read_raw(path: Path, fs: float | None, channel: Channel) -> Raw:
    suffix = path.suffix.lower()
    if suffix in ("", ".dat") and not path.is_dir() and path.with_suffix(".hea").is_file():
        return arrays.read_wfdb(path.with_suffix(".hea"), channel)
    with path.open("rb") as file:
        start = file.read(4096)
    if not start:
        raise PcgError(f"{path} is empty")
    if suffix == ".hea":
        return arrays.read_wfdb(path, channel)
    if suffix in (".npy", ".mat"):
        return arrays.read_npy(path) if suffix == ".npy" else arrays.read_mat(path, channel)
    if suffix in TEXT_SUFFIXES or (suffix not in SOUND_SUFFIXES and text.is_numbers(start)):
        return text.read_samples(path, fs)
    return audio.read_sound(path, start)


def _one_channel(path: Path, raw: Raw, channel: Channel) -> Floats:
    samples, names = raw.samples, [name.casefold() for name in raw.names]
    count = samples.shape[1] if samples.ndim == 2 else 1
    if channel is None and count > 1:
        channel = next((i for i, name in enumerate(names) if "pcg" in name), None)
        if channel is None and len(set(names)) > 1 and not {"left", "right"} & set(names):
            raise PcgError(f"{path} has the channels {', '.join(raw.names)}; choose one with --channel")
    if isinstance(channel, str) and channel.casefold() in names:
        channel = names.index(channel.casefold())
    if channel is not None and channel not in range(count):
        known = ", ".join(raw.names) or f"0 to {count - 1}"
        raise PcgError(f"{path} has no channel {channel!r}; its channels are {known}")
    if samples.ndim == 1:
        return samples
    if channel is not None or count == 1:
        return samples[:, int(channel or 0)]
    for column in samples.T:
        as_signal(column, str(path))
    # A spread of rows is enough to compare the channels.
    covariance = np.cov(samples[:: max(len(samples) // 1_000_003, 1)].T, ddof=0)
    spread = np.sqrt(np.diag(covariance))
    loudest = spread.argmax()
    audible = spread > 0.05 * spread[loudest]
    alike = audible & (np.abs(covariance[loudest]) >= _ALIKE * spread * spread[loudest])
    if (audible & ~alike).any():
        warn(
            path, f"has channels with different sounds; took the loudest, {loudest} (--channel takes another)"
        )
    return samples @ (np.sign(covariance[loudest]) * alike / alike.sum()) if alike.any() else samples[:, 0]


def _warn_of_clipping(path: Path, samples: Floats) -> None:
    low, high = samples.min(), samples.max()
    railed = (samples == low) | (samples == high)
    share = np.count_nonzero(railed[:-2] & railed[1:-1] & railed[2:]) / samples.size
    if high > low and 0.001 < share < 0.9:
        warn(
            path, f"is clipped: {np.mean(railed):.1%} of its samples are at the limit; record at a lower gain"
        )
