"""Spread the cells of an experiment over the cores, or over a Dask cluster."""

import os
import secrets
import sys
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from typing import Any, NamedTuple, TypeVar

import cloudpickle
from joblib import Parallel, delayed, effective_n_jobs
from tqdm import tqdm

from pcglib.experiments._digest import digest
from pcglib.types import PcgError, PcgWarning

T = TypeVar("T")
SCHEDULER = "PCGLIB_SCHEDULER"  # the variable that holds a cluster's address
_WORKERLESS = 120.0  # s for which jobs wait at a scheduler that has no worker
_verified: set[str] = set()  # in a worker: the code that it has found to be its caller's, in this map


class _Done(NamedTuple):
    result: Any
    doubts: list[str]  # the warnings, which nobody would see in a worker


def starmap(function: Callable[..., T], jobs: Iterable[tuple[Any, ...]], label: str) -> list[T]:
    """Return ``function(*job)`` for each job, in order, from worker processes and with progress shown.

    A job carries its data and its seed, so the results do not depend on where it runs. It may also carry
    functions, alone or in a mapping, such as those of a notebook. A worker first checks that it would run the
    same code as this process. If not, as after a module was changed here, the job runs here.
    """
    jobs = list(jobs)
    return in_batches(function, [jobs], label, len(jobs))


def in_batches(
    function: Callable[..., T], batches: Iterable[list[tuple[Any, ...]]], label: str, total: int
) -> list[T]:
    """Do as `starmap` does for `total` jobs that are too large to hold at once."""
    results, doubts, address = [], dict[str, None](), os.environ.get(SCHEDULER)
    with tqdm(desc=label, total=total, leave=False, delay=2, mininterval=1) as progress:
        for jobs in batches:
            answers: Iterable[_Done | None] = [None] * len(jobs)
            if spread := bool(address) or (len(jobs) > 1 and effective_n_jobs(-1) > 1):
                parcels = _parcels(function, jobs)
                if address:
                    answers = _on_cluster(parcels, address)
                else:
                    answers = Parallel(n_jobs=-1, return_as="generator")(map(delayed(_run_there), parcels))
            for answer, job in zip(answers, jobs):
                if answer is None and spread:
                    doubts[
                        "this process has code that its workers lack, so the work ran here on one core"
                    ] = None
                result, said = answer or _run_here(function, job)
                results.append(result)
                doubts |= dict.fromkeys(said)
                progress.update()
    for doubt in doubts:
        warnings.warn(doubt, PcgWarning, 3)
    return results


def width() -> int:
    """Return how many jobs can run at once."""
    if address := os.environ.get(SCHEDULER):
        with _client(address) as client:
            return max(sum(client.nthreads().values()), 1)
    return int(effective_n_jobs(-1))


def connect(address: str) -> Any:
    """Return a Dask client, and say so if it has no workers. That is no error yet: some start when jobs come."""
    client = _client(address)
    if not client.nthreads():
        _say_no_workers(address)
    return client


def _say_no_workers(address: str) -> None:
    words = f"has no workers, and jobs will wait {_WORKERLESS:g} s for one; start one with `dask worker {address}`"
    tqdm.write(f"The Dask scheduler at {address} {words}", file=sys.stderr)


def _client(address: str) -> Any:
    from distributed import Client

    try:
        return Client(address, timeout=15, set_as_default=False)
    except (OSError, ValueError) as error:
        raise PcgError(f"no Dask scheduler answers at {address}") from error


def _functions(function: Callable[..., Any], job: tuple[Any, ...]) -> list[Callable[..., Any]]:
    values = (value for each in job for value in (each.values() if isinstance(each, Mapping) else [each]))
    return [function, *filter(callable, values)]


def _parcels(function: Callable[..., Any], jobs: list[tuple[Any, ...]]) -> Iterator[bytes | None]:
    """Pack each job with the checksum of its code. As bytes, it is also hidden from Dask, which would rebuild it."""
    codes: dict[tuple[int, ...], str | None] = {}
    token, caller = secrets.token_hex(8), os.getpid()
    for job in jobs:
        functions = _functions(function, job)
        if (key := tuple(map(id, functions))) not in codes:
            codes[key] = digest(functions, exact=False)
        yield cloudpickle.dumps((function, job, codes[key], token, caller)) if codes[key] else None


def _run_here(function: Callable[..., Any], job: tuple[Any, ...]) -> _Done:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", PcgWarning)
        result = function(*job)
    for other in (each for each in caught if each.category is not PcgWarning):
        warnings.showwarning(other.message, other.category, other.filename, other.lineno)
    return _Done(result, [str(each.message) for each in caught if each.category is PcgWarning])


def _run_there(parcel: bytes | None) -> _Done | None:
    """Return None unless this worker has the caller's code."""
    try:
        function, job, code, token, caller = cloudpickle.loads(parcel or cloudpickle.dumps(()))
    except (AttributeError, ImportError, ValueError):  # it names what is not here
        return None
    if token + code not in _verified:
        if digest(_functions(function, job), exact=False) != code:
            return None
        _verified.add(token + code)
    if caller != os.getpid():
        os.environ["LOKY_MAX_CPU_COUNT"] = "1"  # the other cores have workers of their own
    return _run_here(function, job)


def _on_cluster(parcels: Iterable[bytes | None], address: str) -> Iterator[_Done]:
    """joblib's Dask backend scatters large arguments, which die with a worker. A submitted job can be redone."""
    with _client(address) as client:
        for future in [client.submit(_run_there, parcel, pure=False) for parcel in parcels]:
            if (answer := _result(future, client, address)) is None:
                raise PcgError(
                    "a worker has another version of pcglib, of its libraries or of your own files. Install the "
                    "same everywhere, and pass a changed step in a function of your own, not by changing a module"
                )
            yield answer


def _result(future: Any, client: Any, address: str) -> _Done | None:
    """Wait for a job as long as it takes, but not for workers that never come, or have all gone."""
    deadline = None
    while True:
        with suppress(TimeoutError):
            return future.result(timeout=1)
        if future.done():  # it is still on its way, or the timeout was the job's own
            return future.result()
        if client.nthreads():
            deadline = None
        elif deadline is None:
            _say_no_workers(address)
            deadline = time.monotonic() + _WORKERLESS
        elif time.monotonic() > deadline:
            raise PcgError(f"the Dask scheduler at {address} has had no workers for {_WORKERLESS:g} s")
