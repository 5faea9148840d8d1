"""The journal's one exception."""


class JournalError(OSError):
    """A journal is another problem's, foreign, damaged, in use, or cannot be written.

    Whatever the file held before, it still holds.
    """
