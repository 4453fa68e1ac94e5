"""Read samples saved by other programs: WFDB, NumPy and MATLAB."""

import math
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from pcglib.io import _timestamps
from pcglib.io._timestamps import PERIOD_NAME, RATE_NAME
from pcglib.io.stream import MAX_CHANNELS, Parts, Stream, check_size, has_word, in_memory, reading, start_of
from pcglib.types import Floats, PcgError

Variables = dict[str, np.ndarray]
_LABEL_NAMES = r"(ch(an(nel)?)?|sig(nal)?|col(umn)?)?_?(labels?|names?|titles?)|channels|columns"


def open_wfdb(path: Path, _fs: float | None) -> Parts:
    """Open a record, whole or in segments. Each channel has its own rate, and may have its own file."""
    import wfdb

    header = wfdb.rdheader(str(path.resolve().with_suffix("")), rd_segments=True)
    segments = getattr(header, "segments", [header])  # None for a gap
    layout = next(filter(None, segments))

    def samples(segment: Any, index: int) -> Floats:
        name = layout.sig_name[index]
        if segment is None or name not in segment.sig_name:
            raise PcgError(f"{path} has a gap in its channel {name}; read its segments one by one")
        if segment.sig_name != layout.sig_name:
            index = segment.sig_name.index(name)
        stem = path.resolve().with_name(path.resolve().stem if segment is header else segment.record_name)
        with reading(path, "a WFDB record"):
            record = wfdb.rdrecord(str(stem), channels=[index], physical=False, smooth_frames=False)
        counts, values = record.e_d_signal[0], record.dac(expanded=True)[0]
        if segment.file_name[index].lower().endswith(".wav"):
            return counts / 2**15
        # The lowest count marks a missing sample. It is a clipped one if the signal was on its way there.
        missing = np.isnan(values)
        beside = counts[np.convolve(missing, (1, 1, 1), "same").astype(bool) & ~missing]
        clipped = beside.size and np.median(beside) < counts.min() / 4
        return (counts - record.baseline[0]) / record.adc_gain[0] if clipped else values

    def channel(index: int) -> Stream:
        filled = [each for each in segments if each is None or each.sig_len != 0] or segments
        each = layout.samps_per_frame[index] or 1
        shape = ((header.sig_len or 0) * each,)
        return Stream(path, header.fs * each, shape, lambda: [np.hstack([samples(s, index) for s in filled])])

    return Parts("channels", [name or str(index) for index, name in enumerate(layout.sig_name)], channel)


def open_npy(path: Path, fs: float | None) -> Stream:
    """Read one array. It is mapped first, so that its size is known and no pickle is ever run."""
    array = np.lib.format.open_memmap(path, mode="r")
    check_size(path, array.size)
    return _without_clock(path, _as_columns(path, array), (), fs, None)


def open_npz(path: Path, fs: float | None) -> Parts:
    """Read the variables of an archive of arrays."""
    with path.open("rb") as file:
        check_size(path, sum(each.file_size for each in zipfile.ZipFile(file).infolist()) / 8)
        return _variables(path, dict(np.lib.npyio.NpzFile(file)), fs)


def open_mat(path: Path, fs: float | None) -> Parts:
    """Read the variables of a MATLAB file of any version."""
    from scipy.io import loadmat, whosmat

    with path.open("rb") as file:
        if start_of(path)[512:516] == b"\x89HDF":  # version 7.3, whatever the text in front says
            return _variables(path, _load_hdf5(path, file), fs)
        check_size(path, sum(math.prod(shape) for _, shape, _ in whosmat(file)))
        return _variables(path, loadmat(file, simplify_cells=True), fs)


def _flatten(value: Any, name: str = "") -> Iterator[tuple[str, np.ndarray]]:
    """Yield each array of numbers or text within structs and cells, under a name such as `study.audio{2}`."""
    if hasattr(value, "_fieldnames"):  # a struct that SciPy left as an object
        value = {field: getattr(value, field) for field in value._fieldnames}
    if isinstance(value, np.ndarray) and value.dtype == object:
        value = list(value.ravel("F"))
    if isinstance(value, dict):
        for key, each in value.items():
            if not key.startswith("__"):
                yield from _flatten(each, f"{name}.{key}" if name else key)
    elif isinstance(value, list) and not all(isinstance(each, str) for each in value):
        for number, each in enumerate(value, 1):
            yield from _flatten(each, f"{name}{{{number}}}" if len(value) > 1 else name)
    elif (array := np.asarray(value)).dtype.kind in "fiuU":
        yield name, array


def _load_hdf5(path: Path, file: BinaryIO) -> dict[str, Any]:
    """Return the variables of a MATLAB 7.3 file, as SciPy gives those of older versions."""
    import h5py

    total = 0

    def load(node: Any) -> Any:
        nonlocal total
        if isinstance(node, h5py.Group):
            own = (key for key in node if isinstance(node.get(key, getlink=True), h5py.HardLink))
            return {key: load(node[key]) for key in own if not key.startswith("#")}
        if {"MATLAB_empty", "MATLAB_object_decode"} & set(node.attrs) or node.external or node.is_virtual:
            return None
        total += math.prod(node.shape)
        check_size(path, total)
        array = np.asarray(node).T  # MATLAB stores columns first
        if h5py.check_dtype(ref=node.dtype):
            return [load(node.file[reference]) for reference in array.ravel("F")]
        if node.attrs.get("MATLAB_class") in (b"char", "char"):
            rows = ["".join(map(chr, row)) for row in np.atleast_2d(array)]
            return rows[0] if len(rows) == 1 else rows
        return array.squeeze()

    with h5py.File(file, "r") as root:
        return load(root)


