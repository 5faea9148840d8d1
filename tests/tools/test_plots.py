"""optframe.plots, drawn and rendered by the real matplotlib."""

import io
import math
import subprocess
import sys

import attrs
import numpy as np
import pytest

import optframe as of
from optframe import plots

Figure = pytest.importorskip("matplotlib.figure").Figure
ROSENBROCK = of.get_problem("rosenbrock")


def solve(fun=ROSENBROCK.fun, x0=ROSENBROCK.x0, jac=ROSENBROCK.jac, **options):
    return of.minimize(fun, x0, jac=jac, history=True, **options)


def draw(plot, *arguments, **options):
    ax = Figure(layout="constrained").add_subplot()
    assert plot(*arguments, ax=ax, **options) is ax
    ax.figure.savefig(io.BytesIO(), format="png", dpi=40)
    return ax


def lines(ax):
    return {line.get_label(): line.get_xydata() for line in ax.lines}


class Wayward:
    """Steepest descent that asks for a restart at its 3rd proposal, and goes uphill at its 7th."""

    proposals = 0

    def start(self, point):
        return self

    def propose(self, point):
        self.proposals += 1
        if self.proposals == 3:
            return of.Restart("tired")
        return of.Direction(point.jac if self.proposals == 7 else -point.jac)


@attrs.frozen
class Fixed:
    name: str
    value: float

    def margin(self, transition):
        return self.value


def test_convergence_shows_the_values_that_the_callback_saw():
    states = []
    shown = lines(draw(plots.convergence, solve(callback=states.append, gtol=1e-2)))
    assert shown["F"].tolist() == [[0, pytest.approx(24.2)], *([s.nit, s.fun] for s in states)]
    assert shown["largest gradient component"][1:, 1].tolist() == [abs(s.jac).max() for s in states]


def test_restarts_and_repairs_are_marked_where_they_happened():
    result = solve(method=of.Solver(Wayward(), "armijo"), max_iter=9)
    shown = lines(draw(plots.convergence, result))
    assert (shown["restart"][:, 0].tolist(), shown["repair"][:, 0].tolist()) == ([3, 6], [6])
    on_path = lines(draw(plots.path, result))["repair"]
    assert on_path.tolist() == [result.history.records[6].x.tolist()]
    (crosses,) = [line for line in draw(plots.margins, result).lines if line.get_marker() == "x"]
    ((step, height),) = crosses.get_xydata()
    lane = [finding.name for finding in result.report.findings].index("gradient-related")
    assert (step, round(height)) == (6, -lane)


def test_a_negative_function_is_shown_above_its_lowest_value():
    shown = lines(draw(plots.convergence, solve(lambda x: ROSENBROCK.fun(x) - 100)))
    assert shown["F + 100"][0, 1] == pytest.approx(24.2)


def test_an_exact_zero_is_inside_the_picture():
    result = solve(lambda x: x @ x / 2, [1.0, 2.0], lambda x: x, method="steepest/cubic")
    assert result.fun == 0
    ax = draw(plots.convergence, result)
    marks = np.vstack([line.get_xydata() for line in ax.lines if line.get_marker() == "v"])
    assert marks[:, 0].tolist() == [result.nit] * 2
    assert (marks[:, 1] > ax.get_ylim()[0]).all()


AWKWARD = {
    "no step": {"x0": [1, 1]},
    "at the origin": {"fun": lambda x: 0.0, "x0": [0, 0], "jac": None},
    "no gradient yet": {"jac": None, "max_evals": 1},
    "unbounded": {"fun": lambda x: -x[0] - x[1], "jac": None},
    "wrong gradient": {"jac": lambda x: -ROSENBROCK.jac(x)},
    "tiny": {"fun": lambda x: 1e-200 * (x @ x) ** 2, "jac": lambda x: 4e-200 * (x @ x) * x},
    "checks off": {"checks": "off"},
    "a fixed variable": {"bounds": [(0.5, 0.5), (None, None)]},
    "a matrix": {"fun": lambda x: x[0, 0] ** 2 + x[1, 0] ** 4, "x0": [[1], [2]], "jac": None},
}


@pytest.mark.parametrize("case", AWKWARD)
def test_awkward_runs_are_drawn_without_a_warning(case):
    result = solve(**AWKWARD[case])
    path = draw(plots.path, result, AWKWARD[case].get("fun", ROSENBROCK.fun), grid=12)
    assert lines(path)["end"].tolist() == [result.x.ravel().tolist()]
    for ax in (path, draw(plots.convergence, result), draw(plots.margins, result)):
        assert np.isfinite([*ax.get_xlim(), *ax.get_ylim()]).all()


def test_infinite_margins_and_odd_names_are_shown():
    odd = r"$\nonsense{$"
    added = [Fixed(odd, math.inf), Fixed("never", -math.inf), Fixed("nan", math.nan)]
    result = solve(method=of.Solver("bfgs", "wolfe", conditions=added), max_iter=4)
    ax = draw(plots.margins, result)
    assert [label.get_text() for label in ax.get_yticklabels()][-3:] == [odd, "never", "nan"]
    assert [text.get_text() for text in ax.texts][-3:] == ["held\ninf", "violated", "violated"]
    crosses = [line.get_xdata().tolist() for line in ax.lines if line.get_marker() == "x"]
    assert crosses == [[1, 2, 3, 4]] * 2


def test_a_failure_that_ends_the_run_is_marked():
    result = solve(jac=lambda x: -ROSENBROCK.jac(x))
    crosses = [line for line in draw(plots.margins, result).lines if line.get_marker() == "x"]
    assert len(crosses) == len(result.report.violations) > 0


