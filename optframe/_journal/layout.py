"""Version 1 of the file format, as docs/resume.md describes it.

Every later release must read these files. A change needs a new version, and a reader for this one.
"""

import struct
import zlib
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from optframe._values.arrays import Array

APPLICATION_ID = int.from_bytes(b"OPTF", "big")
VERSION = 1

SCHEMA = (
    f"PRAGMA application_id = {APPLICATION_ID}",
    f"PRAGMA user_version = {VERSION}",
    "CREATE TABLE problem (x0 BLOB, lower BLOB, upper BLOB, checksum INTEGER)",
    "CREATE TABLE records (id INTEGER PRIMARY KEY, step INTEGER, kind TEXT, request BLOB,"
    " answer BLOB, eps REAL, lookup INTEGER, checksum INTEGER)",
    "CREATE INDEX records_by_lookup ON records (lookup)",
)

COLUMNS = "id, step, kind, request, answer, eps"
"""The columns of an ``Entry``."""

NOTES_SCHEMA = "CREATE TABLE IF NOT EXISTS notes (name TEXT PRIMARY KEY, value TEXT)"
"""An optional table, which the records do not depend on and a reader may ignore."""

Kind: TypeAlias = str
"""What a record answers. A reader passes over any kind that it never asks for."""


def pack(numbers: ArrayLike) -> bytes:
    """Little-endian float64. SQLite's own numbers would lose NaN."""
    return np.asarray(numbers, dtype="<f8").tobytes()


def unpack(blob: bytes) -> Array:
    """A fresh array in this machine's byte order."""
    return np.frombuffer(blob, dtype="<f8").astype(np.float64)


class Identity(NamedTuple):
    """The row of ``problem``: what tells one problem from another without calling F."""

    x0: bytes
    lower: bytes
    upper: bytes

    def checksum(self) -> int:
        """The CRC-32 of the three vectors."""
        return zlib.crc32(self.x0 + self.lower + self.upper)


class Entry(NamedTuple):
    """A row of ``records``, without the two columns that follow from the others."""

    id: int
    step: int
    kind: Kind
    request: bytes
    answer: bytes
    eps: float

    def checksums(self) -> tuple[int, int]:
        """The columns ``lookup`` and ``checksum``."""
        lookup = lookup_key(self.request)
        head = struct.pack("<qqdq", self.id, self.step, self.eps, lookup)
        return lookup, zlib.crc32(head + str.encode(self.kind) + self.answer)


def lookup_key(request: bytes) -> int:
    """What the index holds for a request. Two requests may share one."""
    return zlib.crc32(request)
