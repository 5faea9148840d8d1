"""Solvers side by side: the calls that each needs on each problem."""

from optframe._compare.comparison import Comparison
from optframe._compare.entry import compare

__all__ = ["Comparison", "compare"]
