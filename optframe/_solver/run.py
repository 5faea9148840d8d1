"""A run that can be driven step by step, paused, and continued under new limits."""

import contextlib
import math
import time
from collections.abc import Callable, Sequence
from typing import Any, Generic, Self, TypeAlias

import numpy as np

from optframe._calls.sample import Sample
from optframe._constraints.interior import Contact, InteriorProblem
from optframe._constraints.iterate import Iterate
from optframe._constraints.problem import ConstrainedProblem, Problem, make_problem
from optframe._constraints.rows import ConstraintRows
from optframe._constraints.surface import Surface
from optframe._derivatives.objective import Covariance, Objective
from optframe._end.criteria import Criterion, Predicate
from optframe._end.limits import Limits, make_limits
from optframe._end.wording import STOPPED, halted
from optframe._model.ledger import Ledger
from optframe._solver.descent import Descent
from optframe._solver.restoration import restore
from optframe._solver.snapshots import Snapshots
from optframe._solver.with_intervals import with_intervals
from optframe._step.progress import Progress
from optframe._step.solver import Solver
from optframe._uncertainty import covariance
from optframe._uncertainty.intervals import Intervals
from optframe._values.arrays import Array
from optframe._values.history import Record, record_of
from optframe._values.layout import X_co
from optframe._values.result import Result
from optframe._values.spelling import spellchecked
from optframe._values.state import State
from optframe._values.status import Ending, Halt, Rewind, Status

Callback: TypeAlias = Callable[[State], object]

_PAUSED = Ending(Status.UNFINISHED, "The run has not ended yet.")


