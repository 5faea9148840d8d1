"""Least squares and standard errors, beside SciPy, statsmodels and iminuit."""

import math
import time

import numpy as np

import optframe as of
from tests.benchmarks import nist
from tests.benchmarks.findings import Findings, Goal, Table, geometric_mean
from tests.benchmarks.robust_fits import robust_errors
from tests.benchmarks.sparse_fits import sparse_fits


class Metered:
    """Counts a function's calls, and the processor time inside them."""

    def __init__(self, function):
        self.function, self.calls, self.seconds = function, 0, 0.0

    def __call__(self, x):
        began = time.process_time()
        answer = self.function(x)
        self.calls, self.seconds = self.calls + 1, self.seconds + time.process_time() - began
        return answer


def certified_fits(quick):
    from scipy.optimize import least_squares

    rows, ratios, false = [], [], [0, 0]
    for data in nist.datasets()[1:3] if quick else nist.datasets():
        for number, start in enumerate(data.starts, 1):
            ours, theirs = Metered(data.residuals), Metered(data.residuals)
            fit = of.least_squares(ours, start, covariance="residuals")
            with np.errstate(all="ignore"):
                peer = least_squares(theirs, start)
            right = [nist.digits(result.x, data.values) for result in (fit, peer)]
            for k, result in enumerate((fit, peer)):
                false[k] += bool(result.success and right[k] < 4)
            if min(right) >= 4:
                ratios.append(ours.calls / theirs.calls)
            errors = nist.digits(fit.stderr, data.errors)
            rows.append([f"{data.name} {number}", *right, errors, ours.calls, theirs.calls])
    solved = [sum(row[k] >= 4 for row in rows) for k in (1, 2)]
    calls, errors = geometric_mean(ratios), min((row[3] for row in rows if row[1] >= 4), default=0)
    table = Table(
        [f"NIST, {len(rows)} runs", "optframe", "SciPy"],
        [
            ["four digits in every parameter", *solved],
            ["false successes", *false],
            ["fewest digits in a standard error", errors, math.nan],
            ["calls against SciPy, geometric mean", calls, math.nan],
            ["calls against SciPy, median", float(np.median(ratios)), math.nan],
            ["calls against SciPy, worst", max(ratios), math.nan],
        ],
    )
    goals = [
        Goal("NIST runs with four digits", solved[0], at_least=len(rows) - 1),
        Goal("false successes", false[0], at_most=0),
        Goal("digits of the standard errors", errors, at_least=3),
        Goal("calls against SciPy", calls, at_most=1.0),
    ]
    header = ["run", "digits", "SciPy's", "digits of errors", "calls", "SciPy's"]
    return table, goals, Table(header, rows).text()


def tall_problem(count, size=50):
    """A single neuron's weights, from noisy outputs."""
    rng = np.random.default_rng(0)
    inputs = rng.standard_normal((count, size))
    outputs = np.tanh(inputs @ rng.normal(0, 0.2, size)) + rng.normal(0, 0.05, count)
    return (
        lambda w: np.tanh(inputs @ w) - outputs,
        lambda w: inputs / np.cosh(inputs @ w)[:, None] ** 2,
        np.zeros(size),
    )


def own_time(solve, problem):
    """The processor seconds outside the user's functions, the Jacobians used, and the answer."""
    residuals, jacobian = Metered(problem[0]), Metered(problem[1])
    began = time.process_time()
    x = solve(residuals, problem[2], jac=jacobian).x
    return time.process_time() - began - residuals.seconds - jacobian.seconds, jacobian.calls, x


def tall_fits(quick):
    from scipy.optimize import least_squares

    count = 3000 if quick else 100_000
    problem = tall_problem(count)
    ours, theirs = (
        min((own_time(solve, problem) for _ in range(2)), key=lambda timing: timing[0])
        for solve in (of.least_squares, least_squares)
    )
    np.testing.assert_allclose(ours[2], theirs[2], atol=1e-5)
    taller = own_time(of.least_squares, tall_problem(10 * count))
    rows = [
        ["optframe", count, *ours[:2]],
        ["SciPy", count, *theirs[:2]],
        ["optframe", 10 * count, *taller[:2]],
    ]
    goals = [
        Goal("own time against SciPy", ours[0] / theirs[0], at_most=0.7),
        Goal("own time with ten times the residuals", taller[0] / ours[0], at_most=15),
    ]
    return Table(["50 parameters", "residuals", "own seconds", "Jacobians"], rows), goals


def regressions(quick):
    import statsmodels.api as sm

    cases = [
        ("Logit", "spector"),
        ("Poisson", "cpunish"),
        ("Logit", "fair"),
        ("Poisson", "randhie"),
    ]
    rows = []
    for kind, name in cases[:1] if quick else cases:
        data = getattr(sm.datasets, name).load_pandas()
        response = (data.endog > 0 if kind == "Logit" else data.endog).to_numpy(float)
        model = getattr(sm, kind)(response, sm.add_constant(data.exog.to_numpy()))
        x0 = np.zeros(model.exog.shape[1])
        with np.errstate(all="ignore"):
            fit = of.minimize(lambda p, m: -m.loglike(p), x0, args=(model,), covariance="nll")
        wanted = model.fit(method="newton", maxiter=200, disp=0).bse
        rows.append([f"{kind}, {name}", 100 * np.abs(fit.stderr / wanted - 1).max()])
    goal = Goal("% from statsmodels", np.max([row[1] for row in rows]), at_most=0.1)
    return Table(["likelihood", "largest difference from statsmodels' errors, %"], rows), [goal]


