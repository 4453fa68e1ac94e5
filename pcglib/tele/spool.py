"""The node's disk: messages wait here until the server confirms them."""

import hashlib
import ipaddress
import os
from pathlib import Path
from urllib.parse import urlsplit

import requests

from pcglib._files import replacing
from pcglib.tele.message import MAX_BYTES, Message
from pcglib.types import PcgError

_REFUSED_FOR_GOOD = (413, 422)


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
        self.session.auth = ("node", token)

    def put(self, key: str, body: bytes) -> requests.Response:
        """Send one message."""
        return self.session.put(
            f"{self.server}/api/recordings/{key}", body, timeout=60, allow_redirects=False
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

    def mark_of(self, path: Path, state: os.stat_result) -> Path:
        """Return the file that says that this version of a source has been dealt with."""
        return (
            self.seen
            / hashlib.sha256(os.fsencode(f"{path.resolve()} {state.st_size} {state.st_mtime_ns}")).hexdigest()
        )

    def put(self, message: Message) -> None:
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
        return sorted(self.outbox.glob("[0-9a-f]*.json"), key=lambda path: path.stat().st_mtime_ns)

    def send(self, path: Path, uplink: Uplink) -> None:
        """Upload a message, and delete it only once the server has named it back.

        Raises ConnectionError when trying again may help, and PcgError when it will not.
        """
        try:
            answer = uplink.put(path.stem, path.read_bytes())
        except requests.RequestException as error:
            raise ConnectionError(f"{uplink.server} cannot be reached") from error
        if answer.status_code in _REFUSED_FOR_GOOD:
            kept = path.replace(self.refused / path.name)
            raise PcgError(f"the server refused {kept}: {answer.text[:200]}")
        if answer.status_code not in (200, 201) or answer.text != f'{{"id":"{path.stem}"}}':
            advice = "; check the token" if answer.status_code in (401, 403) else ""
            raise ConnectionError(
                f"{uplink.server} did not confirm the upload (status {answer.status_code}){advice}"
            )
        path.unlink()


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
