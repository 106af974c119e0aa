"""The ensemble as a fit like any other."""

import jax
import matplotlib
import numpy as np
import pandas as pd
import pytest
import quarters
from numpy.testing import assert_allclose, assert_array_equal
from quarters import HORIZON, LENGTH, PERIOD, SEASON, ensemble

import jaxts
from jaxts import Status

Y = quarters.values()
PAST, FUTURE = Y[:, :LENGTH], Y[:, LENGTH : LENGTH + HORIZON]
THETA = jaxts.Theta(PERIOD)
LOGS = jaxts.ARIMA((0, 1, 1), box_cox=0)
CHEAP = [THETA, LOGS]


def weights(fit):
    return fit.members["weight"].to_numpy().reshape(len(fit), -1)


def test_a_frame_gives_labelled_members_and_dated_forecasts():
    fit = quarters.fitted()
    assert list(fit.members) == ["shop", "item", "member", "model", "weight", "status", "message"]
    assert fit["b", "x"].members["member"].tolist() == ["arima", "box_cox", "ets", "theta", "pooled"]
    assert_allclose(weights(fit).sum(axis=1), 1)
    assert_array_equal(fit.to_frame().filter(like="weight_"), weights(fit))
    table = fit.forecast(HORIZON).to_frame()
    assert table["quarter"].tolist() == 24 * quarters.QUARTERS[LENGTH : LENGTH + HORIZON].tolist()
    assert_allclose(fit["b", "x"].forecast(HORIZON).mean, fit.forecast(HORIZON).mean[5], rtol=1e-9)
    assert "24 series: Ensemble" in str(fit) and "Theta" in str(fit[0].summary())


def test_it_is_nearly_as_accurate_as_the_process_that_made_the_data():
    season = np.diff(Y)[:, :44].reshape(24, -1, PERIOD).mean(axis=1) - 0.5
    sizes = season @ np.diff(SEASON[:5]) / (np.diff(SEASON[:5]) ** 2).sum()
    best = PAST[:, -1:] + 0.5 * np.arange(1, 5) + sizes[:, None] * (SEASON[:4] - SEASON[3])
    assert abs(quarters.fitted().forecast(HORIZON).mean - FUTURE).mean() < 1.2 * abs(best - FUTURE).mean()


def test_forecast_is_the_ensembles_in_any_order_and_units():
    order, scales = np.random.default_rng(1).permutation(24), 10.0 ** np.linspace(-9, 12, 24)[:, None]
    expected = quarters.fitted().forecast(HORIZON)
    found = jaxts.forecast((PAST * scales)[order], HORIZON, period=PERIOD)
    for name in ("mean", "median"):
        assert_allclose(getattr(found, name), (getattr(expected, name) * scales)[order], rtol=1e-3)
    assert_allclose(found.quantile(0.975), (expected.quantile(0.975) * scales)[order], rtol=1e-3)


def test_the_mean_is_the_weighted_mean_of_the_members():
    fit = ensemble(PAST, members=[THETA, "ets"], outliers=False)
    own = jaxts.fit(THETA, PAST), jaxts.auto_ets(PAST, period=PERIOD, average=8)
    means = np.stack([each.forecast(HORIZON).mean for each in own], axis=-1)
    assert_allclose(fit.forecast(HORIZON).mean, (means * weights(fit)[:, None]).sum(axis=-1), rtol=1e-6)
    assert_allclose(fit.residuals, PAST - fit.fitted_values)
    assert np.nanmean(abs(fit.residuals[:, 8:])) == pytest.approx(0.8, abs=0.15)


def test_weights_go_to_the_member_that_was_right():
    fit = ensemble(PAST, members=CHEAP)
    assert weights(fit)[0, 0] > 0.75


def test_without_pooling_a_series_gets_what_it_gets_alone():
    together, alone = ensemble(PAST, pool=False, members=CHEAP), ensemble(PAST[3], members=CHEAP)
    assert "pooled" not in set(ensemble(PAST, pool=False).members["member"])
    assert_allclose(together.forecast(6).interval(0.8)[1][3], alone.forecast(6).interval(0.8)[1], rtol=1e-5)
    assert np.ptp(weights(together), axis=0).min() > 1e-3


