"""The server's folder: an SQLite database with a versioned schema, and the two tokens."""

import base64
import secrets
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import UTC, datetime
from pathlib import Path

from pcglib._files import replacing
from pcglib.tele.message import Message, Results
from pcglib.types import PcgError

# Entry n takes the schema from version n to n + 1. Add entries, and never change one.
_MIGRATIONS = (
    """CREATE TABLE recordings (
        id TEXT PRIMARY KEY, name TEXT NOT NULL, recorded_at TEXT NOT NULL, received_at TEXT NOT NULL,
        method TEXT NOT NULL, duration REAL NOT NULL, results TEXT NOT NULL, audio BLOB NOT NULL
    )""",
)
ROLES = ("doctor", "node")


class Store:
    """Opens a folder, making it and its tokens on first use, and bringing its schema up to date."""

    def __init__(self, folder: Path) -> None:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        self.path = folder / "recordings.sqlite"
        self.path.touch(mode=0o600)
        try:
            with self._connection() as database:
                database.execute("BEGIN IMMEDIATE")
                version = database.execute("PRAGMA user_version").fetchone()[0]
                if version > len(_MIGRATIONS):
                    raise PcgError(f"{self.path} has schema version {version}, from a newer pcglib; upgrade")
                for statement in _MIGRATIONS[version:]:
                    database.execute(statement)
                database.execute(f"PRAGMA user_version = {len(_MIGRATIONS)}")
        except sqlite3.DatabaseError as error:
            raise PcgError(f"{self.path} cannot be opened as a store: {error}") from error
        self.tokens = {role: _token(folder / f"{role}.token") for role in ROLES}

    def add(self, message: Message) -> bool:
        """Store a message durably. Returns false when it was there already."""
        times = (
            time.astimezone(UTC).isoformat(timespec="seconds")
            for time in (message.recorded_at, datetime.now(UTC))
        )
        content = (
            message.recording().duration,
            message.results.model_dump_json(),
            base64.b64decode(message.audio),
        )
        with self._connection() as database:
            row = (message.id, message.name, *times, message.method, *content)
            return (
                database.execute(
                    "INSERT OR IGNORE INTO recordings VALUES (?, ?, ?, ?, ?, ?, ?, ?)", row
                ).rowcount
                == 1
            )

    def listing(self, limit: int, offset: int = 0) -> list[dict]:
        """Return the facts of the newest recordings."""
        query = "SELECT id, name, recorded_at, method, duration FROM recordings ORDER BY recorded_at DESC, id LIMIT ? OFFSET ?"
        with self._connection() as database:
            return [dict(row) for row in database.execute(query, (limit, offset))]

    def get(self, key: str) -> Message | None:
        """Return a message as it was sent."""
        with self._connection() as database:
            row = database.execute("SELECT * FROM recordings WHERE id = ?", (key,)).fetchone()
        return row and Message(
            format_version=1,
            name=row["name"],
            recorded_at=row["recorded_at"],
            method=row["method"],
            results=Results.model_validate_json(row["results"]),
            audio=base64.b64encode(row["audio"]).decode(),
        )

    @contextmanager
    def _connection(self) -> Iterator[sqlite3.Connection]:
        with closing(sqlite3.connect(self.path, timeout=30)) as database, database:
            database.row_factory = sqlite3.Row
            yield database


def _token(path: Path) -> str:
    if not path.exists():
        with replacing(path, durable=True) as temporary:
            temporary.touch(mode=0o600)
            temporary.write_text(secrets.token_urlsafe(24) + "\n")
    if len(token := path.read_text().strip()) < 16:
        raise PcgError(f"{path} holds no token of 16 characters or more; delete it to get a new one")
    return token
