"""A problem's constraints in a comparison: which points meet them, and SciPy's form of them."""

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from optframe._constraints.rows import Block, ConstraintRows
from optframe._derivatives.objective import Objective
from optframe._entry.constraint_setup import build_constraints, read_constraints
from optframe._values.arrays import Array, Mask
from optframe._values.constraint import Constraint
from optframe._values.extras import optional_import
from optframe._values.flat_constraints import over_flat_vector

# A point just outside has an F below the minimum. That gain must be small beside the tolerance.
_SHARE_OF_TOLERANCE = 0.01
_ROUNDING = 1e-13


@attrs.frozen(eq=False)
class TaskConstraints:
    """Constraints that are known to work at the start.

    Attributes:
        ours: As functions of the flat x.
        rows: Evaluates them for the comparison itself, and for outside solvers.
    """

    ours: list[Constraint]
    rows: ConstraintRows

    def met_at(self, x: Array, tolerance: float) -> bool:
        """Whether a tiny move of x could undo each violation, so that no row's units matter."""
        with np.errstate(all="ignore"):
            violations = self.rows.violations(self.rows.values(x))
            if not violations.any() or not np.isfinite(violations).all():
                return not violations.any()
            move = max(_SHARE_OF_TOLERANCE * tolerance, _ROUNDING) * np.maximum(np.abs(x), 1.0)
            slopes = np.nan_to_num(np.abs(self.rows.jacobian(x)), nan=0.0, posinf=0.0)
            return bool((violations <= slopes @ move).all())

    def for_scipy(self) -> list[object]:
        """Fresh objects. Equalities stand apart from inequalities, or SLSQP would warn."""
        with optional_import("scipy", "scipy", "An outside solver under constraints"):
            from scipy import optimize
        rows, converted = self.rows, list[object]()
        limits = zip(rows.split(rows.lower), rows.split(rows.upper), strict=True)
        for stated, block, (lower, upper) in zip(self.ours, rows.blocks, limits, strict=True):
            limited = np.isfinite(lower) | np.isfinite(upper)
            for kept in filter(np.any, (lower == upper, limited & (lower < upper))):
                sides = lower[kept], upper[kept]
                if block.matrix is not None:
                    converted.append(optimize.LinearConstraint(block.matrix[kept], *sides))
                    continue
                fun, jac = _some_rows(block, kept)
                given: Any = "2-point" if stated.jac is None else jac
                converted.append(optimize.NonlinearConstraint(fun, *sides, jac=given))
        return converted


def tried_constraints(given: object, objective: Objective, start: Array) -> TaskConstraints | None:
    """Evaluate them and their Jacobians at the start. None if there are none."""
    if not (stated := read_constraints(given)):
        return None
    rows = build_constraints(stated, objective, start, ())
    with np.errstate(all="ignore"):
        rows.begin(start.ravel())
        rows.jacobian(start.ravel())
    flat = stated if start.ndim == 1 else over_flat_vector(stated, objective.layout)
    return TaskConstraints(flat, rows)


def _some_rows(block: Block, kept: Mask) -> tuple[Callable[[Array], Array], ...]:
    """The function and the Jacobian of the rows that are ``kept``."""
    function = block.function
    assert function is not None

    def values(x: Array) -> Array:
        with np.errstate(all="ignore"):
            return function.residuals(np.array(x, dtype=np.float64))[kept]

    def jacobian(x: Array) -> Array:
        with np.errstate(all="ignore"):
            return function.passing_jacobian(np.array(x, dtype=np.float64)).dense()[kept]

    return values, jacobian
