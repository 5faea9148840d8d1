"""Calls of one constraint's function and Jacobian, with errors that name the constraint."""

import numpy as np

from optframe._calls.residual_function import UNDEFINED, ResidualFunction
from optframe._calls.user_function import real_answer
from optframe._values.arrays import Array


class ConstraintFunction(ResidualFunction):
    """Its values are real, and its Jacobian is always made dense.

    Attributes:
        name: What messages call the constraint.
    """

    name, row, sparse = "", "value", False

    def call_it(self, name: str) -> None:
        """Give it the name that its messages use."""
        self.name, self.jacobian_label = name, f"The Jacobian of {name}"

    def _checked(self, returned: object) -> Array:
        label = f"The constraint {self.name}"
        if isinstance(returned, bool) or getattr(returned, "dtype", None) is np.dtype(bool):
            raise TypeError(
                f"{label} returned True or False. Return the quantity itself, and give its limits "
                "as lower, upper or equals."
            )
        array = real_answer(label, returned)
        if self.count and array.ndim == 0 and not np.isfinite(array):
            return UNDEFINED
        if not (array.size or self.count):
            raise ValueError(
                f"{label} returned an empty array. If it limits nothing, leave it out."
            )
        self.count = self.count or array.size
        if array.size != self.count:
            raise ValueError(
                f"{label} changed length, from {self.count} at x0 to {array.size}. Return the same "
                "values at every x."
            )
        if array.dtype.kind == "f":
            self.eps = max(self.eps, float(np.finfo(array.dtype).eps))
        return array.astype(np.float64, order="C").ravel()
