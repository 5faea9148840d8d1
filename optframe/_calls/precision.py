"""Tells from F's values whether it is computed in single precision."""

import math

_SINGLE_EPS = 2.0**-23
_EVIDENCE = 3


class PrecisionGuess:
    """``float(loss)`` hides a float32 behind a float64, but its trailing zero bits still show.

    Attributes:
        eps: Single precision's epsilon while the values suggest it, and otherwise 0.
        undecided: Whether every value so far would fit a float32.
    """

    def __init__(self) -> None:
        self.eps = 0.0
        self.undecided = True
        self._long_values = 0

    def inspect(self, value: float) -> None:
        """Note a value of F."""
        if not (self.undecided and math.isfinite(value)):
            return
        mantissa = math.frexp(value)[0]
        if not (mantissa * 2**24).is_integer():
            self.eps, self.undecided = 0.0, False
        elif not (mantissa * 2**18).is_integer():  # A round number would fit any type.
            self._long_values += 1
            self.eps = _SINGLE_EPS if self._long_values >= _EVIDENCE else 0.0
