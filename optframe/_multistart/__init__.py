"""Many starts, serially or on an executor."""

from optframe._multistart.function import multistart
from optframe._multistart.result import FailedStart, MultistartResult

__all__ = ["FailedStart", "MultistartResult", "multistart"]
