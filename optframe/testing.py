"""The conformance kit, for the tests of a plugin. It needs no test framework.

``check_direction`` and ``check_step_rule`` raise an ``AssertionError`` when a contract is broken,
so a call of either is a whole test.
"""

from optframe._conformance.findings import CheckResult, Conformance, ConformanceError
from optframe._conformance.kit import check_direction, check_step_rule

__all__ = [
    "CheckResult",
    "Conformance",
    "ConformanceError",
    "check_direction",
    "check_step_rule",
]
