"""The CUTEst problems of the tuning list. The rest of CUTEst is a test set: leave it untouched.

cutest_tuning.csv names problems of S2MPJ (Gratton and Toint), with the lowest value known to us.
"""

import csv
import functools
import warnings
import zlib
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import attrs
import numpy as np

from optframe._compare.comparison import gather
from optframe._compare.race import race
from optframe._compare.task import make_task
from tests.benchmarks.peers import lineup
from tests.benchmarks.s2mpj import NativeProblem

_LINES = Path(__file__).with_name("cutest_tuning.csv").read_text().splitlines()
LISTED = {row["name"]: row for row in csv.DictReader(_LINES)}
_QUICK = ("CUBE", "DENSCHNA", "ENGVAL1", "KOWOSB", "HS1", "HS45", "TORSION4")
_MOST_WITHOUT_GRADIENT = 12


def listed_for(section):
    """The names of a section's problems. Any section but these two has the unconstrained ones."""
    return [
        name
        for name, row in LISTED.items()
        if row["kind"] == ("box" if section == "box" else "free")
        and (section != "no-gradient" or int(row["n"]) <= _MOST_WITHOUT_GRADIENT)
    ]


def select(section, options):
    """The names of the problems that a section runs, under these options."""
    wanted = options.problems or (_QUICK if options.quick else LISTED)
    return [name for name in listed_for(section) if name in wanted]


def load(name, seed=None, *, gradient=True):
    """A listed problem as a task, from a perturbed start if there is a seed."""
    row, problem = LISTED[name], NativeProblem(name)
    if problem.x0.size != int(row["n"]):
        raise ValueError(f"{name} has {problem.x0.size} variables, but the list says {row['n']}")
    task = make_task(
        name,
        problem.pair if gradient else problem.value,
        problem.x0 if seed is None else perturbed(problem.x0, name, seed),
        jac=gradient or None,
        bounds=problem.bounds if row["kind"] == "box" else None,
    )
    return attrs.evolve(task, minimum=float(row["f_best"]))


def perturbed(x0, name, seed):
    """``x0`` with normal noise of 1% of each component, or of 0.01 where that is zero."""
    noise = np.random.default_rng([seed, zlib.crc32(name.encode())]).standard_normal(x0.size)
    return x0 + 0.01 * noise * np.where(x0 == 0, 1, x0)


def for_each(section, options, work):
    """``work(task)`` for each of the section's problems, in the order of the list."""
    job = functools.partial(_job, work, options.perturb, section != "no-gradient")
    with ProcessPoolExecutor(options.jobs) as pool:
        return list(pool.map(job, select(section, options)))


def compare(section, options, labels):
    return gather(labels, for_each(section, options, functools.partial(_race, labels)))


def _job(work, seed, gradient, name):
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        return work(load(name, seed, gradient=gradient))


def _race(labels, task):
    return race(task, lineup(labels))
