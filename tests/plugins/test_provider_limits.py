"""Operations that an autodiff library differentiates only once, and JAX's two widths."""

import subprocess
import sys

import numpy as np
import pytest

import optframe as of

heavy = pytest.mark.heavy
T = np.linspace(0, 2, 150)
Y = 2 * np.exp(-1.5 * T) + 0.01 * np.sin(40 * T)


def reference():
    return of.least_squares(lambda p: p[0] * np.exp(-p[1] * T) - Y, [1, 1], covariance="chi2")


def assert_fits_as_numpy_does(residuals, name):
    fit, expected = of.least_squares(residuals, [1, 1], jac=name, covariance="chi2"), reference()
    assert fit.success
    np.testing.assert_allclose(fit.x, expected.x, rtol=1e-5)
    np.testing.assert_allclose(fit.stderr, expected.stderr, rtol=1e-4)


def assert_minimizes_as_numpy_does(residuals, name, method):
    options = {"method": method, "covariance": "chi2"}
    result = of.minimize(lambda p: (residuals(p) ** 2).sum(), [1, 1], jac=name, **options)
    expected = reference()
    assert result.success
    np.testing.assert_allclose(result.x, expected.x, rtol=1e-5)
    np.testing.assert_allclose(result.stderr, expected.stderr, rtol=1e-3)


@pytest.fixture(params=["once_differentiable", "numpy", "cdist"])
def torch_residuals(request):
    torch = pytest.importorskip("torch")
    t, y = torch.tensor(T), torch.tensor(Y)

    def backward(ctx, weights):
        return torch.from_numpy(weights.detach().numpy() * ctx.saved_tensors[0].detach().numpy())

    class Exp(torch.autograd.Function):
        @staticmethod
        def forward(ctx, x):
            ctx.save_for_backward(value := x.exp())
            return value

    once = request.param == "once_differentiable"
    Exp.backward = staticmethod(
        torch.autograd.function.once_differentiable(backward) if once else backward
    )
    if request.param == "cdist":
        origin = torch.zeros(1, 1, dtype=t.dtype)
        return lambda p: p[0] * torch.exp(-torch.cdist(p[None, 1:], origin)[0] * t) - y
    return lambda p: p[0] * Exp.apply(-p[1] * t) - y


@pytest.fixture(params=["custom_vjp", "odeint"])
def jax_residuals(request):
    jax = pytest.importorskip("jax")
    if request.param == "odeint":
        from jax.experimental.ode import odeint

        return jax.jit(lambda p: odeint(lambda y, t, rate: -rate * y, p[0], T, p[1]) - Y)
    exp = jax.custom_vjp(jax.numpy.exp)
    exp.defvjp(lambda x: (exp(x),) * 2, lambda value, weights: (weights * value,))
    return lambda p: p[0] * exp(-p[1] * T) - Y


@heavy
def test_a_fit_through_torchs_single_backward_pass(torch_residuals):
    assert_fits_as_numpy_does(torch_residuals, "torch")


@heavy
@pytest.mark.parametrize("method", ["auto", "newton", "newton-cg"])
def test_hessians_through_torchs_single_backward_pass(torch_residuals, method):
    assert_minimizes_as_numpy_does(torch_residuals, "torch", method)


@heavy
def test_jax_without_forward_mode(jax_residuals):
    assert_fits_as_numpy_does(jax_residuals, "jax")
    assert_minimizes_as_numpy_does(jax_residuals, "jax", "newton")


def test_autograd_takes_a_list_of_residuals():
    anp = pytest.importorskip("autograd.numpy")
    assert_fits_as_numpy_does(
        lambda p: [p[0] * anp.exp(-p[1] * t) - y for t, y in zip(T, Y, strict=True)], "autograd"
    )


class FaultyHessian:
    def __init__(self, hessian):
        self.hessian = lambda fun: hessian

    def differentiate(self, fun):
        return lambda x: (fun(x), np.array([1e3, 1.0]) * np.sinh(x))


@pytest.mark.parametrize("method", ["auto", "newton", "trust-region"])
@pytest.mark.parametrize("hessian", [lambda x: 1 / 0, lambda x: np.diag([1e3, 0.5] * np.cosh(x))])
def test_differences_replace_a_providers_faulty_hessian(hessian, method):
    options = {"jac": FaultyHessian(hessian), "method": method, "covariance": "nll"}
    result = of.minimize(lambda x: np.cosh(x) @ [1e3, 1], [1.0, 1.0], **options)
    assert result.success
    np.testing.assert_allclose(result.stderr, [1e-3**0.5, 1], rtol=1e-4)


def interrupted(fun):
    with pytest.raises(ZeroDivisionError):
        of.minimize(fun, [1, 1], jac="jax", callback=lambda state: 1 / 0)


def abandoned(fun):
    with of.iterate(fun, [1, 1], jac="jax") as run:
        next(run)


@heavy
@pytest.mark.parametrize(
    "use",
    [
        lambda fun: of.minimize(fun, [1, 1], jac="jax"),
        lambda fun: of.least_squares(fun, [1, 1], jac="jax", max_iter=2),
        lambda fun: of.check_gradient(fun, [1, 1], jac="jax"),
        lambda fun: of.compare(["bfgs"], [of.Problem("decay", fun, [1, 1], jac="jax")]),
        interrupted,
        abandoned,
    ],
)
def test_a_compiled_function_over_numpy_data_still_serves_its_owner(use):
    jax = pytest.importorskip("jax")
    t, y = T.copy(), Y.copy()
    fun = jax.jit(lambda p: ((p[0] * jax.numpy.exp(-p[1] * t) - y) ** 2).sum())
    use(fun)
    assert fun(jax.numpy.ones(2)) == pytest.approx(((np.exp(-T) - Y) ** 2).sum(), rel=1e-5)
    assert jax.numpy.sin(t).dtype == np.float32


@heavy
def test_the_owners_earlier_call_does_not_round_the_data():
    jax = pytest.importorskip("jax")
    data = np.array([0.1, 0.7])
    fun = jax.jit(lambda p: p - data)
    fun(jax.numpy.ones(2))
    np.testing.assert_allclose(of.least_squares(fun, [1, 1], jac="jax").x, data, rtol=1e-10)


@heavy
def test_compiled_code_is_kept_where_no_numpy_data_is_in_the_way():
    pytest.importorskip("jax")
    # In a process of its own, since odeint keeps copies of its tables for good.
    code = """
import jax, optframe as of
fun = jax.jit(lambda p: print("traced") or (p**2).sum())
for _ in range(2):
    of.minimize(fun, [1, 1], jac="jax")
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == ["traced"]
