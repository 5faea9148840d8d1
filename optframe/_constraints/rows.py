"""All the constraints of one run, stacked as rows. It works in the solver's units, x / x_scale."""

import contextlib
import functools
import json
import math
from collections.abc import Callable, Iterator, Sequence

import attrs
import numpy as np

from optframe._constraints.quadratic import beyond
from optframe._curvature.noise import NODES, scatter
from optframe._derivatives.jacobian import Jacobian
from optframe._derivatives.objective import Objective
from optframe._derivatives.squares import SquaresObjective
from optframe._squares.wrong_entry import wrong_entry
from optframe._values.arrays import EPS, Array, Mask, norm, unequal_weights
from optframe._values.diagnosis import Cause, Diagnosis
from optframe._values.errors import UndefinedStart
from optframe._values.floor import NOISE_SPREAD

MOST_VARIABLES, _MOST_ENTRIES = 2000, 20_000_000
"""The method is dense. Beyond these sizes a step takes many seconds."""
# A row holds if it is violated by less than this share of its scale.
_SHARE = 1e-13
# No violation is asked to be below this many roundings.
_ULPS = 64.0
# Noise is measured across this share of x.
_SPACING = 1e-5


@attrs.frozen(eq=False)
class Block:
    """One constraint: a ``matrix``, or a ``function`` whose residuals are its values.

    Its limits may be one number for all its rows.
    """

    name: str
    lower: Array
    upper: Array
    matrix: Array | None = None
    function: SquaresObjective | None = None

    def limits(self, count: int) -> Array:
        """The lower and the upper limit of each of its ``count`` rows."""
        if self.lower.size not in (1, count):
            raise ValueError(
                f"The constraint {self.name} has {count} value(s), but {self.lower.size} limits. "
                "Give one limit for all, or one for each."
            )
        return np.broadcast_to([self.lower, self.upper], (2, count))


def require_dense_size(size: int, count: int) -> None:
    """Refuse a problem of so many variables and rows, if the dense method would crawl on it."""
    if size > MOST_VARIABLES or size * count > _MOST_ENTRIES:
        rows = f" and {count:,} constraints" if size <= MOST_VARIABLES else ""
        raise ValueError(
            f"The method for constraints is dense. It takes up to {MOST_VARIABLES:,} variables, "
            f"and a Jacobian of up to {_MOST_ENTRIES:,} entries, but this problem has "
            f"{size:,} variables{rows}. Use a sparse solver, such as IPOPT (through cyipopt or "
            "CasADi) or SciPy's trust-constr."
        )


