"""The options of SciPy's BFGS, L-BFGS-B, CG and SLSQP, each honoured or refused by name."""

import math
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from typing import Any, TypeVar, cast

import attrs
import numpy as np
from numpy.typing import ArrayLike

from optframe._calls.inputs import positive_per_variable, real_array
from optframe._end.criteria import Criterion, GradientNorm, MaxEvals, MaxIter
from optframe._scipy_method.progress_tests import SmallProgress
from optframe._step.solver import Solver
from optframe._values.arrays import Array
from optframe._values.constraint import Constraint
from optframe._values.flat_constraints import with_parts
from optframe._values.gradient import Differences
from optframe._values.spelling import renamed, unknown_name
from optframe._values.validation import require_count, require_number

Plugin = TypeVar("Plugin")

_SCIPY_GTOL = 1e-5
_STEPS = ("eps", "finite_diff_rel_step")
# Each option's setting, and where to find a plugin that has it.
_SETTINGS = {
    "maxcor": ("memory", "'lbfgs' or 'auto'"),
    "hess_inv0": ("initial_inverse", "'bfgs', or 'auto' without constraints"),
    "c1": ("fraction", "one with the step rule 'wolfe'"),
    "c2": ("curvature", "one with the step rule 'wolfe'"),
    "maxls": ("max_trials", "one with the step rule 'wolfe'"),
}


@attrs.frozen(kw_only=True, eq=False)
class ScipyOptions:
    """What SciPy's caller put in ``options``, and ``tol``. None is "not given"."""

    tol: float | None = None
    gtol: float | None = None
    norm: float | None = None
    ftol: float | None = None
    xrtol: float | None = None
    maxiter: int | None = None
    maxfun: int | None = None
    eps: ArrayLike | None = None
    finite_diff_rel_step: ArrayLike | None = None
    workers: object = None
    maxcor: int | None = None
    hess_inv0: ArrayLike | None = None
    c1: float | None = None
    c2: float | None = None
    maxls: int | None = None
    disp: object = None
    iprint: int | None = None
    return_all: object = None

    def criteria(self) -> list[Criterion]:
        """The tolerances and budgets, fresh for one run."""
        for name, value in self._given("tol", "gtol", "ftol", "xrtol").items():
            require_number(name, value, 0)
        criteria: list[Criterion] = []
        if self._given("tol", "gtol", "norm"):
            gtol = next(tol for tol in (self.gtol, self.tol, _SCIPY_GTOL) if tol is not None)
            criteria.append(GradientNorm(gtol, math.inf if self.norm is None else self.norm))
        if self.ftol or self.xrtol:
            criteria.append(SmallProgress(self.ftol or 0.0, self.xrtol or 0.0))
        for name, budget, least in (("maxiter", MaxIter, 0), ("maxfun", MaxEvals, 1)):
            if (limit := getattr(self, name)) not in (None, math.inf):
                require_count(name, limit, least)
                criteria.append(budget(int(limit)))
        return criteria

    def tuned(self, solver: Solver, scale: Array | None) -> Solver:
        """``solver``, with the options that are settings of its plugins. They see x / scale."""
        memory = self._given("maxcor", "hess_inv0")
        if self.hess_inv0 is not None and scale is not None:
            matrix = real_array("hess_inv0", self.hess_inv0)
            if matrix.shape == (scale.size, scale.size):  # The plugin explains any other.
                memory["hess_inv0"] = matrix / np.outer(scale, scale)
        return attrs.evolve(
            solver,
            direction=_with_settings(solver.direction, memory),
            step=_with_settings(solver.step, self._given("c1", "c2", "maxls")),
        )

    def gradient(
        self, jac: object, size: int, executor: Executor | None, constraints: Sequence[Constraint]
    ) -> object:
        """``jac``, with the options of finite differences."""
        if not isinstance(jac, Differences):
            steps = () if any(map(_differenced, constraints)) else _STEPS
            for name in self._given(*steps, "workers"):
                raise ValueError(
                    f"The option {name!r} is for finite differences, but a gradient was given. "
                    "Leave out the option, or jac."
                )
            return jac
        jac = self._stepped(jac, size)
        return jac if self.workers is None else attrs.evolve(jac, executor=executor)

    def with_steps(self, constraints: Sequence[Constraint], size: int) -> list[Constraint]:
        """As in SLSQP, the step of the differences serves each constraint that has no ``jac``."""
        jac = self._stepped(Differences(), size) if self._given(*_STEPS) else None
        return [with_parts(each, jac=jac) if _differenced(each) else each for each in constraints]

    def _stepped(self, jac: Differences, size: int) -> Differences:
        if len(steps := self._given(*_STEPS)) > 1:
            raise ValueError("Give the option 'eps' or 'finite_diff_rel_step', not both")
        for name, given in steps.items():
            step = positive_per_variable(name, given, (size,))
            absolute, relative = (step, None) if name == "eps" else (None, step)
            jac = attrs.evolve(jac, step=absolute, relative_step=relative)
        return jac

    def _given(self, *names: str) -> dict[str, object]:
        return {name: value for name in names if (value := getattr(self, name)) is not None}


def parse_options(options: Mapping[str, Any], own: frozenset[str]) -> ScipyOptions:
    """Refuse what is unknown. ``own`` are the keywords of ``scipy_method`` itself."""
    known = attrs.fields_dict(ScipyOptions)
    for name in options:
        if name in own:
            raise TypeError(
                f"{name!r} is no option of SciPy's: give it to scipy_method({name}=...)"
            )
        if name not in known:
            raise TypeError(unknown_name("option", name, known))
    parsed = ScipyOptions(**options)
    if parsed.iprint is not None:
        require_number("iprint", parsed.iprint, -math.inf)
    return parsed


def _differenced(constraint: Constraint) -> bool:
    return constraint.fun is not None and constraint.jac is None


def _with_settings(plugin: Plugin, options: Mapping[str, object]) -> Plugin:
    if not options:
        return plugin
    kind = type(plugin)
    fields = attrs.fields_dict(kind) if attrs.has(kind) else {}
    for name in options:
        setting, methods = _SETTINGS[name]
        if setting not in fields:
            raise ValueError(
                f"The option {name!r} sets {setting!r}, which {type(plugin).__name__} does not "
                f"have. Leave it out, or use the method {methods}."
            )
    settings = {_SETTINGS[name][0]: value for name, value in options.items()}
    try:
        return cast(Plugin, attrs.evolve(cast(Any, plugin), **settings))
    except (TypeError, ValueError) as error:
        ours = {setting: name for name, (setting, _) in _SETTINGS.items()}
        names, reason = " and ".join(map(repr, options)), renamed(str(error), ours)
        raise ValueError(f"Cannot honour {names}: {reason}") from error
