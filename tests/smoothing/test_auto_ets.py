"""`auto_ets` against the ordinary models, fitted one at a time, and against statsforecast."""

import itertools

import jax
import numpy as np
import pandas as pd
import pytest
import textbook
from numpy.testing import assert_allclose, assert_array_equal

import jaxts
from jaxts import Status
from jaxts._families.fields import replaced
from jaxts._families.smoothing.padded import PaddedSmoothing
from jaxts._jobs.spec import parse_spec

AIRLINE = textbook.column("airline", "passengers")
NOISE = np.random.default_rng(0).normal(size=144)
SERIES = {
    "airline": AIRLINE,
    "signed": np.cumsum(NOISE[:100]) + 3 * np.resize(NOISE[100:112], 100),
    "two years": (100 + 30 * np.resize(NOISE[:12], 24) + NOISE[20:44]),
    "twenty": AIRLINE[:20],
    "line": 5.0 + 2 * np.arange(30),
    "three": np.array([np.nan, 4.0, 7.0, 6.0]),
    "empty": np.full(5, np.nan),
    "infinite": np.append(AIRLINE[:30], np.inf),
}


@pytest.fixture(scope="module")
def fit():
    with pytest.warns(jaxts.FitWarning, match="1 DEGENERATE, 1 FALLBACK, 1 NO_DATA, 1 INVALID_DATA"):
        return jaxts.auto_ets(SERIES, period=12)


def test_each_series_gets_the_forms_that_suit_it(fit):
    tried = {name: set(fit[name].candidates["model"]) for name in SERIES}
    assert [len(forms) for forms in tried.values()] == [15, 6, 15, 6, 15, 1, 1, 1]
    assert not any("M" in label for label in tried["signed"])
    assert not any("[12]" in label for label in tried["twenty"])
    chosen = fit.to_frame()
    assert chosen.loc[["signed", "line"], "model"].tolist() == ["ETS(A,N,A)[12]", "ETS(A,A,N)"]
    assert chosen.loc["signed", ["beta", "damping"]].isna().all() and chosen.loc["signed", "alpha"] > 0.5


def test_the_airline_forecast_is_near_that_of_statsforecast(fit):
    """AutoETS(12) of statsforecast chooses ETS(M,N,M) at a poorer optimum, so the two only roughly agree."""
    assert fit["airline"].model.error == fit["airline"].model.seasonal == "multiplicative"
    assert_allclose(fit.forecast(3).mean[0], [442.357, 428.267, 492.975], rtol=0.03)


def test_a_candidate_is_the_ordinary_model_of_its_form(fit):
    one, candidates = fit["airline"], fit["airline"].candidates.set_index("model")
    for label in ("ETS(A,Ad,N)", "ETS(A,A,A)[12]", "ETS(M,Ad,M)[12]"):
        own = jaxts.fit(parse_spec(label).model(lambda: None), AIRLINE)
        assert_allclose(candidates.loc[label, "log_likelihood"], own.log_likelihood, atol=0.05)
        assert_allclose(candidates.loc[label, "aicc"], own.aicc, atol=0.1)
    expected, spent = one.model.forecast(AIRLINE, 3), one.candidates["n_params"][0] - 1
    assert one.model.log_likelihood(AIRLINE) == pytest.approx(one.log_likelihood, abs=1e-8)
    assert_allclose(fit.forecast(3).mean[0], expected.mean, rtol=1e-10)
    assert_allclose(fit.forecast(3).variance[0, 0], expected.variance[0] * (144 + spent) / (144 - spent))


def test_short_exact_and_bad_series(fit):
    forecast = fit.forecast(12)
    assert_allclose(forecast.mean[2], SERIES["two years"][:12], atol=4)
    assert_allclose(forecast.mean[4], 65 + 2 * np.arange(12))
    assert fit.status[5] == Status.FALLBACK
    assert_allclose([forecast.mean[5], forecast.variance[5]], [np.full(12, 6), 5 * np.arange(1, 13)])
    assert np.isnan(forecast.mean[6:]).all()


