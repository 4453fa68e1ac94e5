"""What a data folder holds, and how files that were downloaded by hand get into it."""

import codecs
import hashlib
import re
import tarfile
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import IO

import pandas as pd

from pcglib.datasets.corpus import listed_rows, locate
from pcglib.datasets.sources import PASCAL_TIMINGS, SOURCES
from pcglib.files import replacing, sha256
from pcglib.types import PcgError

_LARGEST_FILE = 50_000_000  # bytes: no listed file comes near


def status(folder: Path) -> pd.DataFrame:
    """Return for each set how many records are listed, present with their labels, and verified by checksum."""
    rows = []
    for name, source in SOURCES.items():
        how = "by hand" if source.by_hand else "fetch"
        rows.append(
            (name, *count_held(folder, listed_rows(name, extra=False)), how, source.licence, source.credit)
        )
    return pd.DataFrame(
        rows, columns=["set", "listed", "present", "verified", "get", "licence", "credit"]
    ).set_index("set")


def count_held(folder: Path, listed: pd.DataFrame) -> tuple[int, int, int]:
    """Return how many records are listed, present, and as listed."""
    present, verified = 0, 0
    for _, row in listed.iterrows():
        if (path := locate(folder, row)).is_file() and (folder / row.annotation).exists():
            as_listed = sha256(path) == row.sha256
            present += as_listed or not is_web_page(path.read_bytes())
            verified += as_listed and row.annotation_sha256 in (
                "",
                row.annotation and sha256(folder / row.annotation),
            )
    return len(listed), present, verified


def checksums_of(listed: pd.DataFrame) -> dict[str, str | None]:
    """Return the path of each sound and each label file of some records, with its checksum if it has one."""
    labels = zip(listed.annotation, listed.annotation_sha256)
    return dict(zip(listed.audio, listed.sha256)) | {
        name: digest or PASCAL_TIMINGS.get(name) for name, digest in labels if name
    }


def is_web_page(content: bytes) -> bool:
    """Return whether a server's web page was saved under the name of a file."""
    return content.removeprefix(codecs.BOM_UTF8).lstrip().startswith(b"<")


def add(folder: Path, source: Path) -> dict[str, bool]:
    """Copy the listed sounds and labels out of an archive or a folder. Returns whether each is as listed.

    A file is known by its checksum, or else by its name. One known only by name never replaces another.
    """
    checksums = checksums_of(listed_rows(extra=True))
    by_checksum, by_name, added = defaultdict(list), defaultdict(list), {}
    for target, checksum in checksums.items():
        by_checksum[checksum].append(target)
        by_name[_short_name(PurePosixPath(target))].append(target)
    for member, content in _members(source):
        known = by_checksum[hashlib.sha256(content).hexdigest()]
        # The Challenge's archive also has a segmenter's uncorrected labels.
        if not known and (is_web_page(content) or "springer_alg" in member.parts):
            continue
        for target in known or by_name[_short_name(member)]:
            if known or not (folder / target).exists():
                with replacing(folder / target) as temporary:
                    temporary.write_bytes(content)
                added[target] = bool(known) or checksums[target] is None or target in PASCAL_TIMINGS
    if not added:
        raise PcgError(
            f"{source} holds no listed recording that {folder} lacks; `pcglib data status` lists the sets"
        )
    return added


def _short_name(path: PurePosixPath) -> str:
    """Return what stays the same in a file's name from one copy of its set to another."""
    name = path.stem + path.suffix.lower()
    if number := re.fullmatch(r"(\d\d)(\D.*)?\.mp3", name):  # Michigan
        return f"{number[1]}.mp3"
    # PASCAL's own files lack the prefix of ours, and have it in the name of their folder.
    kind = re.search("normal|murmur|artifact", path.parent.name.lower())
    return f"{kind[0]}__{name}" if kind and path.stem.isdigit() else name


def _members(source: Path) -> Iterator[tuple[PurePosixPath, bytes]]:
    """Yield the name and the content of each small sound or label file, in a folder or in archives within archives."""
    if source.is_dir():
        for path in sorted(source.rglob("*")):
            if path.is_file() and (
                path.name.lower().endswith((".zip", ".tar", ".tar.gz", ".tgz"))
                or _is_wanted(path.name, path.stat().st_size)
            ):
                yield from _members(path)
    elif not source.is_file():
        raise PcgError(f"{source} does not exist")
    elif _is_wanted(source.name, source.stat().st_size):
        yield PurePosixPath(source.as_posix()), source.read_bytes()
    else:
        try:
            with source.open("rb") as file:
                yield from _zipped(file) if _is_zip(file) else _tarred(source)
        except (zipfile.BadZipFile, tarfile.TarError, EOFError, zlib.error) as error:
            raise PcgError(
                f"{source} is not a whole ZIP or TAR archive; download it again, or unpack it first"
            ) from error


def _is_wanted(name: str, size: int) -> bool:
    return (
        name.lower().endswith((".wav", ".mp3", ".csv", ".tsv", "_stateans.mat"))
        and size <= _LARGEST_FILE
        and "/._" not in f"/{name}"
    )


def _is_zip(file: IO[bytes]) -> bool:
    """Look at the start, since a TAR that ends in a ZIP passes `zipfile.is_zipfile`."""
    return file.read(4) in (b"PK\3\4", b"PK\5\6")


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
            elif (
                entry.isfile()
                and entry.name.lower().endswith(".zip")
                and (file := archive.extractfile(entry))
            ):
                yield from _zipped(file)
