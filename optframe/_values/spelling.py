"""Names in messages: the near matches of a misspelt one, and the one that the user typed."""

import difflib
import functools
import re
from collections.abc import Callable, Iterable, Mapping
from typing import TypeVar, cast

from optframe._values.signature import signature_of

Target = TypeVar("Target", bound=Callable[..., object])

_MOST_CHOICES = 60


def unknown_name(kind: str, name: object, known: Iterable[str]) -> str:
    """The message for a name that is not among ``known``."""
    choices = sorted(known)
    near = difflib.get_close_matches(str(name).lower(), choices, n=3, cutoff=0.6)
    hint = f" Did you mean {' or '.join(map(repr, near))}?" if near else ""
    listed = ", ".join(choices[:_MOST_CHOICES]) or "none"
    if len(choices) > _MOST_CHOICES:
        listed += f" and {len(choices) - _MOST_CHOICES:,} more"
    return f"Unknown {kind} {name!r}.{hint} Choices: {listed}."


def renamed(message: str, names: Mapping[str, str]) -> str:
    """``message`` with each key of ``names`` replaced, unless it is quoted or part of a path."""
    words = "|".join(map(re.escape, names))
    alone = rf"(?<![\w'\"/\\.:-])({words})(?![\w'\"/\\-]|\.\w)"
    return re.sub(alone, lambda found: names[found[1]], message)


def spellchecked(target: Target) -> Target:
    """Decorate a class or function, so that a misspelt keyword's error lists the near matches.

    Args:
        target: A function, or a class with an ``__init__`` of its own, such as a plugin's settings.

    Returns:
        The same class, or a wrapper of the function.

    >>> @spellchecked
    ... def search(memory=10): ...
    >>> search(memroy=5)
    Traceback (most recent call last):
    TypeError: Unknown search setting 'memroy'. Did you mean 'memory'? Choices: memory.
    """
    is_class = isinstance(target, type)
    function = vars(target)["__init__"] if is_class else target
    known = set(signature_of(function).parameters) - {"self"}

    @functools.wraps(function)
    def checked(*args: object, **keywords: object) -> object:
        for keyword in keywords:
            if keyword not in known:
                raise TypeError(unknown_name(f"{target.__name__} setting", keyword, known))
        return function(*args, **keywords)

    if is_class:
        target.__init__ = checked  # type: ignore[method-assign, assignment]
        return target
    return cast(Target, checked)
