import collections
import math
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import optframe as of
from optframe_plugins import LBFGS, Wolfe

optimize = pytest.importorskip("scipy.optimize")
rosen, rosen_der = optimize.rosen, optimize.rosen_der

START = np.array([1.3, 0.7, 0.8, 1.9])


def solve(fun=rosen, x0=START, *, method="auto", jac=rosen_der, options=None, **keywords):
    custom = method if callable(method) else of.scipy_method(method)
    return optimize.minimize(fun, x0, jac=jac, method=custom, options=options, **keywords)


def recording(fun, points):
    return lambda x: points.append(x.copy()) or fun(x)


@pytest.mark.parametrize("method", ["auto", "lbfgs", "jacobson-pels", of.Solver("cg", "wolfe")])
def test_the_result_is_that_of_minimize(method):
    x0 = START.copy()
    result, own = solve(x0=x0, method=method), of.minimize(rosen, x0, jac=rosen_der, method=method)
    assert type(result) is optimize.OptimizeResult
    assert (result.status, result.success) == (0, True) and type(result.status) is int
    for field in ("x", "fun", "jac", "nit", "nfev", "njev", "message"):
        np.testing.assert_array_equal(result[field], getattr(own, field))
    assert result.report == own.report and result.optframe_result.status is own.status
    assert x0.tolist() == START.tolist() and result.x.flags.writeable
    assert "success: True" in repr(result)


def test_the_method_and_its_result_pickle():
    method = pickle.loads(pickle.dumps(of.scipy_method("bfgs", history=True)))
    result = pickle.loads(pickle.dumps(solve(method=method, options={"ftol": 1e-12})))
    assert len(result.optframe_result.history.records) == result.nit + 1
    assert repr(method) == "scipy_method('bfgs')"


@pytest.mark.parametrize("jac", [True, None, "2-point", "3-point", "cs"])
def test_args_and_every_form_of_jac_count_each_call(jac):
    calls = []

    def fun(x, shift):
        calls.append(x)
        return (rosen(x - shift), rosen_der(x - shift)) if jac is True else rosen(x - shift)

    result = solve(fun, [0, 0], jac=jac, args=2)
    np.testing.assert_allclose(result.x, 3, atol=1e-5)
    assert result.nfev == len(calls)
    assert (result.njev == result.nfev) == (jac is True)


@pytest.mark.parametrize(
    "make",
    [
        lambda: [(None, 0.5)] * 4,
        lambda: [(None, 0.5)],
        lambda: optimize.Bounds(-np.inf, 0.5),
        lambda: np.array([[-np.inf, 0.5]] * 4),
        lambda: zip([-9] * 4, [0.5] * 4, strict=True),
    ],
)
def test_bounds_agree_with_lbfgsb(make):
    theirs = optimize.minimize(rosen, START, jac=rosen_der, bounds=[(None, 0.5)] * 4, tol=1e-14)
    np.testing.assert_allclose(solve(bounds=make()).x, theirs.x, atol=1e-5)
    method = of.scipy_method(bounds=make())
    for _ in range(2):
        np.testing.assert_allclose(solve(method=method).x, theirs.x, atol=1e-5)


def test_both_callback_styles_and_return_all():
    points, results = collections.deque(), []
    result = solve(callback=points.append, options={"return_all": True})
    solve(callback=lambda intermediate_result: results.append(intermediate_result))
    assert len(points) == result.nit
    np.testing.assert_array_equal(result.allvecs, [START, *points])
    np.testing.assert_array_equal([seen.x for seen in results], points)
    assert all(seen.fun == rosen(seen.x) for seen in results)


def test_a_callback_cannot_disturb_the_run():
    assert solve(callback=lambda x: x.fill(0) or True).x.tolist() == solve().x.tolist()


def test_stop_iteration_is_status_99():
    def stop(intermediate_result):
        raise StopIteration

    result = solve(callback=stop)
    theirs = optimize.minimize(rosen, START, callback=stop)
    assert (result.status, result.success, result.nit) == (theirs.status, False, 1)


