"""Fits whose Jacobians stay sparse."""

import sqlite3
import tracemalloc
from contextlib import closing

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import optframe as of
from optframe._calls import sparse_matrices
from optframe_plugins import Armijo
from tests.benchmarks.sparse_fits import broyden, bundle

N = 300
BROYDEN = broyden(N)
RNG = np.random.default_rng(0)
DATA = np.sin(np.linspace(0, 9, N)) + RNG.normal(0, 0.1, N)
SMOOTHING = scipy.sparse.diags([-3.0, 3.0], [0, 1], shape=(N - 1, N))


def smoothed(x):
    return np.r_[np.sinh(x) - DATA, SMOOTHING @ x]


def smoothed_jacobian(x):
    return scipy.sparse.vstack([scipy.sparse.diags(np.cosh(x)), SMOOTHING]).tocsr()


def dense_jacobian(x):
    return smoothed_jacobian(x).toarray()


PATTERN = smoothed_jacobian(np.zeros(N))
SOURCES = {
    "matrix": {"jac": smoothed_jacobian},
    "operator": {"jac": lambda x: aslinearoperator(smoothed_jacobian(x))},
    "pattern": {"jac_sparsity": PATTERN},
    "array pattern": {"jac_sparsity": PATTERN.toarray() != 0, "jac": "central"},
    "complex steps": {"jac_sparsity": PATTERN, "jac": "complex-step"},
}
TIGHT = {"xtol": 1e-13, "ftol": 1e-13, "gtol": 1e-13}
ANSWER = scipy.optimize.least_squares(smoothed, np.zeros(N), dense_jacobian, **TIGHT)


@pytest.mark.parametrize("x_scale", [None, np.linspace(0.5, 8, N)])
@pytest.mark.parametrize("source", SOURCES)
def test_every_source_gives_the_dense_answer_and_errors(source, x_scale):
    options = {"covariance": "residuals", "x_scale": x_scale, **SOURCES[source]}
    fit = of.least_squares(smoothed, np.zeros(N), **options)
    covariance = np.linalg.inv(ANSWER.jac.T @ ANSWER.jac) * 2 * ANSWER.cost / (N - 1)
    assert fit.status is of.Status.CONVERGED
    assert fit.nfev < N / 2
    assert_allclose(fit.x, ANSWER.x, atol=1e-6)
    assert_allclose(fit.stderr, np.sqrt(covariance.diagonal()), rtol=1e-5)


@pytest.mark.parametrize("source", ["matrix", "operator", "pattern"])
def test_bounds_and_a_loss(source):
    def inside(x):
        assert (np.abs(x) <= 0.6).all()
        return smoothed(x)

    options = {"loss": "soft_l1", "f_scale": 0.1}
    bounds = [(0, 0), *[(-0.6, 0.6)] * (N - 1)]
    fit = of.least_squares(inside, np.zeros(N), bounds=bounds, **options, **SOURCES[source])
    dense = of.least_squares(inside, np.zeros(N), bounds=bounds, **options, jac=dense_jacobian)
    assert fit.success
    assert fit.fun == pytest.approx(dense.fun, rel=1e-7)


@pytest.mark.parametrize("size", [5, N])
@pytest.mark.parametrize("form", ["dok", "lil", "coo", "dia", "bsr", "csc"])
def test_every_format(form, size):
    problem, convert = broyden(size), getattr(scipy.sparse, f"{form}_array")
    fit = of.least_squares(
        lambda x: (problem.residuals(x), convert(problem.jacobian(x))), problem.x0, jac=True
    )
    assert np.abs(problem.residuals(fit.x)).max() < 1e-9


@pytest.mark.parametrize("size", [6, N])
def test_complex_residuals_in_each_form(size):
    matrix = scipy.sparse.diags([2 + 1j, 1j], [0, 1], shape=(size, size), format="csr")
    truth = np.linspace(1, 2, size)
    for source in (
        {"jac": lambda x: matrix},
        {"jac": lambda x: aslinearoperator(matrix)},
        {"jac_sparsity": abs(matrix)},
    ):
        fit = of.least_squares(lambda x: matrix @ (x - truth), np.zeros(size), **source)
        assert_allclose(fit.x, truth, rtol=1e-7)


