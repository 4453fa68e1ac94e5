"""Spread the cells of an experiment over the cores, or over a Dask cluster."""

import os
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

from joblib import Parallel, delayed
from tqdm import tqdm

from pcglib.experiments.cache import fingerprint
from pcglib.types import PcgError

T = TypeVar("T")
SCHEDULER = "PCGLIB_SCHEDULER"  # the variable that holds a cluster's address


def starmap(function: Callable[..., T], jobs: Iterable[tuple[Any, ...]], label: str) -> list[T]:
    """Return ``function(*job)`` for each job, in order, from worker processes and with progress shown.

    A job carries its data and its seed, so the results do not depend on where it runs.
    """
    jobs = list(jobs)
    if address := os.environ.get(SCHEDULER):
        results = _on_cluster(function, jobs, address)
    else:
        results = Parallel(n_jobs=-1 if len(jobs) > 1 else 1, return_as="generator")(
            delayed(function)(*job) for job in jobs
        )
    return list(tqdm(results, desc=label, total=len(jobs), leave=False, delay=2, mininterval=1))


def connect(address: str) -> Any:
    """Return a Dask client."""
    from distributed import Client

    try:
        return Client(address, timeout=15, set_as_default=False)
    except (OSError, ValueError) as error:
        raise PcgError(f"no Dask scheduler answers at {address}") from error


def _on_cluster(function: Callable[..., T], jobs: list[tuple[Any, ...]], address: str) -> Iterator[T]:
    """joblib's Dask backend scatters large arguments, which die with a worker. A submitted job can be redone."""
    with connect(address) as client:
        code = fingerprint(function.__module__)
        futures = [client.submit(_checked, function, code, _Job(job), pure=False) for job in jobs]
        for future in futures:
            yield future.result()


class _Job:
    """Hides the arguments from Dask, which would search them for tasks and rebuild their containers."""

    def __init__(self, arguments: tuple[Any, ...]) -> None:
        self.arguments = arguments


def _checked(function: Callable[..., T], code: str, job: _Job) -> T:
    if fingerprint(function.__module__) != code:
        raise PcgError(
            "a worker has another version of pcglib or of its libraries; install the same everywhere"
        )
    return function(*job.arguments)
