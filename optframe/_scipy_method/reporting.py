"""What SciPy's caller sees of a run: callbacks, printing and the ``OptimizeResult``."""

import math
import numbers
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, cast

import attrs
import numpy as np

from optframe._calls.box import parse_bounds
from optframe._scipy_method.constraints import constraint_fields
from optframe._scipy_method.given_hessian import GivenHessian
from optframe._scipy_method.inverse_hessian import InverseHessian, RecentSteps
from optframe._scipy_method.options import ScipyOptions
from optframe._values.arrays import Array
from optframe._values.constraint import Constraint
from optframe._values.result import Result
from optframe._values.signature import signature_of
from optframe._values.spelling import renamed
from optframe._values.state import State
from optframe._values.status import Status
from optframe._values.validation import require_callable

if TYPE_CHECKING:
    from optframe._scipy_method.result_type import ScipyResult

_SUCCESS, _NO_PROGRESS, _UNDEFINED = 0, 2, 3
_CODES = {
    Status.MAX_ITER: 1,
    Status.MAX_EVALS: 1,
    Status.MAX_TIME: 1,
    Status.INFEASIBLE: 4,  # As in SLSQP and trust-constr.
    Status.STOPPED: 99,
}
# From here up, L-BFGS-B's iprint is a level of detail and no longer an interval.
_EVERY_STEP = 99
# The bare words could be the name of a constraint.
_ADVICE = {"Raise max_iter": "Raise maxiter", "Raise max_evals": "Raise maxfun"}


class Reporter:
    """Speaks for one run, in SciPy's terms."""

    def __init__(
        self,
        options: ScipyOptions,
        callback: Callable[..., object] | None,
        start: Array,
        bounds: object,
        hessian: GivenHessian,
        constraints: Sequence[Constraint],
    ) -> None:
        if callback is not None:
            require_callable("callback", callback)
        self._callback = callback
        self._wants_result = callback is not None and _takes_result(callback)
        level = -1 if options.iprint is None else int(options.iprint)
        # A false disp overrides iprint in SLSQP and L-BFGS-B, and a negative one in the latter.
        negative = isinstance(options.disp, numbers.Real) and options.disp < 0
        if options.disp is not None:
            level = max(level, 0) if options.disp and not negative else -1
        self._prints_summary = level >= 0
        self._recent = RecentSteps(start.size, options.maxcor)
        self._first_inverse = options.hess_inv0
        self._interval = 1 if level >= _EVERY_STEP else max(level, 0)
        self._start, self._bounds = start, bounds
        self._path: list[Array] | None = [] if options.return_all else None
        self._hessian, self._constraints = hessian, constraints

    def step(self, state: State) -> None:
        """Show a step. As in SciPy, only ``StopIteration`` from the callback ends the run."""
        self._recent.add(state)
        if self._path is not None:
            self._path.append(state.x.copy())
        if self._interval and state.nit % self._interval == 0:
            largest = np.abs(state.projected_jac).max()
            violation = f", maxcv = {state.violation:.2e}" if self._constraints else ""
            print(f"step {state.nit}: F = {state.fun:.10g}, |g| = {largest:.2e}{violation}")
        if self._callback is None:
            return
        if self._wants_result:
            fields = _common_fields(state)
            if self._constraints:
                fields["maxcv"] = state.violation
            self._callback(intermediate_result=_optimize_result(**fields))
        else:
            self._callback(state.x.copy())

    def finished(self, result: Result, scale: Array | None) -> "ScipyResult":
        """The answer of a run."""
        message = renamed(result.message, _ADVICE)
        if self._prints_summary:
            print(attrs.evolve(result, message=message))
        fields = _common_fields(result)
        if (inverse := result.info.get("inverse_hessian")) is not None and not self._constraints:
            units = 1 if scale is None else np.outer(scale, scale)
            fields["hess_inv"] = (np.array(inverse) * units).view(InverseHessian)
        status = _SUCCESS if result.success else _CODES.get(result.status, _NO_PROGRESS)
        return self._answer(fields, status, message, result)

    def non_finite_start(self) -> "ScipyResult":
        """The answer for an x0 that holds NaN or inf. F is not called."""
        message = "x0 must be finite, but it has NaN or inf."
        if self._prints_summary:
            print(message)
        return self._answer(self._no_result(math.nan, nfev=0), _UNDEFINED, message, None)

    def undefined(self, error: ValueError) -> "ScipyResult":
        """The answer for a start at which F or its gradient is not finite."""
        if self._prints_summary:
            print(error)
        partial: Result | None = getattr(error, "optframe_result", None)
        if partial is not None:
            return self._answer(_common_fields(partial), _UNDEFINED, str(error), partial)
        return self._answer(self._no_result(math.inf, nfev=1), _UNDEFINED, str(error), None)

    def _no_result(self, fun: float, nfev: int) -> dict[str, object]:
        x = self._first_point()
        return {"x": x, "fun": fun, "jac": x * math.nan, "nit": 0, "nfev": nfev, "njev": 0}

    def _answer(
        self, fields: dict[str, object], status: int, message: str, result: Result | None
    ) -> "ScipyResult":
        if self._constraints:
            fields |= constraint_fields(self._constraints, result)
        elif "hess_inv" not in fields:
            fields["hess_inv"] = self._recent.inverse_hessian(self._first_inverse)
        if self._path is not None:
            fields["allvecs"] = [self._first_point(), *self._path]
        if self._hessian.exists:
            fields["nhev"] = calls = 0 if result is None else result.nhev
            message += self._hessian.remark(calls)
        return _optimize_result(
            **fields,
            status=status,
            success=status == _SUCCESS,
            message=message,
            report=None if result is None else result.report,
            optframe_result=result,
        )

    def _first_point(self) -> Array:
        box = parse_bounds(self._bounds, self._start.shape)
        return self._start if box is None else box.clip(self._start)


def _common_fields(point: State | Result) -> dict[str, object]:
    counts = {"nit": point.nit, "nfev": point.nfev, "njev": point.njev}
    return {"x": point.x.copy(), "fun": point.fun, "jac": point.jac.copy(), **counts}


def _optimize_result(**fields: object) -> "ScipyResult":
    from scipy.optimize import OptimizeResult

    return cast("ScipyResult", OptimizeResult(**fields))


def _takes_result(callback: Callable[..., object]) -> bool:
    """SciPy tells its two styles of callback apart by the parameter's name."""
    try:
        return set(signature_of(callback).parameters) == {"intermediate_result"}
    except (TypeError, ValueError):  # Some built-in functions have no signature.
        return False
