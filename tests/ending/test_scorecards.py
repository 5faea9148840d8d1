"""A sample of the benchmarks ``curves`` and ``disguises``, and second runs from their successes."""

from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import optframe as of
from tests.benchmarks import curves, disguises, tight_fit
from tests.benchmarks.scorecard import Graded, Scorecard, Trial, silence
from tests.benchmarks.workloads.disguised import Disguised
from tests.benchmarks.workloads.everyday_fits import MODELS, EverydayFit
from tests.benchmarks.workloads.families import FAMILIES

FALSE = {"false success", "false failure", "wrong errors"}
# The benchmarks use the seeds below these, so the properties meet cases of their own.
seeds = st.integers(2000, 100_000)


def falsely_graded(graded_by_seed):
    return {seed: graded for seed, graded in graded_by_seed.items() if graded.grade in FALSE}


@pytest.mark.parametrize("model", range(len(MODELS)), ids=list(MODELS))
@silence()
def test_everyday_fits_get_true_verdicts_and_errors(model):
    cases = {seed: EverydayFit(seed) for seed in range(model, 96, len(MODELS))}
    graded = {seed: curves.ours(case) for seed, case in cases.items() if case.usable}
    assert falsely_graded(graded) == {}
    assert sum(run.grade == "found" for run in graded.values()) > len(cases) / 2


@pytest.mark.parametrize("family", range(len(FAMILIES)), ids=[f.__name__ for f in FAMILIES])
@silence()
def test_disguised_problems_get_true_verdicts(family):
    graded = {seed: disguises.ours(Disguised(seed)) for seed in range(family, 42, len(FAMILIES))}
    assert falsely_graded(graded) == {}
    assert sum(run.grade == "right" for run in graded.values()) > len(graded) / 2


@pytest.mark.parametrize("seed", [312, 376, 472, 656])
def test_a_tolerance_that_is_out_of_reach_does_not_turn_a_fit_into_a_failure(seed):
    case = EverydayFit(seed)  # A line far from the origin, whose two terms cancel.
    fit = of.least_squares(case.fun, case.x0, gtol=0)
    assert curves.judge(case, fit.x, success=fit.success) == "found"


def by_least_squares(case, x0):
    return of.least_squares(case.fun, x0, max_evals=curves.BUDGET)


def by_minimize(case, x0):
    return of.minimize(case.value, x0, max_evals=curves.BUDGET)


@pytest.mark.parametrize("solve", [by_least_squares, by_minimize])
@settings(max_examples=30)
@given(seed=seeds, excess=st.sampled_from([1, 3, 10]))
def test_a_second_run_from_a_successful_fit_finds_nothing_worth_having(solve, seed, excess):
    with silence():
        case = EverydayFit(seed)
        # A poor start makes the fall in F huge, and beside that any F can look like a minimum.
        x0 = excess * case.x0
        assume(np.isfinite(case.value(x0)))
        first = solve(case, x0)
        # A run that reports a runaway has said that there may be no minimum where it stopped.
        assume(first.success and not first.report["bounded below"].failures)
        assert case.value(solve(case, first.x).x) >= (1 - 1e-4) * case.value(first.x)


@settings(max_examples=20)
@given(seed=seeds)
def test_a_second_run_from_a_success_in_disguise_finds_nothing_worth_having(seed):
    with silence():
        case = Disguised(seed)
        first = disguises.solve(case, case.x0)
        assume(first.success)
        value = case.value(first.x)
        assert value - case.value(disguises.solve(case, first.x).x) <= case.worth_having(value)


@pytest.mark.parametrize(
    ("at_minimum", "success", "flagged", "grade"),
    [
        (True, True, False, "found"),
        (True, False, False, "false failure"),
        (False, False, False, "failure"),
        (False, True, False, "false success"),
        (False, True, True, "elsewhere"),
    ],
)
def test_the_grades_of_fits(at_minimum, success, flagged, grade):
    case = EverydayFit(0)  # A line, which has only one minimum.
    x = tight_fit.polish(case.residuals, case.x0)[1] if at_minimum else case.x0
    assert curves.judge(case, x, success=success, flagged=flagged) == grade


@pytest.mark.parametrize(
    ("gap", "success", "message", "grade"),
    [
        (1e-6, True, "F is within 2e-07 of its lowest value.", "right"),
        (1e-6, True, "F is within 5e-08 of its lowest value.", "overstated"),
        (1e-3, True, "", "false success"),
        (1e-6, False, "", "failure"),
        (1e-12, False, "", "false failure"),
    ],
)
def test_the_grades_of_verdicts(gap, success, message, grade):
    case = SimpleNamespace(fall=1, gain=1, value=abs, gap=abs, hidden=np.zeros_like)
    case.worth_having = lambda value: Disguised.worth_having(case, value)
    assert disguises.judge(case, SimpleNamespace(x=gap, success=success, message=message)) == grade


def test_a_scorecard_compares_calls_only_where_both_do_well():
    runs = [(("good", 10), ("good", 40)), (("good", 10), ("bad", 1)), (("bad", 99), ("good", 1))]
    trials = [Trial(7, ("line",), Graded(*ours), Graded(*theirs)) for ours, theirs in runs]
    card = Scorecard(("good", "bad"), trials)
    assert card.calls_ratio("good") == pytest.approx(0.25)
    assert card.table().rows == [["optframe", 2, 1], ["SciPy", 2, 1]]
    assert card.details().count("seed 7 (line): bad") == card.count("bad") == 1
