"""Lists of names, and counts, as messages give them."""

from collections.abc import Callable, Sequence
from typing import TypeVar

Item = TypeVar("Item")


def listed(name: Callable[[Item], str], items: Sequence[Item], most: int) -> str:
    """The names of some items, as in "a, b and c". Any beyond the first ``most`` are counted."""
    names = list(map(name, items[:most]))
    if len(items) > most:
        names.append(f"{len(items) - most:,} more")
    return names[0] if len(names) == 1 else f"{', '.join(names[:-1])} and {names[-1]}"


def counted(count: float, noun: str) -> str:
    """A whole number and its noun, as in "1 step" or "2 steps"."""
    return f"{count:.0f} {noun}" if count == 1 else f"{count:.0f} {noun}s"
