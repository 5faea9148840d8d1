"""Runs that we get right, repeated under a constraint that is nowhere near active."""

from collections import Counter

import numpy as np

import optframe as of
from tests.benchmarks import curves, disguises, spectra
from tests.benchmarks.default_runs import for_each
from tests.benchmarks.findings import Findings, Goal, Table, geometric_mean
from tests.benchmarks.scorecard import silence
from tests.benchmarks.workloads.disguised import Disguised
from tests.benchmarks.workloads.everyday_fits import EverydayFit
from tests.benchmarks.workloads.peaks import Spectrum

_SEEDS, _QUICK_SEEDS = range(300), range(5)
_RIGHT, _MOST_VARIABLES = ("found", "right"), 30


def slack_limit(x0, answer, rng):
    """A limit on one variable, a thousand times further out than a run has any cause to go."""
    index = rng.integers(x0.size)
    limit = 1e3 * (abs(x0[index]) + abs(answer[index]) + 1)
    if rng.random() < 0.5:
        return of.Constraint.linear(np.eye(x0.size)[index], upper=limit)
    return of.Constraint(lambda x: x[index] ** 2, upper=limit**2)


def _fitted(case, judge, **options):
    fit = of.least_squares(case.fun, case.x0, max_evals=curves.BUDGET, **options)
    return fit, judge(case, fit.x, success=fit.success, flagged=bool(fit.report.violations))


def _minimized(case, judge, **options):
    options |= {"jac": case.jac or None, "bounds": case.bounds, "max_evals": disguises.BUDGET}
    result = of.minimize(case.fun, case.x0, **options)
    return result, judge(case, result)


@silence()
def trial(seed):
    """For each case of this seed that we get right: its twin's grade, and the ratio of calls."""
    sources = [(EverydayFit, seed, _fitted, curves), (Disguised, seed, _minimized, disguises)]
    sources += [(Spectrum, seed // 4, _fitted, spectra)] * (seed % 4 == 0)
    twins = []
    for build, own_seed, solve, section in sources:
        case = build(own_seed)
        if not getattr(case, "usable", True) or case.x0.size > _MOST_VARIABLES:
            continue
        plain, grade = solve(case, section.judge)
        if grade in _RIGHT:
            limit = slack_limit(case.x0, plain.x, np.random.default_rng(seed))
            twin, grade = solve(build(own_seed), section.judge, constraints=limit)
            twins.append(("same" if grade in _RIGHT else grade, twin.nfev / plain.nfev))
    return twins


def run(options):
    trials = for_each(trial, _QUICK_SEEDS if options.quick else _SEEDS, options)
    twins = [twin for own in trials for twin in own]
    counts = Counter(grade for grade, _ in twins)
    calls = geometric_mean(ratio for grade, ratio in twins if grade == "same")
    header = [f"{len(twins)} twins", "same answer", "false successes", "calls against plain"]
    goals = [
        Goal("% with the same answer", 100 * counts["same"] / len(twins), at_least=99),
        Goal("false successes", counts["false success"], at_most=0),
        Goal("calls against the plain run", calls, at_most=1.25),
    ]
    row = ["optframe", counts["same"], counts["false success"], calls]
    return Findings([Table(header, [row])], goals)