class Run(Generic[X_co]):
    """A minimization in progress, made by ``iterate``. Iterating yields a ``State`` a step."""

    def __init__(
        self,
        *,
        _solver: Solver,
        _objective: Objective,
        _ledger: Ledger,
        _start: Array,
        _limits: Limits,
        _callbacks: Sequence[Callback],
        _history: bool,
        _resources: contextlib.ExitStack,
        _covariance: Covariance | None = None,
        _intervals: Intervals | None = None,
        _constraints: ConstraintRows | None = None,
        _interior_solver: Solver | None = None,
    ) -> None:
        self._solver, self._interior_solver = _solver, _interior_solver
        self._objective = _objective
        self._ledger = _ledger
        self._snapshots = Snapshots(_solver, _objective, _ledger, _constraints)
        self._constraints = _constraints
        self._start: Array | None = _start.ravel()
        self._limits = _limits
        self._callbacks = _callbacks
        self._records: list[Record] | None = [] if _history else None
        self._resources = _resources
        self._descent: Descent | None = None
        self._ending: Ending | None = None
        self._covariance = _covariance
        self._uncertainty: covariance.Uncertainty | None = None
        self._intervals = _intervals
        self._spent = 0.0
        self._clock = 0.0
        self._closed = False
        self._guarded(self._begin)

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> State[X_co]:
        before = self._ledger.steps
        try:
            while self._ending is None and self._ledger.steps == before:
                self._guarded(lambda: self._advance(1))
        except StopIteration as error:  # It would pass for the end of the run.
            raise RuntimeError("The objective raised StopIteration") from error
        if self._ledger.steps == before:
            raise StopIteration
        return self._state(self._spent)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def finish(self) -> Result[X_co]:
        """Run to the end, and return the result."""
        while self._ending is None:
            self._guarded(lambda: self._advance(math.inf))
        if self._intervals is not None:
            answer = self._snapshots.answer(self._descent, self._ending)
            return with_intervals(self.result, self._intervals, self._objective, answer)
        return self.result

    @spellchecked
    def resume(
        self,
        *,
        gtol: float | np.floating | None = None,
        until: Criterion | Predicate | None = None,
        max_iter: int | np.integer | None = None,
        max_evals: int | np.integer | None = None,
        max_time: float | np.floating | None = None,
    ) -> Self:
        """Set new limits, and return the run, ready to be iterated or finished.

        The old budgets are dropped, and the new ones count from the start of the run. The old
        tolerances stay, unless ``gtol`` or ``until`` gives new ones.
        """
        self._limits = make_limits(
            gtol=gtol,
            until=until,
            max_iter=max_iter,
            max_evals=max_evals,
            max_time=max_time,
            fallback=self._limits.tolerances,
        )
        self._ending = self._uncertainty = None
        self._guarded(self._begin)
        return self

    def close(self) -> None:
        """Release the journal and the progress bar. The result stays; further steps are refused."""
        self._closed = True
        self._resources.close()
        if self._ending is None:
            self._objective.release()

    @property
    def result(self) -> Result[X_co]:
        """The result so far. It costs no evaluation."""
        return self._result(self._ending or _PAUSED)

    def _guarded(self, work: Callable[[], None]) -> None:
        """Do some work on the clock, turning a halt into an ending, and losing nothing."""
        if self._closed:
            raise ValueError("This run is closed, and can take no further step")
        self._clock = time.perf_counter() - self._spent
        self._user_errors = np.geterr()
        self._objective.max_evals = self._limits.max_evals
        self._objective.deadline = self._clock + self._limits.max_time
        try:
            self._until_ended(work)
            self._measure_covariance()
        except BaseException as error:
            if self._objective.tally.best is not None and self._objective.tally.best.fun < math.inf:
                message = f"{type(error).__name__} interrupted the run."
                ending = Ending(Status.UNFINISHED, message)
                if self._ending is not None and self._ending.status.success:
                    ending = self._ending  # Only a later stage failed, so the verdict stands.
                with contextlib.suppress(AttributeError):
                    error.optframe_result = self._result(ending)  # type: ignore[attr-defined]
            self._objective.release()
            raise
        else:
            if self._ending is not None:
                self._objective.release()
        finally:
            self._spent = time.perf_counter() - self._clock

    def _until_ended(self, work: Callable[[], None]) -> None:
        try:
            with np.errstate(all="ignore"):
                work()
        except Halt as halt:
            self._ending = halted(halt, self._objective, self._ledger)
        except Rewind as rewind:
            scale = self._objective.scale
            self._start, self._descent = rewind.x if scale is None else rewind.x / scale, None
            return self._until_ended(self._begin)
        except Contact:
            return self._until_ended(self._leave_interior)
        if self._ending is not None and not self._ending.status.success:
            with contextlib.suppress(Halt, Rewind), np.errstate(all="ignore"):
                if self._descent is not None:
                    self._descent.problem.differentiate_best()
                elif self._objective.tally.best is not None:
                    self._objective.gradient(self._objective.tally.best)

    def _measure_covariance(self) -> None:
        """Once the run has succeeded. No failure now takes anything from the verdict."""
        ending, objective = self._ending, self._objective
        if self._covariance is None or ending is None or not ending.status.success:
            return
        assert self._descent is not None
        answer = self._snapshots.answer(self._descent, ending)
        minimum, surface = self._descent.minimum, None
        try:
            with np.errstate(all="ignore"):
                if isinstance(found := self._descent.problem.surface(answer), Surface):
                    surface, answer = found, answer.plain
                if objective.hessians is not None:
                    objective.hessians.verify_provider(answer.point)
                self._uncertainty = covariance.estimate(
                    objective, answer, self._covariance, minimum, surface
                )
        except Halt:
            reason = "the budget ran out before they were measured"
            self._uncertainty = covariance.unknown(objective.layout.size, reason)
        except BaseException as error:
            reason = f"{error!r} was raised while they were measured"
            self._uncertainty = covariance.unknown(objective.layout.size, reason)
            if not isinstance(error, MemoryError | np.linalg.LinAlgError):
                raise  # The user's own, which carries the result.

    def _begin(self) -> None:
        """Evaluate the start if that is still to do, and apply the limits to the current point."""
        if self._descent is None:
            assert self._start is not None
            self._descent, self._start = self._descent_from(self._start), None
            if self._records == []:
                self._records.append(record_of(self._state(0.0)))
        with self._descent.problem.guarded():
            self._ending = self._descent.decide(self._limits)

    def _descent_from(self, x0: Array) -> Descent:
        problem = make_problem(self._objective, self._constraints)
        start = problem.begin(x0)
        if self._interior_solver is not None:
            assert isinstance(problem, ConstrainedProblem) and isinstance(start, Iterate)
            if (interior := InteriorProblem(problem, start)).contains(start.values):
                self._ledger.feasible.note(math.inf)
                with contextlib.suppress(Contact), interior.guarded():  # A plugin may probe.
                    return self._descend(self._interior_solver, interior, start.plain)
        return self._descend(self._solver, problem, start)

    def _leave_interior(self) -> None:
        """Go on from the current point with the method for constraints."""
        assert self._descent is not None and isinstance(self._descent.problem, InteriorProblem)
        interior, progress = self._descent.problem, self._descent.operator.merit.progress
        start = interior.leave(self._descent.here)
        self._descent = self._descend(self._solver, interior.whole, start, progress)
        self._begin()

    def _descend(
        self, solver: Solver, problem: Problem[Any], start: Sample, progress: Progress | None = None
    ) -> Descent:
        return Descent(solver, problem, self._ledger, start, self._current_state, restore, progress)

    def _advance(self, steps: float) -> None:
        """The one loop: take a step, show it to the observers, and decide whether to go on."""
        if self._descent is None:
            return self._begin()
        descent, ledger = self._descent, self._ledger
        last = ledger.steps + steps
        watched = steps == 1 or self._callbacks or self._records is not None
        watched = watched or self._limits.criterion is not None
        with descent.operator.plugins.listening(), descent.problem.guarded():
            while self._ending is None and ledger.steps < last:
                if watched or not ledger.steps % 64:
                    ledger.begin_observed_step()
                moved = descent.step()
                if moved and watched and self._observers_object():
                    self._ending = STOPPED
                else:
                    self._ending = descent.decide(self._limits, stalled=not moved)

    def _observers_object(self) -> bool:
        """Show the step to the history and the callbacks. True if one asks to stop."""
        if self._records is None and not self._callbacks:
            return False
        state = self._current_state()
        if self._records is not None:
            self._records.append(record_of(state))
        with np.errstate(**self._user_errors):
            # A list, so that every callback sees the step.
            return any([_asks_to_stop(callback, state) for callback in self._callbacks])

    def _current_state(self) -> State[Any]:
        return self._state(time.perf_counter() - self._clock)

    def _state(self, elapsed: float) -> State[Any]:
        assert self._descent is not None
        return self._snapshots.state(self._descent, elapsed)

    def _result(self, ending: Ending) -> Result[Any]:
        uncertainty = self._uncertainty
        if uncertainty is None and self._covariance is not None:
            reason = "the run has not ended at a minimum"
            uncertainty = covariance.unknown(self._objective.layout.size, reason)
        return self._snapshots.result(self._descent, ending, self._records, uncertainty)


def _asks_to_stop(callback: Callback, state: State) -> bool:
    try:
        answer = callback(state)
    except StopIteration:
        return True
    return answer is True or answer is np.True_
