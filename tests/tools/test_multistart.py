import numpy as np
import pytest

import optframe as of
from optframe_plugins import Wolfe

# The four zeros of Himmelblau's function, to six decimals.
HIMMELBLAU = [(3.0, 2.0), (-2.805118, 3.131313), (-3.779310, -3.283186), (3.584428, -1.848127)]
BOX = [(-5, 5)] * 2


def himmelblau(x):
    return (x[0] ** 2 + x[1] - 11) ** 2 + (x[0] + x[1] ** 2 - 7) ** 2


def wells(x, tilt=0.5):
    return x[0] ** 4 - 2 * x[0] ** 2 + tilt * x[0]


def never(x):
    pytest.fail("fun was called")


def test_finds_each_minimum_once():
    found = of.multistart(himmelblau, 30, bounds=BOX, seed=1)
    assert found.success and not found.failures
    np.testing.assert_allclose(
        sorted(m.x.tolist() for m in found.minima), sorted(HIMMELBLAU), atol=1e-5
    )
    assert sorted(index for by in found.found_by for index in by) == list(range(30))
    for minimum, by in zip(found.minima, found.found_by, strict=True):
        assert minimum.fun == min(found.results[index].fun for index in by)


def test_best_first_and_every_call_counted():
    calls = []

    def counted(x, tilt):
        calls.append(x)
        return wells(x, tilt)

    found = of.multistart(counted, [[1.1], [-1.2], [0.9]], args=(0.5,))
    low, _, high = sorted(np.roots([4, 0, -4, 0.5]))
    np.testing.assert_allclose([m.x[0] for m in found.minima], [low, high], atol=1e-6)
    assert found.best is found.minima[0]
    assert found.found_by == ((1,), (0, 2))
    assert found.nfev == len(calls)


def test_each_run_is_that_of_minimize():
    options = {"method": "cg", "gtol": 1e-3, "history": True, "bounds": BOX}
    found = of.multistart(himmelblau, 3, **options)
    for start, result in zip(found.starts, found.results, strict=True):
        alone = of.minimize(himmelblau, start, **options)
        assert (result.x.tolist(), result.method) == (alone.x.tolist(), alone.method)
        assert len(result.history.records) == alone.nit + 1


@pytest.mark.parametrize(("unit", "offset"), [(1e-8, 0), (1e8, 0), (1, 1e5)])
def test_minima_are_told_apart_in_any_units(unit, offset):
    found = of.multistart(
        lambda x: wells((x - offset) / unit, tilt=0),  # Level, so no probe finds a lower well.
        offset + unit * np.array([[-1.2], [-0.9], [0.8], [1.1]]),
        jac=lambda x: (4 * (u := (x - offset) / unit) ** 3 - 4 * u) / unit,
        method=of.Solver("bfgs", Wolfe(max_step=unit / 10)),  # So that no run leaves its well.
    )
    assert sorted(found.found_by) == [(0, 1), (2, 3)]


def test_a_wide_region_does_not_merge_near_minima():
    assert len(of.multistart(wells, [[-1e4], [1e4], [-1.1], [0.9]]).minima) == 2


def test_a_flat_minimum_is_one():
    found = of.multistart(lambda x: np.sum(x**4), 8, jac=lambda x: 4 * x**3, region=BOX)
    assert len(found.minima) == 1


def test_merge_within_is_a_distance_for_each_variable():
    assert len(of.multistart(himmelblau, HIMMELBLAU, merge_within=10).minima) == 1
    assert len(of.multistart(himmelblau, HIMMELBLAU, merge_within=[1.5, 10]).minima) == 2


def test_the_seed_decides_the_starts():
    def draw(**seed):
        return of.multistart(himmelblau, 5, bounds=BOX, max_iter=0, **seed).starts.tolist()

    assert draw() == draw() == draw(seed=0) != draw(seed=1)
    assert draw(seed=np.random.default_rng(1)) == draw(seed=1)


def test_starts_fill_the_part_of_the_region_that_the_bounds_allow():
    found = of.multistart(
        himmelblau, 10, region=[(-9, 1), (0, 1)], bounds=zip([0, None], [None, 9], strict=True)
    )
    for column in found.starts.T:
        assert sorted((column * 10).astype(int)) == list(range(10))
    np.testing.assert_allclose(found.best.x, [3, 2], atol=1e-6)


