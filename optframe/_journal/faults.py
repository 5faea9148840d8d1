"""Says what went wrong with a journal's file. Only real damage is called damage."""

import contextlib
import os
import sqlite3
from collections.abc import Iterator
from pathlib import Path

from optframe._journal.errors import JournalError

UNTOUCHED = "The file is unchanged. Choose another path, or delete it to start afresh."
_KEPT = "Everything recorded so far is kept, and the same call resumes from it."

# In bytes: SQLite's limit for a path on Unix, and most file systems' for a name. SQLite adds
# "-journal" to both, for its second file.
_LONGEST_PATH = 512 - len("-journal")
_LONGEST_NAME = 255 - len("-journal")

# Where nothing locks the file, a second writer shows by having taken the next record's id.
_ANOTHER_WRITER = (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_CONSTRAINT)
_NO_ACCESS = (sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_READONLY, sqlite3.SQLITE_PERM)


@contextlib.contextmanager
def explained(path: Path) -> Iterator[None]:
    """Turn whatever goes wrong with the file into a JournalError that names the cause."""
    try:
        yield
    except JournalError:
        raise
    except (sqlite3.Error, OSError, OverflowError) as error:
        raise _explanation(path, error) from error
    except UnicodeDecodeError as error:  # SQLite's complaint quotes a schema that is not text.
        raise damaged(path, str(error)) from error


def result_code(error: Exception) -> int:
    """SQLite's primary result code, or 0 for an error from elsewhere."""
    return getattr(error, "sqlite_errorcode", 0) & 0xFF


def foreign(path: Path) -> JournalError:
    """The error for a file that is no journal."""
    return JournalError(f"{path} is not an optframe journal. {UNTOUCHED}")


def in_use(path: Path) -> JournalError:
    """The error for a second writer."""
    return JournalError(
        f"The journal {path} is in use by another run or program. Give each run its own journal, "
        "and close() a run made by iterate."
    )


def damaged(path: Path, how: str) -> JournalError:
    """The error for a journal whose contents are shown to be wrong."""
    return JournalError(f"The journal {path} is damaged: {how}. {UNTOUCHED}")


def _explanation(path: Path, error: Exception) -> JournalError:
    code = result_code(error)
    if code == sqlite3.SQLITE_NOTADB:
        return foreign(path)
    # SQLite has no code of its own for a header that names a schema format it does not know.
    if code == sqlite3.SQLITE_CORRUPT or str(error) == "unsupported file format":
        return damaged(path, str(error))
    if code in _ANOTHER_WRITER or isinstance(error, BlockingIOError):
        return in_use(path)
    if code == sqlite3.SQLITE_TOOBIG or isinstance(error, OverflowError):
        cause = (
            "cannot hold so many variables: SQLite limits a row to 1e9 bytes, which is about 40 "
            "million of them. Run without a journal."
        )
    elif len(os.fsencode(path)) > _LONGEST_PATH or len(os.fsencode(path.name)) > _LONGEST_NAME:
        cause = (
            f"cannot be opened ({error}). Its path is too long: keep it within {_LONGEST_PATH} "
            f"bytes, and the file's name within {_LONGEST_NAME}."
        )
    elif code in _NO_ACCESS or isinstance(error, PermissionError):
        cause = f"cannot be written ({error}). Is the file or its folder read-only? {_KEPT}"
    elif code in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR) or isinstance(error, OSError):
        cause = f"cannot be written ({error}). Is the disk full, or out of reach? {_KEPT}"
    else:
        cause = f"cannot be used ({error}). {_KEPT}"
    return JournalError(f"The journal {path} {cause}")
