"""Opens SQLite on a journal, with locks where the file system has them."""

import contextlib
import os
import sqlite3
from collections.abc import Iterator
from pathlib import Path, PurePath
from urllib.parse import quote

from optframe._journal.faults import foreign, result_code
from optframe._journal.layout import APPLICATION_ID
from optframe._journal.lock import lacks_locks, writer_lock
from optframe._values.warning import warn_user

# What SQLite makes of ENOLCK, as NFS gives without its lock service, and of Lustre's ENOSYS.
_FAILED_LOCK = (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_IOERR)


@contextlib.contextmanager
def sole_connection(path: Path) -> Iterator[sqlite3.Connection]:
    """A connection with a transaction begun. Every other writer is kept out, if that can be."""
    _refuse_foreign(path)
    locked = True
    try:
        connection = _begin(path, locked=True)
    except sqlite3.Error as error:
        if result_code(error) not in _FAILED_LOCK or not lacks_locks(path.parent):
            raise
        warn_user(
            f"The file system of {path.parent} has no locks, so a second run is not kept out of "
            "a journal there. Give each run its own: two that write at once can damage it."
        )
        connection, locked = _begin(path, locked=False), False
    # The second lock is released after the connection.
    with contextlib.ExitStack() as locks, contextlib.closing(connection):
        if locked:
            locks.enter_context(writer_lock(path))
        yield connection


def file_uri(path: PurePath, query: str) -> str:
    """A URI from which SQLite gets the path back exactly.

    ``as_uri`` makes an authority of the server in a Windows network path, and SQLite refuses that.
    """
    return f"file:{quote(os.fsencode(path), safe='')}?{query}"


def _begin(path: Path, *, locked: bool) -> sqlite3.Connection:
    uri = file_uri(path, f"nolock={int(not locked)}")
    connection = sqlite3.connect(
        uri, uri=True, timeout=0, isolation_level=None, check_same_thread=False
    )
    try:
        # No write-ahead log, so the one file always holds every record. Without locks SQLite must
        # not think itself alone, or it would write over what a second run has added.
        connection.execute(f"PRAGMA locking_mode = {'EXCLUSIVE' if locked else 'NORMAL'}")
        connection.execute("PRAGMA synchronous = FULL")
        connection.execute("PRAGMA fullfsync = ON")  # On macOS, fsync stops at the drive's cache.
        connection.execute("BEGIN EXCLUSIVE")
    except BaseException:
        connection.close()
        raise
    return connection


def _refuse_foreign(path: Path) -> None:
    """Look without locking: merely opening another program's database could fold its log in."""
    if not path.exists() or path.stat().st_size == 0:
        return
    with contextlib.closing(sqlite3.connect(file_uri(path, "immutable=1"), uri=True)) as peek:
        try:
            (owner,) = peek.execute("PRAGMA application_id").fetchone()
        except sqlite3.DatabaseError as error:
            if result_code(error) == sqlite3.SQLITE_CORRUPT:
                return  # It may only have been killed in mid-write, which a real opening undoes.
            raise
    if owner != APPLICATION_ID:
        raise foreign(path)
