"""Input that means one thing here and another in SciPy or pandas keeps its meaning, and warns."""

import numpy as np
import pytest

import optframe as of

optimize = pytest.importorskip("scipy.optimize")

T = np.linspace(0, 2, 9)


def decay(p, data=2 * np.exp(-1.5 * T)):  # noqa: B008
    return p[0] * np.exp(-p[1] * T) - data


def bowl(p):
    return (p["a"] - 5) ** 2 + (p["b"] - 5) ** 2


@pytest.mark.parametrize(
    "sides",
    [
        ([0, 0], [10, 10]),
        ([0, 1], [10, 20]),
        ((0, 0), (10, 10)),
        [[0, 1], [10, np.inf]],
        [(0, 0), (10, 10)],
        np.array([[0, 1], [10, 20]]),
    ],
)
def test_scipys_two_sides_warn_and_the_cure_agrees_with_scipy(sides):
    with pytest.warns(RuntimeWarning, match=r"pair for each variable.*zip\(lower, upper\)") as seen:
        assert of.least_squares(decay, [1, 1], bounds=sides).x[1] >= 10
    assert seen[0].filename == __file__
    cured = of.least_squares(decay, [1, 1], bounds=zip(*sides, strict=True))
    np.testing.assert_allclose(cured.x, optimize.least_squares(decay, [1, 1], bounds=sides).x, 1e-5)


@pytest.mark.parametrize(
    "pairs", [[(0, 3), (1, 20)], ((0, 10), (0, 10)), ([0, 10], [1, 2]), [(2, 2), (0, None)]]
)
def test_plain_pairs_do_not_warn(pairs):
    np.testing.assert_allclose(of.least_squares(decay, [1, 1], bounds=pairs).x, [2, 1.5], 1e-6)


def test_minimize_warns_only_of_a_tuple_of_lists():
    assert of.minimize(lambda x: x @ x, [1, 1], bounds=((0, 1), (10, 20))).x[1] == 10
    with pytest.warns(RuntimeWarning, match="zip"):
        of.minimize(lambda x: x @ x, [1, 1], bounds=([0, 1], [10, 20]))


@pytest.mark.parametrize("sides", [(0, [10, 5]), ([0, 0], np.inf), ([1, 0], [10, 10])])
def test_two_sides_that_cannot_be_pairs_are_refused_with_the_cure(sides):
    with pytest.raises((TypeError, ValueError), match=r"zip\(lower, upper\)"):
        of.least_squares(decay, [1, 1], bounds=sides)


def test_two_tuples_under_a_name_warn():
    def fit(sides):
        return of.minimize(lambda p: sum((p["w"] - 3) ** 2), {"w": [1, 1]}, bounds={"w": sides})

    with pytest.warns(RuntimeWarning, match="bounds for w are read as"):
        assert fit(((0, 0), (10, 10))).x["w"].tolist() == [0, 10]
    np.testing.assert_allclose(fit(([0, 0], [10, 10])).x["w"], 3, 1e-6)


def test_labels_in_another_order_warn():
    pd = pytest.importorskip("pandas")
    start = {"a": 0.5, "b": 0.5}
    frame = pd.DataFrame({"lower": [0, 0], "upper": [1, 2]}, index=["b", "a"])
    assert of.minimize(bowl, start, bounds=frame.loc[["a", "b"]]).x == {"a": 2, "b": 1}
    with pytest.warns(RuntimeWarning, match="labels of bounds.*give a dict"):
        assert of.minimize(bowl, start, bounds=frame).x == {"a": 1, "b": 2}
    with pytest.warns(RuntimeWarning, match=r"labels of x_scale.*\.loc"):
        of.minimize(lambda x: x @ x, pd.Series(start), x_scale=frame["upper"])


def test_a_constraint_given_as_bounds_warns():
    def solve(constraint):
        return of.minimize(lambda x: sum((x - 1) ** 2), [0, 0], bounds=constraint).x.tolist()

    assert solve(optimize.LinearConstraint(np.eye(2), -1, 0.5)) == [0.5, 0.5]
    with pytest.warns(RuntimeWarning, match="matrix is ignored.*constraints="):
        assert solve(optimize.LinearConstraint([[1, 1]], -1, 0.5)) == [0.5, 0.5]
    with pytest.warns(RuntimeWarning, match="function is ignored.*constraints="):
        solve(optimize.NonlinearConstraint(sum, -1, 0.5))


def test_a_list_of_args_warns_in_a_fit():
    data = 3 * np.exp(-T)
    with pytest.warns(RuntimeWarning, match="args is a list"):
        fit = of.least_squares(lambda p, given: decay(p, given[0]), [1, 1], args=[data])
    np.testing.assert_allclose(fit.x, optimize.least_squares(decay, [1, 1], args=[data]).x, 1e-6)


def test_a_fit_says_that_chi_square_is_twice_fun():
    fit = of.least_squares(lambda p: p - np.array([0.0, 3.0]), [1.0], covariance="chi2")
    assert "Chi-square is 4.5, which is twice fun." in fit.message


@pytest.mark.parametrize("scheme", ["2-point", "3-point", "cs"])
def test_a_difference_formula_as_hess_is_told_the_cure(scheme):
    with pytest.raises(ValueError, match=r"leave hess out.*method='newton'"):
        of.minimize(lambda x: x @ x, [1.0], hess=scheme)


@pytest.mark.parametrize(
    "given",
    [
        {"hess": np.eye(3)},
        {"hess": "exact"},
        {"hess": lambda x: np.ones(3)},
        {"hess": lambda x: None},
        {"hess": lambda x: optimize.rosen_hess(x) if x[0] == 1.3 else 1 / 0},
        {"hessp": np.eye(3)},
        {"hessp": lambda x, v: None},
        {"hessp": lambda x, v: 1 / 0},
    ],
)
def test_scipy_method_does_without_an_unusable_hessian(given):
    with pytest.warns(RuntimeWarning, match="goes on without the Hessian") as seen:
        result = optimize.minimize(
            optimize.rosen,
            [1.3, 0.7, 0.8],
            jac=optimize.rosen_der,
            method=of.scipy_method(),
            **given,
        )
    assert len(seen) == 1
    assert result.success
    np.testing.assert_allclose(result.x, 1, atol=1e-5)
