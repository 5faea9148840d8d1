"""``multistart``."""

# This keeps help() from spelling out NumPy's types.
from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any, Concatenate, Literal, TypeAlias, TypedDict, TypeVar, Unpack, cast, overload

from numpy.typing import ArrayLike

from optframe._entry.advice import advises_scipy_users
from optframe._entry.constraint_setup import read_constraints
from optframe._entry.options import CommonOptions, ResidualOptions, ValueOptions
from optframe._entry.problem_setup import build_objective, resolve_gradient
from optframe._entry.run_setup import chosen_method
from optframe._entry.signatures import (
    Args,
    ArrayFunction,
    ArrayGradient,
    ArrayPairFunction,
    Derived,
    DictFunction,
    DictGradient,
    DictStart,
    Gradient,
    NamedGradient,
    TracedFunction,
    X,
)
from optframe._multistart.dispatch import Dispatch
from optframe._multistart.job import Attempt, Job
from optframe._multistart.result import MultistartResult, gather
from optframe._multistart.starts import Seed, make_starts
from optframe._values.arrays import Array
from optframe._values.constraint import Constraint
from optframe._values.extras import optional_import
from optframe._values.flat_constraints import with_parts
from optframe._values.gradient import Differences
from optframe._values.layout import Layout, Named, PerVariable, leaves, within_recursion_limit
from optframe._values.problem import Bounds
from optframe._values.spelling import unknown_name
from optframe._values.validation import require_flag

Given = TypeVar("Given")
_NamedResult: TypeAlias = MultistartResult[Named, tuple[Named, ...]]

_INTERRUPTED = Attempt(None, None, "It had not ended when multistart was interrupted.")


class _StartOptions(TypedDict, total=False):
    """The keywords that only ``multistart`` takes, apart from ``least_squares``."""

    region: Bounds | None
    seed: Seed
    executor: Executor | None
    merge_within: PerVariable | None


class _Options(ValueOptions, CommonOptions[X], _StartOptions, total=False):
    """The keywords of ``multistart`` for a ``fun`` that returns F."""


class _FitOptions(ResidualOptions, CommonOptions[X], _StartOptions, total=False):
    """The same for one that returns residuals."""


