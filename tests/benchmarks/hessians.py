"""What second derivatives cost, beside SciPy's and statsmodels' Newton methods."""

import contextlib
import functools
import math
import warnings
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import numpy as np

import optframe as of
from optframe._compare.race import TOLERANCE, target_value
from tests.benchmarks import cutest
from tests.benchmarks.findings import Findings, Goal, Table, geometric_mean
from tests.benchmarks.large_workloads import BUDGET, WORKLOADS
from tests.benchmarks.s2mpj import NativeProblem

_CALLS = 300
_EXACT = "SciPy trust-exact"
_DENSE = ("auto", _EXACT)
_LARGE = (
    "Poisson effects",
    "ratings",
    "combustion",
    "groundwater",
    "inpainting",
    "torsion",
    "bearing",
)


class Cost(NamedTuple):
    """The calls of F with its gradient, and of the Hessian or its product, to reach the target."""

    calls: float
    hessians: float


class _Finished(BaseException):
    """Ends a run from inside a call."""


def reach(solve, pair, second, x0, minimum, *, calls=math.inf, both=math.inf):
    """Run ``solve(pair, second)`` until F is near ``minimum``, within the budgets."""
    target, used, cost = target_value(pair(x0)[0], minimum, TOLERANCE), [0, 0], None

    def spend(kind):
        used[kind] += 1
        if cost or used[0] > calls or sum(used) > both:
            raise _Finished

    def metered_pair(x):
        nonlocal cost
        spend(0)
        value, gradient = pair(x)
        if value <= target:
            cost = Cost(*used)
            raise _Finished
        return value, gradient

    def metered_second(*arrays):
        spend(1)
        return second(*arrays)

    # SciPy's trust regions raise ValueError on a Hessian that is not finite.
    with contextlib.suppress(_Finished, ValueError), warnings.catch_warnings(action="ignore"):
        solve(metered_pair, metered_second)
    return cost or Cost(math.inf, math.inf)


def solver(label, keyword, x0, bounds=None):
    """One of our methods or of SciPy's, with its tolerances off."""
    from scipy.optimize import minimize

    if not (isinstance(label, str) and label.startswith("SciPy ")):
        settings = {"method": label, "gtol": 0, "bounds": bounds}
        return lambda pair, second: of.minimize(pair, x0, jac=True, **{keyword: second}, **settings)
    if label == "SciPy TNC":  # It takes no products, and differences the gradient instead.
        options = {"maxfun": BUDGET, "ftol": 0, "xtol": 0, "gtol": 0}
        return lambda pair, _: minimize(
            pair, x0, jac=True, bounds=bounds, method="TNC", options=options
        )
    settings = {"method": label.removeprefix("SciPy "), "options": {"gtol": 0, "maxiter": BUDGET}}
    return lambda pair, second: minimize(pair, x0, jac=True, **{keyword: second}, **settings)


def dense_costs(labels, seed, name):
    problem, minimum = NativeProblem(name), float(cutest.LISTED[name]["f_best"])
    x0 = problem.x0 if seed is None else cutest.perturbed(problem.x0, name, seed)
    return [
        reach(solver(label, "hess", x0), problem.pair, problem.hessian, x0, minimum, calls=_CALLS)
        for label in labels
    ]


def products_of(pair):
    """Products by differences of the gradient, which each count as one product and no more."""
    last = None

    def product(x, vector):
        nonlocal last
        if last is None or not np.array_equal(x, last[0]):
            last = x.copy(), pair(x)[1]
        if not vector.any():
            return np.zeros(x.size)
        step = 1e-7 * (1 + np.abs(x).max()) / np.abs(vector).max()
        return (pair(x + step * vector)[1] - last[1]) / step

    return product


def large_cost(label, problem, minimum):
    pair, x0, bounds = problem
    solve = solver(label, "hessp", x0, bounds)
    return sum(reach(solve, pair, products_of(pair), x0, minimum, both=BUDGET))


def run(options):
    parts = [_dense(options)]
    if not options.problems and options.perturb is None:
        parts += [_large(_LARGE[:1] if options.quick else _LARGE), _spectral(), _statsmodels()]
    tables, goals = zip(*parts, strict=True)
    return Findings(list(tables), [goal for some in goals for goal in some])


def _dense(options):
    with ProcessPoolExecutor(options.jobs) as pool:
        work = functools.partial(dense_costs, _DENSE, options.perturb)
        costs = np.array(list(pool.map(work, cutest.select("hessians", options))))
    rows, peer = [], costs[:, -1]
    for label, own in zip(_DENSE, costs.transpose(1, 0, 2), strict=True):
        solved = np.isfinite(own[:, 0])
        both = solved & np.isfinite(peer[:, 0])
        ratios = np.maximum(own[both], 1) / np.maximum(peer[both], 1)
        rows.append([label, int(solved.sum()), *map(geometric_mean, ratios.T)])
    header = ["solver", f"solved, of {len(costs)}", "calls against trust-exact", "Hessians"]
    return Table(header, rows), [
        Goal("auto: problems solved beyond trust-exact", rows[0][1] - rows[-1][1], at_least=5),
        Goal("auto: calls against trust-exact", rows[0][2], at_most=0.85),
        Goal("auto: Hessians against trust-exact", rows[0][3], at_most=0.55),
    ]


