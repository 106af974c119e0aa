"""Forecasts, updates, regressors and transforms, against the dense oracle."""

import arima_oracle
import jax
import numpy as np
import pandas as pd
import pytest
from arima_cases import AIRLINE, dense_forecast, dense_log_likelihood, log_airline, seasonal_panel, simulated
from scipy import optimize, signal, stats

import jaxts
from jaxts import Status

REGRESSION = jaxts.ARIMA((1, 1, 1), constant=True)


@pytest.fixture(scope="module")
def regression():
    random = np.random.default_rng(1)
    x = random.standard_normal((110, 2)).cumsum(axis=0)
    return 50 + (simulated(110) + 0.4).cumsum() + x @ [2, -1], x


@pytest.mark.parametrize("missing", [(), (1, 40, 41, 99)])
def test_a_regression_with_drift_is_at_the_dense_optimum_and_forecasts_exactly(regression, missing):
    y, x = regression[0][:100].copy(), regression[1]
    y[list(missing)] = np.nan
    fit = jaxts.fit(REGRESSION, y, x[:100])
    model = fit.model

    def loss(point):
        trial = jaxts.ARIMA((1, 1, 1), ar=point[:1], ma=point[1:2], mean=point[2], sigma2=point[3])
        return -dense_log_likelihood(trial, y - x[:100] @ point[4:])

    point = np.array([*model.ar, *model.ma, model.mean, model.sigma2, *model.exog_coef])
    assert fit.log_likelihood == pytest.approx(-loss(point), rel=1e-9)
    assert loss(point) - optimize.minimize(loss, point, method="Nelder-Mead").fun < 1e-6
    assert (fit.nobs, fit.n_params) == (99 - len(missing), 6)
    forecast = fit.forecast(10, x[100:])
    mean, variance = dense_forecast(model, y - x[:100] @ model.exog_coef, 10)
    np.testing.assert_allclose(forecast.mean, mean + x[100:] @ model.exog_coef, rtol=1e-9)
    np.testing.assert_allclose(forecast.variance, variance, rtol=1e-8)
    np.testing.assert_allclose(
        forecast.interval(0.8), stats.norm.interval(0.8, forecast.mean, np.sqrt(variance))
    )


def test_updates_equal_filtering_the_whole_history(regression):
    y, x = regression[0].copy(), regression[1].copy()
    y[102], x[101:104] = np.nan, x[101]
    fit = jaxts.fit(REGRESSION, y[:100], x[:100])
    updated = fit.update(y[100], x[100]).update(y[101:104], x[101:104])
    errors = y - x @ fit.model.exog_coef
    mean, variance = dense_forecast(fit.model, errors[:104], 6)
    forecast = updated.forecast(6, x[104:])
    np.testing.assert_allclose(forecast.mean, mean + x[104:] @ fit.model.exog_coef, rtol=1e-9)
    np.testing.assert_allclose(forecast.variance, variance, rtol=1e-8)
    assert updated.model.ar == fit.model.ar
    assert updated.residuals[0] == pytest.approx(
        errors[101] - dense_forecast(fit.model, errors[:101], 1)[0][0]
    )
    with pytest.raises(jaxts.DataError, match="infinite"):
        fit.update([np.inf], x[100:101])


def test_regressors_of_very_different_sizes_change_nothing(regression):
    y, x = regression
    plain, scaled = jaxts.fit(REGRESSION, y, x), jaxts.fit(REGRESSION, y, x * [1e9, 1e-9])
    np.testing.assert_allclose(scaled.model.exog_coef * [1e9, 1e-9], plain.model.exog_coef, rtol=1e-9)
    np.testing.assert_allclose(scaled.stderr.exog_coef * [1e9, 1e-9], plain.stderr.exog_coef, rtol=1e-7)
    assert scaled.log_likelihood == pytest.approx(plain.log_likelihood, rel=1e-12)


@pytest.mark.parametrize("kind", ["zero", "constant", "collinear", "trend"])
def test_a_useless_regressor_is_named_and_dropped(regression, kind):
    y, x = regression
    useless = {
        "zero": 0 * y,
        "constant": 0 * y + 0.3,
        "collinear": 3.1 * x[:, 0],
        "trend": 0.1 * np.arange(110),
    }
    with pytest.warns(jaxts.FitWarning, match="dropped 'useless'"):
        fit = jaxts.fit(REGRESSION, pd.Series(y), pd.DataFrame({"price": x[:, 0], "useless": useless[kind]}))
    assert (fit.status, fit.converged, fit.n_params) == (Status.DROPPED_REGRESSORS, True, 5)
    assert fit.model.exog_coef[1] == 0
    assert np.isnan(fit.stderr.exog_coef).tolist() == [False, True]
    assert fit.log_likelihood == pytest.approx(
        dense_log_likelihood(fit.model, y - fit.model.exog_coef[0] * x[:, 0])
    )


