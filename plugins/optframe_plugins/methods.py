"""The named methods. Each is a direction and a step rule, and nothing more."""

import optframe as of
from optframe_plugins.directions.auto import BySize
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

# BFGS and L-BFGS ask of a step only positive curvature: their conjugate pairs do the rest.
_LOOSE = Wolfe(curvature=0.99, strong=False)

METHODS = (
    # These four follow the literature. Improvements go under other names.
    of.Solver(Homogeneous(), Armijo(), name="jacobson-pels"),
    of.Solver(Homogeneous(), Cubic(), name="jacobson-oksman"),
    of.Solver(DFP(), Cubic(accept_unit=False), name="fletcher-powell"),
    of.Solver(Steepest(), Armijo(), name="steepest-descent"),
    of.Solver(BFGS(), _LOOSE, name="bfgs"),
    of.Solver(Hybrid(), _LOOSE, name="hybrid"),
    of.Solver(LBFGS(), _LOOSE, name="lbfgs"),
    of.Solver(ConjugateGradient(), Wolfe(curvature=0.1), name="cg"),
    of.Solver(Newton(), _LOOSE, name="newton"),
    of.Solver(NewtonCG(), _LOOSE, name="newton-cg"),
    of.Solver(TrustRegion(), Armijo(fraction=1e-4, shrink=0.25), name="trust-region"),
    of.Solver(BySize(), _LOOSE, name="auto"),
    of.Solver(LevenbergMarquardt(), Armijo(fraction=1e-4, shrink=0.3), name="levenberg-marquardt"),
    of.Solver(GaussNewton(), Armijo(fraction=1e-4, shrink=0.5), name="gauss-newton"),
    # A curved constraint makes good steps raise the penalty function for a moment (Maratos, 1978).
    of.Solver(SQP(), Nonmonotone(memory=0.5, shrink=0.3), name="sqp"),
)
