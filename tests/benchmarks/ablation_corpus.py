"""The runs of an ablation, and what it means for one of them to end worse."""

import functools
from collections.abc import Callable

import attrs
import numpy as np

import optframe as of
from tests.benchmarks import disguises
from tests.benchmarks.workloads import awkward
from tests.benchmarks.workloads.disguised import Disguised
from tests.benchmarks.workloads.everyday_fits import EverydayFit

_DISGUISES, _FITS, _EACH_AWKWARD_KIND, _QUICK = 700, 400, 36, 2
_BUDGET = 3000


@attrs.frozen
class Outcome:
    """How a run ended.

    Attributes:
        value: The true F at its answer.
        slack: The least rise in that which counts.
        right: Whether the ending is the right one, or None if that is not known.
    """

    success: bool
    value: float
    slack: float
    calls: int
    right: bool | None = None

    def is_worse_than(self, before):
        if self.right or before.right:
            return not self.right
        if not self.success:
            # It is no loss if a success that was known to be wrong becomes a failure.
            return before.success and before.right is None
        # A failure that turns into a success with no gain in F has turned into a false one.
        return self.value > before.value + (before.slack if before.success else -before.slack)


@attrs.frozen
class Run:
    """``outcome()`` makes the run, in the same way each time."""

    kind: str
    outcome: Callable


def corpus(*, quick=False):
    for seed in range(_QUICK if quick else _DISGUISES):
        yield Run("disguises", functools.partial(_disguised, Disguised(seed), seed))
    for seed in range(_QUICK if quick else _FITS):
        if (case := EverydayFit(seed)).usable:
            yield Run("curves", functools.partial(_fitted, case, as_sum=seed % 3 == 0))
    for kind, build in awkward.KINDS.items():
        for seed in range(_QUICK if quick else _EACH_AWKWARD_KIND):
            yield Run(kind, functools.partial(_awkward, build(np.random.default_rng(seed), seed)))


def _disguised(case, seed):
    case.noise_source = np.random.default_rng(seed)
    result = disguises.solve(case, case.x0)
    value = case.value(result.x)
    return Outcome(result.success, value, case.worth_having(value), result.nfev)


def _fitted(case, *, as_sum):
    solve, fun = (of.minimize, case.value) if as_sum else (of.least_squares, case.residuals)
    result = solve(fun, case.x0, max_evals=_BUDGET)
    return Outcome(result.success, result.fun, 1e-4 * result.fun, result.nfev)


def _awkward(case):
    result = case.solve(case.fun, case.x0, **{"max_evals": _BUDGET, **case.options})
    right = bool(case.is_right(case, result))
    return Outcome(result.success, case.value(result.x), case.slack, result.nfev, right)
