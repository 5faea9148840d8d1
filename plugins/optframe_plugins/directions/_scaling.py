"""BFGS's guess at the inverse Hessian in the directions that it has not explored: a diagonal."""

import math

import numpy as np

import optframe as of

# The weight of each older pair, against the one after it.
_FADE = 0.5
# Of the pairs between two refits of the shape, only this many last ones would weigh enough.
_REMEMBERED = 4
# This share of the mean keeps a variable that has hardly moved near its first unit.
_PRIOR = 0.03
# With no more variables than this, the stiff directions are soon all learnt: step long.
_FEW = 40
# F counts as round if the variables' squared curvatures agree within this factor.
_ROUND = 1.01


def squared_units(point: of.Point) -> of.Array:
    """Guess the square of each variable's unit, the largest being 1.

    |x| is a good unit for (500, 1e-4) in a curve fit, and a ruinous one for an entry that is small
    by chance. A true unit shows in the gradient too, as |g| ~ 1 / |x|. So the guess is |x|^power,
    with the power regressed from the two, and shrunk to 0 where the entries of x are much alike.
    Where |g| rises with |x| instead, only a spread of many orders counts: it keeps the long steps
    of huge variables from throwing the small ones about.
    """
    units = np.ones(point.x.size)
    known = (point.x != 0) & (point.jac != 0)
    if known.any():
        log_x, log_g = np.log(np.abs(point.x[known])), np.log(np.abs(point.jac[known]))
        spread = log_x - log_x.mean()
        together, variance = float(spread @ log_g), float(spread @ spread)
        prior = spread.size * (1.0 if together < 0 else 50.0)
        power = min(abs(together) / (variance + prior), 1.0)
        units[known] = np.maximum(np.exp(2 * power * (log_x - log_x.max())), 1e-60)
    return units


class DiagonalFit:
    """Chooses the diagonal d: its shape from the recent pairs, and its size from the last one."""

    def __init__(self, units: of.Array) -> None:
        self._sums = np.zeros((2, units.size))  # Of s^2 and of y^2.
        self._fade = np.full((2, units.size), _FADE)
        self._units = np.array([1 / units, units])
        self._shapes = self._units.T  # The shape's reciprocal and the shape, as columns.
        self._shape = units
        self._pairs = self._next_refit = 0
        self._long_share = 1.0
        self.adaptive = units.size > _FEW

    def adapt(self, beyond: float) -> None:
        """Step longer if the last line's minimum lay beyond the model's, by the factor given."""
        share = self._long_share + 0.3 * math.log(beyond + 1e-300)
        self._long_share = 0.0 if share < 0 else 1.0 if share > 1 else share

    def refit(self, pair: of.Array) -> of.Array:
        """The diagonal after a new pair, given as the rows s and y, with s'y = 1."""
        squares = pair * pair
        if not self._pairs:
            self._test_units(squares)
        self._pairs += 1
        if self._next_refit - self._pairs < _REMEMBERED:
            self._sums *= self._fade
            self._sums += squares
        if self._pairs >= self._next_refit:
            self._refit_shape()
        # The size lies between Barzilai and Borwein's two. s'y / y'y suits stiff directions, but
        # once those are learnt the soft ones are left, and they want s's / s'y.
        (long_step, _), (_, stiffness) = squares.dot(self._shapes).tolist()
        if not 0 < long_step * stiffness < math.inf:
            return self._shape * math.nan
        size: float = (
            (long_step * stiffness) ** self._long_share / stiffness if self.adaptive else long_step
        )
        return self._shape * size

    def _test_units(self, squares: of.Array) -> None:
        """Drop the guessed units if the first pair shows F to be round without them."""
        ratios = squares[1] / squares[0]
        if ratios.max() < _ROUND * ratios.min():
            self._units = np.ones_like(self._units)

    def _refit_shape(self) -> None:
        """The shape that best fits both s = d y and y = s / d. It settles, so refits grow rarer."""
        self._next_refit = self._pairs + min(1 + self._pairs // 3, 12)
        means = (self._sums.dot(self._units.T).diagonal() * (_PRIOR / self._shape.size))[:, None]
        padded = self._sums + means * self._units[::-1]
        shapes = np.sqrt(padded[::-1] / padded)
        self._shapes, self._shape = shapes.T, shapes[1]
