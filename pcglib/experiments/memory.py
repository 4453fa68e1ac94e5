"""Keep the results of steps in memory, so that the variants of a method share the work that they have in common."""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from copy import deepcopy
from dataclasses import dataclass, is_dataclass
from types import FunctionType
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
import xarray as xr

from pcglib.transforms.draft import is_draft

_SMALL = 4096  # elements: an array up to this size is its own key
_memory: ContextVar["Memory | None"] = ContextVar("memory", default=None)


@dataclass(eq=False)
class _Row:
    """A copy of one row of a large array. All keys that contain an equal row hold this one object."""

    values: np.ndarray


class Memory:
    """A change (see `steps.changed`) that calls a step only once for equal arguments.

    It keeps the `size` results that were used last, and returns copies, which the caller may modify. Numbers,
    text, arrays, and sequences and dataclasses of them are compared by value, and functions by identity. A
    DataArray counts without its coordinates, and an argument of any other type equals nothing.

    Keep a memory in a closure or use `remembering`. At module level, its contents would enter the checksum by
    which a worker process tells whether it has the same code.
    """

    def __init__(self, size: float = np.inf) -> None:
        self._size = size
        self._results: dict[Hashable, Any] = {}
        self._rows: WeakValueDictionary[Hashable, _Row] = WeakValueDictionary()

    def __call__(self, step: Callable[..., Any], /, *args: Any, **options: Any) -> Any:
        key = self._key((step, args, sorted(options.items())))
        if key in self._results:
            result = self._results.pop(key)
        else:
            result = step(*args, **options)
            if is_draft():
                return result
        self._results[key] = result
        if len(self._results) > self._size:
            del self._results[next(iter(self._results))]
        return deepcopy(result)

    def _key(self, value: Any) -> Hashable:
        if value is None or isinstance(value, str | int | float | np.generic | FunctionType):
            return value
        if isinstance(value, np.ndarray | xr.DataArray):
            array = np.asarray(value)
            if array.size <= _SMALL:
                return array.shape, array.dtype, array.tobytes()
            return array.shape, array.dtype, *map(self._row, np.atleast_2d(array))
        if isinstance(value, tuple | list):
            return tuple(map(self._key, value))
        if is_dataclass(value):
            return id(type(value)), *map(self._key, vars(value).values())
        return object()

    def _row(self, row: np.ndarray) -> _Row:
        """Look a row up by a few of its values, and then compare all: that is many times faster than a checksum."""
        few = row[:: row.size // 64 + 1].tobytes()
        known = self._rows.get(few)
        if known is None or not np.array_equal(known.values, row):
            known = self._rows[few] = _Row(row.copy())
        return known


@contextmanager
def remembering() -> Iterator[None]:
    """Give `remembered` a memory until the outermost such block ends. No step may be edited meanwhile."""
    token = _memory.set(_memory.get() or Memory())
    try:
        yield
    finally:
        _memory.reset(token)


def remembered(step: Callable[..., Any], /, *args: Any, **options: Any) -> Any:
    """Call a step through the `Memory` of the enclosing `remembering` block, or directly if there is none."""
    memory = _memory.get()
    return memory(step, *args, **options) if memory else step(*args, **options)
