"""``check_minimum`` on our answers and on SciPy's, for the problems in disguise."""

from collections import Counter

import optframe as of
from tests.benchmarks import disguises
from tests.benchmarks.default_runs import for_each
from tests.benchmarks.findings import Findings, Goal, Table
from tests.benchmarks.scorecard import silence
from tests.benchmarks.workloads.disguised import Disguised

_SEEDS, _QUICK_SEEDS = range(1400), range(21)
_ROWS = (("optframe", "right"), ("SciPy", "right"), ("SciPy", "false success"))


def passes(case, x):
    return of.check_minimum(case.fun, x, jac=case.jac or None, bounds=case.bounds).ok


@silence()
def trial(seed):
    """Each solver's name, the true grade of its answer, and whether the check passed that."""
    case = Disguised(seed)
    answers = {"optframe": disguises.solve(case, case.x0), "SciPy": disguises.solve_by_scipy(case)}
    return [
        (name, disguises.judge(case, own), passes(case, own.x)) for name, own in answers.items()
    ]


def run(options):
    trials = for_each(trial, _QUICK_SEEDS if options.quick else _SEEDS, options)
    counts = Counter(answer for answers in trials for answer in answers)
    rows, shares = [], []
    for name, grade in _ROWS:
        passed, failed = counts[name, grade, True], counts[name, grade, False]
        shares.append(100 * passed / (passed + failed or 1))
        rows.append([f"{name}: {grade}", passed + failed, passed, shares[-1]])
    goals = [
        Goal("% of our right answers that pass", shares[0], at_least=97),
        Goal("% of SciPy's false successes that fail", 100 - shares[2], at_least=93),
    ]
    return Findings([Table(["answers", "count", "passed", "%"], rows)], goals)
