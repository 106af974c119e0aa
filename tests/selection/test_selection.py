import contextlib
import itertools

import numpy as np
import pandas as pd
import pytest
from arima_cases import (
    AIRLINE,
    dense_forecast,
    dense_log_likelihood,
    oracle_arguments,
    seasonal_panel,
    simulated,
)
from textbook import DATA

import jaxts
from jaxts import Status
from jaxts._families.registry import family_of


@pytest.fixture(scope="module")
def m3():
    """Some of the series for which R's choices are stored, and those choices."""
    stored = pd.read_csv(DATA / "m3_monthly_auto_arima.csv", index_col="id").iloc[::12]
    groups = jaxts.datasets.m3_monthly()[0].groupby("unique_id", observed=True)["y"]
    series = [groups.get_group(name).to_numpy() for name in stored.index]
    return series, stored, jaxts.auto_arima(series, period=12)


@pytest.mark.slow
def test_differencing_is_that_of_r_and_the_criterion_no_worse_on_average(m3):
    _, stored, fit = m3
    table = fit.to_frame()
    np.testing.assert_array_equal(table[["d", "D"]], stored[["d", "D"]])
    assert fit.aicc.mean() <= stored.aicc.mean()


def test_each_choice_is_an_exact_fit_clear_of_the_unit_circle(m3):
    series, _, fit = m3
    forecast = fit.forecast(18)
    for row, y in enumerate(series):
        model = fit[row].model
        assert type(model) is jaxts.ARIMA
        assert fit.log_likelihood[row] == pytest.approx(dense_log_likelihood(model, y), rel=1e-9)
        assert all(
            np.abs(np.roots(oracle_arguments(model)[side])).max(initial=0) < 1 / 1.01 for side in ("ar", "ma")
        )
        mean, variance = dense_forecast(model, y, 18)
        spent, count = fit.n_params[row] - 1, fit.nobs[row]
        np.testing.assert_allclose(forecast.mean[row], mean, rtol=1e-8)
        np.testing.assert_allclose(
            forecast.variance[row], variance * (count + spent) / (count - spent), rtol=1e-7
        )


def test_the_table_lists_each_candidate_once_with_the_choice_first(m3):
    fit = m3[2]
    table = fit.candidates
    assert not table.duplicated(["id", "model"]).any()
    np.testing.assert_array_equal(table[table["rank"] == 1].aicc, fit.aicc)
    np.testing.assert_array_equal(table[table.eligible].groupby("id").aicc.min(), fit.aicc)
    assert table.model.str.extract(r"\(\d,(\d),\d\)")[0].groupby(table.id).nunique().max() == 1
    assert fit[4].candidates.model.iloc[0] == fit.to_frame().model[4]


def test_units_do_not_change_the_order(m3):
    series, _, fit = m3
    for scale in (1e-6, 1e6):
        scaled = jaxts.auto_arima([scale * y for y in series], period=12)
        np.testing.assert_array_equal(scaled.model.orders, fit.model.orders)


def test_averaging_mixes_forecasts_by_akaike_weights(m3):
    series = m3[0]
    fit = jaxts.auto_arima(series, period=12, average=3)
    best = fit[2].candidates.iloc[:3]
    weights = np.exp(-(best.aicc - best.aicc.min()) / 2)
    np.testing.assert_allclose(best.weight, weights / weights.sum())
    members = [part.record.fitted.model for part in (*fit[2]._ensemble.chosen, *fit[2]._ensemble.rivals)]
    from jaxts._fitting.blocks import take_rows

    means = [
        dense_forecast(family_of(model).report.shown(take_rows(model, 0), True), series[2], 18)[0]
        for model in members
    ]
    np.testing.assert_allclose(fit.forecast(18).mean[2], best.weight @ np.array(means), rtol=1e-8)


def test_short_and_degenerate_series_are_labelled(m3):
    time, y = np.arange(138), m3[0][-1]
    exact = [0 * time + 4.2, 1 + 0.1 * time, np.tile(y[:12], 12)[:138]]
    odd = [pattern[:120] for pattern in exact] + [y[:1], y[:3], [np.nan] * 9, np.append([np.nan] * 2, y), y]
    with pytest.warns(jaxts.FitWarning, match="2 FALLBACK"):
        fit = jaxts.auto_arima(odd + m3[0][:20], period=12)
    assert fit.status[:6].tolist() == [Status.DEGENERATE] * 3 + [Status.FALLBACK] * 2 + [Status.NO_DATA]
    mean = fit.forecast(18).mean
    np.testing.assert_allclose(mean[:3], np.array(exact)[:, 120:], rtol=1e-10)
    np.testing.assert_allclose(mean[3:5, -1], y[[0, 2]])
    np.testing.assert_allclose(fit.forecast(18).median[3], y[0])
    np.testing.assert_allclose(mean[6], mean[7], rtol=1e-8)


