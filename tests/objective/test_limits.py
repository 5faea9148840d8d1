"""What cannot fit is refused at once, and no later failure loses the minimum."""

import subprocess
import sys

import numpy as np
import pytest

import optframe as of
from optframe._uncertainty import covariance


def test_a_covariance_that_cannot_fit_is_refused_before_any_call():
    with pytest.raises(MemoryError, match=r"covariance of 1,000,000 variables.* GB"):
        of.minimize(lambda x: 1 / 0, np.ones(10**6), covariance="nll")


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the limit")
def test_refusals_heed_ulimit():
    code = """
import resource, numpy as np, optframe as of, pytest
resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9, resource.RLIM_INFINITY))
for options in ({"method": "bfgs"}, {"covariance": "nll"}):
    with pytest.raises((of.Unsuitable, MemoryError)) as refusal:
        of.minimize(lambda x: (x @ x, 2 * x), np.ones(9000), jac=True, **options)
    print(refusal.value)
"""
    assert subprocess.check_output([sys.executable, "-c", code]).count(b"may use 2.0 GB") == 2


@pytest.mark.parametrize("error", [MemoryError(), np.linalg.LinAlgError("no convergence")])
def test_a_failed_covariance_keeps_the_minimum(monkeypatch, error):
    def fail(*arguments):
        raise error

    monkeypatch.setattr(covariance, "measured_axes", fail)
    result = of.minimize(lambda x: (x @ x, 2 * x), [1.0, 2.0], jac=True, covariance="nll")
    assert result.success
    assert np.isnan(result.stderr).all()
    assert type(error).__name__ in result.message


def test_an_error_of_f_during_the_covariance_carries_the_minimum():
    plain = of.minimize(lambda x: np.cosh(x - 1).sum(), [0.0, 2.0], jac=lambda x: np.sinh(x - 1))
    calls = iter(range(plain.nfev))

    def fun(x):
        if next(calls, None) is None:
            raise OSError("the licence server is down")
        return np.cosh(x - 1).sum()

    with pytest.raises(OSError, match="licence") as raised:
        of.minimize(fun, [0.0, 2.0], jac=lambda x: np.sinh(x - 1), covariance="nll")
    result = of.partial_result(raised.value)
    assert result.success
    np.testing.assert_array_equal(result.x, plain.x)


def test_dicts_nested_too_deeply_are_refused():
    start = 1.0
    for _ in range(2000):
        start = {"a": start}
    with pytest.raises(ValueError, match="x0 has dicts nested"):
        of.minimize(lambda p: 0.0, start)
    with pytest.raises(ValueError, match="region has dicts nested"):
        of.multistart(lambda p: 0.0, 2, region=start)


def test_a_misspelt_name_among_many_has_a_short_message():
    start = {f"p{index}": 0.0 for index in range(1000)} | {"width": 1.0}
    with pytest.raises(ValueError, match=r"Did you mean 'width'.* and 941 more") as raised:
        of.minimize(lambda p: 0.0, start, bounds={"widht": (0, 1)})
    assert len(str(raised.value)) < 1000
