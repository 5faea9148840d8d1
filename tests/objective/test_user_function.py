"""Objectives as users really write them."""

import multiprocessing
import pydoc
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import optframe as of
from optframe_plugins import LBFGS, Armijo, Homogeneous, Steepest, Wolfe
from tests.functions import METHODS, START, Bowl, Recorder, rosen, rosen_grad, rosen_pair
from tests.objective.picklable import overflows_above_one


@pytest.mark.parametrize("method", METHODS)
def test_argument_changed_in_place_and_reused_buffer(method):
    buffer, x0 = np.empty(2), np.array(START)

    def fun(x):
        value = rosen(x)
        x[:] = np.nan
        return value

    def jac(x):
        buffer[:] = rosen_grad(x)
        x *= 0
        return buffer

    dirty = of.minimize(fun, x0, jac=jac, method=method, max_iter=60)
    clean = of.minimize(rosen, START, jac=rosen_grad, method=method, max_iter=60)
    assert_array_equal(dirty.x, clean.x)
    assert_array_equal(x0, START)
    assert x0.flags.writeable


def locked():
    array = np.ones(3)
    array.setflags(write=False)
    return array


@pytest.mark.parametrize(
    ("x0", "shape"),
    [
        (3, (1,)),
        (np.float32(3), (1,)),
        ([1, 2], (2,)),
        ((1, 2), (2,)),
        ([Fraction(1, 2)], (1,)),
        (np.ones((2, 3), dtype=int), (2, 3)),
        (np.asfortranarray(np.ones((2, 3))), (2, 3)),
        (np.ones(10)[::-3], (4,)),
        (locked(), (3,)),
    ],
)
@pytest.mark.parametrize("exact", [True, False])
def test_forms_of_x0(x0, shape, exact):
    target = np.arange(np.prod(shape)).reshape(shape)
    fun = Recorder(lambda x: np.sum((x - target) ** 2))
    result = of.minimize(fun, x0, jac=(lambda x: 2 * (x - target)) if exact else None)
    assert {(x.shape, x.dtype.name) for x in fun.points} == {(shape, "float64")}
    assert result.x.shape == result.jac.shape == shape
    assert_allclose(result.x, target, atol=1e-6)


def test_pandas_series():
    pd = pytest.importorskip("pandas")
    result = of.minimize(rosen, pd.Series(START, index=["a", "b"]), jac=rosen_grad)
    assert_allclose(result.x, 1)


@pytest.mark.parametrize("value", [np.atleast_1d, np.atleast_2d, np.array, np.float32])
@pytest.mark.parametrize("gradient", [list, np.float32, lambda g: g[:, None]])
def test_forms_of_value_and_gradient(value, gradient):
    result = of.minimize(lambda x: value(rosen(x)), START, jac=lambda x: gradient(rosen_grad(x)))
    assert result.success
    assert type(result.fun) is float
    assert_allclose(result.x, 1, atol=1e-5)


def test_args_reach_both_functions():
    result = of.minimize(
        lambda x, a, b: a * (x[0] - b) ** 2, 0, args=(2, 3), jac=lambda x, a, b: 2 * a * (x - b)
    )
    assert result.x[0] == pytest.approx(3)