def test_a_member_that_fails_is_left_out_for_that_series_alone():
    y = PAST.copy()
    y[2] -= 110
    fit = ensemble(y, members=CHEAP)
    assert_array_equal(weights(fit)[:, 1] == 0, np.arange(24) == 2)
    assert fit[2].members["status"].tolist()[1] == "INVALID_DATA"
    assert (fit.status == Status.CONVERGED).all()
    assert_allclose(fit.forecast(4).mean[2], jaxts.fit(THETA, y).forecast(4).mean[2], rtol=1e-6)

    new = FUTURE.copy()
    new[5, 1] = -1
    later = fit.update(new)
    assert_array_equal(np.flatnonzero(weights(later)[:, 1] == 0), [2, 5])
    assert np.isfinite(later.forecast(4).interval(0.95)).all()


def test_updates_may_come_in_pieces_and_follow_the_new_rows():
    fit, new = quarters.fitted(), quarters.frame(Y + 6).set_index("quarter")
    rows = [new.loc[quarters.QUARTERS[a:b]].reset_index() for a, b in ((40, 44), (40, 41), (41, 44))]
    whole, pieces = fit.update(rows[0]).forecast(4), fit.update(rows[1]).update(rows[2]).forecast(4)
    pd.testing.assert_frame_equal(whole.to_frame(), pieces.to_frame(), rtol=1e-8)
    assert abs(whole.mean - Y[:, 44:] - 6).mean() < 3


@pytest.mark.slow
def test_gaps_and_ragged_series():
    y = [row[start:].copy() for start, row in enumerate(PAST)]
    for row in y[::2]:
        row[[3, 9, -2]] = np.nan
    fit = ensemble(y, members=["ets", "theta", "pooled"])
    assert (weights(fit) > 0).all()
    assert (
        abs(fit.forecast(4).mean - FUTURE).mean()
        < 1.5 * abs(quarters.fitted().forecast(4).mean - FUTURE).mean()
    )


def test_members_without_regressors_follow_them_too():
    price = np.random.default_rng(2).normal(size=(*Y.shape, 1))
    y, price[7, 20] = Y + 10 * price[..., 0], np.nan
    with pytest.warns(jaxts.FitWarning, match="1 INVALID_REGRESSORS"):
        fit = ensemble(y[:, :LENGTH], price[:, :LENGTH], members=["theta", "pooled"])
    means = [fit.forecast(4, price[:, 40:44] + change).mean for change in (0, 1)]
    assert np.isnan(means[0][7]).all()
    assert_allclose(np.delete(means[1] - means[0], 7, axis=0), 10, atol=1)
    assert np.nanmean(abs(means[0] - y[:, 40:44])) < 2


def test_awkward_series_are_sound_or_say_why_not():
    cases = {
        "constant": np.full(20, 7.0),
        "zeros": np.zeros(20),
        "line": 3.0 + 2 * np.arange(20),
        "four": np.array([10.0, 12, 11, 13]),
        "two years": 50 + 3 * SEASON[:8] + np.random.default_rng(0).normal(0, 0.5, 8),
        "huge": 1e140 * PAST[0],
        "spike": np.where(np.arange(LENGTH) == 20, 1e4, PAST[0]),
        "one": np.array([5.0]),
        "empty": np.full(8, np.nan),
        "infinite": np.append(PAST[0, :9], np.inf),
    }
    with pytest.warns(jaxts.FitWarning, match="need attention"):
        fit = ensemble([*cases.values(), *PAST[:20]])
    forecast = fit.forecast(4)
    mean, low, high, status = (
        dict(zip(cases, each, strict=False)) for each in (forecast.mean, *forecast.interval(0.95), fit.status)
    )
    for name, expected in (("constant", 7), ("zeros", 0), ("line", [43, 45, 47, 49])):
        assert status[name] == Status.DEGENERATE
        assert_allclose([mean[name], low[name], high[name]], np.broadcast_to(expected, (3, 4)), atol=1e-6)
    assert_allclose(mean["four"], 12.5, atol=2.5)
    assert (high["four"] - low["four"] > 3).all()
    assert_allclose(mean["huge"], 1e140 * forecast.mean[len(cases)], rtol=1e-3)
    assert (low["spike"] < FUTURE[0]).all() and (FUTURE[0] < high["spike"]).all()
    assert status["one"] == Status.FALLBACK and (mean["one"] == 5).all()
    assert (status["empty"], status["infinite"]) == (Status.NO_DATA, Status.INVALID_DATA)
    assert np.isnan([mean["empty"], mean["infinite"]]).all()
    assert abs(forecast.mean[len(cases) :] - FUTURE[:20]).mean() < 2


