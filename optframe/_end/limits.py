"""All of a run's termination arguments, sorted into budgets and tolerances."""

import math
from typing import cast

import attrs
import numpy as np

from optframe._end.criteria import (
    AnyOf,
    Criterion,
    GradientNorm,
    MaxEvals,
    MaxIter,
    MaxTime,
    Predicate,
    alternatives,
    as_criterion,
    asks_for_decrease,
    is_budget,
)
from optframe._values.validation import require_number

DEFAULT_MAX_ITER = 100_000
"""Ends a run that was given no budget at all."""


@attrs.frozen
class Limits:
    """When a run ends.

    Attributes:
        tolerances: The user's tests of the answer. With none, the default test decides.
        criterion: Whatever must be asked with a full ``State`` after each step.
        zero_gradient: Whether a gradient of exactly zero meets the tolerances.
        decrease: The tolerances that hold a ``RemainingDecrease``, if any do.
    """

    max_iter: float
    max_evals: float
    max_time: float
    tolerances: tuple[Criterion, ...]
    criterion: Criterion | None
    zero_gradient: bool
    decrease: Criterion | None


def make_limits(
    *,
    gtol: float | np.floating | None,
    until: Criterion | Predicate | None,
    max_iter: int | np.integer | None,
    max_evals: int | np.integer | None,
    max_time: float | np.floating | None,
    fallback: tuple[Criterion, ...] = (),
) -> Limits:
    """Join the arguments by "or". ``fallback`` stands in if none of them is a tolerance."""
    parts = [] if until is None else list(alternatives(as_criterion(until)))
    if gtol is not None:
        require_number("gtol", gtol, 0)
        parts.append(GradientNorm(float(gtol)))
    if max_iter is not None:
        parts.append(MaxIter(max_iter))
    if max_evals is not None:
        parts.append(MaxEvals(max_evals))
    if max_time is not None:
        parts.append(MaxTime(cast(float, max_time)))
    if all(map(is_budget, parts)):
        parts += fallback
    if not any(map(is_budget, parts)):
        parts.append(MaxIter(DEFAULT_MAX_ITER))
    # gtol=0 is met only by a gradient of zero, which needs no State to tell.
    asked = tuple(
        part
        for part in parts
        if not isinstance(part, MaxIter | MaxEvals | MaxTime) and part != GradientNorm(0)
    )
    measured = tuple(filter(asks_for_decrease, parts))
    return Limits(
        max_iter=min((int(p.limit) for p in parts if isinstance(p, MaxIter)), default=math.inf),
        max_evals=min((int(p.limit) for p in parts if isinstance(p, MaxEvals)), default=math.inf),
        max_time=min((p.seconds for p in parts if isinstance(p, MaxTime)), default=math.inf),
        tolerances=tuple(part for part in parts if not is_budget(part)),
        criterion=AnyOf(asked) if len(asked) > 1 else asked[0] if asked else None,
        zero_gradient=any(isinstance(part, GradientNorm) for part in parts),
        decrease=AnyOf(measured) if measured else None,
    )
