"""A user's own module gets fitting, standard errors, forecasts, updates and simulation."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from dense import Dense, slopes
from numpy.testing import assert_allclose

import jaxts
from jaxts import Status


class Decay(eqx.Module):
    """An AR(1) around an unknown level, read by an instrument whose error variance is known at each row."""

    ar: float = jaxts.parameter("correlation", default=0.5)
    variance: float = jaxts.parameter("positive", default=1.0)

    def state_space(self):
        return jaxts.StateSpace(
            transition=[[1.0, 0.0], [0.0, self.ar]],
            design=[1.0, 1.0],
            state_cov=[[0.0, 0.0], [0.0, self.variance]],
            observation_cov=0.1 + np.arange(64) % 3,
            diffuse=[True, False],
            time_varying=["observation_cov"],
        )


class Slope(eqx.Module):
    coefficients: jax.Array

    def state_space(self, exog):
        return jaxts.StateSpace(
            transition=[[0.0]], design=[[1.0], [0.0]], state_cov=[[0.0]], observation_cov=jnp.eye(2),
            observation_offset=exog @ self.coefficients, time_varying=["observation_offset"],
        )  # fmt: skip


@pytest.fixture(scope="module")
def y():
    cov = Dense(Decay(0.8, 2.0).state_space(), 56).cov[-56:, -56:]
    y = 10 + np.linalg.cholesky(cov) @ np.random.default_rng(0).normal(size=56)
    y[[0, 20]] = np.nan
    return y


@pytest.fixture(scope="module")
def fit(y):
    return jaxts.fit(Decay(), y[:50])


def test_fit_is_the_dense_optimum_with_its_standard_errors(fit, y):
    def exact(point):
        return Dense(Decay(*point).state_space(), 50).log_likelihood(y[:50])

    assert type(fit.model) is Decay and fit.status == Status.CONVERGED and fit.nobs == 47
    assert {"ar", "variance"} <= set(fit.to_frame().columns)
    point = np.array([fit.model.ar, fit.model.variance])
    assert_allclose(fit.log_likelihood, exact(point), rtol=1e-9)
    assert_allclose(slopes(exact, point), 0, atol=1e-3)
    information = -slopes(lambda point: slopes(exact, point, 1e-4), point, 1e-4)
    assert_allclose(
        [fit.stderr.ar, fit.stderr.variance], np.diag(np.linalg.inv(information)) ** 0.5, rtol=1e-3
    )


def test_an_update_keeps_the_clock(fit, y):
    forecast, expected = fit.update(y[50:]).forecast(5), Dense(fit.model.state_space(), 61).given(y)
    assert_allclose(forecast.mean, expected.mean[56:, 0], rtol=1e-9)
    assert_allclose(forecast.variance, expected.cov[56:, 0, 0], rtol=1e-9)


def test_paths_have_the_forecast_moments(fit):
    paths, forecast = fit.simulate(jax.random.key(0), 5, paths=4000), fit.forecast(5)
    assert_allclose(paths.mean(axis=0), forecast.mean, atol=0.15)
    assert_allclose(paths.var(axis=0), forecast.variance, rtol=0.1)


def test_a_bootstrapped_path_has_past_residuals_as_its_errors(fit, y):
    path = fit.simulate(jax.random.key(0), 5, paths=1, bootstrap=True)[0]
    dense, pool = Dense(fit.model.state_space(), 55), fit.standardized_residuals
    pool = pool[np.isfinite(pool)]
    for row, value in enumerate(path):
        before = dense.given(np.r_[y[:50], path[:row]])
        error = (value - before.mean[50 + row].item()) / before.cov[50 + row].item() ** 0.5
        assert abs(np.r_[pool, pool - pool.mean()] - error).min() < 1e-8


def test_a_vector_module_with_regressors_is_least_squares():
    random = np.random.default_rng(0)
    exog, y = random.normal(size=(30, 3)), random.normal(size=(30, 2))
    fit = jaxts.fit(Slope(jnp.zeros((3, 2))), y, exog)
    assert_allclose(fit.model.coefficients, np.linalg.lstsq(exog, y)[0], atol=1e-4)


def test_misuse_is_named():
    with pytest.raises(TypeError, match="state_space"):
        jaxts.fit(eqx.nn.Identity(), np.arange(9.0))
    with pytest.raises(ValueError, match="takes no regressors"):
        jaxts.fit(Decay(), np.arange(9.0), np.ones((9, 1)))
    with pytest.raises(ValueError, match="needs regressors"):
        jaxts.fit(Slope(np.zeros((3, 2))), np.ones((9, 2)))
