"""Warnings for input that could mean two things. The meaning that it has here is kept."""

from collections.abc import Mapping

import numpy as np

from optframe._values.bounds import TWO_SIDES, as_two_sides
from optframe._values.layout import Layout
from optframe._values.validation import labels_of, warn_of_order
from optframe._values.warning import warn_user


def warn_of_bounds(bounds: object, layout: Layout, *, squares: bool) -> None:
    """For bounds that have been accepted. SciPy's fits take two sides, its ``minimize`` pairs."""
    if not isinstance(bounds, Mapping):
        _dropped_constraint("bounds", bounds)
        if layout.size == 2:
            _pairs_or_sides("bounds", bounds, _written_as_sides(bounds, squares), fixing=squares)
        return
    for part, given in layout.match("bounds", bounds, partial=True, shared=True):
        _dropped_constraint(part.label("bounds"), given)
        # Under a name, a tuple of lists or arrays is read as two sides.
        two_sides = isinstance(given, tuple) and not isinstance(given[0], tuple)
        if part.stop - part.start == 2 and not two_sides:
            _pairs_or_sides(part.label("bounds"), given, False, fixing=True)


def warn_of_labels(x0: object, layout: Layout, options: Mapping[str, object]) -> None:
    """A Series or DataFrame is read by position, which its labels may contradict."""
    for argument, value in options.items():
        if (labels := labels_of(value)) is not None:
            names = layout.names() if layout.named else labels_of(x0)
            cure = "give a dict" if layout.named else "write .loc[x0.index]"
            warn_of_order(argument, labels, "x0", names, cure)


def warn_of_args(args: object) -> None:
    """SciPy's ``least_squares`` unpacks a list, though its ``minimize`` does not."""
    if isinstance(args, list):
        warn_user(
            "args is a list, so fun gets it as one argument, whereas SciPy's least_squares unpacks "
            "it. Write args=tuple(the_list) to unpack it, or args=(the_list,) to pass it whole."
        )


def _written_as_sides(bounds: object, squares: bool) -> bool:
    """In a fit, any form but a list of tuples may be SciPy's. Elsewhere, a tuple of lists."""
    in_tuples = isinstance(bounds, list | tuple) and all(isinstance(b, tuple) for b in bounds)
    if squares:
        return not (in_tuples and isinstance(bounds, list))
    return isinstance(bounds, tuple) and not in_tuples


def _pairs_or_sides(label: str, bounds: object, doubtful: bool, *, fixing: bool) -> None:
    """Two pairs for two variables have the same shape as a lower and an upper side.

    They warn if their form is ``doubtful``, or, with ``fixing``, if they fix both variables.
    """
    if (rows := as_two_sides(bounds)) is None or rows[0, 1] == rows[1, 0]:
        return
    if doubtful or (fixing and (rows[:, 0] == rows[:, 1]).all()):
        first, second = (f"({low:g}, {high:g})" for low, high in rows)
        warn_user(
            f"{label} are read as a (lower, upper) pair for each variable: {first} for the first "
            f"and {second} for the second. {TWO_SIDES} If you do mean pairs, write a list of "
            "tuples, or a scipy.optimize.Bounds."
        )


def _dropped_constraint(label: str, bounds: object) -> None:
    """SciPy's constraints have ``lb`` and ``ub``, and so pass for its ``Bounds``."""
    if not hasattr(bounds, "lb"):
        return
    if (matrix := getattr(bounds, "A", None)) is not None:
        rows, columns = matrix.shape
        if rows == columns == (matrix != 0).sum() and np.all(matrix.diagonal() == 1):
            return
    elif not hasattr(bounds, "fun"):
        return
    warn_user(
        f"{label} is a {type(bounds).__name__}, whose {'function' if matrix is None else 'matrix'} "
        "is ignored: its limits are put on the variables themselves. Give it as constraints=."
    )
