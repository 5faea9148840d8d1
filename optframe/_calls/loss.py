"""Robust losses, as a change of the residuals that keeps F a sum of squares.

F = sum(C^2 rho(z)) / 2, where z = (r / C)^2 and C is ``f_scale``. Each residual r is softened to
r sqrt(rho(z) / z), so every method and the ending serve a robust fit as they do a plain one.
"""

import math
from collections.abc import Callable
from numbers import Real
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from optframe._calls.user_function import real_answer
from optframe._values.arrays import Array
from optframe._values.spelling import unknown_name
from optframe._values.validation import unboxed

LossFunction: TypeAlias = Callable[[Array], ArrayLike]
_Terms: TypeAlias = tuple[Array, Array, Array]

# Below this z, a formula such as sqrt(1 + z) - 1 has lost more digits than rho's series does.
_TINY = 1e-5
# A user's derivatives are checked across this share of z, and may be out by this share.
_CHECK_STEP, _CHECK_RTOL = 1e-4, 1e-2


def _soft_l1(z: Array) -> _Terms:
    root = np.sqrt(1 + z)
    return 2 * z / (root + 1), 1 / root, -0.5 / root**3


def _huber(z: Array) -> _Terms:
    root, inside = np.sqrt(np.maximum(z, 1.0)), z <= 1
    return np.where(inside, z, 2 * root - 1), 1 / root, np.where(inside, 0.0, -0.5 / root**3)


def _cauchy(z: Array) -> _Terms:
    slope = 1 / (1 + z)
    return np.log1p(z), slope, -slope * slope


def _arctan(z: Array) -> _Terms:
    slope = 1 / (1 + z * z)
    return np.arctan(z), slope, -2 * z * slope * slope


_NAMED = {"soft_l1": _soft_l1, "huber": _huber, "cauchy": _cauchy, "arctan": _arctan}


class Loss:
    """``terms(z)`` gives rho and its first two derivatives.

    Attributes:
        uniform: Whether it treats all residuals alike. A user's may go by their index.
    """

    def __init__(self, terms: Callable[[Array], _Terms], scale: float) -> None:
        self._terms, self._scale = terms, scale
        self.uniform = not isinstance(terms, _UsersTerms)

    def softened(self, residuals: Array) -> tuple[Array, Array]:
        """The softened residuals, and the derivative of each by its plain one."""
        z = (residuals / self._scale) ** 2
        rho, first, second = self._terms(z)
        bend = np.where(z > 0, z * second, 0.0)  # A user's rho'' may be infinite at 0.
        # Near 0, rho / z comes from rho's series.
        near_zero = (z == 0) | ((z < _TINY) & (np.abs(bend) < _TINY * first))
        factors = np.sqrt(np.where(near_zero, first - bend / 2, rho / z))
        return residuals * factors, np.where(factors == 0, 0.0, first / factors)

    def influence(self, residuals: Array) -> tuple[Array, Array]:
        """F's first and second derivative by each residual, known as psi and psi'."""
        z = (residuals / self._scale) ** 2
        _, first, second = self._terms(z)
        return first * residuals, first + 2 * np.where(z > 0, z * second, 0.0)


class _UsersTerms:
    """A user's loss, with checks of what comes back."""

    def __init__(self, function: LossFunction) -> None:
        self._function, self._checked = function, False

    def __call__(self, z: Array) -> _Terms:
        if not self._checked:
            self._check(z)
            self._checked = True
        terms = self._answer(z)
        if (negative := terms[0] < 0).any():
            index = int(negative.argmax())
            raise ValueError(
                f"loss must not be negative, but rho({z[index]:.6g}) is {terms[0, index]:.6g}"
            )
        return terms[0], terms[1], terms[2]

    def _answer(self, z: Array) -> Array:
        terms = real_answer("loss", self._function(z.copy())).astype(np.float64)
        if terms.shape != (3, z.size):
            raise ValueError(
                f"loss must return rho(z) and its first two derivatives, in shape {(3, z.size)}, "
                f"but it returned shape {terms.shape}"
            )
        return terms

    def _check(self, z: Array) -> None:
        """No later test would show a wrong derivative, on which the answer and its errors rest."""
        if (at_zero := self._answer(np.zeros(z.size))[0]).any():
            value = at_zero[np.flatnonzero(at_zero)[0]]
            raise ValueError(f"loss must have rho(0) = 0, not {value:.6g}. Subtract that from it.")
        z = np.maximum(z, 1e-3)
        low, high = self._answer(z * (1 - _CHECK_STEP)), self._answer(z * (1 + _CHECK_STEP))
        for row, name in ((1, "first"), (2, "second")):
            # A slope across a joint, such as Huber's, lies between those at the two ends.
            measured = (high[row - 1] - low[row - 1]) / (2 * _CHECK_STEP * z)
            ends = np.sort([low[row], high[row]], axis=0)
            allowed = _CHECK_RTOL * np.abs(measured) + 1e-5 * np.abs(low[row - 1]) / z
            if (wrong := np.abs(measured - np.clip(measured, *ends)) > allowed).any():
                index = int(wrong.argmax())
                raise ValueError(
                    f"loss gives its {name} derivative at z = {z[index]:.6g} as "
                    f"{low[row, index]:.4g}, but it measures {measured[index]:.4g}"
                )


def parse_loss(loss: object, f_scale: object) -> Loss | None:
    """The user's ``loss`` and ``f_scale``, or None for plain squares."""
    scale = 1.0
    if (f_scale := unboxed(f_scale)) is not None:
        if isinstance(f_scale, bool) or not isinstance(f_scale, Real):
            raise TypeError(f"f_scale must be a number, not {f_scale!r}")
        if not 0 < (scale := float(f_scale)) < math.inf:
            raise ValueError(f"f_scale must be positive and finite, not {f_scale!r}")
        if loss is None:
            raise ValueError("f_scale has no effect without a loss. Add one, such as loss='huber'.")
    if loss is None:
        return None
    if callable(loss):
        return Loss(_UsersTerms(loss), scale)
    if not isinstance(loss, str):
        raise TypeError(f"loss must be a name such as 'huber', or a function, not {loss!r}")
    if loss != "linear" and loss not in _NAMED:
        raise ValueError(unknown_name("loss", loss, ["linear", *_NAMED]))
    return None if loss == "linear" else Loss(_NAMED[loss], scale)
