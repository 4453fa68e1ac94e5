"""Spare the variants of HSS-EEMD/K the work that they have in common.

The decomposition and the criteria are kept on disk. Cheaper steps are kept by their inputs, in memory, for as
long as a `sharing` block lasts. A block holds one job, so no edit can fall inside it.
"""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import is_dataclass
from types import FunctionType
from typing import Any

import numpy as np
import xarray as xr

from pcglib.experiments.steps import on_disk
from pcglib.methods import papadaniil2014 as method
from pcglib.types import Floats, Recording

Step = Callable[..., Any]


class _Memo:
    def __init__(self) -> None:
        self.results: dict[Hashable, Any] = {}
        self._rows: dict[Hashable, list[np.ndarray]] = {}

    def key(self, value: Any) -> Hashable:
        """Return what equal values have in common. Raise TypeError for a kind that it cannot compare."""
        if value is None or isinstance(value, str | int | float | np.generic | FunctionType):
            return value
        if isinstance(value, np.ndarray | xr.DataArray):
            array = np.asarray(value)
            return array.shape, *map(self._row, np.atleast_2d(array))
        if isinstance(value, tuple | list):
            return tuple(map(self.key, value))
        if is_dataclass(value):
            return id(type(value)), *map(self.key, vars(value).values())
        raise TypeError(type(value))

    def _row(self, row: np.ndarray) -> int:
        """Comparing with the rows that look alike is many times faster than a checksum."""
        alike = self._rows.setdefault((row.dtype, row[:: row.size // 64 + 1].tobytes()), [])
        for known in alike:
            if np.array_equal(known, row):
                return id(known)
        alike.append(row.copy() if row.flags.writeable else row)
        return id(alike[-1])


_memo: ContextVar[_Memo | None] = ContextVar("memo", default=None)


@contextmanager
def sharing(on: bool = True) -> Iterator[None]:
    """Let no shared step run twice on the same inputs inside this block."""
    token = _memo.set((_memo.get() or _Memo()) if on else None)
    try:
        yield
    finally:
        _memo.reset(token)


def shared(step: Step, /, *args: Any, **options: Any) -> Any:
    """The change that shares a step's results inside `sharing`. Their arrays are then read-only."""
    try:
        key = (memo := _memo.get()) and memo.key((step, args, sorted(options.items())))
    except TypeError:
        memo = None
    if memo is None:
        return step(*args, **options)
    if key not in memo.results:
        result = memo.results[key] = step(*args, **options)
        for part in vars(result).values() if is_dataclass(result) else [result]:
            if isinstance(part, np.ndarray | xr.DataArray):
                np.asarray(part).flags.writeable = False
    return memo.results[key]


def run(function: Step, recording: Recording) -> Any:
    """Call a method. One that writes into a step's result gets results of its own."""
    try:
        return function(recording)
    except ValueError as error:
        if "read-only" not in str(error):
            raise
    with sharing(on=False):
        return function(recording)


def stored_imfs(step: Step, filtered: Recording, *, dtype: str = "float32", **options: Any) -> xr.DataArray:
    """Keep a decomposition on disk. Single precision halves the cache, and is far finer than an EEMD's noise."""
    return shared(_restored, step, filtered, dtype, **options)


def stored_criteria(step: Step, filtered: Recording, imfs: Any, **options: Any) -> method.Criteria:
    """Keep the criteria on disk, since their bootstrap is slow."""
    return shared(on_disk, step, filtered, np.asarray(imfs), **options)


def shared_products(step: Step, *args: Any, **options: Any) -> method.Products:
    """Share the products, and also each sliding kurtosis, which serves many of them."""
    return shared(step, *args, **{"slide": _shared_vector} | options)


def _shared_vector(imf: Floats, seconds: float) -> method.Vector:
    return shared(method.kurtosis_vector, imf, seconds)


def _restored(step: Step, filtered: Recording, dtype: str, **options: Any) -> xr.DataArray:
    imfs = on_disk(_compact, step, filtered, dtype, **options)
    return imfs.astype(float).assign_coords(time=filtered.times)


def _compact(decompose: Step, filtered: Recording, dtype: str, **options: Any) -> xr.DataArray:
    return decompose(filtered, **options).astype(dtype).drop_vars("time", errors="ignore")