def test_a_lone_value_of_a_long_season_is_its_own_forecast_with_no_upper_limit():
    with pytest.warns(jaxts.FitWarning, match="FALLBACK|longer than the data"):
        forecast = jaxts.forecast([5.0], 4, period=24)
    assert_allclose([forecast.mean, forecast.median], 5)
    assert np.isinf(forecast.interval(0.95)[1]).all()


def test_data_that_were_never_negative_get_no_negative_forecast():
    y = PAST[0, ::-1] - PAST[0].min() + np.linspace(60, 0, LENGTH)
    fit = ensemble(y, members=[THETA])
    assert fit.forecast(12).mean.min() >= 0 and fit.forecast(12).quantile(0.001).min() == 0
    assert fit.simulate(jax.random.key(0), 4).min() == 0
    assert ensemble(y, members=[THETA], allow_negative=True).forecast(12).mean.min() < 0
    assert fit.update([-2.0]).forecast(12).mean.min() < 0


def test_paths_have_the_forecasts_quantiles_and_persist():
    fit = quarters.fitted()[0]
    forecast, paths = fit.forecast(4), fit.simulate(jax.random.key(0), 4)
    assert_allclose((paths < forecast.quantile(0.9)).mean(axis=0), 0.9, atol=0.03)
    assert np.corrcoef(paths[:, 2], paths[:, 3])[0, 1] > 0.5


def test_a_saved_ensemble_forecasts_and_updates_alike(tmp_path):
    fit, rows = quarters.fitted(), quarters.frame(Y).groupby(["shop", "item"]).nth(LENGTH)
    jaxts.save(fit, tmp_path / "fit")
    loaded = jaxts.load(tmp_path / "fit")
    pd.testing.assert_frame_equal(loaded.members, fit.members)
    pd.testing.assert_frame_equal(
        loaded.update(rows).forecast(6).to_frame(), fit.update(rows).forecast(6).to_frame()
    )
    with pytest.raises(ValueError, match="saved fit does not hold"):
        _ = loaded.residuals


def test_plots_and_diagnoses_take_an_ensemble():
    matplotlib.use("agg")
    fit = quarters.fitted()[0]
    lines = jaxts.plots.forecast(fit.forecast(4), fit).get_lines()
    assert any(np.allclose(line.get_ydata()[-4:], fit.forecast(4).mean) for line in lines)
    assert len(jaxts.diagnose(quarters.fitted())) == 24


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"horizon": 0}, "horizon"),
        ({"members": []}, "list of models or names"),
        ({"members": ["arma"]}, "'arima'"),
        ({"members": ["pooled"]}, "another beside it"),
        ({"members": ["ets", "pooled"], "pool": False}, "pool=False forbids"),
        ({"members": [jaxts.VAR(1)]}, "scalar series"),
        ({"pool": "no"}, "pool"),
    ],
)
def test_wrong_options_are_named(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        ensemble(PAST, **options)


def test_what_an_ensemble_lacks_is_refused():
    fit = quarters.fitted()
    for read in (lambda: fit.model, lambda: fit.stderr, lambda: fit.to_frame("hessian")):
        with pytest.raises(ValueError, match="see fit.members"):
            read()
    with pytest.raises(ValueError, match="no bootstrap"):
        fit.forecast(4, bootstrap=True)
    with pytest.raises(ValueError, match="future_exog"):
        jaxts.forecast(PAST, 4, PAST[..., None])
    assert np.isnan(fit.aic).all()
