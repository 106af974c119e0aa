import dataclasses
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from statsmodels.stats.multitest import multipletests
from toolkit_series import arma, close, compilations

import jaxts
from jaxts import checks
from jaxts._api.diagnose import _coefficients, _tests
from jaxts._api.verdict import _holm, verdict_line, verdicts
from jaxts._families.arima.padded import PaddedARIMA
from jaxts._families.fields import replaced
from jaxts._fitting.record import Record, Rows
from jaxts._fitting.search import Fitted


@pytest.fixture(scope="module")
def fit():
    walks = np.cumsum(arma(ma=[0.5]), axis=1)
    series = {"right": walks[0], "short": walks[1, :40], "wrong": np.cumsum(arma([0.2, 0.7])[2])}
    with pytest.warns(jaxts.FitWarning):
        return jaxts.fit(jaxts.ARIMA((0, 1, 1)), series | {"empty": np.full(30, np.nan)})


def test_each_row_is_the_checks_of_that_series_residuals(fit):
    table = jaxts.diagnose(fit)
    assert table.index.tolist() == ["right", "short", "wrong", "empty"]
    assert table.columns[:5].tolist() == ["n", "lags", "df", "ljung_box", "ljung_box_p"]
    assert table[["n", "lags", "df"]].to_numpy()[:3].tolist() == [[119, 10, 9], [39, 7, 6], [119, 10, 9]]
    residuals = np.asarray(fit["right"].standardized_residuals)
    expected = {
        "ljung_box": checks.ljung_box(residuals, 10, fitted=1),
        "mcleod_li": checks.mcleod_li(residuals, 10),
        "rank": checks.rank_test(residuals),
    }
    for name, result in expected.items():
        close(table.loc["right", [name, f"{name}_p"]].to_numpy(float), result[:2])
    assert table.ljung_box_p["wrong"] < 1e-6 and table.ljung_box_p["right"] > 0.05
    assert table.message.tolist() == ["", "", "", "no residuals to test: the status is NO_DATA"]
    assert table.filter(regex="_p$").loc["empty"].isna().all()


def test_lags_and_degrees_of_freedom_can_be_chosen(fit):
    assert jaxts.diagnose(fit, 15, fitted=0).df.tolist()[:3] == [15] * 3
    assert jaxts.diagnose(fit, 1).message["right"] == "lags must exceed the fitted coefficients"
    with pytest.raises(TypeError, match="takes a Fit"):
        jaxts.diagnose(np.ones(9))


def test_the_tests_compile_nothing(fit):
    assert fit.standardized_residuals
    with compilations() as compiled:
        jaxts.diagnose(fit, 11)
    assert not compiled


def test_the_verdict_is_in_words(fit):
    table = jaxts.diagnose(fit)
    assert table.verdict[["right", "empty"]].tolist() == ["no fault found", "not tested"]
    assert table.verdict["wrong"].startswith("autocorrelation")
    assert jaxts.diagnose(fit, 1).verdict["right"] == "partly tested"
    assert verdict_line(table[:1]) == "residuals: no fault found"
    table = pd.DataFrame({"verdict": ["trend; not normal", "trend", "trend", "not normal", "not tested"]})
    assert verdict_line(table) == (
        "residuals of 5 series: 3 trend, 2 not normal, 1 not tested; chance alone flags about 5%"
    )


def verdicts_of(x):
    return verdicts(_tests(x, np.full(len(x), 10), np.zeros(len(x), int)))


def test_white_noise_is_flagged_about_once_in_twenty_and_each_fault_by_name():
    random = np.random.default_rng(0)
    assert 0.03 < np.mean(verdicts_of(random.normal(size=(2000, 200))) != "no fault found") < 0.065
    noise, time = random.normal(size=(20, 500)), np.arange(500)
    faulty = {
        "autocorrelation": arma([0.4], shape=(20,), length=500),
        "changing variance": noise * (1.2 + np.sin(time / 20)),
        "trend": noise + time / 400,
        "not normal": np.exp(noise / 2),
    }
    for fault, x in faulty.items():
        assert all(fault in verdict.split("; ") for verdict in verdicts_of(x))


@given(st.lists(st.sampled_from([np.nan, 0, 0.004, 0.007, 0.011, 0.02, 0.04, 0.6]), min_size=1, max_size=10))
def test_the_allowance_for_many_tests_is_holms(p_values):
    p_values = np.array([0.03, *p_values])
    defined, rejected = ~np.isnan(p_values), _holm(p_values[None])[0]
    with mock.patch("gc.collect"):  # statsmodels collects in each call, and the tests' heap is large.
        assert rejected[defined].tolist() == multipletests(p_values[defined], method="holm")[0].tolist()
    assert not rejected[~defined].any()


def test_a_vector_fit_has_a_row_for_each_variable():
    frame = pd.DataFrame(arma([0.5], shape=(2,)).T, columns=["price", "sales"])
    table = jaxts.diagnose(jaxts.fit(jaxts.VAR(1), frame))
    assert table.index.get_level_values("variable").tolist() == ["price", "sales"]
    assert table.df.tolist() == [9, 9] and table.vector_df.tolist() == [36, 36]


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (lambda: jaxts.ARIMA(([1, 4], 0, 1), (0, 1, 1, 12), fixed={"ma1": 0.2}), 3),
        (lambda: jaxts.GARCH(1, 1), 0),
        (lambda: jaxts.GARCH(1, 1, mean=jaxts.ARMA(1, 1)), 2),
        (lambda: jaxts.FARIMA(1, 0), 2),
        (lambda: jaxts.ExponentialSmoothing(trend="damped", fixed={"damping": 0.9}), 2),
        (lambda: jaxts.Structural(), 1),
        (lambda: jaxts.ThresholdAR((3, 2)), 3),
        (lambda: jaxts.TransferFunction((0, 1), input_order=(2, 0), noise_order=(0, 1)), [2, 1]),
    ],
)
def test_only_estimated_dynamics_cost_degrees_of_freedom(model, expected):
    fitted = Fitted(model(), None, None, None, np.array([2]), None, np.zeros((1, 0), bool))
    np.testing.assert_array_equal(_coefficients(Record(fitted, np.zeros((1, 2)))), expected)


def test_selected_orders_count_for_each_series_and_updates_for_none():
    model = replaced(
        PaddedARIMA((2, 1, 2), (1, 1, 1, 12), None), orders=np.array([[2, 1, 0, 0, 1, 1, 1], [0] * 7])
    )
    record = Record(Fitted(model, *[None] * 6), np.zeros((2, 2)))
    assert _coefficients(record).tolist() == [[3], [0]]
    assert _coefficients(dataclasses.replace(record, latest=Rows(*np.ones((4, 2, 9))))) == 0