def test_matrix_starts_and_scipy_bounds():
    optimize = pytest.importorskip("scipy.optimize")
    target = np.arange(6.0).reshape(2, 3)
    bounds = optimize.Bounds(np.zeros((2, 3)), 4)
    found = of.multistart(lambda x: np.sum((x - target) ** 2), 3, bounds=bounds)
    assert found.starts.shape == (3, 2, 3)
    np.testing.assert_allclose(found.best.x, np.minimum(target, 4), atol=1e-6)


def test_failures_are_reported_and_lose_no_other_start():
    def treacherous(x):
        if 10 < x[0] < 20:
            raise KeyError("no table")
        if x[0] > 100:
            return -x[0]
        return np.nan if x[0] < -10 else wells(x)

    found = of.multistart(treacherous, [[15.0], [1.0], [-15.0], [200.0], [-1.0]])
    assert found.found_by == ((4,), (1,))
    raised, undefined, unbounded = found.failures
    assert (raised.index, raised.start.tolist(), raised.result) == (0, [15.0], None)
    assert raised.reason == "KeyError: 'no table'" and isinstance(raised.error, KeyError)
    assert "not finite" in undefined.reason
    assert unbounded.result.status is of.Status.UNBOUNDED and unbounded.error is None
    assert "start 0 failed: KeyError" in str(found)
    assert "start 3 reached F" in str(found)


def test_no_minimum_is_no_success():
    found = of.multistart(himmelblau, 12, bounds=BOX, max_iter=1)
    assert not found.success and len(found.failures) == 12
    assert "2 more in .failures" in str(found)
    with pytest.raises(ValueError, match=r"No start reached a minimum.*MAX_ITER"):
        _ = found.best


def test_an_error_in_mid_run_keeps_the_best_point():
    def callback(state):
        raise OSError("disk")

    found = of.multistart(himmelblau, 2, bounds=BOX, callback=callback)
    assert [f.result.fun < himmelblau(f.start) for f in found.failures] == [True, True]


def test_an_error_of_every_start_is_raised():
    with pytest.raises(ValueError, match="one number"):
        of.multistart(lambda x: x, 4, bounds=BOX)


def test_an_interrupt_keeps_the_finished_starts():
    def interrupted(x):
        if x[0] == 7:
            raise KeyboardInterrupt
        return wells(x)

    with pytest.raises(KeyboardInterrupt) as caught:
        of.multistart(interrupted, [[1.0], [7.0], [-1.0]])
    found = caught.value.optframe_result
    assert found.found_by == ((0,),)
    assert [failure.index for failure in found.failures] == [1, 2]


def test_progress_counts_starts(capsys):
    pytest.importorskip("tqdm")
    of.multistart(wells, [[1.0], [-1.0], [2.0]], progress=True)
    assert "3/3" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("starts", "options", "message"),
    [
        (3, {}, "bounds or a region"),
        (3, {"bounds": [(0, 1), (0, None)]}, "variable 1, whose range is infinite"),
        (3, {"bounds": [(0, 1)], "region": [(2, 3)]}, "outside the bounds"),
        (3, {"region": [(1, 0)]}, "region must"),
        (3, {"region": (0, 1)}, "region must"),
        (3, {"bounds": BOX, "seed": "a"}, "seed"),
        (0, {"bounds": BOX}, "starts must be a whole number"),
        (True, {"bounds": BOX}, "starts must be a whole number"),
        ([], {}, "one a row"),
        ([1.0, 2.0], {}, "one a row"),
        ([[1.0], [1.0, 2.0]], {}, "starts must"),
        ([[1.0], [np.nan]], {}, r"starts\[1\] must be finite"),
        ([[1.0]], {"seed": 1}, "seed is for drawing"),
        ([[1.0]], {"region": [(0, 1)]}, "region is for drawing"),
        ([[1.0]], {"bounds": BOX}, "bounds must be 1"),
        ([[1.0]], {"journal": "run.db"}, "no journal"),
        ([[1.0]], {"maxiter": 3}, "Did you mean 'max_iter'"),
        ([[1.0]], {"executer": None}, "Did you mean 'executor'"),
        ([[1.0]], {"method": "bfgz"}, "Did you mean 'bfgs'"),
        ([[1.0]], {"jac": 3}, "jac must"),
        ([[1.0]], {"gtol": -1}, "gtol"),
        ([[1.0]], {"merge_within": -1}, "merge_within"),
        ([[1.0]], {"executor": 4}, "executor must"),
    ],
)
def test_bad_arguments_raise_before_any_evaluation(starts, options, message):
    with pytest.raises((TypeError, ValueError), match=message) as caught:
        of.multistart(never, starts, **options)
    assert not hasattr(caught.value, "optframe_result")
