"""Fits of weak or overlapping peaks, on axes that may lie a million widths from zero."""

import numpy as np
import scipy.optimize

import optframe as of
from tests.benchmarks import tight_fit
from tests.benchmarks.default_runs import for_each
from tests.benchmarks.findings import Findings, Goal
from tests.benchmarks.scorecard import Graded, Scorecard, Trial, silence
from tests.benchmarks.workloads.peaks import Spectrum

GRADES = (
    "found",
    "elsewhere",
    "failure",
    "called rough",
    "false success",
    "false failure",
    "wrong errors",
)
BUDGET = 10_000
_SEEDS, _QUICK_SEEDS = range(400), range(9)


def judge(case, x, *, success, flagged=False):
    """F is half a chi-square, so its differences need no scale."""
    if (value := case.value(x)) <= case.lowest + 0.005:
        return "found" if success else "false failure"
    if not success:
        return "failure"
    if flagged or tight_fit.polish(case.residuals, x)[0] > value - 0.05:
        return "elsewhere"
    return "false success"


def ours(case):
    fit = of.least_squares(case.residuals, case.x0, covariance="chi2", max_evals=BUDGET)
    grade = judge(case, fit.x, success=fit.success, flagged=bool(fit.report.violations))
    same_minimum = grade == "found" and fit.fun > case.lowest - 0.005
    if "rough" in fit.message or "noise" in fit.message:
        grade = "called rough"
    elif same_minimum and not np.allclose(np.sort(fit.stderr), np.sort(case.stderr), 0.05, 0):
        grade = "wrong errors"  # They are sorted, since peaks may have changed places.
    return Graded(grade, fit.nfev, fit.message)


def theirs(case):
    x, _, info, _, code = scipy.optimize.leastsq(case.residuals, case.x0, full_output=True)
    return Graded(judge(case, x, success=code in (1, 2, 3, 4)), info["nfev"])


@silence()
def trial(seed):
    case = Spectrum(seed)
    return Trial(seed, tuple(case.tags), ours(case), theirs(case)) if case.usable else None


def run(options):
    trials = for_each(trial, _QUICK_SEEDS if options.quick else _SEEDS, options)
    card = Scorecard(GRADES, list(filter(None, trials)))
    goals = [
        Goal("found", card.count("found"), at_least=383),
        Goal("called rough", card.count("called rough"), at_most=0),
        Goal("false successes", card.count("false success"), at_most=0),
        Goal("calls against SciPy, where both find it", card.calls_ratio("found"), at_most=1.48),
    ]
    return Findings([card.table(card.calls_ratio("found"))], goals, details=card.details())
