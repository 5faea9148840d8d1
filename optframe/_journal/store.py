"""The journal's file: locked, verified before anything is written, and only ever appended to."""

import contextlib
import sqlite3
from collections.abc import Iterator, Mapping
from pathlib import Path

from optframe._journal.connection import sole_connection
from optframe._journal.errors import JournalError
from optframe._journal.faults import explained, in_use
from optframe._journal.layout import (
    COLUMNS,
    NOTES_SCHEMA,
    SCHEMA,
    Entry,
    Identity,
    Kind,
    lookup_key,
)
from optframe._journal.verify import verified_identity


class Store:
    """An open journal. The ids of its records run from 1, with no gap."""

    def __init__(self, path: Path, connection: sqlite3.Connection, identity: Identity) -> None:
        self.path = path
        self.identity = identity
        self._connection = connection
        self._data_version = self._read_data_version()

    def count(self) -> int:
        """The number of records."""
        with explained(self.path):
            return self._connection.execute("SELECT max(id) FROM records").fetchone()[0] or 0

    def append(self, step: int, kind: Kind, request: bytes, answer: bytes, eps: float) -> None:
        """Add a record. It is on the disk when this returns."""
        entry = Entry(self.count() + 1, step, kind, request, answer, eps)
        with explained(self.path):
            if self._read_data_version() != self._data_version:
                raise in_use(self.path)
            self._connection.execute(
                "INSERT INTO records VALUES (?, ?, ?, ?, ?, ?, ?, ?)", (*entry, *entry.checksums())
            )

    def matching(self, request: bytes, first: int = 1) -> list[Entry]:
        """The records of one request, oldest first, from id ``first`` on."""
        with explained(self.path):
            rows = self._connection.execute(
                f"SELECT {COLUMNS} FROM records WHERE lookup = ? AND id >= ? AND request = ? "
                "ORDER BY id",
                (lookup_key(request), first, request),
            )
            return [Entry(*row) for row in rows]

    def entries(self) -> Iterator[Entry]:
        """Every record, oldest first, read as needed."""
        with explained(self.path):
            for row in self._connection.execute(f"SELECT {COLUMNS} FROM records ORDER BY id"):
                yield Entry(*row)

    def notes(self) -> dict[str, str]:
        """What has been noted about the objective. Most journals have no notes."""
        with explained(self.path):
            if not self._connection.execute("PRAGMA table_info(notes)").fetchall():
                return {}
            return dict(self._connection.execute("SELECT name, value FROM notes"))

    def note(self, notes: Mapping[str, str]) -> None:
        """Add or replace notes. The file is left alone if it has them already."""
        if notes.items() <= self.notes().items():
            return
        with explained(self.path), self._connection:
            self._connection.execute("BEGIN")
            self._connection.execute(NOTES_SCHEMA)
            self._connection.executemany("REPLACE INTO notes VALUES (?, ?)", notes.items())

    def _read_data_version(self) -> int:
        """A number that changes when another connection writes, as it can without locks."""
        return int(self._connection.execute("PRAGMA data_version").fetchone()[0])


@contextlib.contextmanager
def open_store(path: Path, identity: Identity) -> Iterator[Store]:
    """Open a journal, whatever its problem, or create one for the problem ``identity``."""
    with contextlib.ExitStack() as stack:
        with explained(path):
            _require_place(path)
            connection = stack.enter_context(sole_connection(path))
            if path.stat().st_size == 0:
                for statement in SCHEMA:
                    connection.execute(statement)
                connection.execute(
                    "INSERT INTO problem VALUES (?, ?, ?, ?)", (*identity, identity.checksum())
                )
            else:
                identity = verified_identity(path, connection)
            connection.execute("COMMIT")
            store = Store(path, connection, identity)
        yield store


def _require_place(path: Path) -> None:
    if not path.parent.is_dir():
        raise JournalError(f"The journal {path} cannot be made: there is no folder {path.parent}")
    if path.exists() and not path.is_file():
        raise JournalError(f"The journal must be a file, but {path} is a folder or a device")
