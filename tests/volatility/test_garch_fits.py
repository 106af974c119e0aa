"""Fits, forecasts and awkward series. Most tests share one batch, and so one compilation."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from arch.univariate import GeneralizedError, SkewStudent
from returns import dem_gbp, normal_log_likelihood, simulated_shocks, variances
from scipy import integrate, optimize, signal, stats

import jaxts
from jaxts import Status, volatility

pytestmark = pytest.mark.slow
Y = dem_gbp()[:1000]
RANDOM = np.random.default_rng(0)
SERIES = {
    "percent": Y,
    "fraction": Y / 100,
    "basis points": Y * 100,
    "tiny": Y * 1e-8,
    "huge": Y * 1e4 + 1e12,
    "late": np.concatenate([np.full(20, np.nan), Y]),
    "shorter": Y[:900],
    "growing": RANDOM.normal(size=1000) * 1.01 ** np.arange(1000),
    "constant": np.full(1000, 0.3),
    "spike": np.eye(1, 1000, 500)[0],
    "three": Y[:3],
}


@pytest.fixture(scope="module")
def fit():
    with pytest.warns(jaxts.FitWarning, match="no variance to model"):
        return jaxts.fit(jaxts.GARCH(1, 1), SERIES)


@pytest.mark.parametrize(
    ("name", "scale"), [("fraction", 0.01), ("basis points", 100), ("tiny", 1e-8), ("huge", 1e4), ("late", 1)]
)
def test_units_and_leading_gaps_do_not_change_the_dynamics(fit, name, scale):
    base, other, forecast = fit["percent"], fit[name], fit.forecast(3)
    assert other.status == Status.CONVERGED
    np.testing.assert_allclose(
        [*other.model.alpha, *other.model.beta, other.model.omega / scale**2],
        [*base.model.alpha, *base.model.beta, base.model.omega],
        rtol=1e-6,
    )
    assert other.log_likelihood == pytest.approx(base.log_likelihood - 1000 * np.log(scale), abs=1e-5)
    widths = np.subtract(*forecast.interval()[::-1])
    np.testing.assert_allclose(widths[list(SERIES).index(name)], scale * widths[0], rtol=1e-6)


def test_a_persistence_of_one_is_flagged_and_has_no_long_run_variance(fit):
    row = list(SERIES).index("growing")
    assert fit.status[row] == Status.BOUNDARY and "persistence" in fit.message[row]
    assert 1 - 1e-8 < volatility.persistence(fit.model)[row] <= 1 + 1e-15
    long_run = volatility.long_run_variance(fit.model)
    assert long_run[row] == np.inf and np.isnan(long_run[-1])
    model = fit[:7].model
    np.testing.assert_allclose(long_run[:7], model.omega / (1 - model.alpha - model.beta)[:, 0], rtol=1e-12)


def test_degenerate_series_are_flagged_and_forecast(fit):
    forecast, (constant, spike, three) = fit.forecast(3), range(8, 11)
    assert fit.status[constant] == Status.DEGENERATE and fit.status[three] == Status.TOO_SHORT
    assert fit.status[spike] in (Status.BOUNDARY, Status.NOT_CONVERGED)
    np.testing.assert_array_equal([forecast.mean[constant], *np.array(forecast.interval())[:, constant]], 0.3)
    assert np.isfinite(forecast.variance[spike]).all() and np.isnan(forecast.mean[three]).all()


def test_updating_equals_filtering_the_whole_history(fit):
    new = np.where(np.arange(100) % 33 == 0, np.nan, Y[900:])
    shorter = fit["shorter"]
    updated, model = shorter.update(new), shorter.model
    e = np.concatenate([Y[:900], new, np.full(3, np.nan)]) - model.mean
    expected = variances(e, model.omega, model.alpha[0], model.beta[0], np.mean(e[:900] ** 2))
    np.testing.assert_allclose(updated.volatility**2, expected[900:1000], rtol=1e-12)
    np.testing.assert_allclose(updated.forecast(3).variance, expected[1000:], rtol=1e-12)


def test_two_step_risk_is_that_of_the_mixture_not_of_a_rescaled_normal():
    y = simulated_shocks(np.random.default_rng(1).normal(size=1000), 0.1, 0.85, 0.05)
    fit = jaxts.fit(jaxts.GARCH(1, 1), np.append(y, 6.0))
    forecast, model = fit.forecast(2, key=jax.random.key(1), paths=400_000), fit.model
    z, weights = np.polynomial.hermite_e.hermegauss(200)
    scales = np.sqrt(model.omega + (model.alpha * z**2 + model.beta) * forecast.variance[0])
    loss = optimize.brentq(lambda x: np.average(stats.norm.sf(x / scales), weights=weights) - 0.01, 0, 100)
    shortfall = np.average(scales * stats.norm.pdf(loss / scales), weights=weights) / 0.01
    first = forecast.volatility[0] * np.array(
        [stats.norm.isf(0.01), stats.norm.pdf(stats.norm.isf(0.01)) / 0.01]
    )
    risks = np.array([forecast.value_at_risk(0.99), forecast.expected_shortfall(0.99)]) + model.mean
    np.testing.assert_allclose(risks[:, 0], first, rtol=1e-12)
    np.testing.assert_allclose(risks[:, 1], [loss, shortfall], rtol=0.02)
    assert loss > 1.15 * stats.norm.isf(0.01) * forecast.volatility[1]

    resampled = fit.forecast(2, paths=50_000, bootstrap=True)
    expected = model.mean + forecast.volatility[0] * np.quantile(fit.standardized_residuals, 0.25)
    assert resampled.quantile(0.25)[0] == pytest.approx(expected, rel=0.03)
    np.testing.assert_allclose(resampled.volatility, forecast.volatility, rtol=0.03)


@pytest.mark.parametrize(("distribution", "peer"), [("skewt", SkewStudent()), ("ged", GeneralizedError())])
def test_asymmetric_forecasts_match_their_simulations_and_archs_quantiles(distribution, peer):
    # The skewed GJR forecast needs E(z²; z < 0); the EGARCH one must not just exponentiate.
    if distribution == "skewt":
        mean = jaxts.ARMA(1, 0, ar=0.6)
        truth = jaxts.GARCH(
            mean=mean, variant="gjr", distribution="skewt", alpha=0.02, gamma=0.2, beta=0.8, nu=12, skew=-0.5
        )
    else:
        truth = jaxts.GARCH(variant="egarch", distribution="ged", alpha=0.5, gamma=-0.2, beta=0.9, nu=1.4)
    fit = jaxts.fit(
        truth, np.append(truth.simulate(jax.random.key(0), 1000), np.full(3 * bool(truth.ar_lags), np.nan))
    )
    forecast, paths = fit.forecast(6), fit.simulate(jax.random.key(1), 6, paths=100_000)
    np.testing.assert_allclose(paths.var(axis=0), forecast.variance, rtol=0.03)
    np.testing.assert_allclose(paths.mean(axis=0), forecast.mean, atol=0.015 * forecast.variance.max() ** 0.5)
    shape = [value for value in (fit.model.nu, fit.model.skew) if value is not None]
    for level in 0.99, 0.2:
        expected = (
            peer.ppf(1 - level, shape),
            integrate.quad(peer.ppf, 0, 1 - level, (shape,))[0] / (1 - level),
        )
        risks = np.array([forecast.value_at_risk(level)[0], forecast.expected_shortfall(level)[0]])
        np.testing.assert_allclose(
            (-risks - forecast.mean[0]) / forecast.variance[0] ** 0.5, expected, rtol=1e-6
        )


def test_arma_garch_recovers_its_parameters_with_honest_intervals():
    truth = {"mean": 0.2, "ar": 0.6, "ma": -0.2, "omega": 0.08, "alpha": 0.12, "beta": 0.8, "nu": 7.0}
    z = np.random.default_rng(2).standard_t(7, (128, 2300)) * np.sqrt(5 / 7)
    y = 0.2 + signal.lfilter([1, -0.2], [1, -0.6], simulated_shocks(z, 0.08, 0.12, 0.8))[:, 300:]
    fit = jaxts.fit(jaxts.GARCH(1, 1, mean=jaxts.ARMA(1, 1), distribution="t"), y)
    assert (fit.status == Status.CONVERGED).all()
    covered = []
    for name, value in truth.items():
        errors, stderr = (getattr(fit.model, name) - value).ravel(), getattr(fit.stderr, name).ravel()
        assert abs(np.median(errors)) < 0.4 * np.median(stderr), name
        covered.append(np.mean(abs(errors) < 1.96 * stderr))
    assert min(covered) > 0.88 and 0.93 < np.mean(covered) < 0.97


def test_egarch_converges_where_a_residual_sits_on_the_kink():
    z = np.random.default_rng(4).standard_t(5, (32, 5030)) * np.sqrt(3 / 5)
    y = simulated_shocks(z, 0.1, 0.25, 0.65)
    fit = jaxts.fit(jaxts.GARCH(variant="egarch", startup="backcast"), y)
    assert (fit.status == Status.CONVERGED).all()
    nearest = np.abs(y - fit.model.mean[:, None]).min(axis=1)
    own = fit[int(nearest.argmin())]
    assert nearest.min() < 1e-4
    assert own.log_likelihood == pytest.approx(own.model.log_likelihood(y[nearest.argmin()]), abs=1e-8)


def test_egarch_forecasts_a_constant_series():
    with pytest.warns(jaxts.FitWarning, match="no variance to model"):
        fit = jaxts.fit(jaxts.GARCH(variant="egarch", startup="backcast"), np.full((2, 5030), 0.3))
    np.testing.assert_array_equal(fit.forecast(1).interval(), 0.3)


def test_regressors_in_mean_and_variance_with_gaps():
    random = np.random.default_rng(3)
    market, event = random.normal(5, 1, 1000), random.random(1000) < 0.2
    y = 2 * market + simulated_shocks(random.normal(size=1000), 0.1 + 0.8 * event, 0.1, 0.6)
    y[random.choice(np.arange(1, 999), 50)] = np.nan
    exog = np.column_stack([1e3 * event, market, np.ones(1000)])
    with pytest.warns(jaxts.FitWarning, match="dropped"):
        fit = jaxts.fit(jaxts.GARCH(1, 1, variance_exog=[0, 2]), y, exog)

    def loss(x):
        e = y - x[0] - x[1] * market
        return -normal_log_likelihood(e, variances(e, x[2] + x[3] * event, x[4], x[5], np.nanmean(e**2)))

    bounds = [(None, None)] * 2 + [(1e-3, 1)] * 4
    best, model = optimize.minimize(loss, [0, 2, 0.1, 0.8, 0.1, 0.6], bounds=bounds, tol=1e-12), fit.model
    assert fit.log_likelihood == pytest.approx(-best.fun, abs=1e-5) and fit.n_params == 6
    found = np.hstack(
        [model.mean, model.exog_coef, model.omega, 1e3 * model.variance_coef[0], model.alpha, model.beta]
    )
    np.testing.assert_allclose(found, best.x, atol=1e-3)
    assert model.variance_coef[1] == 0
    expected = (best.x[2] + best.x[3]) / (1 - best.x[4:].sum())
    assert volatility.long_run_variance(model, [1e3, 0, 1]) == pytest.approx(expected, rel=1e-3)
    with pytest.warns(jaxts.FitWarning, match="dropped"):
        again = jaxts.fit(jaxts.GARCH(1, 1, variance_exog=[0, 2]), y, exog, start=fit, max_steps=1)
    assert again.status == Status.DROPPED_REGRESSORS


def test_float32_reaches_the_float64_optimum(fit):
    single = jaxts.fit(jaxts.GARCH(1, 1), jnp.asarray(Y / 100, jnp.float32))
    assert single.status == Status.CONVERGED and single.model.omega.dtype == jnp.float32
    scored = jax.tree.map(lambda leaf: np.asarray(leaf, float), single.model).log_likelihood(Y / 100)
    assert scored == pytest.approx(fit["fraction"].log_likelihood, abs=1e-3)
