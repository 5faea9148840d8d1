"""What a point evaluates for a plugin, and what becomes of the user's Hessian."""

import copy
import gc
import pickle
import warnings
import weakref

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import rosen, rosen_der, rosen_hess, rosen_hess_prod
from scipy.sparse.linalg import aslinearoperator

import optframe as of

START, VECTOR = np.array([-1.2, 1.0, 0.5]), np.array([0.3, -2.0, 1.0])
FORMS = {
    "dense": {"hess": rosen_hess},
    "sparse": {"hess": lambda x: sparse.csr_array(rosen_hess(x))},
    "operator": {"hess": lambda x: aslinearoperator(rosen_hess(x))},
    "products": {"hessp": rosen_hess_prod},
    "both": {"hess": rosen_hess, "hessp": rosen_hess_prod},
}
DIFFERENCES = {"of the gradient": {}, "of values": {"jac": None}}
METHODS = ["auto", "newton", "newton-cg", "trust-region"]


def solve(fun=rosen, x0=START, **options):
    return of.minimize(fun, x0, **{"jac": rosen_der, **options})


def logged(function, calls):
    return lambda x, *rest: calls.append(x.copy()) or function(x, *rest)


def ask(question, **options):
    """What ``question(point)`` gives at the start, and the result of a run of no steps."""
    answers = []

    class Asking:
        def start(self, point):
            answers.append(question(point))
            return of.get_direction("steepest").start(point)

    result = solve(method=of.Solver(Asking(), "armijo"), max_iter=0, **options)
    return answers[0], result


@pytest.mark.parametrize("scale", [None, np.array([4.0, 0.5, 1.0])])
@pytest.mark.parametrize("form", [*FORMS, *DIFFERENCES])
def test_every_source_gives_the_hessian_in_the_plugins_units(form, scale):
    options = {**FORMS, **DIFFERENCES}[form]
    (product, matrix), _ = ask(
        lambda point: (point.hessian_times(VECTOR), point.hessian()), x_scale=scale, **options
    )
    expected = rosen_hess(START) * (1 if scale is None else np.outer(scale, scale))
    error = np.abs(expected).max() * (2e-4 if form in DIFFERENCES else 1e-14)
    np.testing.assert_allclose(matrix, expected, atol=error)
    np.testing.assert_allclose(product, expected @ VECTOR, atol=3 * error)


@pytest.mark.parametrize("form", DIFFERENCES)
def test_differences_in_a_corner_stay_in_the_box(form):
    calls, bounds = [], np.array([(-1.2, 0), (0, 1), (0.5, 2)])
    (product, matrix), result = ask(
        lambda point: (point.hessian_times([1, 1, -1]), point.hessian()),
        fun=logged(rosen, calls),
        bounds=bounds,
        **DIFFERENCES[form],
    )
    np.testing.assert_allclose(matrix, rosen_hess(START), atol=0.2)
    np.testing.assert_allclose(product, rosen_hess(START) @ [1, 1, -1], atol=0.5)
    assert ((bounds[:, 0] <= calls) & (calls <= bounds[:, 1])).all()
    assert result.nfev == len(calls)


def test_a_hessian_is_computed_only_when_asked_for_and_only_once():
    assert ask(lambda point: point.hessian_source, hess=rosen_hess)[0] == "hess"
    assert ask(lambda point: None, hess=rosen_hess)[1].nhev == 0
    twice = ask(lambda p: (p.hessian(), p.hessian(), p.hessian_times(VECTOR)), hess=rosen_hess)
    assert twice[1].nhev == 1


def test_a_gradient_elsewhere_is_counted_and_is_never_the_answer():
    gradient, result = ask(lambda point: point.gradient_at([1, 1, 5]), bounds=(-2, 1))
    np.testing.assert_array_equal(gradient, rosen_der(np.ones(3)))
    np.testing.assert_array_equal(result.x, START)
    assert result.njev == 2


def test_a_point_outside_a_run_says_why_it_cannot_evaluate():
    copies, _ = ask(lambda point: (point, copy.copy(point), pickle.loads(pickle.dumps(point))))
    gc.collect()
    for point in (*copies, of.Point(START, 0.0, START)):
        assert point.residuals is None
        with pytest.raises(RuntimeError, match="belongs to no run"):
            point.hessian()


def test_hessians_make_no_cycle_that_keeps_a_run_alive():
    from optframe._entry.problem_setup import build_objective

    objective, start = build_objective(
        rosen, START, args=(), jac=rosen_der, hess=rosen_hess, bounds=None
    )
    sample = objective.sample(start)
    objective.gradient(sample)
    sample.point.hessian()
    alive = weakref.ref(objective)
    del objective
    assert alive() is None


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("form", FORMS)
def test_every_form_converges_and_is_counted(form, method):
    calls = []
    result = solve(method=method, **{k: logged(f, calls) for k, f in FORMS[form].items()})
    assert result.success
    np.testing.assert_allclose(result.x, 1, atol=1e-6)
    assert result.nhev == len(calls) > 0
    assert result.report["Hessian"].verdict is of.Verdict.HELD


