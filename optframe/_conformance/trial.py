"""One run of a watched plugin, in the real solver, on one problem."""

import threading
import time
import traceback
from collections.abc import Iterator
from pathlib import Path
from typing import Any, cast

import attrs
import numpy as np

from optframe._conformance.cases import Case, Form
from optframe._conformance.findings import CheckResult
from optframe._conformance.watch import Breach, Watch
from optframe._entry.minimize import iterate
from optframe._entry.options import FitOptions, defaults_of
from optframe._entry.run_setup import start_run
from optframe._registry.registry import OWN_PLUGIN, create
from optframe._solver.own_steps import OwnSteps, named_like
from optframe._solver.run import Run
from optframe._step.solver import Solver
from optframe._values.bounds import read_bounds
from optframe._values.direction import Direction, DirectionGenerator, Proposer, Restart
from optframe._values.errors import PluginError, Unsuitable
from optframe._values.layout import Layout
from optframe._values.point import Point
from optframe._values.problem import Problem
from optframe._values.result import Result
from optframe._values.step import StepRule

MAX_STEPS = 60
_RESTART_AFTER = 3


@attrs.frozen
class Role:
    """What differs between testing a direction and testing a step rule.

    Attributes:
        kind: Its name in the registry.
        method: The method of the plugin's memory.
        partners: The built-ins of the other kind that it is paired with.
        yardstick: The built-in of its own kind that its cost is set beside.
        conditions: The rows of the report that it answers for.
    """

    kind: str
    method: str
    partners: tuple[str, ...]
    yardstick: str
    conditions: tuple[str, ...]


# Wolfe's steps show positive curvature and Armijo's need not. L-BFGS scales its direction well,
# and steepest descent does not.
DIRECTION = Role(
    "direction", "propose", ("wolfe", "armijo"), "lbfgs", ("gradient-related", "bounded direction")
)
STEP_RULE = Role("step rule", "search", ("lbfgs", "steepest"), "wolfe", ("sufficient decrease",))


def built_in(kind: str, name: str) -> object:
    """optframe's own component of that name, whatever else is installed."""
    return create(kind, f"{OWN_PLUGIN}:{name}", object)


@attrs.define
class Progress:
    """The run that is under way, and when it began. The time limit applies to each run."""

    trial: "Trial | None" = None
    began: float = attrs.Factory(time.monotonic)


@attrs.frozen
class Setup:
    """A problem, and the partner that the plugin meets it with."""

    role: Role
    problem: Problem
    partner: str
    progress: Progress = attrs.Factory(Progress)
    steps: int = MAX_STEPS
    form: Form = "gradient"

    def solver(self, plugin: object, *, restarting: bool = False) -> Solver:
        """``plugin`` in its role, beside the partner."""
        direction, step = plugin, plugin
        if self.role is DIRECTION:
            step = built_in(STEP_RULE.kind, self.partner)
        else:
            direction = built_in(DIRECTION.kind, self.partner)
        generator = cast(DirectionGenerator, direction)
        return Solver(_Restarting(generator) if restarting else generator, cast(StepRule, step))

    def begin(self, solver: Solver) -> Run[Any]:
        """A run on the problem, in this form if it can take it."""
        problem = self.problem
        extras = problem.extras if isinstance(problem, Case) else None
        options: dict[str, Any] = {
            "jac": problem.jac,
            "bounds": problem.bounds,
            "constraints": problem.constraints,
            "method": solver,
            "max_iter": self.steps,
        }
        if extras is None or self.form == "gradient":
            return iterate(problem.fun, problem.x0, **options)
        if self.form == "hessian":
            return iterate(problem.fun, problem.x0, hess=extras.hess, **options)
        # least_squares has no stepwise form, so this is the call that it would make.
        options = {**defaults_of(FitOptions), **options, "jac": extras.jacobian}
        if problem.bounds is not None:  # A problem's are pairs, so a fit need not warn of sides.
            options["bounds"] = zip(
                *read_bounds(problem.bounds, Layout.of(problem.x0)), strict=True
            )
        return start_run(extras.residuals, problem.x0, args=(), squares=True, **options)


