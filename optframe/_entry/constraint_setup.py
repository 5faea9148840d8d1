"""Turns ``constraints=``, ours or SciPy's, into the rows of a run."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import attrs
import numpy as np

from optframe._calls import sparse_matrices
from optframe._calls.constraint_function import ConstraintFunction
from optframe._calls.user_function import Bound
from optframe._constraints.rows import Block, ConstraintRows, require_dense_size
from optframe._derivatives.objective import Objective
from optframe._derivatives.squares import SquaresObjective
from optframe._derivatives.stencil import Scheme
from optframe._entry.problem_setup import resolve_gradient, user_function, with_flat_steps
from optframe._values.arrays import Array
from optframe._values.constraint import Constraint, each_constraint
from optframe._values.flat_constraints import columns
from optframe._values.gradient import Differences
from optframe._values.spelling import unknown_name
from optframe._values.validation import real_array
from optframe._values.warning import warn_user

_DICT_KEYS = ("type", "fun", "jac", "args")


def read_constraints(given: object) -> list[Constraint]:
    """Each of the user's constraints as one of ours, with a name."""
    items = each_constraint(given)
    return [_read(item, f"constraints[{index}]") for index, item in enumerate(items)]


def build_constraints(
    constraints: list[Constraint],
    objective: Objective,
    start: Array,
    catch: tuple[type[Exception], ...],
) -> ConstraintRows:
    """The rows, in the objective's units. Nothing is evaluated yet."""
    require_dense_size(start.size, 0)
    blocks = []
    for constraint in constraints:
        parts: dict[str, Any] = {}
        if constraint.fun is None:
            parts["matrix"] = _matrix(constraint, objective)
        else:
            parts["function"] = _function(constraint, objective, start.ravel(), catch)
        blocks.append(Block(str(constraint.name), constraint.lower, constraint.upper, **parts))
    return ConstraintRows(blocks, objective)


def _read(item: Any, place: str) -> Constraint:
    if isinstance(item, Constraint):
        limits: dict[str, Any] = {"lower": item.lower, "upper": item.upper}
        name = item.name or place
        if item.fun is None:
            return Constraint.linear(item.matrix, **limits, name=name)
        return Constraint(item.fun, **limits, jac=item.jac, name=name)
    if isinstance(item, Mapping):
        return _from_dict(item, place)
    if hasattr(item, "lb") and hasattr(item, "A"):
        if np.any(getattr(item, "keep_feasible", False)):
            warn_user(
                f"{place} has keep_feasible, which optframe cannot promise. Its steps keep to a "
                "linear constraint once it is met, but differences and tests of the gradient call "
                "F just outside. If F is undefined there, make the limit a bound, or return NaN."
            )
        return Constraint.linear(item.A, lower=item.lb, upper=item.ub, name=place)
    if hasattr(item, "lb") and hasattr(item, "fun"):
        return _from_scipy(item, place)
    advice = " Give it as bounds=." if hasattr(item, "lb") else ""
    advice = " Give its limits too, as in Constraint(fun, upper=0)." if callable(item) else advice
    raise TypeError(
        f"{place} must be a Constraint, or one of SciPy's dicts, LinearConstraint or "
        f"NonlinearConstraint, not {type(item).__name__}.{advice}"
    )


def _from_dict(item: Mapping[Any, Any], place: str) -> Constraint:
    for key in item:
        if key not in _DICT_KEYS:
            unknown = f"{place} is a dict, as in SciPy. {unknown_name('key', key, _DICT_KEYS)}"
            if "type" not in item or "fun" not in item:
                raise ValueError(unknown)
            warn_user(f"{unknown} Its value is not used, so correct the key or remove it.")
    if (kind := str(item.get("type")).lower()) not in ("eq", "ineq"):
        raise ValueError(
            f"{place} needs a 'type' of 'eq' (for fun = 0) or 'ineq' (for fun >= 0), not "
            f"{item.get('type')!r}"
        )
    if not callable(fun := item.get("fun")):
        raise TypeError(f"{place} needs a function as its 'fun', not {type(fun).__name__}")
    jac, args = item.get("jac"), item.get("args", ())
    if args := tuple(args) if isinstance(args, Iterable) else (args,):
        fun, jac = Bound(fun, args), Bound(jac, args) if callable(jac) else jac
    return Constraint(fun, lower=0, upper=0 if kind == "eq" else math.inf, jac=jac, name=place)


def _from_scipy(item: Any, place: str) -> Constraint:
    unused = {
        "hess": callable(item.hess),
        "keep_feasible": np.any(item.keep_feasible),
        "finite_diff_jac_sparsity": item.finite_diff_jac_sparsity is not None,
    }
    if names := [name for name, given in unused.items() if given]:
        warn_user(
            f"{place} has {' and '.join(names)}, which optframe does not use. Its steps learn the "
            "constraints' curvature, and may violate a nonlinear one on the way."
        )
    jac = None if item.jac == "2-point" else item.jac  # It is SciPy's default.
    if item.finite_diff_rel_step is not None and not callable(jac):
        scheme = resolve_gradient(jac)
        assert isinstance(scheme, Differences)
        jac = attrs.evolve(scheme, relative_step=item.finite_diff_rel_step)
    return Constraint(item.fun, lower=item.lb, upper=item.ub, jac=jac, name=place)


def _matrix(constraint: Constraint, objective: Objective) -> Array:
    label, layout, given = f"The matrix of {constraint.name}", objective.layout, constraint.matrix
    if sparse_matrices.is_sparse(given):
        require_dense_size(layout.size, given.shape[0] if len(given.shape) > 1 else 1)
        given = sparse_matrices.dense(given)
    if isinstance(given, Mapping):
        given = columns(label, given, layout, partial=True)
    matrix = real_array(label, given)
    matrix = matrix.reshape(1, -1) if matrix.ndim < 2 else matrix
    if matrix.ndim > 2 or matrix.shape[1] != layout.size:
        raise ValueError(
            f"{label} has shape {matrix.shape}, but must have a column for each of the "
            f"{layout.size} variable(s) of x0"
        )
    if not np.isfinite(matrix).all():
        row, column = np.argwhere(~np.isfinite(matrix))[0].tolist()
        raise ValueError(f"{label} has {matrix[row, column]} in row {row}, column {column}")
    return matrix if objective.scale is None else matrix * objective.scale


def _function(
    constraint: Constraint, objective: Objective, start: Array, catch: tuple[type[Exception], ...]
) -> SquaresObjective:
    """Its values are treated as a fit's residuals, so its Jacobian can come in the same ways."""
    assert constraint.fun is not None
    gradient, layout = resolve_gradient(constraint.jac), objective.layout
    function = user_function(constraint.fun, gradient, (), layout, catch, kind=ConstraintFunction)
    assert isinstance(function, ConstraintFunction)
    function.call_it(str(constraint.name))
    differences = gradient if isinstance(gradient, Differences) else Differences()
    setting = attrs.evolve(
        objective.setting, paired=False, noise=0.0, executor=differences.executor
    )
    scheme = Scheme(with_flat_steps(differences, layout), objective.box, start.size)
    objective.providers.append(gradient)
    return SquaresObjective(function, start, setting, scheme)
