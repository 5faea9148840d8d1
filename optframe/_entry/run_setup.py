"""Turns the arguments of ``minimize``, ``iterate`` or ``least_squares`` into a run."""

import contextlib
import json
from collections.abc import Callable
from typing import Any, cast

import attrs

from optframe._constraints.rows import ConstraintRows
from optframe._derivatives.objective import Covariance
from optframe._end.limits import make_limits
from optframe._entry.constraint_setup import build_constraints, read_constraints
from optframe._entry.hessian_setup import report_on_hessian
from optframe._entry.problem_setup import build_objective, exception_types
from optframe._entry.progress import progress_bar
from optframe._entry.signatures import Number, Until
from optframe._journal.file import JournalFile, journal_file
from optframe._model.ledger import Checks, Ledger
from optframe._solver.run import Run
from optframe._step.solver import Solver, default_method, get_method
from optframe._uncertainty.covariance import prepare as prepare_covariance
from optframe._uncertainty.intervals import prepare as prepare_intervals
from optframe._values.flat_constraints import warn_of_columns
from optframe._values.layout import Layout
from optframe._values.state import State
from optframe._values.validation import require_callable, require_flag
from optframe._values.warning import warn_user

_SCALING_METHODS = ("levenberg-marquardt", "gauss-newton")


def chosen_method(method: Solver | str, *, squares: bool, constrained: bool = False) -> Solver:
    """The solver that ``method`` stands for."""
    if isinstance(method, str) and method == "auto":
        return default_method(squares=squares, constrained=constrained)
    return get_method(method)


def start_run(
    fun: Callable[..., object],
    x0: object,
    *,
    squares: bool = False,
    method: Solver | str,
    covariance: Covariance | None,
    gtol: Number | None,
    until: Until[Any] | None,
    max_iter: Number | None,
    max_evals: Number | None,
    max_time: Number | None,
    callback: Callable[[State[Any]], object] | None,
    checks: Checks,
    history: bool,
    progress: bool,
    journal: object,
    intervals: object = None,
    constraints: object = None,
    **problem: object,
) -> Run[Any]:
    """Check the arguments, and evaluate the start. With ``squares``, ``fun`` gives residuals.

    The other keywords describe the ``problem``, and go to ``build_objective``.
    """
    stated = read_constraints(constraints)
    solver = chosen_method(method, squares=squares, constrained=bool(stated))
    # A method that the user has chosen may read the constraints, so it has them from the start.
    automatic = stated and solver == default_method(squares=squares, constrained=True)
    interior_solver = chosen_method("auto", squares=squares) if automatic else None
    added = [condition.name for condition in solver.conditions]
    ledger = Ledger(checks, added, constrained=bool(stated))
    budgets: dict[str, Any] = {"max_iter": max_iter, "max_evals": max_evals, "max_time": max_time}
    limits = make_limits(gtol=cast("float | None", gtol), until=until, **budgets)
    require_flag("history", history)
    require_flag("progress", progress)
    callbacks = []
    if callback is not None:
        require_callable("callback", callback)
        callbacks.append(callback)
    if squares:
        problem["x_scale"] = _fit_scale(problem.get("x_scale"), solver)
    objective, start = build_objective(fun, x0, squares=squares, **problem)
    rows = None
    if stated:
        warn_of_columns(stated, objective.layout, x0)
        rows = build_constraints(stated, objective, start, exception_types(problem["catch"]))
        if intervals is not None:
            raise ValueError(
                "intervals= does not allow for constraints. Use covariance= alone, or solve the "
                "constraints for some of the variables."
            )
    prepare_covariance(objective, covariance, squares=squares)
    interval_search = prepare_intervals(intervals, covariance, problem.get("loss"))
    report_on_hessian(objective, ledger)
    with contextlib.ExitStack() as on_failure:
        resources = on_failure.enter_context(contextlib.ExitStack())
        source = None
        if journal is not None:
            from optframe._journal.source import journalled  # Only now is sqlite3 loaded.

            file = _tied_to_problem(journal, objective.layout, rows)
            source = resources.enter_context(journalled(file, objective, start, ledger))
        if progress:
            callbacks.append(resources.enter_context(progress_bar(solver.label, limits.max_iter)))
        run: Run[Any] = Run(
            _solver=solver,
            _objective=objective,
            _ledger=ledger,
            _start=start,
            _limits=limits,
            _callbacks=callbacks,
            _history=history,
            _covariance=covariance,
            _intervals=interval_search,
            _constraints=rows,
            _interior_solver=interior_solver,
            _resources=resources,
        )
        if source is not None:
            source.follow(run)
        on_failure.pop_all()
    return run


def _fit_scale(x_scale: object, solver: Solver) -> object:
    """SciPy's ``"jac"`` asks for what the methods for fits always do."""
    if not (isinstance(x_scale, str) and x_scale == "jac"):
        return x_scale
    scaling = (get_method(f"polak-optframe:{name}").direction for name in _SCALING_METHODS)
    if not any(isinstance(solver.direction, type(direction)) for direction in scaling):
        warn_user(
            f"x_scale='jac' has no effect, because only {' and '.join(_SCALING_METHODS)} scale by "
            "the Jacobian, and this fit has another method. Give each variable's size as x_scale, "
            "or leave it out."
        )
    return None


def _tied_to_problem(journal: object, layout: Layout, rows: ConstraintRows | None) -> JournalFile:
    """A journal holds flat vectors and numbered constraints, which mean other things once the names
    or the constraints change places.
    """
    file = journal_file(journal)
    fingerprints = dict(file.fingerprints)
    if layout.named:
        names = json.dumps([(part.name, part.shape) for part in layout.parts])
        fingerprints["the names in x0, their order or their shapes"] = names
    if rows is not None:
        fingerprints["the constraints, their order or their limits"] = rows.fingerprint()
    return attrs.evolve(file, fingerprints=fingerprints)
