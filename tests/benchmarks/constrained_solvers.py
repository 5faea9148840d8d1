"""The entrants under constraints. Each takes a ``Posed`` problem and returns an ``Answer``."""

import functools
import math

import attrs
import numpy as np

import optframe as of
from tests.benchmarks.constrained_problems import BUDGET

OURS, SLSQP, TRUST_CONSTR, IPOPT = "optframe", "SciPy SLSQP", "SciPy trust-constr", "IPOPT L-BFGS"


@attrs.frozen(eq=False)
class Answer:
    x: np.ndarray
    success: bool
    message: str = ""


def our_arguments(posed):
    """The keywords with which ``of.minimize`` solves this problem."""
    constraints = []
    for rows in posed.constraints:
        sides = {"lower": rows.lower, "upper": rows.upper}
        limits = {"equals": rows.lower} if rows.are_equalities else sides
        if rows.matrix is None:
            constraints.append(of.Constraint(rows.fun, jac=rows.jac, **limits))
        else:
            constraints.append(of.Constraint.linear(rows.matrix, **limits))
    return {
        "fun": posed.fun,
        "x0": posed.x0,
        "jac": posed.jac,
        "bounds": _bounds_if_any(posed),
        "constraints": constraints,
    }


def ours(posed, **options):
    result = of.minimize(**our_arguments(posed), max_evals=BUDGET, **options)
    return Answer(result.x, bool(result.success), result.message)


def scipy_method(method, posed, **options):
    from scipy.optimize import LinearConstraint, NonlinearConstraint, minimize

    constraints = [
        NonlinearConstraint(rows.fun, rows.lower, rows.upper, jac=rows.jac)
        if rows.matrix is None
        else LinearConstraint(rows.matrix, rows.lower, rows.upper)
        for rows in posed.constraints
    ]
    result = minimize(
        posed.fun,
        posed.x0,
        method=method,
        jac=posed.jac,
        bounds=_bounds_if_any(posed),
        constraints=constraints,
        options=options,
    )
    return Answer(result.x, bool(result.success), result.message)


def _bounds_if_any(posed):
    return list(map(tuple, posed.bounds.tolist())) if np.isfinite(posed.bounds).any() else None


def ipopt(posed, **options):
    """The IPOPT in CasADi's wheel. It gets no second derivatives, so it uses L-BFGS."""
    import casadi

    x, errors = casadi.MX.sym("x", posed.x0.size), []
    # CasADi holds no reference to a callback, so these names must outlive the run.
    objective = _callback(posed.fun, posed.jac, 1, x.numel(), errors)
    functions = [
        _callback(rows.fun, rows.jac, rows.lower.size, x.numel(), errors)
        if rows.matrix is None
        else functools.partial(casadi.mtimes, casadi.DM(rows.matrix))
        for rows in posed.constraints
    ]
    program = {"x": x, "f": objective(x), "g": casadi.vertcat(*(f(x) for f in functions))}
    quiet = {"print_time": False, "show_eval_warnings": False}
    no_extra_call = {"calc_lam_p": False, "no_nlp_grad": True}
    own = {"hessian_approximation": "limited-memory", "print_level": 0, "sb": "yes"} | options
    solver = casadi.nlpsol("solver", "ipopt", program, quiet | no_extra_call | {"ipopt": own})
    result = solver(
        x0=posed.x0,
        lbx=posed.bounds[:, 0],
        ubx=posed.bounds[:, 1],
        lbg=[limit for rows in posed.constraints for limit in rows.lower],
        ubg=[limit for rows in posed.constraints for limit in rows.upper],
    )
    if errors:
        raise errors[0]
    stats = solver.stats()
    return Answer(result["x"].full().ravel(), stats["success"], stats["return_status"])


def _callback(fun, jac, m, n, errors):
    """``fun`` as CasADi calls it. No exception can pass through IPOPT, so it goes in ``errors``."""
    import casadi

    class Function(casadi.Callback):
        def __init__(self, name, function, inputs, shape):
            super().__init__()
            self._function, self._inputs, self._shape = function, inputs, shape
            self.construct(name, {})

        def get_n_in(self):
            return len(self._inputs)

        def get_sparsity_in(self, index):
            return casadi.Sparsity.dense(self._inputs[index])

        def get_sparsity_out(self, index):
            return casadi.Sparsity.dense(*self._shape)

        def eval(self, arguments):
            if not errors:
                try:
                    return [np.reshape(self._function(arguments[0].full().ravel()), self._shape)]
                except Exception as error:
                    errors.append(error)
            return [np.full(self._shape, math.nan)]

        def has_jacobian(self):
            return self._function is fun

        def get_jacobian(self, name, *_):
            self._jacobian = Function(name, jac, (n, m), (m, n))
            return self._jacobian

    return Function("function", fun, (n,), (m, 1))


SOLVERS = {
    OURS: ours,
    SLSQP: functools.partial(scipy_method, "SLSQP"),
    TRUST_CONSTR: functools.partial(scipy_method, "trust-constr"),
    IPOPT: ipopt,
}
