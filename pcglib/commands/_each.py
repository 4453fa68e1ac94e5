"""Read and segment files one by one, so that a bad one stops none of the others."""

import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from tqdm import tqdm

from pcglib.io import read
from pcglib.io._common import Channel, noting_warnings
from pcglib.methods.registry import segment
from pcglib.types import PcgError, Recording, Segmentation


class Outcome(NamedTuple):
    """A file's recording and segmentation, or None for both; and the error or the warnings."""

    path: Path
    result: tuple[Recording, Segmentation] | None
    note: str


def say(message: object) -> None:
    """Print above the progress bar, with any control character of a file's name made visible."""
    text = "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in str(message))
    tqdm.write(text, file=sys.stderr)


def segment_each(paths: Sequence[Path], method: str, fs: float | None, channel: Channel) -> Iterator[Outcome]:
    """Yield each file's outcome, with progress shown and trouble reported as it comes."""
    for path in tqdm(paths, unit="file", disable=len(paths) < 2):
        result = None
        try:
            with noting_warnings() as notes:
                recording = read(path, fs, channel=channel)
            result = recording, segment(recording, method)
        except PcgError as error:
            notes = [str(error)]
        except MemoryError:
            notes = [f"{path} does not fit in memory; cut it into parts"]
        for note in notes:
            say(f"{'warning' if result else 'pcglib'}: {note}")
        yield Outcome(path, result, "; ".join(notes))
