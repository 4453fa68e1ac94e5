"""Fetch the data sets from their publishers, or from pinned copies. This runs only when a user asks."""

import re
import sys
import time
import warnings
from collections.abc import Iterator
from contextlib import suppress
from itertools import count
from pathlib import Path, PurePosixPath
from urllib.parse import quote, urlsplit
from zipfile import ZipFile

import requests
import soundfile
from tqdm import tqdm
from urllib3.exceptions import InvalidHeader
from urllib3.util import Retry

from pcglib.datasets.corpus import listed_rows, locate
from pcglib.datasets.inventory import checksums_of, is_web_page
from pcglib.datasets.sources import SOURCES, WASHINGTON_OPTIONAL, layout
from pcglib.files import replacing, sha256
from pcglib.types import PcgError, PcgWarning

_LONGEST_WAIT = 600.0  # s; asked for more, we stop and say when to come back
_MOST_WAITS = 30  # for one file
_not_before: dict[str, float] = {}  # by host, since sets share one
# The Challenge's label files have been re-issued, so they are verified through their archive.
ARCHIVES = {
    "training.zip": "e750fbfd0ca60288f44eb45e4065b356defb821f249baa28b8cb02b576ae6dcb",
    "annotations.zip": "142e265049e33136f9d9da6886a88f0a2401be674988aa6a6cfaef7ff55a1f0b",
}
RETRIES = 2
_UNPACKED = "2"  # marks an unpacked archive. An empty mark is from before the diagnoses were kept
_FAILURES_IN_A_ROW = 3  # after these, the server is taken to be down


class Client:
    """Files arrive in `staging`. A failure is tried again `retries` times, not counting tries that got further."""

    def __init__(self, root: str, staging: Path, retries: int) -> None:
        self.root, self.staging, self.retries = root, staging, retries

    def get(self, name: str, checksum: str | None, progress: bool = False) -> Path:
        """Return a whole file. Only one with a checksum is resumed, since nothing else would show a bad join."""
        address, path = self.root + quote(name), self.staging / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()
        failures, furthest = 0, path.stat().st_size
        while True:
            try:
                _transfer(address, path, path.stat().st_size if checksum else 0, progress)
                if not checksum or sha256(path) == checksum:
                    return path
                path.write_bytes(b"")
                fault = "was not kept: its checksum is not the listed one"
            except requests.HTTPError as error:
                fault = f"was not fetched: the server answered {error}"
            except requests.RequestException as error:
                fault = f"was not fetched: the connection failed ({type(error).__name__})"
            except OSError as error:
                raise PcgError(f"{address} cannot be saved in {self.staging}: {error.strerror}") from error
            if checksum and path.stat().st_size > furthest:
                furthest = path.stat().st_size
            elif (failures := failures + 1) > self.retries:
                raise PcgError(f"{address} {fault}")
            time.sleep(failures)


def _transfer(address: str, path: Path, start: int, progress: bool) -> None:
    """Ask for the bytes from `start` on. A server that knows no ranges sends them all."""
    headers = {"Accept-Encoding": "identity"} | ({"Range": f"bytes={start}-"} if start else {})
    with _ask_in_turn(address, headers) as answer:
        if start and answer.status_code == 416:  # there are no more
            return
        if not answer.ok:
            raise requests.HTTPError(answer.status_code)
        start = start if answer.status_code == 206 else 0
        length = answer.headers.get("Content-Length", "")
        total = start + int(length) if length.isdecimal() else None
        with (
            path.open("ab" if start else "wb") as file,
            tqdm(
                desc=path.name, total=total, initial=start, unit="B", unit_scale=True, disable=not progress
            ) as bar,
        ):
            for chunk in answer.iter_content(2**16):
                bar.update(file.write(chunk))


