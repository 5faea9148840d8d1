"""The built-in methods that use second derivatives, and the nonmonotone step rule."""

import itertools
import tracemalloc

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import lsq_linear, rosen, rosen_der, rosen_hess

import optframe as of
from optframe.testing import check_direction
from optframe_plugins import Newton, NewtonCG, Nonmonotone, TrustRegion
from tests.benchmarks.hessians import Spectral, discrete_models, hessians_to_fit

METHODS = ["newton", "newton-cg", "trust-region"]
START = np.array([-1.2, 1.0])


def failures(result):
    return [finding.name for finding in result.report.findings if finding.failures]


@pytest.mark.parametrize("step", ["wolfe", "armijo", "cubic", "nonmonotone"])
@pytest.mark.parametrize("direction", [Newton(), NewtonCG(), TrustRegion()], ids=METHODS)
def test_each_works_with_each_step_rule_and_needs_no_repair(direction, step):
    method = of.Solver(direction, step)
    result = of.minimize(rosen, START, jac=rosen_der, hess=rosen_hess, method=method)
    assert result.success
    np.testing.assert_allclose(result.x, 1, atol=1e-6)
    assert not failures(result)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", range(3))
def test_bounded_least_squares_agree_with_scipy(method, seed):
    rng = np.random.default_rng(seed)
    a, b = rng.normal(size=(30, 12)), 3 * rng.normal(size=30)
    result = of.minimize(
        lambda x: (np.sum((a @ x - b) ** 2) / 2, a.T @ (a @ x - b)),
        np.zeros(12),
        jac=True,
        hess=lambda x: a.T @ a,
        bounds=(-0.3, 0.3),
        method=method,
    )
    assert result.success
    np.testing.assert_allclose(result.x, lsq_linear(a, b, (-0.3, 0.3), "bvls").x, atol=1e-6)


@pytest.mark.parametrize("degree", [4, 6])
def test_two_steps_show_the_degree_and_the_second_lands(degree):
    def solve(direction):
        return of.minimize(
            lambda x: np.sum(x**degree),
            [3.0, -2.0],
            jac=lambda x: degree * x ** (degree - 1),
            hess=lambda x: np.diag(degree * (degree - 1) * x ** (degree - 2)),
            method=of.Solver(direction, "wolfe"),
            until=of.TargetValue(1e-20),
        )

    assert solve(Newton()).nit <= 3
    assert solve(Newton(lengthen=False)).nit > 30


def test_a_trust_region_leaves_a_ridge_that_has_no_slope_across_it():
    run = of.iterate(
        lambda x: x[0] ** 2 + (x[1] ** 2 - 1) ** 2,
        [0.1, 0.0],
        jac=lambda x: np.array([2 * x[0], 4 * x[1] * (x[1] ** 2 - 1)]),
        hess=lambda x: np.diag([2, 12 * x[1] ** 2 - 4]),
        method="trust-region",
    )
    assert abs(next(run).x[1]) > 0.5
    np.testing.assert_allclose(np.abs(run.finish().x), [0, 1], atol=1e-6)


def test_an_exact_preconditioner_leaves_one_product_a_step():
    curvatures = np.geomspace(1, 1e8, 300)
    result = of.minimize(
        lambda x: (x @ (curvatures * x) / 2, curvatures * x),
        np.ones(300),
        jac=True,
        hessp=lambda x, v: curvatures * v,
        method=of.Solver(NewtonCG(preconditioner=lambda v: v / curvatures), "wolfe"),
        gtol=1e-6,
    )
    assert result.success
    assert result.nhev == result.nit == 1


@pytest.mark.parametrize("keyword", ["hess", "hessp"])
def test_large_problems_take_memory_linear_in_n(keyword):
    n = 20_000
    chain = sparse.diags([-1.0, 2.5, -1.0], [-1, 0, 1], (n, n), format="csr")
    given = {
        "hess": {"hess": lambda x: chain + sparse.diags(np.exp(x))},
        "hessp": {"hessp": lambda x, v: chain @ v + np.exp(x) * v, "method": "newton-cg"},
    }[keyword]

    def pair(x):
        return x @ (chain @ x) / 2 + np.exp(x).sum(), chain @ x + np.exp(x)

    tracemalloc.start()
    result = of.minimize(pair, np.sin(np.arange(n)), jac=True, **given)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.success
    assert "NewtonCG" in result.method
    assert peak < 100 * 8 * n


def test_nonmonotone_raises_f_but_always_lowers_zhang_and_hagers_average():
    curvatures = np.logspace(0, 3, 20)
    result = of.minimize(
        lambda x: (curvatures @ x**2 / 2, curvatures * x),
        np.ones(20),
        jac=True,
        method=of.Solver(Spectral(), Nonmonotone(memory=0.85)),
        gtol=1e-6,
        history=True,
    )
    values = [record.fun for record in result.history.records]
    assert result.success
    assert not failures(result)
    assert result.report["descent"].margin > 0
    assert any(after > before for before, after in itertools.pairwise(values))
    average, count = values[0], 1.0
    for value in values[1:]:
        assert value < average
        average, count = (0.85 * count * average + value) / (0.85 * count + 1), 0.85 * count + 1


def test_the_trust_region_keeps_its_contract():
    assert not any(check_direction(TrustRegion()).repairs.values())


def test_statsmodels_converges_within_its_default_maxiter():
    pytest.importorskip("statsmodels")
    for model in discrete_models():
        ours, fit = hessians_to_fit(model, method="minimize", min_method=of.scipy_method())
        theirs, reference = hessians_to_fit(model, method="newton")
        assert ours <= theirs + 2
        np.testing.assert_allclose(fit.params, reference.params, rtol=1e-5, atol=1e-7)


@pytest.mark.parametrize("edge", [0.0, 2.0])
@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize("costs", [[1, 10], [1, 20], np.linspace(0, 12, 10)])
def test_a_minimum_beside_a_bound_where_f_is_undefined(costs, side, edge):
    costs = np.array(costs)

    def entropy(x):
        gap = side * (x - edge)
        with np.errstate(all="ignore"):
            return gap @ (np.log(gap) + costs), side * (np.log(gap) + 1 + costs)

    x0, options = np.full(costs.size, edge + side / 4), {"bounds": sorted([edge, edge + side])}
    plain = of.minimize(entropy, x0, jac=True, **options)
    newton = of.minimize(
        entropy, x0, jac=True, hess=lambda x: np.diag(side / (x - edge)), **options
    )
    assert newton.success
    assert newton.fun == pytest.approx(-np.exp(-1 - costs).sum(), rel=1e-7)
    assert newton.nfev <= 60
    # Within a difference step of the bound, the ending costs more than the steps do.
    assert newton.nfev <= plain.nfev or np.exp(-1 - costs.max()) < 1e-8
