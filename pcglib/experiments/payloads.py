"""A job as it travels to a worker: the user's code by value, and the library's by name and with its checksum."""

import io
import os
import pickle
import secrets
import sys
import warnings
from collections.abc import Callable
from functools import lru_cache
from types import FunctionType, ModuleType
from typing import Any, NamedTuple

import cloudpickle

from pcglib.experiments.code import digest, owner
from pcglib.types import PcgError, PcgWarning

Job = tuple[Any, ...]
_OTHER_LIBRARY = (
    "a worker has another version of pcglib or of its libraries, or one of pcglib's modules was changed in this "
    "process. Install the same everywhere, and pass a changed step in a function of your own"
)
_MEMOISED = type(lru_cache(print))


class Done(NamedTuple):
    """A job's result, and its warnings, which nobody would see in a worker."""

    result: Any
    warnings: list[str]
    imported_users_code: bool = False


class Packer:
    """Packs the jobs of one map. As bytes they are also hidden from Dask, which would rebuild them."""

    def __init__(self) -> None:
        self._token = secrets.token_hex(8)
        self._checksums: dict[tuple[Any, ...], str | None] = {}

    def pack(self, function: Callable[..., Any], job: Job) -> bytes:
        """Return the payload for `run_payload`."""
        pickler = _Pickler(call := io.BytesIO(), self._token)
        try:
            pickler.dump((function, job))
            library = tuple(pickler.library)
            names = cloudpickle.dumps(library)
        except Exception as error:  # an object's own way to describe itself may raise anything
            raise PcgError(f"your code holds something that cannot be sent to a worker ({error})") from error
        if library not in self._checksums:
            self._checksums[library] = digest(library, exact=False)
        if self._checksums[library] is None:
            raise PcgError(_OTHER_LIBRARY)
        return pickle.dumps((self._token, os.getpid(), names, self._checksums[library], call.getvalue()))


class _Pickler(cloudpickle.Pickler):
    def __init__(self, file: io.BytesIO, token: str) -> None:
        super().__init__(file)
        self.library: dict[Any, None] = {}  # the library's functions, classes and modules that were met
        self._token = token

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, _MEMOISED) and owner(value.__wrapped__) == "user":
            return _memoised, (value.__wrapped__, value.cache_parameters(), (self._token, id(value)))
        if isinstance(value, FunctionType | type | ModuleType):
            # A decorator's wrapper is known to pickle by the module of the function that it wraps.
            module = value if isinstance(value, ModuleType) else sys.modules.get(value.__module__)
            if module and owner(module) == "user":
                cloudpickle.register_pickle_by_value(module)
            elif (
                module and owner(module) == "library" and "<locals>" not in getattr(value, "__qualname__", "")
            ):
                self.library[value] = None
        return super().reducer_override(value)


_memos: dict[tuple[str, int], Any] = {}


def _memoised(function: Callable[..., Any], parameters: dict[str, Any], key: tuple[str, int]) -> Any:
    """Rebuild a user's `lru_cache`, which pickle would send by name. The jobs of one map share it, and no others."""
    for earlier in [each for each in _memos if each[0] != key[0]]:
        _memos.pop(earlier, None)
    return _memos.setdefault(key, lru_cache(**parameters)(function))


def run_job(function: Callable[..., Any], job: Job) -> Done:
    """Run a job in this process."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", PcgWarning)
        result = function(*job)
    for other in (each for each in caught if not issubclass(each.category, PcgWarning)):
        warnings.showwarning(other.message, other.category, other.filename, other.lineno)
    return Done(result, [str(each.message) for each in caught if issubclass(each.category, PcgWarning)])


def run_payload(payload: bytes) -> Done | str:
    """Run a job in a worker, or return the reason why it cannot."""
    token, caller, names, checksum, call = pickle.loads(payload)
    known = set(sys.modules)
    try:
        if _checksum_here(names, token) != checksum:
            return _OTHER_LIBRARY
        function, job = pickle.loads(call)
    except (AttributeError, ImportError) as error:
        return f"a worker lacks something that your code uses ({error})"
    if caller != os.getpid():
        os.environ["LOKY_MAX_CPU_COUNT"] = "1"  # the other cores have workers of their own
    done = run_job(function, job)
    imported = [sys.modules[name] for name in set(sys.modules) - known]
    return done._replace(imported_users_code=any(owner(each) == "user" for each in imported))


@lru_cache(64)
def _checksum_here(names: bytes, _token: str) -> str | None:
    return digest(pickle.loads(names), exact=False)
