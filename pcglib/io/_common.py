"""What every reader shares: its result, the limits, and how it warns."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from pcglib.types import Floats, PcgError, PcgWarning

MAX_HOURS = 24
MAX_VALUES = 500_000_000  # samples x channels: 2.9 hours of 48 kHz mono
MAX_CHANNELS = 16
MAX_TEXT_BYTES = 300_000_000

Channel = int | str | None


class Raw(NamedTuple):
    """Samples as (time, channel), the rate if the file gives one, and the channels' names if it gives those."""

    samples: Floats
    fs: float | None
    names: tuple[str, ...] = ()


def check_size(path: Path, frames: float, channels: int = 1, fs: float | None = None) -> None:
    """Refuse a file by what its header says, before anything is decoded."""
    if frames * channels > MAX_VALUES or (fs and frames / fs > MAX_HOURS * 3600):
        raise PcgError(
            f"{path} holds {frames * channels:,.0f} samples, past the limits of {MAX_VALUES:,} samples and "
            f"{MAX_HOURS} hours; cut it into parts or resample it"
        )


@contextmanager
def noting_warnings() -> Iterator[list[str]]:
    """Yield a list that holds, once the block has ended, the messages of its PcgWarnings."""
    notes: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", PcgWarning)
        yield notes
    notes += [str(each.message) for each in caught if each.category is PcgWarning]


def warn(path: Path, message: str) -> None:
    warnings.warn(f"{path} {message}", PcgWarning, stacklevel=2)
