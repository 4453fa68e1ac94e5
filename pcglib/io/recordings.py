"""Read a recording in whatever form it comes."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path

from pcglib.io import audio
from pcglib.io._common import START_BYTES, Channel, Raw, reading
from pcglib.io._stream import LongRecording, Stream, check_level, only_finite
from pcglib.types import Floats, PcgError, Recording, as_rate, as_signal

SOUND_SUFFIXES = {".wav", ".wave", ".flac", ".mp3", ".ogg", ".oga", ".opus", ".aif", ".aiff", ".aifc"}
SOUND_SUFFIXES |= {".au", ".caf", ".w64", ".rf64", ".bwf", ".raw", ".pcm"} | audio.FFMPEG_SUFFIXES
ARRAY_SUFFIXES = {".hea", ".mat", ".npy", ".npz"}
TEXT_SUFFIXES = {".txt", ".csv", ".tsv", ".log", ".lvm"}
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
    """
    path = Path(path)
    fs = None if fs is None else as_rate(fs, str(path))
    with _naming(path):
        source, channel = _open(path, fs, channel)
        raw = audio.read_whole(source) if isinstance(source, Stream) else source
    return _recording(path, raw, fs, channel)


def read_lightly(path: Path, fs: float | None, channel: Channel) -> Recording | LongRecording:
    """As `read`, with the same warnings and errors, but a long sound file stays on disk."""
    fs = None if fs is None else as_rate(fs, str(path))
    with _naming(path):
        source, channel = _open(path, fs, channel)
        if isinstance(source, Stream):
            most = _MOST_HELD // source.channels
            if source.shape[0] >= most or len(samples := source.first(most)) == most:
                return _long_recording(source, fs, channel)
            source = Raw(samples, source.fs)
    return _recording(path, source, fs, channel)


def _recording(path: Path, raw: Raw, fs: float | None, channel: Channel) -> Recording:
    rate = _rate(path, raw.samples.size, raw.fs, fs)
    pick = _picker(Stream(path, rate, raw.samples.shape, lambda: [raw.samples]), raw.names, channel)
    samples = as_signal(pick(raw.samples), str(path))
    check_level(path, [samples])
    samples.flags.writeable = False  # ours alone, so the Recording need not copy it
    return Recording(samples, rate, path.name)


def _long_recording(source: Stream, fs: float | None, channel: Channel) -> LongRecording:
    path, frames = source.path, source.survey.frames
    rate, pick, blocks = _rate(path, frames, source.fs, fs), _picker(source, (), channel), source.blocks
    one = Stream(path, rate, (frames,), lambda: map(pick, blocks()))
    varies = check_level(path, only_finite(path, one.blocks()))
    return LongRecording(one, Recording(pick(source.survey.middle), rate, path.name), not varies)


def _rate(path: Path, size: int, stated: float | None, given: float | None) -> float:
    if size == 0:
        raise PcgError(f"{path} holds no samples")
    if stated and given and abs(stated - given) > 1e-3 * given:
        raise PcgError(f"{path} is sampled at {stated:g} Hz, not the {given:g} Hz given; leave the rate out")
    if not (rate := given or stated):
        raise PcgError(f"{path} does not state its sampling rate; give it with --fs, or fs= in Python")
    return as_rate(rate, str(path))


def _picker(stream: Stream, names: tuple[str, ...], channel: Channel) -> Callable[[Floats], Floats]:
    if len(stream.shape) == 1 and not names and channel is None:
        return lambda samples: samples
    from pcglib.io._channels import one_channel

    return one_channel(stream, names, channel)


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    with reading(path, "a recording"):
        try:
            yield
        except OSError as error:
            raise PcgError(f"{path} cannot be opened: {error.strerror or error}") from error


def _open(path: Path, fs: float | None, channel: Channel) -> tuple[Raw | Stream, Channel]:
    """Return the samples or a sound file's stream, and what is left of `channel` once it has named a variable."""
    suffix = path.suffix.lower()
    if suffix in ("", ".dat") and not path.is_dir() and path.with_suffix(".hea").is_file():
        path, suffix = path.with_suffix(".hea"), ".hea"
    if path.is_fifo():  # opening it would wait for ever
        raise PcgError(f"{path} is a pipe; save it as a file first")
    with path.open("rb") as file:
        start = file.read(START_BYTES)
    if not start:
        raise PcgError(f"{path} is empty")
    if suffix in SOUND_SUFFIXES and (suffix not in (".raw", ".pcm") or audio.has_header(start)):
        return audio.open_stream(path, start), channel
    from pcglib.io import _sheets, arrays, text  # which a sound file need not wait for

    if suffix == ".hea":
        return arrays.read_wfdb(path, channel), channel
    if suffix == ".npy":
        return arrays.read_npy(path, fs), channel
    if suffix in TEXT_SUFFIXES or text.is_text(start):
        if suffix == ".mat" and not text.is_numbers(start):  # `save -ascii` is read; Octave's text is not
            raise PcgError(f"{path} is text but no table; in Octave, save it with -v7")
        return text.read_samples(path, fs), channel
    if suffix in (".mat", ".npz"):
        return arrays.read_variables(path, fs, channel)
    if suffix in _sheets.SUFFIXES:
        return _sheets.read_sheet(path, fs, channel)
    if suffix in (".raw", ".pcm"):
        return audio.open_headerless(path, fs), channel
    return audio.open_stream(path, start), channel
