"""optframe's solvers as custom methods of ``scipy.optimize.minimize``."""

from optframe._scipy_method.method import scipy_method

__all__ = ["scipy_method"]
