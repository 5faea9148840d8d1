"""Objectives from the fields that use minimizers, written as their users would write them.

Most modules have a dict ``WORKLOADS`` of builders by name. A builder imports what it needs itself,
so the names can be listed without the ``bench`` extra. The real data ship inside statsmodels and
scikit-learn, and the simulated data are seeded. ``everyday_fits`` and ``disguised`` instead make a
case from any seed.
"""

from collections.abc import Callable

import attrs
import numpy as np

from optframe._compare.task import make_task


@attrs.frozen(eq=False)
class Workload:
    """What a user would pass to ``minimize``.

    Attributes:
        jac: True if ``fun`` returns the gradient too.
        other_start: A start that avoids the saddle to which symmetry leads from ``x0``. It serves
            only to find the lowest F.
    """

    fun: Callable
    x0: np.ndarray
    jac: bool | None = None
    bounds: object = None
    other_start: np.ndarray | None = None

    def task(self, name):
        return make_task(name, self.fun, self.x0, jac=self.jac, bounds=self.bounds)


def by_name(*builders):
    return {builder.__name__.replace("_", "-"): builder for builder in builders}
