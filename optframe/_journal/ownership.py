"""Whether a journal is this problem's, and which journal a further start gets."""

import contextlib
import hashlib
import secrets
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from optframe._journal.errors import JournalError
from optframe._journal.faults import UNTOUCHED, explained
from optframe._journal.file import JournalFile
from optframe._journal.layout import Identity, unpack
from optframe._journal.store import Store, open_store

# A random note that names the further starts' files. Deleting the first journal, to start afresh,
# then puts them all out of use.
_SERIES = "series"


@contextlib.contextmanager
def own_store(file: JournalFile, identity: Identity) -> Iterator[Store]:
    """Open or create the journal of one problem, and refuse any other's."""
    with contextlib.ExitStack() as stack:
        store = stack.enter_context(open_store(Path(file).expanduser().resolve(), identity))
        if file.many_starts and _differ_in_start_only(store.identity, identity):
            path = _path_for_start(store, identity.x0)
            stack.close()
            store = stack.enter_context(open_store(path, identity))
        _require_same_problem(store, identity)
        _require_same_objective(store, file)
        store.note(file.fingerprints)
        yield store


def _differ_in_start_only(recorded: Identity, wanted: Identity) -> bool:
    return recorded.x0 != wanted.x0 and recorded._replace(x0=wanted.x0) == wanted


def _path_for_start(first: Store, x0: bytes) -> Path:
    series = first.notes().get(_SERIES) or secrets.token_hex(4)
    first.note({_SERIES: series})
    folder = first.path.with_name(f"{first.path.name}.starts")
    with explained(first.path):
        folder.mkdir(exist_ok=True)
    return folder / f"{series}-{hashlib.sha256(x0).hexdigest()[:16]}.journal"


def _require_same_problem(store: Store, wanted: Identity) -> None:
    labels = ("x0[{}]", "lower bounds[{}]", "upper bounds[{}]")
    for label, old, new in zip(
        labels, map(unpack, store.identity), map(unpack, wanted), strict=True
    ):
        if old.size != new.size:
            difference = f"its size is {old.size} variable(s), not {new.size}"
        elif (old != new).any():
            index = int(np.argmax(old != new))
            difference = f"it has {label.format(index)} = {old[index]}, not {new[index]}"
        else:
            continue
        raise JournalError(
            f"The journal {store.path} belongs to another problem: {difference}. {UNTOUCHED}"
        )


def _require_same_objective(store: Store, file: JournalFile) -> None:
    noted = store.notes()
    changed = [name for name, text in file.fingerprints.items() if noted.get(name, text) != text]
    if changed and store.count() and not file.trusted:
        raise JournalError(
            f"The journal {store.path} was recorded before {' and '.join(changed)} changed, so its "
            f"values may be out of date. {UNTOUCHED} {file.advice}".rstrip()
        )
