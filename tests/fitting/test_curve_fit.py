"""``curve_fit``, against SciPy's and against linear algebra."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import optimize, sparse
from scipy.sparse.linalg import aslinearoperator

import optframe as of
import optframe.plots

X = np.linspace(0, 4, 20)
SIGMA = np.linspace(0.03, 0.08, X.size)
Y = 2.5 * np.exp(-1.3 * X) + 0.5 + np.random.default_rng(0).normal(0, SIGMA)
MATRIX = np.outer(SIGMA, SIGMA) * 0.5 ** np.abs(np.subtract.outer(range(20), range(20)))
HOLE = np.arange(X.size) == 7


def decay(t, height, rate, base):
    return height * np.exp(-rate * t) + base


def slopes(t, height, rate, base):
    return np.column_stack([np.exp(-rate * t), -height * t * np.exp(-rate * t), t**0])


def same(ours, theirs):
    np.testing.assert_allclose(ours[0], theirs[0], rtol=1e-4)
    np.testing.assert_allclose(ours[1], theirs[1], rtol=1e-3)


@pytest.mark.parametrize("sigma", [None, SIGMA, -SIGMA, MATRIX])
@pytest.mark.parametrize("absolute", [False, True])
@pytest.mark.parametrize("jac", [None, slopes])
@pytest.mark.parametrize("bounds", [(-np.inf, np.inf), (0, [9, 1.1, 9])])
def test_positional_arguments_mean_what_they_do_in_scipy(sigma, absolute, jac, bounds):
    arguments = decay, X, Y, [1, 1, 1], sigma, absolute, True, bounds, None, jac
    same(of.curve_fit(*arguments), optimize.curve_fit(*arguments))


@pytest.mark.parametrize(
    "options",
    [
        {"maxfev": 500, "ftol": 1e-15, "xtol": 1e-15},
        {"epsfcn": 1e-12},
        {"method": "trf", "x_scale": "jac", "diff_step": 1e-6, "max_nfev": 20},
        {"jac": lambda *given: slopes(*given).T, "col_deriv": True},
        {"bounds": optimize.Bounds([0] * 3, [5] * 3), "jac": "cs"},
    ],
)
def test_scipys_options(options):
    same(of.curve_fit(decay, X, Y, **options), optimize.curve_fit(decay, X, Y, **options))


@pytest.mark.parametrize("bounds", [(-np.inf, np.inf), (0, 9)])
@pytest.mark.parametrize("tolerance", [1e-3, 1e-8, 1e-12])
@pytest.mark.parametrize("name", ["ftol", "xtol", "gtol"])
def test_scipys_tolerances_do_not_end_a_fit_of_small_data_at_its_start(name, tolerance, bounds):
    units = np.array([1e-15, 1, 1e-15])
    popt, _ = of.curve_fit(decay, X, 1e-15 * Y, units, bounds=bounds, **{name: tolerance})
    np.testing.assert_allclose(popt / units, optimize.curve_fit(decay, X, Y)[0], rtol=1e-4)


def test_until_works_beside_a_tight_tolerance():
    tight = of.curve_fit(decay, X, Y, ftol=1e-15)
    assert tight.message != of.curve_fit(decay, X, Y).message
    assert of.curve_fit(decay, X, Y, ftol=1e-15, until=of.MaxIter(99)).message == tight.message
    assert of.curve_fit(decay, X, Y, ftol=1e-15, until=of.GradientNorm(0.1)).nit < tight.nit


def test_the_report_of_a_line():
    fit = of.curve_fit(lambda x, a, b: a * x + b, X, Y, sigma=MATRIX, absolute_sigma=True)
    design, weights = np.column_stack([X, X**0]), np.linalg.inv(MATRIX)
    covariance = np.linalg.inv(design.T @ weights @ design)
    best = covariance @ design.T @ weights @ Y
    misfit, errors = Y - design @ best, np.sqrt(covariance.diagonal())
    assert (fit.chi2, fit.dof) == (pytest.approx(misfit @ weights @ misfit), 18)
    assert fit.correlation[0, 1] == pytest.approx(covariance[0, 1] / errors.prod())
    band = np.sqrt((design @ covariance @ design.T).diagonal())
    np.testing.assert_allclose(fit.predict(list(X)), [design @ best, band], rtol=1e-6)
    gradient = np.array([best[1] / best[0] ** 2, -1 / best[0]])
    root = -best[1] / best[0], np.sqrt(gradient @ covariance @ gradient)
    for function in (lambda b, a: -b / a, lambda *p: -p[1] / p[0], lambda a, **k: -k["b"] / a):
        assert fit.derive(function) == pytest.approx(root, rel=1e-6)
    with pytest.raises(TypeError, match="Unknown parameter 'aa'"):
        fit.derive(lambda aa: aa)


@pytest.mark.parametrize(("factor", "words"), [(0.2, "too high"), (1, None), (5, "too low")])
def test_a_surprising_chi_square_is_remarked_on(factor, words):
    fit = of.curve_fit(decay, X, Y, sigma=factor * SIGMA, absolute_sigma=True)
    for text in (str(fit), fit._repr_html_()):
        assert f"far {words}" in text if words else "far" not in text
        assert "for 17 degrees of freedom" in text
        assert "rate and base: +0.7" in text


def test_names():
    def model(t, height, *rest):
        return decay(t, height, *rest)

    wanted = optimize.curve_fit(decay, X, Y)
    starred = of.curve_fit(model, X, Y, [1, 1, 1])
    assert starred.x["rest"].shape == (2,)
    same(starred, wanted)
    start = {"base": 0, "rate": 1, "height": 1}
    same(of.curve_fit(decay, X, Y, start, bounds={"rate": (0, None)}), wanted)
    same(of.curve_fit(lambda t, a, b, c, d=0: decay(t, a, b, c) + d, X, Y, [1, 1, 1]), wanted)
    same(pickle.loads(pickle.dumps(of.curve_fit(decay, X, Y))), wanted)


def test_names_stay_text():
    name = "<b>$\\oops$"
    x = pd.Series(X, name=name)
    fit = of.curve_fit(lambda x, **p: p[name] * x + p["b"], x, Y, {name: 1, "b": 1})
    assert "<b>" not in fit._repr_html_() and "&lt;b&gt;$\\oops$ and b" in fit._repr_html_()
    figure = optframe.plots.fit(fit, ax=Figure().add_subplot()).figure
    figure.savefig(io.BytesIO())  # As a formula, the name would raise.
    assert figure.axes[1].get_xlabel() == name


@pytest.mark.parametrize("sigma", [SIGMA, MATRIX])
@pytest.mark.parametrize(
    ("x", "y", "pick", "policy"),
    [
        (X, np.ma.array(np.where(HOLE, np.inf, Y), mask=HOLE), lambda x: x, None),
        ((np.ma.array(X, mask=HOLE), X), list(Y), lambda x: x[1], None),
        (pd.Series(X, index=X + 9), pd.Series(Y).mask(HOLE), lambda x: x, "omit"),
        (
            pd.DataFrame({"t": X, "note": "a"}).assign(u=np.where(HOLE, np.nan, 1)),
            Y,
            lambda x: x["t"],
            "omit",
        ),
        ({"t": list(np.where(HOLE, np.nan, X))}, Y, lambda x: x["t"], "omit"),
        (np.column_stack([X, np.where(HOLE, np.nan, X)]), Y, lambda x: x[:, 0], "omit"),
    ],
)
def test_missing_points_in_each_kind_of_data(x, y, pick, policy, sigma):
    fit = of.curve_fit(lambda x, *p: decay(pick(x), *p), x, y, [1, 1, 1], sigma, nan_policy=policy)
    kept = sigma[~HOLE] if sigma.ndim == 1 else sigma[np.ix_(~HOLE, ~HOLE)]
    same(fit, optimize.curve_fit(decay, X[~HOLE], Y[~HOLE], sigma=kept))
    assert fit.dof == 16
    assert len(optframe.plots.fit(fit, ax=Figure().add_subplot()).lines[0].get_xdata()) == 19


def test_an_image():
    fit = of.curve_fit(decay, X.reshape(4, 5), Y.reshape(4, 5), sigma=SIGMA.reshape(4, 5))
    same(fit, optimize.curve_fit(decay, X, Y, sigma=SIGMA))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"ydata": np.where(HOLE, np.nan, Y)}, "nan: first in ydata, at index 7"),
        ({"xdata": np.where(HOLE, np.inf, X)}, "inf: first in xdata, at index 7"),
        ({"xdata": X[:-2]}, "18 entries, but ydata has 20: index 18"),
        ({"xdata": X[:, None]}, r"shape \(20, 1\), but ydata has shape \(20,\)"),
        ({"sigma": SIGMA[:5]}, "sigma has 5 entries, but ydata has 20: index 5"),
        ({"sigma": np.where(HOLE, 0, SIGMA)}, "sigma is 0.0 at index 7"),
        ({"sigma": np.where(HOLE, np.nan, SIGMA)}, "sigma is nan at index 7"),
        ({"sigma": np.triu(MATRIX)}, r"not symmetric at index \(0, 1\)"),
        ({"sigma": 2 - np.eye(20)}, "not positive definite"),
        ({"ydata": Y * np.nan, "nan_policy": "omit"}, "No data are left"),
        ({"p0": [1, 1]}, r"2 value\(s\).*\(height, rate, base\)"),
        ({"p0": {"height": 1, "rate": 1}}, "no start for .* 'base'"),
        ({"p0": [1, 9, 1], "bounds": (0, 5)}, "rate = 9"),
        ({"bounds": [(0, 5)] * 3}, r"must be \(lower, upper\)"),
        ({"sigam": 1}, "Did you mean 'sigma'"),
        ({"maxfev": 9, "max_evals": 9}, "the same budget"),
        ({"covariance": "chi2"}, "absolute_sigma"),
    ],
)
def test_bad_input_is_named(change, words):
    with pytest.raises((TypeError, ValueError), match=words):
        of.curve_fit(**{"f": decay, "xdata": X, "ydata": Y} | change)


def test_a_failure_raises_and_keeps_the_best_point():
    with pytest.raises(RuntimeError, match="Optimal parameters not found") as caught:
        of.curve_fit(decay, X, Y, maxfev=9)
    assert of.partial_result(caught.value).status is of.Status.MAX_EVALS


def test_undetermined_parameters_warn():
    with pytest.warns(optimize.OptimizeWarning, match="a and b are infinite"):
        fit = of.curve_fit(lambda t, a, b, rate, base: decay(t, a * b, rate, base), X, Y)
    assert np.isinf(fit[1]).all()
    assert fit.derive(lambda a: a)[1] == np.inf
    wanted = optimize.curve_fit(decay, X, Y)[1][1, 1] ** 0.5
    assert fit.derive(lambda rate: rate)[1] == pytest.approx(wanted, rel=1e-3)


def test_a_parameter_at_a_bound_counts_as_fixed_there():
    fit = of.curve_fit(decay, X, Y, bounds={"rate": (0, 1)})
    fixed = of.curve_fit(lambda t, height, base: decay(t, height, 1, base), X, Y)
    np.testing.assert_allclose(fit.predict(X), fixed.predict(X), rtol=1e-5)
    assert fit.dof == 18 and np.isnan(fit.derive(lambda rate: rate)[1])


def test_options_of_least_squares_pass_through():
    fit = of.curve_fit(lambda x, level: level, X, Y, [0], 2, True, intervals=0.95, history=True)
    wanted = Y.mean() + 1.959964 * 2 / X.size**0.5 * np.array([-1, 1])
    np.testing.assert_allclose(fit.intervals["level"], wanted, rtol=1e-5)
    assert fit.history.records


@pytest.mark.parametrize("place", [Figure.add_subplot, lambda f: f.add_axes((0.1, 0.1, 0.8, 0.8))])
def test_the_plot_shows_the_curve_its_band_and_the_residuals(place):
    fit = of.curve_fit(decay, X, Y, sigma=SIGMA)
    ax = optframe.plots.fit(fit, ax=place(Figure()))
    popt, pcov = optimize.curve_fit(decay, X, Y, sigma=SIGMA)
    grid, curve = ax.lines[-1].get_data()
    np.testing.assert_allclose(curve, decay(grid, *popt), rtol=1e-4)
    at_zero = slopes(X[:1], *popt)[0]
    top = ax.collections[-1].get_paths()[0].vertices[:, 1].max()
    assert top - curve[0] == pytest.approx(np.sqrt(at_zero @ pcov @ at_zero), rel=1e-3)
    pulls = ax.figure.axes[1].lines[-1].get_ydata()
    np.testing.assert_allclose(pulls, (Y - decay(X, *popt)) / SIGMA, atol=1e-3)
    assert ax.figure.axes[1].get_xlabel() == "t"


@pytest.mark.parametrize("model", [lambda x, a: a * np.cumsum(x), lambda x, a: a * x * SIGMA])
def test_a_model_that_is_tied_to_its_points_is_drawn_at_them(model):
    fit = of.curve_fit(model, X, Y)
    ax = optframe.plots.fit(fit, ax=Figure().add_subplot())
    np.testing.assert_allclose(ax.lines[-1].get_data(), [X, model(X, fit.x["a"])])


@pytest.mark.filterwarnings("error")
def test_two_sides_of_two_parameters_are_not_in_doubt():
    arguments = {"f": lambda t, a, b: decay(t, a, b, 0.5), "bounds": ([0, 1], [10, 20])}
    same(*(fit(xdata=X, ydata=Y, **arguments) for fit in (of.curve_fit, optimize.curve_fit)))


@pytest.mark.parametrize("absolute", [False, True])
def test_under_a_loss_chi_square_is_plain_and_pcov_is_blind_to_bounds(absolute):
    spoilt = Y + HOLE
    options = {"sigma": SIGMA, "absolute_sigma": absolute, "loss": "soft_l1"}
    free = of.curve_fit(decay, X, spoilt, **options)
    assert free.chi2 == pytest.approx((((decay(X, *free[0]) - spoilt) / SIGMA) ** 2).sum())
    held = of.curve_fit(decay, X, spoilt, bounds={"rate": (0, free.x["rate"] - 1e-5)}, **options)
    assert np.isnan(held.stderr["rate"])
    np.testing.assert_allclose(held[1], free[1], rtol=1e-2)


@pytest.mark.parametrize("jac", [None, "autograd"])
def test_complex_data_count_as_two_parts(jac):
    from autograd.numpy import exp

    def wave(t, height, rate, pitch):
        return height * exp((1j * pitch - rate) * t)

    def parts(z):
        return np.r_[z.real, z.imag]

    y = wave(X, 2, 0.5, 2) + [1, 1j] @ np.random.default_rng(1).normal(0, SIGMA, (2, X.size))
    fit = of.curve_fit(wave, X, y, [1, 1, 2], SIGMA, jac=jac)
    both = np.tile(SIGMA, 2)
    popt, pcov = optimize.curve_fit(lambda *p: parts(wave(*p)), X, parts(y), [1, 1, 2], both)
    np.testing.assert_allclose(fit[0], popt, rtol=1e-5)
    np.testing.assert_allclose(fit[1], pcov, rtol=1e-3, atol=1e-8)
    assert fit.chi2 == pytest.approx(((parts(wave(X, *popt) - y) / both) ** 2).sum())
    assert fit.dof == 37


def steps(t, *levels):
    return np.exp(levels)[t.astype(int)]


def steps_jacobian(t, *levels):
    entries = steps(t, *levels), (np.arange(t.size), t.astype(int))
    return sparse.csr_array(entries, shape=(t.size, len(levels)))


@pytest.mark.parametrize("sigma", [None, SIGMA, MATRIX])
@pytest.mark.parametrize(
    "source",
    [
        {"jac": steps_jacobian},
        {"jac": lambda *given: aslinearoperator(steps_jacobian(*given))},
        {"jac_sparsity": steps_jacobian(X * 0.99, 0, 0, 0, 0)},
        {"jac_sparsity": steps_jacobian(X[~HOLE] * 0.99, 0, 0, 0, 0).toarray()},
    ],
)
def test_sparse_derivatives_follow_the_weights_and_the_missing_points(source, sigma):
    arguments = steps, X * 0.99, np.ma.array(Y, mask=HOLE), np.zeros(4), sigma
    fit, dense = of.curve_fit(*arguments, **source), of.curve_fit(*arguments)
    np.testing.assert_allclose(fit[0], dense[0], rtol=1e-5)
    np.testing.assert_allclose(fit[1], dense[1], rtol=1e-3, atol=1e-8)


def test_a_journal_resumes_a_robust_fit_among_its_intervals(tmp_path):
    arguments, options = (decay, X, Y + HOLE, None, SIGMA), {"loss": "huber", "intervals": 0.9}
    whole = of.curve_fit(*arguments, **options)
    of.curve_fit(*arguments, **options, journal=tmp_path / "fit", max_evals=whole.nfev - 20)
    resumed = of.curve_fit(*arguments, **options, journal=tmp_path / "fit")
    assert "replayed" in resumed.message
    np.testing.assert_equal((resumed.intervals, resumed.chi2), (whole.intervals, whole.chi2))
