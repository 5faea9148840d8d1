"""Given and complex-step Jacobians, in the solver's units and before any loss."""

import functools
import weakref
from collections.abc import Callable, Iterable

import numpy as np

from optframe._calls.residual_function import ResidualFunction
from optframe._calls.sparse_matrices import Sparse, is_operator, scaled, scipy_sparse, to_record
from optframe._derivatives.grouped_differences import outputs_in_groups
from optframe._derivatives.objective import Objective
from optframe._derivatives.pattern import Pattern
from optframe._derivatives.stencil import Scheme
from optframe._values.arrays import Array


def by_complex_steps(
    objective: Objective,
    scheme: Scheme,
    pattern: Pattern | None,
    x: Array,
    imaginary_parts: Callable[[Iterable[np.ndarray]], Array],
) -> Array | Sparse:
    """One call for each variable, or for each group of a ``pattern``."""
    steps, movable = scheme.fixed_steps(objective, x), scheme.movable
    if pattern is not None:
        parts = outputs_in_groups(pattern, movable, x, x + 1j * steps, imaginary_parts)
        return pattern.matrix(parts / steps[pattern.columns])
    parts = imaginary_parts(x + 1j * np.diag(steps)[movable])
    matrix = np.zeros((x.size, parts.shape[1])).T
    matrix[:, movable] = parts.T / steps[movable]
    return matrix


def given_jacobian(objective: Objective, function: ResidualFunction, x: Array) -> Array | Sparse:
    """The user's, or the journal's record of it. A fixed variable's column may be undefined."""
    user_x, box = objective.to_user(x), objective.box
    matrix: Array | Sparse = None

    def compute() -> Array:
        nonlocal matrix
        if function.needs_residuals(user_x):
            objective.afford(1)
            objective.tally.nfev += 1
        matrix = function.jacobian(user_x)
        return to_record(matrix) if function.sparse and objective.recorder else matrix

    record = objective.recorded("jacobian", user_x, compute)
    if matrix is None and (matrix := function.recalled_jacobian(record)) is None:
        compute()
    if is_operator(matrix):
        matrix = _owning_its_errors(matrix, weakref.proxy(objective))
    if function.sparse:
        if objective.scale is not None:
            matrix = scaled(matrix, columns=objective.scale)
        return matrix if box is None else scaled(matrix, columns=np.sign(box.upper - box.lower))
    if objective.scale is not None:
        matrix = matrix * objective.scale
    if box is not None and not np.isfinite(matrix[:, box.lower == box.upper]).all():
        matrix = np.where(box.lower == box.upper, 0.0, matrix)
    return matrix


def _owning_its_errors(operator: Sparse, objective: Objective) -> Sparse:
    """Its products run the user's code inside a plugin, which must not be blamed for that."""

    def guarded(product: Callable[[Array], Array], vector: Array) -> Array:
        try:
            return product(vector)
        except BaseException as error:
            objective.tally.raised = error
            raise

    products = (functools.partial(guarded, each) for each in (operator.matvec, operator.rmatvec))
    return scipy_sparse().linalg.LinearOperator(operator.shape, *products, dtype=float)
