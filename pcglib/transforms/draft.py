"""Quick previews for live controls: inside `drafting`, a large ensemble runs only a few of its trials."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

TRIALS = 10
_QUICK_ANYWAY = 400_000  # trials x samples: about a tenth of a second


class _State(threading.local):
    is_allowed = was_cut = False

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle without the state, so that a draft has the same cache key as the full result, and finds it."""
        return _State, ()


_state = _State()


@contextmanager
def drafting() -> Iterator[None]:
    """Let ensembles be cut short inside this block. Whoever keeps results must ask `is_draft` first."""
    _state.is_allowed = True
    try:
        yield
    finally:
        _state.is_allowed = _state.was_cut = False


def is_draft() -> bool:
    """Return whether an ensemble has been cut short in this block."""
    return _state.was_cut


def trials_to_run(trials: int, size: int) -> int:
    """Return how many of the trials that were asked for to run now, on `size` samples."""
    if _state.is_allowed and trials > 2 * TRIALS and trials * size > _QUICK_ANYWAY:
        _state.was_cut = True
        return TRIALS
    return trials
