"""Where an examination takes place, and what it may start from."""

from typing import Any, NamedTuple

from optframe._calls.sample import Sample
from optframe._constraints.problem import Problem, WholeSpace
from optframe._constraints.surface import Surface
from optframe._derivatives.lengths import Lengths
from optframe._derivatives.objective import Objective
from optframe._examine.tolerance import Thresholds, Tolerance
from optframe._line.horizon import Horizon, cautious, first_stride
from optframe._model.safeguards import Safeguards
from optframe._values.arrays import Array
from optframe._values.floor import Floor
from optframe._values.point import Point


class Known(NamedTuple):
    """What a run has learnt. It may save calls or tighten the test, and never excuses a point.

    Attributes:
        first_x: The start.
        longest: The length of the longest step.
        fall: How far F has fallen since the start, or None if there was no run.
        recent: The last points, which help to choose the directions that are probed.
        suspect: Whether the run is stuck, or has other cause to doubt that F is smooth.
        disagrees: Whether F's values contradicted its slopes on the last step that could tell.
    """

    floor: Floor
    lengths: Lengths
    horizon: Horizon
    first_x: Array
    longest: float
    fall: float | None = None
    steps: int = 0
    recent: tuple[Point, ...] = ()
    suspect: bool = False
    disagrees: bool = False

    @classmethod
    def nothing(cls, objective: Objective, x: Sample) -> "Known":
        """For a point that no run has led to."""
        horizon = Horizon.around(x.plain, Safeguards())
        return cls(objective.floor, objective.learned, horizon, x.x, first_stride(x.x))


class Site(NamedTuple):
    """The problem on the ``surface`` of the active constraints, where it has only bounds.

    Attributes:
        objective: F in the surface's coordinates. What it learns, the run's own does not.
        here: The point that is examined, in those coordinates, as ``known`` is too.
    """

    problem: Problem[Any]
    surface: WholeSpace | Surface
    objective: Objective
    here: Sample
    known: Known
    tolerance: Tolerance

    @classmethod
    def at(cls, problem: Problem[Any], x: Sample, known: Known, tolerance: Tolerance) -> "Site":
        """Around a feasible point."""
        surface = problem.surface(x)
        objective, here = surface.problem(known.floor, known.lengths, known.fall or 0.0)
        if surface.active:
            known = known._replace(first_x=surface.coordinates(known.first_x), recent=())
        return cls(problem, surface, objective, here, known, tolerance)

    @property
    def fall(self) -> float:
        """How far F is known to have fallen."""
        return self.known.fall or 0.0

    def thresholds(self, at: Sample, change: float = 0.0, slope_error: float = 0.0) -> Thresholds:
        """The test at a point, where F differs from here by ``change``."""
        objective, fall = self.objective, self.known.fall
        # With no start to go by, F's curvature across x's size keeps a constant from excusing x.
        fall = objective.floor.x_curvature if fall is None else fall - change
        return Thresholds.at(objective, at.fun, fall, self.tolerance, slope_error)

    def cautious(self, at: Sample, vector: Array) -> Array:
        """``vector``, shortened if it goes much further than is known to be safe."""
        return cautious(self.objective, at, vector, self.known.longest)
