"""Ordinary correct code. Both checkers accept it in strict mode, and it runs."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, TypedDict, assert_type

import numpy as np
from numpy.typing import NDArray

import optframe as of
from optframe.testing import Conformance, check_direction, check_step_rule
from optframe_plugins import Armijo, Homogeneous, Wolfe

Vector = NDArray[np.float64]


def value(x: Vector) -> float:
    return float(x @ x)


def numpy_value(x: Vector) -> np.float64:
    return np.sum(x * x)


def gradient(x: Vector) -> Vector:
    return 2 * x


def list_gradient(x: Vector) -> list[float]:
    return [2 * float(x[0]), 2 * float(x[1])]


def pair(x: Vector) -> tuple[np.float64, Vector]:
    return numpy_value(x), gradient(x)


def shifted(x: Vector, shift: float, label: str) -> float:
    return value(x - shift)


def watch(state: of.State) -> None:
    assert_type(state.x, Vector)
    assert_type(state.nit, int)


@dataclass(frozen=True)
class Damped:
    weight: float = 0.5

    def start(self, point: of.Point) -> of.Proposer:
        return self

    def propose(self, point: of.Point) -> of.Direction:
        return of.Direction(-self.weight * point.jac, info={"weight": self.weight})


class Halving:
    def start(self, point: of.Point) -> of.Stepper:
        return self

    def search(self, line: of.Line) -> of.Step | None:
        step = 1.0
        while line.moves(step):
            if line.decreases(step, 0.1):
                return of.Step(step, 0.1)
            step /= 2
        return None


@of.hookimpl
def optframe_directions() -> dict[str, Callable[..., of.DirectionGenerator]]:
    return {"damped": Damped}


x0 = [1.0, 2.0]
result = of.minimize(value, x0)
assert_type(result, of.Result)
assert_type(result.x, Vector)
assert_type(result.fun, float)
assert_type(result.success, bool)
assert_type(result.status, of.Status)
assert_type(result.report.violations, tuple[of.Finding, ...])
assert_type(result.report["descent"].margin, float | None)
assert_type(result.history, of.History | None)
assert_type(optframe_directions(), dict[str, Callable[..., of.DirectionGenerator]])

mixed_bounds = [(0, None), (None, 2.5)]
results = [
    assert_type(of.minimize(numpy_value, (1, 2), jac=gradient), of.Result),
    assert_type(of.minimize(pair, np.ones(2), jac=True), of.Result),
    assert_type(of.minimize(value, x0, jac="central"), of.Result),
    assert_type(of.minimize(lambda x: x @ x, x0, jac=lambda x: 2 * x), of.Result),
    assert_type(of.minimize(lambda x: (x[0] - 1) ** 2, x0), of.Result),
    assert_type(of.minimize(lambda x: (x @ x, 2 * x), x0, jac=True), of.Result),
    of.minimize(value, x0, jac=list_gradient),
    of.minimize(value, x0, jac=of.Differences("central"), x_scale=[1.0, 10.0]),
    of.minimize(partial(shifted, shift=1.5, label="label"), x0),
    of.minimize(shifted, x0, args=(1.5, "label")),
    of.minimize(value, x0, bounds=[(0, None), (None, 2.5)]),
    of.minimize(value, x0, bounds=mixed_bounds),
    of.minimize(value, x0, bounds=np.array([[0.0, 1.0], [0.0, 3.0]])),
    of.minimize(value, x0, method=of.Solver(Homogeneous(), Armijo()), checks="off"),
    of.minimize(value, x0, method=of.Solver(Damped(), Halving()), callback=watch),
    of.minimize(value, x0, method=of.Solver("cg", Wolfe(curvature=0.1)), catch=ValueError),
    of.minimize(value, x0, until=of.GradientNorm(1e-4, norm=2) | of.MaxTime(50.0)),
    of.minimize(value, x0, until=lambda state: state.nit > 500, gtol=1e-5, max_iter=900),
    of.minimize(value, x0, callback=lambda state: state.fun < 0, journal=Path("journal")),
]
# Strict pyright objects to any lambda parameter that it cannot infer, whatever takes the lambda.
results.append(of.minimize(lambda x, _: value(x), x0, args=(1.5,)))  # pyright: ignore
assert all(each.success for each in results)

with of.iterate(pair, x0, jac=True) as run:
    for state in run:
        assert_type(state, of.State)
    assert_type(run.resume(max_iter=5).finish(), of.Result)


def solve(
    fun: of.ObjectiveFunction,
    jac: of.Gradient = None,
    bounds: of.Bounds | None = None,
    checks: of.Checks = "report",
    args: tuple[object, ...] = (),
) -> of.Result:
    """A wrapper, annotated with public names alone."""
    try:
        return of.minimize(fun, x0, args=args, jac=jac, bounds=bounds, checks=checks)
    except ZeroDivisionError as error:
        if found := of.partial_result(error, of.MultistartResult):
            return found.best
        if best := assert_type(of.partial_result(error), of.Result | None):
            return best
        raise


def scaled(x: Vector, scale: float, power: int = 2) -> float:
    return scale * float(np.sum(x**power))


def with_extra(x: Vector) -> tuple[float, Vector, str]:
    return value(x), gradient(x), "extra"


def untyped_argument(x: Any) -> Any:
    return x @ x


def solve_pair(paired: bool) -> of.Result:
    return of.minimize(pair, x0, jac=paired)


lower, upper = np.zeros(2), np.ones(2)
results = [
    solve(value),
    solve(value, gradient, [(0, 1), (0, None)], "off"),
    solve(shifted, "central", args=(1.5, "label")),
    solve_pair(True),
    of.minimize(with_extra, x0, jac=True),
    assert_type(of.minimize(scaled, x0, args=(2,)), of.Result),
    assert_type(of.minimize(scaled, x0, args=(2.0, 2), jac="central"), of.Result),
    assert_type(of.minimize(untyped_argument, np.ones(2)), of.Result),
    of.minimize(value, x0, max_iter=np.int64(500), max_evals=1e4, gtol=np.float32(1e-4)),
    of.minimize(value, x0, bounds=zip(lower, upper, strict=True)),
    of.minimize(value, x0, bounds=(0.0, None)),
    of.minimize(value, x0, jac=of.Differences("2-point")),
]
assert all(each.success for each in results)
assert_type(of.multistart(value, 2, bounds=[(0, 1)]).best.x, Vector)
assert_type(of.multistart(lambda x: x @ x, [x0]).starts, Vector)

Named = dict[str, Any]


def of_names(p: Named) -> float:
    return value(p["mean"]) + float(p["noise"]["sd"] - 2) ** 2


def gradient_of_names(p: Named) -> Named:
    return {"mean": 2 * p["mean"], "noise": {"sd": 2 * (p["noise"]["sd"] - 2)}}


def watch_names(state: of.State[Named]) -> None:
    assert_type(state.x, Named)


start = {"mean": np.ones(2), "noise": {"sd": 1.0}}
fit = of.minimize(
    of_names,
    start,
    jac=gradient_of_names,
    bounds={"noise": {"sd": (0, None)}},
    x_scale={"mean": 2},
    callback=watch_names,
    until=lambda state: bool(state.x["noise"]["sd"] > 5),
    history=True,
)
assert_type(fit, of.Result[Named])
assert_type(fit.history, of.History[Named] | None)
assert round(fit.x["noise"]["sd"]) == 2
assert_type(of.minimize(lambda p: p["a"] ** 2, {"a": 1.0}).jac, Named)
assert_type(next(of.iterate(of_names, start)).x, Named)
assert_type(of.multistart(of_names, [start]).best.x, Named)
assert_type(
    of.multistart(of_names, 1, region={"mean": [(0, 1)], "noise": {"sd": (0, 1)}}).starts[0], Named
)
assert_type(of.Problem("named", of_names, start, jac=gradient_of_names).x0, Vector)
assert of.check_gradient(of_names, start, jac=gradient_of_names)
assert_type(of.check_minimum(of_names, start, tolerance=1e-6).lower, Named | None)
assert_type(of.check_minimum(lambda x: x @ x, [0.0]), of.MinimumCheck)


def halve(number: int) -> int:
    return number // 2


assert_type(of.AlgorithmModel(operator=halve, stop_rule=float).run(40).point, int)
assert_type(of.get_problem("rosenbrock").x0, Vector)
assert_type(of.Problem("mine", numpy_value, [1.0, 2.0], jac=gradient).x0, Vector)
assert_type(of.installed_plugins()[0].error, str | None)
assert_type(check_direction(Damped()), Conformance)
assert_type(check_step_rule(Halving()).steps, int)


def misfit(x: Vector, data: Vector) -> Vector:
    return data - float(x[0])


def named_misfit(p: dict[str, Any]) -> list[float]:
    return [p["mean"] - 1, p["mean"] - 2]


fitted = of.least_squares(misfit, [0.0], args=(np.arange(3.0),), covariance="residuals")
assert_type(fitted.x, Vector)
assert_type(fitted.stderr, Vector | Any)
assert_type(of.least_squares(named_misfit, {"mean": 0.0}).stderr, dict[str, Any] | Any)
assert_type(of.minimize(value, [1.0], covariance="nll").covariance, Vector | Any)
assert_type(of.multistart(gradient, [[1.0]], least_squares=True).best.x, Vector)
of.compare(["bfgs"], ["beale"], max_evals=np.int64(40), tolerance=np.float32(1e-3))
print(np.sqrt(np.diag(fitted.covariance)), fitted.stderr[0])

drawn = of.multistart(named_misfit, 2, bounds={"mean": (0, 1)}, least_squares=True)
print(drawn.best.x["mean"])


class Peak(TypedDict):
    height: float


def of_peak(p: Peak) -> float:
    return (p["height"] - 1) ** 2


def peak_misfit(p: Peak, data: Vector) -> Vector:
    return data - p["height"]


peak: Peak = {"height": 0.0}
assert_type(of.minimize(of_peak, peak).x, Peak)
assert_type(of.least_squares(peak_misfit, peak, args=(np.arange(3.0),)).x, Peak)


class Projected:
    def start(self, point: of.Point) -> of.Proposer:
        return self

    def propose(self, point: of.Point) -> of.Direction:
        assert point.constraints is not None
        step, multipliers = point.constraints.step(np.eye(point.x.size))
        return of.Direction(step, multipliers=multipliers)


ring = of.Constraint(value, lower=1, upper=4.0, jac=gradient, name="ring")
level = of.Constraint.linear([1, -1], equals=0)
held = of.minimize(value, [1.0, 2.0], constraints=[ring, level, {"type": "ineq", "fun": value}])
assert_type(held.multipliers, list[Vector])
assert_type(held.violation, float)
assert held.status is not of.Status.INFEASIBLE
of.minimize(value, [1.0, 2.0], constraints=ring, method=of.Solver(Projected(), Armijo()))
assert_type(of.minimize(of_peak, peak, constraints=of.Constraint(of_peak, lower=0.25)).x, Peak)
assert_type(of.multistart(value, [[1.0, 2.0]], constraints=ring).best.violation, float)
of.compare(["sqp"], [of.Problem("ring", value, [1.0, 2.0], constraints=ring, minimum=1)])
