"""Verdicts on problems of location, in map coordinates that lie far from their origin."""

import scipy.optimize

import optframe as of
from tests.benchmarks.default_runs import for_each
from tests.benchmarks.findings import Findings, Goal
from tests.benchmarks.scorecard import Graded, Scorecard, Trial, silence
from tests.benchmarks.workloads.sites import Site

GRADES = ("right", "failure", "false success", "false failure")
_SEEDS, _QUICK_SEEDS = range(500), range(10)


def judge(case, x, *, success, infeasible):
    """F and the constraints are of order 1 in what they vary by."""
    if case.lowest is None:
        return "false success" if success else "right" if infeasible else "failure"
    solved = case.violation(x) <= 1e-5 and case.fun(x) <= case.lowest + 1e-4
    if success:
        return "right" if solved else "false success"
    return "false failure" if solved or infeasible else "failure"


def ours(case):
    result = of.minimize(case.fun, case.x0, max_evals=5000, **case.options())
    infeasible = result.status is of.Status.INFEASIBLE
    grade = judge(case, result.x, success=result.success, infeasible=infeasible)
    return Graded(grade, result.nfev, result.message)


def theirs(case):
    options = case.options()
    result = scipy.optimize.minimize(case.fun, case.x0, **options)
    infeasible = "constraints" in options and result.status == 4
    return Graded(judge(case, result.x, success=result.success, infeasible=infeasible), result.nfev)


@silence()
def trial(seed):
    case = Site(seed)
    return Trial(seed, tuple(case.tags), ours(case), theirs(case))


def run(options):
    card = Scorecard(GRADES, for_each(trial, _QUICK_SEEDS if options.quick else _SEEDS, options))
    goals = [Goal("false successes", card.count("false success"), at_most=0)]
    return Findings([card.table(card.calls_ratio("right"))], goals, details=card.details())
