"""`pcglib data`: fetch, add and status."""

import os
import sys
from collections.abc import Sequence
from pathlib import Path

from pcglib.datasets import download, inventory
from pcglib.datasets.sources import SOURCES, default_folder
from pcglib.types import PcgError


def fetch(sets: Sequence[str], everything: bool, mirror: str | None, data: str | None) -> int:
    """Download, then show the status."""
    if unknown := set(sets) - set(SOURCES):
        raise PcgError(f"no data set is named {min(unknown)!r}; there are {', '.join(SOURCES)}")
    failures = 0
    for name in sets or SOURCES:
        if not SOURCES[name].by_hand:
            for failure in download.fetch(_folder(data), name, everything=everything, mirror=mirror):
                print(f"pcglib: {failure}", file=sys.stderr)
                failures += 1
    status(data)
    return failures


def add(sources: Sequence[Path], data: str | None) -> int:
    """Copy in the listed files of each source."""
    for source in sources:
        added = inventory.add(_folder(data), source)
        print(f"{source}: added {len(added)} files")
        for name in sorted(name for name, verified in added.items() if not verified):
            print(f"warning: {name} was known by its name, but differs from the listed file", file=sys.stderr)
    return status(data)


def status(data: str | None) -> int:
    """Print a line for each set, and how to get each that is not whole."""
    table = inventory.status(_folder(data))
    print(f"Data folder: {_folder(data)}\n\n{'set':15} listed present verified  licence and credit")
    for name, row in table.iterrows():
        print(f"{name:15} {row.listed:6d} {row.present:7d} {row.verified:8d}  {row.licence}. {row.credit}")
    for name in table.index[table.present < table.listed]:
        source = SOURCES[name]
        how = (
            f"download it from {source.address} and run `pcglib data add PATH`"
            if source.by_hand
            else "run `pcglib data fetch`"
        )
        print(
            f"\nFor {name}, {how}."
            + f" It also needs {source.needs} (see docs/data.md)." * bool(source.needs)
        )
    return 0


def _folder(data: str | None) -> Path:
    given = data or os.environ.get("PCGLIB_DATA")
    if given == "simulated":
        raise PcgError("the simulator has no folder; give one with --data")
    return Path(given).expanduser() if given else default_folder()
