"""Correct code that mixes SciPy's types with optframe's. It is checked, not run."""

from typing import assert_type

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, minimize, rosen, rosen_der

import optframe as of

result = of.minimize(rosen, np.zeros(2), jac=rosen_der, bounds=Bounds([0.0, 0.0], [1.0, np.inf]))
assert_type(result, of.Result)
assert_type(of.minimize(rosen, [0.0, 0.0], bounds=Bounds(0, 1)), of.Result)

plane = LinearConstraint(np.ones((1, 2)), 0, 1)
disc = NonlinearConstraint(lambda x: x[0] ** 2 + x[1] ** 2, 0, 1)
assert_type(of.minimize(rosen, [0.0, 0.0], constraints=plane), of.Result)
assert_type(of.minimize(rosen, [0.0, 0.0], constraints=[plane, disc]), of.Result)

answer = of.scipy_method()(rosen, np.zeros(2))
assert_type(answer.fun, float)
assert_type(answer.maxcv, float)
assert_type(answer.optframe_result, of.Result | None)
assert_type(minimize(rosen, np.zeros(2), method=of.scipy_method()).success, bool)
