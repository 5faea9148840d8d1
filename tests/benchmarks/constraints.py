"""Constrained problems with default options, beside SLSQP, trust-constr and IPOPT."""

import functools
import math
from concurrent.futures import ProcessPoolExecutor

from tests.benchmarks.constrained import FALSE_FAILURE, FALSE_SUCCESS, attempt, cost_ratio
from tests.benchmarks.constrained_problems import FEASIBLE, LISTED
from tests.benchmarks.constrained_solvers import OURS, SLSQP, SOLVERS
from tests.benchmarks.findings import Findings, Goal, Table, error_notes
from tests.benchmarks.overhead import best_times
from tests.benchmarks.portfolio import portfolio, time_outside

PROBLEMS = tuple(LISTED)
_QUICK = ("BT3", "HS33", "HS35", "HS71")
_PAIR = (OURS, SLSQP)
_PLAIN = "plain"
# The factors of F and of each constraint.
_VARIANTS = {
    "F times 1e-6": (1e-6, 1),
    "F times 1e6": (1e6, 1),
    "constraints times 1e-6": (1, 1e-6),
    "constraints times 1e6": (1, 1e6),
}


def run(options):
    wanted = options.problems or (_QUICK if options.quick else PROBLEMS)
    with ProcessPoolExecutor(options.jobs) as pool:
        by_problem = list(pool.map(_attempts, [name for name in PROBLEMS if name in wanted]))
    records = {key: [runs[key] for runs in by_problem] for key in by_problem[0]}
    parts = [_plain(records), _scaled(records)]
    if not options.problems:
        parts.append(_portfolio(*((30, 1) if options.quick else (200, 5))))
    tables = [table for table, _ in parts]
    goals = [goal for _, own in parts for goal in own]
    return Findings(tables, goals, _notes(records), _details(records).text())


def _attempts(name):
    """A problem's records, by variant and solver."""
    return {(_PLAIN, solver): attempt(name, solver) for solver in SOLVERS} | {
        (variant, solver): attempt(name, solver, *factors)
        for variant, factors in _VARIANTS.items()
        for solver in _PAIR
    }


def _solved(records):
    return sum(record.solved for record in records)


def _wrong(records):
    return sum(record.wrong for record in records)


def _plain(records):
    ours, slsqp = records[_PLAIN, OURS], records[_PLAIN, SLSQP]
    header = ["solver", f"solved, of {len(ours)}", "calls to reach", "calls against SciPy"]
    header += ["false successes", "of which infeasible", "false failures"]
    rows = []
    for solver in SOLVERS:
        own = records[_PLAIN, solver]
        costs = [cost_ratio(own, slsqp, cost) for cost in ("reach", "stop")]
        claims = [record for record in own if record.verdict == FALSE_SUCCESS]
        infeasible = sum(record.violation > FEASIBLE for record in claims)
        denials = sum(record.verdict == FALSE_FAILURE for record in own)
        rows.append([solver, _solved(own), *costs, len(claims), infeasible, denials])
    goals = [
        Goal("solved", _solved(ours), at_least=math.ceil(110 * len(ours) / len(PROBLEMS))),
        Goal(f"calls to reach, against {SLSQP}", cost_ratio(ours, slsqp, "reach"), at_most=0.85),
        Goal(f"calls to stop, against {SLSQP}", cost_ratio(ours, slsqp, "stop"), at_most=1.1),
        Goal("wrong verdicts", _wrong(ours), at_most=1),
    ]
    return Table(header, rows), goals


def _scaled(records):
    columns = {"solved": _solved, "wrong verdicts": _wrong}
    header = ["units", *(f"{solver}: {title}" for solver in _PAIR for title in columns)]
    rows = [
        [variant, *(count(records[variant, s]) for s in _PAIR for count in columns.values())]
        for variant in (_PLAIN, *_VARIANTS)
    ]
    plain, goals = records[_PLAIN, OURS], []
    for variant in _VARIANTS:
        own = records[variant, OURS]
        goals.append(Goal(f"{variant}: solved", _solved(own), at_least=_solved(plain) - 3))
        goals.append(Goal(f"{variant}: wrong verdicts", _wrong(own), at_most=_wrong(plain)))
    return Table(header, rows), goals


def _portfolio(assets, repeats):
    problem = portfolio(assets)
    records = [attempt(problem, solver, polish_solved=False) for solver in _PAIR]
    times = [math.nan, math.nan]
    if not any(record.raised for record in records):
        measure = functools.partial(time_outside, problem)
        times = best_times(measure, [SOLVERS[solver] for solver in _PAIR], repeats)
    header = [f"a portfolio of {assets} assets", "calls", "milliseconds outside F"]
    header += [f"F (the least is {problem.f_best:.7f})", "solved"]
    rows = [
        [solver, record.stop, 1e3 * seconds, f"{record.F:.7f}", "yes" if record.solved else "no"]
        for solver, record, seconds in zip(_PAIR, records, times, strict=True)
    ]
    # A run that stops short of the solution is no measure of cost.
    calls = cost_ratio(records[:1], records[1:], "stop")
    seconds = times[0] / times[1] if _solved(records) == len(records) else math.nan
    goals = [
        Goal(f"portfolio: calls against {SLSQP}", calls, at_most=1.5),
        Goal(f"portfolio: time outside F against {SLSQP}", seconds, at_most=2.5),
    ]
    return Table(header, rows), goals


def _notes(records):
    ours = records[_PLAIN, OURS]
    lists = {
        f"{OURS} does not solve": [record.problem for record in ours if not record.solved],
        f"The verdict of {OURS} is wrong on": [record.problem for record in ours if record.wrong],
    }
    errors = {
        (record.problem + f" ({variant})" * (variant != _PLAIN), solver): record.message
        for (variant, solver), own in records.items()
        for record in own
        if record.raised
    }
    notes = [f"{opening} {', '.join(names)}." for opening, names in lists.items() if names]
    return notes + error_notes(errors)


def _details(records):
    titles = {(_PLAIN, solver): solver for solver in SOLVERS}
    titles |= {(variant, OURS): variant for variant in _VARIANTS}
    rows = zip(*(records[key] for key in titles), strict=True)
    return Table(["problem", *titles.values()], [[r[0].problem, *map(_cell, r)] for r in rows])


def _cell(record):
    calls = f"{record.reach}/{record.stop}" if record.solved else f"unsolved/{record.stop}"
    return f"{calls}, {record.verdict}" if record.wrong else calls
