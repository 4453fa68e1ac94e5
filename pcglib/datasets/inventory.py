"""What a data folder holds, and how files that were downloaded by hand get into it."""

import hashlib
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import IO

import pandas as pd

from pcglib._files import replacing, sha256
from pcglib.datasets.corpus import locate, records
from pcglib.datasets.sources import SOURCES
from pcglib.types import PcgError

_LARGEST_FILE = 50_000_000  # bytes: no listed file comes near
_TIMINGS = "pascal/set_a_timing.csv"


def status(folder: Path) -> pd.DataFrame:
    """Return for each set how many records are listed, present with their labels, and verified by checksum."""
    rows = []
    for name, source in SOURCES.items():
        listed, present, verified = records(name), 0, 0
        for _, row in listed.iterrows():
            path = locate(folder, row)
            if path.is_file() and (folder / row.annotation).exists():
                present += 1
                labels_match = (
                    not row.annotation_sha256 or sha256(folder / row.annotation) == row.annotation_sha256
                )
                verified += labels_match and sha256(path) == row.sha256
        how = "by hand" if source.by_hand else "fetch"
        rows.append((name, len(listed), present, verified, how, source.licence, source.credit))
    return pd.DataFrame(
        rows, columns=["set", "listed", "present", "verified", "get", "licence", "credit"]
    ).set_index("set")


def add(folder: Path, source: Path) -> dict[str, bool]:
    """Copy the listed files out of an archive or a folder. Returns whether each matched its checksum.

    A file is known by its checksum, or else by its name. One known only by name never replaces another.
    """
    listed = records()
    by_checksum, added = listed.groupby("sha256").audio.agg(list).to_dict(), {}
    for member, content in _members(source):
        known = by_checksum.get(hashlib.sha256(content).hexdigest(), [])
        for target in known or _by_name(member, listed):
            if known or not (folder / target).exists():
                with replacing(folder / target) as temporary:
                    temporary.write_bytes(content)
                added[target] = bool(known) or target == _TIMINGS
    if not added:
        raise PcgError(
            f"{source} holds no listed recording that {folder} lacks; `pcglib data status` lists the sets"
        )
    return added


def _by_name(member: PurePosixPath, listed: pd.DataFrame) -> list[str]:
    if member.name == PurePosixPath(_TIMINGS).name:
        return [_TIMINGS]
    if member.suffix.lower() == ".mp3" and member.name[:2].isdigit() and not member.name[2].isdigit():
        return listed.audio[(listed.dataset == "michigan") & (listed.record == member.name[:2])].tolist()
    # PASCAL's own files lack the prefix of ours, and have it in the name of their folder.
    kinds = [kind for kind in ("normal", "murmur") if kind in member.parent.name.lower()]
    stems = [member.stem, *(f"{kind}__{member.stem}" for kind in kinds)]
    return listed.audio[listed.record.isin(stems) & listed.audio.str.endswith(member.suffix.lower())].tolist()


def _members(source: Path) -> Iterator[tuple[PurePosixPath, bytes]]:
    """Yield the name and the content of each small sound or table, in a folder or in archives within archives."""
    if source.is_dir():
        for path in sorted(source.rglob("*")):
            if path.is_file() and (
                path.suffix.lower() == ".zip" or _is_wanted(path.name, path.stat().st_size)
            ):
                yield from _members(path)
    elif not source.is_file():
        raise PcgError(f"{source} does not exist")
    elif _is_wanted(source.name, source.stat().st_size):
        yield PurePosixPath(source.as_posix()), source.read_bytes()
    else:
        try:
            with source.open("rb") as file:
                yield from _zipped(file) if zipfile.is_zipfile(file) else _tarred(source)
        except (zipfile.BadZipFile, tarfile.TarError, EOFError, zlib.error) as error:
            raise PcgError(
                f"{source} is not a whole ZIP or TAR archive; download it again, or unpack it first"
            ) from error


def _is_wanted(name: str, size: int) -> bool:
    return (
        name.lower().endswith((".wav", ".mp3", ".csv")) and size <= _LARGEST_FILE and "/._" not in f"/{name}"
    )


def _zipped(file: IO[bytes], depth: int = 2) -> Iterator[tuple[PurePosixPath, bytes]]:
    with zipfile.ZipFile(file) as archive:
        for entry in archive.infolist():
            if _is_wanted(entry.filename, entry.file_size):
                yield PurePosixPath(entry.filename), archive.read(entry)
            elif depth and entry.filename.lower().endswith(".zip"):
                with archive.open(entry) as inner:
                    yield from _zipped(inner, depth - 1)


def _tarred(path: Path) -> Iterator[tuple[PurePosixPath, bytes]]:
    with tarfile.open(path) as archive:
        for entry in archive:
            if entry.isfile() and _is_wanted(entry.name, entry.size) and (file := archive.extractfile(entry)):
                yield PurePosixPath(entry.name), file.read()
