"""The result of ``curve_fit``: a ``Result`` that also knows its model and its data."""

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import attrs
import numpy as np

from optframe._calls.loss import Loss
from optframe._fit.data import predictors
from optframe._fit.model import Residuals
from optframe._fit.propagation import Spread
from optframe._squares.variance import robust_variance
from optframe._values.arrays import Array
from optframe._values.layout import Layout, Named, flat
from optframe._values.listing import counted
from optframe._values.result import Result
from optframe._values.signature import signature_of
from optframe._values.spelling import unknown_name
from optframe._values.validation import require_callable

_STRONG, _MOST_PAIRS = 0.7, 10
# Chi-square is remarked on beyond this many standard deviations, or once in 370 honest fits.
_SURPRISING = 3.0


@attrs.frozen(eq=False, kw_only=True)
class Fitted:
    """What was fitted. ``loss`` is None for plain squares.

    ``eps`` is the precision of the model's arithmetic.
    """

    residuals: Residuals
    absolute_sigma: bool
    loss: Loss | None
    eps: float

    def variance(self, residuals: Array, rank: int) -> float:
        """The factor that turns inv(J'J) into a covariance."""
        if self.loss is not None:
            with np.errstate(all="ignore"):
                return robust_variance(self.loss, residuals, rank, known_errors=self.absolute_sigma)
        if self.absolute_sigma:
            return 1.0
        freedom = residuals.size - rank
        return float(residuals @ residuals) / freedom if freedom > 0 else math.inf


@attrs.frozen(eq=False, kw_only=True, repr=False)
class CurveFit(Result[Named]):
    """A ``Result`` with the rest of a fit's report. It unpacks as SciPy's ``popt, pcov``.

    Attributes:
        chi2: The sum of the squared residuals, in units of ``sigma``, whatever the loss.
        dof: The number of points, less the parameters that are neither fixed nor at a bound.
            Each independent active constraint gives one back.
    """

    stderr: Named
    covariance: Array
    chi2: float
    dof: int
    _fitted: Fitted
    _spread: Spread
    _pair: tuple[Array, Array]

    @property
    def correlation(self) -> Array:
        """The correlation matrix, in popt's order. It is NaN where an error is 0, inf or NaN."""
        errors = flat(self.stderr)
        with np.errstate(all="ignore"):
            return np.clip(self.covariance / errors / errors[:, None], -1, 1)

    def derive(self, function: Callable[..., Any]) -> tuple[Any, Any]:
        """The value of a function of the parameters, and its standard error to first order.

        ``function`` takes any of the parameters, by their names. It returns a number or an array.
        """
        require_callable("derive's argument", function)
        wanted = signature_of(function).parameters.values()
        for p in wanted:
            variadic = p.kind in (p.VAR_POSITIONAL, p.VAR_KEYWORD)
            if not (p.name in self.x or variadic or p.default is not p.empty):
                raise TypeError(
                    "derive passes the parameters by name, and the function asks for another. "
                    + unknown_name("parameter", p.name, self.x)
                )

        def call(values: Named) -> Any:
            rest = dict(values)
            listed = [rest.pop(p.name, p.default) for p in wanted if p.kind < p.VAR_POSITIONAL]
            named = {
                p.name: rest.pop(p.name)
                for p in wanted
                if p.kind is p.KEYWORD_ONLY and p.name in rest
            }
            if any(p.kind is p.VAR_KEYWORD for p in wanted):
                named |= rest
            elif rest and any(p.kind is p.VAR_POSITIONAL for p in wanted):
                listed += list(flat(rest))
            return function(*listed, **named)

        return self._with_error(call)

    def predict(self, x: object) -> tuple[Any, Any]:
        """The fitted curve at ``x``, and its standard error, without the scatter of new data."""
        points = predictors(x)
        model = functools.partial(self._fitted.residuals.model, points)
        return self._with_error(model, self._fitted.eps)

    def __iter__(self) -> Iterator[Array]:
        return iter(self._pair)

    def __len__(self) -> int:
        return len(self._pair)

    def __getitem__(self, index: int | slice) -> Any:
        return self._pair[index]

    def _with_error(self, function: Callable[[Named], Any], eps: float = 0.0) -> tuple[Any, Any]:
        layout = Layout.of(self.x)
        value, error = self._spread.propagate(
            lambda x: np.array(function(layout.unflatten(x.copy()))), eps
        )
        return (value, error) if value.ndim else (value.item(), error.item())

    def _summary(self) -> list[tuple[str, str]]:
        rows = [*super()._summary(), ("chi-square", self._goodness())]
        if self._fitted.loss is None:  # F is then only half of chi-square.
            rows = [row for row in rows if row[0] != "fun"]
        if pairs := self._strong_pairs():
            rows.append(("correlated", pairs))
        return rows

    def _goodness(self) -> str:
        text = f"{self.chi2:.6g} for {counted(self.dof, 'degree')} of freedom"
        if self.dof <= 0 or self._fitted.loss is not None:
            return text
        factor = math.sqrt(self.chi2 / self.dof)
        if not self._fitted.absolute_sigma:
            unit = "" if self._fitted.residuals.data.sigma is None else " times what was given"
            return f"{text}\nThe errors come from the scatter, as if sigma were {factor:.3g}{unit}."
        # The cube root of chi-square is nearly normal (Wilson and Hilferty).
        variance = 2 / (9 * self.dof)
        surprise = (factor ** (2 / 3) - 1 + variance) / math.sqrt(variance)
        if abs(surprise) <= _SURPRISING:
            return text
        return f"{text}\nThat is far " + (
            f"too high: the model misses the data, or sigma is {factor:.3g} times too small."
            if surprise > 0
            else f"too low: the scatter is only {factor:.3g} times sigma."
        )

    def _strong_pairs(self) -> str:
        names, correlation = Layout.of(self.x).names(), self.correlation
        pairs = [tuple(pair) for pair in np.argwhere(np.triu(np.abs(correlation) >= _STRONG, 1))]
        pairs.sort(key=lambda pair: -abs(correlation[pair]))
        lines = [f"{names[i]} and {names[j]}: {correlation[i, j]:+.3f}" for i, j in pairs]
        if len(lines) > _MOST_PAIRS:
            lines[_MOST_PAIRS:] = [f"... and {len(lines) - _MOST_PAIRS:,} more pairs"]
        return "\n".join(lines)


# A pattern such as ``case (popt, pcov)`` matches only a sequence.
Sequence.register(CurveFit)
