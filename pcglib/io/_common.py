"""What every reader shares: the limits, and how it warns."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from pcglib.types import PcgError, PcgWarning

MAX_HOURS = 24
MAX_VALUES = 500_000_000  # samples x channels that are held at once: 2.9 hours of 48 kHz mono
MAX_CHANNELS = 16
MAX_TEXT_BYTES = 300_000_000
START_BYTES = 32768  # tell what a file is: they reach past a long header
SHORTEST = 250  # samples: half a second at 500 Hz

Channel = int | str | None


def check_size(path: Path, values: float) -> None:
    """Refuse a file by what its header says, before anything is decoded."""
    if values > MAX_VALUES:
        raise PcgError(
            f"{path} is past the limits: it holds over {MAX_VALUES:,} samples; cut it into parts or resample it"
        )


def check_duration(path: Path, seconds: float) -> None:
    if seconds > MAX_HOURS * 3600:
        raise PcgError(f"{path} is past the limits: it lasts over {MAX_HOURS} hours; cut it into parts")


def start_of(path: Path) -> bytes:
    """Return a file's first bytes: none if it cannot be read, or is a pipe, which would never end."""
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return file.read(START_BYTES)
    return b""


def has_word(name: str, pattern: str) -> bool:
    """Return whether a word of a name such as `timeMs` or `Time (s)` matches a pattern in lower case."""
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())
    return any(re.fullmatch(pattern, word) for word in words)


@contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    """Name the file in whatever a third party's parser raises at a damaged one."""
    try:
        yield
    except (PcgError, PcgWarning, MemoryError):
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.filename == str(path):
            raise PcgError(f"{path} cannot be opened: {error.strerror}") from error
        raise PcgError(
            f"{path} cannot be read as {kind}; it may be cut short or damaged ({error})"
        ) from error


@contextmanager
def noting_warnings() -> Iterator[list[str]]:
    """Yield a list that holds, once the block has ended, the messages of its PcgWarnings, each once."""
    notes: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", PcgWarning)
        yield notes
    notes += dict.fromkeys(str(each.message) for each in caught if each.category is PcgWarning)


def warn(path: Path, message: str) -> None:
    warnings.warn(f"{path} {message}", PcgWarning, stacklevel=2)