@overload
def multistart(
    fun: ArrayFunction[()],
    starts: ArrayLike,
    *,
    args: tuple[()] = (),
    jac: ArrayGradient[()] = None,
    **options: Unpack[_Options[Array]],
) -> MultistartResult: ...
@overload
def multistart(
    fun: ArrayFunction[*Args],
    starts: ArrayLike,
    *,
    args: tuple[*Args],
    jac: ArrayGradient[*Args] = None,
    **options: Unpack[_Options[Array]],
) -> MultistartResult: ...
@overload
def multistart(
    fun: ArrayPairFunction[()],
    starts: ArrayLike,
    *,
    args: tuple[()] = (),
    jac: bool,
    **options: Unpack[_Options[Array]],
) -> MultistartResult: ...
@overload
def multistart(
    fun: ArrayPairFunction[*Args],
    starts: ArrayLike,
    *,
    args: tuple[*Args],
    jac: bool,
    **options: Unpack[_Options[Array]],
) -> MultistartResult: ...
@overload
def multistart(
    fun: TracedFunction[()],
    starts: ArrayLike,
    *,
    args: tuple[()] = (),
    jac: NamedGradient,
    **options: Unpack[_Options[Array]],
) -> MultistartResult: ...
@overload
def multistart(
    fun: TracedFunction[*Args],
    starts: ArrayLike,
    *,
    args: tuple[*Args],
    jac: NamedGradient,
    **options: Unpack[_Options[Array]],
) -> MultistartResult: ...
@overload
def multistart(
    fun: DictFunction[()],
    starts: Iterable[DictStart] | int,
    *,
    args: tuple[()] = (),
    jac: DictGradient[()] = None,
    **options: Unpack[_Options[Named]],
) -> _NamedResult: ...
@overload
def multistart(
    fun: DictFunction[*Args],
    starts: Iterable[DictStart] | int,
    *,
    args: tuple[*Args],
    jac: DictGradient[*Args] = None,
    **options: Unpack[_Options[Named]],
) -> _NamedResult: ...
@overload
def multistart(
    fun: Callable[Concatenate[Array, ...], object],
    starts: ArrayLike,
    *,
    least_squares: Literal[True],
    args: tuple[object, ...] = (),
    jac: Derived | Callable[..., object] | bool = None,
    **options: Unpack[_FitOptions[Array]],
) -> MultistartResult: ...
@overload
def multistart(
    fun: Callable[Concatenate[Named, ...], object],
    starts: int,
    *,
    least_squares: Literal[True],
    args: tuple[object, ...] = (),
    jac: Derived | Callable[..., object] | bool = None,
    **options: Unpack[_FitOptions[Named]],
) -> _NamedResult: ...
@overload
def multistart(
    fun: Callable[..., object],
    starts: ArrayLike,
    *,
    least_squares: Literal[True],
    args: tuple[object, ...] = (),
    jac: Derived | Callable[..., object] | bool = None,
    **options: Unpack[_FitOptions[Array]],
) -> MultistartResult: ...
@overload
def multistart(
    fun: Callable[..., object],
    starts: Iterable[DictStart],
    *,
    least_squares: Literal[True],
    args: tuple[object, ...] = (),
    jac: Derived | Callable[..., object] | bool = None,
    **options: Unpack[_FitOptions[Named]],
) -> _NamedResult: ...
@advises_scipy_users
def multistart(
    fun: Callable[..., object],
    starts: ArrayLike | Iterable[DictStart],
    *,
    jac: Gradient | Callable[..., object] | bool = None,
    bounds: Bounds | None = None,
    region: Bounds | None = None,
    seed: Seed = None,
    executor: Executor | None = None,
    merge_within: PerVariable | None = None,
    progress: bool = False,
    **options: Any,
) -> MultistartResult[Any, Any]:
    """Minimize from many starts, and return the distinct minima, best first.

    Args:
        fun: As for ``minimize``.
        starts: The points, as rows or as dicts of named parameters, or how many to draw.
        jac: As for ``minimize``.
        bounds: As for ``minimize``.
        region: Where to draw the starts, in the form of ``bounds``, which are the default. The
            runs may leave it. If it is a dict, the starts have its names.
        seed: A number or a NumPy generator for the draw. Left out, it is 0.
        executor: Runs the starts in parallel, with the same answer. It is left open.
        merge_within: Runs found the same minimum if no variable differs by more than this. The
            default is a thousandth of max(1, |x|), or of the range that the runs covered if
            that is less.
        progress: Show a bar that counts the starts.
        **options: Any other keyword of ``minimize`` but ``journal``. Budgets are for each start.
            With ``least_squares=True``, ``fun`` returns residuals, and each start is such a fit.

    Returns:
        A ``MultistartResult``, with the ``minima``, the ``best`` of them, and the ``failures``.

    A start that raises, does not converge, ends infeasible or kills its worker is listed in
    ``failures``. An error that every start meets before its first step is raised. So is an
    interrupt, with the ``MultistartResult`` so far as its ``optframe_result``.

    >>> found = multistart(lambda x: x[0] ** 4 - 2 * x[0] ** 2 + x[0] / 2, 6, bounds=[(-2, 2)])
    >>> [minimum.x.round(3) for minimum in found.minima]
    [array([-1.057]), array([0.93])]
    """
    least_squares = options.pop("least_squares", False)
    _check_keywords(options)
    require_flag("progress", progress)
    require_flag("least_squares", least_squares)
    with within_recursion_limit("bounds or region"):
        bounds, region = _reusable(bounds), _reusable(region)
    layout, rows = make_starts(_reusable(starts), bounds, region, seed)
    points: Any = tuple(map(layout.unflatten, rows)) if layout.named else rows
    within = _parse_distance(merge_within, layout)
    # Names are looked up here, since a worker may not have the same plugins registered.
    gradient = resolve_gradient(jac)
    constraints = list(map(_resolved, read_constraints(options.get("constraints"))))
    method = options.get("method", "auto")
    solver = chosen_method(method, squares=least_squares, constrained=bool(constraints))
    _check_executor(executor, [gradient, *(constraint.jac for constraint in constraints)])
    options.update(bounds=bounds, constraints=constraints, method=solver)
    job = Job(fun, gradient, options, squares=least_squares)
    job.check_options(points[0])
    build_objective(fun, points[0], args=(), jac=gradient, bounds=None, squares=least_squares)

    attempts = [_INTERRUPTED] * len(points)
    with _counter(len(points), progress) as count:

        def deliver(index: int, attempt: Attempt) -> None:
            attempts[index] = attempt
            count()
            if not isinstance(attempt.error, Exception | None):
                raise attempt.error

        try:
            Dispatch(job, points, deliver).run(executor)
            _raise_common_error(attempts)
        except BaseException as error:
            with contextlib.suppress(AttributeError):
                error.optframe_result = gather(points, attempts, within)  # type: ignore[attr-defined]
            raise
    return gather(points, attempts, within)


