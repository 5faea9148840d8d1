"""Tests the Jacobians that the user has given against the constraints' values."""

import math

import numpy as np

from optframe._constraints.iterate import Iterate, Iterates
from optframe._values.arrays import Array, unequal_weights

# A Jacobian is wrong if a row of it is out by more than this share.
_RTOL = 1e-3
# A row's change may be out by so many of its roundings.
_ULPS = 64.0


def wrong_entry(iterates: Iterates, here: Iterate) -> str | None:
    """Test each given Jacobian with one call. If one fails, find the entry by differences."""
    objective, constraints, model = iterates.objective, iterates.constraints, here.model
    x, sizes = here.x, objective.sizes(here.x)
    # A row's gradient may vanish here, so its scale elsewhere counts a little too.
    allowed = _RTOL * (np.abs(model.jacobian) @ sizes + _RTOL * iterates.reach)
    share = 100 * math.sqrt(constraints.eps.max())
    ahead = objective.clip(x + objective.inward(x, share * unequal_weights(x.size) * sizes))
    leeway = share * allowed / x.size + _ULPS * constraints.rounding(here.values, model.scales)
    for function, rows in constraints.with_given_jacobians():
        with constraints.calling():
            given = model.jacobian[rows]
            miss = function.residuals(ahead) - here.values[rows] - given @ (ahead - x)
            if (np.abs(miss) > leeway[rows]).any():  # The trapezoid rule allows for curvature.
                miss -= (function.passing_jacobian(ahead).matrix - given) @ (ahead - x) / 2
            if not (np.abs(miss) > leeway[rows]).any():
                continue
            measured = function.differenced(function.sample(x))
        gaps = np.abs(given - measured.matrix) * (measured.errors > 0)
        excess: Array = np.nan_to_num(gaps / (allowed[rows, None] / sizes + 10 * measured.errors))
        if excess.max() > 1:
            row, column = divmod(int(excess.argmax()), x.size)
            unit = 1.0 if objective.scale is None else objective.scale[column]
            return (
                f"the derivative of {constraints.name(rows[row])} by "
                f"{objective.layout.name(column)} is given as {given[row, column] / unit:.6g}, but "
                f"measures {measured.matrix[row, column] / unit:.6g}"
            )
    return None