def test_contours_are_level_sets_of_the_function():
    def bowl(x, weight):
        return x[0] ** 2 + weight * x[1] ** 2, 2 * x * [1, weight]

    ax = draw(plots.path, solve(bowl, [3, 1], True, args=(9,)), bowl, args=(9,))
    contours = ax.collections[-1]
    for level, curve in list(zip(contours.levels, contours.get_paths(), strict=True))[3:]:
        assert curve.vertices**2 @ [1, 9] == pytest.approx(level, rel=0.02)


def test_the_path_keeps_to_the_bounds_of_the_run():
    calls = []
    result = solve(bounds=[(-1.3, 0.5), (None, 1.1)], x_scale=[4, 0.5])
    ax = draw(plots.path, result, lambda x: calls.append(x) or ROSENBROCK.fun(x), grid=9)
    assert len(calls) == 81
    assert (np.min(calls, axis=0)[0], *np.max(calls, axis=0)) == (-1.3, 0.5, 1.1)
    assert "out of bounds" in ax.get_legend_handles_labels()[1]


@pytest.mark.parametrize("root", [math.sqrt, np.sqrt, lambda t: math.inf if t < 0 else t])
def test_a_function_may_be_undefined_on_part_of_the_grid(root):
    ax = draw(plots.path, solve(), lambda x: root(x[0]) + x[1], grid=20)
    assert "F undefined" in ax.get_legend_handles_labels()[1]
    assert min(curve.vertices[:, 0].min() for curve in ax.collections[-1].get_paths()) >= 0


def test_mistakes_are_named():
    for plot in (plots.convergence, plots.margins, plots.path):
        with pytest.raises(ValueError, match="history=True"):
            plot(of.minimize(ROSENBROCK.fun, [1, 1]))
        with pytest.raises(TypeError, match="Result of minimize, not a History"):
            plot(solve().history)
        with pytest.raises(TypeError, match="one matplotlib Axes"):
            plot(solve(), ax=Figure())
    with pytest.raises(ValueError, match="2 variables, but this result has 3"):
        plots.path(solve(lambda x: x @ x, [1, 2, 3], None))
    with pytest.raises(ValueError, match="grid"):
        plots.path(solve(), ROSENBROCK.fun, grid=1)
    with pytest.raises(TypeError, match="forgotten"):
        plots.path(solve(), lambda x, forgotten: 0.0, grid=3)


def test_matplotlib_is_loaded_late_and_its_settings_are_kept():
    script = """
import sys, optframe as of
from optframe import plots
assert "matplotlib" not in sys.modules
result = of.minimize(lambda x: x @ x, [1, 2], history=True)
sys.modules["matplotlib"] = None
try:
    plots.convergence(result)
except ImportError as error:
    print(error)
del sys.modules["matplotlib"]
import matplotlib
matplotlib.use("svg")
before = dict(matplotlib.rcParams)
figures = {plot(result).figure for plot in (plots.convergence, plots.margins, plots.path)}
assert len(figures) == 3 and dict(matplotlib.rcParams) == before
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "needs matplotlib" in done.stdout


def test_an_unbounded_run_has_a_path_and_a_cross_in_its_own_lane():
    result = solve(lambda x: -x[0] - 2 * x[1], [0.0, 0.0], None)
    assert result.status is of.Status.UNBOUNDED
    drawn = [line.get_xydata().tolist() for line in draw(plots.path, result).lines]
    assert [result.history.records[-1].x.tolist(), result.x.tolist()] in drawn
    fall = lines(draw(plots.convergence, result))[f"F + {-result.fun:.6g}"]
    assert fall[0, 1] == -result.fun

    ax = draw(plots.margins, result)
    lanes = {label.get_text(): label.get_position()[1] for label in ax.get_yticklabels()}
    crosses = [line.get_ydata()[0] for line in ax.lines if line.get_marker() == "x"]
    assert crosses == [lanes[finding.name] for finding in result.report.violations]
    assert lanes["bounded below"] in crosses


def test_zero_is_marked_at_a_tick_that_says_zero():
    ax = draw(
        plots.convergence,
        solve(lambda x: x @ x / 2, [1.0, 2.0], lambda x: x, method="steepest/cubic"),
    )
    ticks = {label.get_text(): label.get_position()[1] for label in ax.get_yticklabels()}
    marks = np.vstack([line.get_xydata() for line in ax.lines if line.get_marker() == "v"])
    assert set(marks[:, 1]) == {ticks["0"]} == {min(ticks.values())}
    assert ticks["$10^{0}$"] == 1


def test_a_masked_value_is_drawn_as_undefined():
    ax = draw(plots.path, solve(), lambda x: np.ma.sqrt(x[0]) + x[1], grid=9)
    assert "F undefined" in ax.get_legend_handles_labels()[1]


def test_named_parameters_label_the_axes_as_plain_text():
    odd = r"$\nonsense{$"

    def fun(p):
        return (p[odd][0] - 1) ** 2 + (p["noise"]["sd"] - 2) ** 4

    result = solve(fun, {odd: [0.0], "noise": {"sd": 1.0}}, None)
    ax = draw(plots.path, result, fun, grid=9)
    assert (ax.get_xlabel(), ax.get_ylabel()) == (f"{odd}[0]", "noise.sd")
    assert lines(ax)["end"].tolist() == [[result.x[odd][0], result.x["noise"]["sd"]]]
    assert lines(draw(plots.convergence, result))["F"][0].tolist() == [0, 2]
    draw(plots.margins, result)
