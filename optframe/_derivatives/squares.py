"""The objective F = |r|^2 / 2, which also keeps the residuals and their Jacobian."""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from optframe._calls.calls import Setting
from optframe._calls.loss import Loss
from optframe._calls.memory import require_dense_fit
from optframe._calls.residual_function import ResidualFunction, half_square
from optframe._calls.sample import Sample
from optframe._calls.sparse_matrices import Sparse, is_sparse, scaled, stays_sparse
from optframe._derivatives.exact_jacobians import by_complex_steps, given_jacobian
from optframe._derivatives.jacobian import Jacobian
from optframe._derivatives.jacobian_differences import Evaluate, JacobianDifferences
from optframe._derivatives.normal_equations import NormalEquations
from optframe._derivatives.objective import Objective
from optframe._derivatives.pattern import Pattern
from optframe._derivatives.sparse_jacobian import LargeJacobian
from optframe._derivatives.stencil import Scheme
from optframe._values.arrays import Array, Mask, every
from optframe._values.errors import UndefinedStart

# Besides those of the current and the best point, this many of the latest are kept.
_KEPT_RESIDUALS, _KEPT_JACOBIANS = 6, 1
# Forward differences will do while the least singular value is this many times their error. They
# then move x by less than 1e-3 of a standard error, and change that error by as little.
_FORWARD_MARGIN = 1e3
# A test contradicts a Jacobian if it finds this many times the error that was expected.
_SURPRISE = 30.0
# A derivative from a formula, and its factorization, are good to about this many roundings.
_FORMULA_ULPS = 4.0
# A differenced Jacobian still serves after a step of this share of each variable's length.
_NEARBY = 1e-5


class _Evaluation(NamedTuple):
    """``slopes`` are the derivatives of the softened ``residuals`` by the ``plain`` ones."""

    sample: Sample
    residuals: Array
    plain: Array
    slopes: Array | None


