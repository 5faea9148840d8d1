"""Dense fits that cannot fit in memory are refused before any work is spent on them."""

import os
import subprocess
import sys

import pytest

PROGRAM = """
import resource
resource.setrlimit(resource.RLIMIT_AS, (4_096_000_000, 4_096_000_000))
import numpy as np
import optframe as of

calls = []
def fun(x):
    calls.append(1)
    return np.full({count}, x.sum() - 1)
try:
    of.least_squares(fun, np.zeros({size}), {options})
except MemoryError as error:
    print(len(calls), error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="other systems ignore the limit")
@pytest.mark.parametrize(
    ("count", "size", "options", "words"),
    [
        (10**6, 200, "", "1 A fit of 1,000,000 residuals and 200 variables"),
        (10**6, 200, "jac=lambda x: np.zeros((10**6, 200))", "1 A fit of 1,000,000 residuals"),
        (1, 10**5, "", "1 A fit of 1 residual and 100,000 variables"),
        (1, 10**5, "jac=np.ones_like", "1 A fit of 1 residual and 100,000 variables"),
        (1, 10**5, "covariance='chi2'", "0 The covariance of 100,000 variables"),
    ],
)
def test_the_refusal_names_the_size(count, size, options, words):
    program = PROGRAM.format(count=count, size=size, options=options)
    environment = {**os.environ, "OPENBLAS_NUM_THREADS": "1"}
    output = subprocess.check_output([sys.executable, "-c", program], text=True, env=environment)
    assert output.startswith(words)
