"""The likelihood, the form and simulation, against plain recursions and the dense Gaussian density."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from dense import log_density
from directional import check_derivatives
from hypothesis import given
from hypothesis import strategies as st
from jax.flatten_util import ravel_pytree
from lowering import assert_lowers
from returns import dem_gbp, normal_log_likelihood, variances
from scipy import linalg, signal, stats

import jaxts

Y = dem_gbp()[:60]
GAPPY = np.where(np.isin(np.arange(60), [0, 1, 7, 20, 21, 22, 59]), np.nan, Y)
EXOG = np.column_stack([np.sin(np.arange(60)), np.arange(60) % 5 == 0])
ARMA = jaxts.ARMA(2, 1, ar=[0.5, -0.3], ma=[0.4], mean=0.1)
ARMA_GARCH = jaxts.GARCH(1, 1, mean=ARMA, omega=0.02, alpha=0.2, beta=0.7)
EGARCH = jaxts.GARCH(variant="egarch", distribution="ged", gamma=-0.1, omega=-0.2)


@given(
    st.floats(0, 0.5),
    st.floats(0, 0.5),
    st.floats(0, 1),
    st.sets(st.integers(1, 59), max_size=20),
    st.integers(-9, 9),
)
def test_a_gap_takes_the_expected_shock_at_any_scale(alpha, gamma, beta, gaps, exponent):
    scale = 10.0**exponent
    y = scale * np.where(np.isin(np.arange(60), list(gaps)), np.nan, Y)
    mean_slope, variance_slope, omega = 0.2 * scale, 0.3 * scale**2, 0.05 * scale**2
    model = jaxts.GARCH(
        mean=0.1 * scale,
        variant="gjr",
        variance_exog=[1],
        omega=omega,
        alpha=alpha,
        gamma=gamma,
        beta=beta,
        exog_coef=mean_slope,
        variance_coef=variance_slope,
    )
    e = y - 0.1 * scale - mean_slope * EXOG[:, 0]
    expected = variances(e, omega + variance_slope * EXOG[:, 1], alpha, beta, np.nanmean(e**2), gamma)
    assert model.log_likelihood(y, EXOG) == pytest.approx(normal_log_likelihood(e, expected), rel=1e-11)


def test_missing_values_at_either_end_change_nothing():
    assert ARMA_GARCH.log_likelihood(GAPPY) == pytest.approx(
        ARMA_GARCH.log_likelihood(np.roll(GAPPY, -2)), abs=1e-12
    )


def test_arma_mean_has_the_dense_density_of_its_noise_variances():
    result = jaxts.filter(ARMA_GARCH.state_space(), GAPPY)
    assert isinstance(result, jaxts.statespace.Filtered) and np.isnan(result.fitted[:2]).all()
    noise, past = result.predicted_mean[2:, -1], 200
    weights = signal.lfilter([1, 0.4], [1, -0.5, 0.3], np.eye(1, past + 58)[0])
    loadings = np.tril(linalg.toeplitz(weights))[past:]
    cov = loadings * np.concatenate([np.full(past, noise[0]), noise]) @ loadings.T
    assert result.log_likelihood == pytest.approx(log_density(GAPPY[2:], cov, 0.1), abs=1e-10)
    assert result.log_likelihood == pytest.approx(ARMA_GARCH.log_likelihood(GAPPY), abs=1e-12)
    shocks = (result.innovations / np.sqrt(result.innovation_variance))[2:] * np.sqrt(noise)
    np.testing.assert_allclose(noise, variances(shocks, 0.02, 0.2, 0.7, (noise[0] - 0.02) / 0.9), rtol=1e-12)


def test_without_arch_terms_it_is_the_exact_arma_likelihood():
    arma = jaxts.ARMA([1, 3], 1, ar=[0.5, -0.2], ma=[0.4], mean=0.1, sigma2=0.3)
    model = jaxts.GARCH(1, 0, mean=arma, omega=0.3, alpha=0)
    assert model.log_likelihood(GAPPY) == pytest.approx(arma.log_likelihood(GAPPY), abs=1e-10)


def test_filtering_a_sample_gives_back_its_innovations():
    model, key = jaxts.GARCH(1, 1, mean=ARMA, startup=0.7), jax.random.key(3)
    y = jaxts.sample(model.state_space(), key, 60)
    result = jaxts.filter(model.state_space(), y)
    with jax.enable_x64(True):
        expected = np.asarray(jax.random.normal(key, (60,)))
    np.testing.assert_allclose(result.innovations / np.sqrt(result.innovation_variance), expected, atol=1e-12)
    np.testing.assert_allclose(model.simulate(key, 60), y, atol=1e-12)


def test_derivatives_across_gaps(x64):
    model = jaxts.GARCH(mean=jaxts.ARMA(1, 0, ar=0.4), variant="gjr", distribution="t", gamma=0.05)
    leaves, unravel = ravel_pytree(model)
    point, step = np.concatenate([leaves, GAPPY]), 1e-6
    direction = np.random.default_rng(0).normal(size=len(point))

    def log_likelihood(point):
        return unravel(point[:-60]).log_likelihood(point[-60:])

    gradient = check_derivatives(log_likelihood, point, direction, step)
    assert np.array_equal(gradient == 0, np.isnan(point))


def test_generalized_error_draws_have_their_law_and_its_derivative(x64):
    def draws(nu):
        return jaxts.GARCH(1, 0, omega=1, alpha=0, distribution="ged", nu=nu).simulate(
            jax.random.key(0), 50_000
        )

    def law(nu):
        return stats.gennorm(nu, scale=1 / stats.gennorm(nu).std())

    z, slopes = jax.device_get(jax.jit(lambda nu: jax.jvp(draws, (nu,), (1.0,)))(1.3))
    assert stats.kstest(z, law(1.3).cdf).pvalue > 0.01
    expected = (law(1.301).expect(abs) - law(1.299).expect(abs)) / 0.002
    assert np.mean(np.sign(z) * slopes) == pytest.approx(expected, rel=0.03)


def test_exponential_model_in_float32():
    value, slopes = jax.jit(jax.value_and_grad(EGARCH.log_likelihood))(jnp.asarray(GAPPY, jnp.float32))
    move = 1e-6 * np.eye(60)[19]
    expected = (EGARCH.log_likelihood(GAPPY + move) - EGARCH.log_likelihood(GAPPY - move)) / 2e-6
    assert value.dtype == jnp.float32 and value == pytest.approx(EGARCH.log_likelihood(GAPPY), rel=1e-5)
    assert np.isfinite(slopes).all() and slopes[19] == pytest.approx(expected, rel=1e-4)


def test_kernels_lower_for_accelerators():
    def everything(model, other, y, key):
        fit = jaxts.fit(other, y)
        gradient = eqx.filter_grad(lambda model: model.log_likelihood(y))(model)
        return gradient, model.simulate(key, 9), fit.model, fit.forecast(3).value_at_risk()

    model = jaxts.GARCH(mean=ARMA, variant="gjr", distribution="skewt")
    assert_lowers(everything, model, EGARCH, GAPPY, jax.random.key(0))


@given(st.lists(st.floats(-6, 6), min_size=8, max_size=8))
def test_every_free_vector_is_a_valid_model(vector):
    model = jaxts.constrain(jaxts.GARCH(2, 1, variant="gjr", asymmetry=1, distribution="skewt"), vector)
    assert model.omega > 0 and min(*model.alpha, model.alpha[0] + model.gamma[0], *model.beta) > 0
    assert jaxts.volatility.persistence(model) < 1
    np.testing.assert_allclose(jaxts.unconstrain(model), vector, atol=1e-7)


@pytest.mark.parametrize(
    "changes", [{"omega": -0.1}, {"alpha": -0.01}, {"beta": -0.1}, {"nu": 2.0}, {"nu": 1.5}]
)
def test_invalid_parameters_have_no_likelihood_and_no_sample(changes):
    model = jaxts.GARCH(distribution="t", **changes)
    assert model.log_likelihood(Y) == -np.inf
    with pytest.raises(ValueError, match="make no model"):
        model.simulate(jax.random.key(0), 5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"p": 0}, "ARCH terms"),
        ({"distribution": "cauchy"}, "distribution must be"),
        ({"gamma": 0.1}, "symmetric"),
        ({"nu": 5}, "no parameter nu"),
        ({"variant": "gjr", "asymmetry": 2}, "cannot exceed"),
        ({"variant": "igarch", "alpha": 0.1, "beta": 0.8}, "sum to one"),
        ({"mean": "ar"}, "mean must be"),
        ({"mean": jaxts.ARIMA((1, 1, 0))}, "without differencing"),
        ({"startup": -1.0}, "positive variance"),
        ({"variance_exog": [0, 0]}, "repeats"),
        ({"alpha": [0.1, 0.1]}, "shape"),
    ],
)
def test_wrong_structure_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        jaxts.GARCH(**options)