def _check_keywords(options: Mapping[str, object]) -> None:
    if options.get("journal") is not None:
        raise TypeError(
            "multistart takes no journal, which records a single run. To make starts resumable, "
            "call minimize for each, with a journal of its own."
        )
    listed = _Options.__annotations__ | _FitOptions.__annotations__
    known = {"jac", "args", "least_squares", *listed}
    for name in options.keys() - known - {"journal"}:
        raise TypeError(unknown_name("multistart setting", name, known))


def _resolved(constraint: Constraint) -> Constraint:
    if not isinstance(constraint.jac, str):
        return constraint
    return with_parts(constraint, jac=resolve_gradient(constraint.jac))


def _check_executor(executor: object, derivatives: Sequence[object]) -> None:
    if executor is None:
        return
    if hasattr(executor, "get_executor"):
        raise TypeError("executor is a Dask client; pass client.get_executor() instead")
    if isinstance(executor, type) or not hasattr(executor, "submit"):
        raise TypeError(
            "executor must be a concurrent.futures.Executor, such as ProcessPoolExecutor(4), "
            f"not {executor!r}"
        )
    if any(isinstance(jac, Differences) and jac.executor is executor for jac in derivatives):
        raise ValueError(
            "The starts and their differences cannot share an executor: the starts would fill it "
            "and wait for ever. Give it to one of the two."
        )


def _reusable(given: Given) -> Given:
    """An iterator, such as ``zip(lower, upper)``, would serve the first start only."""
    if isinstance(given, Mapping):
        list(leaves("bounds or region", given))  # Refuses a dict that holds itself.
        return cast(Given, {key: _reusable(inner) for key, inner in given.items()})
    return cast(Given, list(given)) if isinstance(given, Iterator) else given


def _parse_distance(merge_within: object, layout: Layout) -> Array | None:
    if merge_within is None:
        return None
    distance = layout.per_variable("merge_within", merge_within)
    if not (distance >= 0).all():
        raise ValueError(f"merge_within must be a distance of at least 0, not {merge_within!r}")
    return distance


def _raise_common_error(attempts: Sequence[Attempt]) -> None:
    """One error before any step, from every start, is a fault of the call and not of a start."""
    first = attempts[0]
    if first.error is not None and all(
        attempt.reason == first.reason and (attempt.result is None or attempt.result.nit == 0)
        for attempt in attempts
    ):
        first.error.add_note("Every start of multistart met this error before its first step.")
        raise first.error


@contextlib.contextmanager
def _counter(total: int, shown: bool) -> Iterator[Callable[[], object]]:
    if not shown:
        yield lambda: None
        return
    with optional_import("tqdm", "progress", "progress=True"):
        from tqdm.auto import tqdm
    with tqdm(desc="multistart", total=total, unit="start") as bar:
        yield bar.update
