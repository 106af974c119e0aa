"""Scores against large simulations, and fits whose variance is not to be believed."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from returns import dem_gbp, simulated_shocks
from scipy import integrate, stats

import jaxts
from jaxts import ARMA, GARCH, Status

Y = dem_gbp()[:400]
HEAVY = GARCH(distribution="t", nu=4.0, omega=0.01, alpha=0.12, beta=0.86)


def simulated_crps(paths, actual):
    ordered, count = np.sort(paths, axis=0), len(paths)
    return abs(paths - actual).mean(axis=0) - (2 * np.arange(count) + 1 - count) @ ordered / count**2


@pytest.mark.parametrize(
    ("model", "tolerance"),
    [
        (GARCH(omega=0.01, alpha=0.15, beta=0.8), 0.01),
        (HEAVY, 0.015),
        (GARCH(variant="egarch", distribution="skewt", alpha=0.2, gamma=-0.1, beta=0.95, skew=-0.4), 0.015),
        (GARCH(mean=ARMA(1, 0, ar=0.8), variant="gjr", distribution="ged", alpha=0.05, gamma=0.1), 0.03),
    ],
)
def test_the_crps_is_that_of_a_large_simulation(model, tolerance):
    forecast = model.forecast(Y, 12)
    paths = forecast.sample(jax.random.key(0), 200_000)
    for distance in 0.0, 1.0, -3.0:
        actual = forecast.mean + distance * paths.std(axis=0)
        assert_allclose(forecast.crps(actual), simulated_crps(paths, actual), rtol=tolerance)


def test_the_first_crps_is_exact():
    forecast = HEAVY.forecast(Y, 12)
    t = stats.t(4, scale=(forecast.variance[0] / 2) ** 0.5)
    below, above = (lambda x: t.cdf(x) ** 2, -np.inf, 0.3), (lambda x: t.sf(x) ** 2, 0.3, np.inf)
    expected = integrate.quad(*below)[0] + integrate.quad(*above)[0]
    assert forecast.crps(np.full(12, 0.3))[0] == pytest.approx(expected, rel=1e-4)


def test_a_quantile_has_a_slope_in_the_degrees_of_freedom(x64):
    def quantile(nu):
        return stats.t.ppf(0.05, nu) * (1 - 2 / nu) ** 0.5

    slope = jax.jit(jax.grad(lambda nu: GARCH(distribution="t", nu=nu)._innovations().tail(0.05)[0]))(5.0)
    assert slope == pytest.approx((quantile(5 + 1e-4) - quantile(5 - 1e-4)) / 2e-4, rel=1e-5)


def thinly_traded():
    """Eight series at each share of zeros; the first eight have none, and the last end in a halt."""
    random = np.random.default_rng(0)
    y = 0.01 * simulated_shocks(random.normal(size=(48, 750)), 0.02, 0.1, 0.88)
    y *= random.uniform(size=y.shape) >= np.repeat([0, 0.2, 0.4, 0.6, 0.8, 0], 8)[:, None]
    y[-8:, -120:] = 0
    return y


@pytest.mark.parametrize("variant", ["egarch", "garch"])
def test_thin_trading_gives_a_sane_volatility_or_a_warning(variant):
    y = thinly_traded()
    with pytest.warns(jaxts.FitWarning, match="thin trading"):
        fit = jaxts.fit(GARCH(variant=variant, distribution="t"), y)
    ratios = fit.forecast(10).volatility / y.std(axis=1, keepdims=True)
    assert fit.converged[:8].all() and (fit.status[~fit.converged] == Status.NOT_CONVERGED).all()
    assert ratios[fit.converged].min() > 0.05 and ratios[fit.converged].max() < 5


@pytest.mark.parametrize("distribution", ["normal", "skewt"])
def test_every_float32_vector_of_an_exponential_model_has_a_finite_likelihood(distribution):
    model = GARCH(2, 2, mean=ARMA([1, 3], [2]), variant="egarch", distribution=distribution)
    vectors = np.random.default_rng(0).normal(size=(400, 14 - 2 * (distribution == "normal") - 1))
    vectors = (vectors * np.repeat([3, 10], 200)[:, None]).astype(np.float32)
    values = jax.jit(lambda vectors: jaxts.constrain(model, vectors).log_likelihood(100 * Y))(vectors)
    assert np.isfinite(values).all()
