"""x0 as nested dicts, against a likelihood whose minimum is known and against flat runs."""

import json
import pickle
from concurrent.futures import ThreadPoolExecutor
from types import MappingProxyType

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes
from numpy.testing import assert_allclose, assert_array_equal

import optframe as of
from optframe._values.layout import Layout, flat
from tests.functions import METHODS

DATA = np.random.default_rng(0).normal([1.0, -2.0], 0.5, size=(50, 2))
BEST = [*DATA.mean(axis=0), np.sqrt(DATA.var(axis=0).mean())]
X0 = {"mean": np.zeros(2), "noise": {"sd": 1.0}}
POSITIVE = {"noise": {"sd": (0.01, None)}}


def nll(p, data=DATA):
    sd = p["noise"]["sd"]
    return data.size * np.log(sd) + np.sum((data - p["mean"]) ** 2) / (2 * sd**2)


def slopes(p, data=DATA):
    """The names come in another order than in X0."""
    sd, misses = p["noise"]["sd"], data - p["mean"]
    return {
        "noise": {"sd": data.size / sd - np.sum(misses**2) / sd**3},
        "mean": -misses.sum(axis=0) / sd**2,
    }


def numbers(p):
    return [*p["mean"], p["noise"]["sd"]]


def named(x):
    return {"mean": x[:2], "noise": {"sd": x[2]}}


@pytest.mark.parametrize(
    ("fun", "jac"),
    [
        (nll, None),
        (nll, "complex-step"),
        (nll, of.Differences("central", step={"mean": 1e-4, "noise": 1e-6})),
        (nll, slopes),
        (nll, lambda p, data: numbers(slopes(p, data))),
        (lambda p, data: (nll(p, data), slopes(p, data)), True),
    ],
)
def test_a_fit(fun, jac):
    result = of.minimize(fun, X0, args=(DATA,), jac=jac, bounds=POSITIVE)
    assert result.success
    assert_allclose(numbers(result.x), BEST, rtol=1e-6)
    assert_allclose(numbers(result.jac), 0, atol=1e-3)
    assert list(result.x) == list(result.jac) == ["mean", "noise"]
    assert json.loads(json.dumps(result.x["noise"])) == result.x["noise"]


@pytest.mark.parametrize("method", METHODS)
def test_names_change_no_step(method):
    options = {"method": method, "max_iter": 15, "gtol": 1e-6}
    with_names = of.minimize(nll, X0, jac=slopes, bounds=POSITIVE, x_scale={"mean": 4}, **options)
    without = of.minimize(
        lambda x: nll(named(x)),
        numbers(X0),
        jac=lambda x: numbers(slopes(named(x))),
        bounds=[(None, None), (None, None), (0.01, None)],
        x_scale=[4, 4, 1],
        **options,
    )
    assert_array_equal(numbers(with_names.x), without.x)
    assert_array_equal(numbers(with_names.jac), without.jac)
    assert with_names.nfev == without.nfev


def test_parallel_differences():
    with ThreadPoolExecutor(2) as pool:
        result = of.minimize(nll, X0, jac=of.Differences(executor=pool), bounds=POSITIVE)
    assert_allclose(numbers(result.x), BEST, rtol=1e-6)


def test_fun_and_callbacks_may_spoil_what_they_are_given():
    def spoiling(p):
        value = nll(p)
        p["mean"][:] = np.nan
        p.clear()
        return value

    options = {"jac": slopes, "bounds": POSITIVE, "history": True}
    dirty = of.minimize(spoiling, X0, callback=lambda state: state.x["noise"].clear(), **options)
    clean = of.minimize(nll, X0, **options)
    paths = [[numbers(r.x) for r in result.history.records] for result in (dirty, clean)]
    assert paths[0] == paths[1]
    assert numbers(X0) == [0, 0, 1]


def test_states_and_interrupted_results_have_the_names():
    with of.iterate(nll, X0, jac=slopes, bounds={"mean": (0, 0), **POSITIVE}) as run:
        state = next(run)
    assert_allclose(numbers(state.jac), numbers(slopes(state.x)))
    assert numbers(state.projected_jac) == [0, 0, state.jac["noise"]["sd"]]
    assert not state.x["mean"].flags.writeable
    with pytest.raises(ZeroDivisionError) as caught:
        of.minimize(nll, X0, bounds=POSITIVE, callback=lambda state: 1 / 0)
    best = pickle.loads(pickle.dumps(of.partial_result(caught.value)))
    assert best.fun == nll(best.x)


def test_criteria_and_the_progress_bar(capsys):
    pytest.importorskip("tqdm")
    options = {"jac": slopes, "bounds": POSITIVE}
    result = of.minimize(nll, X0, until=of.GradientNorm(0.1, norm=2), progress=True, **options)
    assert np.linalg.norm(numbers(result.jac)) <= 0.1
    assert "|g|=" in capsys.readouterr().err
    result = of.minimize(nll, X0, until=lambda state: state.x["mean"][1] < -1, **options)
    assert result.status is of.Status.STOPPED


