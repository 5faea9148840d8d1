"""The arithmetic and the guards of tests/benchmarks. No benchmark is run here."""

import math
from types import SimpleNamespace

import numpy as np
import pytest

from optframe._compare.race import race
from optframe._compare.task import make_task
from tests.benchmarks import (
    cutest,
    fits,
    homogeneous,
    memory,
    overhead,
    page,
    runner,
    sections,
    verdicts,
)
from tests.benchmarks.findings import Findings, Goal, Table, geometric_mean
from tests.benchmarks.peers import NLOPT, lineup


def bowl():
    return make_task("bowl", lambda x: (x @ x, 2 * x), [3.0], jac=True, minimum=0.0)


def test_goals():
    assert [Goal("g", v, at_most=2).met for v in (2, 2.1, math.nan)] == [True, False, False]
    assert [Goal("g", v, at_least=2).met for v in (2, 1.9, math.nan)] == [True, False, False]
    assert geometric_mean([2, 8]) == pytest.approx(4)
    assert math.isnan(geometric_mean([]))


def test_markdown():
    table = Table(["a|b", "c"], [[0.12345, 1234.0], [math.inf, 7]])
    assert table.markdown() == "| a\\|b | c |\n| --- | --- |\n| 0.123 | 1,234 |\n| - | 7 |"


def test_the_page_gets_each_figure_once_and_no_target():
    goals = [
        Goal("in the table", 0.25, at_most=0.2),
        Goal("elsewhere", 1.0, at_least=0.75, on_page=True),
    ]
    findings = Findings([Table(["cost", "count"], [[0.25, 1]])], goals)
    assert all(word in findings.text() for word in ("<= 0.2", "MISSED", ">= 0.75", "met"))
    assert findings.markdown().endswith("| 0.25 | 1 |\n\n- elsewhere: 1")
    assert not any(word in page.read() for word in ("MISSED", "| met |", "| target |"))


def test_a_new_file_is_a_new_section(tmp_path):
    for name in ("a_new_one", "box", "free"):
        (tmp_path / f"{name}.py").write_text("import not_installed\ndef run(options): ...")
    (tmp_path / "shared.py").write_text("class Tool:\n    def run(options): ...")
    assert sections.find(tmp_path) == ("free", "box", "a-new-one")


def test_problems_choose_their_sections():
    assert runner.parse(["--problems", "probit", "HS1"]).sections == ["own-stop", "box"]


def test_only_the_named_region_is_rewritten():
    text = "a <!-- begin x -->old<!-- end x --> b <!-- begin y -->kept<!-- end y -->"
    assert page.rewritten(text, {"x": r"\1"}) == text.replace("old", "\n\n\\1\n\n")
    with pytest.raises(ValueError, match="begin z"):
        page.rewritten(text, {"z": ""})


def test_the_page_has_a_region_for_every_section():
    assert runner.parse(["--write"]).sections == runner.SECTIONS


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("--write --quick", "only full runs"),
        ("--write --problems CUBE", "only full runs"),
        ("--write --perturb 0", "only full runs"),
        ("--problems ROSENBR", "tuning list"),
        ("box --problems CUBE", "None of these"),
        ("memory --perturb 1", "apply only to"),
        ("own-stop --perturb 1", "apply only to"),
        ("rough --problems probit", "None of these"),
        ("--problems probt", "Did you mean 'probit'"),
        ("fre", "Did you mean 'free'"),
    ],
)
def test_refusals(line, message, capsys):
    with pytest.raises(SystemExit):
        runner.parse(line.split())
    assert message in capsys.readouterr().err


def test_selection():
    options = runner.parse([])
    assert [len(cutest.select(section, options)) for section in ("free", "box")] == [98, 63]
    small = cutest.select("no-gradient", options)
    assert "POWELLSG" in small  # n = 12
    assert "DIXMAANC" not in small  # n = 15


def test_perturbed_starts_are_seeded_and_move_by_one_percent():
    x0 = np.repeat([0.0, 200.0], 2000)
    moved = cutest.perturbed(x0, "CUBE", 1)
    assert (moved - x0).reshape(2, -1).std(axis=1) == pytest.approx([0.01, 2], rel=0.1)
    assert np.array_equal(moved, cutest.perturbed(x0, "CUBE", 1))
    assert not np.array_equal(moved, cutest.perturbed(x0, "CUBE", 2))


