"""What the command line minimizes: a registered problem, or a function of the user's."""

import argparse
import contextlib
from collections.abc import Callable
from pathlib import PurePath
from types import ModuleType

import attrs
import numpy as np

from optframe._cli import notation, user_code
from optframe._cli.fingerprints import code_fingerprints
from optframe._cli.user_code import Loaded
from optframe._entry.constraint_setup import read_constraints
from optframe._entry.problem_setup import resolve_gradient
from optframe._entry.problems import get_problem
from optframe._registry.registry import create, installed_plugins, names
from optframe._values.arrays import Array
from optframe._values.constraint import Constraint
from optframe._values.flat_constraints import with_parts
from optframe._values.gradient import GradientProvider
from optframe._values.problem import Bounds, Problem


@attrs.frozen
class Target:
    """The arguments of ``minimize`` that describe a problem, and its lowest value if known.

    ``origins`` has the spec of the function and of each derivative, and the code that each loaded.
    ``hessians`` has the arguments ``hess`` and ``hessp``, if they were given.
    """

    name: str
    fun: Callable[..., object]
    x0: Array | list[float]
    jac: object
    bounds: Bounds | None
    minimum: float | None = None
    origins: dict[str, tuple[str, Loaded | None]] = attrs.Factory(dict)
    hessians: dict[str, object] = attrs.Factory(dict)
    constraints: list[Constraint] = attrs.Factory(list)

    def fingerprints(self) -> dict[str, str]:
        """Texts that change when the function or a derivative does."""
        found = {}
        for role, (spec, loaded) in self.origins.items():
            found[f"the choice of {role}"] = PurePath(spec).name
            found |= {} if loaded is None else code_fingerprints(loaded)
        return found


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the options that complete or change a target."""
    parser.add_argument(
        "--x0", nargs="+", action=notation.Once, metavar="X", help="the start, as 1,2 or as 1 2"
    )
    parser.add_argument(
        "--jac",
        metavar="GRADIENT",
        help="a function in the same file; file.py:function; 'true' if the function returns "
        "(F, g); or a name such as 'central' or 'jax'. Without it, differences are used",
    )
    parser.add_argument(
        "--bounds",
        nargs="+",
        action=notation.Once,
        metavar="LOW:HIGH",
        help="one for each variable, or one for all; 0: has no upper bound",
    )


def load_target(spec: str, options: argparse.Namespace) -> Target:
    """The problem that ``spec`` and the options describe."""
    if spec.lower().endswith(".py"):
        raise ValueError(f"Name the function too, as {spec}:function")
    x0 = None if options.x0 is None else notation.parse_start(options.x0)
    loaded = user_code.load(spec) if _names_code(spec, "problem") else None
    if loaded is None:
        spec = notation.registered_name("problem", spec)
    target = _target(spec, get_problem(spec) if loaded is None else loaded.value, x0)
    origins = {"function": (spec, loaded)}
    if options.jac is not None:
        jac, its_code = _gradient(options.jac, loaded)
        target = attrs.evolve(target, jac=jac)
        if callable(jac):
            origins["gradient"] = (options.jac.rpartition(":")[2], its_code)
    if options.bounds is not None:
        bounds = notation.parse_bounds(options.bounds, np.size(target.x0))
        target = attrs.evolve(target, bounds=bounds, minimum=None)
    jac = user_code.reporting(target.jac) if callable(target.jac) else target.jac
    return attrs.evolve(target, fun=user_code.reporting(target.fun), jac=jac, origins=origins)


def with_hessians(target: Target, **specs: str | None) -> Target:
    """``target`` with the ``hess`` and ``hessp`` that the command line names."""
    hessians, origins = {}, dict(target.origins)
    for name, spec in specs.items():
        if spec is None:
            continue
        found, its_code = _derivative(f"--{name}", spec, origins["function"][1], _require_provider)
        hessians[name] = user_code.reporting(found) if callable(found) else found
        if callable(found):
            origins[name] = (spec.rpartition(":")[2], its_code)
    return attrs.evolve(target, hessians=hessians, origins=origins)


def load_attribute(spec: str) -> tuple[ModuleType, object]:
    """The module that ``file.py:name`` imports, and its attribute of that name."""
    loaded = user_code.load(spec)
    return loaded.module, loaded.value


def _names_code(spec: str, kind: str) -> bool:
    """``plugin:name`` and ``module:name`` look alike. The plugin has it if it offers the name."""
    if user_code.names_a_file(spec):
        return True
    owner, _, name = spec.rpartition(":")
    if not owner or name in names(kind, owner):
        return False
    if user_code.names_a_module(spec):
        return True
    if not any(plugin.name.startswith(owner) for plugin in installed_plugins()):
        raise ValueError(
            f"There is no module or plugin {owner!r}. For a file, write {owner}.py:{name}"
        )
    return False


def _target(spec: str, found: object, x0: list[float] | None) -> Target:
    if isinstance(found, Problem):
        if x0 is not None and len(x0) != found.x0.size:
            raise ValueError(f"--x0 has {len(x0)} values, but {found.name} has {found.x0.size}")
        parts = found.name, found.fun, x0 or found.x0, found.jac, found.bounds, found.minimum
        return Target(
            *parts, constraints=list(map(_reporting, read_constraints(found.constraints)))
        )
    if not callable(found):
        raise TypeError(f"{spec} is a {type(found).__name__}, not a function or a Problem")
    if x0 is None:
        raise ValueError(f"{spec} needs a start: give --x0")
    return Target(spec, found, x0, None, None)


def _reporting(constraint: Constraint) -> Constraint:
    parts = {"fun": constraint.fun, "jac": constraint.jac}
    functions = {name: user_code.reporting(part) for name, part in parts.items() if callable(part)}
    return with_parts(constraint, **functions) if functions else constraint


def _gradient(spec: str, function_code: Loaded | None) -> tuple[object, Loaded | None]:
    """The value for ``jac``, and any further code that it was loaded from."""
    if spec.lower() == "true":
        return True, None
    return _derivative("--jac", spec, function_code, resolve_gradient)


def _require_provider(name: str) -> object:
    return create("gradient provider", name, GradientProvider)


def _derivative(
    option: str, spec: str, function_code: Loaded | None, resolve: Callable[[str], object]
) -> tuple[object, Loaded | None]:
    """A function of the user's and the code that it came from, or a name for ``resolve``."""
    if _names_code(spec, "gradient provider"):
        loaded = user_code.load(spec)
        if not callable(loaded.value):
            raise TypeError(f"{option} {spec} is a {type(loaded.value).__name__}, not a function")
        return loaded.value, loaded
    module = None if function_code is None else function_code.module
    if callable(own := getattr(module, spec, None)):  # An imported module called jax is not it.
        return own, None
    try:
        resolve(spec)
    except ValueError as error:
        with contextlib.suppress(ValueError):
            resolve(spec.lower())
            return spec.lower(), None
        if module is not None:
            raise ValueError(f"{module.__file__} has no function {spec!r}. {error}") from None
        raise
    return spec, None
