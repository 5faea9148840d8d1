"""The command's hints for a misspelt word, and the examples in its help."""

import shlex

import pytest

from optframe._cli import build_parser, main


@pytest.mark.parametrize(
    ("typed", "hint", "usage"),
    [
        ("slove rosenbrock", "'solve'", "optframe [-h]"),
        ("solve rosenbrock --metod bfgs", "--method", "optframe solve"),
        ("solve rosenbrock --maxiter=5", "--max-iter", "optframe solve"),
        ("solve rosenbrock --tol 1e-3", "--gtol", "optframe solve"),
        ("compare bfgs --problmes beale", "--problems", "optframe compare"),
    ],
)
def test_a_misspelt_word_gets_a_hint_and_its_own_usage(typed, hint, usage, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(typed.split())
    error = capsys.readouterr().err
    assert f"Did you mean {hint}?" in error
    assert f"usage: {usage}" in error


@pytest.mark.parametrize("command", ["", "solve", "paper", "plugins", "check", "compare"])
def test_help_ends_in_examples_that_parse(command, capsys):
    with pytest.raises(SystemExit, match="0"):
        main([*command.split(), "--help"])
    examples = capsys.readouterr().out.partition("for example:\n")[2].splitlines()
    commands = {build_parser().parse_args(shlex.split(line)[1:]).command for line in examples}
    assert commands == {command or "solve"}


def test_a_methods_name_serves_as_a_direction(capsys):
    assert main(["solve", "rosenbrock", "--method", "trust-region/wolfe"]) == 0
    assert "Wolfe" in capsys.readouterr().out
