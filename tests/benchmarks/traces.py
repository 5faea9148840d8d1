"""Show whether a change to the code has changed any run, and for better or worse.

A run's trace is a hash of every point that it evaluates, and of its result and report. Save the
traces before a change, and compare them after it. A pure refactoring changes none. They hold only
on one machine, with the same NumPy.
"""

import argparse
import hashlib
import json
import multiprocessing
import os
import sys
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import tests.benchmarks.__main__  # noqa: F401  It gives each process one BLAS thread.

# isort: split
import attrs
import numpy as np

from tests.benchmarks.ablation_corpus import Outcome, corpus
from tests.benchmarks.findings import Table, geometric_mean
from tests.benchmarks.scorecard import silence

_HEADER = ["kind", "runs", "changed", "worse", "better", "calls"]
_RESULT = ("x", "fun", "jac", "nit", "nfev", "njev", "nhev", "status", "message", "report")
_MORE = ("covariance", "multipliers", "violation")


@attrs.frozen
class Trace:
    digest: str
    outcome: Outcome
    message: str


def trace(run):
    digest = hashlib.sha256()

    def watch(function):
        def watched(*points):
            for point in points:
                digest.update(np.ascontiguousarray(point).tobytes())
            return function(*points)

        return watched

    with silence():
        result, outcome = run.solve(watch)
    with np.printoptions(floatmode="unique", threshold=sys.maxsize):
        digest.update(repr([_plain(getattr(result, name)) for name in _RESULT + _MORE]).encode())
    return Trace(digest.hexdigest(), outcome, f"{result.status.name}: {result.message}")


def _plain(value):
    """A report prints its margins rounded."""
    return attrs.astuple(value, recurse=False) if attrs.has(type(value)) else value


def record(*, quick=False, kinds=None, jobs=1):
    """The trace of each run, by its kind and its seed."""
    with silence():
        _runs[:] = [run for run in corpus(quick=quick) if not kinds or run.kind in kinds]
    names = [f"{run.kind} {run.seed}" for run in _runs]
    if jobs == 1:
        return dict(zip(names, map(trace, _runs), strict=True))
    with ProcessPoolExecutor(jobs, multiprocessing.get_context("fork")) as pool:
        return dict(zip(names, pool.map(_trace_at, range(len(_runs)), chunksize=4), strict=True))


# The workers inherit these when they are forked, since a run is a closure and cannot be pickled.
_runs = []


def _trace_at(index):
    return trace(_runs[index])


def compare(before, after):
    """A table of the changes by kind, and a line for each run that ends worse."""
    by_kind, lines = defaultdict(list), []
    for name, new in after.items():
        old = before[name]
        for kind in (name.split()[0], "all"):
            by_kind[kind].append((old, new))
        if new.digest != old.digest and new.outcome.is_worse_than(old.outcome):
            lines.append(f"{name} ends worse. {new.message}")
    by_kind["all"] = by_kind.pop("all")
    return Table(_HEADER, [_row(kind, pairs) for kind, pairs in by_kind.items()]), lines


def _row(kind, pairs):
    changed = [(old.outcome, new.outcome) for old, new in pairs if old.digest != new.digest]
    worse = sum(new.is_worse_than(old) for old, new in changed)
    better = sum(old.is_worse_than(new) and not new.is_worse_than(old) for old, new in changed)
    calls = geometric_mean(new.outcome.calls / old.outcome.calls for old, new in pairs)
    return [kind, len(pairs), len(changed), worse, better, calls]


def save(traces, path):
    path.parent.mkdir(parents=True, exist_ok=True)
    plain = {name: attrs.astuple(own) for name, own in traces.items()}
    path.write_text(json.dumps(plain, default=np.generic.item), encoding="utf-8")


def load(path):
    stored = json.loads(path.read_text(encoding="utf-8")).items()
    return {name: Trace(digest, Outcome(*rest), text) for name, (digest, rest, text) in stored}


def main(argv=None):
    parser = argparse.ArgumentParser(prog="python -m tests.benchmarks.traces", description=__doc__)
    add = parser.add_argument
    add("--save", type=Path, metavar="FILE", help="write the traces here")
    add("--against", type=Path, metavar="FILE", help="compare with these, and fail if any differs")
    add("--kinds", nargs="+", metavar="KIND", help="only the runs of these kinds")
    add("--jobs", type=int, default=os.cpu_count() or 1, help="processes; more than 1 needs fork")
    add("--quick", action="store_true", help="a few runs of each kind, to see that it runs")
    options = parser.parse_args(argv)
    if not (options.save or options.against):
        parser.error("give --save, --against or both")
    before = options.against and load(options.against)
    if not (after := record(quick=options.quick, kinds=options.kinds, jobs=options.jobs)):
        parser.error(f"no run is of the kind {' or '.join(options.kinds)}")
    if options.save:
        save(after, options.save)
    if before is not None:
        if missing := after.keys() - before.keys():
            parser.error(f"{options.against} lacks {len(missing)} of these runs")
        table, worse = compare(before, after)
        print(*worse, table.text(), sep="\n")
        sys.exit(any(own.digest != before[name].digest for name, own in after.items()))


if __name__ == "__main__":
    main()
