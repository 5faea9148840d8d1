"""Turns the user's description of a problem into an objective."""

from collections.abc import Callable, Mapping
from typing import Any

import attrs
import numpy as np

from optframe._calls.box import Box, parse_bounds
from optframe._calls.calls import Setting
from optframe._calls.inputs import (
    parse_max_step,
    parse_noise,
    parse_scale,
    parse_start,
    positive_per_variable,
)
from optframe._calls.loss import parse_loss
from optframe._calls.residual_function import ResidualFunction
from optframe._calls.user_function import Bound, Source, UserFunction
from optframe._derivatives.differences import DifferencedObjective
from optframe._derivatives.objective import Objective
from optframe._derivatives.pattern import Pattern
from optframe._derivatives.point_queries import PointQueries
from optframe._derivatives.stencil import Scheme
from optframe._entry.ambiguities import warn_of_args, warn_of_bounds, warn_of_labels
from optframe._entry.hessian_setup import attach_hessian
from optframe._entry.process_pools import require_portable
from optframe._registry.registry import create
from optframe._squares.objective import FitObjective, FitQueries
from optframe._values.arrays import Array
from optframe._values.errors import ProtocolError
from optframe._values.gradient import SCHEMES, Differences, GradientProvider
from optframe._values.layout import Layout, OfFlat
from optframe._values.validation import require_callable

_ADAPTIVE = Differences()


def build_objective(
    fun: Callable[..., object],
    x0: object,
    *,
    args: object,
    jac: object,
    bounds: object,
    hess: object = None,
    hessp: object = None,
    x_scale: object = None,
    catch: object = (),
    noise: object = None,
    max_step: object = None,
    squares: bool = False,
    loss: object = None,
    f_scale: object = None,
    jac_sparsity: object = None,
) -> tuple[Objective, Array]:
    """The objective, and the start in its units and inside its box, in ``layout.shape``."""
    require_callable("fun", fun)
    layout = Layout.of(x0)
    start = parse_start(x0, layout=layout).ravel()
    box, scale = parse_bounds(bounds, layout.shapes), parse_scale(x_scale, layout.shapes)
    warn_of_bounds(bounds, layout, squares=squares)
    warn_of_labels(x0, layout, {"bounds": bounds, "x_scale": x_scale, "max_step": max_step})
    if squares:
        warn_of_args(args)
    gradient = resolve_gradient(jac)
    caught = exception_types(catch)
    kind = ResidualFunction if squares else UserFunction
    source = user_function(fun, gradient, args, layout, caught, kind=kind)
    if box is not None:
        start = box.clip(start)
    if scale is not None:
        start = start / scale
        box = None if box is None else Box(box.lower / scale, box.upper / scale)
    differences = gradient if isinstance(gradient, Differences) else _ADAPTIVE
    if differences.executor is not None:
        require_portable(differences.executor, {"fun": fun, "args": args, "catch": caught})
    setting = Setting(
        layout=layout,
        box=box,
        scale=scale,
        paired=not squares and (gradient is True or hasattr(gradient, "differentiate")),
        noise=parse_noise(noise),
        max_step=parse_max_step(max_step, layout, scale),
        executor=differences.executor,
    )
    if isinstance(source, ResidualFunction) or gradient is differences:
        scheme = Scheme(with_flat_steps(differences, layout), box, start.size)
    if isinstance(source, ResidualFunction):
        if jac_sparsity is not None and source.has_jacobian:
            raise ValueError(
                "jac_sparsity is for differences, but jac gives the Jacobian. Drop one."
            )
        robust = parse_loss(loss, f_scale)
        pattern = None if jac_sparsity is None else Pattern.parse(jac_sparsity, start.size)
        objective: Objective = FitObjective(source, start, setting, scheme, robust, pattern)
    elif gradient is differences:
        objective = DifferencedObjective(source, start, setting, scheme)
    else:
        objective = Objective(source, start, setting)
    objective.answer_with((FitQueries if squares else PointQueries)(objective))
    objective.providers.append(gradient)
    if not squares:
        attach_hessian(objective, hess, hessp, args=args, catch=caught, fun=fun, gradient=gradient)
    return objective, start.reshape(layout.shape)