def peak():
    """-2 log L of events in [0, 2]: (signal, background, mean, width, decay length)."""
    from scipy.special import erf

    rng = np.random.default_rng(1)
    events = np.r_[rng.normal(1, 0.1, 1000), rng.exponential(1, 1150)]
    events = events[events < 2]

    def fun(p):
        signal, background, mean, width, decay = p
        inside = (erf((2 - mean) / width / 2**0.5) + erf(mean / width / 2**0.5)) / 2
        bump = np.exp(-(((events - mean) / width) ** 2) / 2) / (width * math.tau**0.5 * inside)
        tail = np.exp(-events / decay) / (decay * -np.expm1(-2 / decay))
        return 2 * (signal + background - np.log(signal * bump + background * tail).sum())

    bounds = [(0, None), (0, None), (0, 2), (0, None), (0, None)]
    return fun, np.array([300, 1500, 0.9, 0.2, 2]), bounds


def template(nuisances=20):
    """-2 log L of a histogram: a signal strength, and constrained distortions of the background."""
    rng, bins = np.random.default_rng(1), np.linspace(0, 1, 30)
    signal, background = 40 * np.exp(-(((bins - 0.6) / 0.11) ** 2)), 2000 * np.exp(-3 * bins)
    distortions = rng.normal(0, 0.04, (bins.size, nuisances)) * rng.random(nuisances)

    def expected(p):
        return p[0] * signal + background * np.exp(distortions @ p[1:])

    counts = rng.poisson(expected(np.r_[1.0, rng.standard_normal(nuisances)]))

    def fun(p):
        return 2 * (expected(p) - counts * np.log(expected(p))).sum() + p[1:] @ p[1:]

    return fun, np.r_[1.0, np.zeros(nuisances)], [(0, 10), *[(-5, 5)] * nuisances]


def beside_minuit(quick):
    from iminuit import Minuit

    rows = []
    for build in (peak,) if quick else (peak, template):
        fun, x0, bounds = build()
        minuit = Minuit(fun, x0)
        minuit.errordef, minuit.limits = Minuit.LEAST_SQUARES, bounds
        with np.errstate(all="ignore"):
            until = of.RemainingDecrease(minuit.migrad().hesse().fmin.edm_goal)
            fit = of.minimize(fun, x0, bounds=bounds, until=until, covariance="chi2")
        # Minuit's own errors pass through its transformation of bounded variables.
        difference = 100 * np.abs(fit.stderr / np.array(minuit.errors) - 1).max()
        rows.append([build.__name__, difference, fit.nfev, minuit.nfcn, fit.nfev / minuit.nfcn])
    header = ["likelihood", "largest difference from HESSE, %", "calls", "Minuit's", "ratio"]
    return Table(header, rows), [
        Goal("% from HESSE", np.max([row[1] for row in rows]), at_most=1.0),
        Goal("calls against MIGRAD and HESSE", max(row[4] for row in rows), at_most=1.0),
    ]


def skewed():
    """The chi-square of a decay whose tail is not seen: (height, lifetime, base)."""
    t = np.linspace(0, 3, 15)
    y = 5 * np.exp(-t / 2) + 1 + np.random.default_rng(2).normal(0, 0.25, t.size)

    def fun(p):
        return (((p[0] * np.exp(-t / p[1]) + p[2] - y) / 0.25) ** 2).sum()

    return fun, np.array([4.0, 1.0, 1.0]), [(None, None)] * 3


def beside_minos(quick):
    """Ends are compared by their distance from the minimum, and calls without the fit's own."""
    from iminuit import Minuit

    rows = []
    for build in (skewed,) if quick else (peak, template, skewed):
        fun, x0, bounds = build()
        minuit = Minuit(fun, x0)
        minuit.errordef, minuit.limits = Minuit.LEAST_SQUARES, bounds
        with np.errstate(all="ignore"):
            before = minuit.migrad().hesse().nfcn
            theirs = minuit.minos().nfcn - before
            plain = of.minimize(fun, x0, bounds=bounds, covariance="chi2")
            fit = of.minimize(fun, x0, bounds=bounds, covariance="chi2", intervals=0.682689)
        errors = np.array([(error.lower, error.upper) for error in minuit.merrors.values()])
        misses = (fit.intervals - np.array(minuit.values)[:, None]) / errors - 1
        ours = fit.nfev - plain.nfev
        rows.append([build.__name__, 100 * np.abs(misses).max(), ours, theirs, ours / theirs])
    header = ["intervals", "largest difference from MINOS, %", "calls", "MINOS's", "ratio"]
    return Table(header, rows), [
        Goal("% from MINOS", np.max([row[1] for row in rows]), at_most=1.0),
        Goal("calls against MINOS", max(row[4] for row in rows), at_most=1.0),
    ]


def run(options):
    table, goals, details = certified_fits(options.quick)
    others = tall_fits, regressions, beside_minuit, beside_minos, robust_errors, sparse_fits
    parts = [part(options.quick) for part in others]
    goals += [goal for _, more in parts for goal in more]
    return Findings([table, *(more for more, _ in parts)], goals, details=details)