def test_budgets_are_status_1():
    by_steps, by_calls = solve(options={"maxiter": 3}), solve(options={"maxfun": 7.0})
    assert (by_steps.status, by_steps.nit, by_calls.status, by_calls.nfev) == (1, 3, 1, 7)
    assert solve(method=of.scipy_method(max_time=0)).status == 1
    assert solve(options={"maxiter": None, "maxfun": np.inf}).success


def test_no_progress_is_status_2():
    assert solve(jac=lambda x: -rosen_der(x)).status == 2
    assert solve(np.sum, jac=np.ones_like).status == 2


def test_an_undefined_start_is_status_3():
    for result in (solve(lambda x: math.nan), solve(jac=lambda x: x * math.nan)):
        assert (result.status, result.success, result.x.tolist()) == (3, False, START.tolist())


def test_tol_gtol_and_norm():
    def gradient(**keywords):
        return np.abs(solve(lambda x: np.sum(x**4), jac=lambda x: 4 * x**3, **keywords).jac)

    method = "lbfgs"
    assert 1e-4 < gradient(method=method, tol=1e-2).max() <= 1e-2
    assert gradient(method=method, tol=1e-2, options={"gtol": 1e-9}).max() <= 1e-9
    assert 1e-7 < gradient(method=method, options={"norm": 2}).max() <= 1e-5
    gtol = np.abs(4 * START**3).max()
    assert gradient(options={"gtol": gtol}).sum() > gtol
    assert gradient(options={"gtol": gtol, "norm": 1}).sum() <= gtol


@pytest.mark.parametrize("name", ["ftol", "xrtol"])
def test_small_progress_ends_a_run_early_by_scipys_formula(name):
    result = solve(method="lbfgs", options={name: 1e-4, "return_all": True})
    before, last = result.allvecs[-2:]
    assert result.success and name in result.message
    assert result.nfev < solve(method="lbfgs", options={name: 0}).nfev
    change = rosen(before) - rosen(last) if name == "ftol" else np.linalg.norm(last - before) / 2.01
    assert change <= 1e-4 and result.fun < 1e-3


@pytest.mark.parametrize("name", ["ftol", "xrtol"])
@pytest.mark.parametrize("scale", [1, 1e-12])
def test_small_progress_alone_is_no_success(name, scale):
    crawler = of.Solver("steepest", Wolfe(max_step=1e-7))
    options = {name: 1e-4, "maxiter": 2}
    result = solve(
        lambda x: scale * rosen(x),
        jac=lambda x: scale * rosen_der(x),
        method=crawler,
        options=options,
    )
    assert result.status == 1


def test_difference_steps():
    x0, points = np.array([2.0, 4.0]), []
    fun = recording(rosen, points)
    solve(fun, x0, jac=None, options={"eps": [1e-3, 1e-4], "maxiter": 0})
    np.testing.assert_allclose(points[1:3] - x0, np.diag([1e-3, 1e-4]))
    points.clear()
    central = of.scipy_method(jac="3-point")
    solve(fun, x0, jac=None, method=central, options={"finite_diff_rel_step": 1e-3, "maxiter": 0})
    np.testing.assert_allclose(np.abs(points[1:5] - x0), np.tile(np.diag(1e-3 * x0), (2, 1)))


def test_workers_give_the_serial_answer():
    serial, batches = solve(jac=None), []

    def mapper(function, items):
        batches.append(len(items))
        return map(function, items)

    with ThreadPoolExecutor(2) as pool:
        for workers in (1, map, mapper, pool.map, pool):
            result = solve(jac=None, options={"workers": workers})
            assert (result.x.tolist(), result.nfev) == (serial.x.tolist(), serial.nfev)
    assert max(batches) == START.size


