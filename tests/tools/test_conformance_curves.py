"""The conformance kit, on a direction that learns from the calls of its curve."""

import optframe as of
from optframe.testing import check_direction


class Remembering:
    """Starts each search from the length at which the last one ended."""

    def __init__(self):
        self.length = self.last = 1.0

    def start(self, point):
        return Remembering()

    def propose(self, point):
        self.length = min(max(2 * self.length * self.last, 1e-3), 1.0)
        vector = -self.length * point.jac

        def curve(t):
            self.last = t
            return t * vector

        return of.Direction(vector, curve=curve)


def test_a_curve_may_remember_its_last_step(few_cases):
    (restarts,) = (c for c in check_direction(Remembering()).checks if c.name == "restarts")
    assert restarts.verdict == "passed"
