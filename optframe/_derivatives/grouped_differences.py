"""Differences of many variables in one call, where a pattern says which residuals each moves."""

from collections.abc import Callable, Iterator

import numpy as np

from optframe._derivatives.objective import Objective
from optframe._derivatives.pattern import Pattern
from optframe._derivatives.stencil import Indices, Outputs, Scheme, Steps
from optframe._values.arrays import Array

# A batch holds at most about so many residuals, so that memory does not grow with the groups.
_BATCH = 2**22


def differentiate_in_groups(
    objective: Objective, outputs: Outputs, scheme: Scheme, pattern: Pattern
) -> tuple[Array, Array]:
    """The value of each entry, and the step of each variable. It mirrors ``differentiate``."""
    size = outputs.x.size
    values, taken, seen = np.zeros(pattern.rows.size), np.zeros(size), np.zeros(size, dtype=bool)

    def calls(columns: Indices) -> int:
        return len(pattern.groups_of(columns))

    def take(order: int, pending: Indices, fixed: Array | None) -> None:
        steps = Steps(objective, outputs, order, fixed)
        for offsets in steps.rounds():
            slope, bends = _quotients(objective, outputs, pattern, pending, offsets[0]), None
            ahead = slopes = pattern.norms(slope)[pending]
            if order == 2:
                near, far = (offset[pattern.columns] for offset in offsets)
                bend = _quotients(objective, outputs, pattern, pending, offsets[1]) - slope
                bend /= np.where(near == far, np.inf, (far - near) / 2)
                slope -= bend * near / 2
                slopes, bends = pattern.norms(slope)[pending], pattern.norms(bend)[pending]
            shown, kept, defined = steps.judge(pending, offsets[0], slopes, bends, seen)
            renewed = np.zeros(size, dtype=bool)
            renewed[pending[kept]] = True
            np.copyto(values, slope, where=renewed[pattern.columns])
            np.copyto(taken, offsets[0], where=renewed)
            pending = steps.adjust(shown, kept, defined, ahead, calls)
            if not pending.size:
                break

    objective.afford(objective.gradient_cost)
    fixed = None if scheme.fitted else scheme.fixed_steps(objective, outputs.x)
    take(scheme.order, scheme.movable, fixed)
    unseen = scheme.unexamined(seen)
    if unseen.size and 2 * calls(unseen) <= objective.max_evals - objective.nfev:
        scheme.examined[unseen] = True
        take(2, unseen, None)
    return values, taken


def outputs_in_groups(
    pattern: Pattern,
    columns: Indices,
    x: Array,
    moved: np.ndarray,
    evaluate: Callable[[Iterator[np.ndarray]], Array],
) -> Array:
    """For each entry of some ``columns``, its row's output when their group has ``moved``."""
    chosen, outputs = np.full(x.size, -1), np.zeros(pattern.rows.size)
    chosen[columns] = pattern.group[columns]
    groups, count = pattern.groups_of(columns), 1 + _BATCH // max(pattern.shape)
    for start in range(0, len(groups), count):
        batch = groups[start : start + count]
        answers = evaluate(np.where(chosen == group, moved, x) for group in batch)
        for group, answer in zip(batch, answers, strict=True):
            entries = pattern.entries[group]
            outputs[entries] = answer[pattern.rows[entries]]
    return outputs


def _quotients(
    objective: Objective, outputs: Outputs, pattern: Pattern, columns: Indices, offsets: Array
) -> Array:
    moved = objective.clip(outputs.x + offsets)
    ahead = outputs_in_groups(pattern, columns, outputs.x, moved, outputs.at)
    quotients: Array = (ahead - outputs.values[pattern.rows]) / offsets[pattern.columns]
    return quotients
