"""Registers the built-in plugins, through the same entry point as anyone else's."""

from collections.abc import Callable
from typing import TypeVar

import optframe as of
import optframe_plugins as plugins
from optframe_plugins._first_release import FIRST_RELEASE_NAMES
from optframe_plugins.gradients import PROVIDERS
from optframe_plugins.methods import METHODS
from optframe_plugins.problems import PROBLEMS

Immutable = TypeVar("Immutable")


@of.hookimpl
def optframe_directions() -> dict[str, Callable[..., of.DirectionGenerator]]:
    return {
        "homogeneous": plugins.Homogeneous,
        "steepest": plugins.Steepest,
        "dfp": plugins.DFP,
        "bfgs": plugins.BFGS,
        "lbfgs": plugins.LBFGS,
        "hybrid": plugins.Hybrid,
        "cg": plugins.ConjugateGradient,
        "newton": plugins.Newton,
        "newton-cg": plugins.NewtonCG,
        "gauss-newton": plugins.GaussNewton,
        "sqp": plugins.SQP,
    }


@of.hookimpl
def optframe_step_rules() -> dict[str, Callable[..., of.StepRule]]:
    return {
        "armijo": plugins.Armijo,
        "cubic": plugins.Cubic,
        "wolfe": plugins.Wolfe,
        "nonmonotone": plugins.Nonmonotone,
    }


@of.hookimpl
def optframe_methods() -> dict[str, Callable[[], of.Solver]]:
    return {solver.label: _constant(solver) for solver in METHODS}


@of.hookimpl
def optframe_conditions() -> dict[str, Callable[..., of.Condition]]:
    return {"curvature": plugins.Curvature}


@of.hookimpl
def optframe_gradient_providers() -> dict[str, Callable[..., of.GradientProvider]]:
    return PROVIDERS


@of.hookimpl
def optframe_problems() -> dict[str, Callable[[], of.Problem]]:
    return {problem.name: _constant(problem) for problem in PROBLEMS}


@of.hookimpl
def optframe_claimed_names() -> dict[str, list[str]]:
    return FIRST_RELEASE_NAMES


def _constant(value: Immutable) -> Callable[[], Immutable]:
    return lambda: value
