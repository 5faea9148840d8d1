"""A second lock against other writers, for where SQLite's own is easily lost.

On POSIX a process loses its locks on a file when it closes any descriptor of it, as a callback
that copies the journal would. Linux has a lock that belongs to one descriptor instead.
"""

import contextlib
import errno
import os
import struct
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

# SQLite never reads or writes the page at 2**30, and locks only its first 512 bytes. On an SMB
# mount a lock is mandatory, so one on any byte in use would stop SQLite itself.
_LOCKED_BYTE = 2**30 + 512
_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, errno.ENOTSUP)

_held: set[int] = set()


@contextlib.contextmanager
def writer_lock(path: Path) -> Iterator[None]:
    """Lock a byte that SQLite has no use for, or raise BlockingIOError."""
    if sys.platform != "linux":
        yield
        return
    import fcntl

    descriptor = os.open(path, os.O_RDWR)
    _held.add(descriptor)
    try:
        one_byte = struct.pack("hhqqi4x", fcntl.F_WRLCK, os.SEEK_SET, _LOCKED_BYTE, 1, 0)
        try:
            fcntl.fcntl(descriptor, fcntl.F_OFD_SETLK, one_byte)
        except OSError as error:
            # Any other error means that this file system lacks such locks.
            if error.errno in (errno.EAGAIN, errno.EACCES):
                raise BlockingIOError(*error.args) from error
        yield
    finally:
        if descriptor in _held:
            _held.remove(descriptor)
            os.close(descriptor)


def lacks_locks(folder: Path) -> bool:
    """Whether the folder's file system refuses to lock even a new file, which nobody else holds."""
    if sys.platform == "win32":
        return False
    import fcntl

    try:
        with tempfile.TemporaryFile(dir=folder) as scratch:
            fcntl.lockf(scratch, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return error.errno in _NO_LOCKS
    return False


def _release_in_child() -> None:
    """A forked worker would share the lock, and keep it after its parent is killed."""
    while _held:
        os.close(_held.pop())


if sys.platform == "linux":
    os.register_at_fork(after_in_child=_release_in_child)
