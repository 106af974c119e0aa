"""Dynamic factor models against the dense Gaussian density, statsmodels and simulations."""

import warnings
from functools import cache
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
import statsmodels
from dense import log_density
from gradient_check import check_gradient
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import solve_discrete_lyapunov
from statsmodels.tsa.statespace.dynamic_factor_mq import DynamicFactorMQ

import jaxts
from jaxts import DynamicFactor, Status

ROWS, HORIZON, QUARTERLY = 30, 3, [1, 4]
MONTHS = pd.period_range("2020-01", periods=ROWS, freq="M")


def mixed(seed):
    """A model, and data with gaps, an empty row, a late start and a ragged edge."""
    random = np.random.default_rng(seed)
    model = DynamicFactor(
        2,
        order=2,
        quarterly=QUARTERLY,
        late_rows=6,
        loadings=random.normal(size=(5, 2)),
        ar=random.uniform(-0.24, 0.24, (2, 2, 2)),
        mean=random.normal(size=5),
        sigma2=np.exp(random.uniform(-9, 1, 5)),
    )
    y = random.multivariate_normal(np.zeros(ROWS * 5), dense(model, ROWS)[0]).reshape(ROWS, 5) + model.mean
    y[random.uniform(size=y.shape) < 0.15] = np.nan
    y[np.ix_(np.arange(ROWS) % 3 != 2, QUARTERLY)] = y[7] = y[:5, 0] = y[-2:, 2] = y[-1, 4] = np.nan
    return model, y


def dense(model, rows):
    """The covariance of all outputs, and with them that of the factors, from the model's equations."""
    (k, r), months = model.loadings.shape, rows + 4
    companion = np.vstack([np.hstack(model.ar), np.eye(r, 2 * r)])
    stationary = solve_discrete_lyapunov(companion, np.diag(np.arange(2 * r) < r).astype(float))
    lagged = [(np.linalg.matrix_power(companion, lag) @ stationary)[:r, :r] for lag in range(months)]
    factors = np.block(
        [[lagged[s - t] if s >= t else lagged[t - s].T for t in range(months)] for s in range(months)]
    )
    loadings = np.kron(np.eye(months), model.loadings)
    monthly = loadings @ factors @ loadings.T + np.diag(np.tile(model.sigma2, months))
    quarterly = np.isin(np.arange(k), model.quarterly)
    sums = sum(
        np.kron(np.eye(rows, months, 4 - lag), np.diag(np.where(quarterly, weight, lag == 0)))
        for lag, weight in enumerate([1, 2, 3, 2, 1])
    )
    return sums @ monthly @ sums.T, (factors @ loadings.T @ sums.T)[4 * r :], factors[4 * r :, 4 * r :]


@given(st.integers(0, 1000))
def test_likelihood_smoother_and_forecast_are_those_of_the_dense_gaussian(seed):
    model, y = mixed(seed)
    outputs, cross, factors = dense(model, ROWS + HORIZON)
    longer = np.vstack([y, np.full((HORIZON, 5), np.nan)]) - model.mean
    seen = ~np.isnan(longer.ravel())

    def given_data(cov, cross):
        gain = np.linalg.solve(outputs[np.ix_(seen, seen)], cross[:, seen].T).T
        spread = np.diag(cov - gain @ cross[:, seen].T)
        return (each.reshape(len(longer), -1) for each in (gain @ longer.ravel()[seen], spread))

    assert_allclose(model.log_likelihood(y), log_density(longer, outputs), rtol=1e-8)
    smoothed, forecast = model.smooth(y), jaxts.apply(model, y).forecast(HORIZON)
    mean, variance = given_data(outputs, outputs)
    assert_allclose(np.vstack([smoothed.values, forecast.mean]), mean + model.mean, atol=1e-7)
    assert_allclose(np.vstack([smoothed.variance, forecast.variance]), variance, atol=1e-7)
    mean, variance = given_data(factors, cross)
    assert_allclose(smoothed.factors, mean[:ROWS], atol=1e-7)
    assert_allclose(np.diagonal(smoothed.factor_cov, 0, 1, 2), variance[:ROWS], atol=1e-7)


