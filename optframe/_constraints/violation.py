"""The violation of the constraints, as a sum of squares that can be minimized without F."""

from collections.abc import Callable

import attrs
import numpy as np

from optframe._calls.residual_function import ResidualFunction
from optframe._calls.sample import Sample
from optframe._constraints.iterate import Iterate, Iterates
from optframe._derivatives.stencil import Scheme
from optframe._squares.objective import FitObjective, FitQueries
from optframe._values.arrays import Array
from optframe._values.diagnosis import Diagnosis
from optframe._values.gradient import Differences
from optframe._values.layout import Layout

# Where a row's gradient all but vanishes, this share of its violation stands in for its scale.
_LEAST_SCALE = 1e-3


class _ViolationFit(FitObjective):
    """Its residuals have a corner at each limit, which a test of their Jacobian would blame."""

    def contradicted(self, sample: Sample) -> bool:
        return False

    def test_derivatives(self, sample: Sample) -> Diagnosis:
        return Diagnosis()


class Violation:
    """Each row's excess over its limits, in units of that row's scale at ``here``."""

    def __init__(self, iterates: Iterates, here: Iterate) -> None:
        self._whole, self._constraints = iterates.objective, iterates.constraints
        self._here, model = here, here.model
        scales = np.maximum(model.scales, _LEAST_SCALE * here.violations)
        self._weights = ~model.must_hold / np.where(scales > 0, scales, 1.0)

    def objective(self) -> FitObjective:
        """Half the sum of their squares, over x in the solver's units."""
        whole, x = self._whole, self._here.x
        layout = Layout(x.shape)
        function = ResidualFunction(
            self._residuals, self._jacobian, paired=False, layout=layout, catch=()
        )
        setting = attrs.evolve(
            whole.setting, layout=layout, scale=None, paired=False, noise=0.0, executor=None
        )
        fit = _ViolationFit(function, x, setting, Scheme(Differences(), whole.box, x.size))
        fit.answer_with(FitQueries(fit))
        fit.recorder = self._in_time
        return fit

    def is_negligible(self, residuals: Array) -> bool:
        """Whether a point that has these residuals is feasible, with room to spare."""
        return bool((np.abs(residuals) <= self._weights * self._here.model.tolerances / 2).all())

    def _residuals(self, x: Array) -> Array:
        values, model = self._constraints.values(x), self._here.model
        residuals: Array = self._weights * (values - np.clip(values, model.lower, model.upper))
        return residuals

    def _jacobian(self, x: Array) -> Array:
        model = self._here.model
        counted = (self._residuals(x) != 0) | (model.lower == model.upper)
        jacobian: Array = (self._weights * counted)[:, None] * self._constraints.jacobian(x)
        return jacobian

    def _in_time(self, kind: str, request: Array, compute: Callable[[], Array]) -> Array:
        """Linear constraints make no call that would heed ``max_time``."""
        self._whole.afford(0)
        return compute()
