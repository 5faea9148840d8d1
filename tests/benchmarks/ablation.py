"""Show what each condition in some of optframe's files is worth, by switching it off.

Each line gives the runs of the corpus on which a condition matters, how many of a sample of them
end worse without it, and the change in calls over the whole corpus. The last line is for all the
conditions that earned nothing, switched off together. It needs fork, which Windows lacks.
"""

import argparse
import functools
import itertools
import math
import multiprocessing
import os
import random
import signal
import statistics
import sys
from collections import Counter, defaultdict
from pathlib import Path
from typing import NamedTuple

import tests.benchmarks.__main__  # noqa: F401  It gives each process one BLAS thread.
from tests.benchmarks.switches import Switchboard

# Of the runs on which a condition matters, so many are repeated without it.
_SAMPLE = 60
# So many worse runs prove a condition's worth. To go on would be slow, since many never stop.
_PROOF = 8
# A condition that saves a smaller share of all calls earns nothing by that.
_LEAST_SAVING = 0.003
# A run that takes more processor time is left out of the corpus, or counts as worse.
_BASELINE_SECONDS, _ABLATED_SECONDS = 0.4, 2.0

# The workers inherit these when they are forked, since a run is a closure and cannot be pickled.
_board = Switchboard()
_runs = []
_baseline = {}


class Effect(NamedTuple):
    """The kinds of the runs that ended worse, and the summed log ratio of calls of the others."""

    worse: Counter
    growth: float


class _OutOfTime(BaseException):
    """Not an Exception, so that the code under test cannot swallow it."""


def main(argv=None):
    options = _parse(argv)
    _board.install(options.files)
    # Only now may optframe be imported.
    from tests.benchmarks.ablation_corpus import corpus
    from tests.benchmarks.scorecard import silence

    signal.signal(signal.SIGVTALRM, _give_up)
    with silence():
        _runs.extend(run for run in corpus(quick=options.quick) if run.case)  # Built once.
        hits = _measure_baseline(options.jobs)
        if not any(hits):
            sys.exit("No run reaches these files. Are they in the optframe that Python imports?")
        with multiprocessing.get_context("fork").Pool(options.jobs) as pool:
            idle = _try_each(pool, hits)
            effects = pool.map(functools.partial(_repeat, idle), _baseline, chunksize=8)
    logs = [log for log in effects if log is not None]
    worse = Counter(_runs[i].kind for i, log in zip(_baseline, effects, strict=True) if log is None)
    if worse:
        print(f"Worse without the idle conditions: {_listed(worse)}")
    print(
        f"Without {len(idle)} of {len(hits)} conditions, {worse.total()} of {len(_baseline)} runs "
        f"end worse, and calls change by {statistics.fmean(logs or [0]):+.1%}."
    )


def _parse(argv):
    parser = argparse.ArgumentParser(
        prog="python -m tests.benchmarks.ablation", description=__doc__
    )
    add = parser.add_argument
    add("files", nargs="+", type=Path, help="source files, such as optframe/_end/*.py")
    add("--jobs", type=int, default=os.cpu_count() or 1, help="processes that share the runs")
    add("--quick", action="store_true", help="a few runs of each kind, to see that it runs")
    options = parser.parse_args(argv)
    if options.jobs < 1:
        parser.error("--jobs must be at least 1")
    for path in options.files:
        if not path.is_file():
            parser.error(f"{path} is not a file")
    return options


def _measure_baseline(jobs):
    """Fill in the baseline, and return for each condition the runs on which it matters."""
    hits = [[] for _ in _board.conditions]
    with multiprocessing.get_context("fork").Pool(jobs) as pool:
        for index, (outcome, mattered) in enumerate(pool.imap(_observe, range(len(_runs)), 8)):
            if outcome is not None:
                _baseline[index] = outcome
                for condition in mattered:
                    hits[condition].append(index)
    # Neither sort of run can show all that a condition is worth, so the reader should know of them.
    left_out = Counter(run.kind for i, run in enumerate(_runs) if i not in _baseline)
    wrong = Counter(_runs[i].kind for i, outcome in _baseline.items() if outcome.right is False)
    print(f"Left out, because they are slow or raise: {_listed(left_out)}")
    print(f"Wrong with every condition on: {_listed(wrong)}", flush=True)
    return hits


def _try_each(pool, hits):
    """Print each condition's line, and return the conditions that earn nothing."""
    idle = set()
    for condition, effect in enumerate(pool.imap(_effect_without, enumerate(hits))):
        count, growth = len(hits[condition]), effect.growth / len(_baseline)
        # A sample cannot show that a condition is never needed.
        if not effect.worse and growth < _LEAST_SAVING and count <= _SAMPLE:
            idle.add(condition)
        worse = f"{effect.worse.total()}{'+' if effect.worse.total() >= _PROOF else ' '}"
        kinds = f"  [{_listed(effect.worse)}]" if effect.worse else ""
        text = _board.conditions[condition]
        print(
            f"matters in {count:4}, worse {worse} calls {growth:+6.1%}  {text}{kinds}", flush=True
        )
    return idle


def _effect_without(condition_and_hits):
    condition, hits = condition_and_hits
    by_kind = defaultdict(list)
    for index in random.Random(0).sample(hits, len(hits)):
        by_kind[_runs[index].kind].append(index)
    # The kinds take turns, so that a rare one is not lost among the scorecards' many runs.
    turns = itertools.chain.from_iterable(itertools.zip_longest(*by_kind.values()))
    worse, logs = Counter(), defaultdict(list)
    for index in [index for index in turns if index is not None][:_SAMPLE]:
        if (log := _repeat({condition}, index)) is None:
            worse[_runs[index].kind] += 1
        else:
            logs[_runs[index].kind].append(log)
        if worse.total() >= _PROOF:
            break
    return Effect(worse, sum(len(by_kind[kind]) * statistics.fmean(logs[kind]) for kind in logs))


def _observe(index):
    """A run's outcome with every condition on, and the conditions that mattered in it."""
    _board.mattered.clear()
    return _attempt(_runs[index], _BASELINE_SECONDS), set(_board.mattered)


def _repeat(off, index):
    """The log of the growth in a run's calls without these conditions, or None if it ends worse."""
    _board.off = off
    before, after = _baseline[index], _attempt(_runs[index], _ABLATED_SECONDS)
    if after is None or after.is_worse_than(before):
        return None
    return math.log(after.calls / before.calls)


def _attempt(run, seconds):
    """The outcome, or None if the run raises or takes too long."""
    try:
        signal.setitimer(signal.ITIMER_VIRTUAL, seconds)
        try:
            return run.outcome()
        finally:
            signal.setitimer(signal.ITIMER_VIRTUAL, 0)
    # Without one of its conditions, even the core's own signals can escape from a run.
    except BaseException as error:
        if isinstance(error, KeyboardInterrupt):
            raise
        return None


def _give_up(*_):
    raise _OutOfTime


def _listed(counts):
    return ", ".join(f"{kind} {count}" for kind, count in counts.most_common()) or "none"


if __name__ == "__main__":
    main()
