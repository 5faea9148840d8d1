"""Reads numbers, starts, bounds and names as people type them. What is ambiguous is refused."""

import argparse
import re
from collections.abc import Sequence

from optframe._registry.registry import RESERVED, names

# Text pasted from a paper or a word processor has a minus sign or an en dash.
_SYMBOLS = str.maketrans({"\N{MINUS SIGN}": "-", "\N{EN DASH}": "-", "\N{INFINITY}": "inf"})
_LIBRARY_PREFIX = re.compile(r"\b(np|numpy|math)\.(?=inf\b)")
NEGATIVE_NUMBER = re.compile(r"^-(\.?\d|((np|numpy|math)\.)?inf|\N{INFINITY})", re.IGNORECASE)

# One number with a decimal comma, as 1,5 or 1.000,5, or with commas between its thousands.
_COMMA_NUMBER = re.compile(
    r"[+-]?((\d+|\d{1,3}(\.\d{3})+),\d+([eE][+-]?\d+)?|\d{1,3}(,\d{3})+(\.\d*)?)"
)
# 1 000, or digits around the unbreakable or thin space that a spreadsheet puts between thousands.
_SPACED_THOUSANDS = re.compile(r"\d+( 0\d\d|[\u00a0\u2009\u202f]\d{3})(?!\d)")
_PAIR = re.compile(r"[(\[]([^()\[\],:]+),([^()\[\],:]+)[)\]]")


class Once(argparse.Action):
    """Stores an option's words. Given twice, a list might be meant to continue or to replace."""

    def __call__(
        self,
        parser: argparse.ArgumentParser,
        namespace: argparse.Namespace,
        values: object,
        option_string: str | None = None,
    ) -> None:
        """Store the words, unless there are some already."""
        if getattr(namespace, self.dest) is not None:
            raise argparse.ArgumentError(self, "it is given twice; put all its values after one")
        setattr(namespace, self.dest, values)


def number(word: str) -> float:
    """A real number."""
    try:
        return float(_LIBRARY_PREFIX.sub("", word.translate(_SYMBOLS)))
    except ValueError:
        raise argparse.ArgumentTypeError(f"needs a number such as 0.5, but has {word!r}") from None


def whole_number(word: str) -> int:
    """An integer, as 10000 or as 1e4."""
    text = word.translate(_SYMBOLS)
    try:
        return int(text)
    except ValueError:
        pass
    # 10.000 is ten thousand to half of the world.
    if re.fullmatch(r"[+-]?\d+(\.\d*)?[eE]\+?\d+|\d+\.0?", text) and float(text).is_integer():
        return int(float(text))
    raise argparse.ArgumentTypeError(f"needs a whole number such as 500 or 1e4, but has {word!r}")


def parse_start(arguments: Sequence[str], option: str = "--x0") -> list[float]:
    """The numbers after ``--x0``, or after another option that takes one for each variable."""
    text = " ".join(arguments).translate(_SYMBOLS).strip("[]() ")
    words = [word.strip(",") for word in text.replace(";", " ").split()]
    if spaced := _SPACED_THOUSANDS.search(text):
        raise ValueError(
            f"{option} has {spaced[0]!r}, which could be one number or several. Write a number "
            "with no space in it."
        )
    for word in words:
        # Alone, 1,5 is two numbers. But nobody writes the second of two as 05.
        if _COMMA_NUMBER.fullmatch(word) and (len(words) > 1 or re.search(r",0\d", word)):
            raise ValueError(
                f"{option} has {word!r}, which could be one number or several. Write decimals "
                "with a point, and put either commas or spaces between the numbers."
            )
    return [_value(option, item) for item in _items(option, text)]


def parse_bounds(arguments: Sequence[str], size: int) -> list[tuple[float | None, float | None]]:
    """The bounds after ``--bounds``, one for each of ``size`` variables."""
    text = _PAIR.sub(lambda pair: f"{pair[1].strip()}:{pair[2].strip()}", " ".join(arguments))
    bounds = [_bound(item) for item in _items("--bounds", text.strip("[]() "))]
    if len(bounds) not in (1, size):
        raise ValueError(
            f"--bounds has {len(bounds)} ranges for {size} variable(s). Give one for each "
            "variable, or one for all."
        )
    return bounds * size if len(bounds) == 1 else bounds


def registered_name(kind: str, typed: str) -> str:
    """The name that differs from ``typed`` at most in case and hyphens, if there is just one."""
    if (kind, typed) in RESERVED:  # It needs no other plugin to be imported.
        return typed
    owner, colon, short = typed.rpartition(":")
    alike = [name for name in names(kind, owner) if _letters(name) == _letters(short)]
    return owner + colon + alike[0] if len(alike) == 1 else typed


def method_name(typed: str) -> str:
    """``registered_name`` for a method, or for a direction/step pair."""
    direction, slash, step = typed.partition("/")
    if not slash:
        return registered_name("method", typed)
    return f"{registered_name('direction', direction)}/{registered_name('step rule', step)}"


def _letters(name: str) -> str:
    return re.sub(r"[-_]", "", name.translate(_SYMBOLS)).casefold()


def _items(option: str, text: str) -> list[str]:
    items = re.split(r"\s*[,;]\s*|\s+", text.strip().removesuffix(",").strip())
    if "" in items:
        raise ValueError(f"{option} has no value in place {items.index('') + 1} of {text!r}")
    return items


def _value(option: str, word: str) -> float:
    try:
        return number(word)
    except argparse.ArgumentTypeError:
        raise ValueError(f"{option} needs numbers, but has {word!r}") from None


def _bound(word: str) -> tuple[float | None, float | None]:
    if word.count(":") != 1:
        raise ValueError(f"--bounds needs LOW:HIGH or (LOW,HIGH) for a variable, but has {word!r}")
    low, high = (
        None if side.lower() in ("", "none", "null") else _value("--bounds", side)
        for side in word.split(":")
    )
    if low is not None and high is not None and low > high:
        raise ValueError(f"--bounds {word} leaves no room: LOW is above HIGH")
    return low, high
