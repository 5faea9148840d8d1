"""The runs behind an ablation or a trace, and what it means for one of them to end worse."""

import functools
from collections.abc import Callable

import attrs
import numpy as np

import optframe as of
from tests.benchmarks import disguises, known_answers
from tests.benchmarks.workloads import awkward
from tests.benchmarks.workloads.disguised import Disguised
from tests.benchmarks.workloads.everyday_fits import EverydayFit
from tests.benchmarks.workloads.planted import Planted

_DISGUISES, _FITS, _PLANTED, _EACH_OTHER_KIND, _QUICK = 700, 400, 290, 36, 2
_BUDGET, _MOST_PLANTED_STEPS = 3000, 200
_OTHER_METHODS = ("lbfgs", "cg", "jacobson-pels", "trust-region", "bfgs/nonmonotone", "newton")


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


@attrs.frozen(slots=False)
class Run:
    """``make(case, seed, watch)`` makes a run on the case that ``build(seed)`` gives."""

    kind: str
    seed: int
    build: Callable
    make: Callable

    @functools.cached_property
    def case(self):
        """Building it can take longer than its run, which an ablation repeats many times."""
        return self.build(self.seed)

    def solve(self, watch):
        """The result and its ``Outcome``. The problem's functions go through ``watch``."""
        return self.make(self.case, self.seed, watch)

    def outcome(self):
        return self.solve(lambda function: function)[1]


def corpus(*, quick=False):
    def runs(kind, build, make, count=_EACH_OTHER_KIND):
        return (Run(kind, seed, build, make) for seed in range(_QUICK if quick else count))

    yield from runs("disguises", Disguised, _disguised, _DISGUISES)
    yield from (run for run in runs("curves", EverydayFit, _fitted, _FITS) if run.case.usable)
    for kind, build in awkward.KINDS.items():
        yield from runs(kind, functools.partial(_seeded, build), _awkward)
    yield from runs("planted", Planted, _planted, _PLANTED)
    yield from runs("limited-fits", EverydayFit, _limited_fit, 2 * _EACH_OTHER_KIND)
    yield from runs("methods", Disguised, _by_turns(_disguised))
    yield from runs("planted-methods", Planted, _by_turns(_planted))


def _seeded(build, seed):
    return build(np.random.default_rng(seed), seed)


def _by_turns(make):
    def with_next_method(case, seed, watch):
        method = _OTHER_METHODS[seed % len(_OTHER_METHODS)]
        return make(case, seed, watch, method=method, max_iter=100)

    return with_next_method


def _disguised(case, seed, watch, **options):
    case.noise_source = np.random.default_rng(seed)
    options |= {"jac": case.jac or None, "bounds": case.bounds, "max_evals": disguises.BUDGET}
    result = of.minimize(watch(case.fun), case.x0, **options)
    value = case.value(result.x)
    return result, Outcome(result.success, value, case.worth_having(value), result.nfev)


def _fitted(case, seed, watch):
    solve, fun = (of.least_squares, case.residuals) if seed % 3 else (of.minimize, case.value)
    result = solve(watch(fun), case.x0, max_evals=_BUDGET)
    return result, Outcome(result.success, result.fun, 1e-4 * result.fun, result.nfev)


def _limited_fit(case, seed, watch):
    """The first parameter may not grow by more than a fifth, which binds in some of the fits."""
    limit = of.Constraint(watch(lambda x: (x[0] / case.x0[0]) ** 2), upper=1.2**2)
    options = {"constraints": limit, "covariance": "residuals", "max_evals": _BUDGET}
    result = of.least_squares(watch(case.residuals), case.x0, **options)
    return result, Outcome(result.success, result.fun, 1e-4 * result.fun, result.nfev)


def _awkward(case, seed, watch):
    options = {name: watch(own) if callable(own) else own for name, own in case.options.items()}
    result = case.solve(watch(case.fun), case.x0, **{"max_evals": _BUDGET, **options})
    right = bool(case.is_right(case, result))
    return result, Outcome(result.success, case.value(result.x), case.slack, result.nfev, right)


def _planted(case, seed, watch, **options):
    case.noise_source = np.random.default_rng(0)
    options = {"max_iter": _MOST_PLANTED_STEPS, "jac": case.jac and watch(case.jac), **options}
    constraints = case.constraints(watch)
    result = of.minimize(
        watch(case.fun), case.x0, bounds=case.bounds, constraints=constraints, **options
    )
    verdict = "success" if result.success else result.status.name
    grade = known_answers.judge(case, verdict, result.x, np.concatenate(result.multipliers))
    value = case.plain.value(case.undressed(result.x))
    return result, Outcome(result.success, value, 1e-4, result.nfev, grade == "right")
