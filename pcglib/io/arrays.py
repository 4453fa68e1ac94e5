"""Read samples saved by other programs: NumPy, MATLAB and WFDB."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from pcglib.io._common import MAX_CHANNELS, Channel, Raw, check_size
from pcglib.types import Floats, PcgError

_RATE_NAMES = re.compile(r"fs|sr|srate|rate|freq|samp(le|ling)?_?(rate|freq(uency)?)", re.IGNORECASE)
_TIME_NAMES = ("t", "time", "times", "tm")
_ECG_NAMES = re.compile(r".*(ecg|ekg).*|(ml)?i{1,3}|av[rlf]|v\d", re.IGNORECASE)


@contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    """Name the file in whatever a third party's parser raises at a damaged one."""
    try:
        yield
    except PcgError:
        raise
    except Exception as error:
        raise PcgError(
            f"{path} cannot be read as {kind}; it may be cut short or damaged ({error})"
        ) from error


def read_npy(path: Path) -> Raw:
    """Read one array. It is mapped first, so that its size is known and no pickle is ever run."""
    with reading(path, "a NumPy array"):
        array = np.lib.format.open_memmap(path, mode="r")
    check_size(path, array.size)
    return _without_clock(path, _as_columns(path, array), None)


def read_mat(path: Path, channel: Channel) -> Raw:
    """Read the one long array of a MATLAB file, or the one named by `channel`, and a rate such as `fs`."""
    from scipy.io import loadmat, whosmat

    with reading(path, "a MATLAB file"), path.open("rb") as file:
        if file.read(10) == b"MATLAB 7.3":
            raise PcgError(f"{path} is in MATLAB's 7.3 format; save it again with save(..., '-v7')")
        check_size(path, sum(math.prod(shape) for _, shape, _ in whosmat(file)))
        content = loadmat(file, simplify_cells=True)
    values: dict[str, object] = {}
    for name, value in content.items():  # the fields of a struct count as variables
        values |= value if isinstance(value, dict) else {name: value}
    numeric = {
        name: np.asarray(value)
        for name, value in values.items()
        if isinstance(value, np.ndarray | float | int)
    }
    numeric = {name: array for name, array in numeric.items() if array.dtype.kind in "fiu"}
    rates = [
        float(array.item())
        for name, array in numeric.items()
        if _RATE_NAMES.fullmatch(name) and array.size == 1
    ]
    arrays = [
        name
        for name, array in numeric.items()
        if array.size > MAX_CHANNELS and name.lower() not in _TIME_NAMES
    ]
    chosen = [
        name for name in arrays if (name == channel if isinstance(channel, str) else "pcg" in name.lower())
    ] or arrays
    if len(chosen) != 1:
        advice = (
            f"choose among {', '.join(chosen)} with --channel" if chosen else "it has no array of samples"
        )
        raise PcgError(f"{path} does not hold one recording: {advice}")
    samples = _as_columns(path, numeric[chosen[0]])
    rate = rates[0] if rates else None
    return Raw(samples, rate, tuple(chosen)) if samples.ndim == 1 else _without_clock(path, samples, rate)


def read_wfdb(header: Path, channel: Channel) -> Raw:
    """Read the PCG of a WFDB record. The files of its other channels need not be there."""
    import wfdb

    stem = str(header.resolve().with_suffix(""))
    with reading(header, "a WFDB record"):
        facts = wfdb.rdheader(stem)
        names = [name or str(index) for index, name in enumerate(facts.sig_name)]
        if channel is None:
            wanted = [name for name in names if "pcg" in name.lower()] or [
                n for n in names if not _ECG_NAMES.fullmatch(n)
            ]
        else:
            wanted = [name for index, name in enumerate(names) if channel in (index, name, name.lower())]
        if len(wanted) != 1:
            raise PcgError(
                f"{header} has no one PCG among its channels {', '.join(names)}; choose with --channel"
            )
        check_size(header, facts.sig_len or 0, 1, facts.fs)
        index = names.index(wanted[0])
        if facts.file_name[index].lower().endswith(".wav"):
            # WFDB takes the lowest count for a missing sample. In a WAV file it is a clipped one.
            samples = wfdb.rdrecord(stem, channels=[index], physical=False).d_signal[:, 0] / 2**15
        else:
            samples = wfdb.rdrecord(stem, channels=[index]).p_signal[:, 0]
    # The chosen channel fills every column, so that the caller's choice finds it by number or by name.
    if channel is None:
        return Raw(samples, facts.fs)
    return Raw(np.broadcast_to(samples[:, None], (samples.size, len(names))), facts.fs, tuple(names))


def _without_clock(path: Path, samples: Floats, fs: float | None) -> Raw:
    """Drop a first column that only ever rises: it is time, and in seconds it gives the rate."""
    steps = np.diff(samples[:, 0]) if samples.ndim == 2 else np.empty(0)
    if not (steps.size and steps.min() > 0):
        return Raw(samples, fs)
    if steps.max() > 1.5 * np.median(steps):
        raise PcgError(f"{path} has a gap in its times after row {steps.argmax() + 1}")
    return Raw(samples[:, 1:], fs or (round(1 / steps.mean(), 2) if steps.mean() < 0.005 else None))


def _as_columns(path: Path, array: np.ndarray) -> Floats:
    array = np.atleast_1d(array.squeeze())
    if (
        array.dtype.kind not in "fiu"
        or array.ndim > 2
        or (array.ndim == 2 and min(array.shape) > MAX_CHANNELS)
    ):
        raise PcgError(
            f"{path} holds an array of {array.dtype} with shape {array.shape}, which is no recording"
        )
    return np.array(array.T if array.shape[0] < array.shape[-1] else array, float)
