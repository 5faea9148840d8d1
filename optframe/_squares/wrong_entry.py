"""Finds a wrong entry of a Jacobian, or one that its pattern lacks."""

import math

import numpy as np

from optframe._calls.sample import Sample
from optframe._derivatives.squares import SquaresObjective
from optframe._values.arrays import Array, row_norms, unequal_weights
from optframe._values.diagnosis import HARMLESS, Cause, Diagnosis

# A change in a residual is not called wrong if it is out by less than this share.
_RTOL = 1e-3
# So many of the worst residuals are tested for an entry that their pattern lacks.
_SUSPECTS = 3


def wrong_column(objective: SquaresObjective, sample: Sample) -> Diagnosis | None:
    """Compare a Jacobian that the user gave with differences. At a minimum J'r shows no error."""
    given, measured = objective.jacobian(sample.x), objective.differenced(sample)
    gaps = given.matrix - measured.matrix
    allowed = _RTOL * np.maximum(given.norms, measured.norms) + 10 * measured.errors
    # A column too slight to change the residuals is often too steep to be differenced.
    allowed += HARMLESS * math.sqrt(2 * sample.fun) / objective.sizes(sample.x)
    excess = np.where(measured.errors > 0, row_norms(gaps.T) / allowed, 0.0)
    if not excess[column := int(np.argmax(np.nan_to_num(excess)))] > 1:
        return None
    row = int(np.argmax(np.abs(gaps[:, column])))
    unit = 1.0 if objective.scale is None else objective.scale[column]
    detail = (
        f"in the Jacobian, the derivative of the residual at index {row} by "
        f"{objective.layout.name(column)} is given as {given.matrix[row, column] / unit:.6g}, but "
        f"measures {measured.matrix[row, column] / unit:.6g}"
    )
    return Diagnosis(Cause.WRONG_GRADIENT, detail, float(1 / excess[column]))


def wrong_entry(objective: SquaresObjective, sample: Sample) -> Diagnosis | None:
    """Move all variables at once, and then ever fewer of those that the worst residual blames."""
    x, residuals = sample.x, objective.residuals(sample.x)
    jacobian = objective.jacobian(x)
    steps, resolution = objective.checking_steps(sample)
    steps = objective.inward(x, 2 * unequal_weights(x.size) * steps) / 2

    def compare(columns: np.ndarray) -> tuple[Array, Array, Array]:
        offset = np.zeros(x.size)
        offset[columns] = (objective.clip(x + steps) - x)[columns]
        points = [objective.clip(x + offset), objective.clip(x + 2 * offset)]
        near, far = objective.to_difference(x)(points) - residuals
        given, measured = jacobian.matrix.dot(offset), 2 * near - far / 2
        allowed = _RTOL * np.maximum(np.abs(given), np.abs(measured)) + np.abs(far - 2 * near)
        allowed += 4 * resolution + 10 * float(np.abs(jacobian.errors * offset).max())
        return np.nan_to_num(np.abs(given - measured) / allowed), given, measured

    columns = np.arange(x.size)
    excess, given, measured = compare(columns)
    if not excess[row := int(excess.argmax())] > 1:
        return None
    if (pattern := objective.pattern) is not None:
        # Its differences may merely be coarse. Only the variables that it leaves out can tell.
        for row in np.argsort(-excess)[:_SUSPECTS].tolist():
            others = np.delete(columns, pattern.columns[pattern.rows == row])
            if excess[row] > 1 and (own := float(compare(others)[0][row])) > 1:
                cause = "depends on a variable that jac_sparsity leaves out"
                detail = f"the residual at index {row} {cause}"
                return Diagnosis(Cause.WRONG_GRADIENT, detail, 1 / own)
        return None
    while columns.size > 1:
        halves = [(half, compare(half)) for half in np.array_split(columns, 2)]
        columns, (excess, given, measured) = max(halves, key=lambda half: half[1][0][row])
    if not excess[row] > 1:
        return None
    step = objective.to_user(steps)[column := int(columns[0])]
    detail = (
        f"in the Jacobian, the derivative of the residual at index {row} by "
        f"{objective.layout.name(column)} is given as {given[row] / step:.6g}, but measures "
        f"{measured[row] / step:.6g}"
    )
    return Diagnosis(Cause.WRONG_GRADIENT, detail, 1 / float(excess[row]))
