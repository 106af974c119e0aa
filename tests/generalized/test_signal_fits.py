"""Fits of counts and volatility: recovery from seeded simulations, statuses, and what follows a fit."""

from functools import cache

import equinox as eqx
import jax
import numpy as np
import pytest
from hidden_grid import law_of, on_grid
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, signal

import jaxts
from jaxts import Status
from jaxts._families.registry import label_of
from jaxts._jobs.spec import parse_spec

pytestmark = pytest.mark.slow
ROWS, HORIZON = 256, 3
RANDOM = np.random.default_rng(0)
# Exposure, a regressor in awkward units, and one that repeats it.
EXOG = np.column_stack([RANDOM.uniform(1, 4, 259), *[2000 + 1e3 * RANDOM.normal(size=259)] * 2])
COUNTS = jaxts.Counts(jaxts.ARMA(1, 0), exposure="exog")


def autoregressions(seed, count, rows, ar, sigma2):
    noise = np.random.default_rng(seed).normal(0, sigma2**0.5, (count, 200 + rows))
    return signal.lfilter([1], [1, -ar], noise)[:, 200:]


def counts(seed):
    rates = EXOG[:ROWS, 0] * np.exp(3e-4 * EXOG[:ROWS, 1] - 0.2 + autoregressions(seed, 32, ROWS, 0.7, 0.2))
    return np.random.default_rng(100 + seed).poisson(rates) * 1.0


def returns(seed):
    scales = np.exp((autoregressions(seed, 8, 1024, 0.95, 0.08) - 9) / 2)
    return np.random.default_rng(100 + seed).normal(5e-4, scales)


@cache
def count_fit(seed):
    with pytest.warns(jaxts.FitWarning, match="dropped 'x3'"):
        return jaxts.fit(COUNTS, counts(seed), EXOG[:ROWS])


@cache
def volatility_fit(seed):
    return jaxts.fit(jaxts.StochasticVolatility(), returns(seed))


@pytest.mark.parametrize(
    ("fitted", "seeds", "truth"),
    [
        (count_fit, 1, {"ar1": 0.7, "mean": -0.2, "x2": 3e-4, "sigma2": 0.2}),
        (volatility_fit, 3, {"mean": 5e-4, "log_variance": -9, "persistence": 0.95, "sigma2": 0.08}),
    ],
)
def test_simulations_recover_the_parameters_with_intervals_that_cover(fitted, seeds, truth):
    frames = [fitted(seed).to_frame("hessian") for seed in range(seeds)]
    for name, value in truth.items():
        scores = np.concatenate([(frame[name] - value) / frame[f"{name}_stderr"] for frame in frames])
        assert np.mean(abs(scores) < 1.96) >= 0.85, name
        assert abs(scores.mean()) < 0.6 and 0.7 < scores.std() < 1.35, name


def test_forecasts_of_counts_are_the_grids_and_their_paths_are_whole_numbers():
    fit, future = count_fit(0), EXOG[ROWS:]
    latent, forecast = fit[0].model.latent, fit.forecast(HORIZON, future)
    offset = latent.mean + EXOG[:, 1:] @ latent.exog_coef
    exact = on_grid("poisson", counts(0)[0], latent.ar[0], latent.sigma2, offset[:ROWS], EXOG[:ROWS, 0], 201)
    law = law_of("poisson", exact.states[:, None] + offset[ROWS], future[0, 0])
    assert_allclose(forecast.mean[0, 0], exact.following @ law.mean()[:, 0], rtol=0.01)
    cdf = exact.following @ law.cdf(np.arange(200))
    assert_array_equal(forecast.quantile([0.1, 0.5, 0.9])[:, 0, 0], np.searchsorted(cdf, [0.1, 0.5, 0.9]))

    paths = forecast.sample(jax.random.key(0), 500)
    assert (paths == paths.round()).all()
    scores = (paths - forecast.mean[:, None]) / forecast.variance[:, None] ** 0.5
    assert_allclose([scores.mean(), scores.var(), fit.standardized_residuals.var()], [0, 1, 1], atol=0.05)
    with pytest.raises(ValueError, match="whole counts"):
        fit.forecast(HORIZON, future, bootstrap=True)
    with pytest.warns(jaxts.FitWarning, match="no finite mean"):
        assert np.isnan(fit.forecast(HORIZON, future * [[1], [-1], [1]]).mean[:, 1]).all()


def test_values_that_are_no_counts_get_a_status_and_never_a_number():
    y, exog = counts(0), np.tile(EXOG[:ROWS], (32, 1, 1))
    y[0, 5], y[1, 5], exog[2, 5, 0] = -1, 0.5, -1
    y[3:5, 5], exog[3:5, 5, 0] = [1, 0], 0
    y[5] = 0
    with pytest.warns(jaxts.FitWarning, match="4 INVALID_DATA"):
        fit = jaxts.fit(COUNTS, y, exog)
    with pytest.warns(jaxts.FitWarning, match="4 INVALID_DATA"):
        applied = jaxts.apply(count_fit(0), y, exog)
    for each in (fit, applied):
        assert (each.status[:4] == Status.INVALID_DATA).all() and "whole numbers" in each.message[0]
        assert np.isnan(each.log_likelihood[:4]).all() and each.nobs[4] == ROWS - 1
    assert fit.status[5] == Status.NOT_IDENTIFIED and "all zero" in fit.message[5]
    assert_allclose(fit.log_likelihood[6:], count_fit(0).log_likelihood[6:], rtol=1e-12)
    with pytest.raises(jaxts.DataError, match="whole numbers"):
        count_fit(0)[0].update([2.5], EXOG[-1:])
    with pytest.raises(jaxts.DataError, match=r"more successes than trials; y is 4.0 at row 1"):
        jaxts.Counts(jaxts.ARMA(1, 0), "binomial", exposure=3).log_likelihood([3, 4])


