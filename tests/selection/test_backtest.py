from functools import cache, partial

import jax.numpy as jnp
import numpy as np
import pytest
from arima_cases import AIRLINE, dense_forecast, seasonal_panel
from numpy.testing import assert_allclose
from scipy import integrate, linalg, stats

import jaxts

WALK = jaxts.ARIMA((0, 1, 0))


@pytest.mark.parametrize("refit", [True, False])
def test_backtest_scores_by_hand(refit):
    panel = seasonal_panel(3, 128)
    result = jaxts.backtest(AIRLINE, panel, horizon=12, windows=2, step=5, refit=refit, level=0.8)
    y, terms = panel[1], []
    for cutoff in (111, 116):
        model = jaxts.fit(AIRLINE, y[: cutoff if refit else 111]).model
        (mean, variance), actual = dense_forecast(model, y[:cutoff], 12), y[cutoff : cutoff + 12]
        error, width = np.abs(actual - mean), 1.2815515655446004 * np.sqrt(variance)
        scale, naive = np.abs(y[12:cutoff] - y[: cutoff - 12]).mean(), y[cutoff - 12 : cutoff]
        interval_score = 2 * width + 10 * np.maximum(error - width, 0)
        smape = 200 * error / (np.abs(actual) + np.abs(mean))
        terms.append(
            [error / scale, smape, error**2, error <= width, interval_score, np.abs(actual - naive) / scale]
        )
    names = ["mase", "smape", "rmse", "coverage", "interval_score", "naive_mase"]
    assert_allclose(
        result.scores.loc[1, names], np.mean(terms, axis=(0, 2)) ** [1, 1, 0.5, 1, 1, 1], rtol=1e-6
    )
    assert result.forecasts.query("id == 1").iloc[12][["cutoff", "time", "actual"]].tolist() == [
        115,
        116,
        y[116],
    ]
    assert result.summary().loc["model", "mase"] == result.scores.mase.mean()


def test_backtest_skips_windows_that_a_series_is_too_short_for():
    panel = seasonal_panel(2, 128)
    with pytest.warns(jaxts.FitWarning, match="1 of 4 windows"):
        result = jaxts.backtest(AIRLINE, [panel[0], panel[1, :34]], horizon=12, windows=2)
    assert result.scores.points.tolist() == [24, 12]
    with pytest.warns(jaxts.FitWarning, match="2 of 3 windows"):
        assert jaxts.backtest(AIRLINE, panel[1, :34], horizon=17).scores.points.tolist() == [17]
    with pytest.raises(jaxts.DataError, match="no window"):
        jaxts.backtest(AIRLINE, panel[0, :20], horizon=12)
    with pytest.raises(TypeError, match="no option 'stepwise'"):
        jaxts.backtest(AIRLINE, panel, horizon=12, stepwise=False)


def test_quantile_scores_are_those_of_a_skewed_forecast_and_of_the_baseline():
    y, model = jaxts.datasets.airline().to_numpy(float), jaxts.ARIMA((0, 1, 0), box_cox=0)
    result = jaxts.backtest(model, y, horizon=2, windows=1, period=12, quantiles=[0.2, 0.95])
    past, actual, changes = y[:-2], y[-2:], y[12:-2] - y[:-14]
    variance = np.mean(np.diff(np.log(past)) ** 2)
    laws = {
        "": [stats.lognorm(np.sqrt(variance * step), scale=past[-1]) for step in (1, 2)],
        "naive_": [stats.norm(value, np.sqrt(np.mean(changes**2))) for value in y[-14:-12]],
    }

    def terms(law, value):
        below = integrate.quad(lambda x: law.cdf(x) ** 2, 0, value)[0]
        above = integrate.quad(lambda x: law.sf(x) ** 2, value, 2000)[0]
        pinball = [max(p * (value - law.ppf(p)), (p - 1) * (value - law.ppf(p))) for p in (0.2, 0.95)]
        return (value - law.mean()) ** 2 / np.mean(changes**2), np.mean(pinball), below + above

    for prefix, each in laws.items():
        expected = np.mean(list(map(terms, each, actual)), axis=0) ** [0.5, 1, 1]
        found = result.scores[[prefix + name for name in ("rmsse", "pinball", "crps")]]
        assert_allclose(found.iloc[0], expected, rtol=1e-6)


@cache
def comparison():
    panel = seasonal_panel(3, 128)
    panel[2, -3:] = np.nan
    models = {"airline": AIRLINE, "walk": partial(jaxts.fit, WALK), "again": [WALK]}
    return jaxts.backtest(models, panel, horizon=3, windows=14, step=2, refit=False, period=1)


def corrected_test(differences, overlap):
    """As Harvey, Leybourne and Newbold print it, with the variance as a quadratic form."""
    n, deviations = len(differences), differences - differences.mean()
    variance = deviations @ linalg.toeplitz(np.arange(n) < overlap) @ deviations / n**2
    factor = (n + 1 - 2 * overlap + overlap * (overlap - 1) / n) / n
    statistic = differences.mean() * np.sqrt(factor / variance if variance > 0 else np.nan)
    return differences.mean(), statistic, 2 * stats.t.sf(abs(statistic), n - 1), n


