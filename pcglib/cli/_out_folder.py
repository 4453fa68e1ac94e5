"""The folder that `pcglib segment` writes to: its summary, and which of its files are ours to replace."""

import csv
import hashlib
import os
import re
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from io import StringIO
from itertools import chain, count
from pathlib import Path

from pcglib.files import as_utf8, replacing, say, sha256
from pcglib.io import export
from pcglib.io.folders import LEDGER
from pcglib.types import PcgError

Row = dict[str, str]
FORMAT_VERSION = 1
COLUMNS = (
    *("file", "output", "status", "duration_s", "beats", "heart_rate_bpm"),
    *("s1_s", "s2_s", "systole_s", "diastole_s"),
    *("quality", "labelled_share", "method", "note", "path", "format_version"),
)
_MURMUR_VERSION = 2  # of a summary that also has these columns
_MURMUR_COLUMNS = (
    *("murmur", "murmur_score", "murmur_phase", "murmur_timing", "murmur_shape"),
    *("murmur_pitch_hz", "murmur_level_db"),
)
_HEADERS = {FORMAT_VERSION: COLUMNS, _MURMUR_VERSION: COLUMNS + _MURMUR_COLUMNS}
_LEDGER_VERSION = 1
_PARTIAL = ".pcglib-partial"
_PATIENCE = 600  # s for another run to finish writing one recording's files


