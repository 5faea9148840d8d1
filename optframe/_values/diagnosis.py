"""What a test of F's smoothness, and of its derivatives, has found."""

import enum
import math

import attrs

HARMLESS = 2e-6
"""A derivative is not called wrong if its error moves x by less than this share, as that of a
user's own differences does."""


class Fault(enum.Enum):
    """What can be wrong with F at a point."""

    KINK = enum.auto()
    WRONG_GRADIENT = enum.auto()
    UNDEFINED = enum.auto()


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

    fault: Fault | None = None
    detail: str = ""
    safety: float = math.inf
    slope_error: float = 0.0
