"""Small problems whose right ending is known, and is often not a plain success.

Each builder takes a generator and a number, which chooses among its variants in turn.
"""

import functools
import math
from collections.abc import Callable

import attrs
import numpy as np
import scipy.optimize
from scipy.special import expit

import optframe as of
from tests.benchmarks import tight_fit
from tests.benchmarks.workloads import by_name, families, inner_solvers
from tests.benchmarks.workloads.everyday_fits import EverydayFit

# These are convex, so that any minimum is the lowest.
_CONVEX = (families.bowl, families.logistic, families.singular, families.redundant)
_MOST_ODE_STEPS = 500


def _flagged(result, condition):
    return result.report[condition].failures > 0


def reaches_minimum(case, result):
    near = case.value(result.x) <= case.lowest + case.slack
    return result.success and near and not _flagged(result, "bounded below")


def ends_as(*statuses):
    return lambda case, result: result.status in statuses


@attrs.frozen(eq=False)
class Case:
    """The call ``solve(fun, x0, **options)``, and the truth about it.

    Attributes:
        value: F at a point, without any rounding that ``fun`` adds.
        lowest: The least F. A point is at the minimum if it is within ``slack`` of that.
        is_right: Judges a result, given this case too.
    """

    fun: Callable
    x0: np.ndarray
    options: dict
    value: Callable
    lowest: float
    slack: float
    is_right: Callable = reaches_minimum
    solve: Callable = of.minimize

    def expecting(self, is_right):
        return attrs.evolve(self, is_right=is_right)

    def given(self, **options):
        return attrs.evolve(self, options=self.options | options)


def _one_of(number, *variants):
    return variants[number % len(variants)]


def _convex(rng):
    """A function that gives F and its gradient, a start, and a minimizer."""
    pair, x0 = _CONVEX[rng.integers(len(_CONVEX))](rng, int(rng.choice([2, 3, 5, 10])))
    tight = {"ftol": 0, "gtol": 0, "maxcor": 30, "maxiter": 1000}
    return pair, x0, scipy.optimize.minimize(pair, x0, jac=True, method="L-BFGS-B", options=tight).x


def _general(rng, pair, x0, lowest, *, gradient=None, accuracy=1e-4):
    """A case for ``minimize``, often in other units of F. ``gradient=None`` leaves it to chance."""
    gain = 10 ** rng.uniform(-6, 6) if rng.random() < 0.5 else 1.0
    gradient = bool(rng.random() < 0.6) if gradient is None else gradient

    def value(x):
        return gain * pair(x)[0]

    options = {"jac": lambda x: gain * pair(x)[1]} if gradient else {}
    fall = max(pair(x0)[0] - lowest, 1e-3)
    return Case(value, x0, options, value, gain * lowest, gain * accuracy * fall)


def _smooth(rng, **settings):
    pair, x0, best = _convex(rng)
    return _general(rng, pair, x0, pair(best)[0], **settings)


def _guessed_fit(rng):
    """An everyday fit from a fair start."""
    while "guess" not in (fit := EverydayFit(int(rng.integers(2000, 100_000)))).tags:
        pass
    return fit


def _fitting(fit):
    slack = 1e-4 * fit.lowest
    return Case(fit.residuals, fit.x0, {}, fit.value, fit.lowest, slack, solve=of.least_squares)


def kinks(rng, number):
    """The minimum lies on a crease, along an axis or across them."""
    smooth, x0, best = _convex(rng)
    normal = _one_of(number, np.eye(x0.size)[0], families.rotation(rng, x0.size)[0])
    weight, tilt = 10 ** rng.uniform(-1.5, 0.5), rng.uniform(-0.8, 0.8)

    def pair(x):
        (value, slope), across = smooth(x), normal @ (x - best)
        steepness = weight * (np.sign(across) + tilt)
        return value + steepness * across, slope + steepness * normal

    def is_right(case, result):
        named = result.status is of.Status.STALLED and _flagged(result, "smooth")
        return named or reaches_minimum(case, result)

    return _general(rng, pair, x0, smooth(best)[0]).expecting(is_right)