def _ask_in_turn(address: str, headers: dict[str, str]) -> requests.Response:
    """Return the first answer that is not "come back later"."""
    host, refusals = urlsplit(address).netloc, count()
    while True:
        wait = _not_before.get(host, 0) - time.monotonic()
        if wait > _LONGEST_WAIT:
            raise PcgError(
                f"{address} was not fetched: {host} has too many requests; try again in {wait / 60:.0f} minutes"
            )
        if wait > 0:
            tqdm.write(f"{host} has too many requests; waiting {wait:.0f} s", file=sys.stderr)
            time.sleep(wait)
        _not_before.pop(host, None)
        answer, asked = requests.get(address, headers=headers, stream=True, timeout=30), 0.0
        with suppress(InvalidHeader):
            asked = Retry(0).parse_retry_after(answer.headers.get("Retry-After", ""))
        if answer.status_code != 429 and not (answer.status_code == 503 and asked):
            return answer
        answer.close()
        so_far = next(refusals)
        if not asked or so_far >= _MOST_WAITS:
            asked = max(asked, min(2**so_far, 2 * _LONGEST_WAIT))
        _not_before[host] = time.monotonic() + asked


def fetch(
    folder: Path,
    dataset: str,
    *,
    everything: bool = False,
    mirror: str | None = None,
    extra: bool = False,
    copies: bool = False,
) -> list[str]:
    """Download what a data folder lacks of one set, and return a sentence for each file that failed.

    A file appears only once it is whole and verified, so a stopped run goes on with the next file,
    or within an archive.
    `mirror` is an address under which each set's folder replaces its publisher's root and its copy.
    `extra` adds the split of that name, and `copies` allows the set's copy by a third party.
    """
    source = SOURCES[dataset]
    roots = [source.address] * (not source.by_hand) + (
        [source.copy.address] if copies and source.copy else []
    )
    if mirror:
        roots = [f"{mirror.rstrip('/')}/{source.folder}/"]
    if not roots:
        return [f"{dataset} has no direct address; allow its copy, or get it from {source.address}"]
    _clear(staging := folder / f".partial-{dataset}")
    clients = [Client(root, staging, RETRIES) for root in roots]
    failures, in_a_row = [], 0
    try:
        files = checksums_of(listed_rows(dataset, extra=extra))
        if dataset == "circor" and everything:
            sums = _circor_listing(clients[0].get("SHA256SUMS.txt", None))
            files = {f"{source.folder}/{name}": checksum for name, checksum in sums} | files
        if dataset == "challenge-2016":
            labels = {name for name in files if name.endswith(".mat")}
            try:
                _fetch_challenge_archives(clients[0], folder, labels, everything)
            except PcgError as error:
                if everything:
                    raise
                warnings.warn(f"{error}; trying the label files one by one, without checksums", PcgWarning, 2)
        # Our Washington files are not known to be the publisher's bytes. Without the copy, any sound will do.
        lenient = dataset == "washington" and len(clients) == 1
        lacking = lacking_files(folder, dataset, files, lenient=lenient)
        for name, digest in tqdm(lacking.items(), dataset, unit="file", disable=not lacking):
            try:
                arrived = _from_any(
                    clients, name.removeprefix(f"{source.folder}/"), digest, dataset == "washington"
                )
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                arrived.replace(folder / name)
                in_a_row = 0
            except PcgError as error:
                failures.append(str(error))
                if (in_a_row := in_a_row + 1) == _FAILURES_IN_A_ROW:
                    raise PcgError(
                        f"gave up on {dataset} for now; run this again to go on from here"
                    ) from error
        if dataset == "washington" and not failures:
            _fetch_optional(clients[0], folder)
    except PcgError as error:
        failures.append(str(error))
    finally:
        _clear(staging)
    return failures


def lacking_files(
    folder: Path, dataset: str, files: dict[str, str | None], *, lenient: bool = False
) -> dict[str, str | None]:
    """Return the files that are not there as listed. With `lenient`, other bytes of the right kind count."""
    places = {row.audio: locate(folder, row) for row in listed_rows(dataset, extra=True).itertuples()}

    def is_good(path: Path, checksum: str | None) -> bool:
        return path.is_file() and (
            sha256(path) == checksum or ((lenient or not checksum) and _is_its_kind(path))
        )

    return {
        name: digest for name, digest in files.items() if not is_good(places.get(name, folder / name), digest)
    }


