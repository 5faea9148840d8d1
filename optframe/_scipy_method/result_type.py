"""The fields of ``scipy_method``'s answer. Only type checkers import this module."""

from scipy.optimize._minimize import OptimizeResult  # The one that SciPy's stubs ask of a method.

from optframe._values.arrays import Array
from optframe._values.report import Report
from optframe._values.result import Result


class ScipyResult(OptimizeResult):
    """At run time, SciPy's own ``OptimizeResult``. The fields hold even without SciPy's stubs."""

    x: Array
    fun: float
    jac: Array
    nit: int
    nfev: int
    njev: int
    status: int
    success: bool
    maxcv: float  # This and the next are there only under constraints.
    multipliers: Array
    report: Report | None
    optframe_result: Result | None
