"""Read samples saved by other programs: NumPy, MATLAB and WFDB."""

import math
import re
import zipfile
from pathlib import Path

import numpy as np

from pcglib.io import _channels, _variables
from pcglib.io._common import Channel, Raw, check_size, reading
from pcglib.types import PcgError

_ECG_NAMES = re.compile(r".*(ecg|ekg).*|(ml)?i{1,3}|av[rlf]|v\d", re.IGNORECASE)


def read_npy(path: Path, fs: float | None = None) -> Raw:
    """Read one array. It is mapped first, so that its size is known and no pickle is ever run."""
    with reading(path, "a NumPy array"):
        array = np.lib.format.open_memmap(path, mode="r")
    check_size(path, array.size)
    return _variables.without_clock(path, Raw(_variables.as_columns(path, array), None), fs)


def read_mat(path: Path, channel: Channel) -> Raw:
    """Read the recording in a MATLAB file, or the one named by `channel`, and a rate such as `fs`."""
    return read_variables(path, None, channel)[0]


def read_variables(path: Path, fs: float | None, channel: Channel) -> tuple[Raw, Channel]:
    """Read the sound among the variables of a MATLAB or .npz file."""
    zipped = path.suffix.lower() == ".npz"
    with reading(path, "NumPy arrays" if zipped else "a MATLAB file"), path.open("rb") as file:
        if zipped:
            check_size(path, sum(each.file_size for each in zipfile.ZipFile(file).infolist()) / 8)
            content = dict(np.lib.npyio.NpzFile(file))
        elif file.read(10) == b"MATLAB 7.3":
            content = _variables.load_hdf5(path, file)
        else:
            from scipy.io import loadmat, whosmat

            check_size(path, sum(math.prod(shape) for _, shape, _ in whosmat(file)))
            content = loadmat(file, simplify_cells=True)
        variables = {name: each.squeeze() for name, each in _variables.flatten(content)}
    return _variables.recording(path, variables, fs, channel)


def read_wfdb(header: Path, channel: Channel) -> Raw:
    """Read the PCG of a WFDB record. The files of its other channels need not be there."""
    import wfdb

    stem = str(header.resolve().with_suffix(""))
    with reading(header, "a WFDB record"):
        facts = wfdb.rdheader(stem)
        names = [name or str(index) for index, name in enumerate(facts.sig_name)]
        if channel is None:
            wanted = [names[i] for i in _channels.labelled_as_sound(names)] or [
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
