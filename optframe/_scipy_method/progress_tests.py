"""SciPy's ``ftol`` and ``xrtol``, which count here only when the gradient bears them out."""

import math

import attrs
import numpy as np

from optframe._end.criteria import Criterion
from optframe._values.arrays import norm
from optframe._values.state import State
from optframe._values.status import Ending, Status


@attrs.define(eq=False)
class SmallProgress(Criterion):
    """SciPy's two tests of the last step, for one run. A tolerance of 0 is off."""

    ftol: float
    xrtol: float
    _before: State | None = attrs.field(default=None, init=False)
    _latest: State | None = attrs.field(default=None, init=False)
    _steepest: float = attrs.field(default=0.0, init=False)

    def _ending(self, state: State) -> Ending | None:
        # A step is shown again when its differences have been refined.
        if self._latest is not None and self._latest.nit < state.nit:
            self._before = self._latest
        before, self._latest = self._before, state
        slopes = np.abs(state.projected_jac)
        self._steepest = max(self._steepest, float(slopes.max()))
        if before is None:
            return None
        fall = (before.fun - state.fun) / max(abs(before.fun), abs(state.fun), 1.0)
        if before.violation:  # F may rise on the way to a feasible point, which is progress too.
            fall = abs(fall)
        move = norm(state.x - before.x) / ((self.xrtol + norm(state.x)) or 1.0)
        flatness = max(
            float((slopes * np.maximum(np.abs(state.x), 1.0)).max()) / max(abs(state.fun), 1.0),
            float(slopes.max()) / (self._steepest or 1.0),
        )
        for name, tol, change, what in (
            ("ftol", self.ftol, fall, "fall in F"),
            ("xrtol", self.xrtol, move, "step"),
        ):
            # Near a minimum, F's excess goes as the square of the gradient.
            if tol > 0 and change <= tol and flatness <= min(math.sqrt(tol), 0.1):
                return Ending(
                    Status.CONVERGED,
                    f"The last relative {what} is within {name}={tol:g}, and the relative "
                    f"gradient, {flatness:.2g}, bears that out.",
                )
        return None
