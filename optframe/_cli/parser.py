"""An argument parser that suggests what a misspelt word meant, and whose help ends in examples."""

import argparse
import difflib
from collections.abc import Iterable
from typing import Any

from optframe._values.spelling import unknown_name

# SciPy's names for them.
_SYNONYMS = {"--tol": "--gtol", "--maxfun": "--max-evals"}


class Parser(argparse.ArgumentParser):
    """Its ``epilog`` is example commands, one a line."""

    def format_help(self) -> str:
        """The help, with the examples left unwrapped."""
        examples, self.epilog = self.epilog or "", None
        try:
            listed = "".join(f"  {line}\n" for line in examples.splitlines())
            return f"{super().format_help()}\nfor example:\n{listed}"
        finally:
            self.epilog = examples

    def parse_known_args(self, args: Iterable[str] | None = None, namespace: Any = None) -> Any:
        """Refuse unknown words here, so that the usage shown is that of the subcommand."""
        options, unknown = super().parse_known_args(None if args is None else list(args), namespace)
        if unknown:
            self.error(f"unrecognized arguments: {' '.join(unknown)}{self._hint(unknown)}")
        return options, unknown

    def _hint(self, words: list[str]) -> str:
        flags = list(self._option_string_actions)
        for flag in (word.partition("=")[0] for word in words if word.startswith("-")):
            if near := difflib.get_close_matches(_SYNONYMS.get(flag, flag), flags, 1, cutoff=0.75):
                return f". Did you mean {near[0]}?"
        return ""

    def _check_value(self, action: argparse.Action, value: Any) -> None:
        if action.dest == "command" and action.choices and value not in action.choices:
            self.error(unknown_name("command", value, action.choices))
        super()._check_value(action, value)