def test_only_multiplicative_forms_are_skewed(fit):
    forecast = fit.forecast(12)
    assert (forecast.median[0] < forecast.mean[0]).all()
    assert_array_equal(forecast.median[1], forecast.mean[1])


def test_averaging_saving_and_updating_a_dated_series(tmp_path):
    y = pd.Series(AIRLINE, pd.date_range("1949", periods=144, freq="MS"))
    fit = jaxts.auto_ets(y[:140], average=True)
    weights = fit.candidates["weight"]
    assert weights.sum() == pytest.approx(1) and (weights > 0).sum() > 1
    jaxts.save(fit, tmp_path / "fit")
    loaded = jaxts.load(tmp_path / "fit").update(y[140:])
    pd.testing.assert_frame_equal(loaded.forecast(3).to_frame(), fit.update(y[140:]).forecast(3).to_frame())
    with pytest.raises(jaxts.DataError, match="multiplicative=False"):
        loaded.update([0.0])
    additive = parse_spec("auto_ets(multiplicative=false)").fitter(lambda: 12)(y)
    assert len(additive.candidates) == 6 and np.isfinite(additive.update([0.0]).forecast(3).mean).all()


def test_gaps_and_regressors():
    x = np.random.default_rng(1).normal(size=60)
    y = np.where(np.arange(60) % 9 == 4, np.nan, 50 + np.arange(60) + 3 * x + 0.3 * NOISE[:60])
    fit = jaxts.auto_ets(y, x[:, None])
    assert fit.model.trend and fit.model.exog_coef[0] == pytest.approx(3, abs=0.15)
    assert fit.model.log_likelihood(y, x[:, None]) == pytest.approx(fit.log_likelihood, abs=1e-8)


def test_a_backtest_takes_it_by_name():
    trial = jaxts.backtest("auto_ets", AIRLINE, horizon=12, windows=1, period=12)
    assert_allclose(trial.forecasts["mean"], jaxts.auto_ets(AIRLINE[:132], period=12).forecast(12).mean)


def test_every_vector_gives_every_form_a_finite_likelihood():
    forms = np.array(list(itertools.product(range(2), range(3), range(3))), np.int32).repeat(60, axis=0)
    sizes = np.resize([1, 10, 100, 1e4, 1e15, 1e30], len(forms))[:, None]
    vectors = np.float32(np.random.default_rng(0).normal(size=(len(forms), 10)) * sizes)
    template = jax.tree.map(lambda x: np.float32(x) if x.dtype == float else x, PaddedSmoothing(4))

    def value(form, vector):
        return jaxts.constrain(replaced(template, form=form), vector).log_likelihood(np.float32(AIRLINE))

    assert np.isfinite(jax.jit(jax.vmap(value))(forms, vectors)).all()


def test_a_job_takes_it_by_name(fit, tmp_path):
    names = ["airline", "signed", "two years"]
    frames = [
        pd.DataFrame({"id": name, "t": np.arange(len(SERIES[name])), "y": SERIES[name]}) for name in names
    ]
    pd.concat(frames).to_csv(tmp_path / "data.csv", index=False)
    config = {
        "data": {"path": str(tmp_path / "data.csv"), "id": "id", "time": "t"},
        "model": {"spec": "auto_ets[12]"},
        "forecast": {"horizon": 3},
    }
    report = jaxts.run(config | {"output": {"directory": str(tmp_path / "out")}})
    found = pd.concat(map(pd.read_csv, sorted((report.directory / "forecasts").iterdir())))
    assert_allclose(found["mean"], fit.forecast(3).mean[:3].ravel(), rtol=1e-5)


def test_noisy_demand_that_collapses_the_fullest_form_gets_positive_skewed_intervals():
    y = np.ceil(np.random.default_rng(28).gamma(1.1, 80, 24))
    forecast = jaxts.auto_ets([y, AIRLINE], period=12).forecast(12)
    mean, low, high = (each[0] for each in (forecast.mean, *forecast.interval(0.95)))
    assert (low > 0).all() and (low < mean).all() and (high - mean > 2 * (mean - low)).all()