def test_bad_regressors_are_refused_by_name(regression):
    y, x = pd.Series(regression[0]), pd.DataFrame(regression[1], columns=["price", "rain"])
    with pytest.raises(jaxts.DataError, match=r"'rain' is missing or infinite at .* 7"):
        jaxts.fit(REGRESSION, y, x.assign(rain=x.rain.mask(x.index == 7)))
    fit = jaxts.fit(REGRESSION, y[:100], x[:100])
    np.testing.assert_array_equal(
        fit.forecast(10, x[100:][["rain", "price"]]).mean, fit.forecast(10, x[100:]).mean
    )
    renamed = x[100:].rename(columns={"rain": "snow"})
    for future, expected in ((None, "price, rain"), (x[100:105], r"\(10, regressors\)"), (renamed, "rain")):
        with pytest.raises(ValueError, match=expected):
            fit.forecast(10, future)


def test_leading_gaps_keep_regressors_aligned(regression):
    y, x = regression
    padded = jaxts.fit(REGRESSION, np.where(np.arange(110) < 9, np.nan, y), x)
    trimmed = jaxts.fit(REGRESSION, y[9:], x[9:])
    assert padded.log_likelihood == trimmed.log_likelihood
    np.testing.assert_array_equal(padded.fitted_values, np.append(np.full(9, np.nan), trimmed.fitted_values))
    np.testing.assert_array_equal(padded.forecast(10, x[:10]).mean, trimmed.forecast(10, x[:10]).mean)


def test_start_up_residuals_are_marked_even_when_a_gap_prolongs_them():
    y = log_airline().copy()
    assert np.flatnonzero(np.isnan(jaxts.fit(AIRLINE, y).residuals)).tolist() == list(range(13))
    y[[4, 60]] = np.nan
    fit = jaxts.fit(AIRLINE, y)
    assert np.flatnonzero(np.isnan(fit.standardized_residuals)).tolist() == [*range(13), 16, 60]
    assert fit.fitted_values[60] == pytest.approx(dense_forecast(fit.model, y[:60], 1)[0][0])
    assert np.nanmean(fit.standardized_residuals**2) == pytest.approx(1)


def test_a_season_never_observed_has_no_forecast_and_says_so():
    y = log_airline().copy()
    y[5::12] = np.nan
    with pytest.warns(jaxts.FitWarning, match="never observed"):
        forecast = jaxts.fit(AIRLINE, y).forecast(12)
    assert np.flatnonzero(~np.isfinite(forecast.mean)).tolist() == [5]
    assert forecast.variance[5] == np.inf


def test_sample_paths_have_the_forecast_moments():
    fit = jaxts.fit(AIRLINE, log_airline())
    forecast, paths = fit.forecast(12), fit.simulate(jax.random.key(0), 12, paths=8000)
    np.testing.assert_allclose(paths.mean(axis=0), forecast.mean, atol=0.003)
    np.testing.assert_allclose(paths.var(axis=0), forecast.variance, rtol=0.06)
    resampled = fit.forecast(12, bootstrap=True, paths=8000)
    np.testing.assert_allclose(resampled.variance, forecast.variance, rtol=0.1)


@pytest.mark.parametrize("power", [0, 0.5])
def test_box_cox_reports_in_original_units(power):
    y = np.exp(log_airline())
    z = stats.boxcox(y, power)
    fit = jaxts.fit(jaxts.ARIMA((0, 1, 1), (0, 1, 1, 12), box_cox=power), y[:140])
    plain = jaxts.fit(AIRLINE, z[:140])
    assert fit.log_likelihood == pytest.approx(plain.log_likelihood + (power - 1) * np.log(y[13:140]).sum())
    assert fit.log_likelihood == pytest.approx(fit.model.log_likelihood(y[:140]))
    forecast, normal = fit.update(y[140:]).forecast(12), plain.update(z[140:]).forecast(12)
    np.testing.assert_allclose(stats.boxcox(forecast.median, power), normal.mean, rtol=1e-9)
    np.testing.assert_allclose(stats.boxcox(forecast.interval()[1], power), normal.interval()[1], rtol=1e-9)
    mean, variance = normal.mean, normal.variance
    expected = np.exp(mean + variance / 2) if power == 0 else (1 + mean / 2) ** 2 + variance / 4
    np.testing.assert_allclose(forecast.mean, expected, rtol=1e-9)
    assert {"mean", "median"} <= set(forecast.to_frame())
    for refused in (lambda: fit.update([0.0]), lambda: jaxts.fit(fit.model, y[:140] - 150)):
        with pytest.raises(jaxts.DataError, match="positive"):
            refused()


def test_an_undefined_inverse_box_cox_is_reported():
    fit = jaxts.fit(jaxts.ARIMA((0, 1, 1), (0, 1, 1, 12), box_cox=-1), np.exp(log_airline()))
    with pytest.warns(jaxts.FitWarning, match="inverse Box-Cox"):
        forecast = fit.forecast(12)
    assert forecast.mean[-1] == np.inf
    assert np.isfinite(forecast.median).all()


