"""Read sound files."""

from os import PathLike
from pathlib import Path

import soundfile

from pcglib.types import PcgError, Recording, as_rate


def read(path: str | PathLike[str], fs: float | None = None) -> Recording:
    """Read a WAV or MP3 file at its own sampling rate. Several channels are averaged.

    Parameters
    ----------
    path
        The file.
    fs
        The rate in hertz, if you know it. Nothing is resampled: a file that states another rate is refused.
        `pcglib.dsp.resample` changes a rate.
    """
    path = Path(path)
    try:
        with path.open("rb") as file:
            samples, rate = soundfile.read(file, dtype="float64", always_2d=True)
    except OSError as error:
        raise PcgError(f"{path} cannot be opened: {error.strerror}") from error
    except soundfile.LibsndfileError as error:
        cause = error.error_string.rstrip(".") if path.stat().st_size else "the file is empty"
        raise PcgError(f"{path} cannot be read as sound: {cause}") from error
    if fs is not None and as_rate(fs, str(path)) != rate:
        raise PcgError(f"{path} is sampled at {rate} Hz, not the {fs:g} Hz given; leave the rate out")
    return Recording(samples.mean(axis=1), rate, path.name)
