"""What every success satisfies, checked from outside on samples of the scorecards."""

import re

import numpy as np
import pytest

import optframe as of
from tests.benchmarks import known_answers, maps, spectra, twins
from tests.benchmarks.scorecard import silence
from tests.benchmarks.workloads.disguised import Disguised
from tests.benchmarks.workloads.everyday_fits import EverydayFit
from tests.benchmarks.workloads.peaks import Spectrum
from tests.benchmarks.workloads.planted import Planted
from tests.benchmarks.workloads.sites import Site

FALSE = {"false success", "false failure", "wrong errors", "wrong multipliers", "called rough"}


def watched(function, points):
    return lambda x: points.append(x.copy()) or function(x)


def quoted(result):
    """The decrease that the message says is left, or 0. It is rounded to one digit."""
    claim = re.search(r"within (\d[\d.e+-]*\d|\d) of", result.message)
    return float(claim[1]) if claim else 0.0


@pytest.mark.parametrize("seed", range(58))
@silence()
def test_a_success_under_constraints_keeps_every_rule(seed):
    case, points = Planted(seed, stream=7), []
    problem = {"jac": case.jac, "bounds": case.bounds, "constraints": case.constraints()}
    result = of.minimize(watched(case.fun, points), case.x0, max_iter=200, **problem)
    verdict = "success" if result.success else result.status.name
    # The grade covers feasibility, the curvature, the multipliers and an x that has run off.
    grade = known_answers.judge(case, verdict, result.x, np.hstack(result.multipliers))
    assert grade not in ("false success", "wrong multipliers")
    if result.success:
        plain, d = case.plain, case.undressed(result.x)
        feasible = [d, *(z for z in map(case.undressed, points) if plain.violation(z) <= 0)]
        assert plain.value(d) <= min(map(plain.value, feasible)) + 1e-7
        assert plain.violation(d) <= 1e-8


@pytest.mark.parametrize("build", [EverydayFit, Spectrum])
@pytest.mark.parametrize("seed", range(5000, 5016))
@silence()
def test_no_point_of_a_successful_fit_is_lower_and_its_claim_is_within_the_limit(build, seed):
    case, points = build(seed), []
    fit = of.least_squares(watched(case.residuals, points), case.x0, max_evals=5000)
    assert fit.success or fit.fun > case.lowest * (1 + 1e-4)
    if fit.success and not fit.report.violations:
        assert fit.fun <= np.nanmin([case.value(x) for x in points]) * (1 + 1e-7)
        assert quoted(fit) <= 1.5e-7 * fit.fun


@pytest.mark.parametrize("seed", range(5000, 5028))
@silence()
def test_no_point_of_a_success_in_disguise_is_lower(seed):
    case, points = Disguised(seed), []
    result = of.minimize(
        watched(case.fun, points), case.x0, jac=case.jac or None, bounds=case.bounds
    )
    assert result.success
    value = case.value(result.x)
    floor = case.hidden(value) + 1e-14 * case.fall
    assert value <= min(map(case.value, points)) + floor + 1e-9 * case.fall
    assert quoted(result) / case.gain <= 1.5e-7 * case.fall + floor


@silence()
def test_spectra_are_found_with_their_errors():
    grades = [spectra.ours(case).grade for case in map(Spectrum, range(30)) if case.usable]
    assert not FALSE & set(grades)
    assert grades.count("found") >= len(grades) - 2


@pytest.mark.parametrize("seed", range(12))
def test_a_twin_with_a_slack_constraint_takes_the_same_calls(seed):
    assert set(twins.trial(seed)) == {("same", 1.0)}


@silence()
def test_problems_in_map_coordinates_get_true_verdicts():
    grades = [maps.ours(Site(seed)).grade for seed in (*range(15), 17, 96, 197, 221, 240, 446)]
    assert "false success" not in grades
    assert grades.count("right") >= len(grades) - 1  # At a metre's scale, rounding can stall one.