def test_sample_paths_have_the_forecast_distribution():
    forecast = jaxts.apply(*mixed(0)).forecast(HORIZON)
    paths = (forecast.sample(jax.random.key(0), 20_000) - forecast.mean) / forecast.variance**0.5
    assert abs(paths.mean(axis=0)).max() < 0.03 and abs(paths.var(axis=0) - 1).max() < 0.04


def test_derivatives_in_parameters_and_data(x64):
    check_gradient(DynamicFactor.log_likelihood, *mixed(1))


@pytest.mark.parametrize("rows", [slice(-5, None), slice(-5, -3)], ids=["with new rows", "alone"])
def test_late_and_revised_values_give_what_the_whole_history_would(rows, tmp_path):
    model, y = mixed(2)
    final = pd.DataFrame(y, MONTHS, list("abcde"))
    early = final[:-2].copy()
    early.iloc[-3, :2], early.iloc[-2, [0, 3]] = np.nan, early.iloc[-2, [0, 3]] + 1
    early.iloc[-1, 0] = final.iloc[-3, 0] = 0.5
    news = final[rows].copy()
    news.iloc[2:3, 0] = np.nan
    whole = jaxts.apply(model, final if rows.stop is None else final[:-2])
    jaxts.save(jaxts.apply(model, early), tmp_path / "fit")
    dated = jaxts.load(tmp_path / "fit").update(news)
    pd.testing.assert_frame_equal(dated.forecast(HORIZON).to_frame(), whole.forecast(HORIZON).to_frame())
    assert len(dated.residuals) == (2 if rows.stop is None else 0)
    plain = jaxts.apply(model, early.to_numpy()).update(news.to_numpy(), overlap=3)
    assert_allclose(plain.forecast(HORIZON).mean, whole.forecast(HORIZON).mean, rtol=1e-9)
    if rows.stop is None:
        assert_allclose(model.nowcast(dated.state).values, model.smooth(final).values[-6:], atol=1e-9)


def test_values_later_than_the_kept_rows_are_refused():
    model, y = mixed(2)
    frame = pd.DataFrame(y, MONTHS, list("abcde"))
    fit = jaxts.apply(model, frame)
    with pytest.raises(jaxts.DataError, match="2021-12.*overlaps.*last 6 rows"):
        fit.update(frame[-7:])
    with pytest.raises(ValueError, match="overlap is 7, but the model keeps 6"):
        fit.update(y[-7:], overlap=7)


def test_it_reaches_statsmodels_optimum_on_monthly_and_quarterly_data():
    """The New York Fed's nowcasting data of 29 June 2016, from FRED, as statsmodels ships them."""
    folder = (
        Path(statsmodels.__file__).parent / "tsa/statespace/tests/results/frbny_nowcast/Nowcasting/data/US"
    )
    levels = 100 * np.log(
        pd.read_csv(folder / "2016-06-29.csv")[["PAYEMS", "INDPRO", "RSAFS", "TTLCONS", "GDPC1"]]
    )
    y = levels.diff().assign(GDPC1=levels["GDPC1"].diff(3))[3:].to_numpy()
    y = y - np.nanmean(y, axis=0)
    fit = jaxts.fit(DynamicFactor(1, order=2, constant=False, quarterly=[4]), y)
    peer = DynamicFactorMQ(y, 4, factor_orders=2, idiosyncratic_ar1=False, standardize=False)
    own = fit.model
    assert_allclose(
        peer.loglike(np.r_[own.loadings[:, 0], own.ar.ravel(), 1, own.sigma2]), fit.log_likelihood
    )
    with warnings.catch_warnings(action="ignore"):
        reached = peer.fit(disp=False, em_initialization=False).llf
    assert fit.status == Status.CONVERGED and reached - 1e-6 < fit.log_likelihood < reached + 0.5


