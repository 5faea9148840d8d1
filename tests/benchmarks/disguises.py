"""Verdicts with default options, on problems in other units, origins and precisions."""

import re

import scipy.optimize

import optframe as of
from tests.benchmarks.default_runs import for_each
from tests.benchmarks.findings import Findings, Goal
from tests.benchmarks.scorecard import Graded, Scorecard, Trial, silence
from tests.benchmarks.workloads.disguised import Disguised

GRADES = ("right", "overstated", "failure", "false success", "false failure")
BUDGET = 20_000
_SEEDS, _QUICK_SEEDS = range(1400), range(21)
_MOST_FOR_DENSE_BFGS = 100
_CLAIM = re.compile(r"within (\d[\d.e+-]*\d|\d) of")


def judge(case, result):
    """The grade of a verdict, by what a polish in the plain units still gains."""
    value, gap = case.value(result.x), case.gap(result.x)
    hidden = case.hidden(value)
    if not result.success:
        return "false failure" if gap <= 1e-9 * case.fall + hidden else "failure"
    if gap > case.worth_having(value):
        return "false success"
    claim = _CLAIM.search(str(result.message))
    if claim and gap > 10 * float(claim[1]) / case.gain + hidden + 1e-14 * case.fall:
        return "overstated"
    return "right"


def solve(case, x0):
    return of.minimize(case.fun, x0, jac=case.jac or None, bounds=case.bounds, max_evals=BUDGET)


def ours(case):
    return _graded(case, solve(case, case.x0))


def solve_by_scipy(case):
    dense = case.bounds is None and case.x0.size <= _MOST_FOR_DENSE_BFGS
    options = {"jac": case.jac, "bounds": case.bounds, "method": "BFGS" if dense else "L-BFGS-B"}

    def fun(x):
        """An older L-BFGS-B refuses a gradient in single precision."""
        answer = case.fun(x)
        return (answer[0], answer[1].astype(float)) if case.jac else answer

    return scipy.optimize.minimize(fun, case.x0, **options)


def theirs(case):
    return _graded(case, solve_by_scipy(case))


@silence()
def trial(seed):
    case = Disguised(seed)
    return Trial(seed, tuple(case.tags), ours(case), theirs(case))


def run(options):
    card = Scorecard(GRADES, for_each(trial, _QUICK_SEEDS if options.quick else _SEEDS, options))
    goals = [
        Goal("false verdicts", card.count("false success", "false failure"), at_most=3),
        Goal("overstated", card.count("overstated"), at_most=7),
    ]
    table = card.table(card.calls_ratio("right", "overstated"))
    return Findings([table], goals, details=card.details())


def _graded(case, result):
    return Graded(judge(case, result), result.nfev, str(result.message))