def wrong_gradients(rng, number):
    case = _smooth(rng, gradient=True)
    jac, chosen = case.options["jac"], np.arange(case.x0.size) == rng.integers(case.x0.size)
    bias = 0.1 * np.linalg.norm(jac(case.x0))
    wrong = _one_of(
        number,
        lambda x: jac(x) * np.where(chosen, 0, 1),
        lambda x: jac(x) * np.where(chosen, -1, 1),
        lambda x: jac(x) + bias * chosen,
        lambda x: -jac(x),
        lambda x: np.roll(jac(x), 1),
        lambda x: jac(1.1 * x),
    )
    return case.given(jac=wrong).expecting(ends_as(of.Status.BAD_GRADIENT))


def inexact_gradients(rng, number):
    """The user's own differences are slightly out, but lead to the minimum."""
    case = _smooth(rng, gradient=True)
    step = _one_of(number, 1e-8, 1e-7, 1e-6)
    return case.given(jac=lambda x: scipy.optimize.approx_fprime(x, case.fun, step))


def jacobians(rng, number):
    """One column is multiplied by a factor. A factor of 1 must raise no alarm."""
    fit, factor = _guessed_fit(rng), _one_of(number, 1, 0, 2, -1)
    factors = np.where(np.arange(fit.x0.size) == rng.integers(fit.x0.size), factor, 1)
    case = _fitting(fit).given(
        jac=lambda x: tight_fit.jacobian(fit.residuals, x) * factors, covariance="residuals"
    )
    return case if factor == 1 else case.expecting(ends_as(of.Status.BAD_GRADIENT))


def standard_errors(rng, number):
    """From the residuals, and from the chi-square alone."""
    fit = _guessed_fit(rng)
    variance = 2 * fit.lowest / (fit.residuals(fit.x0).size - fit.x0.size)

    def chi_square(x):
        return 2 * fit.value(x) / variance

    # A chi-square's errors come from its whole Hessian, which differs a little from J'J.
    from_sum = attrs.evolve(_fitting(fit), fun=chi_square, solve=of.minimize)
    case, tolerance = _one_of(
        number,
        (_fitting(fit).given(covariance="residuals"), 0.02),
        (from_sum.given(covariance="chi2"), 0.1),
    )

    def is_right(case, result):
        close = np.allclose(result.stderr, fit.stderr, rtol=tolerance, atol=0)
        return close and reaches_minimum(case, result)

    return case.expecting(is_right)


def _swing(gravity, friction, times, tolerance):
    """A pendulum's angle, by Bogacki and Shampine's method: as rough as ``solve_ivp``, but fast."""

    def rate(state):  # The angle is the real part, and its speed the imaginary part.
        return complex(state.imag, -gravity * math.sin(state.real) - friction * state.imag)

    t, state, step = 0.0, 2.5 + 0j, 0.1
    first, path = rate(state), [(t, state.real)]
    for _ in range(_MOST_ODE_STEPS):
        second = rate(state + step * first / 2)
        third = rate(state + step * second * 3 / 4)
        ahead = state + step * (2 * first + 3 * second + 4 * third) / 9
        last = rate(ahead)
        error = abs(step * (-5 * first + 6 * second + 8 * third - 9 * last) / 72) / tolerance
        if error <= 1:
            t, state, first = t + step, ahead, last
            path.append((t, state.real))
        if t >= times[-1]:
            return np.interp(times, *zip(*path, strict=True))
        step *= min(max(0.9 * (error + 1e-9) ** (-1 / 3), 0.2), 5)
    return np.full(times.size, np.nan)


def _swing_fit(rng):
    times, tolerance = np.linspace(0.2, 6, 30), 10 ** rng.uniform(-2, -1.3)
    data = _swing(9.8, 0.2, times, 1e-3) + 0.05 * rng.normal(size=times.size)
    return (lambda p: _swing(*p.tolist(), times, tolerance) - data), np.array([9.3, 0.25])


def roughness(rng, number):
    """Fits through an ODE solver or an inner iteration. Within 5% of SciPy's F is right."""
    residuals, x0 = inner_solvers.orbit() if number % 4 == 3 else _swing_fit(rng)
    x0 = x0 * (1 + 0.01 * rng.normal(size=x0.size))
    value = functools.partial(tight_fit.half_sum_of_squares, residuals)
    lowest = scipy.optimize.least_squares(residuals, x0).cost
    case = Case(value, x0, {}, value, lowest, 0.05 * lowest)
    return _one_of(number, case, case, attrs.evolve(case, fun=residuals, solve=of.least_squares))