def test_a_number_of_workers_means_processes():
    # In a process of its own, since this one may hold threads that make a fork unsafe.
    code = (
        "import optframe as of, os, scipy.optimize as so;"
        "run = lambda **o: so.minimize(so.rosen, [0, 0], method=of.scipy_method(), options=o);"
        "forks = []; os.register_at_fork(before=lambda: forks.append(1));"
        "assert run(workers=2).x.tolist() == run().x.tolist(); print(len(forks))"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert sys.platform != "linux" or sys.version_info >= (3, 14) or int(done.stdout) == 2


def test_plugin_settings():
    options = {"maxcor": 2, "c1": 0.2, "c2": 0.3, "maxls": 9}
    solver = of.Solver(LBFGS(2), Wolfe(fraction=0.2, curvature=0.3, max_trials=9))
    result = solve(method="lbfgs/wolfe", options=options)
    assert result.x.tolist() == solve(method=solver).x.tolist()
    assert result.nfev == solve(method=solver).nfev != solve(method="lbfgs/wolfe").nfev
    assert "LBFGS" in solve(options={"maxcor": 2}).optframe_result.method


@pytest.mark.parametrize("x_scale", [None, [4.0, 0.5]])
@pytest.mark.parametrize("name", ["auto", "bfgs"])
def test_inverse_hessians_go_in_and_come_out(name, x_scale):
    hessian, method = np.array([[30.0, 2], [2, 1]]), of.scipy_method(name, x_scale=x_scale)
    inverse, points = np.linalg.inv(hessian), []
    fun = recording(lambda x: x @ hessian @ x / 2, points)
    solve(fun, [0.1, 0.2], jac=hessian.dot, method=method, options={"hess_inv0": inverse})
    np.testing.assert_allclose(points[1], 0, atol=1e-14)  # Newton's step.
    result = solve(x0=[-1.2, 1], method=method, tol=1e-7)
    np.testing.assert_allclose(
        result.hess_inv, np.linalg.inv(optimize.rosen_hess([1, 1])), rtol=0.2
    )


def test_printing(capsys):
    def printed(**options):
        solve(options={"maxiter": 6, **options})
        out = capsys.readouterr().out
        return "MAX_ITER" in out, out.count("|g| =")

    assert printed() == printed(disp=False, iprint=-1) == (False, 0)
    assert printed(disp=-1) == printed(disp=np.int64(-1)) == (False, 0)
    assert printed(disp=True) == printed(iprint=0) == (True, 0)
    assert (printed(iprint=3), printed(iprint=101)) == ((True, 2), (True, 6))


def test_an_unused_hessian_is_named():
    secant = {"method": "bfgs", "tol": 1e-5}
    assert "Hessian given was not used" in solve(hess=optimize.rosen_hess, **secant).message
    assert "Hessian given was not used" in solve(hessp=optimize.rosen_hess_prod, **secant).message
    assert "Hessian given was not used" in solve(hess=optimize.BFGS()).message


def test_a_hessian_that_is_not_implemented_is_done_without():
    def missing(x):
        raise NotImplementedError

    result = solve(hess=missing)
    assert result.success
    assert "not used, because hess raised NotImplementedError" in result.message


def test_a_hessian_is_used_and_counted():
    points = []
    result = solve(hess=recording(optimize.rosen_hess, points))
    assert result.success
    assert result.nhev == len(points) > 0
    assert "not used" not in result.message


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"constraints": {"type": "equal", "fun": np.sum}}, "'eq'.*not 'equal'"),
        ({"constraints": optimize.LinearConstraint(np.ones(3), 0, 1)}, "each of the 4"),
        ({"options": {"max_iter": 1}}, "option 'max_iter'. Did you mean 'maxiter'"),
        ({"options": {"history": True}}, r"scipy_method\(history="),
        ({"options": {"maxfun": 0}}, "maxfun"),
        ({"options": {"ftol": -1}}, "ftol"),
        ({"options": {"norm": -np.inf}}, "norm"),
        ({"options": {"iprint": "all"}}, "iprint"),
        ({"options": {"eps": 1e-6}}, "'eps' is for finite differences"),
        ({"options": {"workers": map}}, "'workers' is for finite differences"),
        ({"options": {"workers": 0}, "jac": None}, "workers must"),
        ({"options": {"eps": 0}, "jac": None}, "eps must"),
        ({"options": {"eps": 1, "finite_diff_rel_step": 1}, "jac": None}, "not both"),
        ({"options": {"maxcor": 3}, "method": "cg"}, "'maxcor'.*use the method 'lbfgs'"),
        ({"options": {"hess_inv0": np.eye(4)}, "method": "lbfgs"}, "'hess_inv0'.*'bfgs'"),
        ({"options": {"hess_inv0": -np.eye(4)}}, "'hess_inv0'.*positive definite"),
        ({"options": {"c2": 0.5}, "method": "jacobson-pels"}, "'c2'.*Armijo"),
        ({"options": {"c1": 0.3, "c2": 0.2}}, "'c1' and 'c2'"),
        ({"options": {"c1": 0.3, "c2": 0.2}}, "c2 must be above its c1"),
        ({"options": {"maxcor": 0}}, "maxcor must be at least 1"),
        ({"options": {"workers": 2}, "jac": None}, "must pickle fun"),
        ({"method": of.scipy_method(jac="central")}, "jac came both"),
        ({"method": of.scipy_method(bounds=[(0, 1)]), "bounds": [(0, 1)]}, "bounds came both"),
        ({"callback": 3}, "callback"),
    ],
)
def test_refusals_name_the_cause(keywords, message):
    with pytest.raises((TypeError, ValueError), match=message):
        solve(lambda x: pytest.fail("fun was called"), **keywords)


