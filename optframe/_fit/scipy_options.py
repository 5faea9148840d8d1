"""SciPy's ways to write the bounds and the options of ``curve_fit``, as ours."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from optframe._calls.box import Box, parse_bounds
from optframe._entry.ambiguities import warn_of_bounds
from optframe._values.gradient import Differences
from optframe._values.layout import Layout
from optframe._values.validation import (
    labels_of,
    real_array,
    require_count,
    require_number,
    unboxed,
    warn_of_order,
)

METHODS = (None, "lm", "trf", "dogbox")
"""SciPy's choices. Our default method stands in for each."""
KEYWORDS = ("maxfev", "max_nfev", "ftol", "xtol", "epsfcn", "diff_step", "col_deriv")
"""The options that only SciPy has."""
# MINPACK's gtol is a cosine. As a limit on the gradient, it would accept any start if y is small.
_TOLERANCES = ("ftol", "xtol", "gtol")
# SciPy's usual tolerance. Our default test serves for that, and for anything looser.
_USUAL_TOLERANCE = 1e-8
_ENDLESS = 10**12
_SIDES = ("bounds (lower)", "bounds (upper)")


def read_box(bounds: Any, layout: Layout) -> Box | None:
    """From (lower, upper), a SciPy ``Bounds``, or a dict of pairs. None if nothing is bounded."""
    if not (bounds is None or isinstance(bounds, Mapping) or hasattr(bounds, "lb")):
        if not hasattr(bounds, "__len__") or len(bounds) != 2:
            raise ValueError(
                "bounds must be (lower, upper), each a number or one for each parameter, as in "
                "SciPy's curve_fit; or a dict with a (lower, upper) pair under each bounded name"
            )
        sides = [
            layout.per_variable(label, math.nan if side is None else real_array(label, side))
            for label, side in zip(_SIDES, bounds, strict=True)
        ]
        for label, side in zip(_SIDES, bounds, strict=True):
            cure = "give bounds as a dict of (lower, upper) pairs"
            warn_of_order(label, labels_of(side), "the model's parameters", layout.names(), cure)
        return parse_bounds(np.column_stack(sides), layout.shapes)
    box = parse_bounds(bounds, layout.shapes)
    warn_of_bounds(bounds, layout, squares=True)
    return box


def default_start(box: Box) -> np.ndarray:
    """SciPy's start without p0: midway between two bounds, 1 inside a single one, or else 1."""
    below, above = np.isfinite(box.lower), np.isfinite(box.upper)
    lower, upper = np.where(below, box.lower, 0), np.where(above, box.upper, 0)
    starts = [(lower + upper) / 2, lower + 1, upper - 1]
    return np.asarray(np.select([below & above, below, above], starts, 1))


def translated(given: dict[str, Any], jac: Any, size: int, *, minpack: bool) -> dict[str, Any]:
    """The keywords for ``least_squares``. ``minpack`` says that SciPy would have used that."""
    given = {name: unboxed(value) for name, value in given.items()}
    options = {name: given[name] for name in given if name not in (*KEYWORDS, *_TOLERANCES)}
    budgets = [name for name in ("maxfev", "max_nfev", "max_evals") if given.get(name)]
    if len(budgets) > 1:
        raise TypeError(f"{' and '.join(budgets)} set the same budget. Give only one.")
    if budgets and (name := budgets[0]) != "max_evals":
        # With no budget at all, the default one for iterations would apply.
        limit = _ENDLESS if given[name] == math.inf else given[name]
        require_count(name, limit, 1)
        # Only MINPACK counts the calls that differences take.
        counted = callable(jac) or (minpack and name == "maxfev")
        options["max_evals"] = limit * (1 if counted else size + 1)
    for name in _TOLERANCES:
        if given.get(name) is not None:
            require_number(name, given[name], 0)
            if given[name] < _USUAL_TOLERANCE:
                options["gtol"] = 0
    step = given.get("diff_step")
    if given.get("epsfcn") is not None:
        require_number("epsfcn", given["epsfcn"], 0)
        if step is not None:
            raise TypeError("epsfcn and diff_step set the same step. Give only one.")
        step = math.sqrt(max(given["epsfcn"], np.finfo(float).eps))
    if step is not None:
        if not (jac is None or isinstance(jac, str)):
            raise TypeError("epsfcn and diff_step are for differences, but jac is given")
        scheme: Any = jac or "adaptive"
        jac = Differences(scheme, relative_step=step)
    return options | {"jac": jac}
