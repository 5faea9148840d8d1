"""The start of a run under constraints: x0, moved into the linear ones before F is called."""

import math

import numpy as np

from optframe._constraints import quadratic
from optframe._constraints.iterate import onto_bounds
from optframe._constraints.linear_model import with_bounds
from optframe._constraints.quadratic import Rows
from optframe._constraints.rows import ConstraintRows
from optframe._derivatives.objective import Objective
from optframe._values.arrays import EPS, Array


def nearest_start(objective: Objective, constraints: ConstraintRows, x0: Array) -> Array:
    """The nearest point within the linear constraints and the bounds.

    It is ``x0`` itself if there is none, or if ``max_step`` forbids a jump.
    """
    blocks = [(block, block.matrix) for block in constraints.blocks if block.matrix is not None]
    if not blocks or objective.max_step is not None:
        return x0
    matrix = np.vstack([own for _, own in blocks])
    lower, upper = np.hstack([block.limits(len(own)) for block, own in blocks])
    values, sizes = matrix @ x0, np.maximum(np.abs(x0), objective.learned.typical)
    rounding, ones = 4 * EPS * (np.abs(values) + np.abs(matrix) @ sizes), np.ones(values.size)
    rows = Rows(matrix, lower - values, upper - values, math.inf * ones, rounding, 10 * EPS * ones)
    rows = with_bounds(rows, x0, objective.box)
    step = quadratic.solve(np.zeros(x0.size), sizes**-2, rows, np.zeros(len(rows.caps))).step
    if not (step.any() and quadratic.holds(rows, step).all()):
        return x0
    return onto_bounds(objective, x0, x0 + step, sizes)
