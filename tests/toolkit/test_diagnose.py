import dataclasses

import numpy as np
import pandas as pd
import pytest
from toolkit_series import arma, close

import jaxts
from jaxts import checks
from jaxts._api.diagnose import _coefficients
from jaxts._families.arima.padded import PaddedARIMA
from jaxts._families.shared.parameters import replaced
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
