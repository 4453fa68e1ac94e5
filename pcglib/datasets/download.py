"""Fetch the data sets from their publishers. This runs only when a user asks for it."""

import logging
import re
import shutil
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from zipfile import ZipFile

import pooch
from tqdm import tqdm

from pcglib._files import replacing, sha256
from pcglib.datasets.corpus import records
from pcglib.datasets.sources import SOURCES, layout
from pcglib.types import PcgError

# The Challenge's label files have been re-issued, so they are verified through their archive.
ARCHIVES = {
    "training.zip": "e750fbfd0ca60288f44eb45e4065b356defb821f249baa28b8cb02b576ae6dcb",
    "annotations.zip": "142e265049e33136f9d9da6886a88f0a2401be674988aa6a6cfaef7ff55a1f0b",
}
RETRIES = 2
_FAILURES_IN_A_ROW = 3  # after these, the server is taken to be down


def fetch(folder: Path, dataset: str, *, everything: bool = False, mirror: str | None = None) -> list[str]:
    """Download what a data folder lacks of one set, and return a sentence for each file that failed.

    A file appears only once it is whole and verified, so a stopped run goes on with the next file.
    `mirror` is an address under which each set's folder replaces its publisher's root.
    """
    source = SOURCES[dataset]
    pooch.get_logger().setLevel(logging.ERROR)
    client = _Client(
        f"{mirror.rstrip('/')}/{source.folder}/" if mirror else source.address, folder / f".partial-{dataset}"
    )
    root, listed = folder / source.folder, records(dataset)
    # Our Washington copies are not known to be the publisher's bytes.
    wanted = {row.audio: None if dataset == "washington" else row.sha256 for row in listed.itertuples()}
    if dataset == "circor":
        wanted |= dict(zip(listed.annotation, listed.annotation_sha256))
    files = {name.removeprefix(f"{source.folder}/"): checksum for name, checksum in wanted.items()}
    failures, in_a_row = [], 0
    try:
        if dataset == "circor" and everything:
            files = dict(_circor_listing(client.get("SHA256SUMS.txt", None))) | files
        if dataset == "challenge-2016":
            _fetch_challenge_archives(client, folder, set(listed.annotation), everything)
        lacking = {name: digest for name, digest in files.items() if not _is_good(root / name, digest)}
        for name, digest in tqdm(lacking.items(), dataset, unit="file", disable=not lacking):
            try:
                arrived = client.get(name, digest)
                (root / name).parent.mkdir(parents=True, exist_ok=True)
                arrived.replace(root / name)
                in_a_row = 0
            except PcgError as error:
                failures.append(str(error))
                if (in_a_row := in_a_row + 1) == _FAILURES_IN_A_ROW:
                    raise PcgError(
                        f"gave up on {dataset} for now; run this again to go on from here"
                    ) from error
    except PcgError as error:
        failures.append(str(error))
    finally:
        shutil.rmtree(client.staging, ignore_errors=True)
    return failures


class _Client:
    def __init__(self, root: str, staging: Path) -> None:
        self.root, self.staging = root, staging
        shutil.rmtree(staging, ignore_errors=True)  # what a killed run left

    def get(self, name: str, checksum: str | None) -> Path:
        store = pooch.create(self.staging, self.root, registry={name: checksum}, retry_if_failed=RETRIES)
        try:
            return Path(
                store.fetch(name, downloader=pooch.HTTPDownloader(progressbar=name in ARCHIVES, timeout=30))
            )
        except OSError as error:
            status = getattr(getattr(error, "response", None), "status_code", None)
            cause = (
                f"the server answered {status}"
                if status
                else f"the connection failed ({type(error).__name__})"
            )
            raise PcgError(f"{self.root}{name} was not fetched: {cause}") from error
        except ValueError as error:
            raise PcgError(f"{self.root}{name} was not kept: its checksum is not the listed one") from error


def _is_good(path: Path, checksum: str | None) -> bool:
    return path.is_file() and checksum in (None, sha256(path))


def _circor_listing(sums: Path) -> Iterator[tuple[str, str]]:
    for checksum, name in re.findall(
        r"^(\w{64}) +\*?(training_data(?:/\w+)?\.\w+)\s*$", sums.read_text("utf-8"), re.MULTILINE
    ):
        yield name, checksum


def _fetch_challenge_archives(client: _Client, folder: Path, labels: set[str], everything: bool) -> None:
    """Unpack by file name into the known layout, so that no path in an archive is ever followed."""
    for name, checksum in ARCHIVES.items():
        done = folder / "challenge-2016" / f".{name}.unpacked"
        if (everything and not done.exists()) or (
            name == "annotations.zip" and not all((folder / each).exists() for each in labels)
        ):
            with ZipFile(client.get(name, checksum)) as archive:
                for member in archive.namelist():
                    path = PurePosixPath(member)
                    audio, annotation = layout("challenge-2016", path.stem.removesuffix("_StateAns"))
                    if path.name.endswith("_StateAns.mat"):
                        target = (
                            annotation
                            if "hand_corrected" in path.parts and (everything or annotation in labels)
                            else ""
                        )
                    else:
                        target = (
                            audio and audio.removesuffix(".wav") + path.suffix
                            if path.suffix in (".wav", ".hea", ".dat")
                            else ""
                        )
                    if target:
                        with replacing(folder / target) as temporary:
                            temporary.write_bytes(archive.read(member))
            if everything:
                done.touch()
