"""An evaluated point."""

import math

from optframe._values.arrays import Array
from optframe._values.point import Point


class Sample:
    """An evaluated point. It is the only kind inside the core; plugins see its ``point``.

    Attributes:
        fun: F(x), or inf where F is undefined.
        jac: The whole gradient, once it is known.
        gradient_norm: The norm of the projected gradient. It is inf until a finite one is known.
        coarse: Whether ``jac`` comes from forward differences of F.
        reference: The lowest F accepted since F last rose, once this point is accepted.
        hidden: The change in F since ``reference`` was set: too small for F to show, and measured
            from slopes.
        excess: How far the stop rule c lies above F. Only a nonmonotone step rule leaves any.
        merit: c, in two parts like ``reference`` and ``hidden``, once it has differed from those.
            Under constraints, a count of the changes in the penalty's weights comes first.
    """

    point: Point
    jac: Array | None = None
    gradient_norm = math.inf
    coarse = False
    hidden = excess = 0.0
    merit: tuple[float, ...] | None = None

    def __init__(self, x: Array, fun: float) -> None:
        self.x = x
        self.fun = self.reference = fun

    @property
    def plain(self) -> "Sample":
        """The same as a sample of F alone, without any constraints."""
        return self
