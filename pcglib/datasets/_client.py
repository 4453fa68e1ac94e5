"""Get files from one server: wait when it asks for that, and go on where a download broke off."""

import sys
import time
from contextlib import suppress
from itertools import count
from pathlib import Path
from urllib.parse import quote, urlsplit

import requests
from tqdm import tqdm
from urllib3.exceptions import InvalidHeader
from urllib3.util import Retry

from pcglib._files import sha256
from pcglib.types import PcgError

_LONGEST_WAIT = 600.0  # s; asked for more, we stop and say when to come back
_MOST_WAITS = 30  # for one file
_not_before: dict[str, float] = {}  # by host, since sets share one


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