def test_a_missing_scipy_is_explained(monkeypatch):
    monkeypatch.setitem(sys.modules, "scipy.optimize", None)
    with pytest.raises(ImportError, match="extra 'scipy'"):
        of.scipy_method()


def rastrigin(x):
    return np.sum(x**2 + 10 * (1 - np.cos(2 * np.pi * x)))


def test_basinhopping_survives_hops_into_nan():
    found = optimize.basinhopping(
        lambda x: rastrigin(x) if x[0] > -0.6 else math.nan,
        [2.0],
        niter=40,
        stepsize=1.0,
        minimizer_kwargs={"method": of.scipy_method()},
        seed=0,
    )
    assert found.success and found.fun < 1e-10 and found.minimization_failures > 0


def test_dual_annealing():
    bounds = [(-5.12, 5.12)] * 2
    local = {"method": of.scipy_method(), "bounds": bounds}
    found = optimize.dual_annealing(rastrigin, bounds, minimizer_kwargs=local, maxiter=200, seed=0)
    assert found.fun < 1e-10 and found.njev > 0


@pytest.mark.parametrize("model", ["Logit", "Poisson"])
def test_statsmodels(model):
    discrete = pytest.importorskip("statsmodels.discrete.discrete_model")
    rng = np.random.default_rng(0)
    design = np.column_stack([np.ones(200), rng.normal(size=(200, 2))])
    outcome = (design @ [0.2, 1, -1] + rng.logistic(size=200) > 0).astype(float)
    fit = getattr(discrete, model)(outcome, design).fit
    ours = fit(method="minimize", min_method=of.scipy_method(), disp=False)
    newton = fit(disp=False)
    assert ours.mle_retvals["converged"]
    np.testing.assert_allclose([ours.params, ours.bse], [newton.params, newton.bse], atol=1e-6)


def test_the_users_own_error_is_not_taken_for_an_undefined_start():
    def fun(x):
        raise ValueError("F(x0) is not finite, says my own check")

    with pytest.raises(ValueError, match="my own check"):
        of.scipy_method()(fun, [1.0])


@pytest.mark.parametrize("bad", [math.nan, math.inf])
def test_a_start_that_is_not_finite_is_status_3(bad):
    result = solve(lambda x: pytest.fail("fun was called"), [1.0, bad])
    assert (result.status, result.success, result.nfev) == (3, False, 0)
    np.testing.assert_array_equal(result.x, [1.0, bad])


