"""The user's model as a function of named parameters, and its residuals."""

import contextlib
import inspect
from collections.abc import Callable, Mapping
from typing import Any

import attrs
import numpy as np

from optframe._calls.sparse_matrices import is_sparse
from optframe._fit.data import Data, cast_predictors, mismatch
from optframe._values.layout import Layout, Named
from optframe._values.signature import signature_of
from optframe._values.spelling import unknown_name
from optframe._values.validation import labels_of, real_array, warn_of_order

_Parameter = inspect.Parameter
_POSITIONAL = (_Parameter.POSITIONAL_ONLY, _Parameter.POSITIONAL_OR_KEYWORD)


@attrs.frozen
class Model:
    """Calls ``function(x, ...)`` with named parameters.

    Attributes:
        starred: The name whose array is spread over the function's ``*args``, if any.
        by_keyword: Whether the parameters are passed by name, as they are if p0 is a dict.
        predictor: What the function calls x.
    """

    function: Callable[..., Any]
    starred: str | None = None
    by_keyword: bool = False
    predictor: str = "x"

    def __call__(self, x: object, parameters: Named) -> Any:
        """What the function returns, with a list or a pandas object made an array.

        Dates, durations and text are cast to floats, as in SciPy, only if the function cannot
        make numbers of them as they are. One that was written for them would fail on floats.
        """
        try:
            answer = self._answer(x, parameters)
        except (TypeError, AttributeError):
            if (floats := cast_predictors(x)) is None:
                raise
            return self._answer(floats, parameters)
        unusable = isinstance(answer, np.ndarray) and answer.dtype.kind not in "biufcO"
        if unusable and (floats := cast_predictors(x)) is not None:
            return self._answer(floats, parameters)
        return answer

    def _answer(self, x: object, parameters: Named) -> Any:
        if self.by_keyword:
            answer = self.function(x, **parameters)
        else:
            plain = [value for name, value in parameters.items() if name != self.starred]
            answer = self.function(x, *plain, *parameters.get(self.starred or "", ()))
        listed = isinstance(answer, list | tuple | float | int) or hasattr(answer, "iloc")
        return np.asarray(answer) if listed else answer


def read_model(function: Callable[..., Any], p0: object) -> tuple[Model, Named]:
    """The model, and the start under the names of its parameters. With no p0, that is all ones."""
    try:
        return _read(function, _parameters(function, follow_wrapped=True), p0)
    except _WrongCount as error:
        # A decorator may supply or add parameters, though it shows the signature that it wraps.
        with contextlib.suppress(_WrongCount):
            return _read(function, _parameters(function, follow_wrapped=False), p0)
        raise TypeError(*error.args) from None


class _WrongCount(TypeError):
    """p0 has too few or too many values for a signature."""


def _parameters(function: Callable[..., Any], *, follow_wrapped: bool) -> list[_Parameter]:
    try:
        return list(signature_of(function, follow_wrapped=follow_wrapped).parameters.values())
    except (TypeError, ValueError):  # Some compiled functions have no signature.
        return [_Parameter("p", _Parameter.VAR_POSITIONAL)]


def _read(
    function: Callable[..., Any], parameters: list[_Parameter], p0: object
) -> tuple[Model, Named]:
    positional = [p for p in parameters if p.kind in _POSITIONAL]
    predictor = positional.pop(0).name if positional else "x"
    if isinstance(p0, Mapping):
        named = positional + [p for p in parameters if p.kind is p.KEYWORD_ONLY]
        model = Model(function, by_keyword=True, predictor=predictor)
        return model, _in_order(p0, named, parameters)
    names = [p.name for p in positional]
    if p0 is None and not names:
        raise ValueError(
            "The model names no parameters after x, so their number is unknown. Give p0, or write "
            "it as f(x, a, b, ...)."
        )
    values = np.ones(len(names)) if p0 is None else real_array("p0", p0).ravel()
    starred = next((p.name for p in parameters if p.kind is p.VAR_POSITIONAL), None)
    required = sum(p.default is p.empty for p in positional)
    if values.size < required or (values.size > len(names) and starred is None):
        raise _WrongCount(
            f"p0 has {values.size} value(s), but the model's parameters after x are "
            f"({', '.join(names)})"
        )
    used = names[: values.size]
    warn_of_order("p0", labels_of(p0), "the model's parameters", used, "give dict(p0)")
    start: Named = dict(zip(names, values.tolist(), strict=False))
    if starred is not None and values.size > len(names):
        start[starred] = values[len(names) :]
    return Model(function, starred, predictor=predictor), start


def _in_order(p0: Mapping[str, object], named: list[_Parameter], every: list[_Parameter]) -> Named:
    """A dict of starts in the model's own order, which is then that of popt."""
    names = [p.name for p in named]
    if not any(p.kind is p.VAR_KEYWORD for p in every):
        for name in p0:
            if name not in names:
                raise ValueError(
                    f"p0 has a name that the model lacks. {unknown_name('parameter', name, names)}"
                )
    for parameter in named:
        if parameter.default is parameter.empty and parameter.name not in p0:
            raise ValueError(f"p0 has no start for the model's parameter {parameter.name!r}")
    return {name: p0[name] for name in names if name in p0} | dict(p0)


@attrs.frozen(eq=False)
class Residuals:
    """The model less the data, in units of their errors. It is a class so that it pickles."""

    model: Model
    data: Data

    def __call__(self, parameters: Named) -> Any:
        """The residuals at these parameters."""
        curve, y = self.model(self.data.x, parameters), self.data.y
        if not hasattr(curve, "shape"):
            raise TypeError(f"The model must return an array, not {type(curve).__name__}")
        # Broadcasting a column against a row would compare every point with every other.
        if y.ndim and curve.shape != y.shape and not _spreads(tuple(curve.shape), y.shape):
            raise ValueError(mismatch("The model's value at xdata", tuple(curve.shape), y.shape))
        residuals = self.data.weighted(curve - y)
        # The type tells least_squares how coarse the model's arithmetic is.
        single = isinstance(curve, np.ndarray) and curve.dtype == np.float32
        return residuals.astype(np.float32) if single and y.dtype.kind == "f" else residuals


@attrs.frozen(eq=False)
class Derivatives:
    """The Jacobian of ``Residuals``, from the user's Jacobian of the model."""

    jac: Model
    data: Data
    layout: Layout
    transposed: bool

    def __call__(self, parameters: Named) -> Any:
        """The Jacobian at these parameters."""
        matrix, size = self.jac(self.data.x, parameters), self.layout.size
        if not is_sparse(matrix):
            matrix = np.asarray(matrix)
        if self.transposed:
            matrix = matrix.T
        y = self.data.y
        if y.ndim and matrix.shape != (y.size, size):
            single_column = size == 1 and matrix.shape == (y.size,)
            if not (single_column or matrix.shape == (*y.shape, size)):
                return matrix  # least_squares says what is wrong with its shape.
            matrix = matrix.reshape(y.size, size)
        return self.data.weighted_columns(matrix)


def _spreads(shape: tuple[int, ...], onto: tuple[int, ...]) -> bool:
    """Whether broadcasting gives no more entries than ``onto`` has."""
    pairs = zip(reversed(shape), reversed(onto), strict=False)
    extra = shape[: max(len(shape) - len(onto), 0)]
    return all(own in (1, other) for own, other in pairs) and set(extra) <= {1}
