"""Pictures of a curve fit, or of a run with ``history=True``. matplotlib is imported when used.

Each function draws on the Axes it is given, or else on a new pyplot figure, and returns the Axes.
"""

from optframe._plots.convergence import convergence
from optframe._plots.fit import fit
from optframe._plots.margins import margins
from optframe._plots.path import path

__all__ = ["convergence", "fit", "margins", "path"]
