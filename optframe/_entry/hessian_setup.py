"""Turns ``hess=`` and ``hessp=``, or a gradient provider, into an objective's Hessians."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from optframe._calls.calls import Tally
from optframe._calls.user_function import Bound
from optframe._calls.user_hessian import HessianFunctions, Undefined
from optframe._derivatives.checked_hessians import CheckedHessians
from optframe._derivatives.objective import Objective
from optframe._model.ledger import Ledger, Row
from optframe._registry.registry import create
from optframe._values.arrays import Array
from optframe._values.errors import ConditionViolated, PluginError, ProtocolError
from optframe._values.gradient import SCHEMES, GradientProvider
from optframe._values.layout import Layout, OfFlat
from optframe._values.point import HessianSource

_PROVIDER_METHODS = {"hess": "hessian", "hessp": "hessian_product"}


def attach_hessian(
    objective: Objective,
    hess: object,
    hessp: object,
    *,
    args: object,
    catch: tuple[type[Exception], ...],
    fun: Callable[..., object],
    gradient: object,
) -> None:
    """Give ``objective`` the user's Hessian, or else its gradient provider's, if there is one.

    ``fun`` and ``args`` are as the user gave them, and ``gradient`` is ``jac`` once resolved.
    """
    extra = args if isinstance(args, tuple) else (args,)
    layout = objective.layout
    source: HessianSource = "hess" if hess is not None else "hessp"
    if hess is None and hessp is None:
        source = "provider"
        hess, hessp = (
            gradient if hasattr(gradient, "differentiate") and hasattr(gradient, method) else None
            for method in _PROVIDER_METHODS.values()
        )
        if hess is None and hessp is None:
            return
    of_x: Callable[[Any], object] = Bound(fun, extra) if extra else fun
    of_x = OfFlat(of_x, layout) if layout.named else of_x
    hess, hessp = _resolved("hess", hess), _resolved("hessp", hessp)
    objective.providers += [hess, hessp]
    matrix, product = (
        None if given is None else hessian_function(name, given, of_x, extra, layout)
        for name, given in (("hess", hess), ("hessp", hessp))
    )
    if source == "provider":
        matrix, product = _undefined_once_failed(matrix, product, layout)
    functions = HessianFunctions(objective, matrix, product, catch)
    objective.hessians = CheckedHessians(objective, functions, source)


def report_on_hessian(objective: Objective, ledger: Ledger) -> None:
    """Give the report a row for the user's Hessian, if there is one."""
    hessians = objective.hessians
    if hessians is not None and hessians.source != "provider":
        ledger.rows.append(row := Row("Hessian", ratios=True))
        hessians.record = functools.partial(_record, ledger, row, hessians.source, objective.tally)


def _record(ledger: Ledger, row: Row, source: str, tally: Tally, safety: float, fault: str) -> None:
    if not fault:
        return row.note(safety)
    earlier = row.detail
    try:
        ledger.repair(row, safety, f"The Hessian from {source} {fault}", source)
    except ConditionViolated as error:
        tally.raised = error  # The plugin that asked for it is innocent.
        raise
    if earlier:
        row.detail = f"{earlier} It also {fault}"


def _resolved(name: str, given: object) -> object:
    if not isinstance(given, str):
        return given
    if given in SCHEMES:
        raise ValueError(
            f"{name}={given!r} is not needed: leave {name} out, and a Hessian is taken from "
            "differences of the gradient. For Newton's steps with it, add method='newton', "
            "'newton-cg' or 'trust-region'."
        )
    return create("gradient provider", given, GradientProvider)


def _undefined_once_failed(
    matrix: Callable[..., object] | None, product: Callable[..., object] | None, layout: Layout
) -> list[Callable[..., object] | None]:
    """A library may be unable to differentiate F twice. NaN then makes differences take over."""
    failed = False

    def call(function: Callable[..., object], *arrays: Array) -> object:
        nonlocal failed
        try:
            if not failed:
                return function(*arrays)
        except PluginError:
            raise
        except Exception:  # If the fault is F's own, the differences will meet it again.
            failed = True
        return Undefined(layout.size) if function is matrix else np.full(layout.size, np.nan)

    return [given and functools.partial(call, given) for given in (matrix, product)]


def hessian_function(
    name: str,
    given: object,
    fun: Callable[[Any], object],
    extra: tuple[object, ...],
    layout: Layout,
) -> Callable[..., object]:
    """``hess`` or ``hessp``, as a function of arrays alone."""
    given = _resolved(name, given)
    if isinstance(given, type):
        raise TypeError(f"{name} is the class {given.__name__}; add () to make an instance")
    if hasattr(given, "differentiate"):
        return _from_provider(name, given, fun)
    if not callable(given) or hasattr(given, "matvec"):
        signature = "x" if name == "hess" else "x, v"
        raise TypeError(
            f"{name} must be a function {name}({signature}, *args), or a provider's name such as "
            f"'jax', not {type(given).__name__}. For a constant Hessian H, write hess=lambda x: H."
        )
    function = given

    def call(*arrays: Array) -> object:
        return function(*(map(layout.unflatten, arrays) if layout.named else arrays), *extra)

    return call


def _from_provider(
    name: str, provider: object, fun: Callable[[Any], object]
) -> Callable[..., object]:
    method, plugin = _PROVIDER_METHODS[name], type(provider).__name__
    if not hasattr(provider, method):
        raise TypeError(f"The provider {plugin} cannot serve as {name}: it has no {method} method")

    @functools.cache  # Most runs never ask, and should not pay for tracing or compiling.
    def built() -> Callable[..., object]:
        function: object = getattr(provider, method)(fun)
        if not callable(function):
            raise ProtocolError(
                f"Plugin {plugin} broke its protocol: {method} must return a function, not "
                f"{function!r}"
            )
        return function

    return lambda *arrays: built()(*arrays)
