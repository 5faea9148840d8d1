"""SciPy's and NLopt's solvers, in the form that ``optframe.compare`` calls."""

import contextlib
import functools

from optframe._compare.entrants import label_entrants

BFGS, LBFGSB, CG, NLOPT = "SciPy BFGS", "SciPy L-BFGS-B", "SciPy CG", "NLopt L-BFGS"
_UNLIMITED = 10**9  # The meter enforces the budget.


def scipy_solver(label, *, tolerances, max_iter=_UNLIMITED, pairs=None):
    """The solver with its default tolerances, or with none. ``pairs`` is L-BFGS-B's memory."""
    from scipy.optimize import minimize

    options = {"maxiter": max_iter} | ({} if tolerances else {"gtol": 0})
    if label == LBFGSB:
        options |= {"maxfun": _UNLIMITED} | ({} if tolerances else {"ftol": 0})
    if pairs is not None:
        options["maxcor"] = pairs
    return functools.partial(minimize, method=label.removeprefix("SciPy "), options=options)


def nlopt_lbfgs(fun, x0, *, jac, bounds):
    import nlopt

    def objective(x, gradient):
        value, slope = fun(x)
        if gradient.size:
            gradient[:] = slope
        return float(value)

    solver = nlopt.opt(nlopt.LD_LBFGS, x0.size)
    solver.set_min_objective(objective)
    if bounds is not None:
        solver.set_lower_bounds([low for low, _ in bounds])
        solver.set_upper_bounds([high for _, high in bounds])
    # These two are how NLopt gives up.
    with contextlib.suppress(nlopt.RoundoffLimited, nlopt.runtime_error):
        solver.optimize(x0)


def lineup(labels):
    """Our methods and the peers, by label, all with their tolerances off."""
    return label_entrants({label: _entrant(label) for label in labels})


def _entrant(label):
    if label in (BFGS, LBFGSB, CG):
        return scipy_solver(label, tolerances=False)
    return nlopt_lbfgs if label == NLOPT else label
