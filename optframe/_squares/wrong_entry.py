"""Finds a wrong entry of a Jacobian, or one that its pattern lacks, in O(log n) calls."""

from collections.abc import Callable

import numpy as np

from optframe._calls.sample import Sample
from optframe._derivatives.jacobian import Jacobian
from optframe._derivatives.squares import SquaresObjective
from optframe._values.arrays import Array, unequal_weights
from optframe._values.diagnosis import Cause, Diagnosis

# A change in a row is not called wrong if it is out by less than this share.
_RTOL = 1e-3
# So many of the worst rows are tested for an entry that their pattern lacks.
_SUSPECTS = 3
# A step may cross a whole peak, so shorter ones must confirm what it measures, to within this share
# of the disagreement.
_SHORTER, _CONFIRMED = (1e-1, 1e-2, 1e-3, 1e-4), 0.1


def wrong_entry(
    function: SquaresObjective,
    sample: Sample,
    jacobian: Jacobian,
    name: Callable[[int], str],
    leeway: Array | float = 0.0,
    steps: Array | None = None,
) -> Diagnosis | None:
    """Move all variables at once, and then ever fewer of those that the worst row blames.

    ``name`` says what a row is called. ``leeway`` is any further error in each row's value.
    Functions that are given the same ``steps`` are called at the same points.
    """
    x, residuals = sample.x, function.residuals(sample.x)
    own_steps, resolution = function.checking_steps(sample)
    steps = own_steps if steps is None else steps
    steps = function.inward(x, 2 * unequal_weights(x.size) * steps) / 2
    ahead = function.clip(x + steps)
    first, expected = function.to_difference(x)([ahead])[0], jacobian.matrix.dot(ahead - x)
    miss = np.abs(first - residuals - expected)
    if (miss <= _RTOL * np.abs(expected) + 4 * (resolution + leeway)).all():
        return None  # It takes a second call only to allow for curvature.

    def compare(columns: np.ndarray, share: float = 1.0) -> tuple[Array, Array, Array]:
        offset = np.zeros(x.size)
        offset[columns] = (function.clip(x + share * steps) - x)[columns]
        points = [function.clip(x + offset), function.clip(x + 2 * offset)]
        near, far = function.to_difference(x)(points) - residuals
        given, measured = jacobian.matrix.dot(offset), 2 * near - far / 2
        allowed = _RTOL * np.maximum(np.abs(given), np.abs(measured)) + np.abs(far - 2 * near)
        allowed += 4 * (resolution + leeway) + 10 * float(np.abs(jacobian.errors * offset).max())
        excess = np.nan_to_num(np.abs(given - measured) / allowed)
        return excess, given / share, measured / share

    columns = np.arange(x.size)
    excess, given, measured = compare(columns)
    if not excess[row := int(excess.argmax())] > 1:
        return None
    if (pattern := function.pattern) is not None:
        # Its differences may merely be coarse. Only the variables that it leaves out can tell.
        for row in np.argsort(-excess)[:_SUSPECTS].tolist():
            others = np.delete(columns, pattern.columns[pattern.rows == row])
            if excess[row] > 1 and (own := float(compare(others)[0][row])) > 1:
                cause = "depends on a variable that jac_sparsity leaves out"
                detail = f"{name(row)} {cause}"
                return Diagnosis(Cause.WRONG_GRADIENT, detail, 1 / own)
        return None
    while columns.size > 1:
        halves = [(half, compare(half)) for half in np.array_split(columns, 2)]
        columns, (excess, given, measured) = max(halves, key=lambda half: half[1][0][row])
    for share in _SHORTER:
        if not excess[row] > 1:
            return None
        longer, measured = measured, (shorter := compare(columns, share))[2]
        if abs(longer - measured)[row] <= _CONFIRMED * abs(given - longer)[row]:
            break
        excess = shorter[0]
    else:
        return None
    step = function.to_user(steps)[column := int(columns[0])]
    detail = (
        f"the derivative of {name(row)} by "
        f"{function.layout.name(column)} is given as {given[row] / step:.6g}, but measures "
        f"{measured[row] / step:.6g}"
    )
    return Diagnosis(Cause.WRONG_GRADIENT, detail, 1 / float(excess[row]))
