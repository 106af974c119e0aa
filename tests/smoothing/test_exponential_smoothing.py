"""Exponential smoothing against statsmodels, the dense Gaussian density and simulation."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import textbook
from dense import log_density
from directional import check_derivatives
from hypothesis import given
from hypothesis import strategies as st
from jax.flatten_util import ravel_pytree
from lowering import assert_lowers
from scipy import integrate, linalg, optimize, stats
from statsmodels.tsa.exponential_smoothing.ets import ETSModel

import jaxts
from jaxts import ExponentialSmoothing, Status

AIRLINE = textbook.column("airline", "passengers")
Y = AIRLINE[:60]
GAPPY = np.where(np.isin(np.arange(60), [0, 1, 9, 30, 31, 32, 59]), np.nan, Y)
HOLT_WINTERS = {"trend": "additive", "seasonal": "additive", "period": 12}
MULTIPLICATIVE = {"trend": "damped", "seasonal": "multiplicative", "period": 12, "error": "multiplicative"}
VARIANTS = {
    "ANN": {},
    "AAdN": {"trend": "damped"},
    "AAA": HOLT_WINTERS,
    "AAM": HOLT_WINTERS | {"seasonal": "multiplicative"},
    "MAdM": MULTIPLICATIVE,
}
DAMPED = ExponentialSmoothing(
    trend="damped",
    seasonal="additive",
    period=4,
    alpha=0.4,
    beta=0.1,
    gamma=0.2,
    damping=0.9,
    sigma2=90.0,
    initial_level=120.0,
    initial_trend=2.0,
    initial_seasonal=[-6.0, 1.0, 9.0, -4.0],
)
PRODUCT = ExponentialSmoothing(
    **MULTIPLICATIVE | {"period": 4},
    initial_level=120.0,
    initial_trend=1.0,
    initial_seasonal=[0.9, 1.0, 1.15, 0.95],
)


def peer_model(model, y):
    options = {
        "damped_trend": model.trend == "damped",
        "seasonal_periods": model.period if model.seasonal else None,
    }
    return ETSModel(pd.Series(y), model.error, model.trend and "add", seasonal=model.seasonal, **options)


def peer_parameters(model):
    """statsmodels lists the seasonal terms from the latest back."""
    seasonal = model.initial_seasonal[::-1] if model.seasonal else None
    leaves = (
        model.alpha,
        model.beta,
        model.gamma,
        model.damping,
        model.initial_level,
        model.initial_trend,
        seasonal,
    )
    return np.hstack([leaf for leaf in leaves if leaf is not None])


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ConvergenceWarning")
@pytest.mark.parametrize("name", VARIANTS)
def test_fits_agree_with_statsmodels(name):
    fit = jaxts.fit(ExponentialSmoothing(**VARIANTS[name]), AIRLINE)
    model, peer = fit.model, peer_model(fit.model, AIRLINE)
    assert fit.converged and fit.log_likelihood > peer.fit(disp=False).llf - 1e-6
    # statsmodels divides by alpha and by 1 - alpha, so it is given weights off the edges.
    model = eqx.tree_at(lambda model: model.alpha, model, np.clip(model.alpha, 1e-12, 1 - 1e-12))
    same = peer.smooth(peer_parameters(model))
    assert fit.log_likelihood == pytest.approx(same.llf, abs=1e-7)
    np.testing.assert_allclose(fit.fitted_values, same.fittedvalues, rtol=1e-9)
    forecast = fit.forecast(30)
    np.testing.assert_allclose(forecast.mean, same.forecast(30), rtol=1e-9)
    if "M" not in name:
        np.testing.assert_allclose(forecast.variance, same.get_prediction(144, 173).var_pred_mean, rtol=1e-8)


@pytest.mark.parametrize("model", [DAMPED, PRODUCT], ids=["additive", "multiplicative"])
def test_components_are_those_of_statsmodels(model):
    expected = peer_model(model, Y).smooth(peer_parameters(model)).states
    np.testing.assert_allclose(np.transpose(model.components(Y)), expected, rtol=1e-10)


@given(st.sets(st.integers(1, 59), max_size=30), st.integers(0, 3))
def test_gaps_have_the_exact_likelihood(gaps, late):
    y = np.where(np.isin(np.arange(60), list(gaps)) | (np.arange(60) >= 60 - late), np.nan, Y)
    steps = np.arange(1, 61)
    reach = np.cumsum(0.9**steps)
    weights = np.tril(linalg.toeplitz(np.append(1, 0.4 + 0.1 * reach + 0.2 * (steps % 4 == 0))[:60]))
    expected = log_density(
        y, 90 * weights @ weights.T, 120 + 2 * reach + np.resize(DAMPED.initial_seasonal, 60)
    )
    assert DAMPED.log_likelihood(np.roll(y, late)) == pytest.approx(expected, abs=1e-9)
    assert jaxts.filter(DAMPED.state_space(), y).log_likelihood == pytest.approx(expected, abs=1e-9)


def test_a_weight_at_zero_has_no_standard_error():
    y = (
        2 * np.arange(144)
        + np.cumsum(np.random.default_rng(1).normal(size=144))
        + np.resize(AIRLINE[:12], 144)
    )
    fit = jaxts.fit(ExponentialSmoothing(**HOLT_WINTERS), y + np.random.default_rng(2).normal(size=144))
    assert fit.status == Status.BOUNDARY and fit.model.gamma < 1e-8
    assert np.isnan(fit.stderr.gamma) and 0.03 < fit.stderr.alpha < 0.15


def test_multiplicative_filter_and_forecasts_through_gaps():
    y = np.where(np.isin(np.arange(144), [50, 51, 100, 143]), np.nan, AIRLINE)
    fit = jaxts.fit(ExponentialSmoothing(**MULTIPLICATIVE, fixed={"gamma": 0.2}), y)
    assert fit.model.gamma == 0.2 and fit.model.log_likelihood(y) == pytest.approx(
        fit.log_likelihood, abs=1e-8
    )
    assert fit.volatility[52] / fit.fitted_values[52] > 1.05 * fit.model.sigma2**0.5
    forecast, paths = fit.forecast(30), fit.simulate(jax.random.key(0), 30, paths=20_000)
    np.testing.assert_allclose(paths.mean(axis=0), forecast.mean, rtol=0.005)
    np.testing.assert_allclose(paths.var(axis=0), forecast.variance, rtol=0.04)
    with pytest.raises(jaxts.DataError, match="positive"):
        fit.update([0.0])


LINE = 50 + 0.5 * np.arange(100) + np.resize([3.0, -1, -4, 2], 100)
SERIES = {
    "plain": AIRLINE[:100],
    "tiny": 1e-9 * AIRLINE[:100],
    "huge": AIRLINE[:100] + 1e12,
    "shorter": AIRLINE[:90],
    "constant": np.full(100, -7.0),
    "exact": LINE,
    "spike": np.eye(1, 100, 40)[0],
    "eight": AIRLINE[:8],
}


@pytest.fixture(scope="module")
def batch():
    with pytest.warns(jaxts.FitWarning, match="2 DEGENERATE, 1 TOO_SHORT"):
        return jaxts.fit(ExponentialSmoothing(**HOLT_WINTERS | {"period": 4}), SERIES)


def test_units_do_not_change_the_fit(batch):
    mean = batch.forecast(6).mean
    np.testing.assert_allclose(
        batch.log_likelihood[1:3], batch.log_likelihood[0] + [100 * np.log(1e9), 0], atol=1e-6
    )
    np.testing.assert_allclose([mean[1] * 1e9, mean[2] - 1e12], [mean[0]] * 2, rtol=1e-4)


def test_degenerate_series_continue_exactly(batch):
    forecast = batch.forecast(6)
    assert (batch.status[4:6] == Status.DEGENERATE).all() and batch.status[7] == Status.TOO_SHORT
    np.testing.assert_array_equal(forecast.mean[4], -7)
    np.testing.assert_allclose(forecast.mean[5], LINE[:6] + 50, rtol=1e-12)
    np.testing.assert_array_equal(forecast.variance[4:6], 0)
    assert np.isfinite(forecast.mean[6]).all() and (forecast.variance[6] > 0).all()


def test_updating_equals_filtering_the_whole_history(batch):
    new = np.where(np.arange(10) % 4 == 1, np.nan, AIRLINE[90:100])
    fit = batch["shorter"]
    whole = jaxts.filter(fit.model.state_space(), np.concatenate([AIRLINE[:90], new, np.full(6, np.nan)]))
    forecast = fit.update(new).forecast(6)
    np.testing.assert_allclose(forecast.mean, whole.fitted[100:], rtol=1e-10)
    np.testing.assert_allclose(forecast.variance, whole.innovation_variance[100:], rtol=1e-10)


def test_multiplicative_models_refuse_values_that_are_not_positive():
    model, y = ExponentialSmoothing(**MULTIPLICATIVE), np.where(np.arange(144) == 7, 0.0, AIRLINE)
    with pytest.raises(jaxts.DataError, match="positive"):
        jaxts.fit(model, y)
    with pytest.raises(jaxts.DataError, match="row 7"):
        model.log_likelihood(y)
    with pytest.raises(ValueError, match="no linear state-space form"):
        model.state_space()
    with pytest.warns(jaxts.FitWarning, match="DEGENERATE"):
        np.testing.assert_allclose(jaxts.fit(model, np.full(144, 3.0)).forecast(30).mean, 3, rtol=1e-14)


def test_a_collapsing_multiplicative_series_keeps_a_bounded_forecast():
    y = AIRLINE[::-1] - 100 + 5 * np.sin(np.arange(144) ** 2) ** 2
    with pytest.warns(jaxts.FitWarning, match="about to forecast values that are not positive"):
        fit = jaxts.fit(ExponentialSmoothing(**VARIANTS["AAM"]), y)
    with pytest.warns(jaxts.FitWarning, match="falls to zero or below"):
        forecast = fit.forecast(30)
    low, high = forecast.interval()
    assert not fit.converged and forecast.mean.min() < 0
    assert (low > 0).all() and (high > 1).all() and (high < y.max()).all()


@pytest.mark.parametrize("seed", [28, 1, 2, 3])
def test_noisy_demand_gets_positive_intervals_and_a_positive_mean_or_a_status(seed, recwarn):
    y = np.ceil(np.random.default_rng(seed).gamma(1.1, 80, 24))
    fit = jaxts.fit(ExponentialSmoothing(**MULTIPLICATIVE), y)
    forecast = fit.forecast(12)
    assert (forecast.interval(0.99)[0] > 0).all()
    assert (forecast.mean > 0).all() or (not fit.converged and len(recwarn) == 2)


def test_multiplicative_forecasts_are_log_normal_and_skewed_like_the_paths():
    model = ExponentialSmoothing(error="multiplicative", alpha=0.8, initial_level=120.0, sigma2=0.02)
    forecast = model.forecast(Y, 12)
    mean, variance = forecast.mean[-1], forecast.variance[-1]
    ratio = 1 + variance / mean**2
    law = stats.lognorm(np.log(ratio) ** 0.5, scale=mean / ratio**0.5)
    levels = [0.025, 0.5, 0.975]
    np.testing.assert_allclose(forecast.quantile(levels)[:, -1], law.ppf(levels), rtol=1e-9)
    paths = forecast.sample(jax.random.key(0), 20_000)
    np.testing.assert_allclose(np.quantile(paths[:, -1], levels), law.ppf(levels), rtol=0.04)
    tail = law.expect(ub=law.ppf(0.1), conditional=True)
    assert -forecast.expected_shortfall(0.9)[-1] == pytest.approx(tail, rel=1e-6)
    for actual in (-5.0, 150.0):
        below = integrate.quad(lambda x: law.cdf(x) ** 2, 0, max(actual, 0))[0]
        above = integrate.quad(
            lambda x: law.sf(x) ** 2, actual, 5000, points=[0, 200] * (actual < 0) or None
        )[0]
        assert forecast.crps(np.full(12, actual))[-1] == pytest.approx(below + above, rel=1e-6)


@pytest.mark.parametrize("missing", [[0], [50, 57, 58, 59]], ids=["late start", "gaps"])
def test_pure_forecasts_are_those_of_the_state_space_form(missing):
    y = np.where(np.isin(np.arange(60), missing), np.nan, Y)
    forecast, rest = DAMPED.forecast(y, 11), np.append(y[missing == [0] :], np.full(11, np.nan))
    whole = jaxts.filter(DAMPED.state_space(), rest)
    np.testing.assert_allclose(forecast.mean, whole.fitted[-11:], rtol=1e-10)
    np.testing.assert_allclose(forecast.variance, whole.innovation_variance[-11:], rtol=1e-10)


@pytest.mark.parametrize(("beta", "sound"), [(0.02, True), (0.3, False)])
def test_a_recursion_that_amplifies_errors_is_not_passed_as_sound(beta, sound, recwarn):
    fit = jaxts.fit(
        ExponentialSmoothing(**HOLT_WINTERS, fixed={"alpha": 0.3, "beta": beta, "gamma": 0.6}), AIRLINE
    )
    form = fit.model.state_space()
    feedback = form.transition - np.outer(form.cross_cov / form.observation_cov, form.design)
    assert (np.abs(linalg.eigvals(feedback)).max() < 1 + 1e-9) == sound == fit.converged == (not recwarn)


def test_regression_with_smoothed_errors():
    random = np.random.default_rng(0)
    x, shocks = random.normal(100, 1, 120) + np.arange(120), random.normal(size=120)
    y = 3 * x + shocks + 0.4 * (np.cumsum(shocks) - shocks)
    with pytest.warns(jaxts.FitWarning, match="dropped"):
        fit = jaxts.fit(ExponentialSmoothing(), y, np.column_stack([x, np.ones(120)]))

    def regression(alpha):
        mixing = np.eye(120) + alpha * np.tri(120, k=-1)
        return linalg.lstsq(linalg.solve(mixing, np.column_stack([np.ones(120), x])), linalg.solve(mixing, y))

    alpha = optimize.minimize_scalar(lambda alpha: regression(alpha)[1], (0.1, 0.5)).x
    coefficients, squares, *_ = regression(alpha)
    found = np.hstack([fit.model.alpha, fit.model.initial_level, fit.model.exog_coef, fit.model.sigma2])
    np.testing.assert_allclose(found, [alpha, *coefficients, 0, squares / 120], atol=1e-3)
    assert fit.stderr.alpha == pytest.approx(np.sqrt(alpha * (2 - alpha) / 120), rel=0.25)
    with pytest.warns(jaxts.FitWarning, match="dropped"):
        again = jaxts.fit(
            ExponentialSmoothing(), y, np.column_stack([x, np.ones(120)]), start=fit, max_steps=8
        )
    assert again.log_likelihood == pytest.approx(fit.log_likelihood, abs=1e-8)


@pytest.mark.slow
def test_derivatives_across_gaps(x64):
    model = ExponentialSmoothing(seasonal="multiplicative", period=2, initial_level=120.0, sigma2=200.0)
    point, unravel = ravel_pytree(model)
    direction = np.random.default_rng(0).normal(size=len(point))
    check_derivatives(lambda point: unravel(point).log_likelihood(GAPPY), np.asarray(point), direction, 1e-6)


@given(st.lists(st.floats(-6, 6), min_size=10, max_size=10))
def test_every_free_vector_is_a_valid_model(vector):
    model = jaxts.constrain(PRODUCT, vector)
    assert 0 < model.beta < model.alpha < 1 - model.gamma < 1 and 0.8 < model.damping < 0.98
    assert model.initial_seasonal.min() > 0 and model.initial_seasonal.mean() == pytest.approx(1)
    np.testing.assert_allclose(jaxts.unconstrain(model), vector, atol=1e-7)


def test_float32_reaches_the_float64_optimum():
    model = ExponentialSmoothing(**HOLT_WINTERS)
    single = jaxts.fit(model, jnp.asarray(AIRLINE, jnp.float32))
    assert single.converged and single.model.alpha.dtype == jnp.float32
    assert single.log_likelihood == pytest.approx(jaxts.fit(model, AIRLINE).log_likelihood, abs=0.01)


@pytest.mark.slow
def test_kernels_lower_for_accelerators():
    def everything(model, y, key):
        fit = jaxts.fit(model, y)
        return jax.grad(model.log_likelihood)(y), model.simulate(key, 9), fit.model, fit.forecast(3).variance

    assert_lowers(everything, PRODUCT, GAPPY, jax.random.key(0))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"trend": True}, "trend must be"),
        ({"seasonal": "additive"}, "period"),
        ({"period": 12}, "needs seasonal"),
        ({"beta": 0.1}, "has no beta"),
        ({"fixed": {"gamma": 0.1}}, "cannot fix"),
        ({"trend": "additive", "fixed": {"alpha": 0.1, "beta": 0.2}}, "beta <= alpha"),
        ({"seasonal": "multiplicative", "period": 4, "exog_coef": [1.0]}, "no regressors"),
    ],
)
def test_wrong_structure_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        ExponentialSmoothing(**options)