def _with_hessian(rng, number, spoil):
    case = _smooth(rng, gradient=True)
    jac = case.options["jac"]

    def hess(x):
        columns = np.array([jac(x + step) - jac(x - step) for step in 1e-5 * np.eye(x.size)])
        return spoil((columns + columns.T) / 4e-5)

    def hessp(x, v):
        return hess(x) @ v

    return _one_of(
        number,
        case.given(hess=hess),
        case.given(hessp=hessp),
        case.given(hess=hess, method="newton"),
        case.given(hessp=hessp, method="newton-cg"),
    )


def hessians(rng, number):
    return _with_hessian(rng, number, lambda matrix: matrix)


def wrong_hessians(rng, number):
    """A wrong Hessian may cost calls, but must not change the answer."""
    spoil = _one_of(
        number,
        lambda matrix: 1e6 * matrix,
        lambda matrix: 10 * matrix,
        lambda matrix: matrix / 10,
        lambda matrix: -matrix,
        lambda matrix: np.diag(matrix.diagonal()),
    )
    return _with_hessian(rng, number, spoil)


def tolerances(rng, number):
    """The user's own tests and budgets."""
    pair, x0, best = _convex(rng)
    case = _general(rng, pair, x0, pair(best)[0])
    gain, share = case.value(x0) / pair(x0)[0], 10 ** rng.uniform(-7, -2)
    gtol, decrease = share * np.abs(pair(x0)[1]).max(), share * (case.value(x0) - case.lowest)

    def meets_gtol(case, result):
        return result.success and np.abs(pair(result.x)[1]).max() <= 2 * gtol

    target = of.TargetValue(case.lowest + decrease)
    return _one_of(
        number,
        case.given(gtol=gain * gtol).expecting(meets_gtol),
        attrs.evolve(case, slack=1e-6 * case.slack).given(gtol=0),
        attrs.evolve(case, slack=10 * decrease).given(until=of.RemainingDecrease(decrease)),
        case.given(until=target).expecting(ends_as(of.Status.TARGET_REACHED)),
        case.given(max_iter=1).expecting(ends_as(of.Status.MAX_ITER)),
        case.given(max_evals=3).expecting(ends_as(of.Status.MAX_EVALS)),
    )


def _with_first_variable(rng, term, start):
    """A convex function of the others, plus ``term``, which gives its value and its slope."""
    rest, x0, best = _convex(rng)

    def pair(x):
        (own, own_slope), (value, slope) = term(x[0]), rest(x[1:])
        return own + value, np.r_[own_slope, slope]

    return _general(rng, pair, np.r_[start, x0], rest(best)[0])


def runaways(rng, number):
    """F levels off, or falls for ever, as x goes to infinity. The report must say so."""
    rows = rng.normal(size=(30, 3))
    rows *= np.sign(rows @ rng.normal(size=3))[:, None]

    def separable(x):
        return np.logaddexp(0, -rows @ x).sum(), -expit(-rows @ x) @ rows

    case = _one_of(
        number,
        _general(rng, separable, np.zeros(3), 0),
        _with_first_variable(rng, lambda u: (np.exp(-u), -np.exp(-u)), 0),
        _with_first_variable(rng, lambda u: (1 / (1 + u * u), -2 * u / (1 + u * u) ** 2), 1),
        _with_first_variable(rng, lambda u: (-u, -1), 0),
    )
    return case.expecting(lambda case, result: _flagged(result, "bounded below"))


def funnels(rng, number):
    """F falls without limit towards a finite point, so no success is right."""
    centre = rng.normal()

    def shrinking_variance(x):
        gap, width = x[0] - centre, x[1]
        value = np.log(width**2) / 2 + (gap / width) ** 2 / 2
        return value, np.array([gap / width**2, (1 - (gap / width) ** 2) / width])

    def pole(u):
        return np.log(abs(u - centre)), 1 / (u - centre)

    case = _one_of(
        number,
        _general(rng, shrinking_variance, np.array([centre + 0.5, 1]), 0),
        _with_first_variable(rng, pole, centre + rng.uniform(0.5, 2)),
    )
    return case.expecting(ends_as(of.Status.STALLED, of.Status.UNBOUNDED))