def test_messages_name_scipys_options(capsys):
    assert "Raise maxiter" in solve(options={"maxiter": 1, "disp": True}).message
    assert "Raise maxiter" in capsys.readouterr().out
    assert "Raise maxfun" in solve(options={"maxfun": 3}).message


@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"x0": np.ones(4)},
        {"options": {"maxcor": 3}},
        {"method": "cg"},
        {"method": "jacobson-pels"},
        {"fun": lambda x: math.nan},
        {"x0": np.zeros(401), "bounds": [(-2, 2)], "options": {"maxiter": 5}},
    ],
)
def test_hess_inv_serves_the_callers_of_bfgs_and_of_lbfgsb(keywords):
    result = pickle.loads(pickle.dumps(solve(**keywords)))
    inverse, x = result.hess_inv, result.x
    dense = inverse.todense()
    assert type(dense) is np.ndarray and dense.shape == (x.size, x.size)
    assert np.linalg.eigvalsh(dense).min() > 0
    assert type(inverse.trace()) is type(inverse.sum()) is np.float64
    np.testing.assert_array_equal(np.sqrt(np.diag(inverse)), np.sqrt(np.diag(dense)))
    for product in (inverse @ x, inverse.dot(x), inverse.matvec(x), inverse(x)):
        np.testing.assert_allclose(product, dense @ x)


@pytest.mark.parametrize("size", [6, 1001])
def test_without_a_matrix_hess_inv_is_lbfgsbs_formula_on_the_last_steps(size):
    curvatures = np.geomspace(1, 50, size)
    result = solve(
        lambda x: curvatures @ x**2 / 2,
        np.ones(size),
        jac=lambda x: curvatures * x,
        options={"maxcor": 3, "maxiter": 5, "return_all": True},
    )
    steps = np.diff(result.allvecs, axis=0)[-3:]
    theirs, probe = optimize.LbfgsInvHessProduct(steps, curvatures * steps), np.cos(np.arange(size))
    np.testing.assert_allclose(result.hess_inv.matvec(probe), theirs.matvec(probe), atol=1e-10)
    assert isinstance(result.hess_inv, np.ndarray) == (size <= 1000)


def test_with_no_step_hess_inv_is_the_starting_matrix():
    given = np.diag([1.0, 2, 3, 4])
    np.testing.assert_array_equal(solve(x0=np.ones(4)).hess_inv, np.eye(4))
    result = solve(x0=np.ones(4), options={"hess_inv0": given, "gtol": 1})
    np.testing.assert_array_equal(result.hess_inv, given)
    large = solve(x0=np.ones(1001), tol=1).hess_inv
    np.testing.assert_array_equal(large.todense(), np.eye(1001))


def test_basinhopping_resumes_every_search_from_its_journal(tmp_path):
    def hop(journal):
        points = []
        local = {"method": of.scipy_method(journal=journal)}
        fun = recording(rastrigin, points)
        found = optimize.basinhopping(fun, [2.2], niter=3, minimizer_kwargs=local, seed=0)
        return found.x.tolist(), found.nfev, len(points)

    x, nfev, calls = hop(None)
    assert hop(tmp_path / "run") == (x, nfev, calls)
    assert hop(tmp_path / "run") == (x, nfev, 0)
    (tmp_path / "run").unlink()  # That alone starts every search afresh.
    assert hop(tmp_path / "run") == (x, nfev, calls)
    with pytest.raises(of.JournalError, match="another problem"):
        solve(method=of.scipy_method(journal=tmp_path / "run"))


@pytest.mark.skipif(sys.version_info < (3, 14), reason="annotations are lazy from Python 3.14")
def test_a_callbacks_annotation_may_name_what_only_a_type_checker_imports():
    def callback(intermediate_result: Absent):  # noqa: F821
        raise StopIteration(intermediate_result.fun)

    assert solve(callback=callback).status == 99
