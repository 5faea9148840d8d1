"""Rerun Tables I-III of Jacobson and Pels (1974), and print its counts beside ours."""

import argparse

import numpy as np

from optframe._end.criteria import GradientNorm
from optframe._entry.minimize import minimize
from optframe._entry.problems import get_problem
from optframe._registry.registry import OWN_PLUGIN
from optframe._values.arrays import Array
from optframe._values.problem import Problem
from optframe._values.tables import text_table
from optframe._values.validation import require_count

METHODS = ("jacobson-oksman", "jacobson-pels", "fletcher-powell")
PRINTED = {
    "rosenbrock": ("Table I: Rosenbrock's function", (69, 80, 167)),
    "quartic": ("Table II: quartic with singular Hessian", (64, 75, 80)),
    "banana-b": ("Table III (b): four-dimensional banana", (192, 270, 648)),
    "banana-c": ("Table III (c): four-dimensional banana", (154, 263, 595)),
}
"""The paper's evaluations of F, in the order of ``METHODS``."""

_HEADER = ("method", "paper F", "our F", "our g", "median F", "median g")


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the options."""
    parser.add_argument("--starts", type=int, default=101, help="perturbed starts (default 101)")
    parser.add_argument("--seed", type=int, default=0, help="the random seed (default 0)")


def run(options: argparse.Namespace) -> int:
    """Print the tables."""
    require_count("--starts", options.starts, 1)
    require_count("--seed", options.seed, 0)
    print(
        "Evaluations of F and of its gradient g, until |g| <= 1e-4. 'Our' counts are from the\n"
        "paper's start, and a tiny change can move them a lot. The medians are steadier: they\n"
        f"are over {options.starts} starts within about 1% of it.",
        flush=True,
    )
    for name, (title, printed) in PRINTED.items():
        problem, rows = get_problem(f"{OWN_PLUGIN}:{name}"), []
        for method, count in zip(METHODS, printed, strict=True):
            medians = median_counts(problem, method, options.starts, options.seed)
            figures = (count, *_counts(problem, method, problem.x0), *medians)
            rows.append([method, *(f"{figure:g}" for figure in figures)])
        start = ", ".join(f"{value:g}" for value in problem.x0)
        print(f"\n{title}, from ({start})\n{text_table(_HEADER, rows)}", flush=True)
    return 0


def median_counts(problem: Problem, method: str, starts: int, seed: int) -> Array:
    """The median evaluations of F and of g, over starts with 1% of relative normal noise."""
    noise = np.random.default_rng(seed).standard_normal((starts, problem.x0.size))
    counts = [_counts(problem, method, x0) for x0 in problem.x0 * (1 + 0.01 * noise)]
    medians: Array = np.median(counts, axis=0)
    return medians


def _counts(problem: Problem, method: str, x0: Array) -> tuple[float, float]:
    until = GradientNorm(1e-4, norm=2)
    method = f"{OWN_PLUGIN}:{method}"
    result = minimize(problem.fun, x0, jac=problem.jac, method=method, until=until)
    return (result.nfev, result.njev) if result.success else (np.inf, np.inf)
