"""A journal's path, with what the command line and the SciPy method add to it."""

import os
from collections.abc import Mapping

import attrs


@attrs.frozen
class JournalFile:
    """A value for ``journal=``.

    Attributes:
        path: The file.
        fingerprints: Texts that identify the objective, by what each describes. A journal that
            recorded another text for one of them is refused.
        trusted: Resume even so, because the user says that no value has changed.
        advice: How the user can say so, for the end of the refusal. Empty if there is no way.
        many_starts: Give a search from another start a journal of its own, beside this one.
    """

    path: str | os.PathLike[str]
    fingerprints: Mapping[str, str] = attrs.Factory(dict)
    trusted: bool = False
    advice: str = ""
    many_starts: bool = False

    def __fspath__(self) -> str:
        return os.fspath(self.path)


def journal_file(journal: object) -> JournalFile:
    """What the user gave as ``journal``, which must be a path."""
    if not isinstance(journal, str | os.PathLike):
        raise TypeError(f"journal must be the path of a file, not {journal!r}")
    return journal if isinstance(journal, JournalFile) else JournalFile(journal)
