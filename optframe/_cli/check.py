"""Test a direction or a step rule against its contract."""

import argparse
import inspect
from collections.abc import Callable
from typing import TypeAlias, cast

from optframe._cli import notation, targets
from optframe._conformance.cases import usable_problems
from optframe._conformance.kit import TIME_LIMIT, examine, require_time_limit
from optframe._conformance.roles import roles_played
from optframe._conformance.trial import DIRECTION, STEP_RULE, Role
from optframe._registry.loading import describe
from optframe._registry.registry import create, missing, names
from optframe._step.solver import get_method
from optframe._values.arrays import Array
from optframe._values.errors import PluginError
from optframe._values.problem import Problem

_ROLES = {"direction": DIRECTION, "step": STEP_RULE}

_Subject: TypeAlias = tuple[object, Role, str]


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the options."""
    parser.add_argument(
        "name",
        help="a direction or step rule from 'optframe plugins'; a method or direction/step, for "
        "both of its parts; or file.py:Class",
    )
    parser.add_argument(
        "--kind", choices=_ROLES, help="check only this kind, where the name stands for both"
    )
    parser.add_argument(
        "--problems",
        nargs="+",
        action="extend",
        metavar="PROBLEM",
        help="your own, to run beside the kit's: names from 'optframe plugins', or file.py:name, "
        "for a function or a Problem",
    )
    targets.configure(parser)
    parser.add_argument(
        "--time-limit",
        type=float,
        default=TIME_LIMIT,
        metavar="SECONDS",
        help="stop and fail if one run takes this long (default %(default)g)",
    )


def run(options: argparse.Namespace) -> int:
    """Print a report on each plugin that the name stands for. 1 means a broken contract."""
    spec, roles = options.name, [_ROLES[options.kind]] if options.kind else list(_ROLES.values())
    if spec.endswith(".py"):
        raise ValueError(f"Name the class too, as {spec}:Class")
    require_time_limit("--time-limit", options.time_limit)
    problems = _problems(options)
    if ".py:" in spec:
        subjects = _from_file(spec, roles, problems, options.time_limit)
    else:
        subjects = _from_registry(_as_registered(spec, roles), roles)
    reports = [examine(*subject, problems, options.time_limit) for subject in subjects]
    print(*reports, sep="\n\n")
    return 1 if any(report.failures for report in reports) else 0


def _as_registered(typed: str, roles: list[Role]) -> str:
    """The registered spelling of a name. A part comes before a method, as it does when exact."""
    owner, _, name = typed.rpartition(":")
    if "/" in typed:
        return notation.method_name(typed)
    kinds = [*(role.kind for role in roles), "method"]
    if any(name in names(kind, owner) for kind in kinds):
        return typed
    spellings = (notation.registered_name(kind, typed) for kind in kinds)
    return next((spelling for spelling in spellings if spelling != typed), typed)


def _from_registry(spec: str, roles: list[Role]) -> list[_Subject]:
    owner, _, name = spec.rpartition(":")
    if "/" not in spec:
        if found := [role for role in roles if name in names(role.kind, owner)]:
            return [(create(role.kind, spec, object), role, spec) for role in found]
        if name not in names("method", owner):
            known = [known for role in roles for known in names(role.kind, owner)]
            raise ValueError(missing(" or ".join(role.kind for role in roles), name, owner, known))
    solver = get_method(spec)
    parts = {DIRECTION: solver.direction, STEP_RULE: solver.step}
    return [(parts[role], role, f"{type(parts[role]).__name__} of {spec}") for role in roles]


def _from_file(
    spec: str, roles: list[Role], problems: list[Problem], time_limit: float
) -> list[_Subject]:
    plugin = targets.load_attribute(spec)[1]
    if isinstance(plugin, type) or inspect.isroutine(plugin):
        try:
            plugin = cast(Callable[[], object], plugin)()
        except Exception as error:
            raise PluginError(
                f"{spec} could not be built without arguments: {describe(error)}. Make an "
                "instance in that file, and name it instead."
            ) from error
    if len(roles) > 1:
        roles = roles_played(plugin, problems, time_limit)
    if not roles:
        print("Its start shows neither kind, so it is checked as a direction; see --kind.\n")
    return [(plugin, role, spec) for role in roles or [DIRECTION]]


def _problems(options: argparse.Namespace) -> list[Problem]:
    for name in ("x0", "jac", "bounds"):
        if not options.problems and getattr(options, name) is not None:
            raise ValueError(f"--{name} describes a problem: name it with --problems")
    given = (targets.load_target(spec, options) for spec in options.problems or ())
    return usable_problems(map(_problem, given))


def _problem(target: targets.Target) -> Problem:
    # The kit hands both to ``iterate``, which takes every form that the command line allows.
    fun = cast(Callable[[Array], float], target.fun)
    jac = cast(Callable[[Array], Array] | None, target.jac)
    return Problem(
        target.name, fun, target.x0, jac=jac, bounds=target.bounds, constraints=target.constraints
    )