@pytest.mark.parametrize(
    ("bounds", "expected"),
    [
        ({}, [-5, 5, 5]),
        ({"a": None, "b": {"c": (None, np.nan)}}, [-5, 5, 5]),
        ({"a": (0, 1)}, [0, 1, 5]),
        ({"a": [0, 1]}, [0, 1, 5]),
        ({"a": [(0, 1), (2, 3)]}, [0, 3, 5]),
        ({"a": ((0, 1), (2, 3))}, [0, 3, 5]),
        ({"a": (np.array([-1, 1]), np.array([2, 4]))}, [-1, 4, 5]),
        ({"a": ([None, 6], None)}, [-5, 6, 5]),
        ({"b": (0, 2)}, [-5, 5, 2]),
        ((0, 2), [0, 2, 2]),
        ([(0, 1), (0, 2), (0, 3)], [0, 2, 3]),
    ],
)
def test_ways_to_write_bounds(bounds, expected):
    def fun(p):
        return np.sum((p["a"] - [-5, 5]) ** 2) + (p["b"]["c"] - 5) ** 2

    result = of.minimize(fun, {"a": [1, 1], "b": {"c": 1}}, bounds=bounds)
    assert_allclose(flat(result.x), expected, atol=1e-6)


def holding_itself():
    outer = {"mean": (0, 1), "noise": {}}
    outer["noise"]["sd"] = outer
    return outer


