"""Every array function of the toolkit traces in float32 and lowers for accelerators."""

import inspect

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from lowering import assert_lowers
from toolkit_series import close, ragged, seasonal, with_gaps

from jaxts import algebra, checks, estimators, moments, trend

MODULES = algebra, checks, estimators, moments, trend
ON_HOST = {"fourier", "season_dummies", "moving_average_weights", "spencer_weights"}
FUNCTIONS = {
    name: getattr(module, name)
    for module in MODULES
    for name in module.__all__
    if name.islower() and name not in ON_HOST
}


def arguments(name, x):
    """A value for each parameter of a function that needs one, all arrays being cut from `x`."""
    vector = name.startswith(("vector", "varma")) or name in ("long_run_covariance", "ccf_covariance")
    short = x[:8].reshape(2, 2, 2) if vector else x[:2]
    acvf = x[:12].reshape(3, 2, 2) if vector else x[:3]
    values = dict.fromkeys(["x", "other", "exog", "density", "frequencies", "z", "variances"], x)
    values |= dict.fromkeys(["acvf", "acf", "weights", "psi"], acvf) | {"ar": short, "ma": short}
    values |= dict.fromkeys(["lam", "frequency", "n", "log_likelihood", "n_params", "coefficients"], x[0])
    values |= dict.fromkeys(["lags", "period", "window", "steps", "horizon", "length", "bandwidth"], 4)
    values |= {"sigma2": x[0], "variance": x[0], "initial": x[:1], "key": jax.random.key(0)}
    values |= {"order": x[0] if name == "fpe" else (1, 1)} | ({"x": x.reshape(-1, 2)} if vector else {})
    values["periods"] = (2, 4)
    values["estimate"] = estimators.Estimate(x[:2], x[:2], x[0], x[0], x[:16].reshape(4, 4), x[0])
    parameters = inspect.signature(FUNCTIONS[name]).parameters
    wanted = {key for key, parameter in parameters.items() if parameter.default is parameter.empty}
    wanted -= {key for key, parameter in parameters.items() if parameter.kind is parameter.VAR_KEYWORD}
    wanted |= {"x", "ar", "ma"} & set(parameters)
    if "acvf" in parameters and "n" not in parameters:
        wanted.add("acvf")
    return {key: values[key] for key in wanted}


@pytest.mark.slow
@pytest.mark.parametrize("name", FUNCTIONS)
def test_float32_stays_float32_and_lowers(name):
    def call(x):
        return FUNCTIONS[name](**arguments(name, x))

    x = np.ones(24, np.float32)
    with jax.enable_x64(True):
        outputs = jax.tree.leaves(jax.eval_shape(call, x))
    assert not [leaf for leaf in outputs if leaf.dtype in (np.float64, np.complex128)]
    assert_lowers(call, x)


@pytest.mark.parametrize(
    "function",
    [
        lambda x: moments.pacf(x, 20),
        lambda x: trend.seasonal_strength(x, 12),
        lambda x: checks.adf(x).statistic,
        lambda x: estimators.burg(x, 3).ar,
    ],
)
def test_float32_is_accurate_at_a_large_scale(function):
    x = 1e12 * ragged(seasonal())
    result = function(jnp.asarray(x, np.float32))
    assert isinstance(result, jax.Array) and result.dtype == np.float32
    close(result, function(x), 1e-4)


@pytest.mark.parametrize(
    ("function", "gaps"),
    [
        (lambda x: trend.stl(x, 4).trend[20], True),
        (lambda x: trend.classical_decomposition(x, 4, multiplicative=True).remainder[20], False),
        (lambda x: trend.polynomial_trend(x).stderr[1], True),
        (
            lambda x: (
                checks.ljung_box(x).statistic + checks.mcleod_li(x).statistic + checks.kpss(x).statistic
            ),
            True,
        ),
        (
            lambda x: estimators.burg(x, 2).ar[0] + estimators.hannan_rissanen(x, (1, 1), long_order=4).ma[0],
            True,
        ),
        (lambda x: algebra.arma_predict(x, x[-1:] / 100, [0.3]).mean[-1], True),
    ],
)
def test_gradients_are_finite_and_right_despite_missing_values(function, gaps, x64):
    x, direction = seasonal()[0, :48], np.random.default_rng(0).normal(size=48)
    x = with_gaps(x) if gaps else x
    x[:2] = np.nan
    compiled = jax.jit(jax.value_and_grad(function))
    slope = (compiled(x + 1e-5 * direction)[0] - compiled(x - 1e-5 * direction)[0]) / 2e-5
    np.testing.assert_allclose(np.asarray(compiled(x)[1]) @ direction, slope, rtol=1e-6)
