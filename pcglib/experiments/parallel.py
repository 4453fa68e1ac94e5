"""Spread the cells of an experiment over the cores."""

from collections.abc import Callable, Iterable
from typing import Any, TypeVar

from joblib import Parallel, delayed
from tqdm import tqdm

T = TypeVar("T")


def starmap(function: Callable[..., T], jobs: Iterable[tuple[Any, ...]], label: str) -> list[T]:
    """Return ``function(*job)`` for each job, in order, from worker processes and with progress shown."""
    calls = [delayed(function)(*job) for job in jobs]
    results = Parallel(n_jobs=-1 if len(calls) > 1 else 1, return_as="generator")(calls)
    return list(tqdm(results, desc=label, total=len(calls), leave=False, delay=2, mininterval=1))
