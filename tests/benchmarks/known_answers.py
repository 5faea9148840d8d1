"""Constrained problems that are built from their answers, and then disguised, beside SLSQP."""

import numpy as np
from scipy.optimize import NonlinearConstraint, minimize

import optframe as of
from tests.benchmarks.default_runs import for_each
from tests.benchmarks.findings import Findings, Goal
from tests.benchmarks.scorecard import Graded, Scorecard, Trial, silence
from tests.benchmarks.workloads.planted import Planted

GRADES = ("right", "wrong multipliers", "failure", "false success", "false failure")
MOST_STEPS = 200
_SEEDS, _QUICK_SEEDS = range(580), range(8)


def ours(case):
    result = of.minimize(case.fun, case.x0, max_iter=MOST_STEPS, **_problem(case))
    verdict = "success" if result.success else result.status.name
    grade = judge(case, verdict, result.x, np.concatenate(result.multipliers))
    return Graded(grade, result.nfev, result.message)


def theirs(case):
    options = {"method": "SLSQP", "options": {"maxiter": MOST_STEPS}}
    result = minimize(case.fun, case.x0, **options, **_problem(case))
    verdict = {0: "success", 4: "INFEASIBLE"}.get(result.status, "failure")
    unknown = np.full(case.plain.equal.size, np.nan)  # Before SciPy 1.16, it gives none.
    return Graded(judge(case, verdict, result.x, result.get("multipliers", unknown)), result.nfev)


@silence()
def trial(seed):
    case = Planted(seed)
    return Trial(seed, tuple(case.tags), ours(case), theirs(case))


def run(options):
    card = Scorecard(GRADES, for_each(trial, _QUICK_SEEDS if options.quick else _SEEDS, options))
    goals = [
        Goal("false successes", card.count("false success"), at_most=0),
        Goal("false failures", card.count("false failure"), at_most=2),
        Goal("wrong multipliers", card.count("wrong multipliers"), at_most=2),
    ]
    return Findings([card.table(card.calls_ratio("right"))], goals, details=card.details())


def _problem(case):
    case.noise_source = np.random.default_rng(0)
    return {"jac": case.jac, "bounds": case.bounds, "constraints": case.constraints()}


def judge(case, verdict, x, multipliers):
    """``verdict`` is "success", or the name of any other status."""
    d = case.undressed(x)
    if verdict == "success":
        if not at_minimum(case, d):
            return "false success"
        sound = _multipliers_hold(case.plain, d, case.plain_multipliers(multipliers))
        return "right" if sound else "wrong multipliers"
    if verdict == case.kind.upper():
        return "right"
    untrue = verdict in ("UNBOUNDED", "BAD_GRADIENT") or (verdict == "INFEASIBLE" and case.convex)
    return "false failure" if untrue or at_minimum(case, d) else "failure"


def at_minimum(case, d):
    """Whether d is the planted answer or, in a problem that is not convex, any local minimum."""
    plain = case.plain
    if case.kind in ("infeasible", "unbounded") or not plain.violation(d) <= 1e-6:
        return False
    if case.convex:
        return plain.value(d) <= 1e-4 and abs(d).max() <= 0.03
    return not all(_falls_within(plain, d, radius) for radius in (0.1, 0.02))


def _falls_within(plain, d, radius):
    rows = NonlinearConstraint(plain.rows, 0, np.where(plain.equal, 0, np.inf), plain.jacobian)
    box = np.maximum(plain.lower, d - radius), np.minimum(plain.upper, d + radius)
    nearby = {"jac": plain.gradient, "bounds": np.transpose(box), "constraints": rows, "tol": 1e-12}
    starts = d + radius / 10 * np.random.default_rng(0).normal(size=(3, d.size))
    ends = (minimize(plain.value, start, method="SLSQP", **nearby).x for start in starts)
    lower = plain.value(d) - (1e-4 + 1e-6 * abs(plain.value(d))) * radius / 0.1
    return any(plain.violation(end) < 1e-8 and plain.value(end) < lower for end in ends)


def _multipliers_hold(plain, d, multipliers):
    """Whether stationarity, the signs and complementarity all hold to 1%."""
    gradient = plain.gradient(d)
    left = gradient - multipliers @ plain.jacobian(d)
    left[((d - plain.lower < 1e-5) & (left > 0)) | ((plain.upper - d < 1e-5) & (left < 0))] = 0
    errors = [*abs(left), *-multipliers[~plain.equal], *abs(multipliers * plain.rows(d))]
    return np.max(errors) <= 0.01 * max(1.0, abs(gradient).max())