@pytest.mark.parametrize(
    ("success", "x", "gain", "wrong"),
    [(True, 0.1, 0.01, True), (True, 0, 0, False), (False, 0, 0, True), (False, 2, 1, False)],
)
def test_verdicts(success, x, gain, wrong):
    pytest.importorskip("scipy")
    answer = SimpleNamespace(success=success, x=np.array([x], dtype=float))
    claim = verdicts.examine(bowl(), lambda *_, **__: answer)
    assert (claim.gain, claim.wrong) == (pytest.approx(gain), wrong)


@pytest.mark.parametrize(
    ("success", "y", "wrong"), [(True, 0, True), (False, 0, False), (True, 2**0.5, False)]
)
def test_verdicts_at_a_saddle_and_at_the_minimum_beside_it(success, y, wrong):
    pytest.importorskip("scipy")

    def pair(p):
        return p[0] ** 2 - p[1] ** 2 + p[1] ** 4 / 4, [2 * p[0], p[1] ** 3 - 2 * p[1]]

    answer = SimpleNamespace(success=success, x=np.array([0.0, y]))
    claim = verdicts.examine(make_task("saddle", pair, [1, 0], jac=True), lambda *_, **__: answer)
    assert (claim.wrong, claim.at_saddle) == (wrong, y == 0)
    assert claim.gain == pytest.approx(float(y == 0), abs=1e-12)


def test_calls_are_compared_only_where_both_succeed():
    ours = [verdicts.Claim("p", True, calls, 0) for calls in (10, 999)]
    theirs = [verdicts.Claim("p", success, 20, 0) for success in (True, False)]
    assert verdicts.calls_ratio(ours, theirs) == pytest.approx(0.5)


def test_overhead_leaves_out_the_objective():
    now = [0.0]

    def spend(seconds):
        now[0] += seconds

    def solve(fun, x0, jac):
        for _ in range(3):
            spend(2)
            fun(x0)
        return SimpleNamespace(nit=2)

    assert overhead.overhead(solve, lambda x: spend(100), None, clock=lambda: now[0]) == 3


def test_peak_memory_counts_the_solvers_vectors_and_none_of_the_objectives():
    n = 100_000
    pair, x = memory.lean_quadratic(n), np.ones(n)
    assert memory.peak_vectors(lambda: np.ones((3, n)).size, n)[0] == pytest.approx(3, abs=0.1)
    assert memory.peak_vectors(lambda: pair(x), n)[0] < 0.1


def test_the_homogeneous_family_is_judged_by_distance():
    task, centre = homogeneous.family_member(4, 3, 0, offset=1)
    assert task.evaluate(3 * centre)[0] - 1 == pytest.approx(2**3 * (task.first - 1))
    meter = homogeneous.DistanceMeter(task, centre)
    meter.run(lambda fun, x0, **_: [fun(centre * (1 + e)) for e in (1, 1.1e-6, 0.9e-6, 0)])
    assert meter.cost(1e-6) == meter.calls == 3
    cases = [(7, 2, {"s": 60}), (12, 2, {"s": math.inf})]
    assert homogeneous.relative_cost(cases, "s") == pytest.approx((6 * 100) ** 0.5)


@pytest.mark.parametrize(
    "pair",
    [
        overhead.extended_rosenbrock,
        memory.lean_quadratic(6),
        homogeneous.family_member(6, 1.5, 0, 0)[0].evaluate,
        fits.logistic_loss(np.arange(6.0)[:, None], np.arange(6) % 3),
        fits.logistic_loss(np.eye(5), np.arange(5) % 2),
    ],
)
def test_gradients(pair):
    x = np.random.default_rng(0).standard_normal(6)
    central = [(pair(x + step)[0] - pair(x - step)[0]) / 2e-5 for step in 1e-5 * np.eye(6)]
    np.testing.assert_allclose(pair(x)[1], central, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("classes", [2, 3])
def test_the_logistic_loss_has_scikit_learns_minimum(classes):
    pytest.importorskip("sklearn", minversion="1.6")
    features = np.random.default_rng(0).standard_normal((60, 3))
    task = fits.fit_task("fit", features, np.arange(60) % classes)
    row = race(make_task("fit", task.evaluate, task.x0, jac=True), lineup(["bfgs"]))
    assert row.minimum == pytest.approx(task.minimum, rel=1e-12)


def test_nlopt_is_stopped_at_the_budget_without_an_error():
    pytest.importorskip("nlopt")
    task = make_task("p", overhead.extended_rosenbrock, [-1.2, 1], jac=True, minimum=0.0)
    short, full = (race(task, lineup([NLOPT]), budget) for budget in (5, 500))
    assert full.costs[0] < short.costs[0] == math.inf
    assert not short.errors
    assert not full.errors
