"""Three short uses of optframe, each shown with what it prints: python demo.py"""

# A named lambda keeps an example short.
# ruff: noqa: E731

import inspect
import textwrap

import numpy as np

import optframe as of


def fit():
    """A fit with errors. The data were made with a height of 2.5 and a rate of 1.3."""
    t = np.linspace(0, 4, 40)
    y = 2.5 * np.exp(-1.3 * t) + np.random.default_rng(0).normal(0, 0.05, t.size)
    print(of.curve_fit(lambda t, height, rate: height * np.exp(-rate * t), t, y, [1, 1]))


def saddle():
    """A saddle that is left. The start has no slope, but the minima are at F = -1."""
    print(of.minimize(lambda x: x[0] ** 2 - x[1] ** 2 + x[1] ** 4 / 4, [0.0, 0.0]))


def constrained():
    """A constrained solve. The one-litre tin with the least metal is as tall as it is wide."""
    litre = of.Constraint(lambda c: np.pi * c["r"] ** 2 * c["h"], lower=1000, name="litre")
    area = lambda c: 2 * np.pi * c["r"] * (c["r"] + c["h"])
    print(of.minimize(area, {"r": 4.0, "h": 10.0}, bounds=(0, None), constraints=litre))


print("The examples below follow 'import numpy as np' and 'import optframe as of'.")
for example in (fit, saddle, constrained):
    _, _, *body = inspect.getsourcelines(example)[0]
    print(f"\n{example.__doc__}\n")
    print(textwrap.indent(textwrap.dedent("".join(body)), ">>> "), end="")
    example()
