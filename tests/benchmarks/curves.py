"""Everyday curve fits with default options: whether the fit is found, and the verdict true."""

import numpy as np
import scipy.optimize

import optframe as of
from tests.benchmarks import tight_fit
from tests.benchmarks.default_runs import for_each
from tests.benchmarks.findings import Findings, Goal
from tests.benchmarks.scorecard import Graded, Scorecard, Trial, silence
from tests.benchmarks.workloads.everyday_fits import EverydayFit

GRADES = ("found", "elsewhere", "failure", "false success", "false failure", "wrong errors")
BUDGET = 5000
_SEEDS, _QUICK_SEEDS = range(800), range(24)


def judge(case, x, *, success, flagged=False):
    """The grade of an answer, but for its errors. A ``flagged`` one has a violated condition."""
    value = case.value(x)
    if value <= case.lowest * (1 + 1e-4):
        return "found" if success else "false failure"
    if not success:
        return "failure"
    if flagged or tight_fit.polish(case.residuals, x)[0] > 0.99 * value:
        return "elsewhere"
    return "false success"


def ours(case):
    """The errors come from a second run, so that the calls are those of a plain fit."""
    fit, calls = _counted(of.least_squares, case, max_evals=BUDGET)
    grade = judge(case, fit.x, success=fit.success, flagged=bool(fit.report.violations))
    if grade == "found":
        fit = of.least_squares(case.fun, case.x0, covariance="residuals", max_evals=BUDGET)
        if not np.allclose(fit.stderr, case.stderr, rtol=0.02, atol=0):
            grade = "wrong errors"
    return Graded(grade, calls, fit.message)


def theirs(case):
    try:
        fit, calls = _counted(scipy.optimize.least_squares, case)
        return Graded(judge(case, fit.x, success=fit.success), calls)
    except ValueError:  # SciPy raises this when it meets a Jacobian that is not finite.
        return Graded("failure", 0)


@silence()
def trial(seed):
    """None if F is not finite at this case's start."""
    case = EverydayFit(seed)
    return Trial(seed, tuple(case.tags), ours(case), theirs(case)) if case.usable else None


def run(options):
    trials = for_each(trial, _QUICK_SEEDS if options.quick else _SEEDS, options)
    card = Scorecard(GRADES, list(filter(None, trials)))
    goals = [
        Goal("found", card.count("found"), at_least=765),
        Goal("false successes", card.count("false success"), at_most=0),
        Goal("false failures", card.count("false failure"), at_most=0),
        Goal("wrong errors", card.count("wrong errors"), at_most=0),
        Goal("calls against SciPy, where both find it", card.calls_ratio("found"), at_most=1.1),
    ]
    return Findings([card.table(card.calls_ratio("found"))], goals, details=card.details())


def _counted(solve, case, **options):
    """SciPy's ``nfev`` leaves out the calls for differences, so they are counted here."""
    points = []
    return solve(lambda x: points.append(x) or case.fun(x), case.x0, **options), len(points)