class ConstraintRows:
    """The values and Jacobian of every row. Their calls are timed and journalled, but not counted.

    Attributes:
        lower, upper: Each row's limits.
        linear: Which rows are linear.
        noise: The error in each row's value, where more than rounding has been seen.
        first_violations: Those at the start.
    """

    def __init__(self, blocks: Sequence[Block], objective: Objective) -> None:
        self.blocks, self._objective = blocks, objective
        self._functions = [block.function for block in blocks if block.function is not None]
        self._counts: list[int] = []
        self._relative_noise: Array | float = 0.0
        self.lower = self.upper = self.noise = self.first_violations = np.zeros(0)
        self.linear: Mask = np.zeros(0, dtype=bool)
        for number, block in enumerate(blocks):
            if block.function is not None:
                block.function.recorder = functools.partial(_recorded, objective, number)

    def begin(self, x: Array) -> Array:
        """The values at the start, which show how many rows there are."""
        self.move_to(x)
        parts = []
        for block in self.blocks:
            try:
                parts.append(self._values_of(block, x))
            except UndefinedStart:
                raise UndefinedStart(
                    f"The constraint {block.name} is not finite at x0: it returned NaN or inf, or "
                    "raised an error that catch names. Start from a point where it is defined."
                ) from None
        self._counts = [part.size for part in parts]
        require_dense_size(x.size, sum(self._counts))
        self.lower, self.upper = np.hstack(list(map(Block.limits, self.blocks, self._counts)))
        self.linear = self._spread([block.function is None for block in self.blocks])
        self.noise = np.zeros(self.lower.size)
        for shared in (self.lower, self.upper, self.linear):
            shared.setflags(write=False)
        self.first_violations = self.violations(values := np.concatenate(parts))
        return values

    def move_to(self, x: Array) -> None:
        """Make ``x`` the current point."""
        for function in self._functions:
            function.move_to(x)

    def values(self, x: Array) -> Array:
        """Every row's value. Some are NaN where a constraint is undefined."""
        return np.concatenate([self._values_of(block, x) for block in self.blocks])

    def jacobian(self, x: Array) -> Array:
        """Their derivatives, a row for each."""
        with self.calling():
            parts = [
                block.matrix
                if block.function is None
                else block.function.passing_jacobian(x).matrix
                for block in self.blocks
            ]
        return np.vstack(parts)  # type: ignore[arg-type]

    def refine(self) -> bool:
        """Turn from forward to central differences. True if any were forward ones."""
        return any([function.turn_central() for function in self._functions])

    @property
    def differenced(self) -> bool:
        """Whether any Jacobian comes from differences."""
        return not all(function.exact for function in self._functions)

    @property
    def eps(self) -> Array:
        """The precision of each row's arithmetic."""
        return self._spread(
            [EPS if b.function is None else b.function.floor.eps for b in self.blocks]
        )

    @property
    def errors(self) -> Array:
        """The usual relative error in each row of the Jacobian."""
        powers = [1.0 if b.function is None else b.function.digits_kept for b in self.blocks]
        errors: Array = 10 * (self.eps + self._relative_noise) ** self._spread(powers)
        return errors

    def violations(self, values: Array) -> Array:
        """How far each value lies beyond its limits."""
        return beyond(values, self.lower, self.upper)

    def rounding(self, values: Array, scales: Array) -> Array:
        """The error in each value. ``scales`` are the changes that x's own size would make."""
        rounding: Array = self.eps * (np.abs(values) + scales) + self.noise
        return rounding

    def tolerances(self, values: Array, scales: Array, spans: Array) -> Array:
        """The violation of each row that counts as none.

        ``spans`` add to the scales what curvature does, since a row's gradient may vanish.
        """
        least = _ULPS * (self.rounding(values, scales) - self.noise) + self.noise
        return np.maximum(_SHARE * spans, least)

    def name(self, row: int) -> str:
        """What messages call a row, such as ``budget`` or ``demand[2]``."""
        for block, count in zip(self.blocks, self._counts, strict=True):
            if row < count:
                return _name(block, count, row)
            row -= count
        raise IndexError(row)

    def split(self, by_row: np.ndarray) -> list[np.ndarray]:
        """A fresh array for each of the user's constraints."""
        return np.split(by_row.copy(), np.cumsum(self._counts)[:-1])

    def wrong_entry(self, x: Array, jacobian: Array, rounding: Array) -> Diagnosis | None:
        """An entry of the ``jacobian`` at ``x`` that the user gave, and that the values refute."""
        for block, rows in zip(self.blocks, self.split(np.arange(self.lower.size)), strict=True):
            if (function := block.function) is not None and function.given:
                given, name = (
                    Jacobian(jacobian[rows], 0.0),
                    functools.partial(_name, block, rows.size),
                )
                with self.calling():
                    wrong = wrong_entry(
                        function,
                        function.sample(x),
                        given,
                        name,
                        rounding[rows],
                        self.central_steps(x),
                    )
                if wrong is not None:
                    return attrs.evolve(wrong, fault=Cause.WRONG_JACOBIAN)
        return None

    def central_steps(self, x: Array) -> Array:
        """Steps for central differences that are short enough for every nonlinear row."""
        with self.calling():
            steps = [own.checking_steps(own.sample(x))[0] for own in self._functions]
        shortest: Array = np.min(steps, axis=0)
        return shortest

    def measure_noise(self, x: Array, sizes: Array, slopes: Array) -> bool:
        """Measure the scatter in each row's values. True if any is far more than was known."""
        spacings = _SPACING * np.minimum(sizes, self._objective.sizes(x))
        offset = self._objective.inward(x, unequal_weights(x.size) * spacings)
        scales = slopes @ np.maximum(sizes, np.abs(x))
        table = np.array(
            [self.values(self._objective.clip(x + offset * t)) for t in NODES / NODES[-1]]
        )
        if not np.isfinite(table).all():
            return False
        noise = NOISE_SPREAD * np.array([scatter(NODES, column, 2) for column in table.T])
        noisy = noise > 2 * self.tolerances(table[0], scales, scales)
        self.noise = np.where(noisy, noise, self.noise)
        # A row whose gradient vanishes has no scale, so the share is capped.
        self._relative_noise = self.noise / (scales + 1e4 * self.noise + 1e-300)
        for block, own in zip(self.blocks, self.split(noise * noisy / NOISE_SPREAD), strict=True):
            if block.function is not None and own.any():
                with self.calling():
                    block.function.learn_residual_noise(x, norm(own))
        return bool(noisy.any())

    def fingerprint(self) -> str:
        """What tells these constraints from others without calling them."""
        return json.dumps(
            [(b.function is None, b.lower.tolist(), b.upper.tolist()) for b in self.blocks]
        )

    def linear_part(self, kept: Mask, objective: Objective) -> "ConstraintRows":
        """Some of the linear rows alone, as the constraints of another ``objective``."""
        matrix = np.vstack([block.matrix for block in self.blocks if block.matrix is not None])
        block = Block("", self.lower[kept], self.upper[kept], matrix[kept[self.linear]])
        return ConstraintRows([block], objective)

    def _values_of(self, block: Block, x: Array) -> Array:
        if block.function is None:
            assert block.matrix is not None
            return block.matrix @ x
        with self.calling():
            values = block.function.residuals(x)
        return np.where(np.isfinite(values), values, math.nan)

    def _spread(self, by_block: Sequence[float | bool]) -> np.ndarray:
        return np.repeat(by_block, self._counts)

    @contextlib.contextmanager
    def calling(self) -> Iterator[None]:
        """No plugin is to be blamed for what the user's code raises."""
        try:
            yield
        except BaseException as error:
            self._objective.tally.raised = error
            raise


def _name(block: Block, count: int, row: int) -> str:
    return block.name if count == 1 else f"{block.name}[{row}]"


def _recorded(
    objective: Objective, number: int, kind: str, request: Array, compute: Callable[[], Array]
) -> Array:
    """Every call of a constraint passes here, and so keeps to the run's time and its journal."""
    objective.afford(0)
    return objective.recorded(f"constraint {number} {kind}", request, compute)
