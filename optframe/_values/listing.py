"""Lists of names, as messages give them."""

from collections.abc import Callable, Sequence
from typing import TypeVar

Item = TypeVar("Item")


def listed(name: Callable[[Item], str], items: Sequence[Item], most: int) -> str:
    """The names of some items, as in "a, b and c". Any beyond the first ``most`` are counted."""
    names = list(map(name, items[:most]))
    if len(items) > most:
        names.append(f"{len(items) - most:,} more")
    return names[0] if len(names) == 1 else f"{', '.join(names[:-1])} and {names[-1]}"
