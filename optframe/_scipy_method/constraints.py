"""What SciPy's caller is told of the constraints."""

import math
from collections.abc import Sequence

import numpy as np

from optframe._values.arrays import Array
from optframe._values.constraint import Constraint
from optframe._values.result import Result


def constraint_fields(
    constraints: Sequence[Constraint], result: Result | None
) -> dict[str, object]:
    """COBYLA's ``maxcv`` and SLSQP's ``multipliers``."""
    if result is None:
        return {"maxcv": math.nan, "multipliers": np.zeros(0)}
    return {"maxcv": result.violation, "multipliers": _as_in_slsqp(constraints, result.multipliers)}


def _as_in_slsqp(constraints: Sequence[Constraint], multipliers: Sequence[Array]) -> Array:
    """Those of all the equalities, and then one of at least 0 for each finite limit of the rest.

    A constraint's lower limits come before its upper ones. If it has equalities too, SciPy splits
    it, and puts its inequalities after all others.
    """
    equalities, inequalities, split_off = [], list[Array](), list[Array]()
    for constraint, own in zip(constraints, multipliers, strict=True):
        lower, upper = np.broadcast_to([constraint.lower, constraint.upper], (2, own.size))
        equal = lower == upper
        equalities.append(own[equal])
        sides = [own[np.isfinite(lower) & ~equal], -own[np.isfinite(upper) & ~equal]]
        (split_off if equal.any() else inequalities).append(np.maximum(np.hstack(sides), 0.0) + 0.0)
    return np.hstack([*equalities, *inequalities, *split_off])
