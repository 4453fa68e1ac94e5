"""Keep a recording as a sound file."""

from io import BytesIO
from os import PathLike
from pathlib import Path

import numpy as np
import soundfile

from pcglib import dsp
from pcglib._files import replacing
from pcglib.io._common import warn
from pcglib.types import PcgError, Recording

_SUBTYPES = {".wav": "FLOAT", ".flac": "PCM_24"}
_QUIETEST = 1e-4  # a lower peak would span under 840 of the steps of 24 bits


def write(path: str | PathLike[str], recording: Recording) -> None:
    """Save a recording, in place of any file of that name.

    Parameters
    ----------
    path
        A ``.wav`` file holds 32-bit floats, and so keeps the scale. A ``.flac`` file holds 24-bit integers, so a
        recording that passes ±1 is turned down, and one that stays within ±0.0001 is turned up, with a
        `PcgWarning`.
    recording
        Its rate is kept. Sound files state whole hertz, so any other is resampled to the nearest, with a warning.

    Examples
    --------
    >>> import pcglib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write(f"{folder}/tone.wav", Recording(np.sin(np.arange(4000)), fs=2000))
    ...     pcglib.read(f"{folder}/tone.wav").duration
    2.0
    """
    if not isinstance(recording, Recording):
        raise PcgError("write takes a path and then a Recording: use pcglib.Recording(samples, fs)")
    path = Path(path).expanduser()
    if not (subtype := _SUBTYPES.get(path.suffix.lower())):
        raise PcgError(f"{path} must end in {' or '.join(_SUBTYPES)}")
    if (rate := max(round(recording.fs), 1)) != recording.fs:
        warn(path, f"is resampled from {recording.fs:g} to {rate} Hz, since it can state only whole hertz")
    samples = dsp.resample(recording, rate).samples
    if subtype != "FLOAT" and (peak := np.abs(samples).max()) and not _QUIETEST <= peak <= 1:
        change = f"down {peak:.3g}" if peak > 1 else f"up {1 / peak:.3g}"
        warn(path, f"is turned {change} times to fit 24 bits; a .wav file would keep the scale")
        samples = samples / peak
    content = BytesIO()  # libsndfile would swallow the error of a full disk
    try:
        soundfile.write(content, samples, rate, subtype, format=path.suffix[1:])
        with replacing(path) as temporary:
            temporary.write_bytes(content.getbuffer())
    except (OSError, soundfile.SoundFileError) as error:
        raise PcgError(f"{path} cannot be written: {getattr(error, 'strerror', error)}") from error
