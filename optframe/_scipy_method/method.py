"""``scipy_method``, and the call that SciPy makes of it."""

import functools
import operator
import os
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, Literal

import attrs
import numpy as np
from numpy.typing import ArrayLike

from optframe._calls.inputs import parse_scale
from optframe._end.criteria import Criterion, Predicate, as_criterion
from optframe._entry.constraint_setup import read_constraints
from optframe._entry.minimize import minimize
from optframe._entry.problem_setup import exception_types, resolve_gradient
from optframe._entry.signatures import Catch, NamedGradient
from optframe._journal.file import journal_file
from optframe._model.ledger import Checks
from optframe._scipy_method.given_hessian import GivenHessian
from optframe._scipy_method.options import parse_options
from optframe._scipy_method.reporting import Reporter
from optframe._scipy_method.workers import open_workers
from optframe._step.solver import Solver, default_method, get_method
from optframe._values.constraint import Constraints
from optframe._values.errors import UndefinedStart
from optframe._values.extras import optional_import
from optframe._values.gradient import Differences
from optframe._values.layout import Layout
from optframe._values.problem import Bounds
from optframe._values.spelling import spellchecked
from optframe._values.validation import real_array

if TYPE_CHECKING:
    from optframe._scipy_method.result_type import ScipyResult


@spellchecked
def scipy_method(
    method: Solver | str = "auto",
    *,
    jac: NamedGradient | Differences | None = None,
    bounds: Bounds | None = None,
    constraints: Constraints = None,
    until: Criterion | Predicate | None = None,
    max_time: float | None = None,
    checks: Checks = "report",
    x_scale: ArrayLike | None = None,
    noise: float | None = None,
    max_step: ArrayLike | None = None,
    catch: Catch = (),
    history: bool = False,
    progress: bool = False,
    journal: str | os.PathLike[str] | None = None,
) -> "ScipyMethod":
    """A solver as a custom method: ``scipy.optimize.minimize(f, x0, method=scipy_method())``.

    It honours the options of SciPy's BFGS, L-BFGS-B, CG and SLSQP, or refuses them by name. The
    ``OptimizeResult`` also has our ``report``, and the whole ``Result`` as ``optframe_result``.
    Under constraints it has ``maxcv``, and ``multipliers`` as SLSQP gives them.

    Args:
        method: A registered name, a ``"direction/step"`` pair of names, or a ``Solver``.
        jac: A provider or a difference formula, such as ``"jax"``, which SciPy would replace by
            None. The other keywords are those of ``minimize`` that SciPy cannot pass on.
        bounds: For callers that drop a custom method's bounds, as statsmodels does.
        constraints: Likewise.

    Returns:
        The value for SciPy's ``method``. It can be reused and pickled.

    >>> from scipy import optimize
    >>> optimize.minimize(optimize.rosen, [0.0, 0.0], method=scipy_method()).x.round(4)
    array([1., 1.])
    """
    settings = dict(locals())
    with optional_import("scipy", "scipy", "scipy_method"):
        import scipy.optimize  # noqa: F401
    solver = get_method(settings.pop("method"))
    if jac is not None:
        settings["jac"] = resolve_gradient(jac)
    if hasattr(bounds, "__next__"):  # An iterator would serve one call only.
        settings["bounds"] = list(settings["bounds"])
    settings["constraints"] = read_constraints(constraints) or None
    if journal is not None:  # A global search calls the method from start after start.
        settings["journal"] = attrs.evolve(journal_file(journal), many_starts=True)
    return ScipyMethod(solver, settings, method == "auto")


@attrs.frozen(eq=False, repr=False)
class ScipyMethod:
    """What ``scipy_method`` returns. It holds settings only: share, reuse or pickle it."""

    solver: Solver
    _settings: Mapping[str, Any]
    _default: bool = False

    def __repr__(self) -> str:
        return f"scipy_method({self.solver.label!r})"

    def __call__(
        self,
        fun: Callable[..., object],
        x0: object,  # SciPy's stubs allow more than ArrayLike.
        args: tuple[object, ...] = (),
        *,
        jac: Callable[..., object] | Literal[True] | None = None,
        hess: object = None,
        hessp: object = None,
        bounds: Bounds | None = None,
        constraints: object = (),
        callback: Callable[..., object] | None = None,
        **options: object,
    ) -> "ScipyResult":
        """Minimize, with the arguments that ``scipy.optimize.minimize`` hands a custom method."""
        settings = dict(self._settings)
        chosen = parse_options(options, frozenset(settings))
        start = np.atleast_1d(real_array("x0", x0))
        scale = parse_scale(settings["x_scale"], start.shape)
        fun, jac = _unmemoized(fun, jac)
        gradient = resolve_gradient(_either("jac", jac, settings.pop("jac")))
        criteria = chosen.criteria()
        if settings["until"] is not None:
            criteria.append(as_criterion(settings["until"]))
        box = _either("bounds", bounds, settings["bounds"])
        box = list(box) if isinstance(box, Iterator) else box  # The reporter reads it too.
        given = read_constraints(constraints) or None
        stated = read_constraints(_either("constraints", given, settings["constraints"]))
        solver = self.solver
        if self._default and stated:
            solver = default_method(squares=False, constrained=True)
        solver = chosen.tuned(solver, scale)
        hessian = GivenHessian(hess, hessp, Layout(start.shape), exception_types(settings["catch"]))
        reporter = Reporter(chosen, callback, start, box, hessian, stated)
        settings.update(
            hessian.keywords(),
            args=args,
            bounds=box,
            constraints=chosen.with_steps(stated, start.size),
            method=solver,
            until=functools.reduce(operator.or_, criteria) if criteria else None,
            callback=reporter.step,
        )
        with open_workers(chosen.workers) as executor:
            settings["jac"] = chosen.gradient(gradient, start.size, executor, stated)
            if not np.isfinite(start).all():
                return reporter.non_finite_start()
            try:
                result = minimize(fun, start, **settings)
            except UndefinedStart as error:
                # SciPy returns from these, and basinhopping counts on that when a hop lands badly.
                return reporter.undefined(error)
        return reporter.finished(result, scale)


def _unmemoized(fun: Any, jac: Any) -> tuple[Any, Any]:
    """Undo SciPy's split of a ``jac=True`` function, whose cache would hide calls from nfev."""
    if type(fun).__name__ == "MemoizeJac" and jac == fun.derivative:
        return fun.fun, True
    return fun, jac


def _either(name: str, from_scipy: object, own: object) -> object:
    if from_scipy is not None and own is not None:
        raise ValueError(f"{name} came both from SciPy and from scipy_method({name}=...); give one")
    return own if from_scipy is None else from_scipy