def edges(rng, number):
    """F is undefined beyond an edge, which cuts the minimum off or lies just past it."""
    smooth, x0, best = _convex(rng)
    reach, outside = _one_of(number, 0.5, 1.001, 1.1), rng.choice([np.nan, np.inf])
    # The edge is square to the first slope, so that it cuts off every minimizer or none.
    normal = -smooth(x0)[1]

    def fenced(x):
        inside = normal @ (x - x0) <= reach * normal @ (best - x0)
        return smooth(x) if inside else (outside, np.full(x.size, np.nan))

    case = _general(rng, fenced, x0, smooth(best)[0])
    return case.expecting(ends_as(of.Status.STALLED)) if reach < 1 else case


def entropies(rng, number):
    """The minimum lies close to 0, where F is undefined, with or without a bound there."""
    costs = rng.uniform(0, 10, rng.integers(2, 6))

    def pair(x):
        return x @ np.log(x) + costs @ x, np.log(x) + 1 + costs

    case = _general(rng, pair, np.full(costs.size, 0.25), -np.exp(-1 - costs).sum())
    return _one_of(number, case, case.given(bounds=(0, 1)))


def rounded_values(rng, number):
    """F or the residuals pass through text, or through single precision."""
    digits = int(rng.integers(7, 12))
    rounded = _one_of(
        number // 2,
        lambda values: np.char.mod(f"%.{digits}g", values).astype(float),
        lambda values: np.asarray(values, dtype=np.float32).astype(float),
    )
    case = _one_of(number, _smooth, lambda rng: _fitting(_guessed_fit(rng)))(rng)
    return attrs.evolve(case, fun=lambda x: rounded(case.fun(x)))


def zero_minima(rng, number):
    """F gives no scale at its minimum of 0. Where that lies at x = 0, neither does x."""
    n = int(rng.choice([1, 2, 5, 10]))
    matrix = families.rotation(rng, n) * np.geomspace(1, 10 ** -rng.uniform(0, 1.5), n)
    centre, degree = rng.normal(size=n) * rng.integers(2), rng.choice([2, 4])
    x0 = centre + rng.normal(size=n) * (rng.random() < 0.85)

    def residuals(x):
        return np.sinh(matrix @ (x - centre))

    def powers(x):
        image = matrix @ (x - centre)
        return np.sum(image**degree), degree * image ** (degree - 1) @ matrix

    def penalty(x):
        excess = np.maximum(matrix @ (x - centre), 0)
        return excess @ excess, 2 * excess @ matrix

    value = functools.partial(tight_fit.half_sum_of_squares, residuals)
    return _one_of(
        number,
        _general(rng, powers, x0, 0, accuracy=1e-10),
        _general(rng, penalty, x0, 0, accuracy=1e-10),
        Case(residuals, x0, {}, value, 0, 1e-10 * value(x0), solve=of.least_squares),
    )


def degenerate_bounds(rng, number):
    """The minimizer lies on bounds that it does not press against, or in a box with no room."""
    pair, x0, best = _convex(rng)
    chosen = rng.random(x0.size) < rng.choice([0.5, 1])
    room = _one_of(number, (0, np.inf), (np.inf, 0), (0, 0), (1e-9, 1e-9), (1e-6, np.inf))
    lower = np.where(chosen, best - room[0], -np.inf)
    upper = np.where(chosen, best + room[1], np.inf)
    case = _general(rng, pair, np.clip(x0, lower, upper), pair(best)[0])
    return case.given(bounds=np.column_stack([lower, upper]))


KINDS = by_name(
    kinks,
    wrong_gradients,
    inexact_gradients,
    jacobians,
    standard_errors,
    roughness,
    hessians,
    wrong_hessians,
    tolerances,
    runaways,
    funnels,
    edges,
    entropies,
    rounded_values,
    zero_minima,
    degenerate_bounds,
)
