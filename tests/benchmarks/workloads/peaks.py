"""Peaks on a sloping background, on the axes that instruments give.

A seed fixes a case. The order of the random draws is therefore part of the benchmark.
"""

import numpy as np

from tests.benchmarks import tight_fit
from tests.benchmarks.workloads.tags import Tags

SHAPES = {
    "gaussian": lambda u: np.exp(-u * u / 2),
    "lorentzian": lambda u: 1 / (1 + u * u),
    "mixed": lambda u: 0.7 * np.exp(-u * u / 2) + 0.3 / (1 + u * u),
}


class Spectrum:
    """Its parameters are the heights, the centres, the widths or one for all, and the background.

    Attributes:
        lowest: F at the minimum beside the true parameters.
        stderr: The standard errors there.
        usable: Whether that is a minimum of its own. A weak peak may shrink onto one point.
    """

    def __init__(self, seed, shapes=SHAPES):
        rng = np.random.default_rng(seed)
        name = list(shapes)[seed % len(shapes)]
        self._shape, self.tags = shapes[name], (tags := Tags(name, rng))
        weak = tags.draw("weak", 0.25)
        self._count = count = 1 if weak else int(rng.integers(2, 8))
        shared = not weak and tags.draw("shared width", 0.6)
        width = 10 ** rng.uniform(-2, 1)
        places = 8 + np.cumsum(rng.uniform(1.7, 5, count))
        axis = np.linspace(0, places[-1] + 10, 60 if weak else 40 * count + 40)
        origin = width * 10 ** rng.uniform(2, 6) if tags.draw("far axis", 0.6) else 0.0
        self._t, self._ramp = origin + width * axis, np.linspace(-1, 1, axis.size)
        self._noise = noise = 10 ** rng.uniform(-2, 2)
        heights = noise * (rng.uniform(1.2, 2.5, 1) if weak else 10 ** rng.uniform(1.2, 2.7, count))
        widths = width * (np.ones(1) if shared else rng.uniform(0.8, 1.2, count)) * (1 + weak)
        truth = np.r_[heights, origin + width * places, widths, 20 * noise, 3 * noise]
        self._y = self._model(truth) + noise * rng.normal(size=axis.size)

        self.lowest, best = tight_fit.polish(self.residuals, truth)
        variance = 2 * self.lowest / (axis.size - truth.size)
        self.stderr = tight_fit.standard_errors(self.residuals, best) / np.sqrt(variance)
        self.usable = bool((self.stderr < 0.7 * np.abs(best))[2 * count : -2].all())

        # The centres are read off a plot. So are the heights, unless all get one round value.
        if not weak and tags.draw("equal heights", 0.5):
            heights = np.full(count, np.median(heights))
        else:
            heights = heights * 2 ** rng.uniform(-0.5, 0.5, count)
        centres = origin + width * (places + rng.normal(0, 0.2, count))
        self.x0 = np.r_[heights, centres, np.full(widths.size, 1.1 * widths.mean()), 15 * noise, 0]

    def residuals(self, x):
        return (self._model(x) - self._y) / self._noise

    fun = residuals

    def value(self, x):
        return tight_fit.half_sum_of_squares(self.residuals, x)

    def _model(self, x):
        count = self._count
        peaks = self._shape((self._t[:, None] - x[count : 2 * count]) / x[2 * count : -2])
        return peaks @ x[:count] + x[-2] + x[-1] * self._ramp