def _variables(path: Path, content: dict[str, Any], fs: float | None) -> Parts:
    """Return the arrays of samples, each with the rate, the times and the labels that are nearest to it."""
    variables = _without_labchart_packing({name: each.squeeze() for name, each in _flatten(content)})
    long = {name: x for name, x in variables.items() if x.dtype.kind != "U" and x.size > MAX_CHANNELS}
    clocks = {name: each.ravel() for name, each in long.items() if _is_clock(name, each)}
    names = [name for name in long if name not in clocks]
    if not names:
        raise PcgError(f"{path} has no array of samples; a MATLAB table or object must be saved as an array")

    def read(index: int) -> Stream:
        name = names[index]
        samples = _as_columns(path, long[name])
        stated = _stated_rate(variables, name)
        times = [each for each in _nearest_first(clocks, name) if clocks[each].size == len(samples)]
        if times and not stated:
            stated = _rate(path, clocks[times[0]].astype(float), _leaf(times[0]), fs, None)
        labels = _labels(variables, name, samples.shape[1]) if samples.ndim == 2 else ()
        return _without_clock(path, samples, labels, fs, stated)

    return Parts("variables", names, read)


def _as_columns(path: Path, array: np.ndarray) -> Floats:
    """Return an array as (time,) or (time, channel)."""
    array = np.atleast_1d(array.squeeze())
    if array.dtype.kind not in "fiu" or array.ndim > 2 or array.size > MAX_CHANNELS * max(array.shape):
        raise PcgError(f"{path} holds an array of {array.dtype}, {array.shape}, which is no recording")
    return np.array(array.T if array.shape[0] < array.shape[-1] else array, float)


def _without_clock(
    path: Path, samples: Floats, names: tuple[str, ...], fs: float | None, stated: float | None
) -> Stream:
    """Drop a first column that keeps rising: it is time, and gives the rate."""
    if samples.ndim == 1 or not _timestamps.rises(samples[:, 0]):
        return in_memory(path, samples, stated, names)
    rate = _rate(path, samples[:, 0], "".join(names[:1]), fs, stated)
    return in_memory(path, samples[:, 1:], stated or rate, names[1:])


def _rate(path: Path, times: Floats, name: str, fs: float | None, stated: float | None) -> float | None:
    """Return the rate that a vector of times gives; None if it only counts the samples."""
    if _timestamps.counts_samples(times, name):
        return None
    return _timestamps.rate_from_times(
        path, times, name, lambda row: f"in its times after row {row + 1}", fs, stated
    )


def _leaf(name: str) -> str:
    """Return a variable's name without those of the structs around it."""
    return name.rpartition(".")[2]


def _nearest_first(variables: Variables, to: str) -> list[str]:
    """Order the variables by how much of their path, and then of their name, they share with another."""

    def distance(name: str) -> tuple[int, bool]:
        shared = len(set(re.findall(r"[^.{]+", name)) & set(re.findall(r"[^.{]+", to)))
        return -shared, _leaf(to).lower() not in name.lower()

    return sorted(variables, key=distance)


def _is_clock(name: str, array: np.ndarray) -> bool:
    """Return whether a variable holds times, by its name or because it keeps rising."""
    if _leaf(name).lower() in ("t", "time", "times", "tm"):
        return True
    timed = has_word(_leaf(name), _timestamps.TIME_NAME) or np.unique(array[:200]).size > 10
    return array.squeeze().ndim == 1 and timed and _timestamps.rises(array.ravel().astype(float))


def _labels(variables: Variables, of: str, count: int) -> tuple[str, ...]:
    """Return the names of the `count` channels of the variable `of`, from the nearest variable that lists them."""
    for name in _nearest_first(variables, of):
        each = variables[name]
        if each.dtype.kind == "U" and each.size == count and re.fullmatch(_LABEL_NAMES, _leaf(name).lower()):
            return tuple(str(label).strip() for label in each.flat)
    return ()


def _stated_rate(variables: Variables, of: str) -> float | None:
    """Return a rate such as `fs` or `fs_pcg`, or else the inverse of a step such as `dt` or BIOPAC's `isi`."""
    own = re.escape(_leaf(of).lower())
    numbers = []
    for name in _nearest_first(variables, of):
        array = variables[name]
        if array.size == 1 and array.dtype.kind != "U" and array.item() > 0:
            numbers.append((name, re.sub(r"\{\d+\}|_?hz$", "", _leaf(name).lower()), float(array.item())))
    for _, word, value in numbers:
        if re.fullmatch(rf"({own}_?)?({RATE_NAME}|rate|freq)(_?{own})?", word):
            return value
    for name, word, value in numbers:
        if re.fullmatch(rf"{PERIOD_NAME}|ts|isi", word):
            step = value * (_timestamps.unit_of(str(variables.get(f"{name}_units", ""))) or 1)
            return round(1 / step, 6) if step < 0.05 else None
    return None


def _without_labchart_packing(variables: Variables) -> Variables:
    """LabChart puts every channel and block end to end in `data`. Give each a variable and a rate."""
    if not {"data", "datastart", "dataend", "titles", "samplerate"} <= set(variables):
        return variables
    titles = [str(title).strip() for title in variables["titles"].flat]
    starts, ends, rates = (
        variables[key].reshape(len(titles), -1) for key in ("datastart", "dataend", "samplerate")
    )
    unpacked = {}
    for (row, block), start in np.ndenumerate(starts):
        name = titles[row].replace(".", " ")
        if starts.shape[1] > 1:
            name += f"{{{block + 1}}}"
        unpacked[name] = variables["data"][max(int(start) - 1, 0) : max(int(ends[row, block]), 0)]
        unpacked[f"{name}.fs"] = np.asarray(rates[row, block])
    return unpacked