def test_rare_counts_forecast_their_own_rate():
    """Laplace's approximation alone puts their optimum at a huge variance, and the mean at millions."""
    y = np.random.default_rng(0).binomial(counts(0).astype(int), 0.005)
    with pytest.warns(jaxts.FitWarning, match="32 DROPPED_REGRESSORS"):
        fit = jaxts.fit(COUNTS, y, EXOG[:ROWS])
    # Within the standard deviation of a Poisson total.
    assert (abs(fit.residuals.sum(axis=1)) < y.sum(axis=1) ** 0.5).all()


def test_volatility_and_value_at_risk_are_the_grids():
    fit, y = volatility_fit(0), returns(0)[0]
    model, forecast = fit[0].model, fit.forecast(HORIZON)
    exact = on_grid("returns", y, model.persistence, model.sigma2, model.log_variance, mean=model.mean)
    law = law_of("returns", exact.states + model.log_variance, mean=model.mean)
    assert_allclose(forecast.volatility[0, 0] ** 2, exact.following @ law.var(), rtol=0.03)
    assert_allclose(exact.following @ law.cdf(-forecast.value_at_risk(0.99)[0, 0]), 0.01, rtol=0.08)
    assert_allclose(np.mean((fit.residuals / fit.volatility) ** 2), 1, atol=0.05)
    resampled = fit.forecast(HORIZON, bootstrap=True, paths=500)
    assert_allclose(np.mean(resampled.value_at_risk() / forecast.value_at_risk()), 1, atol=0.05)


def test_returns_of_zero_are_gaps_and_other_repeats_get_a_status():
    y = np.tile(returns(0)[0], (8, 1))
    y[1, np.random.default_rng(1).random(1024) < 0.4] = 0
    y[2, 300:400], y[3], y[4, 300:400] = 0, 0, 1e-4
    y[5] *= 1e6
    with pytest.warns(jaxts.FitWarning, match="zero or equal"):
        fit = jaxts.fit(jaxts.StochasticVolatility(), y)
    assert_array_equal(
        fit.status, np.where(np.isin(range(8), [3, 4]), Status.NOT_IDENTIFIED, Status.CONVERGED)
    )
    assert_array_equal(fit.nobs[:3], (y[:3] != 0).sum(axis=1))
    assert_allclose(fit.model.persistence[1:3], fit.model.persistence[0], atol=0.02)
    assert_allclose(fit.model.sigma2[5], fit.model.sigma2[0], rtol=1e-6)
    assert np.isfinite(fit.volatility[:3]).all()


class Chances(eqx.Module):
    shock: float = jaxts.parameter("positive", default=1.0)

    def state_space(self):
        cov = [[self.shock]]
        return jaxts.StateSpace(
            transition=[[0.8]], design=[1.0], state_cov=cov, initial_cov=[[self.shock / 0.36]]
        )


def test_the_corrected_fit_of_your_own_module_is_the_grids_optimum_and_loads(tmp_path):
    chances = 1 / (1 + np.exp(-autoregressions(0, 1, 64, 0.8, 1.0)[0]))
    y, model = np.random.default_rng(1).binomial(1, chances) * 1.0, jaxts.Counts(Chances(), "binomial")
    exact = optimize.minimize_scalar(
        lambda shock: -on_grid("binomial", y, 0.8, shock, points=101).log_likelihood, bounds=(0.05, 9)
    )
    fit = jaxts.fit(model, y, method="importance")
    assert isinstance(fit.model.latent, Chances)
    assert_allclose(fit.model.latent.shock, exact.x, rtol=0.1)
    assert_allclose(fit.log_likelihood, -exact.fun, atol=0.15)
    jaxts.save(fit, tmp_path / "fit")
    assert_array_equal(jaxts.load(tmp_path / "fit", like=model).model.latent.shock, fit.model.latent.shock)


@pytest.mark.parametrize(
    ("spec", "label"),
    [
        ("poisson(ar(1),exposure=exog)", "Poisson(ARMA(1,0) with mean, exposure=exog)"),
        ("binomial(structural,exposure=20)", "Binomial(Structural(level), exposure=20)"),
        ("negative_binomial(arima(0,1,1))", "NegativeBinomial(ARIMA(0,1,1))"),
        ("sv(zeros=exact,constant=false)", "StochasticVolatility(constant=false,zeros=exact)"),
    ],
)
def test_a_spec_and_its_label_name_the_same_model(spec, label):
    assert [label_of(parse_spec(text).model(lambda: None)) for text in (spec, label)] == [label] * 2


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: jaxts.Counts(jaxts.GARCH()), "must be a linear model"),
        (lambda: jaxts.Counts(jaxts.VAR(1)), "of one variable"),
        (lambda: jaxts.Counts(jaxts.ARMA(1, 0, box_cox=0)), "no box_cox"),
        (lambda: jaxts.Counts(Chances(), "normal"), "distribution"),
        (lambda: jaxts.Counts(Chances(), dispersion=1), "has a dispersion"),
        (lambda: jaxts.Counts(Chances(), exposure=np.ones(5)), "first column of exog"),
        (lambda: jaxts.Counts(Chances(), "binomial", exposure=2.5), "number of trials"),
        (lambda: jaxts.fit(COUNTS, [1, 2, 3]), "pass exog"),
        (lambda: jaxts.StochasticVolatility(persistence=1), "between -1 and 1"),
    ],
)
def test_a_wrong_structure_raises_at_once(build, words):
    with pytest.raises((TypeError, ValueError), match=words):
        build()
