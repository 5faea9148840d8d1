"""Checks that a file is a sound journal, before anything is written to it."""

import contextlib
import sqlite3
import struct
from pathlib import Path

from optframe._journal.errors import JournalError
from optframe._journal.faults import damaged, foreign, result_code
from optframe._journal.layout import APPLICATION_ID, COLUMNS, VERSION, Entry, Identity


def verified_identity(path: Path, connection: sqlite3.Connection) -> Identity:
    """The journal's problem, once the whole file has passed its checks."""
    try:
        _check_file(path, connection)
        identity = _read_identity(path, connection)
        _check_records(path, connection)
    except (sqlite3.Error, TypeError, UnicodeError, struct.error) as error:
        # The queries are sound, so these mean a changed schema, or a column of another type.
        if result_code(error) in (0, sqlite3.SQLITE_ERROR):
            raise damaged(path, str(error)) from error
        raise
    return identity


def _check_file(path: Path, connection: sqlite3.Connection) -> None:
    owner, version, pages, page_size = (
        connection.execute(f"PRAGMA {name}").fetchone()[0]
        for name in ("application_id", "user_version", "page_count", "page_size")
    )
    if owner != APPLICATION_ID:
        raise foreign(path)
    if version > VERSION:
        raise JournalError(
            f"The journal {path} has format version {version}, but this optframe reads only up to "
            f"version {VERSION}. Upgrade optframe to resume it. The file is unchanged."
        )
    if version < 1:
        raise damaged(path, f"its format version is {version}")
    if path.stat().st_size < pages * page_size:
        raise damaged(path, "it is cut short")
    (verdict,) = connection.execute("PRAGMA integrity_check(1)").fetchone()
    if verdict != "ok":
        raise damaged(path, verdict.splitlines()[-1])


def _read_identity(path: Path, connection: sqlite3.Connection) -> Identity:
    rows = connection.execute("SELECT x0, lower, upper, checksum FROM problem").fetchall()
    if len(rows) != 1 or (recorded := Identity(*rows[0][:3])).checksum() != rows[0][3]:
        raise damaged(path, "the description of its problem fails its checksum")
    return recorded


def _check_records(path: Path, connection: sqlite3.Connection) -> None:
    rows = connection.execute(f"SELECT {COLUMNS}, lookup, checksum FROM records ORDER BY id")
    with contextlib.closing(rows):  # An open cursor would keep the lock after an error.
        for count, row in enumerate(rows, 1):
            if row[0] != count:
                raise damaged(path, f"record {count} is missing")
            if Entry(*row[:-2]).checksums() != row[-2:]:
                raise damaged(path, f"record {count} fails its checksum")
