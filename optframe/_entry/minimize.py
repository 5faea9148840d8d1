"""``minimize``, and ``iterate``, its stepwise form."""

# This keeps help() from spelling out NumPy's types.
from __future__ import annotations

from collections.abc import Callable
from typing import Any, Unpack, overload

from numpy.typing import ArrayLike

from optframe._entry.advice import advises_scipy_users
from optframe._entry.options import IterateOptions, MinimizeOptions, takes_options
from optframe._entry.run_setup import start_run
from optframe._entry.signatures import (
    Args,
    ArrayFunction,
    ArrayGradient,
    ArrayPairFunction,
    Derived,
    DictAnswer,
    DictFunction,
    DictGradient,
    DictStart,
    Gradient,
    NamedGradient,
    TracedFunction,
    Typed,
)
from optframe._solver.run import Run
from optframe._values.arrays import Array
from optframe._values.layout import Named
from optframe._values.result import Result
from optframe._values.spelling import spellchecked


@overload
def minimize(
    fun: ArrayFunction[()],
    x0: ArrayLike,
    *,
    args: tuple[()] = (),
    jac: ArrayGradient[()] = None,
    **options: Unpack[MinimizeOptions[Array]],
) -> Result: ...
@overload
def minimize(
    fun: ArrayFunction[*Args],
    x0: ArrayLike,
    *,
    args: tuple[*Args],
    jac: ArrayGradient[*Args] = None,
    **options: Unpack[MinimizeOptions[Array]],
) -> Result: ...
@overload
def minimize(
    fun: ArrayPairFunction[()],
    x0: ArrayLike,
    *,
    args: tuple[()] = (),
    jac: bool,
    **options: Unpack[MinimizeOptions[Array]],
) -> Result: ...
@overload
def minimize(
    fun: ArrayPairFunction[*Args],
    x0: ArrayLike,
    *,
    args: tuple[*Args],
    jac: bool,
    **options: Unpack[MinimizeOptions[Array]],
) -> Result: ...
@overload
def minimize(
    fun: TracedFunction[()],
    x0: ArrayLike,
    *,
    args: tuple[()] = (),
    jac: NamedGradient,
    **options: Unpack[MinimizeOptions[Array]],
) -> Result: ...
@overload
def minimize(
    fun: TracedFunction[*Args],
    x0: ArrayLike,
    *,
    args: tuple[*Args],
    jac: NamedGradient,
    **options: Unpack[MinimizeOptions[Array]],
) -> Result: ...
@overload
def minimize(
    fun: DictFunction[()],
    x0: DictStart,
    *,
    args: tuple[()] = (),
    jac: DictGradient[()] = None,
    **options: Unpack[MinimizeOptions[Named]],
) -> Result[Named]: ...
@overload
def minimize(
    fun: DictFunction[*Args],
    x0: DictStart,
    *,
    args: tuple[*Args],
    jac: DictGradient[*Args] = None,
    **options: Unpack[MinimizeOptions[Named]],
) -> Result[Named]: ...
@overload
def minimize(
    fun: Callable[[Typed, *Args], DictAnswer],
    x0: Typed,
    *,
    args: tuple[*Args] = ...,
    jac: Callable[[Typed, *Args], object] | Derived | bool = None,
    **options: Unpack[MinimizeOptions[Typed]],
) -> Result[Typed]: ...
@advises_scipy_users
@spellchecked
@takes_options(MinimizeOptions)
def minimize(
    fun: Callable[..., object],
    x0: ArrayLike | DictStart,
    *,
    args: tuple[object, ...] = (),
    jac: Gradient | Callable[..., object] | bool = None,
    **options: Any,
) -> Result[Any]:
    """Find a local minimum of a smooth function.

    Args:
        fun: ``fun(x, *args)`` returns F. x is a float64 copy, in the form of ``x0``.
        x0: The start: an array, or nested dicts of numbers and arrays, which name the variables.
            It is moved inside the bounds and any linear constraints if it lies outside.
        args: Further arguments of ``fun`` and of its derivatives.
        jac: The gradient: a function; True if ``fun`` returns (F, gradient); ``"jax"``,
            ``"torch"``, ``"autograd"`` or another provider; ``"forward"``, ``"central"``,
            ``"complex-step"`` or a ``Differences``; or None for adaptive differences.
        hess: ``hess(x, *args)`` returns the n by n Hessian: an array, a SciPy sparse matrix or a
            linear operator. It may also be a provider's name, such as ``"jax"``.
        hessp: ``hessp(x, v, *args)`` returns the Hessian times v.
        bounds: A (lower, upper) pair for each variable, one pair for all, or a SciPy ``Bounds``.
            With names, a dict of pairs, in which a name that is left out has no bound.
        constraints: A ``Constraint`` or a list of them. SciPy's dicts, ``LinearConstraint`` and
            ``NonlinearConstraint`` serve too.
        method: A registered name, a ``"direction/step"`` pair of names, or a ``Solver``.
        covariance: Ask for ``result.covariance`` and ``result.stderr``, and say what F is:
            ``"nll"`` for minus a log-likelihood, or ``"chi2"`` for a chi-square or -2 log L.
        intervals: A confidence level, such as 0.6827. Ask for ``result.intervals``, each variable's
            profile-likelihood interval. It needs ``covariance``.
        gtol: Converge when no component of the projected gradient exceeds this. 0 runs as far as
            the arithmetic allows. Under constraints, the gradient is that of the Lagrangian.
        until: Further termination criteria. Unless ``gtol`` or ``until`` gives a test of the
            answer, the run ends at a minimum that measured curvature confirms.
        max_iter: The most steps. With no budget of any kind, 100,000.
        max_evals: The most calls of ``fun``, differences and probes included.
        max_time: The most seconds, checked before each evaluation.
        callback: Called with the ``State`` after each step. Returning True or raising
            ``StopIteration`` ends the run.
        checks: ``"report"`` repairs and records failed conditions; ``"raise"`` raises
            ``ConditionViolated`` at the first; ``"off"`` repairs and keeps no record.
        x_scale: Each variable's typical size. Plugins then see x divided by it.
        noise: The standard deviation of the error in F, if you know it. Differences are fitted
            to it, and the run ends when the decrease that is left is lost in it.
        max_step: No evaluation moves a variable further than this from the current point. One
            number, or one for each variable.
        catch: Exceptions from ``fun`` or ``jac`` that only mean "undefined here".
        history: Keep a record of every step, as ``result.history``.
        progress: Show a progress bar.
        journal: A file that records each evaluation, so that the same call resumes after a crash.
            The function and ``args`` must be unchanged. A bad file raises ``JournalError``.

    Returns:
        A ``Result``: the best point ``x`` in the form of ``x0``, F and the gradient there, whether
        it is a ``success``, a ``message`` that says why the run ended, and the ``report``.

    Any exception in mid-run propagates, with the best result so far as its ``optframe_result``.
    ``partial_result(error)`` gets that in typed code.

    >>> result = minimize(lambda x: (x[0] - 3) ** 2, [0.0], jac=lambda x: 2 * (x - 3))
    >>> result.success, result.x.round(6)
    (True, array([3.]))
    """
    with start_run(fun, x0, args=args, jac=jac, **options) as run:
        return run.finish()


