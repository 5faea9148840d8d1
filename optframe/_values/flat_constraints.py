"""Constraints on named or shaped variables, restated for their flat vector."""

import copy
import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Literal

import attrs
import numpy as np

from optframe._values.arrays import Array
from optframe._values.constraint import Constraint, each_constraint
from optframe._values.layout import Layout
from optframe._values.validation import labels_of, real_array, warn_of_order


def over_flat_vector(given: object, layout: Layout) -> list[Any]:
    """Each constraint in its own class. What is no constraint is left for the run to refuse."""
    return [_flat(item, layout) for item in each_constraint(given)]


def warn_of_columns(constraints: Iterable[Constraint], layout: Layout, x0: object = None) -> None:
    """A matrix that is a DataFrame or Series is read by position, whatever its labels say."""
    for each in constraints:
        if (labels := labels_of(each.matrix, columns=True)) is not None:
            names = layout.names() if layout.named else labels_of(x0)
            cure = "give dict(matrix)" if layout.named else "write matrix[x0.index]"
            label = f"the matrix of {each.name or 'a constraint'}"
            warn_of_order(label, labels, "the variables", names, cure)


def _flat(item: Any, layout: Layout) -> object:
    if isinstance(item, Constraint) and item.fun is None:
        warn_of_columns([item], layout)
        label = f"The matrix of {item.name or 'a constraint'}"
        matrix = columns(label, item.matrix, layout, partial=True)
        return Constraint.linear(matrix, lower=item.lower, upper=item.upper, name=item.name)
    if isinstance(item, Constraint):
        return with_parts(item, **_functions(item.fun, item.jac, layout))
    if isinstance(item, Mapping):
        return {**item, **_functions(item.get("fun"), item.get("jac"), layout)}
    if hasattr(item, "fun") and hasattr(item, "jac"):  # SciPy's NonlinearConstraint.
        item = copy.copy(item)
        vars(item).update(_functions(item.fun, item.jac, layout))
    return item


def with_parts(constraint: Constraint, **parts: Any) -> Constraint:
    """A nonlinear constraint with another ``fun`` or ``jac``."""
    parts = {"fun": constraint.fun, "jac": constraint.jac, **parts}
    return Constraint(**parts, lower=constraint.lower, upper=constraint.upper, name=constraint.name)


def _functions(fun: object, jac: object, layout: Layout) -> dict[str, object]:
    return {
        "fun": _OfFlat(fun, layout, "pair" if jac is True else "values") if callable(fun) else fun,
        "jac": _OfFlat(jac, layout, "jacobian") if callable(jac) else jac,
    }


@attrs.frozen
class _OfFlat:
    """A constraint's function, which ``returns`` its values, its Jacobian, or the pair."""

    function: Callable[..., Any]
    layout: Layout
    returns: Literal["values", "jacobian", "pair"]

    def __call__(self, x: Array, *args: object) -> object:
        answer, label = self.function(self.layout.unflatten(x), *args), "A constraint's Jacobian"
        if self.returns == "pair" and isinstance(answer, tuple | list) and len(answer) == 2:
            return answer[0], columns(label, answer[1], self.layout)
        return columns(label, answer, self.layout) if self.returns == "jacobian" else answer


def columns(label: str, given: Any, layout: Layout, *, partial: bool = False) -> object:
    """A matrix with a column for each variable. If ``partial``, a missing name has zeros."""
    if hasattr(given, "toarray"):  # It is flat already, though a dok_array is a dict.
        return given
    if not isinstance(given, Mapping):
        shaped = np.shape(given)[-len(layout.shape) :] == layout.shape
        return np.reshape(given, (-1, layout.size)) if shaped else given
    blocks = []
    for part, entry in layout.match(label, given, partial=partial):
        array = real_array(part.label(label), getattr(entry, "toarray", lambda e=entry: e)())
        width = math.prod(part.shape)
        if (
            width > 1
            and part.shape != array.shape[-len(part.shape) :]
            and array.shape[-1:] != (width,)
        ):
            raise ValueError(
                f"{part.label(label)} has shape {array.shape}, which must end in {part.shape}"
            )
        blocks.append((part, array.reshape(-1, width)))
    if len(counts := {len(block) for _, block in blocks}) != 1:
        raise ValueError(f"{label} must have the same number of rows under each of its names")
    matrix = np.zeros((counts.pop(), layout.size))
    for part, block in blocks:
        matrix[:, part.start : part.stop] = block
    return matrix