def test_named_blocks():
    def jac(p):
        matrix = smoothed_jacobian(np.r_[p["a"], p["b"]])
        return {"b": matrix[:, 1:], "a": matrix[:, :1].toarray().ravel()}

    start = {"a": 0.0, "b": np.zeros(N - 1)}
    fit = of.least_squares(lambda p: smoothed(np.r_[p["a"], p["b"]]), start, jac=jac)
    assert_allclose(np.r_[fit.x["a"], fit.x["b"]], ANSWER.x, atol=1e-6)


@pytest.mark.parametrize("method", ["auto", "gauss-newton", "lbfgs"])
def test_memory_is_linear_in_the_nonzeros(method):
    problem = broyden(20_000)
    tracemalloc.start()
    fit = of.least_squares(
        problem.residuals, problem.x0, jac_sparsity=problem.pattern, method=method
    )
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert fit.success
    assert peak < 1000 * problem.pattern.nnz


def test_a_plugin_still_gets_a_dense_jacobian():
    class Dense:
        def start(self, point):
            return self

        def propose(self, point):
            return of.Direction(np.linalg.solve(point.jacobian(), -point.residuals))

    solver = of.Solver(Dense(), Armijo(fraction=0.1))
    fit = of.least_squares(BROYDEN.residuals, BROYDEN.x0, jac=BROYDEN.jacobian, method=solver)
    assert fit.fun < 1e-15
    assert fit.nit < 8


@pytest.mark.parametrize("source", ["matrix", "operator", "pattern"])
def test_a_journal_resumes(source, tmp_path):
    options = {"journal": tmp_path / "fit", **SOURCES[source]}
    of.least_squares(smoothed, np.zeros(N), max_iter=2, **options)
    resumed = of.least_squares(smoothed, np.zeros(N), **options)
    replayed = of.least_squares(lambda x: 1 / 0, np.zeros(N), **options)
    assert_array_equal(resumed.x, of.least_squares(smoothed, np.zeros(N), **SOURCES[source]).x)
    assert_array_equal(replayed.x, resumed.x)
    with closing(sqlite3.connect(tmp_path / "fit")) as journal:
        assert journal.execute("SELECT max(length(answer)) FROM records").fetchone()[0] < 100 * N


def test_a_journal_of_dense_records_resumes_as_it_began(tmp_path, monkeypatch):
    options = {"jac": smoothed_jacobian, "journal": tmp_path / "fit"}
    with monkeypatch.context() as patch:
        patch.setattr(sparse_matrices, "_DENSE_VARIABLES", N)
        of.least_squares(smoothed, np.zeros(N), max_iter=2, **options)
    resumed = of.least_squares(smoothed, np.zeros(N), **options)
    assert "replayed" in resumed.message
    assert_allclose(resumed.x, ANSWER.x, atol=1e-6)


@pytest.mark.parametrize("wrap", [scipy.sparse.csr_array, aslinearoperator])
def test_one_wrong_entry_is_named(wrap):
    def jac(x):
        matrix = smoothed_jacobian(x)
        matrix[N + 7, 8] *= 1.1
        return wrap(matrix)

    fit = of.least_squares(smoothed, np.zeros(N), jac=jac)
    assert fit.status is of.Status.BAD_GRADIENT
    assert f"index {N + 7} by x[8] is given as 3.3, but measures 3" in fit.message


@pytest.mark.parametrize("gtol", [None, 1e-2])
@pytest.mark.parametrize("size", [20, N])
def test_an_entry_that_the_pattern_lacks_is_found(size, gtol):
    def residuals(x):
        values = np.r_[x - 1, x - 2]
        values[3] += 0.1 * x[11]
        return values

    pattern = scipy.sparse.vstack([scipy.sparse.identity(size)] * 2)
    fit = of.least_squares(residuals, np.zeros(size), jac_sparsity=pattern, gtol=gtol)
    assert fit.status is of.Status.BAD_GRADIENT
    assert "index 3 depends on a variable that jac_sparsity leaves out" in fit.message