@pytest.mark.slow
def test_exhaustive_search_with_gaps_regressors_and_box_cox_agrees_with_plain_fits():
    x = simulated(100, 5)
    y = np.exp(3 + 0.1 * simulated(100) + 0.3 * x)
    y[[3, 40, 41]] = np.nan
    fit = jaxts.auto_arima(
        y, x, differences=0, max_order=(1, 0, 1), box_cox=0, stepwise=False, criterion="bic"
    )
    orders = itertools.product((0, 1), (0, 1))
    assert set(fit.candidates.model) == {f"ARIMA({p},0,{q}) with mean" for p, q in orders}
    plain = jaxts.fit(fit.model, y, x)
    assert fit.bic == pytest.approx(plain.bic, abs=1e-5)
    np.testing.assert_allclose(fit.stderr.ar, plain.stderr.ar, rtol=1e-3)
    np.testing.assert_allclose(
        fit.update(y[:2], x[:2]).forecast(3, x[:3]).median,
        plain.update(y[:2], x[:2]).forecast(3, x[:3]).median,
        rtol=1e-4,
    )


def test_brief_series_are_forecast_near_their_values_and_centred_ones_may_lose_the_mean(m3):
    rng = np.random.default_rng(0)
    brief = [[120e3, 130e3, 230e3, 210e3], [-5.0, -9, -30, -7], [-1.0, 100, 120, 130], [0.0, 0, 0, 5, 0, 0]]
    two_years = 100 + 200 * (np.arange(24) % 12 == 11) + 5 * rng.normal(size=24)
    noise = rng.normal(size=100)
    fit = jaxts.auto_arima([*brief, two_years, noise - noise.mean(), *m3[0][:20]], period=12)
    mean = fit.forecast(18).mean
    np.testing.assert_allclose(mean[:4, -1], [np.mean(y) for y in brief], rtol=0.2)
    np.testing.assert_allclose(mean[4, :12], two_years[12:], atol=15)
    assert not fit[5].model.constant


@pytest.mark.parametrize("wobble", [0, 0.05])
def test_a_regressor_that_hardly_moves_does_not_take_the_place_of_the_mean(wobble):
    rng = np.random.default_rng(2)
    sales, price = np.exp(3 + 0.01 * rng.normal(size=100)), 9.99 + wobble * rng.normal(size=100)
    sales[[3, 40, 41]] = np.nan
    with contextlib.nullcontext() if wobble else pytest.warns(jaxts.FitWarning, match="DROPPED_REGRESSORS"):
        fit = jaxts.auto_arima(sales, price, differences=0, max_order=(1, 0, 1), box_cox=0)
    np.testing.assert_allclose(fit.forecast(3, [9.99, 9.0, 7.99]).median, np.exp(3), rtol=0.1)


def test_automatic_box_cox_leaves_series_with_negative_values_alone():
    y = jaxts.datasets.airline().to_numpy(float)
    fit = jaxts.auto_arima(
        [y, y - 300], period=12, max_order=(0, 1, 0), max_seasonal=(0, 1, 0), box_cox="auto"
    )
    np.testing.assert_allclose(fit.model.box_cox, [jaxts.trend.guerrero(y, 12, bounds=(0.0, 1.0)), 1])
    assert fit.converged.all()


def test_select_keeps_the_best_model_of_each_series():
    panel = np.array([simulated(100, seed, ar=[1, -0.7 * (seed % 2)], ma=[1]) for seed in range(6)])
    models = [jaxts.ARMA(0, 0), jaxts.ARMA(1, 1)]
    fits = [jaxts.fit(model, panel) for model in models]
    fit, scores = jaxts.select(models, panel, criterion="bic"), np.array([each.bic for each in fits])
    np.testing.assert_array_equal(fit.bic, scores.min(axis=0))
    assert [each.model.order[0] for each in fit] == [0, 1] * 3
    forecasts = [each.forecast(3) for each in fits]
    means, variances = np.array([f.mean for f in forecasts]), np.array([f.variance for f in forecasts])
    np.testing.assert_array_equal(fit.forecast(3).mean, means[scores.argmin(axis=0), np.arange(6)])
    with pytest.raises(ValueError, match=r"fit\[i\]"):
        _ = fit.model

    mixed = jaxts.select(models, panel, criterion="bic", average=True)[0].forecast(3)
    weights = np.exp(-scores[:, 0] / 2) / np.exp(-scores[:, 0] / 2).sum()
    np.testing.assert_allclose(mixed.mean, weights @ means[:, 0])
    np.testing.assert_allclose(mixed.variance, weights @ (variances + means**2)[:, 0] - mixed.mean**2)


def test_select_refuses_to_compare_across_differencing():
    with pytest.raises(ValueError, match="same differencing"):
        jaxts.select([jaxts.ARMA(1, 1), AIRLINE], seasonal_panel(3))


def test_backtest_of_the_automatic_search_sees_only_the_past(m3):
    series = m3[0]
    result = jaxts.backtest(
        "auto", [np.append(y, [1e9] * 18) for y in series], horizon=18, windows=1, period=12
    )
    np.testing.assert_allclose(result.forecasts["mean"], m3[2].forecast(18).mean.ravel())
