"""The node's disk: messages wait here until the server confirms them."""

import hashlib
import ipaddress
import os
import sqlite3
import ssl
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from io import BytesIO
from pathlib import Path
from urllib.parse import urlsplit

import requests

from pcglib.files import replacing
from pcglib.tele.message import MAX_BYTES, Message, Notice
from pcglib.types import PcgError

_REFUSED_FOR_GOOD = (413, 422)
_STALL = 60.0  # s in which nothing moves


class Uplink:
    """A server and the token for it."""

    def __init__(self, server: str, token_file: Path) -> None:
        address = urlsplit(server)
        local = _is_loopback(address.hostname or "")
        if address.scheme != "https" and not (address.scheme == "http" and local):
            raise PcgError(
                f"{server} would carry the token and the recordings in the clear; use https (see docs/tele.md)"
            )
        token = token_file.read_text("utf-8-sig", "replace").strip()
        if not (token and token.isascii() and token.isprintable()):
            raise PcgError(f"{token_file} does not hold a token")
        self.server, self.session = server.rstrip("/"), requests.Session()
        self.session.trust_env = not local
        self.session.verify = os.environ.get("REQUESTS_CA_BUNDLE") or True  # for this machine too
        self.session.auth = ("node", token)

    def put(self, key: str, body: bytes) -> requests.Response:
        """Send one message. As a stream it goes in pieces, so the timeout is for each and not for the whole."""
        return self.session.put(
            f"{self.server}/api/recordings/{key}", BytesIO(body), timeout=_STALL, allow_redirects=False
        )


class Spool:
    """`outbox` holds what is not yet confirmed, `refused` what the server will never take, `seen` a mark per file."""

    def __init__(self, folder: Path) -> None:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        self.outbox, self.refused, self.seen, self.captured = (
            folder / name for name in ("outbox", "refused", "seen", "captured")
        )
        for each in (self.outbox, self.refused, self.seen, self.captured):
            each.mkdir(exist_ok=True)

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other nodes out. SQLite's lock works on every system, and ends with its process."""
        folder = self.outbox.parent
        with closing(sqlite3.connect(folder / ".lock", timeout=0)) as lock:
            try:
                lock.executescript("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE")
            except sqlite3.OperationalError as error:
                if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
                    raise PcgError(f"{folder} cannot be used as a spool: {error}") from error
                raise PcgError(f"another node is using {folder}; give each its own --spool") from error
            yield

    def mark_of(self, path: Path, state: os.stat_result) -> Path:
        """Return the file that says that this version of a source has been dealt with."""
        return (
            self.seen
            / hashlib.sha256(os.fsencode(f"{path.resolve()} {state.st_size} {state.st_mtime_ns}")).hexdigest()
        )

    def put(self, message: Message | Notice) -> None:
        """Keep a message so that it outlasts a power cut."""
        body = message.model_dump_json().encode()
        if len(body) > MAX_BYTES:
            raise PcgError(
                f"{message.name} is past the limit of {MAX_BYTES // 10**6} MB for an upload; cut it into parts"
            )
        with replacing(self.outbox / f"{message.id}.json", durable=True) as temporary:
            temporary.write_bytes(body)

    def waiting(self) -> list[Path]:
        """Return the messages that are not yet confirmed, oldest first."""
        times = {}
        with suppress(OSError):
            for path in self.outbox.glob("[0-9a-f]*.json"):
                with suppress(OSError):  # it has just been confirmed
                    times[path] = path.stat().st_mtime_ns
        return sorted(times, key=times.__getitem__)

    def send(self, path: Path, uplink: Uplink) -> None:
        """Upload a message, and delete it only once the server has named it back.

        Raises ConnectionError when trying again may help, and PcgError when it will not.
        """
        try:
            answer = uplink.put(path.stem, path.read_bytes())
        except requests.RequestException as error:
            raise ConnectionError(f"{uplink.server} {_trouble(error)}") from error
        if answer.status_code in _REFUSED_FOR_GOOD:
            kept = path.replace(self.refused / path.name)
            raise PcgError(f"the server refused {kept}: {answer.text[:200]}")
        if answer.status_code not in (200, 201) or answer.text != f'{{"id":"{path.stem}"}}':
            advice = "; check the token" if answer.status_code in (401, 403) else ""
            raise ConnectionError(
                f"{uplink.server} did not confirm the upload (status {answer.status_code}){advice}"
            )
        path.unlink()


def _trouble(error: BaseException | None) -> str:
    """Name the cause, which requests and urllib3 wrap several times."""
    while error and not isinstance(error, requests.ConnectTimeout):
        if isinstance(error, ssl.SSLCertVerificationError):
            return (
                f"has a certificate that is not trusted ({error.verify_message}); "
                "for one of your own making, point REQUESTS_CA_BUNDLE at it"
            )
        if isinstance(error, ssl.SSLError) and not isinstance(error, ssl.SSLEOFError):
            return f"cannot be spoken to over TLS ({error.reason})"
        if isinstance(error, TimeoutError):
            return f"has taken and answered nothing for {_STALL:g} s"
        error = error.__cause__ or error.__context__
    return "cannot be reached"


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
