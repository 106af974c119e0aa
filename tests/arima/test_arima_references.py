"""Printed results: R 4.2's `arima`, and Brockwell & Davis."""

import numpy as np
import pytest
from arima_cases import AIRLINE, held, log_airline
from textbook import EXAMPLES, centred, check, column, seasonal_differences

import jaxts


def printed(actual, expected, decimals):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=10.0**-decimals)


def test_r_air_passengers():
    fit = jaxts.fit(AIRLINE, log_airline())
    printed([*fit.model.ma, *fit.model.seasonal_ma], [-0.4018, -0.5569], 4)
    printed([*fit.stderr.ma, *fit.stderr.seasonal_ma], [0.0896, 0.0731], 4)
    printed(fit.log_likelihood, 244.69649, 5)
    forecast = fit.forecast(12)
    printed(forecast.mean[[0, 11]], [6.11019, 6.16802], 5)
    printed(forecast.variance[[0, 11]] ** 0.5, [0.03672, 0.08157], 5)


def test_r_presidents_with_gaps():
    fit = jaxts.fit(jaxts.ARMA(1, 0), jaxts.datasets.presidents())
    printed([*fit.model.ar, *fit.stderr.ar], [0.8242, 0.0555], 4)
    printed(fit.stderr.mean, 4.643, 3)
    printed(
        [fit.model.mean, fit.model.sigma2, fit.log_likelihood, fit.aic], [56.15, 85.47, -416.89, 839.78], 2
    )


def test_r_lake_huron_with_a_trend():
    # R stops at a mean of 579.0993; with reltol = 1e-14 it goes on to 579.09941.
    fit = jaxts.fit(jaxts.ARMA(2, 0), jaxts.datasets.lake_huron().to_numpy(), np.arange(1875, 1973) - 1920)
    model, errors = fit.model, fit.stderr
    printed(
        [*model.ar, model.mean, *model.exog_coef, model.sigma2],
        [1.0048, -0.2913, 579.0994, -0.0216, 0.4566],
        4,
    )
    printed([*errors.ar, errors.mean, *errors.exog_coef], [0.0976, 0.1004, 0.2370, 0.0081], 4)
    printed(fit.aic, 212.4, 1)


def subset_fit(example, x, **options):
    lags = EXAMPLES[example]["params"]
    return jaxts.fit(jaxts.ARMA(lags["ar_lags"], lags["ma_lags"], constant=False), centred(x), **options)


def check_subset(example, x, block):
    fit = subset_fit(example, x)
    check(example, **{block: getattr(fit.model, block)}, sigma2=fit.model.sigma2, aicc=fit.aicc)


def test_airline_subset_ma4():
    check_subset("airline-subset-ma4", seasonal_differences(log_airline()), "ma")


def test_airline_subset_ma5_noninvertible():
    example, lags = "airline-subset-ma5-noninvertible", [1, 3, 5, 12, 23]
    start = jaxts.ARMA([], lags, constant=False, ma=EXAMPLES[example]["expected"]["ma"])
    fit = subset_fit(example, seasonal_differences(log_airline()), start=start)
    polynomial = np.zeros(24)
    polynomial[[0, *lags]] = 1, *fit.model.ma
    moduli = np.abs(np.roots(polynomial[::-1]))
    invertible = fit.model.sigma2 / np.prod(moduli[moduli < 1] ** 2)
    check(
        example,
        ma=fit.model.ma,
        sigma2=fit.model.sigma2,
        aicc=fit.aicc,
        roots_inside=np.sum(moduli < 1),
        sigma2_invertible=invertible,
    )


def test_airline_subset_ar3():
    check_subset("airline-subset-ar3", seasonal_differences(log_airline()), "ar")


def test_sunspots_subset_ar():
    check_subset("sunspots-subset-ar", column("sunspots", "sunspots"), "ar")


def test_lynx_subset_ar():
    check_subset("lynx-subset-ar", np.log10(column("lynx", "lynx")[:100]), "ar")


def test_lead_ma1():
    check_subset("lead-ma1", np.diff(column("sales_lead", "lead")), "ma")


def test_airline_sarima():
    fit = jaxts.fit(AIRLINE, log_airline())
    model = fit.model
    check(
        "airline-sarima",
        ma=model.ma,
        seasonal_ma=model.seasonal_ma,
        sigma2=model.sigma2,
        aicc=fit.aicc,
        loglik=fit.log_likelihood,
    )


def test_deaths_sarima():
    deaths = column("accidental_deaths", "deaths")
    mean = seasonal_differences(deaths).mean()
    fit = jaxts.fit(jaxts.ARIMA((0, 1, 1), (0, 1, 1, 12), fixed={"mean": mean}), deaths)
    check(
        "deaths-sarima",
        ma=fit.model.ma,
        seasonal_ma=fit.model.seasonal_ma,
        sigma2=fit.model.sigma2,
        aicc=fit.aicc,
    )


def test_deaths_sarima_forecast():
    deaths = column("accidental_deaths", "deaths")
    fixed = {"ma1": -0.479, "seasonal_ma1": -0.591, "mean": seasonal_differences(deaths).mean()}
    fit = jaxts.fit(jaxts.ARIMA((0, 1, 1), (0, 1, 1, 12), fixed=fixed), deaths)
    forecast, psi = fit.forecast(6), jaxts.algebra.psi_weights([1.0], [-0.479], lags=5)
    check(
        "deaths-sarima-forecast",
        forecast=forecast.mean,
        se_exact=np.sqrt(94240 * forecast.variance / fit.model.sigma2),
        se_large_sample=np.sqrt(94240 * np.cumsum(psi**2)),
    )


@pytest.fixture(scope="module")
def arma23():
    example = EXAMPLES["arma23-one-step"]
    return held(jaxts.ARMA(2, 3, **example["params"]), example["data"]["x"])


def test_arma23_one_step(arma23):
    forecast = arma23.forecast(3)
    variances = np.append(arma23.volatility**2, forecast.variance[0]) / arma23.model.sigma2
    check("arma23-one-step", predictors=np.append(arma23.fitted_values, forecast.mean[0]), r=variances)


def test_arma23_h_step(arma23):
    forecast = arma23.forecast(3)
    check("arma23-h-step", forecast=forecast.mean, mse=forecast.variance / arma23.model.sigma2)