class Trial:
    """A run that ends with a ``result``, a ``breach``, or the reason why it was ``declined``."""

    def __init__(self, plugin: object, setup: Setup, *, restarting: bool = False) -> None:
        self.setup = setup
        setup.progress.began = time.monotonic()
        self.counts = OwnSteps(setup.role.conditions)
        self.watch = named_like(plugin, Watch)(
            plugin, setup.role.method, self.counts, shadowed=restarting
        )
        self.result: Result | None = None
        self.breach: Breach | None = None
        self.declined: str | None = None
        self.iteration = 1
        self._steps = self._run(setup.solver(self.watch, restarting=restarting))

    def advance(self) -> bool:
        """Take one step. False once the run is over."""
        self.setup.progress.trial = self
        return next(self._steps, False)

    def finish(self) -> "Trial":
        """Run to the end."""
        while self.advance():
            pass
        return self

    def failure(self, check: str, message: str | None = None) -> CheckResult:
        """The failed check, with all that it takes to see the fault again."""
        problem, point = self.setup.problem, self.watch.point
        lines = [
            message or str(self.breach),
            f"smallest case: {problem.name}; n = {problem.x0.size}, x0 = {_shown(problem.x0)}, "
            f"paired with {self.setup.partner!r}",
        ]
        if point is not None:
            lines.append(
                f"at iteration {self.iteration}: x = {_shown(point.x)}, fun = {point.fun:.6g}, "
                f"jac = {_shown(point.jac)}"
            )
        if self.breach is not None:
            raised = self.breach.__cause__ or self.breach
            lines += whereabouts(traceback.extract_tb(raised.__traceback__))
        return CheckResult(check, "failed", "\n".join(lines), problem)

    def _run(self, solver: Solver) -> Iterator[bool]:
        try:
            with self.setup.begin(solver) as run:
                for state in run:
                    self.counts.stepped(state)
                    self._settle_guarantee(refused=self.counts.repairs_in(state) > 0)
                    yield True
                    self.iteration += 1
                rows = [run.result.report[name] for name in self.setup.role.conditions]
                self._settle_guarantee(refused=any(row.failures for row in rows))
                self.watch.verify_untouched()
                self.result = run.result
        except Unsuitable as error:
            self.declined = str(error)
        except Breach as breach:
            self.breach = breach
        except PluginError as error:
            self.breach = Breach(str(error))
            self.breach.__cause__ = error.__cause__

    def _settle_guarantee(self, *, refused: bool) -> None:
        unkept, self.watch.unkept = self.watch.unkept, None
        if unkept is not None and refused:
            raise unkept


@attrs.frozen
class _Restarting:
    """A direction that asks for a restart every few steps, which restarts the step rule too."""

    direction: DirectionGenerator

    def start(self, point: Point, /) -> Proposer:
        return _RestartingRun(self.direction.start(point))


@attrs.define
class _RestartingRun:
    proposer: Proposer
    proposals: int = 0

    def propose(self, point: Point, /) -> Direction | Restart:
        self.proposals += 1
        if self.proposals > _RESTART_AFTER:
            return Restart("the conformance kit asked")
        return self.proposer.propose(point)


def _shown(vector: np.ndarray) -> str:
    head = ", ".join(f"{value:.6g}" for value in vector[:5])
    return f"[{head}{', ...' if vector.size > 5 else ''}]"


def whereabouts(stack: traceback.StackSummary) -> list[str]:
    """The innermost line of the author's own code in ``stack``, if there is one."""
    libraries = [Path(__file__).parents[1], Path(np.__file__).parent, Path(threading.__file__)]
    own = [
        frame
        for frame in stack
        if not any(Path(frame.filename).is_relative_to(library) for library in libraries)
    ]
    return [f"in {frame.filename}, line {frame.lineno}: {frame.line}" for frame in own[-1:]]
