import numpy as np
import pytest
from textbook import EXAMPLES, centred, check, column, seasonal_differences

import jaxts
from jaxts import algebra, checks, estimators, moments, trend


def data(example):
    return EXAMPLES[example]["data"]


def params(example):
    return EXAMPLES[example]["params"]


@pytest.fixture(scope="module")
def airline():
    return centred(seasonal_differences(np.log(column("airline", "passengers"))))


@pytest.fixture(scope="module")
def airline_residuals(airline):
    model = params("airline-portmanteau")
    ma = np.zeros(23)
    ma[np.array(model["ma_lags"]) - 1] = model["ma"]
    return moments.prewhiten(airline, ma=ma)


@pytest.fixture(scope="module")
def lead_and_sales():
    return np.column_stack([centred(np.diff(column("sales_lead", name))) for name in ("lead", "sales")])


def test_uspop_quadratic_trend():
    population, years = column("us_population", "population"), column("us_population", "year")
    fit = trend.polynomial_trend(np.r_[population, np.nan], 2, time=np.r_[years, 1990])
    a0, a1, a2 = fit.coefficients
    check("uspop-quadratic-trend", a0=a0, a1=a1, a2=a2, trend_1990=fit.fitted[-1])


def test_deaths_small_trend():
    parts = trend.small_trend_decomposition(column("accidental_deaths", "deaths"), 12)
    check("deaths-small-trend", seasonal=parts.seasonal[:12])


def test_deaths_classical_decomposition():
    parts = trend.classical_decomposition(column("accidental_deaths", "deaths"), 12)
    check("deaths-classical-decomposition", seasonal=parts.seasonal[:12])


def test_spencer_passes_cubic():
    check("spencer-passes-cubic", smoothed=trend.spencer(data("spencer-passes-cubic")["x"])[7:13])


def test_arma21_psi_acvf():
    model = params("arma21-psi-acvf")
    psi = algebra.psi_weights(model["ar"], model["ma"], lags=5)
    check("arma21-psi-acvf", psi=psi, acvf=algebra.arma_acvf(**model, lags=5))


def test_ma1_invertible_version():
    model = algebra.causal_invertible(**params("ma1-invertible-version"))
    check("ma1-invertible-version", ma=model.ma, sigma2=model.sigma2)


def test_ma1_pacf():
    check("ma1-pacf", pacf=algebra.arma_pacf(**params("ma1-pacf"), lags=5)[1:])


def test_arma22_roots():
    model, results = params("arma22-roots"), {}
    for name, roots in ("ar", algebra.ar_roots(model["ar"])), ("ma", algebra.ma_roots(model["ma"])):
        (root,) = roots[roots.imag > 0]
        results |= {f"{name}_root": [root.real, root.imag], f"{name}_modulus": abs(root)}
    check("arma22-roots", **results)


def test_ma1_innovations_predict():
    example = "ma1-innovations-predict"
    prediction = algebra.arma_predict(data(example)["x"], **params(example))
    check(example, predictors=prediction.mean, mse=prediction.variance)


def test_sunspots_sample_acvf():
    x = column("sunspots", "sunspots")
    check("sunspots-sample-acvf", mean=np.mean(moments.mean_interval(x)), acvf=moments.acvf(x, 3))


def test_ar1_bartlett():
    acf = algebra.arma_acf(**params("ar1-bartlett"), lags=60)
    check("ar1-bartlett", w=np.diag(moments.bartlett_covariance(acf, 4)))


def test_ar2_yule_walker_from_acvf():
    fit = estimators.yule_walker(order=2, **data("ar2-yule-walker-from-acvf"))
    half_width = (estimators.coefficient_intervals(fit).high - fit.ar)[0]
    check(
        "ar2-yule-walker-from-acvf",
        ar=fit.ar,
        sigma2=fit.sigma2,
        cov=fit.covariance,
        half_width_95=half_width,
    )


def test_ma2_innovations_from_acvf():
    fit = estimators.innovations_arma(order=(0, 2), depth=2, **data("ma2-innovations-from-acvf"))
    check("ma2-innovations-from-acvf", theta_2=fit.ma, v_2=fit.sigma2)


def test_ma2_moment_estimator():
    fit = estimators.moment_ma(order=2, n=1000, **data("ma2-moment-estimator"))
    check("ma2-moment-estimator", ma=fit.ma, sigma2=fit.sigma2)


def test_arma11_from_innovations():
    ar, ma = estimators.arma_from_psi([1, *data("arma11-from-innovations")["psi"]], (1, 1))
    check("arma11-from-innovations", ar=ar, ma=ma)