def resolve_gradient(jac: object) -> object:
    """``jac`` as True, a function, a ``Differences`` or a ``GradientProvider``."""
    if isinstance(jac, np.bool_):
        jac = bool(jac)
    if jac is None or jac is False:
        return _ADAPTIVE
    if isinstance(jac, str):
        if jac in SCHEMES:
            return Differences(SCHEMES[jac])
        return create("gradient provider", jac, GradientProvider, also=tuple(SCHEMES))
    if jac is True or callable(jac) or isinstance(jac, Differences | GradientProvider):
        if isinstance(jac, type):
            raise TypeError(f"jac is the class {jac.__name__}; add () to make an instance")
        return jac
    raise TypeError(
        "jac must be a function, True (fun returns the value and the gradient), a name such as "
        f"'central', or None; not {type(jac).__name__}"
    )


def user_function(
    fun: Callable[..., object],
    gradient: object,
    args: object,
    layout: Layout,
    catch: tuple[type[Exception], ...],
    *,
    kind: type[UserFunction],
) -> Source:
    """The user's function and its derivative, as a source of some ``kind``."""
    extra = args if isinstance(args, tuple) else (args,)  # As in SciPy.

    def of_x_alone(function: Callable[..., object]) -> Callable[..., object]:
        function = Bound(function, extra) if extra else function
        return OfFlat(function, layout) if layout.named else function

    fun = of_x_alone(fun)
    if issubclass(kind, ResidualFunction) and hasattr(gradient, "differentiate"):
        residuals, jacobian = _from_provider(gradient, fun)
        return kind(residuals, jacobian, paired=False, layout=layout, catch=catch)
    if hasattr(gradient, "differentiate"):
        pair = gradient.differentiate(fun)
        if not callable(pair):
            raise ProtocolError(
                f"Plugin {type(gradient).__name__} broke its protocol: differentiate must return "
                f"a function, not {pair!r}"
            )
        return UserFunction(pair, None, paired=True, layout=layout, catch=catch)
    jac = of_x_alone(gradient) if callable(gradient) else None
    return kind(fun, jac, paired=gradient is True, layout=layout, catch=catch)


def _from_provider(provider: object, fun: Callable[..., object]) -> tuple[Any, Any]:
    """A provider's two functions of a NumPy x: the residuals, and their Jacobian."""
    name = type(provider).__name__
    if not hasattr(provider, "jacobian"):
        raise TypeError(
            f"The provider {name} cannot serve least_squares or a constraint: it has no jacobian "
            "method. Leave jac out, for finite differences."
        )
    pair = provider.jacobian(fun)
    if not (isinstance(pair, tuple) and len(pair) == 2 and all(map(callable, pair))):
        raise ProtocolError(
            f"Plugin {name} broke its protocol: jacobian must return two functions, for the "
            f"residuals and for their Jacobian, not {pair!r}"
        )
    return pair


def with_flat_steps(settings: Differences, layout: Layout) -> Differences:
    """The same settings, with any steps that were given by name as a flat vector."""
    name = "relative_step" if settings.step is None else "step"
    if not isinstance(given := getattr(settings, name), Mapping):
        return settings
    flat: dict[str, Any] = {name: positive_per_variable(name, given, layout.shapes)}
    return attrs.evolve(settings, **flat)


def exception_types(catch: object) -> tuple[type[Exception], ...]:
    """``catch`` as a tuple."""
    kinds = tuple(catch) if isinstance(catch, tuple | list) else (catch,)
    if not all(isinstance(kind, type) and issubclass(kind, Exception) for kind in kinds):
        raise TypeError(f"catch must be exception classes, such as (ValueError,), not {catch!r}")
    return kinds
