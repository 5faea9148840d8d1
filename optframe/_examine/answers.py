"""The three answers of an examination. Their points and directions are in the user's variables."""

import enum
import math
from typing import NamedTuple

import attrs

from optframe._calls.sample import Sample
from optframe._derivatives.lengths import Lengths
from optframe._derivatives.objective import Objective
from optframe._examine.evidence import Evidence
from optframe._examine.newton import Reached
from optframe._examine.site import Site
from optframe._values.arrays import Array
from optframe._values.diagnosis import Cause, Diagnosis
from optframe._values.floor import Floor


class Measured(NamedTuple):
    """What was found of F on the way to an answer.

    Attributes:
        expected_noise: The most noise that rounding, and what the user has stated, explain.
        diagnosis: What the tests of F's smoothness found, or None if it was taken on trust.
    """

    floor: Floor
    lengths: Lengths
    expected_noise: float
    diagnosis: Diagnosis | None

    @classmethod
    def of(cls, objective: Objective, at: Sample, diagnosis: Diagnosis | None = None) -> "Measured":
        """What an objective has learnt so far."""
        noise = objective.floor.noise and objective.rounding(at.fun) + 3 * objective.given_noise
        return cls(objective.floor, objective.learned, noise, diagnosis)


class Way(enum.Enum):
    """How a lower point was found."""

    NEWTON = enum.auto()
    SURVEY = enum.auto()
    ORIGIN = enum.auto()
    TREND = enum.auto()
    AHEAD = enum.auto()
    EARLIER = enum.auto()


@attrs.frozen(eq=False, kw_only=True)
class Lower:
    """x is no minimum, since F is lower ``at`` this feasible point, whose gradient is known.

    Attributes:
        change: The change in F, measured from slopes where it is lost in rounding.
        decrease: How much further F is estimated to fall from there, or NaN.
    """

    at: Sample
    change: float
    way: Way
    decrease: float
    measured: Measured


@attrs.frozen(eq=False, kw_only=True)
class Minimum:
    """There is a local minimum ``at`` x or, if the tolerance allows, a few Newton steps from it.

    Attributes:
        change: The change in F over those steps.
        decrease: How much further F is estimated to fall.
        limit: How much the tolerance allows. A greater decrease is lost in F's or a slope's error.
        converged: Whether the tolerance is met, or x has all the digits that are sought.
        inexact: Whether an error in the user's gradient is what limits x.
        by_trend: Whether it is the bottom of the trend of a noisy or rough F.
        flat: The directions along which F does not change.
        runaway: The direction along which x has travelled until F levelled off, if there is one.
        site, evidence, reached: Where further Newton steps can go on from.
    """

    at: Sample
    change: float
    decrease: float
    limit: float
    converged: bool
    inexact: bool
    by_trend: bool
    flat: tuple[Array, ...]
    runaway: Array | None
    measured: Measured
    site: Site
    evidence: Evidence
    reached: Reached


@attrs.frozen(eq=False, kw_only=True)
class Fault:
    """No lower point was found, but something keeps the point ``at`` from being confirmed.

    Attributes:
        decrease: How much further the model says that F falls, if there is a model.
        stuck: Whether a step that should have lowered F has failed.
    """

    at: Sample
    diagnosis: Diagnosis
    measured: Measured
    decrease: float = math.nan
    stuck: bool = False

    @classmethod
    def of(cls, objective: Objective, at: Sample, diagnosis: Diagnosis) -> "Fault":
        """One that was found without a model."""
        return cls(at=at, diagnosis=diagnosis, measured=Measured.of(objective, at))

    @property
    def cause(self) -> Cause:
        """What is wrong."""
        assert self.diagnosis.fault is not None
        return self.diagnosis.fault
