"""A sum of squares as the objective of a run."""

import math

import numpy as np

from optframe._calls.calls import Setting
from optframe._calls.residual_function import ResidualFunction
from optframe._calls.sample import Sample
from optframe._derivatives.chart import Chart
from optframe._derivatives.jacobian import Axes, Jacobian
from optframe._derivatives.objective import Covariance
from optframe._derivatives.point_queries import PointQueries
from optframe._derivatives.sparse_jacobian import LargeJacobian
from optframe._derivatives.squares import SquaresObjective
from optframe._derivatives.stencil import Scheme
from optframe._squares.gauss_newton import gauss_newton_model
from optframe._squares.variance import least_sum, remarks_on_scale, robust_variance
from optframe._squares.wrong_entry import wrong_entry
from optframe._values.arrays import Array, Mask, every, read_only
from optframe._values.diagnosis import Diagnosis
from optframe._values.gradient import Differences
from optframe._values.point import Point, SparseJacobian
from optframe._values.quadratic_model import Model

_CHORD_STEPS = 3
_CANCELLED = 1e3


class FitObjective(SquaresObjective):
    """Its Jacobian gives it what any other F must pay calls for."""

    lower_limit = 0.0

    def newton_step(self, sample: Sample) -> Array | None:
        """The Gauss-Newton step. A sparse one is as costly as a step of the run, so is left out."""
        if self.sparse:
            return None
        bounds = sample.point.bounds
        free = np.ones(sample.x.size, dtype=bool) if bounds is None else ~bounds.held
        determined = self.jacobian(sample.x).axes(free).determined
        step: Array = -determined.dot(sample.point.jac).dot(determined)
        return step

    @property
    def can_refit(self) -> bool:
        """It needs the axes of a dense Jacobian."""
        return not self.sparse

    def refitted(self, sample: Sample, movable: Mask) -> Sample:
        """By Gauss-Newton steps with one Jacobian. For linear parameters, the first is exact."""
        if not np.isfinite(self.gradient(sample)).all():
            return sample
        jacobian = self.jacobian(sample.x)
        if not (free := movable & self.inside(sample.x)).any():
            return sample
        axes = jacobian.axes(free).determined
        for _ in range(_CHORD_STEPS):
            step = -axes.dot(jacobian.transposed_times(self.residuals(sample.x))).dot(axes)
            if not (after := self.nearby(sample, step)).fun < sample.fun:
                break
            sample = after
        return sample

    def test_derivatives(self, sample: Sample) -> Diagnosis:
        """The Jacobian is tested, since at a minimum J'r shows no error."""
        if not (self.given or self.patterned):
            return Diagnosis()
        name = "the residual at index {}".format
        return wrong_entry(self, sample, self.jacobian(sample.x), name) or Diagnosis()

    def own_model(self, sample: Sample, free: Mask) -> Model | None:
        """The Gauss-Newton model, if it can be trusted."""
        return gauss_newton_model(self, sample, free)

    def own_jacobian(self, sample: Sample) -> Jacobian:
        """It is measured once for each point."""
        return self.jacobian(sample.x)

    def own_axes(self, sample: Sample, free: Mask, basis: Array | None = None) -> Axes:
        """The Jacobian's singular directions."""
        self.refine(sample)
        whole = self.jacobian(sample.x)
        if basis is None:
            return whole.axes(free)
        return Jacobian(whole.dense() @ basis.T, lambda: np.abs(basis) @ whole.errors).axes(free)

    def effects(self, sample: Sample) -> Array:
        """From the Jacobian's columns."""
        return (self.jacobian(sample.x).norms * self.sizes(sample.x)) ** 2

    def likelihood_unit(self, sample: Sample, kind: Covariance) -> tuple[float, float]:
        """It is the variance of the data, which may have to be estimated."""
        if kind != "residuals":
            return 1.0, math.inf
        free, freedom = self.inside(sample.x), self.function.count
        if free.any():
            freedom -= len(self.jacobian(sample.x).axes(free).determined)
        return 2 * sample.fun / max(freedom, 1), freedom

    def variance(self, sample: Sample, kind: Covariance, axes: Array) -> float:
        """It is inf if no residual is left over to estimate it from."""
        if self.loss is not None:
            plain, known = self.plain_residuals(sample.x), kind != "residuals"
            return robust_variance(self.loss, plain, len(axes), known_errors=known)
        if kind != "residuals":
            return 1.0
        freedom = self.function.count - len(axes)
        return least_sum(self, sample, axes) / freedom if freedom > 0 else math.inf

    def remarks_on_errors(self, sample: Sample, kind: Covariance, axes: Array) -> list[str]:
        """A loss's scale may not suit the noise, and F is only half of a chi-square."""
        if self.loss is not None:
            plain, known = self.plain_residuals(sample.x), kind != "residuals"
            return remarks_on_scale(self.loss, plain, len(axes), known_errors=known)
        if kind == "chi2":
            return [f"Chi-square is {2 * sample.fun:.6g}, which is twice fun."]
        return []

    def _over(self, chart: Chart, setting: Setting) -> "FitObjective":
        """A fit stays a fit. Unless its Jacobian is exact, that is differenced along z."""
        origin = chart.locate(chart.start)
        assert origin is not None
        first, count, size = self.plain_jacobian(origin[0]), self.function.count, chart.start.size

        def residuals(z: Array) -> Array:
            if (found := chart.locate(z)) is None:
                return np.full(count, math.nan)
            return self.plain_residuals(found[0]) + first @ found[1]

        def jacobian(z: Array) -> Array:
            if (found := chart.locate(z)) is None or (tangents := chart.tangents(z)) is None:
                return np.full((count, size), math.nan)
            matrix = self.plain_jacobian(found[0])
            # What is left of terms that cancel is rounding, and must not pass for a slope.
            product, terms = matrix @ tangents, np.abs(matrix) @ np.abs(tangents)
            return np.where(np.abs(product) <= _CANCELLED * self.floor.eps * terms, 0.0, product)

        function = ResidualFunction(
            residuals,
            jacobian if self.exact else None,
            paired=False,
            layout=setting.layout,
            catch=(),
        )
        function.eps = self.floor.eps
        scheme = Scheme(Differences("central"), setting.box, size)
        return type(self)(function, chart.start, setting, scheme, self.loss)


class FitQueries(PointQueries):
    """A plugin may also ask for a fit's residuals and their Jacobian."""

    _objective: FitObjective

    def residuals(self, point: Point) -> Array:
        """The residuals at a point of the run."""
        return read_only(self._objective.residuals(point.x).view())

    def residuals_at(self, point: Point, x: Array) -> Array:
        """The residuals at the allowed point nearest to ``x``."""
        fit = self._objective
        if not every(np.isfinite(x)):
            return np.full(fit.residuals(point.x).size, math.nan)
        return read_only(fit.residuals(fit.clip(x.copy())).view())

    def jacobian(self, point: Point) -> Array:
        """The derivatives of the residuals."""
        return read_only(self._objective.jacobian(point.x).dense().view())

    def sparse_jacobian(self, point: Point) -> SparseJacobian | None:
        """The same, if they are kept sparse."""
        jacobian = self._objective.jacobian(point.x)
        return jacobian if isinstance(jacobian, LargeJacobian) else None
