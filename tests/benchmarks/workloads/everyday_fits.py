"""Everyday curve fits to simulated data, in the units and from the starts that people use.

A seed fixes a case. The order of the random draws is therefore part of the benchmark.
"""

from collections.abc import Callable

import attrs
import numpy as np
from numpy import exp

from tests.benchmarks import tight_fit
from tests.benchmarks.workloads.tags import Tags


@attrs.frozen
class Model:
    """A formula, with its true parameters for data of height h at times t0 .. t0 + span.

    One that is not ``movable`` makes sense only for t0 = 0.
    """

    formula: Callable
    truth: Callable
    movable: bool = False


MODELS = {
    "line": Model(
        lambda t, a, b: a + b * t,
        lambda h, t0, span: [h - h * t0 / span, h / span],
        movable=True,
    ),
    "decay": Model(lambda t, a, k: a * exp(-k * t), lambda h, t0, span: [h, 3 / span]),
    "growth": Model(lambda t, a, k: a * exp(k * t), lambda h, t0, span: [h, 2 / span]),
    "recovery": Model(
        lambda t, a, b, k: a - b * exp(-k * t), lambda h, t0, span: [20 * h, h, 4 / span]
    ),
    "saturation": Model(lambda t, v, k: v * t / (k + t), lambda h, t0, span: [h, span / 5]),
    "power": Model(lambda t, a, p: a * t**p, lambda h, t0, span: [h / span**1.5, 1.5]),
    "gaussian": Model(
        lambda t, a, m, w, c: a * exp(-(((t - m) / w) ** 2) / 2) + c,
        lambda h, t0, span: [h, t0 + span / 2, span / 8, h / 3],
        movable=True,
    ),
    "logistic": Model(
        lambda t, a, m, k: a / (1 + exp(-k * (t - m))),
        lambda h, t0, span: [h, t0 + span / 2, 10 / span],
        movable=True,
    ),
}


class EverydayFit:
    """One data set, with a start and the true answer.

    Attributes:
        tags: The model's name, and what else was drawn for this case.
        lowest: F at the minimum beside the true parameters.
        stderr: The standard errors there.
    """

    def __init__(self, seed, models=MODELS):
        rng = np.random.default_rng(seed)
        name = list(models)[seed % len(models)]
        self._model = model = models[name]
        self.tags = tags = Tags(name, rng)

        height = 10 ** (rng.uniform(-15, 10) if tags.draw("far units", 0.3) else rng.uniform(-1, 3))
        span = 10 ** rng.uniform(-1, 2)
        moved = model.movable and tags.draw("far origin", 0.4)
        origin = span * 10 ** rng.uniform(1, 7) if moved else 0.0
        self._t = origin + span * np.linspace(0.02, 1, rng.choice([9, 25, 200]))
        truth = np.array(model.truth(height, origin, span))
        error = height * 10 ** rng.uniform(-4, -1.5)
        self._y = model.formula(self._t, *truth) + error * rng.normal(size=self._t.size)
        self.lowest, best = tight_fit.polish(self.residuals, truth)
        self.stderr = tight_fit.standard_errors(self.residuals, best)

        # SciPy's curve_fit starts from ones unless it is told otherwise.
        if (name == "line" or not moved) and tags.draw("ones", 0.4):
            self.x0 = np.ones(truth.size)
        else:
            tags.append("guess")
            self.x0 = _read_off_a_plot(truth, origin, span, rng)
        tags.draw("rounded", 0.08)

    @property
    def usable(self):
        """Whether F is finite at the start."""
        return bool(np.isfinite(self.value(self.x0)))

    def residuals(self, x):
        """Without any rounding."""
        return self._model.formula(self._t, *x) - self._y

    def value(self, x):
        """The true F."""
        return tight_fit.half_sum_of_squares(self.residuals, x)

    def fun(self, x):
        """What a solver gets. Rounded residuals are like those that pass through a text file."""
        values = self.residuals(x)
        return np.char.mod("%.7g", values).astype(float) if "rounded" in self.tags else values


def _read_off_a_plot(truth, origin, span, rng):
    """A position is guessed to a tenth of the span, and all else to a factor of two."""
    is_position = np.abs(truth - origin - span / 2) < span * 1e-6
    shifted = truth + span * rng.uniform(-0.1, 0.1, truth.size)
    return np.where(is_position, shifted, truth * 2 ** rng.uniform(-1, 1, truth.size))
