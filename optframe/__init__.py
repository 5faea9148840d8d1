"""Smooth local minimization from plugins, with convergence conditions checked at run time.

The names listed here are the public API. Modules that start with an underscore are private.
"""

from optframe._compare import Comparison, compare
from optframe._curvature.slope_probe import Mismatch
from optframe._end.criteria import (
    Criterion,
    GradientNorm,
    MaxEvals,
    MaxIter,
    MaxTime,
    RemainingDecrease,
    TargetValue,
    When,
)
from optframe._entry.check_gradient import GradientCheck, check_gradient
from optframe._entry.check_minimum import MinimumCheck, check_minimum
from optframe._entry.least_squares import least_squares
from optframe._entry.minimize import iterate, minimize
from optframe._entry.problems import get_problem
from optframe._entry.signatures import Gradient, ObjectiveFunction
from optframe._fit.function import curve_fit
from optframe._journal import JournalError
from optframe._model.algorithm_model import AlgorithmModel, Outcome
from optframe._model.ledger import Checks
from optframe._model.safeguards import Safeguards
from optframe._multistart import FailedStart, MultistartResult, multistart
from optframe._registry.hookspecs import hookimpl
from optframe._registry.registry import PluginInfo, installed_plugins, register, unregister
from optframe._scipy_method import scipy_method
from optframe._solver.run import Run
from optframe._step.solver import Solver, get_direction, get_method, get_step_rule
from optframe._values.arrays import Array
from optframe._values.condition import Condition, Transition
from optframe._values.constraint import Constraint
from optframe._values.direction import (
    Direction,
    DirectionGenerator,
    DirectionSelector,
    Proposer,
    Restart,
)
from optframe._values.errors import (
    ConditionViolated,
    PluginError,
    ProtocolError,
    Unsuitable,
    partial_result,
)
from optframe._values.gradient import Differences, GradientProvider
from optframe._values.history import History, Record
from optframe._values.memory import usable_memory
from optframe._values.point import ActiveBounds, Linearization, Point, SparseJacobian
from optframe._values.problem import Bounds, Problem
from optframe._values.report import Event, Finding, Report, Verdict
from optframe._values.result import Result
from optframe._values.spelling import spellchecked
from optframe._values.state import State
from optframe._values.status import Status
from optframe._values.step import Line, Step, Stepper, StepRule

__version__ = "0.1.0"

__all__ = [
    "ActiveBounds",
    "AlgorithmModel",
    "Array",
    "Bounds",
    "Checks",
    "Comparison",
    "Condition",
    "ConditionViolated",
    "Constraint",
    "Criterion",
    "Differences",
    "Direction",
    "DirectionGenerator",
    "DirectionSelector",
    "Event",
    "FailedStart",
    "Finding",
    "Gradient",
    "GradientCheck",
    "GradientNorm",
    "GradientProvider",
    "History",
    "JournalError",
    "Line",
    "Linearization",
    "MaxEvals",
    "MaxIter",
    "MaxTime",
    "MinimumCheck",
    "Mismatch",
    "MultistartResult",
    "ObjectiveFunction",
    "Outcome",
    "PluginError",
    "PluginInfo",
    "Point",
    "Problem",
    "Proposer",
    "ProtocolError",
    "Record",
    "RemainingDecrease",
    "Report",
    "Restart",
    "Result",
    "Run",
    "Safeguards",
    "Solver",
    "SparseJacobian",
    "State",
    "Status",
    "Step",
    "StepRule",
    "Stepper",
    "TargetValue",
    "Transition",
    "Unsuitable",
    "Verdict",
    "When",
    "check_gradient",
    "check_minimum",
    "compare",
    "curve_fit",
    "get_direction",
    "get_method",
    "get_problem",
    "get_step_rule",
    "hookimpl",
    "installed_plugins",
    "iterate",
    "least_squares",
    "minimize",
    "multistart",
    "partial_result",
    "register",
    "scipy_method",
    "spellchecked",
    "unregister",
    "usable_memory",
]