def test_args_and_names_reach_both_functions():
    def fun(p, weight):
        return weight * np.sum(np.cosh(p["a"] - 1))

    given = {
        "hess": lambda p, weight: weight * np.diag(np.cosh(p["a"] - 1)),
        "hessp": lambda p, v, weight: {"a": weight * np.cosh(p["a"] - 1) * v["a"]},
    }
    for name, function in given.items():
        result = of.minimize(fun, {"a": START}, args=(3.0,), method="newton", **{name: function})
        np.testing.assert_allclose(result.x["a"], 1, atol=1e-6)
        assert result.nhev
        assert not result.report["Hessian"].failures


WRONG = {
    "identity": lambda x: np.eye(3),
    "doubled": lambda x: 2 * rosen_hess(x),
    "negated": lambda x: -rosen_hess(x),
    "huge": lambda x: 1e9 * rosen_hess(x),
    "triangular": lambda x: np.triu(rosen_hess(x)),
    "zero": lambda x: np.zeros((3, 3)),
    "NaN": lambda x: np.full((3, 3), np.nan),
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("fault", WRONG)
def test_a_wrong_hessian_is_named_and_the_run_still_converges(fault, method):
    result = solve(hess=WRONG[fault], method=method)
    assert result.success
    np.testing.assert_allclose(result.x, 1, atol=1e-6)
    assert result.nit < 100
    assert "The Hessian from hess" in result.report["Hessian"].detail


@pytest.mark.parametrize("given", [{"hess": lambda x: np.eye(2)}, {"hessp": lambda x, v: v}])
def test_a_wrong_hessian_cannot_pass_a_saddle_for_a_minimum(given):
    result = of.minimize(
        lambda x: x[0] ** 2 / 2 + (x[1] ** 2 - 1) ** 2,
        [1.0, 0.0],
        jac=lambda x: np.array([x[0], 4 * x[1] * (x[1] ** 2 - 1)]),
        **given,
    )
    assert result.fun < 1e-10
    assert result.report["Hessian"].failures


def test_a_jump_in_the_true_hessian_is_no_fault():
    result = of.minimize(
        lambda x: np.sum(np.maximum(x, 0) ** 2),
        START,
        jac=lambda x: 2 * np.maximum(x, 0),
        hess=lambda x: np.diag(2.0 * (x > 0)),
    )
    assert result.fun == 0
    assert not result.report["Hessian"].failures


def test_an_asymmetric_hessian_raises_when_checks_do():
    with pytest.raises(of.ConditionViolated, match=r"Hessian.*not symmetric"):
        solve(hess=WRONG["triangular"], checks="raise")


@pytest.mark.parametrize(
    ("given", "error", "words"),
    [
        ({"hess": lambda x: np.eye(2)}, ValueError, r"Hessian has shape \(2, 2\)"),
        ({"hess": lambda x: sparse.eye(4)}, ValueError, r"Hessian has shape \(4, 4\)"),
        ({"hess": lambda x: None}, TypeError, r"hess \(the Hessian\) returned None"),
        ({"hessp": lambda x, v: v[:2]}, ValueError, r"from hessp, has shape \(2,\)"),
        ({"hess": np.eye(3)}, TypeError, "constant Hessian"),
        ({"hess": lambda x: 1 / 0}, ZeroDivisionError, "division"),
    ],
)
def test_bad_hessians_raise_errors_that_blame_no_plugin(given, error, words):
    with pytest.raises(error, match=words):
        solve(method="newton", **given)


@pytest.mark.parametrize("method", METHODS)
def test_catch_covers_the_hessian(method):
    def hess(x):
        return 1 / 0 if x[0] == START[0] else rosen_hess(x)

    result = solve(hess=hess, catch=ZeroDivisionError, method=method)
    assert result.success
    assert not result.report["Hessian"].failures


@pytest.mark.parametrize("method", METHODS[1:])
@pytest.mark.parametrize("form", DIFFERENCES)
def test_differences_keep_to_the_budget_and_a_pause_changes_no_step(form, method):
    options = {"jac": rosen_der, "method": method, "max_iter": 8, **DIFFERENCES[form]}
    run = of.iterate(rosen, START, max_evals=21, **options)
    assert run.finish().nfev <= 21
    np.testing.assert_array_equal(run.resume(max_iter=8).finish().x, solve(**options).x)


@pytest.mark.parametrize("method", ["newton", "newton-cg"])
@pytest.mark.parametrize("form", FORMS)
def test_a_journal_replays_hessians(form, method, tmp_path):
    calls, whole = [], solve(method=method, **FORMS[form])
    options = {name: logged(function, calls) for name, function in FORMS[form].items()}
    with warnings.catch_warnings(action="error"):
        for budget in (5, None, None):
            calls.clear()
            result = solve(method=method, journal=tmp_path / "run", max_iter=budget, **options)
    np.testing.assert_array_equal(result.x, whole.x)
    assert (result.nhev, calls) == (whole.nhev, [])
    assert "of its Hessian were replayed" in result.message