TRUTH = DynamicFactor(
    2,
    loadings=[[1, 0], [0.3, 1], [0.8, -0.6], [-0.5, 0.9], [0.7, 0.7], [1.1, 0.2]],
    ar=[[[0.6, 0.1], [-0.2, 0.4]]],
    mean=np.arange(6.0),
    sigma2=[0.4, 0.5, 0.6, 0.7, 0.8, 0.9],
)
SOUND = 24


@cache
def simulated():
    """Series from the truth; then with one factor, a constant, a copy, other units and a ragged edge."""
    random, time = np.random.default_rng(0), 250
    factors = random.normal(size=(time + 50, SOUND + 1, 2))
    for row in range(1, len(factors)):
        factors[row] += factors[row - 1] @ TRUTH.ar[0].T
    factors[:, -1, 1] = 0
    y = factors[50:].swapaxes(0, 1) @ TRUTH.loadings.T + TRUTH.mean
    y += random.normal(size=y.shape) * TRUTH.sigma2**0.5
    y = np.concatenate([y, y[[0, 0, 0]]])
    y[-3, :, 2], y[-2, :, 2:5], y[-1] = 1.0, y[-2, :, :1], y[-1] * 10.0 ** np.arange(-9, 9, 3)
    y[:, :40, 3] = y[:, -2:, 1] = np.nan
    with pytest.warns(jaxts.FitWarning, match="3 of 28"):
        return jaxts.fit(DynamicFactor(2), y), y


@pytest.mark.slow
def test_simulations_recover_the_parameters_with_intervals_that_cover():
    fit = simulated()[0][:SOUND]
    assert_array_equal(fit.status, Status.CONVERGED)
    for name in "loadings", "ar", "mean", "sigma2":
        scores = (getattr(fit.model, name) - getattr(TRUTH, name)) / getattr(fit.stderr, name)
        assert np.isnan(scores).sum() == SOUND * (name == "loadings")
        assert 0.75 < np.nanmean(scores**2) ** 0.5 < 1.25, name
        assert np.mean(abs(scores) > 1.96) < 0.1, name


@pytest.mark.slow
def test_surplus_factors_and_unusable_outputs_get_a_status_with_its_cause():
    fit = simulated()[0][SOUND:-1]
    assert_array_equal(fit.status, [Status.NOT_IDENTIFIED, Status.INVALID_DATA, Status.INVALID_DATA])
    assert "do not identify 2 factor" in fit.message[0] and "constant" in fit.message[1]
    assert np.isnan(fit.log_likelihood).all() and np.isnan(fit.model.loadings).all()


def test_units_do_not_matter():
    fit, scales = simulated()[0], 10.0 ** np.arange(-9, 9, 3)
    assert_allclose(fit.model.loadings[-1], fit.model.loadings[0] * scales[:, None], rtol=1e-6)
    assert_allclose(fit.model.ar[-1], fit.model.ar[0], rtol=1e-6)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: DynamicFactor(0), "factors"),
        (lambda: DynamicFactor(2, loadings=[1.0, 2.0]), r"loadings must have shape \(2, 2\)"),
        (lambda: DynamicFactor(quarterly=["gdp"]), "position in quarterly"),
        (lambda: jaxts.fit(DynamicFactor(quarterly=[3]), np.ones((9, 3))), "column 3"),
        (lambda: jaxts.fit(DynamicFactor(quarterly=[0, 1]), np.ones((9, 2))), "must be monthly"),
        (lambda: jaxts.fit(DynamicFactor(), np.ones((9, 3)), np.ones(9)), "no regressors"),
        (lambda: DynamicFactor().smooth(np.ones((9, 3))), "no parameters yet"),
    ],
)
def test_wrong_structure_raises(build, message):
    with pytest.raises(ValueError, match=message):
        build()
