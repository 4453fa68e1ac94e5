"""Compile with Numba, and keep the result in a cache that recovers from damage."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from numba import njit
from numba.core.caching import FunctionCache


class _Cache(FunctionCache):
    """Numba's cache, which is emptied if it cannot be loaded or saved, as after a power cut or on a full disk."""

    @contextmanager
    def _guard_against_spurious_io_errors(self) -> Iterator[None]:
        try:
            with super()._guard_against_spurious_io_errors():
                yield
        except Exception:  # unpickling a damaged file may raise anything
            with suppress(OSError):
                self.flush()


def kernel(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Return a decorator like ``njit(cache=True, nogil=True, **options)``."""

    def compiled(function: Callable[..., Any]) -> Any:
        dispatcher = njit(nogil=True, **options)(function)
        dispatcher._cache = _Cache(function)  # Numba has no public way to choose a cache
        return dispatcher

    return compiled
