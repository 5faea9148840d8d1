"""Typical mistakes. Both checkers must reject each line marked as one, and no other line."""

from collections.abc import Callable

import optframe as of
from optframe.testing import check_direction
from optframe_plugins import BFGS, Armijo, Wolfe


def value(x: of.Array) -> float:
    return float(x @ x)


def pair(x: of.Array) -> tuple[float, of.Array]:
    return value(x), 2 * x


def gradient(x: of.Array) -> of.Array:
    return 2 * x


def shifted(x: of.Array, shift: float) -> float:
    return value(x - shift)


def of_names(p: dict[str, float]) -> float:
    return p["a"] ** 2


def watch_arrays(state: of.State) -> None:
    pass


def nothing(x: of.Array) -> None:
    pass


def of_text(x: str) -> float:
    return float(x)


def scipy_style_callback(x: of.Array) -> None:
    pass


class BareArray:
    def propose(self, point: of.Point) -> of.Array:
        return -point.jac

    def start(self, point: of.Point) -> of.Proposer:
        return self  # mistake


class BareLength:
    def search(self, line: of.Line) -> float:
        return 1.0

    def start(self, point: of.Point) -> of.Stepper:
        return self  # mistake


@of.hookimpl
def optframe_directions() -> dict[str, Callable[..., of.DirectionGenerator]]:
    return {"instance": BFGS()}  # mistake


x0 = [1.0, 2.0]
result = of.minimize(value, x0)

of.minimize(value, x0, jac=True)  # mistake
of.minimize(pair, x0)  # mistake
of.minimize(pair, x0, jac="central")  # mistake
of.iterate(value, x0, jac=True)  # mistake
of.iterate(pair, x0)  # mistake
of.minimize(nothing, x0)  # mistake
of.minimize(of_text, x0)  # mistake
of.minimize(value, x0, jac=nothing)  # mistake
of.minimize(value, x0, jac=x0)  # mistake
of.minimize(value, x0, maxiter=10)  # mistake
of.minimize(value, x0, gtol="1e-6")  # mistake
of.minimize(value, x0, checks="warn")  # mistake
of.minimize(value, x0, bounds=1.0)  # mistake
of.minimize(value, x0, constraints=value)  # mistake
of.minimize(value, x0, constraints=[value])  # mistake
of.Constraint(value, 1.0)  # mistake
of.Constraint(value, uper=1.0)  # mistake
of.Constraint([1.0, 1.0], equals=1.0)  # mistake
of.minimize(shifted, x0)  # mistake
of.minimize(shifted, x0, jac="central")  # mistake
of.minimize(shifted, x0, args=("one",))  # mistake
of.minimize(shifted, x0, args=(1.0, 2.0))  # mistake
of.minimize(shifted, x0, args=(1.0,), jac=gradient)  # mistake
of.minimize(value, x0, args=(1.0,))  # mistake
of.minimize(pair, x0, args=(1.0,), jac=True)  # mistake
of.iterate(shifted, x0)  # mistake
of.multistart(shifted, [x0])  # mistake
of.check_gradient(shifted, x0, jac="central")  # mistake
of.check_minimum(value, x0, gtol=1e-6)  # mistake
of.minimize(value, {"a": 1.0})  # mistake
of.minimize(of_names, x0)  # mistake
of.minimize(of_names, {"a": 1.0}, args=(1.0,))  # mistake
of.minimize(of_names, {"a": 1.0}, callback=watch_arrays)  # mistake
of_names(result.x)  # mistake
value(of.minimize(of_names, {"a": 1.0}).x)  # mistake
of.minimize(value, x0, method=BFGS())  # mistake
of.minimize(value, x0, until=1e-6)  # mistake
of.minimize(value, x0, callback=scipy_style_callback)  # mistake
of.Solver(BFGS, Wolfe())  # mistake
of.Solver(BFGS(), Wolfe)  # mistake
of.Solver(Armijo(), BFGS())  # mistake
of.Differences("backward")  # mistake
Wolfe(curvatur=0.5)  # mistake
check_direction(Wolfe())  # mistake
print(result.nfevs)  # mistake
result.fun = 0.0  # mistake
of.minimize(value, x0, covariance=True)  # mistake
of.least_squares(of_names, x0)  # mistake
of.minimize(value, x0, covariance="residuals")  # mistake
of.minimize(value, x0, hess=shifted, hessp=gradient)  # mistake