@overload
def iterate(
    fun: ArrayFunction[()],
    x0: ArrayLike,
    *,
    args: tuple[()] = (),
    jac: ArrayGradient[()] = None,
    **options: Unpack[IterateOptions[Array]],
) -> Run: ...
@overload
def iterate(
    fun: ArrayFunction[*Args],
    x0: ArrayLike,
    *,
    args: tuple[*Args],
    jac: ArrayGradient[*Args] = None,
    **options: Unpack[IterateOptions[Array]],
) -> Run: ...
@overload
def iterate(
    fun: ArrayPairFunction[()],
    x0: ArrayLike,
    *,
    args: tuple[()] = (),
    jac: bool,
    **options: Unpack[IterateOptions[Array]],
) -> Run: ...
@overload
def iterate(
    fun: ArrayPairFunction[*Args],
    x0: ArrayLike,
    *,
    args: tuple[*Args],
    jac: bool,
    **options: Unpack[IterateOptions[Array]],
) -> Run: ...
@overload
def iterate(
    fun: TracedFunction[()],
    x0: ArrayLike,
    *,
    args: tuple[()] = (),
    jac: NamedGradient,
    **options: Unpack[IterateOptions[Array]],
) -> Run: ...
@overload
def iterate(
    fun: TracedFunction[*Args],
    x0: ArrayLike,
    *,
    args: tuple[*Args],
    jac: NamedGradient,
    **options: Unpack[IterateOptions[Array]],
) -> Run: ...
@overload
def iterate(
    fun: DictFunction[()],
    x0: DictStart,
    *,
    args: tuple[()] = (),
    jac: DictGradient[()] = None,
    **options: Unpack[IterateOptions[Named]],
) -> Run[Named]: ...
@overload
def iterate(
    fun: DictFunction[*Args],
    x0: DictStart,
    *,
    args: tuple[*Args],
    jac: DictGradient[*Args] = None,
    **options: Unpack[IterateOptions[Named]],
) -> Run[Named]: ...
@overload
def iterate(
    fun: Callable[[Typed, *Args], DictAnswer],
    x0: Typed,
    *,
    args: tuple[*Args] = ...,
    jac: Callable[[Typed, *Args], object] | Derived | bool = None,
    **options: Unpack[IterateOptions[Typed]],
) -> Run[Typed]: ...
@advises_scipy_users
@spellchecked
@takes_options(IterateOptions)
def iterate(
    fun: Callable[..., object],
    x0: ArrayLike | DictStart,
    *,
    args: tuple[object, ...] = (),
    jac: Gradient | Callable[..., object] | bool = None,
    **options: Any,
) -> Run[Any]:
    """Start a run that you drive yourself.

    With a ``journal`` or ``progress``, use the run in a ``with`` block, or ``close`` it.

    Args:
        fun: ``fun(x, *args)`` returns F.
        x0: The start. The other arguments are those of ``minimize``.

    Returns:
        A ``Run``, which yields a ``State`` for each step. Its ``finish`` gives the ``Result``.

    >>> run = iterate(lambda x: x[0] ** 4, [2.0], jac=lambda x: 4 * x**3, max_iter=1)
    >>> [state.nit for state in run]
    [1]
    >>> run.resume(max_iter=500).finish().success
    True
    """
    return start_run(fun, x0, args=args, jac=jac, **options)