def test_diebold_mariano_matches_the_printed_formula_and_a_t_test():
    result, names = comparison(), ["difference", "statistic", "p_value", "windows"]
    squares = result.forecasts.set_index(["model", "id", "cutoff", "step"]).eval("(actual - mean) ** 2")
    differences = (squares["airline"] - squares["walk"]).dropna()
    by_window, pair = differences.groupby(["id", "cutoff"]).mean(), "model == 'airline' and rival == 'walk'"
    expected = [corrected_test(by_window[row].to_numpy(), 2) for row in range(3)]
    assert_allclose(result.diebold_mariano("rmse").query(pair)[names], expected)
    assert [row[3] for row in expected] == [14, 14, 13] and np.isfinite(expected).all(axis=1).sum() >= 2
    pooled = corrected_test(by_window.groupby("cutoff").mean().to_numpy(), 2)
    assert_allclose(result.diebold_mariano("rmse", pooled=True).query(pair)[names], [pooled])
    apart = result.diebold_mariano("rmse", ahead=2).query(pair).loc[0, ["statistic", "p_value"]]
    assert_allclose(apart.astype(float), stats.ttest_1samp(differences.loc[0, :, 2], 0)[:2])


def test_equal_forecasts_and_too_few_windows_give_no_p_value():
    tests = comparison().diebold_mariano().query("model != 'airline'")
    assert len(tests) == 9 and tests["p_value"].isna().all() and (tests["difference"] == 0).all()
    result = jaxts.backtest(AIRLINE, seasonal_panel(3, 128), horizon=3, windows=2, step=2)
    with pytest.warns(jaxts.FitWarning, match="at least 3 windows"):
        assert result.diebold_mariano()["p_value"].isna().all()
    for options, message in ({"loss": "coverage"}, "loss"), ({"ahead": 4}, "at most the horizon"):
        with pytest.raises(ValueError, match=message):
            result.diebold_mariano(**options)


def test_models_side_by_side_are_scored_on_the_points_that_all_forecast():
    panel = seasonal_panel(2, 128)
    series, plan = [panel[0], panel[1, :34]], {"horizon": 12, "windows": 2, "period": 12}
    with pytest.warns(jaxts.FitWarning, match="1 of 4 windows have no forecast from 'airline'"):
        result = jaxts.backtest({"walk": WALK, "airline": AIRLINE}, series, **plan)
    assert result.summary().index.tolist() == ["walk", "airline", "seasonal naive"]
    walk = result.scores.query("model == 'walk'").drop(columns="model")
    assert_allclose(walk.loc[0], jaxts.backtest(WALK, series, **plan).scores.loc[0])
    assert_allclose(walk.loc[1], jaxts.backtest(WALK, series, **plan | {"windows": 1}).scores.loc[1])


def test_a_function_gets_the_past_alone_and_the_arguments_that_it_takes():
    panel, exog, calls = seasonal_panel(2, 128), np.cos(np.arange(128)), []

    def method(y, exog, *, horizon, period, label):
        calls.append(([len(each) for each in (*y, *exog)], horizon, period, label))
        return jaxts.fit(WALK, y, exog)

    result = jaxts.backtest(method, [panel[0], panel[1, :4]], [exog, exog[:4]], horizon=1, windows=1, label=7)
    assert calls == [([127, 3, 127, 3], 1, 1, 7)]
    assert_allclose(
        result.forecasts["mean"][0], jaxts.fit(WALK, panel[0, :-1], exog[:-1]).forecast(1, exog[-1:]).mean
    )
    assert jaxts.backtest(WALK, jnp.asarray(panel), horizon=1).forecasts["mean"].dtype == np.float32
    for model, error, message in [
        (lambda y: y, TypeError, "must return a fit"),
        (lambda y: jaxts.fit(WALK, y[:1]), ValueError, "each series"),
        ({}, ValueError, "at least one"),
        ({"a": WALK, "b": jaxts.VAR(1)}, ValueError, "all be for scalar"),
    ]:
        with pytest.raises(error, match=message):
            jaxts.backtest(model, panel, horizon=1)


def test_vector_series_and_windows_before_a_series_begins():
    y = np.random.default_rng(0).normal(size=(40, 2))
    with pytest.warns(jaxts.FitWarning, match="NO_DATA"):
        result = jaxts.backtest({"var": jaxts.VAR(1)}, [y[:4], y], [y[:4, 0] ** 2, y[:, 0] ** 2], horizon=2)
    assert result.scores["points"].tolist() == [0, 0, 6, 6] and result.scores.loc[1, "crps"].notna().all()
    assert result.diebold_mariano(pooled=True)["variable"].tolist() == ["y1", "y2"]
