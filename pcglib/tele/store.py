"""The server's folder: an SQLite database with a versioned schema, and the two tokens."""

import base64
import json
import secrets
import sqlite3
import unicodedata
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import UTC, datetime
from pathlib import Path

from pcglib.files import replacing
from pcglib.tele.message import Message, Notice, Results
from pcglib.types import PcgError

# Entry n takes the schema from version n to n + 1. Add entries, and never change one.
_MIGRATIONS = (
    """CREATE TABLE recordings (
        id TEXT PRIMARY KEY, name TEXT NOT NULL, recorded_at TEXT NOT NULL, received_at TEXT NOT NULL,
        method TEXT NOT NULL, duration REAL NOT NULL, results TEXT NOT NULL, audio BLOB NOT NULL
    )""",
    "ALTER TABLE recordings ADD COLUMN fault TEXT",  # of a file that came to a node, and has no sound here
)
ROLES = ("doctor", "node")
_MATCHING = "FROM recordings WHERE matches(name) AND (:faults OR fault IS NULL)"
# Unicode takes no accent off these.
_PLAIN_LETTERS = str.maketrans("łøđðħı\u2018\u2019\u02bc", "loddhi'''") | {ord("æ"): "ae", ord("œ"): "oe"}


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

    def add(self, message: Message | Notice) -> bool:
        """Store a message durably. Returns false when it was there already."""
        times = (
            time.astimezone(UTC).isoformat(timespec="seconds")
            for time in (message.recorded_at, datetime.now(UTC))
        )
        content: tuple[str, float, str, bytes, str | None]
        if isinstance(message, Notice):
            content = "", 0, "{}", b"", message.fault
        else:
            results, audio = message.results.model_dump_json(), base64.b64decode(message.audio)
            content = message.method, message.recording().duration, results, audio, None
        with self._connection() as database:
            query = "INSERT OR IGNORE INTO recordings VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)"
            return database.execute(query, (message.id, message.name, *times, *content)).rowcount == 1

    def listing(self, limit: int, offset: int = 0, *, search: str = "", faults: bool = False) -> list[dict]:
        """Return the facts of the recordings whose name has every word of `search`, the last to arrive first.

        With `faults`, the files that a node could not take are among them.
        """
        # Rows are numbered as they arrive, whatever any clock says.
        query = f"""SELECT id, name, recorded_at, received_at, method, duration, fault,
            json_remove(results, '$.intervals', '$.murmurs', '$.envelope') AS results
            {_MATCHING} ORDER BY rowid DESC LIMIT :limit OFFSET :offset"""
        with self._connection(search) as database:
            rows = database.execute(query, {"faults": faults, "limit": limit, "offset": offset})
            return [dict(row, results=json.loads(row["results"])) for row in rows]

    def count(self, *, search: str = "", faults: bool = False) -> int:
        """Return how many rows `listing` has in all."""
        with self._connection(search) as database:
            return int(database.execute(f"SELECT count(*) {_MATCHING}", {"faults": faults}).fetchone()[0])

    def arrival(self, key: str) -> str:
        """Return when a stored message arrived, in ISO 8601."""
        with self._connection() as database:
            return str(
                database.execute("SELECT received_at FROM recordings WHERE id = ?", (key,)).fetchone()[0]
            )

    def get(self, key: str) -> Message | None:
        """Return a message as it was sent."""
        with self._connection() as database:
            row = database.execute(
                "SELECT * FROM recordings WHERE id = ? AND fault IS NULL", (key,)
            ).fetchone()
        return row and Message(
            format_version=1,
            name=row["name"],
            recorded_at=row["recorded_at"],
            method=row["method"],
            results=Results.model_validate_json(row["results"]),
            audio=base64.b64encode(row["audio"]).decode(),
        )

    @contextmanager
    def _connection(self, search: str = "") -> Iterator[sqlite3.Connection]:
        words = _plain(search).replace(",", " ").split()
        with closing(sqlite3.connect(self.path, timeout=30)) as database, database:
            database.row_factory = sqlite3.Row
            database.create_function("matches", 1, lambda name: all(word in _plain(name) for word in words))
            yield database


def _plain(text: str) -> str:
    """Drop case and accents, in any script: SQLite's LIKE knows only those of ASCII."""
    apart = unicodedata.normalize("NFKD", text).casefold().translate(_PLAIN_LETTERS)
    return "".join(c for c in apart if not unicodedata.combining(c))


def _token(path: Path) -> str:
    if not path.exists():
        with replacing(path, durable=True) as temporary:
            temporary.touch(mode=0o600)
            temporary.write_text(secrets.token_urlsafe(24) + "\n")
    if len(token := path.read_text().strip()) < 16:
        raise PcgError(f"{path} holds no token of 16 characters or more; delete it to get a new one")
    return token
