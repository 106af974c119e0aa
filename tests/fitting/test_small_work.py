"""Small work shares its programs, and gets the answers that large work gets."""

import jax.numpy as jnp
import numpy as np
import pytest
from arima_cases import AIRLINE, dense_forecast, dense_log_likelihood, log_airline, seasonal_panel
from numpy.testing import assert_allclose

import jaxts
from jaxts._core import programs
from jaxts._fitting import differences

pytestmark = pytest.mark.slow


def everything(model, y, horizon):
    fit = jaxts.fit(model, y)
    return fit, fit.summary(), fit.forecast(horizon), jaxts.diagnose(fit)


def test_another_order_length_and_horizon_compile_nothing():
    y = log_airline()
    everything(AIRLINE, y, 12)
    known = set(programs._programs)
    for order, seasonal, length in [((2, 1, 0), (1, 1, 0, 12), 120), ((1, 1, 0), (0, 1, 1, 12), 60)]:
        fit, _, forecast, _ = everything(jaxts.ARIMA(order, seasonal), y[:length], 24)
        assert fit.log_likelihood == pytest.approx(dense_log_likelihood(fit.model, y[:length]), rel=1e-9)
        assert_allclose(
            [forecast.mean, forecast.variance], dense_forecast(fit.model, y[:length], 24), rtol=1e-7
        )
    assert set(programs._programs) <= known


def test_an_automatic_forecast_of_another_length_compiles_nothing():
    y = jaxts.datasets.airline()
    jaxts.forecast(y[:-12], 12)
    known = set(programs._programs)
    assert_allclose(jaxts.forecast(y[:-1], 12).mean[0], y.iloc[-1], rtol=0.05)
    assert set(programs._programs) <= known


def test_a_series_alone_is_fitted_and_updated_as_in_a_large_batch():
    panel = seasonal_panel(100)
    large, alone = jaxts.fit(AIRLINE, panel), jaxts.fit(AIRLINE, panel[7])
    assert alone.log_likelihood == pytest.approx(large.log_likelihood[7], abs=1e-8)
    ahead = large.update(panel[:, -3:]).forecast(5).mean[7]
    assert_allclose(alone.update(panel[7, -3:]).forecast(5).mean, ahead, rtol=1e-6)


@pytest.mark.parametrize("kind", ["hessian", "sandwich"])
def test_standard_errors_by_differences_are_those_of_autodiff_in_any_units(kind, monkeypatch):
    panel = [scale * log_airline() for scale in (1e-6, 1, 1e6)]
    with monkeypatch.context() as patch:
        patch.delattr("jaxts._fitting.inference.standard_errors")
        quick = jaxts.fit(AIRLINE, panel).standard_errors(kind)
    monkeypatch.setattr(differences, "standard_errors", lambda *_: None)
    exact = jaxts.fit(AIRLINE, panel).standard_errors(kind)
    for name in ("ma", "seasonal_ma", "sigma2"):
        assert_allclose(getattr(quick, name), getattr(exact, name), rtol=1e-6)


def test_a_search_on_float32_data_compiles_no_float64():
    known = set(programs._programs)
    y = jnp.asarray(log_airline(), jnp.float32)
    assert jaxts.auto_arima(y, max_order=(1, 1, 1)).forecast(2).mean.dtype == np.float32
    made = [programs._programs[key] for key in programs._programs.keys() - known]
    assert made and not any(program._settings[0] for program in made)