@pytest.mark.parametrize(
    ("fun", "x0", "options", "cause"),
    [
        (lambda x: x, [1, 2], {}, "one number.*sum of their squares"),
        (lambda x: None, [1], {}, "returned None"),
        (lambda x: 1j, [1], {}, "complex"),
        (lambda x: "1", [1], {}, "real numbers"),
        (rosen_pair, START, {}, "pass jac=True"),
        (rosen, START, {"jac": True}, "must return the pair"),
        (rosen, START, {"jac": lambda x: np.ones(3)}, r"shape \(3,\).*shape \(2,\)"),
        (rosen, START, {"jac": lambda x: None}, "returned None"),
        (rosen, START, {"jac": lambda x: [0, np.nan]}, "gradient at x0.*component 1"),
        (np.sum, np.ones((2, 3)), {"jac": lambda x: x.T}, "order of x0"),
        (rosen, [], {}, "x0 is empty"),
        (rosen, [1, np.nan], {}, "component 1 is nan"),
        (rosen, [1j, 0], {}, "x0 must be a real"),
        (rosen, [[1], [1, 2]], {}, "x0 must be a real"),
        (lambda x: np.inf, [1], {}, r"F\(x0\) is not finite"),
        (lambda x: -np.inf, [1], {}, r"F\(x0\) is not finite"),
        (rosen, START, {"jac": np.ones(2)}, "jac must be"),
        (rosen, START, {"jac": "centrl"}, "Did you mean 'central'"),
        (rosen, START, {"method": "jacobson-pells"}, "Did you mean 'jacobson-pels'"),
        (rosen, START, {"method": "L-BFGS-B"}, "Did you mean 'lbfgs'"),
        (rosen, START, {"method": "bfgs/wolf"}, "Did you mean 'wolfe'"),
        (rosen, START, {"method": Steepest()}, "method must be"),
        (rosen, START, {"maxiter": 5}, "Did you mean 'max_iter'"),
        (rosen, START, {"constraints": [{"type": "eq"}]}, r"constraints\[0\] needs a function"),
        (rosen, START, {"options": {"maxiter": 5}}, "keyword of its own"),
        (rosen, START, {"tol": 1e-6}, "Did you mean 'gtol'"),
        (rosen, START, {"checks": "rase"}, "Did you mean 'raise'"),
        (rosen, START, {"gtol": -1}, "gtol"),
        (rosen, START, {"gtol": np.nan}, "gtol"),
        (rosen, START, {"max_iter": 2.5}, "max_iter"),
        (rosen, START, {"max_evals": 0}, "max_evals"),
        (rosen, START, {"max_time": "1"}, "max_time"),
        (rosen, START, {"until": 1e-6}, "until"),
        (rosen, START, {"callback": 1}, "callback"),
        (rosen, START, {"catch": "ValueError"}, "catch"),
        (rosen, START, {"x_scale": [1, 0]}, "x_scale"),
        (rosen, START, {"x_scale": [1, 1, 1]}, "x_scale has 3"),
        (rosen, START, {"history": "yes"}, "history"),
    ],
)
def test_bad_input_is_named_at_once(fun, x0, options, cause):
    fun = Recorder(fun)
    with pytest.raises((TypeError, ValueError), match=cause):
        of.minimize(fun, x0, **options)
    assert fun.calls <= 1


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: Homogeneous(eta_1=0), "Did you mean 'eta1'"),
        (lambda: Homogeneous(N=-1), "Homogeneous's N must be above 0"),
        (lambda: Armijo(fraction=1), "Armijo's fraction"),
        (lambda: LBFGS(memory=2.5), "LBFGS's memory"),
        (lambda: Wolfe(fraction=0.4, curvature=0.3), "curvature"),
        (lambda: of.Solver("homogenous", "armijo"), "Did you mean 'homogeneous'"),
        (lambda: of.Solver(Steepest, Armijo()), r"add \(\)"),
        (lambda: of.Solver(3, Armijo()), "direction 3.*start"),
        (lambda: of.Solver("cg", "wolfe", conditions=["curvature"] * 2), "names of their own"),
        (lambda: of.Safeguards(min_cosine=2), "min_cosine"),
        (lambda: of.Differences("centre"), "Did you mean 'central'"),
    ],
)
def test_bad_setting_is_named(build, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        build()


def test_objective_that_itself_minimizes():
    def envelope(x):
        return of.minimize(lambda y: (y[0] - x[0]) ** 2 + (y[0] - 4) ** 2, 0).fun

    assert of.minimize(envelope, 0).x[0] == pytest.approx(4, abs=1e-5)


@pytest.mark.parametrize("method", ["auto", "lbfgs", "jacobson-pels"])
def test_one_solver_shared_by_threads(method):
    solver = of.get_method(method)

    def solve(seed):
        x0 = np.random.default_rng(seed).normal(size=4)
        return of.minimize(rosen, x0, jac=rosen_grad, method=solver, max_iter=100).x

    with ThreadPoolExecutor(8) as pool:
        assert_array_equal(list(pool.map(solve, range(8))), list(map(solve, range(8))))


@pytest.mark.parametrize("jac", [None, rosen_grad])
def test_numpy_error_state_is_the_users_and_nothing_is_printed(jac, capfd):
    seen = []

    def fun(x):
        seen.append(np.geterr())
        return rosen(x)

    with np.errstate(all="raise"):
        expected = np.geterr()
        of.minimize(fun, START, jac=jac, gtol=0, callback=lambda _: seen.append(np.geterr()))
        seen.append(np.geterr())
    assert all(state == expected for state in seen)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("method", ["bfgs", "hybrid", "jacobson-pels", "fletcher-powell"])
def test_dense_method_declines_a_million_variables(method):
    with pytest.raises(of.Unsuitable, match=r"\d GB of memory.*lbfgs"):
        of.minimize(lambda x: (x @ x, 2 * x), np.ones(1_000_000), jac=True, method=method)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("widen", [np.float32, float, lambda value: float(value) + 0.1])
def test_single_precision_with_a_gradient_ends_promptly(method, widen):
    bowl = Bowl(3, seed=2)
    matrix, centre = np.float32(bowl.matrix), np.float32(bowl.centre)

    def pair(x):
        single = np.float32(x)
        image = matrix @ (single - centre)
        return widen((single - centre) @ image + np.cos(single).sum()), 2 * image - np.sin(single)

    result = of.minimize(pair, bowl.x0, jac=True, method=method, max_evals=3000)
    assert result.success
    assert np.abs(result.jac).max() < 1e-3


def test_round_values_are_not_taken_for_single_precision():
    # Every early value is exact in a float32, yet the answer is due in double precision.
    result = of.minimize(
        lambda x: x @ x / 4 + 1, [1, 3], jac=lambda x: x / 2, method="steepest-descent"
    )
    assert_allclose(result.x, 0, atol=1e-8)


def test_a_pair_may_be_followed_by_anything():
    result = of.minimize(lambda x: (*rosen_pair(x), {"extra": 1}), START, jac=True)
    assert_array_equal(result.x, of.minimize(rosen_pair, START, jac=True).x)


@pytest.mark.parametrize(
    ("theirs", "ours"), [("2-point", "forward"), ("3-point", "central"), ("cs", "complex-step")]
)
def test_differences_take_scipys_names(theirs, ours):
    assert of.Differences(theirs).scheme == ours


@pytest.mark.parametrize(
    ("fun", "jac"),
    [
        (lambda p: (np.ma.sqrt(p) - 0.1).sum() ** 2, None),
        (lambda p: (np.ma.sqrt(p) - 0.1) ** 2, "central"),
        (lambda p: [(np.ma.sqrt(p) - 0.1).sum() ** 2], None),
        (lambda p: ((np.ma.sqrt(p) - 0.1).sum() ** 2, 1 - 0.1 / np.ma.sqrt(p)), True),
    ],
)
def test_a_masked_value_is_undefined(fun, jac):
    result = of.minimize(fun, [1.0], jac=jac)
    assert result.success
    assert result.x[0] == pytest.approx(0.01, rel=1e-4)


@pytest.mark.parametrize(
    "gradient", [np.ma.masked, np.ma.array([1, 0], mask=[0, 1]), [1.0, np.ma.masked]]
)
def test_a_masked_gradient_is_undefined(gradient):
    with pytest.raises(ValueError, match="gradient at x0 is not finite"):
        of.minimize(rosen, START, jac=lambda x: gradient)


def test_a_masked_array_with_nothing_masked_is_an_array():
    result = of.minimize(
        lambda x: np.ma.array([rosen(x)]), START, jac=lambda x: np.ma.array(rosen_grad(x))
    )
    assert_allclose(result.x, 1, atol=1e-6)


def test_a_masked_value_is_undefined_in_parallel_and_complex_differences():
    def fun(x):
        return np.ma.masked if x[0].real > 1 or x[0].imag else x[0] ** 2

    with ThreadPoolExecutor(2) as pool:
        result = of.minimize(fun, [1.0], jac=of.Differences(executor=pool), max_iter=0)
    assert result.jac[0] == pytest.approx(2, rel=1e-5)
    with pytest.raises(ValueError, match="gradient at x0 is not finite"):
        of.minimize(fun, [1.0], jac="complex-step")


def spawned():
    return ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn"))


@pytest.mark.parametrize("make_pool", [ThreadPoolExecutor, spawned])
def test_parallel_differences_keep_the_error_state(make_pool):
    def slope(executor):
        jac = of.Differences(executor=executor)
        return of.minimize(
            overflows_above_one, 1, jac=jac, catch=FloatingPointError, max_iter=0
        ).jac

    with make_pool() as pool, np.errstate(all="raise"):
        assert slope(pool) == slope(None) == pytest.approx(2, rel=1e-5)
        # A handler that cannot be sent to a process must not stop the other settings from going.
        with np.errstate(under="call", call=lambda *_: None):
            assert slope(pool) == pytest.approx(2, rel=1e-5)


def test_parallel_differences_keep_the_error_handler():
    seen = []
    with ThreadPoolExecutor(1) as pool, np.errstate(all="call", call=lambda e, _: seen.append(e)):
        of.minimize(overflows_above_one, 1, jac=of.Differences(executor=pool), max_iter=0)
    assert set(seen) == {"overflow"}


def test_the_partial_result_of_an_error():
    with pytest.raises(ZeroDivisionError) as caught:
        of.minimize(rosen, START, callback=lambda state: 1 / 0)
    assert of.partial_result(caught.value) is caught.value.optframe_result
    assert of.partial_result(caught.value, of.Result[dict]).nit == 1
    assert of.partial_result(caught.value, of.MultistartResult) is None
    assert of.partial_result(ValueError()) is None


@pytest.mark.parametrize("function", [of.minimize, of.iterate, of.multistart, of.check_gradient])
def test_help_is_readable(function):
    # Python 3.13 indents each parameter on a line of its own, which adds nothing to read.
    text = " ".join(pydoc.render_doc(function, renderer=pydoc.plaintext).split())
    assert "Returns:" in text
    assert "numpy." not in text
    assert text.index(function.__doc__.splitlines()[0]) < 1000
