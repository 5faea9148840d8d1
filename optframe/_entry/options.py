"""The options of ``minimize``, ``iterate``, ``least_squares`` and ``multistart``, listed once.

Type checkers read these classes through each function's overloads, and ``takes_options`` gives the
same keywords to ``help``, the spelling check and the API reference. To add an option:

1. Add it to the class for the functions that take it, and to ``_DEFAULTS`` unless that is None.
2. Describe it in the docstring of ``minimize``, or of ``least_squares`` if it is for fits alone.
3. Use it in ``start_run``, or in ``build_objective``, which gets all that ``start_run`` leaves.
"""

# This keeps help() from spelling out NumPy's types.
from __future__ import annotations

import functools
import inspect
from collections.abc import Callable
from os import PathLike
from typing import Generic, Literal, TypedDict, TypeVar, cast

from optframe._calls.loss import LossFunction
from optframe._derivatives.objective import Covariance
from optframe._entry.signatures import Catch, Hessian, HessianProduct, Number, Until, X
from optframe._model.ledger import Checks
from optframe._step.solver import Solver
from optframe._values.constraint import Constraints
from optframe._values.layout import PerVariable
from optframe._values.problem import Bounds
from optframe._values.signature import signature_of
from optframe._values.state import State

Function = TypeVar("Function", bound=Callable[..., object])

_DEFAULTS = {
    "method": "auto",
    "checks": "report",
    "catch": (),
    "history": False,
    "progress": False,
}


class CommonOptions(TypedDict, Generic[X], total=False):
    """The keywords that all four functions take, apart from ``args`` and ``jac``."""

    bounds: Bounds | None
    constraints: Constraints
    method: Solver | str
    gtol: Number | None
    until: Until[X] | None
    max_iter: Number | None
    max_evals: Number | None
    max_time: Number | None
    callback: Callable[[State[X]], object] | None
    checks: Checks
    x_scale: PerVariable | None
    noise: Number | None
    max_step: PerVariable | None
    catch: Catch
    history: bool
    progress: bool


class ValueOptions(TypedDict, total=False):
    """The keywords for a ``fun`` that returns F."""

    hess: Hessian | None
    hessp: HessianProduct | None
    covariance: Literal["nll", "chi2"] | None


class ResidualOptions(TypedDict, total=False):
    """The keywords for a ``fun`` that returns residuals."""

    covariance: Covariance | None
    loss: str | LossFunction | None
    f_scale: Number | None
    jac_sparsity: object


class SingleRunOptions(TypedDict, total=False):
    """The keywords that ``multistart`` does not take."""

    journal: str | PathLike[str] | None


class FinishedRunOptions(SingleRunOptions, total=False):
    """The keywords that neither ``multistart`` nor ``iterate`` takes, with those above."""

    intervals: Number | None


class IterateOptions(ValueOptions, CommonOptions[X], SingleRunOptions, total=False):
    """The keywords of ``iterate``."""


class MinimizeOptions(ValueOptions, CommonOptions[X], FinishedRunOptions, total=False):
    """The keywords of ``minimize``."""


class FitOptions(ResidualOptions, CommonOptions[X], FinishedRunOptions, total=False):
    """The keywords of ``least_squares``."""


class CheckOptions(TypedDict, total=False):
    """The keywords of ``check_minimum``."""

    hess: Hessian | None
    hessp: HessianProduct | None
    bounds: Bounds | None
    constraints: Constraints
    tolerance: Number | None
    max_evals: Number | None
    x_scale: PerVariable | None
    noise: Number | None
    max_step: PerVariable | None
    catch: Catch


def defaults_of(options: type) -> dict[str, object]:
    """The default of each keyword in one of the classes above."""
    return {name: _DEFAULTS.get(name) for name in options.__annotations__}


def takes_options(options: type) -> Callable[[Function], Function]:
    """Decorate a function that ends in ``**options``, so that it takes this class's keywords.

    Its signature then names each of them, and it is called with the defaults of those left out.
    """
    defaults, hints = defaults_of(options), options.__annotations__
    keywords = [
        inspect.Parameter(
            name,
            inspect.Parameter.KEYWORD_ONLY,
            default=default,
            # X is the form of x0, which only an overload knows.
            annotation=hints[name].__forward_arg__.replace("[X]", "[Any]"),
        )
        for name, default in defaults.items()
    ]

    def decorate(function: Function) -> Function:
        @functools.wraps(function)
        def with_defaults(*args: object, **given: object) -> object:
            return function(*args, **(defaults | given))

        signature = signature_of(function)
        *named, catch_all = signature.parameters.values()
        vars(with_defaults)["__signature__"] = signature.replace(parameters=[*named, *keywords])
        with_defaults.__annotations__ = {**function.__annotations__, **hints}
        with_defaults.__annotations__.pop(catch_all.name, None)
        return cast(Function, with_defaults)

    return decorate
