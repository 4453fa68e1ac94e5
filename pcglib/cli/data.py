"""`pcglib data`: fetch, add and status."""

import os
import sys
from collections.abc import Sequence
from pathlib import Path

from pcglib.datasets import download, inventory
from pcglib.datasets.corpus import listed_rows
from pcglib.datasets.sources import SOURCES, default_folder
from pcglib.types import PcgError


def fetch(
    sets: Sequence[str],
    everything: bool,
    mirror: str | None,
    data: str | None,
    extra: bool = False,
    copies: bool | None = None,
) -> int:
    """Download, then show the status. With `copies` as None, a person at a terminal is asked about them."""
    if unknown := set(sets) - set(SOURCES):
        raise PcgError(f"no data set is named {min(unknown)!r}; there are {', '.join(SOURCES)}")
    folder, failures = _folder(data), 0
    names = list(sets or SOURCES)
    allowed = not mirror and _may_use_copies(folder, names, extra, copies)
    for name in names:
        if mirror or allowed or not SOURCES[name].by_hand:
            for failure in download.fetch(
                folder, name, everything=everything, mirror=mirror, extra=extra, copies=allowed
            ):
                print(f"pcglib: {failure}", file=sys.stderr)
                failures += 1
    status(data)
    return failures


def _may_use_copies(folder: Path, names: Sequence[str], extra: bool, answer: bool | None) -> bool:
    """Name each third party's copy that is needed, with its licence. None is used without a yes."""
    notices = [
        f"  {name}: github.com/{source.copy.repository} at {source.copy.commit[:12]}"
        + ", only if the publisher's files are not the listed ones" * (not source.by_hand)
        + f"\n    {source.credit}; {source.licence}"
        for name, source in SOURCES.items()
        if name in names
        and source.copy
        and download.lacking_files(folder, name, inventory.checksums_of(listed_rows(name, extra=extra)))
    ]
    if not notices or answer is False:
        return False
    print("These sets can come from third parties' copies on GitHub, checked against our checksums.")
    print(
        "A copy changes no licence, and where none was found, none is granted.",
        *notices,
        sep="\n",
        flush=True,
    )
    if answer is None and not (sys.stdin and sys.stdin.isatty()):
        print("There is no terminal to ask at, so no copy is used. To allow them, add --copies.", flush=True)
        return False
    try:
        return answer or input("Download from these copies? [Y/n] ").strip().lower() in ("", "y", "yes")
    except EOFError:
        return False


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
    print(f"Data folder: {_folder(data)}\n\n{'set':16} listed present verified  licence and credit")
    for name, row in table.iterrows():
        print(f"{name:16} {row.listed:6d} {row.present:7d} {row.verified:8d}  {row.licence}. {row.credit}")
    listed, present, verified = inventory.count_held(
        _folder(data), listed_rows(extra=True).query("split == 'extra'")
    )
    print(
        f"{'(extra split)':16} {listed:6d} {present:7d} {verified:8d}  "
        "only for training, under the licences above: `pcglib data fetch --extra`"
    )
    for name in table.index[table.present < table.listed]:
        source = SOURCES[name]
        needs = f"; that also needs {source.needs}" * bool(source.needs)
        print(f"\nFor {name}, {source._how_to_get}{needs}.")
    return 0


def _folder(data: str | None) -> Path:
    given = data or os.environ.get("PCGLIB_DATA")
    if given == "simulated":
        raise PcgError("the simulator has no folder; give one with --data")
    return Path(given).expanduser() if given else default_folder()
