"""The plain families, dressed in other units, origins, offsets, bounds, noise and precision.

A seed fixes a case. The order of the random draws is therefore part of the benchmark.
"""

import numpy as np
from scipy.optimize import minimize

from tests.benchmarks.workloads.families import FAMILIES
from tests.benchmarks.workloads.tags import Tags

_EPS = np.finfo(float).eps
_USUAL_CHANCE = 0.25
_MOST_WITHOUT_GRADIENT = 30


class Disguised:
    """A family's f(z) as a user might write it: F = gain (f(z) + offset), x = units (z + origin).

    Attributes:
        tags: The family's name, and the disguises that this case wears.
        plain: f and its gradient, as a function of z.
        jac: Whether ``fun`` returns the gradient too.
        fall: How far f falls from the family's own start, or 0.001 if that is more.
        noise_source: The generator of F's noise. Replace it to repeat a run exactly.
    """

    def __init__(self, seed, families=FAMILIES):
        rng = np.random.default_rng(seed)
        family = families[seed % len(families)]
        self.plain, z0 = family(rng, int(rng.choice([2, 3, 5, 10, 30])))
        self.tags = tags = Tags(family.__name__, rng)
        n = z0.size
        large = n > _MOST_WITHOUT_GRADIENT

        self.jac = large or not tags.draw("no gradient", 0.4)
        self.gain = 10 ** rng.uniform(-10, 10) if tags.draw("gain", _USUAL_CHANCE) else 1.0
        self._offset = 10 ** rng.uniform(1, 7) if tags.draw("offset", _USUAL_CHANCE) else 0.0
        self._units, self._origin = np.ones(n), np.zeros(n)
        if tags.draw("units", _USUAL_CHANCE):
            self._units = 10 ** (rng.uniform(-4, 4, n) / (4 if large else 1))
        if tags.draw("origin", _USUAL_CHANCE):
            self._origin = rng.normal(size=n) * 10 ** rng.uniform(1, 4)
        self._box, self.bounds = (np.full(n, -np.inf), np.full(n, np.inf)), None
        if tags.draw("bounds", _USUAL_CHANCE):
            self._box = z0 - rng.uniform(0.1, 2, n), z0 + rng.uniform(0.1, 2, n)
            self.bounds = list(zip(*map(self._dressed, self._box), strict=True))

        best = self._polish(z0)
        self.fall = max(self.plain(z0)[0] - best.fun, 1e-3)
        if tags.draw("warm start", 0.15):
            z0 = np.clip(best.x + rng.normal(size=n) * 10 ** rng.uniform(-9, -2), *self._box)
        self.x0 = self._dressed(z0)
        self._noise = self.fall * 10 ** rng.uniform(-10, -6) if tags.draw("noise", 0.1) else 0.0
        self._single = not {"offset", "origin", "noise"} & set(tags) and tags.draw("float32", 0.15)
        self.noise_source = rng

    def fun(self, x):
        """What a solver gets."""
        value, slope = self.plain(x / self._units - self._origin)
        value = self.gain * (value + self._offset + self._noise * self.noise_source.normal())
        slope = self.gain * slope / self._units
        if self._single:
            value, slope = np.float32(value), slope.astype(np.float32)
        return (value, slope) if self.jac else value

    def value(self, x):
        """The plain f at a solver's x."""
        return self.plain(self._undressed(x))[0]

    def gap(self, x):
        """How far a polish in the plain units still lowers f from a solver's x."""
        return self.value(x) - self._polish(self._undressed(x)).fun

    def hidden(self, value):
        """The change in f that the disguise hides, where f has this value."""
        precision = 1e-5 if self._single else 1e3 * _EPS
        return precision * (abs(value) + self._offset) + 100 * self._noise

    def worth_having(self, value):
        """The least decrease of f from this value that a success must not leave behind."""
        return 1e-4 * self.fall + self.hidden(value)

    def _dressed(self, z):
        return self._units * (z + self._origin)

    def _undressed(self, x):
        return np.clip(x / self._units - self._origin, *self._box)

    def _polish(self, z):
        """A local minimum near z. A second run starts from a nudge off any ridge."""
        nudged = np.clip(z + 1e-3 * np.cos(np.arange(z.size)), *self._box)
        settings = {
            "jac": True,
            "method": "L-BFGS-B",
            "bounds": list(zip(*self._box, strict=True)),
            "options": {"ftol": 0, "gtol": 0, "maxcor": 30, "maxiter": 1000},
        }
        runs = [minimize(self.plain, start, **settings) for start in (z, nudged)]
        return min(runs, key=lambda run: run.fun)
