"""Corrects the variables' sizes, which were guessed from the start, by what the run has shown."""

import numpy as np

from optframe._end.tolerance import SETTLED
from optframe._measure.objective import Objective, Sample
from optframe._step.progress import Progress
from optframe._values.arrays import Array, Mask

# A variable below this share of its assumed size is not much larger than a probe.
_FAR_BELOW = 1e-4


def enlarge_tiny_sizes(objective: Objective, progress: Progress, here: Sample) -> None:
    """A tiny start is a variable's size only if F responded on that scale, and not mere chance."""
    largest = max(np.abs(here.x).max(), np.abs(progress.first_x).max())
    # It is NaN or inf where no slope was felt.
    reach = np.divide(progress.fall(here), np.abs(progress.first_jac), dtype=np.float32)
    np.fmin(reach, min(float(largest), 1.0), out=reach)
    np.maximum(objective.typical, reach, out=objective.typical)


def shrink_settled_sizes(objective: Objective, here: Sample, step: Array, free: Mask) -> bool:
    """Give its own size to a variable that Newton's ``step`` leaves far below its start.

    Beside a probe of the starting size, the other variables look flat. True if a size has changed.
    """
    x, typical = np.abs(here.x), objective.typical
    settled = free & (np.abs(step) < SETTLED * x) & (x < _FAR_BELOW * typical)
    typical[settled] = np.maximum(x[settled], 1e-30)  # The sizes are kept in single precision.
    return bool(settled.any())
