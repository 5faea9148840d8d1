"""Why a run ended."""

import enum

import attrs

from optframe._values.arrays import Array
from optframe._values.listing import counted


class Status(enum.Enum):
    """Why a run ended. docs/statuses.md says what to do about each."""

    CONVERGED = "converged"
    """x passed the convergence test."""
    TARGET_REACHED = "target reached"
    """F reached the value that was asked for."""
    PRECISION_LIMIT = "precision limit"
    """x is as accurate as the rounding error or noise in F allows."""
    STALLED = "stalled"
    """F stopped falling at a point that is not shown to be stationary."""
    BAD_GRADIENT = "bad gradient"
    """The gradient given is not that of F."""
    UNBOUNDED = "unbounded"
    """F falls without limit, or the iterates run off to infinity."""
    MAX_ITER = "max iter"
    """The iteration budget is spent."""
    MAX_EVALS = "max evals"
    """The evaluation budget is spent."""
    MAX_TIME = "max time"
    """The time budget is spent."""
    STOPPED = "stopped"
    """A callback or the user's own criterion ended the run."""
    UNFINISHED = "unfinished"
    """The run is paused, or an exception interrupted it."""
    INFEASIBLE = "infeasible"
    """The constraints' violation is at a local minimum above 0."""

    @property
    def success(self) -> bool:
        """Whether the point can be used as the answer."""
        return self in (Status.CONVERGED, Status.TARGET_REACHED, Status.PRECISION_LIMIT)


@attrs.frozen
class Ending:
    """A status with the sentence that explains it."""

    status: Status
    message: str


class Halt(BaseException):
    """Ends a run from inside an evaluation. Not an Exception, so that no plugin swallows it."""

    def __init__(self, status: Status) -> None:
        super().__init__(status.value)
        self.status = status


class Rewind(BaseException):
    """Raised by a source of evaluations to make the run begin afresh at ``x``, in user units."""

    def __init__(self, x: Array) -> None:
        super().__init__()
        self.x = x


def out_of_iterations(limit: float) -> Ending:
    """The ending for a spent iteration budget."""
    return Ending(
        Status.MAX_ITER,
        f"The budget of {counted(limit, 'iteration')} is spent. Raise max_iter to go further.",
    )


def out_of_evaluations(limit: float) -> Ending:
    """The ending for a spent evaluation budget."""
    return Ending(
        Status.MAX_EVALS,
        f"The budget of {counted(limit, 'evaluation')} is spent. Raise max_evals to go further.",
    )


def out_of_time() -> Ending:
    """The ending for a spent time budget."""
    return Ending(Status.MAX_TIME, "The time budget is spent. Raise max_time to go further.")