@pytest.mark.parametrize("slope", [0.0, 1.0])
def test_one_saddle_among_many_variables_is_left(slope):
    def residuals(x):
        return np.r_[smoothed(x[1:]), slope * x[0], 1 - x[0] ** 2]

    def jac(x):
        own = np.array([[slope], [-2 * x[0]]])
        return scipy.sparse.bmat([[None, smoothed_jacobian(x[1:])], [own, None]])

    fit = of.least_squares(residuals, np.zeros(N + 1), jac=jac)
    assert fit.success
    assert fit.fun == pytest.approx(ANSWER.cost + 3 / 8 * slope, rel=1e-6)


@pytest.mark.parametrize("source", ["jac", "jac_sparsity", "operator"])
def test_an_ill_conditioned_fit_claims_no_false_minimum(source):
    size = 2000 if source == "operator" else 10_000
    matrix = scipy.sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], shape=(size, size), format="csr")
    truth = 1 + np.sin(np.linspace(0, np.pi, size))
    options = {
        "jac": {"jac": lambda x: matrix},
        "jac_sparsity": {"jac_sparsity": matrix},
        "operator": {"jac": lambda x: aslinearoperator(matrix), "max_iter": 5},
    }[source]
    fit = of.least_squares(lambda x: matrix @ (x - truth), np.ones(size), **options)
    assert fit.success or source == "operator"
    assert not fit.success or np.abs(fit.x - truth).max() < 1e-3


@pytest.mark.parametrize("source", ["jac", "jac_sparsity"])
def test_a_scene_that_can_move_as_a_whole_is_called_flat(source):
    scene = bundle(N)
    given = scene.jacobian if source == "jac" else scene.pattern
    fit = of.least_squares(scene.residuals, scene.x0, **{source: given})
    peer = scipy.optimize.least_squares(scene.residuals, scene.x0, scene.jacobian, x_scale="jac")
    assert fit.success
    assert "flat" in fit.message
    assert fit.fun == pytest.approx(peer.cost, rel=1e-6)


def test_an_error_in_an_operator_is_the_users_own():
    operator = LinearOperator(PATTERN.shape, lambda v: 1 / 0, PATTERN.T.dot, dtype=float)
    with pytest.raises(ZeroDivisionError):
        of.least_squares(smoothed, np.zeros(N), jac=lambda x: operator)


def test_one_residual_of_many_variables():
    size = 100_000
    row = scipy.sparse.csr_array(np.ones((1, size)))
    fit = of.least_squares(lambda x: x.sum() - size, np.zeros(size), jac=lambda x: row)
    assert fit.success
    assert_allclose(fit.x, 1)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"jac_sparsity": PATTERN.T}, ValueError, "each of the 300 variables"),
        ({"jac_sparsity": PATTERN[1:]}, ValueError, "598 rows, but there are 599"),
        ({"jac_sparsity": "banded"}, TypeError, "array or a sparse matrix"),
        ({"jac_sparsity": PATTERN, "jac": smoothed_jacobian}, ValueError, "for differences"),
        ({"jac": lambda x: PATTERN.T}, ValueError, "transposed"),
        ({"jac": lambda x: PATTERN * 1j}, TypeError, "complex"),
        ({"jac": lambda x: PATTERN * np.nan}, ValueError, r"index 0 by x\[0\] is nan"),
        ({"jac": lambda x: LinearOperator(PATTERN.shape, PATTERN.dot)}, TypeError, "rmatvec"),
    ],
)
def test_bad_input_is_named(options, error, message):
    with pytest.raises(error, match=message):
        of.least_squares(smoothed, np.zeros(N), **options)
