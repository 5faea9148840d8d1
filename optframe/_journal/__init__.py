"""``journal=path``: every evaluation on disk, so that the same call resumes after a crash."""

from optframe._journal.errors import JournalError

__all__ = ["JournalError"]