@pytest.mark.parametrize(
    ("x0", "options", "cause"),
    [
        (holding_itself(), {}, "holds itself, at noise.sd"),
        ({}, {}, "x0 is empty"),
        ({"a": {"b": [1, np.nan]}}, {}, r"a\.b\[1\] is nan"),
        ({"a": {"b": "1"}}, {}, r"x0 for a\.b must be a real number"),
        ({"a": None}, {}, "x0 for a must be a real number"),
        ({"a": [{"b": 1}]}, {}, "x0 for a must be a real number"),
        (X0, {"bounds": {"noise": {"sdd": (0, 1)}}}, "'noise.sdd'. Did you mean 'noise.sd'"),
        (X0, {"bounds": {"noise.sd": (0, 1)}}, "nested dicts"),
        (X0, {"bounds": holding_itself()}, "bounds for noise.sd is a dict"),
        (X0, {"bounds": {"noise": {"sd": (2, 1)}}}, "no room for noise.sd"),
        (X0, {"bounds": {"mean": [(0, 1)] * 3}}, "bounds for mean must be 2"),
        (X0, {"bounds": {"mean": (np.zeros(3), 1)}}, r"bounds for mean has shape \(3,\)"),
        (X0, {"bounds": {"mean": 1}}, "bounds for mean must be"),
        (X0, {"x_scale": {"maen": 1}}, "Did you mean 'mean'"),
        (X0, {"x_scale": {"mean": [1, 0]}}, r"positive.*mean\[1\]"),
        (X0, {"jac": of.Differences(step={"mean": 1e-6})}, "step has no entry for noise.sd"),
        (X0, {"jac": lambda p: {"mean": [0, 0]}}, "gradient has no entry for noise.sd"),
        (X0, {"jac": lambda p: slopes(p) | {"extra": 0}}, "'extra'"),
        (X0, {"jac": lambda p: slopes(p) | {"noise": 0}}, "gradient for noise must be a dict"),
        (X0, {"jac": lambda p: slopes(p) | {"mean": 0}}, r"for mean has shape \(\).*\(2,\)"),
        (X0, {"jac": lambda p: [0, 0]}, "a dict with the names of x0"),
        ({"w": np.ones((2, 3))}, {"jac": lambda p: {"w": p["w"].T}}, r"w has shape \(3, 2\)"),
        ([1.0], {"x_scale": {"a": 1}}, "x0 is an array and has no names"),
    ],
)
def test_a_mistake_is_named(x0, options, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        of.minimize(lambda p: 1.0, x0, **options)


def test_a_wrong_gradient_is_named():
    def wrong(p):
        return slopes(p) | {"noise": {"sd": -slopes(p)["noise"]["sd"]}}

    assert of.check_gradient(nll, X0, jac=slopes)
    (mismatch,) = of.check_gradient(nll, X0, jac=wrong).mismatches
    assert (mismatch.name, mismatch.index) == ("noise.sd", 2)
    result = of.minimize(nll, X0, jac=wrong, bounds=POSITIVE)
    assert result.status is of.Status.BAD_GRADIENT
    assert "noise.sd" in result.message


def test_names_are_shown_as_text():
    result = of.minimize(lambda p: (p["<b>"]["$x$"] - 2) ** 2, {"<b>": {"$x$": 2}}, max_iter=0)
    assert "x: <b>.$x$ = 2\n" in repr(result)
    assert "&lt;b&gt;.$x$ = 2" in result._repr_html_()
    assert "<b>" not in result._repr_html_()


def test_the_history_has_a_column_for_each_name():
    pytest.importorskip("pandas")
    x0 = {"fun": 3.0, "w": np.array([[1.0, 2.0]]), "noise": {"sd": 4.0}}
    frame = of.minimize(lambda p: flat(p) @ flat(p), x0, history=True).history.to_frame()
    columns = ["fun", "x.fun", "w[0, 0]", "w[0, 1]", "noise.sd"]
    assert frame.loc[0, columns].tolist() == [30, 3, 1, 2, 4]


def test_a_journal_resumes_and_refuses_names_that_changed_places(tmp_path):
    calls, journal = [], tmp_path / "journal"

    def fun(p):
        calls.append(p)
        return (p["a"] - 1) ** 2 + (p["b"] - 2) ** 4

    first = of.minimize(fun, {"a": 0, "b": 0}, journal=journal)
    calls.clear()
    assert of.minimize(fun, {"a": 0, "b": 0}, journal=journal).x == first.x
    assert calls == []
    with pytest.raises(of.JournalError, match="names in x0") as caught:
        of.minimize(fun, {"b": 0, "a": 0}, journal=journal)
    assert str(caught.value).endswith("delete it to start afresh.")  # No flag of the command's.


def wells(p):
    return (p["a"] ** 2 - 1) ** 2 + p["a"] / 10 + np.sum((p["b"]["c"] - 2) ** 2)


def test_multistart_from_given_starts():
    starts = [{"a": 1.1, "b": {"c": [0, 0]}}, {"b": {"c": [0, 1]}, "a": -1.1}]
    found = of.multistart(wells, starts, merge_within={"a": 0.1, "b": 0.1})
    assert found.found_by == ((1,), (0,))
    assert_allclose(flat(found.best.x), [-1.012, 2, 2], atol=1e-3)
    assert flat(found.starts[1]).tolist() == [-1.1, 0, 1]
    assert "a = -1.012" in repr(found)
    (failure,) = of.multistart(wells, starts[:1], max_iter=0).failures
    assert failure.start["a"] == 1.1


@pytest.mark.parametrize(
    "options",
    [
        {"bounds": {"a": (-2, 2), "b": {"c": [(0, 3)] * 2}}},
        {"bounds": {"b": {"c": (np.zeros(2), 3)}}, "region": {"a": (-2, 2)}},
        {"bounds": {"b": (0, 3)}, "region": {"a": (-2, 2), "b": {"c": [(-9, 9)] * 2}}},
    ],
)
def test_multistart_draws_starts_with_the_names_of_the_box(options):
    found = of.multistart(wells, 6, **options)
    assert [round(minimum.x["a"]) for minimum in found.minima] == [-1, 1]
    drawn = np.array([start["b"]["c"] for start in found.starts])
    assert drawn.shape == (6, 2) and 0 <= drawn.min() < drawn.max() <= 3


@pytest.mark.parametrize(
    ("starts", "options", "cause"),
    [
        ({"a": 1}, {}, "list of dicts"),
        ([{"a": 1, "b": 1}, {"a": 1}], {}, r"starts\[1\] has no entry for b"),
        (2, {"bounds": {"a": (0, 1), "b": {"c": (0, None)}}}, "drawn for b.c"),
        (2, {"region": holding_itself()}, "holds itself"),
        (2, {"bounds": (0, 1)}, "how many variables"),
        (2, {"bounds": {}}, "at least one variable"),
    ],
)
def test_a_mistake_in_the_starts_is_named(starts, options, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        of.multistart(wells, starts, **options)


@pytest.mark.parametrize(
    ("fun", "jac"), [(nll, None), (nll, slopes), (lambda p: (nll(p), slopes(p)), True)]
)
def test_a_problem_with_names_is_flat(fun, jac):
    problem = of.Problem("fit", fun, X0, jac=jac, bounds=POSITIVE)
    result = of.minimize(problem.fun, problem.x0, jac=problem.jac, bounds=problem.bounds)
    assert_allclose(result.x, BEST, rtol=1e-6)


SHAPES = st.recursive(
    array_shapes(min_dims=0, max_dims=3, min_side=0, max_side=3),
    lambda inner: st.dictionaries(st.sampled_from(["a", "b", "c", 1]), inner, max_size=3),
    max_leaves=6,
)


@settings(derandomize=True, max_examples=60, deadline=None)
@given(st.dictionaries(st.sampled_from("xyz"), SHAPES))
def test_each_name_leads_to_its_own_variable(shapes):
    layout = Layout(shapes)
    vector = np.arange(float(layout.size))
    x = layout.unflatten(vector)
    assert Layout.of(MappingProxyType(x)).shapes == shapes
    assert_array_equal(layout.flatten("x", dict(reversed(x.items()))), vector)
    assert layout.names() == [layout.name(index) for index in range(layout.size)]
    for index, name in enumerate(layout.names()):
        keys, _, place = name.removesuffix("]").partition("[")
        found = x
        for key in keys.split("."):
            found = found[1 if key == "1" else key]
        assert found[tuple(map(int, place.split(","))) if place else ()] == index
