"""The large workloads, and what it costs a solver to reach the minimum of one."""

import contextlib
import functools
import math
import time
from collections.abc import Callable

import attrs
import numpy as np

import optframe as of
from optframe._compare.race import TOLERANCE, target_value
from tests.benchmarks import large_cutest as cutest
from tests.benchmarks import large_grids as grids
from tests.benchmarks import large_learning as learning

BUDGET = 3000
auto = functools.partial(of.minimize, gtol=0, max_iter=BUDGET)


@attrs.frozen
class Workload:
    """A builder of (pair, x0, bounds), and the lowest F that long runs of the solvers found."""

    build: Callable
    minimum: float


def _workload(minimum, build, *sizes, **settings):
    return Workload(functools.partial(build, *sizes, **settings), minimum)


WORKLOADS = {
    "tabular logistic": _workload(0.7494880399, learning.tabular_logistic, 2000),
    "digit softmax": _workload(4.08174181, learning.digit_softmax, 136),
    "Poisson effects": _workload(-63328.71738, learning.poisson_effects, 10_000),
    "text logistic": _workload(5066.289475, learning.text_logistic, 100_000),
    "ratings": _workload(3542.853082, learning.ratings, 1500, 500, 3),
    "lasso": _workload(307.0215444, learning.split_lasso, 4000),
    "SVM dual": _workload(-416.4480892, learning.svm_dual, 5000),
    "factorization": _workload(394931.6322, learning.factorization, 600, 150, 8),
    "combustion": _workload(-5.545410701, grids.combustion, 150),
    "groundwater": _workload(-1.670888817, grids.groundwater, 70),
    "torsion": _workload(-0.4183910267, grids.torsion, 100),
    "bearing": _workload(-4.149693819, grids.bearing, 120),
    "inpainting": _workload(166.4744231, grids.restoration, 160, known=0.3),
    "deblurring": _workload(43940.45221, grids.deblurring, 256),
    "denoising": _workload(8040.133068, grids.restoration, 1000),
    "DIXMAANE1": _workload(1, cutest.dixmaane1, 9000),
    "BDQRTIC": _workload(20006.25688, cutest.bdqrtic, 5000),
    "ENGVAL1": _workload(5548.668419, cutest.engval1, 5000),
    "DQRTIC": _workload(0, cutest.dqrtic, 5000),
    "POWELLSG": _workload(0, cutest.powellsg, 5000),
    "POWER": _workload(0, cutest.power, 10_000),
    "SPARSINE": _workload(0, cutest.sparsine, 2000),
    "HARKERP2": _workload(-0.5, cutest.harkerp2, 2000),
    "NONSCOMP": _workload(0, cutest.nonscomp, 500_000),
}
# One fit on each side of the size at which auto leaves the dense method, without bounds and with.
AT_THE_LIMIT = {
    "softmax": (
        _workload(6.371642353, learning.digit_softmax, 34),
        _workload(5.97833479, learning.digit_softmax, 36),
    ),
    "logistic": (
        _workload(2.427922937, learning.tabular_logistic, 990),
        _workload(2.301611277, learning.tabular_logistic, 1010),
    ),
    "non-negative logistic": (
        _workload(129.2469393, learning.tabular_logistic, 390, bounded=True),
        _workload(119.2355457, learning.tabular_logistic, 410, bounded=True),
    ),
}


@attrs.frozen
class Cost:
    """The calls to the target, or inf, and the seconds spent outside the objective until then."""

    calls: float
    seconds: float


class _Finished(BaseException):
    """Ends a run from inside a call."""


def reach(solve, problem, minimum, budget=BUDGET, seconds=math.inf, clock=time.perf_counter):
    """Run ``solve`` on a built problem until F is within the tolerance of ``minimum``.

    It is given up after ``budget`` calls, or so many ``seconds`` outside the objective.
    """
    pair, x0, bounds = problem
    target = target_value(pair(x0)[0], minimum, TOLERANCE)
    calls, inside, cost = 0, 0.0, None

    def metered(x):
        nonlocal calls, inside, cost
        entered = clock()
        if cost is None:
            calls += 1
            value, gradient = pair(x)
            outside = entered - began - inside
            if value <= target or calls >= budget or outside > seconds:
                cost = Cost(calls if value <= target else math.inf, outside)
        if cost is not None:
            raise _Finished
        inside += clock() - entered
        return value, gradient

    began = clock()
    try:
        with contextlib.suppress(_Finished), np.errstate(all="ignore"):
            solve(metered, x0.copy(), jac=True, bounds=bounds)
    except Exception:
        if cost is None:  # Otherwise a compiled solver has turned our signal into its own error.
            raise
    return cost or Cost(math.inf, clock() - began - inside)
