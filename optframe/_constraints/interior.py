"""A run that has yet to reach any constraint is a run without constraints.

It keeps the method, the steps and the verdict of one. The constraints are called before F at each
trial, and the first trial that reaches one hands the run to the method for constraints.
"""

import contextlib
from collections.abc import Iterator

from optframe._calls.sample import Sample
from optframe._constraints.iterate import Iterate
from optframe._constraints.problem import ConstrainedProblem, Problem
from optframe._values.arrays import Array
from optframe._values.errors import UndefinedStart


class Contact(BaseException):
    """A trial has reached a constraint. It is no Exception, so that no plugin swallows it."""


class InteriorProblem(Problem[Sample]):
    """F strictly inside the constraints of the ``whole`` problem."""

    def __init__(self, whole: ConstrainedProblem, first: Iterate) -> None:
        super().__init__(whole.objective)
        self.whole, self.constraints = whole, whole.constraints
        self._first = first

    def contains(self, values: Array) -> bool:
        """Whether these values of the constraints leave every one of them slack."""
        rows = self.whole.constraints
        return bool(((rows.lower < values) & (values < rows.upper)).all())

    @contextlib.contextmanager
    def guarded(self) -> Iterator[None]:
        """In this context, a trial that is not inside raises ``Contact`` before F is called."""
        self.objective.guard = self._require_inside
        try:
            yield
        finally:
            self.objective.guard = None

    def leave(self, here: Sample) -> Iterate:
        """The same point in the whole problem, or the start if a Jacobian is undefined here."""
        iterates, rows, best = self.whole.iterates, self.whole.constraints, self.best
        rows.move_to(here.x)
        try:
            start = iterates.begin(here, rows.values(here.x))
        except UndefinedStart:
            return self._first
        if best is not None and best.fun < here.fun:  # A rejected trial is still the lowest point.
            iterates.offer(Iterate(best, rows.values(best.x), start.violations))
        return start

    def _require_inside(self, x: Array) -> None:
        if not self.contains(self.whole.constraints.values(x)):
            raise Contact
