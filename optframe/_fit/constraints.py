"""The constraints of a curve fit, and the freedom that they leave its parameters."""

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from optframe._constraints.surface import Surface
from optframe._entry.constraint_setup import read_constraints
from optframe._solver.run import Run
from optframe._values.arrays import Mask
from optframe._values.constraint import Constraint
from optframe._values.flat_constraints import with_parts
from optframe._values.layout import Named


def fit_constraints(given: object) -> list[Constraint]:
    """Each constraint, with a hint for a function that expects the parameters in another form."""
    return [
        each if each.fun is None else with_parts(each, fun=_Hinted(each.fun))
        for each in read_constraints(given)
    ]


@attrs.frozen
class _Hinted:
    """A p0 that is a list suggests that a constraint gets an array too."""

    function: Callable[[Named], object]

    def __call__(self, parameters: Named) -> object:
        try:
            return self.function(parameters)
        except (KeyError, TypeError, AttributeError) as error:
            error.add_note(
                "In curve_fit, a constraint gets one dict of the parameters, like fit.x. Its keys "
                f"are {', '.join(map(repr, parameters))}."
            )
            raise


def left_free(run: Run[Any], off_bounds: Mask) -> Mask:
    """The parameters that are off their bounds, less one for each independent active constraint.

    They are chosen as for the covariance, from what the run knows, which costs no call.
    """
    with np.errstate(all="ignore"):
        surface = run._descent and run._descent.problem.surface(run._descent.here)
    if not isinstance(surface, Surface):
        return off_bounds
    basis, free = surface.basis, off_bounds.copy()
    free[basis.basic] = ~basis.active
    return free