class SquaresObjective(Objective):
    """Its gradient is J'r. ``scheme`` differences J, or checks a Jacobian that the user gave.

    Under a ``loss``, r and J are those of the softened residuals, unless they are called plain.
    """

    def __init__(
        self,
        source: ResidualFunction,
        start: Array,
        setting: Setting,
        scheme: Scheme,
        loss: Loss | None = None,
        pattern: Pattern | None = None,
    ) -> None:
        super().__init__(source, start, setting)
        self.function, self.loss = source, loss
        self.pattern, self.patterned = pattern, pattern is not None
        self._equations = NormalEquations()
        self.given = source.has_jacobian
        self.exact = self.given or scheme.complex
        self._scheme = scheme
        self._differences = JacobianDifferences(scheme, start.size)
        self._current = start.tobytes()
        self._evaluations: dict[bytes, _Evaluation] = {}
        self._jacobians: dict[bytes, Jacobian] = {}
        self._groups = 0 if self.given else scheme.movable.size
        if setting.noise > 0:
            scheme.refine()

    @property
    def gradient_cost(self) -> int:
        """One or two calls for each group of variables that differences move together."""
        return self._scheme.order * self._groups

    @property
    def sparse(self) -> bool:
        """Whether each Jacobian is a ``LargeJacobian``."""
        if self.pattern is None:
            return bool(self.function.sparse)
        return stays_sparse(self.function.count, self.layout.size, self.pattern.rows.size)

    @property
    def digits_kept(self) -> float:
        """The share of the residuals' digits that their Jacobian has."""
        return 1.0 if self.exact else self._scheme.order / (self._scheme.order + 1)

    def turn_central(self) -> bool:
        """Difference later Jacobians centrally. True if that is a change."""
        turns = not self.exact and self._scheme.can_refine
        self._scheme.refine()
        return turns

    def move_to(self, x: Array) -> None:
        """Make ``x`` the current point."""
        super().move_to(x)
        self._current = x.tobytes()
        if self._differences.noise and (known := self._evaluations.get(self._current)):
            noise = self._differences.noise * self._differences.largest_term(known.sample)
            spread = math.sqrt((2 * known.sample.fun + noise * noise) / self.function.count)
            self.floor = self.floor._replace(noise=max(self.given_noise, noise * spread))

    def forget_curvature(self) -> None:
        """There is no need, since each Jacobian brings it up to date."""

    def residuals(self, x: Array) -> Array:
        """The residuals at ``x``. They are NaN where they are undefined."""
        return self._evaluation(x).residuals

    def plain_residuals(self, x: Array) -> Array:
        """The same before any loss."""
        return self._evaluation(x).plain

    def reported_residuals(self, x: Array) -> np.ndarray | None:
        """The user's own residuals at the current or the best point. It evaluates nothing."""
        known = self._evaluations.get(x.tobytes())
        return None if known is None else self.function.as_given(known.plain)

    def value_of(self, plain: Array) -> float:
        """F, given the plain residuals."""
        return half_square(self._softened(plain)[0])

    def residuals_at(self, points: Iterable[np.ndarray]) -> Array:
        """The residuals at the points of a difference formula, a row for each."""
        matrix = self._plain_at(points)
        if self.loss is not None:
            for row in matrix:
                row[:] = self._softened(row)[0]
        return matrix

    def _plain_at(self, points: Iterable[np.ndarray]) -> Array:
        batch = list(map(self.to_user, points))
        matrix = np.empty((len(batch), self.function.count))
        live: Iterator[object] | None = None
        position = 0

        def compute() -> Array:
            # A journal may hold the first part of the batch, which is then not submitted.
            nonlocal live, position
            if live is None or position != index:
                live, position = self.function.answers(batch[index:], self.executor), index
            position += 1
            return self.function.read(next(live), imaginary=kind == "imaginary")

        self.afford(len(batch))
        for index, x in enumerate(batch):
            self.afford(0)
            kind, request = (
                ("imaginary", x.view(float)) if x.dtype.kind == "c" else ("residuals", x)
            )
            answer = self.recorded(kind, request, compute)
            self.tally.nfev += 1
            matrix[index] = answer if answer.size else math.nan
        return matrix

    def jacobian(self, x: Array) -> Jacobian:
        """The Jacobian at ``x``, with its error and its factors."""
        if (key := x.tobytes()) not in self._jacobians:
            self._jacobians[key] = self.passing_jacobian(x)
        return self._jacobians[key]

    def plain_jacobian(self, x: Array) -> Array:
        """The derivatives of the residuals before any loss, as a dense matrix."""
        matrix, slopes = self.jacobian(x).dense(), self._evaluation(x).slopes
        return matrix if slopes is None else matrix / np.where(slopes == 0, 1.0, slopes)[:, None]

    def passing_jacobian(self, x: Array) -> Jacobian:
        """A Jacobian that is measured afresh, and not kept."""
        jacobian = self._learner(x)._measure_jacobian(Sample(x, half_square(self.residuals(x))))
        self.tally.njev += 1
        return jacobian

    def refine(self, sample: Sample) -> bool:
        """Difference J more accurately, if its error blurs a direction. True if that was done."""
        x, free = sample.x, self.inside(sample.x)
        if self.exact or every(~free):
            return False
        if central := self._scheme.can_refine and self._blurs(x, 1.0):
            self.afford(2 * self.gradient_cost)
            self._scheme.refine()
            self._differentiate_again(sample)
        if self._scheme.order == 1 or not self._scheme.fitted or self.sparse:
            return central
        residuals, jacobian = self.residuals(x), self.jacobian(x)
        sharper = self._differences.sharpened(
            self, sample, residuals, self.to_difference(x), jacobian, free
        )
        if sharper is not None:
            self._jacobians[x.tobytes()] = sharper
            self._attach(sample, residuals @ sharper.matrix)
        return central or sharper is not None

    def contradicted(self, sample: Sample) -> bool:
        """Whether the residuals at one more point are not as the Jacobian predicts."""
        scheme = self._scheme
        checked = self.patterned or (scheme.fitted and not scheme.complex)
        if not (checked and scheme.movable.size):
            return False
        x = sample.x
        excess = self._differences.surprise(
            self, sample, self.residuals(x), self.to_difference(x), self.jacobian(x)
        )
        return not excess <= _SURPRISE and (self.given or self.patterned or self._blurs(x, excess))

    def to_difference(self, x: Array) -> Evaluate:
        """The residuals near ``x``. A loss bends within f_scale, so its tangent stands in."""
        if self.loss is None:
            return self._plain_at
        _, residuals, plain, slopes = self._evaluation(x)
        if slopes is None:
            return self._plain_at
        return lambda points: residuals + slopes * (self._plain_at(points) - plain)

    def checking_steps(self, sample: Sample) -> tuple[Array, float]:
        """Steps across which J can be checked, and the change that rounding and noise explain."""
        residuals, evaluate = self.residuals(sample.x), self.to_difference(sample.x)
        return self._differences.central_steps(self, sample, residuals, evaluate)

    def learn_noise(self, sample: Sample, noise: float, *, rough: bool) -> bool:
        """As for any F. Only a failure leads here, so differences also turn central."""
        changed = super().learn_noise(sample, noise, rough=rough)
        self._differences.learn_noise(sample, noise, self.function.count)
        if self.exact or not (changed or self._scheme.can_refine):
            return changed
        self._scheme.refine()
        self._differentiate_again(sample)
        return True

    def learn_residual_noise(self, x: Array, noise: float) -> None:
        """Fit later differences to an error of this norm in the residuals at ``x``."""
        self._differences.noise = noise / (
            self._differences.largest_term(self.sample(x)) or math.inf
        )

    def inside(self, x: Array) -> Mask:
        """The variables that lie on no bound."""
        return np.ones(x.size, dtype=bool) if self.box is None else self.box.room(x) > 0

    def _blurs(self, x: Array, excess: float) -> bool:
        """Whether ``excess`` times the Jacobian's expected error would matter in some direction."""
        if not (count := np.count_nonzero(free := self.inside(x))):
            return False
        if self.sparse:
            return True  # It would cost more to find out than to difference centrally.
        axes = self.jacobian(x).axes(free)
        full_rank = len(axes.determined) == min(int(count), self.function.count)
        return not (full_rank and axes.margin >= _FORWARD_MARGIN * excess)

    def _evaluation(self, x: Array) -> _Evaluation:
        if (key := x.tobytes()) not in self._evaluations:
            self._forget(x)
            self.sample(x)
        return self._evaluations[key]

    def _softened(self, plain: Array) -> tuple[Array, Array | None]:
        if self.loss is None or not plain.size:
            return plain, None
        try:
            return self.loss.softened(plain)
        except BaseException as error:
            self.tally.raised = error
            raise

    def _evaluate(self, x: Array) -> tuple[Sample, Array | None]:
        x.setflags(write=False)
        user_x, function = self.to_user(x), self.function
        residuals = self.recorded("residuals", user_x, lambda: function.residuals(user_x))
        self.tally.nfev += 1
        function.count = function.count or residuals.size
        if (eps := max(self.source.eps, function.eps)) > self.floor.eps:
            self.floor = self.floor._replace(eps=eps)
        if self.tally.best is None:
            _require_finite(residuals)
            self._size_up()
        softened, slopes = self._softened(residuals)
        sample = self._keep(x, half_square(softened))
        if not residuals.size:
            softened = residuals = np.full(function.count, math.nan)
        self._drop_old(self._evaluations, _KEPT_RESIDUALS - 1)
        self._evaluations[x.tobytes()] = _Evaluation(sample, softened, residuals, slopes)
        return sample, None

    def _known(self, x: Array) -> Sample | None:
        known = self._evaluations.get(x.tobytes())
        return super()._known(x) or (None if known is None else known.sample)

    def _differentiate(self, sample: Sample, near: Sample | None) -> Array:
        x, jacobian = sample.x, None
        if near is not None and not self.given and self.loss is None:
            lengths = np.minimum(self.digit_scales(near), self._differences.lengths)
            if every(np.abs(x - near.x) <= _NEARBY * lengths):
                jacobian = self._jacobians.get(near.x.tobytes())
        residuals = self.residuals(x)
        self._drop_old(self._jacobians, _KEPT_JACOBIANS - 1)
        jacobian = self._jacobians[x.tobytes()] = jacobian or self._measure_jacobian(sample)
        if (entry := jacobian.undefined_entry()) is not None:
            self._refuse_as_start(*entry)
            return np.full(x.size, math.nan)
        return jacobian.transposed_times(residuals)

    def _measure_jacobian(self, sample: Sample) -> Jacobian:
        eps, x = self.floor.eps, sample.x
        if self.given:
            matrix = given_jacobian(self, self.function, x)
            eps = max(eps, self.function.jacobian_eps(matrix))
        elif self._scheme.complex:
            matrix = by_complex_steps(self, self._scheme, self.pattern, x, self._plain_at)
        else:
            known = self, sample, self.residuals(x), self.to_difference(x)
            if self.pattern is None:
                return self._differences.jacobian(*known)
            return self._wrapped(sample, *self._differences.in_groups(*known, self.pattern))
        if self.loss is not None and (slopes := self._evaluation(x).slopes) is not None:
            matrix = scaled(matrix, rows=slopes) if is_sparse(matrix) else slopes[:, None] * matrix
        # A sparse column is a sum of few terms, however many variables there are.
        terms = x.size if isinstance(matrix, np.ndarray) else 1
        jacobian = self._wrapped(sample, matrix, _FORMULA_ULPS * eps * math.sqrt(terms))
        self._differences.norms = np.where(jacobian.norms > 0, jacobian.norms, math.nan)
        self.learn_curvature(sample, jacobian.norms * jacobian.norms)
        return jacobian

    def _wrapped(
        self, sample: Sample, matrix: Array | Sparse, errors: Callable[[], Array] | float
    ) -> Jacobian:
        if isinstance(matrix, np.ndarray):
            return Jacobian(matrix, errors)
        if not self.sparse:
            return Jacobian(matrix.toarray(), errors)
        return LargeJacobian(
            matrix, errors, self._equations, sample.fun / self.sizes(sample.x) ** 2
        )

    def _size_up(self) -> None:
        """The first call has shown how many residuals there are."""
        count, size = self.function.count, self.layout.size
        if self.pattern is not None:
            self.pattern = self.pattern.for_residuals(count, complex_rows=self.function.complex)
            self._groups = len(self.pattern.groups_of(self._scheme.movable))
        if not (self.given or self.sparse):
            require_dense_fit(count, size)

    def _drop_old(self, kept: dict[bytes, Any], latest: int) -> None:
        """Drop all but the ``latest`` entries, and those of the current and the best point."""
        if len(kept) <= latest:
            return
        others = kept.copy()
        others.pop(self._current, None)
        for best in (self.tally.best, self.tally.best_with_gradient):
            if best is not None:
                others.pop(best.x.tobytes(), None)
        for key in list(others)[: max(len(others) - latest, 0)]:
            del kept[key]

    def _refuse_as_start(self, row: int, column: int, value: float) -> None:
        if self.tally.best_with_gradient is None:
            raise UndefinedStart(
                f"The Jacobian at x0 is not finite: the derivative of the residual at index {row} "
                f"by {self.layout.name(column)} is {value}. Start from a "
                "point where the model is smooth."
            )


def _require_finite(residuals: Array) -> None:
    if not residuals.size:
        raise UndefinedStart(
            "The residuals at x0 are undefined: the function raised an error that catch names. "
            "Start from a point where the model is defined."
        )
    if not every(finite := np.isfinite(residuals)):
        bad = np.flatnonzero(~finite)
        raise UndefinedStart(
            f"The residuals at x0 are not finite: the first is {residuals[bad[0]]}, at index "
            f"{bad[0]} ({bad.size} of {residuals.size} in all). Drop any missing data, and start "
            "from a point where the model is defined."
        )