def _large(names):
    rows = []
    for name in names:
        problem, minimum = WORKLOADS[name].build(), WORKLOADS[name].minimum
        peer = "SciPy trust-krylov" if problem[2] is None else "SciPy TNC"
        ours, theirs = (large_cost(label, problem, minimum) for label in ("newton-cg", peer))
        ratio = min(ours, BUDGET) / min(theirs, BUDGET)
        rows.append([name, problem[1].size, ours, peer, theirs, ratio])
    mean = geometric_mean(row[-1] for row in rows)
    header = ["workload", "n", "newton-cg: calls and products", "peer", "the peer's", "ratio"]
    goal = Goal("newton-cg: cost against its peer", mean, at_most=0.9, on_page=True)
    return Table(header, rows), [goal]


class Spectral:
    """Barzilai and Borwein's step along the gradient."""

    def start(self, point):
        return _SpectralRun()


class _SpectralRun:
    before = None

    def propose(self, point):
        length = 1 / np.linalg.norm(point.jac)
        if self.before is not None:
            s, y = point.x - self.before.x, point.jac - self.before.jac
            length = s @ s / (s @ y) if s @ y > 0 else length
        self.before = point
        return of.Direction(-length * point.jac)


def plain_spectral_steps(pair, x, gtol, weight=0.85):
    """The same method with Zhang and Hager's search, as a loop with no framework round it."""
    value, gradient = pair(x)
    average, count, length, steps = value, 1.0, 1 / np.linalg.norm(gradient), 0
    while np.abs(gradient).max() > gtol:
        while (trial := pair(x - length * gradient))[0] > average - 1e-4 * length * (
            gradient @ gradient
        ):
            length /= 2
        s, y = -length * gradient, trial[1] - gradient
        x, (value, gradient), length, steps = x + s, trial, s @ s / (s @ y), steps + 1
        average = (weight * count * average + value) / (weight * count + 1)
        count = weight * count + 1
    return steps


def _spectral():
    curvatures, gtol = np.logspace(0, 4, 50), 1e-6

    def pair(x):
        return curvatures @ x**2 / 2, curvatures * x

    starts = np.random.default_rng(0).standard_normal((10, curvatures.size))
    method = of.Solver(Spectral(), "nonmonotone")
    results = [of.minimize(pair, x0, jac=True, method=method, gtol=gtol) for x0 in starts]
    ours = geometric_mean(result.nit if result.success else math.inf for result in results)
    plain = geometric_mean(plain_spectral_steps(pair, x0, gtol) for x0 in starts)
    failures = sum(finding.failures for result in results for finding in result.report.findings)
    header = ["spectral direction", "steps with nonmonotone", "steps of a plain loop"]
    return Table(header, [["quadratic, n = 50, condition 1e4", ours, plain]]), [
        Goal("nonmonotone: steps against the plain loop", ours / plain, at_most=1.3),
        Goal("nonmonotone: failed conditions", failures, at_most=0, on_page=True),
    ]


def discrete_models():
    """Three of statsmodels' models, on data that come with it."""
    import statsmodels.api as sm

    for kind, data in ((sm.Logit, "fair"), (sm.Poisson, "randhie"), (sm.MNLogit, "anes96")):
        loaded = getattr(sm.datasets, data).load_pandas()
        outcome = loaded.endog > 0 if kind is sm.Logit else loaded.endog
        yield kind(np.asarray(outcome, float), sm.add_constant(np.asarray(loaded.exog, float)))


def hessians_to_fit(model, **settings):
    """The Hessians that a fit asks for, that of its standard errors included, and the fit."""
    hessian, calls = type(model).hessian, []
    model.hessian = lambda *given: calls.append(1) or hessian(model, *given)
    fit = model.fit(disp=False, **settings)
    return len(calls) if fit.mle_retvals["converged"] else math.inf, fit


def _statsmodels():
    rows = [
        [
            type(model).__name__,
            hessians_to_fit(model, method="minimize", min_method=of.scipy_method())[0],
            hessians_to_fit(model, method="newton")[0],
        ]
        for model in discrete_models()
    ]
    excess = max(ours - theirs for _, ours, theirs in rows)
    header = ["statsmodels' model", "Hessians with scipy_method", "with its own Newton method"]
    return Table(header, rows), [Goal("statsmodels: most extra Hessians", excess, at_most=2)]
