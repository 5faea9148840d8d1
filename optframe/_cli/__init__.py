"""The ``optframe`` command. Each subcommand is a module with ``configure`` and ``run``."""

import argparse
import sys
from collections.abc import Sequence

from optframe._cli import check, compare, notation, paper, plugins, solve, streams
from optframe._cli.flag_names import with_flags
from optframe._cli.parser import Parser
from optframe._cli.user_code import UserCodeError, own_traceback
from optframe._values.errors import ConditionViolated, PluginError

_COMMANDS = {"solve": solve, "paper": paper, "plugins": plugins, "check": check, "compare": compare}
_EXAMPLES = {
    "solve": ["optframe solve rosenbrock --report", "optframe solve model.py:loss --x0 0,0"],
    "paper": ["optframe paper --starts 3"],
    "plugins": ["optframe plugins"],
    "check": ["optframe check lbfgs", "optframe check my_plugin.py:MyDirection"],
    "compare": ["optframe compare bfgs lbfgs --problems rosenbrock beale"],
}

_CLOSED_PIPE = 141  # The shell's exit code for a program whose reader has gone.


def build_parser() -> argparse.ArgumentParser:
    """The parser of every subcommand."""
    from optframe import __version__

    parser = Parser(
        prog="optframe", description="Smooth local minimization.", epilog=_EXAMPLES["solve"][0]
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True)
    for name, module in _COMMANDS.items():
        command = commands.add_parser(
            name, help=module.__doc__, description=module.__doc__, epilog="\n".join(_EXAMPLES[name])
        )
        # argparse would take a value like "-1.2,1" for an option.
        command._negative_number_matcher = notation.NEGATIVE_NUMBER
        command.register("type", int, notation.whole_number)
        command.register("type", float, notation.number)
        module.configure(command)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run a subcommand. The exit code is 0 for success, 1 for no success, 2 for bad input."""
    streams.escape_unencodable_text()
    options = build_parser().parse_args(argv)
    try:
        return _run(options)
    except BrokenPipeError:  # The reader, such as head, has seen enough.
        streams.discard_output()
        return _CLOSED_PIPE
    except KeyboardInterrupt:
        return solve.INTERRUPTED
    except ConditionViolated as error:
        print(f"optframe: {error}", file=sys.stderr)
        return 1
    except SystemExit as error:  # A plugin's exit(0) must not pass for success.
        cause = f"the run was cut short:\n{own_traceback(error)}"
    except UserCodeError as error:
        cause = str(error)
    except (ValueError, TypeError, OSError, ImportError, PluginError) as error:
        cause = with_flags(str(error))
    print(f"optframe: error: {cause}", file=sys.stderr)
    return 2


def _run(options: argparse.Namespace) -> int:
    try:
        return int(_COMMANDS[options.command].run(options))
    finally:
        if sys.stdout is not None:
            sys.stdout.flush()  # A closed pipe must show now, and not as Python exits.
