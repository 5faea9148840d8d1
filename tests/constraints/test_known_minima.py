"""Random convex problems, each built around a point that meets the conditions for a minimum.

Equalities repeat, and more limits may meet at that point than there are variables.
"""

import numpy as np
import pytest

import optframe as of

LEAST = 1.0


def problem(seed, *, warm=False, tiny=False, derivatives=True, offset=0.0):
    """``offset`` is added to each function and taken away again, which rounds its value."""
    random = np.random.default_rng(seed)
    size = int(random.integers(3, 7))
    answer = random.standard_normal(size) * (random.random(size) < 0.7)
    units = 10.0 ** random.choice([-9, -5, 0, 4], size) if tiny else np.ones(size)

    def limit(normal, bend, **limits):
        def values(x):
            gap = x / units - answer
            return (normal @ gap + bend * gap @ gap + offset) - offset

        def slopes(x):
            return (normal + 2 * bend * (x / units - answer)) / units

        return of.Constraint(values, jac=slopes if derivatives else None, **limits)

    plane, inward = np.linalg.qr(random.standard_normal((size, 2)))[0].T
    slope = random.standard_normal() * plane
    constraints = [
        limit(plane, 0, equals=0),
        of.Constraint.linear(plane / units, equals=plane @ answer),
    ]
    for normal in random.standard_normal((size, size)):
        normal *= -np.sign(normal @ inward)
        multiplier, room = random.choice([(1, 0), (0, 0), (0, 1)])
        slope -= multiplier * normal
        constraints.append(limit(normal, random.choice([0, 0.3]), upper=room))
    start = answer + random.standard_normal(size) * (1e-9 if warm else 3)
    return {
        "fun": lambda x: LEAST + (gap := x / units - answer) @ (slope + gap),
        "jac": (lambda x: (slope + 2 * (x / units - answer)) / units) if derivatives else None,
        "x0": start * units,
        "constraints": constraints,
    }


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(
    "kind",
    [{}, {"warm": True}, {"tiny": True}, {"derivatives": False}, {"offset": 1e5}],
    ids=str,
)
def test_minimum_is_found_and_confirmed(kind, seed):
    result = of.minimize(**problem(seed, **kind))
    assert result.success, result.message
    assert result.fun == pytest.approx(LEAST, abs=1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_noise_in_differenced_constraints_gives_no_false_success(seed):
    result = of.minimize(**problem(seed, derivatives=False, offset=1e6), max_iter=100)
    assert result.success == (result.fun == pytest.approx(LEAST, abs=1e-6))
