"""optframe's built-in plugins. The names listed here are public; the modules are not."""

from optframe_plugins.conditions import Curvature
from optframe_plugins.directions.bfgs import BFGS
from optframe_plugins.directions.cg import ConjugateGradient
from optframe_plugins.directions.dfp import DFP
from optframe_plugins.directions.gauss_newton import GaussNewton
from optframe_plugins.directions.homogeneous import Homogeneous
from optframe_plugins.directions.hybrid import Hybrid
from optframe_plugins.directions.lbfgs import LBFGS
from optframe_plugins.directions.levenberg_marquardt import LevenbergMarquardt
from optframe_plugins.directions.newton import Newton
from optframe_plugins.directions.newton_cg import NewtonCG
from optframe_plugins.directions.sqp import SQP
from optframe_plugins.directions.steepest import Steepest
from optframe_plugins.directions.trust_region import TrustRegion
from optframe_plugins.steps.armijo import Armijo
from optframe_plugins.steps.cubic import Cubic
from optframe_plugins.steps.nonmonotone import Nonmonotone
from optframe_plugins.steps.wolfe import Wolfe

__all__ = [
    "BFGS",
    "DFP",
    "LBFGS",
    "SQP",
    "Armijo",
    "ConjugateGradient",
    "Cubic",
    "Curvature",
    "GaussNewton",
    "Homogeneous",
    "Hybrid",
    "LevenbergMarquardt",
    "Newton",
    "NewtonCG",
    "Nonmonotone",
    "Steepest",
    "TrustRegion",
    "Wolfe",
]
