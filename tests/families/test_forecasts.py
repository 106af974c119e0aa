"""Pure forecasts, `apply` and batches of models, against closed forms and numerical integrals."""

import inspect

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from arima_cases import dense_forecast, dense_log_likelihood, simulated
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, stats

import jaxts
from jaxts import Status
from jaxts._families.predictive import Simulated

AR = jaxts.ARMA(1, 0, ar=[0.6], mean=2.0, sigma2=0.5)
Y = 2 + simulated(40)
PANEL = np.array([2 + simulated(40, seed) for seed in range(3)])


def three_models():
    return jaxts.constrain(AR, jaxts.unconstrain(AR) + np.random.default_rng(0).normal(size=(3, 3)))


def one_of(models, row):
    return jax.tree.map(lambda leaf: leaf[row], models)


def integrated_crps(cdf, actual, low, high):
    below = integrate.quad(lambda x: cdf(x) ** 2, min(low, actual), actual)[0]
    return below + integrate.quad(lambda x: (1 - cdf(x)) ** 2, actual, max(high, actual))[0]


def test_an_autoregression_forecasts_as_in_the_textbook():
    forecast, steps = AR.forecast(Y, 3), np.arange(1, 4)
    mean, variance = 2 + 0.6**steps * (Y[-1] - 2), 0.5 * (1 - 0.36**steps) / (1 - 0.36)
    assert_allclose([forecast.mean, forecast.variance], [mean, variance])
    assert_allclose(forecast.quantile([0.1, 0.7]), stats.norm.ppf([[0.1], [0.7]], mean, variance**0.5))
    paths = forecast.sample(jax.random.key(0), 20_000)
    assert_allclose(paths.mean(axis=0), mean, atol=0.02)
    assert_allclose(np.cov(paths.T)[0], 0.5 * 0.6 ** (steps - 1), atol=0.02)


@given(st.floats(-8, 12), st.sampled_from([None, 0.0]))
def test_the_crps_is_its_defining_integral(actual, power):
    model = jaxts.ARMA(1, 0, ar=[0.6], mean=1.0, sigma2=0.1, box_cox=power)
    forecast = model.forecast(np.exp(Y / 4), 3)
    middle, high = forecast.quantile([0.5, stats.norm.cdf(1)])[:, 2]
    law = (
        stats.norm(middle, high - middle)
        if power is None
        else stats.lognorm(np.log(high / middle), 0, middle)
    )
    expected = integrated_crps(law.cdf, actual, law.ppf(1e-9), law.ppf(1 - 1e-9))
    assert forecast.crps([1, np.nan, actual])[2] == pytest.approx(expected, rel=1e-4)


def test_the_crps_of_sample_paths_is_the_mean_over_their_pairs():
    paths, actual = np.random.default_rng(0).gamma(2, size=(2, 50)), np.array([0.5, 4.0])
    pairs = np.abs(paths[:, :, None] - paths[:, None]).sum(axis=(1, 2)) / (50 * 49)
    assert_allclose(Simulated(paths).crps(actual), np.abs(paths - actual[:, None]).mean(axis=1) - pairs / 2)


def test_a_missing_actual_value_adds_nothing_to_the_gradient(x64):
    slope = jax.jit(jax.grad(lambda model, actual: jnp.nansum(model.forecast(Y, 2).crps(actual))))
    both, first, second = (slope(AR, np.array(a)).ar for a in ([1.0, 3], [1, np.nan], [np.nan, 3]))
    assert_allclose(first + second, both)


def test_a_traced_batch_treats_each_series_by_its_own_gaps(x64):
    panel = PANEL.copy()
    panel[1, [5, 6, 20]] = np.nan
    values = jax.jit(jax.vmap(AR.log_likelihood))(panel)
    assert_allclose(values, [dense_log_likelihood(AR, y) for y in panel], rtol=1e-10)


def test_a_batch_of_models_takes_one_series_for_all_or_one_for_each():
    models = three_models()
    for data, series in ((Y, [Y] * 3), (PANEL, PANEL)):
        pairs = [(one_of(models, row), y) for row, y in enumerate(series)]
        assert_allclose(models.log_likelihood(data), [dense_log_likelihood(*pair) for pair in pairs])
        assert_allclose(models.forecast(data, 3).mean, [dense_forecast(*pair, 3)[0] for pair in pairs])
    assert models.simulate(jax.random.key(0), 5).shape == (3, 5)
    assert_allclose(jaxts.apply(models, PANEL).log_likelihood, models.log_likelihood(PANEL))
    with pytest.raises(ValueError, match="needs one series for each, not 2"):
        jaxts.apply(models, PANEL[:2])


def test_apply_keeps_the_parameters_and_matches_a_fits_series_by_name():
    frame = pd.DataFrame(PANEL.T, columns=list("abc"))
    fit = jaxts.apply(three_models(), frame)
    assert (fit.status == Status.CONVERGED).all()
    again = jaxts.apply(fit, frame[["c", "a"]].iloc[:30])
    assert_allclose(again.model.ar, fit.model.ar[[2, 0]], rtol=0)
    assert_allclose(again.forecast(3).mean[0], dense_forecast(fit["c"].model, PANEL[2, :30], 3)[0])
    assert_allclose(fit.state.mean[:, 0], fit.forecast(1).mean[:, 0])
    with pytest.raises(ValueError, match="make no model"):
        jaxts.apply(jaxts.ARMA(1, 0, ar=[1.5]), Y)
    with pytest.raises(ValueError, match="0 regressors, but exog has 1"):
        jaxts.apply(AR, Y, PANEL[0])


@given(st.lists(st.floats(-30, 30), min_size=5, max_size=5))
def test_any_vector_gives_a_subset_model_with_its_roots_outside_the_circle(vector):
    model = jaxts.constrain(jaxts.ARMA([1, 3], [2]), np.array(vector))
    assert np.abs(np.roots([1, -model.ar[0], 0, -model.ar[1]])).max() < 1
    assert abs(model.ma[0]) <= 1


def test_models_can_be_inspected_and_unsized_ones_say_what_they_lack():
    assert not hasattr(AR, "drift") and "ar" in dict(inspect.getmembers(AR))
    with pytest.raises(ValueError, match="number of variables"):
        jaxts.unconstrain(jaxts.VAR(1))


def test_a_raw_key_on_the_host_draws_as_the_typed_one():
    raw = jax.device_get(jax.random.PRNGKey(3))
    assert_allclose(AR.simulate(raw, 5), AR.simulate(jax.random.key(3), 5), rtol=0)
