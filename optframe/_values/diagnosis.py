"""What a test of F's smoothness, and of its derivatives, has found."""

import enum
import math

import attrs


class Cause(enum.Enum):
    """Why a point is not shown to be a minimum, though no lower one was found."""

    KINK = enum.auto()
    WRONG_GRADIENT = enum.auto()
    UNDEFINED = enum.auto()  # F falls on into a place where it is not finite.
    FUNNEL = enum.auto()
    CONSTANT = enum.auto()
    TOO_FAR = enum.auto()  # Newton's step is longer than the caller wants to have tried.
    NO_DESCENT = enum.auto()  # F does not fall as its model promises.
    WRONG_JACOBIAN = enum.auto()  # Of a constraint.
    KINKED_CONSTRAINT = enum.auto()
    VANISHING_GRADIENT = enum.auto()  # Of an active constraint.
    DEPENDENT_GRADIENTS = enum.auto()
    NO_MULTIPLIERS = enum.auto()  # They confirm no minimum, for none of those reasons.
    VIOLATED = enum.auto()
    INFEASIBLE = enum.auto()  # The violation is at a local minimum above 0.


@attrs.frozen
class Diagnosis:
    """What the probes found.

    Attributes:
        fault: What is wrong, if anything.
        detail: The numbers behind the fault.
        safety: The error in the gradient that is allowed, over the error found.
        slope_error: If the gradient is out, but by too little to call it wrong: the error in the
            change of F that it predicts, for a change of x by its own size.
    """

    fault: Cause | None = None
    detail: str = ""
    safety: float = math.inf
    slope_error: float = 0.0
