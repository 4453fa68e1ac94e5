"""Where the shipped files are, and how to write a file without ever leaving half of one."""

import hashlib
import os
import re
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pcglib.types import PcgError

_PACKAGE = Path(__file__).parent


class _InUseError(PermissionError, PcgError):
    """Windows refuses to replace a file that another program has open."""

    def __str__(self) -> str:
        return str(self.strerror)


def bundled(folder: str) -> Path:
    """Return `data`, `notebooks`, `figures` or `reports`: inside an installed wheel, or beside the package in a checkout."""
    installed = _PACKAGE / "_bundled" / folder
    return installed if installed.is_dir() else _PACKAGE.parent / folder


@contextmanager
def replacing(path: Path, *, durable: bool = False, temporary: Path | None = None) -> Iterator[Path]:
    """Yield a temporary path, with the same suffix, that becomes `path` if the block ends without error.

    With `durable`, the file is on the disk by then, and so outlasts a power cut. `temporary` is a path to use
    in place of a random one. A file that is open elsewhere gives a `PcgError` that is also an `OSError`.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = temporary or path.with_name(f".{secrets.token_hex(6)}.partial{path.suffix}")
    try:
        yield temporary
        if durable:
            with temporary.open("r+b") as file:
                os.fsync(file.fileno())
        try:
            temporary.replace(path)
        except PermissionError as error:
            words = (
                f"{path} is open in another program, such as Excel, or is protected; close it and try again"
            )
            raise _InUseError(error.errno, words) from error
        if durable and os.name == "posix":
            folder = os.open(path.parent, os.O_RDONLY)
            os.fsync(folder)
            os.close(folder)
    except OSError as error:
        if error.errno and not error.filename:  # a full disk names no file
            error.filename = str(path)
        raise
    finally:
        temporary.unlink(missing_ok=True)


def sha256(path: Path) -> str:
    """Return a file's checksum."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def as_utf8(text: str) -> str:
    """Spell out the bytes of a file's name that are not UTF-8, which can be neither drawn nor saved."""
    return text.encode(errors="backslashreplace").decode()


def named_file(text: str) -> Path:
    """Return the path that a text names, in which `as_utf8` may have spelt out some bytes."""
    return Path(re.sub(r"\\u(dc[89a-f][\da-f])", lambda found: chr(int(found[1], 16)), text)).expanduser()


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 with Unix line ends, through a temporary file."""
    with replacing(path) as temporary:
        temporary.write_bytes(as_utf8(text).encode())