def test_arma11_asymptotic_cov():
    check("arma11-asymptotic-cov", V=algebra.asymptotic_covariance(**params("arma11-asymptotic-cov")))


def test_airline_innovations_15(airline):
    fit = estimators.innovations_arma(airline, (0, 15), depth=15)
    ratios = fit.ma / (1.96 * fit.stderr)
    check("airline-innovations-15", theta=fit.ma, v=fit.sigma2, ratio_lags_1_to_5=ratios[:5])


def test_airline_yule_walker_15(airline):
    fit = estimators.yule_walker(airline, 15)
    ratios = fit.ar / (1.96 * fit.stderr)
    check("airline-yule-walker-15", ar=fit.ar, sigma2=fit.sigma2, ratio_lags_1_to_5=ratios[:5])


def test_airline_portmanteau(airline_residuals):
    results = {
        "box_pierce": checks.box_pierce(airline_residuals, 25, fitted=5),
        "ljung_box": checks.ljung_box(airline_residuals, 25, fitted=5),
        "mcleod_li": checks.mcleod_li(airline_residuals, 25),
    }
    check("airline-portmanteau", **{name: result.statistic for name, result in results.items()})
    assert [result.df for result in results.values()] == [20, 20, 25]


def test_airline_randomness(airline_residuals):
    turns, ranks = checks.turning_points(airline_residuals), checks.rank_test(airline_residuals)
    check(
        "airline-randomness",
        turning_points=turns.total,
        turning_abs_z=abs(turns.statistic),
        positive_differences=checks.difference_sign(airline_residuals).total,
        increasing_pairs=ranks.total,
        rank_abs_z=abs(ranks.statistic),
        normal_r2=checks.normality(airline_residuals).statistic,
    )


def test_fpe_table():
    table = data("fpe-table")
    check("fpe-table", fpe=estimators.fpe(table["sigma2_ml"], range(1, 6), table["n"]))


def test_arima121_forecast():
    model, past = params("arima121-forecast"), data("arima121-forecast")
    ar, ma = algebra.expand_arima(model["ar"], model["ma"], differences=model["d"])
    mean, variance = algebra.large_sample_forecast(
        past["last_values"], ar, ma, model["sigma2"], horizon=3, errors=[past["last_innovation"]]
    )
    check("arima121-forecast", forecast=mean, se=variance**0.5, psi=algebra.psi_weights(ar, ma, lags=2))


def test_ar2_residual_acf_cov():
    q = np.eye(2) - checks.residual_acf_covariance(**params("ar2-residual-acf-cov"), lags=2)
    check("ar2-residual-acf-cov", q11=q[0, 0], q12=q[0, 1], q22=q[1, 1])


def test_ljung_box_white_noise():
    result = checks.ljung_box(data("ljung-box-white-noise")["x"], 10)
    check("ljung-box-white-noise", statistic=result.statistic, p_value=result.p_value)


def test_max_correlation_bound():
    check(
        "max-correlation-bound",
        pointwise=moments.acf_bound(200),
        simultaneous_as_coded=moments.acf_bound(200, level=2 * 0.975 ** (1 / 20) - 1),
        simultaneous_exact=moments.acf_bound(200, 20),
    )


def test_sunspots_ar_order():
    table = estimators.ar_order(column("sunspots", "sunspots"), 20)
    check("sunspots-ar-order", best_order=table.order, aicc_3=table.aicc[3], aicc_8=table.aicc[8])


def test_ccf_null_variance():
    acf = algebra.arma_acf([[0.8], [-0.8]], lags=60)
    same, opposite = moments.ccf_null_variance(acf[0], acf)
    check("ccf-null-variance", phi_08_08=same, phi_08_minus08=opposite)


def test_sales_prewhitened_ccf(lead_and_sales):
    residuals = []
    for series, p in zip(lead_and_sales.T, (0, 1), strict=True):
        model = jaxts.fit(jaxts.ARIMA((p, 0, 1), constant=False), series).model
        residuals.append(moments.prewhiten(series, model.ar, model.ma))
    ratio = residuals[1].std() / residuals[0].std()
    check("sales-prewhitened-ccf", rho12_minus3=moments.ccf(*residuals, 3)[0], sd_ratio=ratio)


def test_sales_var5_whittle(lead_and_sales):
    table = estimators.vector_ar_order(lead_and_sales, 8)
    fit = estimators.vector_yule_walker(lead_and_sales, table.order)
    check("sales-var5-whittle", best_order=table.order, Phi=fit.ar, Sigma=fit.sigma2, aicc=table.aicc[5])
