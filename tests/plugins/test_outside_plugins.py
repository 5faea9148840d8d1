"""Plugins that are written from the docs, on public names alone, work and pass the kit."""

import numpy as np
import pytest
from scipy.optimize import rosen, rosen_der, rosen_hess

import optframe as of
from optframe.testing import check_direction
from tests.plugins.outside_plugins import Anderson, Dogleg, Newton

PLUGINS = [Newton, Dogleg, Anderson]


@pytest.mark.parametrize("plugin", PLUGINS)
def test_it_passes_the_kit(plugin):
    assert not check_direction(plugin()).failures


@pytest.mark.parametrize("plugin", [Newton, Dogleg])
@pytest.mark.parametrize(
    "options", [{}, {"hess": None}, {"x_scale": [8, 0.25]}, {"bounds": (-2, 2)}], ids=str
)
def test_a_hessian_plugin_needs_no_settings_and_no_repairs(plugin, options):
    method = of.Solver(plugin(), "wolfe")
    result = of.minimize(
        rosen, [-1.2, 1], jac=rosen_der, method=method, **{"hess": rosen_hess, **options}
    )
    np.testing.assert_allclose(result.x, 1, atol=1e-6)
    assert result.nit < 40
    assert not any(finding.failures for finding in result.report.findings)


def test_anderson_ends_a_quadratic_in_about_n_steps():
    curvatures = np.geomspace(1, 100, 5)
    result = of.minimize(
        lambda x: (curvatures @ x**2 / 2, curvatures * x),
        np.ones(5),
        jac=True,
        method=of.Solver(Anderson(), "nonmonotone"),
        gtol=1e-6,
    )
    assert result.success
    assert result.nit <= 8


class NeedsHess(Newton):
    def start(self, point):
        if point.hessian_source != "hess":
            raise of.Unsuitable("Give hess")
        return self


class GaussNewton:
    def start(self, point):
        return self

    def propose(self, point):
        return of.Direction(-np.linalg.lstsq(point.jacobian(), point.residuals, rcond=None)[0])


@pytest.mark.parametrize(("plugin", "given"), [(NeedsHess, "hess"), (GaussNewton, "residuals")])
def test_the_kit_gives_a_plugin_what_it_needs(plugin, given):
    report = check_direction(plugin())
    assert report.notes[0].endswith(f"problems with {given}")
    assert all(report[check].verdict == "passed" for check in ("n = 1", "bounds", "determinism"))


def test_the_kits_three_forms_of_a_problem_agree():
    from optframe._conformance.cases import cases_in

    for case in (case for group in cases_in("residuals").values() for case in group):
        x, (hess, residuals, jacobian) = case.x0, case.extras
        step = 1e-6 * (np.abs(x).max() or 1.0) * np.cos(np.arange(x.size))
        np.testing.assert_allclose(residuals(x) @ residuals(x) / 2, case.fun(x))
        np.testing.assert_allclose(residuals(x) @ jacobian(x), case.jac(x))
        change = case.jac(x + step) - case.jac(x - step)
        np.testing.assert_allclose(2 * hess(x) @ step, change, rtol=1e-6)