class OutFolder:
    """Takes one recording's files and row at a time, under a lock, so that runs can share it and be killed.

    A file is ours only while it has a checksum that the ledger lists. The ledger is also the lock: SQLite's
    works on every system, and ends with its process.
    """

    def __init__(self, folder: Path, *, murmur: bool) -> None:
        self.folder, self.summary = folder, folder / "summary.csv"
        self._version = _MURMUR_VERSION if murmur else FORMAT_VERSION
        self._rows: dict[str, Row] = {}
        self._lines: dict[str, str] = {}  # the rows as CSV, and the whole as last written
        self._text = ""
        folder.mkdir(parents=True, exist_ok=True)
        with self._locked():
            self._write_summary()

    def put(self, path: Path, row: Row, files: dict[str, bytes], result: str) -> None:
        """Write a recording's files, given by their endings, and its row.

        `result` is a checksum of the sound and what was found in it. Earlier files stay only if it is theirs.
        """
        key = as_utf8(os.path.realpath(path))
        with self._locked() as ledger:
            if files and key not in self._rows:
                self._follow_a_move(ledger, key, str(path), result)
            earlier = self._rows.get(key, {})
            output = earlier.get("output", "")
            if files and earlier.get("status") == row["status"] and self._has(ledger, key, result):
                notes = dict.fromkeys(
                    part for each in (earlier, row) for part in each["note"].split("; ") if part
                )
                kept = {} if "murmur" in row else {name: earlier.get(name, "") for name in _MURMUR_COLUMNS}
                row = kept | row | {"note": "; ".join(notes)}
            if files:
                output = self._replace(ledger, path, key, files, result)
            elif output:
                row = row | {"note": f"{row['note']}; {output} is from an earlier run"}
            self._rows[key] = row | {"file": str(path), "output": output, "path": key}
            self._lines[key] = self._line(self._rows[key])
            self._write_summary()

    def _has(self, ledger: sqlite3.Connection, key: str, result: str) -> bool:
        """Return whether the folder still holds a file of this result."""
        entries = ledger.execute(
            "SELECT name, sha256 FROM written WHERE recording = ? AND result = ?", [key, result]
        )
        return any(
            _holds(self.folder / Path(os.fsdecode(name)).name, each) for name, each in entries.fetchall()
        )

    def _follow_a_move(self, ledger: sqlite3.Connection, key: str, given: str, result: str) -> None:
        """Take over the row of the same sound under the same name, from a place where it no longer is."""
        for old in (old for old, row in self._rows.items() if Path(row["file"]).name == Path(given).name):
            if not os.path.lexists(old) and self._has(ledger, old, result):
                with ledger:
                    ledger.execute(
                        "UPDATE OR REPLACE written SET recording = ? WHERE recording = ?", [key, old]
                    )
                self._rows[key], self._lines[key] = self._rows.pop(old), self._lines.pop(old)
                return

    def _replace(
        self, ledger: sqlite3.Connection, path: Path, key: str, files: dict[str, bytes], result: str
    ) -> str:
        """Write under the stem that this recording had, or else the first that takes nothing from anyone."""
        own: set[Path] = set()
        for name, ending, checksum, of in ledger.execute(
            "SELECT name, ending, sha256, result FROM written WHERE recording = ?", [key]
        ).fetchall():
            if _holds(file := self.folder / Path(os.fsdecode(name)).name, checksum):
                own.add(file)
                if not of and files.get(ending) != file.read_bytes():
                    self._keep_a_copy(file)
                files = {ending: file.read_bytes()} | files if of == result else files
        checksums = {ending: hashlib.sha256(content).hexdigest() for ending, content in files.items()}
        taken = {row["output"].casefold() for other, row in self._rows.items() if other != key}

        def is_free(stem: str) -> bool:
            targets = {self.folder / f"{stem}{ending}": each for ending, each in checksums.items()}
            return as_utf8(f"{stem}.tsv").casefold() not in taken and all(
                file in own or not os.path.lexists(file) or _holds(file, each)
                for file, each in targets.items()
            )

        earlier = [file.stem for file in own if file.suffix == ".tsv"]
        stem = next(filter(is_free, chain(earlier, [path.stem], (f"{path.stem}-{n}" for n in count(2)))))
        if stem != (wanted := [*earlier, path.stem][0]):
            say(f"{path}: the name {wanted} is taken in {self.folder}, so this is {stem}.tsv")
        with ledger:  # first, so that a kill leaves no file that is not known as ours
            for ending, checksum in checksums.items():
                _enter(ledger, key, stem, ending, checksum, result)
        for ending, content in files.items():
            self._write(self.folder / f"{stem}{ending}", content)
        for file in own - {self.folder / f"{stem}{ending}" for ending in files}:
            file.unlink()
        return as_utf8(f"{stem}.tsv")

    def _keep_a_copy(self, file: Path) -> None:
        """A file from before the ledger may have been corrected by hand."""
        copies = (file.with_name(f"{file.name}.bak{number or ''}") for number in count())
        self._write(copy := next(each for each in copies if not os.path.lexists(each)), file.read_bytes())
        say(f"{file} is from an earlier run, and is kept as {copy.name}")

    @contextmanager
    def _locked(self) -> Iterator[sqlite3.Connection]:
        """Keep other runs out, and take up what they have written."""
        path = self.folder / LEDGER
        try:
            with closing(sqlite3.connect(path, _PATIENCE)) as ledger:
                ledger.executescript(
                    "PRAGMA synchronous = OFF; BEGIN EXCLUSIVE; PRAGMA locking_mode = EXCLUSIVE"
                )
                (self.folder / _PARTIAL).unlink(missing_ok=True)
                self._read_summary()
                if (version := ledger.execute("PRAGMA user_version").fetchone()[0]) > _LEDGER_VERSION:
                    raise PcgError(f"{path} is from a newer pcglib; choose another --out")
                if not version:
                    self._start(ledger)
                yield ledger
        except sqlite3.OperationalError as error:  # of the disk or the folder: the ledger itself is sound
            advice = "check its disk's free space and your permissions, or choose another --out"
            raise PcgError(f"{self.folder} cannot be written ({error}); {advice}") from error
        except sqlite3.Error as error:
            raise PcgError(f"{path} cannot be used ({error}); delete it, or choose another --out") from error

    def _start(self, ledger: sqlite3.Connection) -> None:
        """Make the ledger. Of a summary's files it takes those that only we name so, unless changed since."""
        ledger.execute(
            "CREATE TABLE written (recording, name, ending, sha256, result, UNIQUE (recording, name, sha256))"
        )
        for key, row in self._rows.items():
            for ending in (".tsv", ".beats.csv", ".sounds.csv") if row["output"] else ():
                file = self.folder / f"{(stem := Path(row['output']).stem)}{ending}"
                if file.is_file() and file.stat().st_mtime <= self.summary.stat().st_mtime + 2:
                    _enter(ledger, key, stem, ending, sha256(file), "")
        ledger.execute(f"PRAGMA user_version = {_LEDGER_VERSION}")
        ledger.commit()

    def _read_summary(self) -> None:
        text = (
            self.summary.read_bytes().decode("utf-8-sig", "replace") if self.summary.exists() else self._text
        )
        if text == self._text:
            return
        reader = csv.DictReader(StringIO(text, newline=""))
        rows = [{name: (row[name] or "").removeprefix("'") for name in row if name} for row in reader]
        version = next(
            (each for each, names in _HEADERS.items() if names == tuple(reader.fieldnames or ())), 0
        )
        if not version or any(row["format_version"] != str(version) for row in rows):
            raise PcgError(
                f"{self.summary} was changed or is not from this version of pcglib; move it, or choose another --out"
            )
        self._version, self._rows = max(version, self._version), {row["path"]: row for row in rows}
        self._lines = {key: self._line(row) for key, row in self._rows.items()}

    def _line(self, row: Row) -> str:
        texts = {name: row.get(name) or "" for name in _HEADERS[self._version]}
        # A level is ours and often negative, so its sign is no formula.
        cells = [
            text
            if name == "murmur_level_db" and re.fullmatch(r"-?[\d.]+", text)
            else export.as_text_cell(text)
            for name, text in (texts | {"format_version": str(self._version)}).items()
        ]
        return as_utf8(export.as_csv([cells]))

    def _write_summary(self) -> None:
        self._text = export.as_csv([_HEADERS[self._version]]) + "".join(self._lines.values())
        self._write(self.summary, self._text.encode())

    def _write(self, file: Path, content: bytes) -> None:
        """Under the lock one temporary name will do, so the next run clears what a killed one left."""
        with replacing(file, temporary=self.folder / _PARTIAL) as temporary, temporary.open("xb") as opened:
            opened.write(content)


def _enter(ledger: sqlite3.Connection, key: str, stem: str, ending: str, checksum: str, result: str) -> None:
    entry = key, os.fsencode(stem + ending), ending, checksum, result
    ledger.execute("REPLACE INTO written VALUES (?, ?, ?, ?, ?)", entry)


def _holds(file: Path, checksum: str) -> bool:
    return file.is_file() and not file.is_symlink() and sha256(file) == checksum