def test_conditional_least_squares_minimises_the_sum_of_squares():
    y = simulated(100) + 5

    def residuals(point):
        return signal.lfilter([1], [1, point[1]], y[1:] - point[2] - point[0] * (y[:-1] - point[2]))

    expected = optimize.least_squares(residuals, [0, 0, 5], xtol=1e-14, ftol=1e-14)
    fit = jaxts.fit(jaxts.ARMA(1, 1), y, method="css")
    np.testing.assert_allclose([*fit.model.ar, *fit.model.ma, fit.model.mean], expected.x, atol=1e-4)
    assert fit.model.sigma2 == pytest.approx(np.mean(expected.fun**2))
    assert fit.log_likelihood == pytest.approx(dense_log_likelihood(fit.model, y))
    with pytest.raises(jaxts.DataError, match="without gaps"):
        jaxts.fit(jaxts.ARMA(1, 1), np.where(np.arange(100) == 50, np.nan, y), method="css")


def test_standard_errors_are_those_of_statsmodels():
    from statsmodels.tsa.arima.model import ARIMA

    y = simulated(100) ** 3
    fit = jaxts.fit(jaxts.ARMA(1, 1), y)
    point = [fit.model.mean, *fit.model.ar, *fit.model.ma, fit.model.sigma2]
    for kind, theirs in (("hessian", "approx"), ("sandwich", "robust_approx")):
        errors, peer = fit.standard_errors(kind), ARIMA(y, order=(1, 0, 1)).smooth(point, cov_type=theirs)
        np.testing.assert_allclose([errors.mean, *errors.ar, *errors.ma, errors.sigma2], peer.bse, rtol=1e-3)


def test_restarts_find_the_better_of_rival_optima():
    panel, model = np.array([simulated(100, seed, ar=[1], ma=[1]) for seed in range(24)]), jaxts.ARMA(1, 1)
    found = jaxts.fit(model, panel).log_likelihood
    starts = [jaxts.ARMA(1, 1, ar=[a], ma=[-a]) for a in np.linspace(-0.9, 0.9, 7)]
    single = np.array([jaxts.fit(model, panel, start=start).log_likelihood for start in starts])
    assert np.mean(found > single.max(axis=0) - 0.01) >= 0.9 > np.mean(single[3] > single.max(axis=0) - 0.01)


def test_overdifferenced_series_pile_up_at_the_boundary_and_are_flagged():
    walks = np.random.default_rng(0).standard_normal((20, 120)).cumsum(axis=1)
    fit = jaxts.fit(AIRLINE, np.tile(seasonal_panel(1)[0, :12], 10) + walks)
    seasonal_ma, flagged = fit.model.seasonal_ma[:, 0], fit.status == Status.BOUNDARY
    assert fit.converged.all()
    assert flagged.sum() >= 10
    assert seasonal_ma.min() >= -1
    np.testing.assert_array_equal(flagged, seasonal_ma < -0.999)


def test_a_weekly_season():
    truth = jaxts.ARIMA((0, 1, 1), (0, 1, 1, 52), ma=[-0.4], seasonal_ma=[-0.6])
    y = truth.simulate(jax.random.key(0), 416)
    fit = jaxts.fit(truth, y)
    assert fit.log_likelihood == pytest.approx(dense_log_likelihood(fit.model, y), rel=1e-9)
    np.testing.assert_allclose([fit.model.ma, fit.model.seasonal_ma], [[-0.4], [-0.6]], atol=0.12)


@pytest.mark.slow
@pytest.mark.parametrize(
    "missing",
    [[250], [1, 2, 99, 100, 101, 150, 250, 318], [7, 107, 207, 307], list(range(110, 320, 2))],
    ids=["one", "in the start-up", "a season never seen", "more than the states"],
)
def test_a_long_season_with_gaps_is_at_the_dense_optimum(missing):
    noise, x = np.random.default_rng(0).standard_normal((2, 400))
    y = signal.lfilter([1, *[0] * 99, -0.5], [1, -0.6], noise).reshape(4, 100).cumsum(axis=0).ravel() + 2 * x
    y, x = y[:320], x[:320]
    y[missing] = np.nan
    fit = jaxts.fit(jaxts.ARIMA((1, 0, 0), (0, 1, 1, 100), constant=False), y, x)
    if np.isnan(y[7::100]).all():
        y[7] = 0  # The oracle needs a value in each season. A lone one only starts the differences.

    def dense(point):
        ar, ma = arima_oracle.polynomials(ar=point[:1], seasonal_ma=point[1:2], period=100)
        return arima_oracle.log_likelihood(y - point[2] * x, ar, ma, seasonal_d=1, period=100)

    best = np.concatenate([fit.model.ar, fit.model.seasonal_ma, fit.model.exog_coef])
    assert fit.status <= Status.BOUNDARY
    assert max(dense(best + step) for step in 1e-3 * np.vstack([np.eye(3), -np.eye(3)])) < dense(best) + 1e-6
    assert fit.log_likelihood == pytest.approx(dense(best), abs=1e-7)
