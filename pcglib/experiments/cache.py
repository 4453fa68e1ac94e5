"""Keep the results of costly steps on disk, by their inputs and by the code that ran."""

import hashlib
import inspect
import os
import pickle
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import wraps
from importlib import import_module
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import platformdirs

from pcglib._files import replacing
from pcglib._home import is_writable, spare_folder
from pcglib.experiments._digest import digest
from pcglib.transforms._draft import is_draft
from pcglib.types import PcgWarning

P = ParamSpec("P")
T = TypeVar("T")

_SIZE_LIMIT = 4 * 2**30  # bytes: a full run's decompositions fit
_RESULTS = "pcglib-results"
_CHECKSUM = hashlib.sha256().digest_size
_in_use = ContextVar("in_use", default=True)


def folder() -> Path:
    """Return `PCGLIB_CACHE` or the user's cache folder; a temporary one if that cannot be written."""
    given = os.environ.get("PCGLIB_CACHE")
    path = Path(given or platformdirs.user_cache_dir("pcglib")).resolve()
    if is_writable(path):
        return path
    if given:
        warnings.warn(f"PCGLIB_CACHE, {given}, cannot be written, so {spare_folder()} is used", PcgWarning, 1)
    return spare_folder()


def cached(function: Callable[P, T]) -> Callable[P, T]:
    """Keep a function's results on disk. It must give the same result for the same arguments.

    The key is taken at each call, from the arguments and from all the code and constants that the function
    would use at that moment. So an edit, anywhere under it, is computed anew, and so is a damaged entry.
    """

    @wraps(function)
    def lookup(*args: P.args, **kwargs: P.kwargs) -> T:
        key = digest(function, _by_name(function, args, kwargs)) if _in_use.get() else None
        if key is None:
            return function(*args, **kwargs)
        path = folder() / _RESULTS / key[:2] / f"{key}.pkl"
        if found := _load(path):
            return found[0]
        result = function(*args, **kwargs)
        if not is_draft():
            _store(path, result)
        return result

    return lookup


@contextmanager
def uncached() -> Iterator[None]:
    """Compute everything anew inside this block, as a measurement of time must."""
    token = _in_use.set(False)
    try:
        yield
    finally:
        _in_use.reset(token)


def trim() -> None:
    """Drop the results used longest ago, down to the size limit. Nothing else in the folder is touched."""
    entries = []
    for path in (folder() / _RESULTS).rglob("*"):
        with suppress(OSError):  # another run may be trimming too
            entries += [(path.stat(), path)] * path.is_file()
    total = 0
    for facts, path in sorted(entries, key=lambda entry: -entry[0].st_mtime):
        if (total := total + facts.st_size) > _SIZE_LIMIT:
            path.unlink(missing_ok=True)


def fingerprint(module: str, *, weights: bool = True) -> str:
    """Return a hash of a module's code as it stands, of the code and weights it uses, and of the libraries' versions."""
    return digest(import_module(module), files=weights) or os.urandom(32).hex()


def _by_name(function: Callable[..., Any], args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    """Return a call's arguments in one form, so that spelling out a default finds the same entry."""
    try:
        bound = inspect.signature(function, follow_wrapped=False).bind(*args, **kwargs)
    except (TypeError, ValueError):
        return args, kwargs
    bound.apply_defaults()
    return bound.args, sorted(bound.kwargs.items())


def _load(path: Path) -> tuple[Any] | None:
    with suppress(OSError, AttributeError, ImportError):  # it is missing, or its class is gone
        content = memoryview(path.read_bytes())
        if hashlib.sha256(content[_CHECKSUM:]).digest() == content[:_CHECKSUM]:
            with suppress(OSError):
                os.utime(path)  # for `trim`
            return (pickle.loads(content[_CHECKSUM:]),)
    return None


def _store(path: Path, result: Any) -> None:
    try:
        content = pickle.dumps(result, 4)
        with replacing(path) as temporary:
            temporary.write_bytes(hashlib.sha256(content).digest() + content)
    except (OSError, pickle.PicklingError, AttributeError, TypeError) as error:
        warnings.warn(f"a result could not be cached: {getattr(error, 'strerror', error)}", PcgWarning, 1)