def _fetch_optional(client: Client, folder: Path) -> None:
    """Try for Washington's files that have no checksum. So no copy is asked, and their absence is no failure."""
    files = dict.fromkeys(layout("washington", record)[0] for record in WASHINGTON_OPTIONAL)
    for name in lacking_files(folder, "washington", files):
        try:
            _from_any([client], PurePosixPath(name).name, None, True).replace(folder / name)
            words = f"{name} has no checksum, and was kept as it came"
        except PcgError as error:
            words = f"{error}. It is optional: jusak2016 has a stand-in"
        warnings.warn(words, PcgWarning, 3)


def _from_any(clients: list[Client], name: str, checksum: str | None, lenient: bool) -> Path:
    """Return the listed bytes from the first server that has them; with `lenient`, else the first's own."""
    attempts = [(client, checksum) for client in clients]
    if lenient:  # a checksum that fails is retried, which is of no use where other bytes are expected
        attempts[0] = clients[0], None
    errors, other = [], None
    for client, digest in attempts:
        try:
            arrived = client.get(name, digest)
            if sha256(arrived) == checksum:
                return arrived
            if not _is_its_kind(arrived):
                found = "a web page" if is_web_page(arrived.read_bytes()) else "something else"
                raise PcgError(
                    f"{client.root}{quote(name)} was not kept: the server sent {found} in its place"
                )
            other = arrived.replace(arrived.with_name(f"other-{arrived.name}"))
        except PcgError as error:
            errors.append(str(error))
    if other is None:
        raise PcgError("; ".join(errors))
    if checksum:
        warnings.warn(f"{name} differs from the listed file, so results may differ too", PcgWarning, 2)
    return other


def _is_its_kind(path: Path) -> bool:
    """Check a file that no checksum vouches for: a server may answer with a page, and call that a success."""
    if path.suffix == ".mat":
        return path.read_bytes().startswith(b"MATLAB")
    try:
        return not is_web_page(path.read_bytes()) and soundfile.info(path).duration > 1
    except soundfile.LibsndfileError:
        return False


def _clear(staging: Path) -> None:
    """Remove what a run left, but for the start of an archive, from which the next one goes on."""
    for path in sorted(staging.rglob("*"), reverse=True):
        with suppress(OSError):
            if path.is_dir():
                path.rmdir()
            elif path.name not in ARCHIVES or not path.stat().st_size:
                path.unlink()
    with suppress(OSError):
        staging.rmdir()


def _circor_listing(sums: Path) -> Iterator[tuple[str, str]]:
    for checksum, name in re.findall(
        r"^(\w{64}) +\*?(training_data(?:/\w+)?\.\w+)\s*$", sums.read_text("utf-8"), re.MULTILINE
    ):
        yield name, checksum


def _fetch_challenge_archives(client: Client, folder: Path, labels: set[str], everything: bool) -> None:
    for name, checksum in ARCHIVES.items():
        done = folder / "challenge-2016" / f".{name}.unpacked"
        if (everything and not (done.exists() and done.read_text() == _UNPACKED)) or (
            name == "annotations.zip" and not all((folder / each).exists() for each in labels)
        ):
            with ZipFile(arrived := client.get(name, checksum, progress=True)) as archive:
                for member in archive.namelist():
                    target = _place_of(PurePosixPath(member))
                    if target and (everything or target in labels):
                        with replacing(folder / target) as temporary:
                            temporary.write_bytes(archive.read(member))
            if everything:
                done.write_text(_UNPACKED)
            arrived.unlink()


def _place_of(member: PurePosixPath) -> str:
    """Return where a file of the Challenge's archives goes, if anywhere. No path in an archive is ever followed."""
    audio, annotation = layout("challenge-2016", member.stem.removesuffix("_StateAns"))
    if member.name.endswith("_StateAns.mat"):
        return annotation if "hand_corrected" in member.parts else ""
    if re.fullmatch(r"training-[a-f]/REFERENCE[\w-]*\.csv", diagnoses := "/".join(member.parts[-2:])):
        return f"challenge-2016/{diagnoses}"
    return (
        audio.removesuffix(".wav") + member.suffix
        if audio and member.suffix in (".wav", ".hea", ".dat")
        else ""
    )
