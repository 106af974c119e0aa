"""DCC against a plain NumPy loop and simulations, and the backtests of a value at risk."""

from functools import cache

import jax
import numpy as np
import pytest
from gradient_check import check_gradient
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import jaxts
from jaxts import DCC, GARCH, Status, volatility
from jaxts._core.batch import Sample
from jaxts._families.registry import family_of

TARGET = np.array([[1, 0.5, -0.2], [0.5, 1, 0.3], [-0.2, 0.3, 1]])
WEIGHTS = np.array([0.7, 0.5, -0.2])
MARGINS = [
    GARCH(mean=mean, omega=omega, alpha=[alpha], beta=[beta])
    for mean, omega, alpha, beta in [(0.1, 0.1, 0.15, 0.75), (0, 0.4, 0.2, 0.6), (-0.1, 0.05, 0.1, 0.85)]
]
STUDENT = DCC(MARGINS, distribution="t", correlation=TARGET, alpha=0.06, beta=0.85, nu=9.0)
CONSTANT = DCC(MARGINS, dynamic=False, correlation=TARGET)


def loop(model, y):
    """The log-likelihood, and the covariance of each row and of the next."""
    margins, target, nu = model.margins, model.correlation, model.nu
    omega, arch, garch = margins.omega, margins.alpha[:, 0], margins.beta[:, 0]
    alpha, beta = (model.alpha, model.beta) if model.dynamic else (0, 0)
    errors = y - margins.mean
    h, q, total, covs = omega + (arch + garch) * np.nanmean(errors**2, axis=0), target, 0.0, []
    for e in errors:
        r = q / np.sqrt(np.outer(np.diag(q), np.diag(q)))
        covs.append(r * np.sqrt(np.outer(h, h)))
        seen, z = ~np.isnan(e), e / np.sqrt(h)
        news = r
        if seen.any():
            cov, gain = covs[-1][np.ix_(seen, seen)], r[:, seen] @ np.linalg.inv(r[np.ix_(seen, seen)])
            law = (
                stats.multivariate_t(None, cov * (nu - 2) / nu, nu)
                if nu
                else stats.multivariate_normal(cov=cov)
            )
            total += law.logpdf(e[seen])
            spread = (nu - 2 + e[seen] @ np.linalg.solve(cov, e[seen])) / (nu - 2 + seen.sum()) if nu else 1
            news = np.outer(gain @ z[seen], gain @ z[seen]) + spread * (r - gain @ r[seen])
        q = (1 - alpha - beta) * target + alpha * news + beta * q
        h = omega + arch * np.where(seen, e**2, h) + garch * h
    return total, np.array([*covs, q * np.sqrt(np.outer(h / np.diag(q), h / np.diag(q)))])


def simulate(model, random, count, time):
    margins, y = model.margins, np.empty((count, time, 3))
    h, q = (
        np.tile(margins.omega / (1 - margins.alpha - margins.beta)[:, 0], (count, 1)),
        np.tile(TARGET, (count, 1, 1)),
    )
    for row in range(time):
        noise = random.normal(size=(count, 3, 1)) * np.sqrt(
            (model.nu - 2) / random.chisquare(model.nu, (count, 1, 1))
        )
        z = (np.linalg.cholesky(q) @ noise)[..., 0] / np.sqrt(np.diagonal(q, 0, 1, 2))
        y[:, row] = margins.mean + z * np.sqrt(h)
        q = (1 - model.alpha - model.beta) * TARGET + model.alpha * z[:, None] * z[..., None] + model.beta * q
        h = margins.omega + (margins.alpha[:, 0] * z**2 + margins.beta[:, 0]) * h
    return y


def returns(seed, gaps):
    random = np.random.default_rng(seed)
    y = simulate(STUDENT, random, 1, 40)[0]
    if gaps:
        y[1:][random.uniform(size=y[1:].shape) < 0.2] = y[9] = np.nan
    return y


@pytest.mark.parametrize(("model", "gaps"), [(STUDENT, False), (STUDENT, True), (CONSTANT, True)])
@given(seed=st.integers(0, 1000))
def test_the_likelihood_is_that_of_a_plain_loop(model, gaps, seed):
    y = returns(seed, gaps)
    assert_allclose(model.log_likelihood(y), loop(model, y)[0], rtol=1e-11)


def test_covariances_and_the_value_at_risk_of_each_row_and_the_next():
    y = returns(0, True)
    covs, forecast = loop(STUDENT, y)[1], STUDENT.forecast(y, 1)
    assert_allclose(STUDENT.covariances(y), covs[:-1], rtol=1e-10)
    assert_allclose(volatility.covariance(forecast), covs[-1:], rtol=1e-10)
    law = stats.t(9, STUDENT.margins.mean @ WEIGHTS, np.sqrt(covs @ WEIGHTS @ WEIGHTS * 7 / 9))
    portfolio = volatility.portfolio(forecast, WEIGHTS)
    assert_allclose(
        np.r_[STUDENT.value_at_risk(y, WEIGHTS, 0.99), portfolio.value_at_risk(0.99)], -law.ppf(0.01)
    )
    last = stats.t(9, law.args[1], law.args[2][-1])
    assert_allclose(portfolio.expected_shortfall(0.99), -last.expect(ub=last.ppf(0.01)) / 0.01, rtol=1e-6)


@pytest.mark.slow
def test_later_steps_agree_with_joint_paths():
    forecast = fitted()[0].forecast(10, paths=40_000)
    paths, portfolio = forecast.sample(jax.random.key(0), 40_000), volatility.portfolio(forecast, WEIGHTS)
    correlations = [np.corrcoef(paths[:, step].T) for step in range(10)]
    assert_allclose(volatility.correlation(forecast), correlations, atol=0.03)
    assert_allclose(portfolio.variance, (paths @ WEIGHTS).var(axis=0), rtol=0.05)
    assert_allclose(portfolio.value_at_risk(), -np.quantile(paths @ WEIGHTS, 0.05, axis=0), rtol=0.04)


@pytest.mark.parametrize("gaps", [False, True])
def test_derivatives_in_parameters_and_data(gaps, x64):
    y = returns(1, gaps)

    def value(model, y):
        """Traced data count as having gaps, so this says whether they do."""
        return family_of(model).filter.log_likelihood(model, Sample(y, y[:, :0], len(y), gaps))

    check_gradient(value, STUDENT, y)


SOUND = 30


@cache
def fitted():
    """Series from the truth; then with a constant column, and with one that copies another."""
    y = simulate(STUDENT, np.random.default_rng(0), SOUND + 2, 2000)
    y[-2, :, 1], y[-1, :, 1] = 1.0, 2 * y[-1, :, 0]
    with pytest.warns(jaxts.FitWarning, match="2 of 32"):
        return jaxts.fit(DCC(GARCH(1, 1), distribution="t"), y)


@pytest.mark.slow
def test_simulations_recover_the_parameters_with_intervals_that_cover():
    fit = fitted()[:SOUND]
    assert_array_equal(fit.status, Status.CONVERGED)
    scores = jax.tree.map(lambda found, true, error: (found - true) / error, fit.model, STUDENT, fit.stderr)
    joint = np.array([scores.alpha, scores.beta, scores.nu])
    margins = np.concatenate([leaf.ravel() for leaf in jax.tree.leaves(scores.margins)])
    for group in joint, margins, scores.correlation[:, *np.tril_indices(3, -1)]:
        assert 0.75 < np.mean(group**2) ** 0.5 < 1.25 and np.mean(abs(group) > 1.96) < 0.11


@pytest.mark.slow
def test_a_constant_or_copied_column_gets_a_status_with_its_cause():
    fit = fitted()[SOUND:]
    assert_array_equal(fit.status, Status.NOT_IDENTIFIED)
    assert "collinear" in fit.message[1] and np.isnan(fit.model.correlation).all()


@given(st.integers(0, 1000))
def test_backtests_are_the_likelihood_ratios_of_their_counts(seed):
    random = np.random.default_rng(seed)
    x = np.convolve(random.normal(size=301), [0.8, 0.6], "valid")
    hits = x < -1.2
    rate = 2 * (stats.bernoulli.logpmf(hits, hits.mean()) - stats.bernoulli.logpmf(hits, 0.1)).sum()
    table = np.histogram2d(hits[:-1], hits[1:], 2)[0]
    chain = stats.chi2_contingency(table, correction=False, lambda_="log-likelihood")
    x, limit = np.r_[np.nan, -9, x], np.r_[1, np.nan, np.full(300, 1.2)]
    assert_allclose(volatility.kupiec(x, limit, 0.9), [rate, stats.chi2.sf(rate, 1)], atol=1e-7)
    assert_allclose(volatility.christoffersen(x, limit, None), [chain.statistic, chain.pvalue], atol=1e-7)
    both = rate + chain.statistic
    assert_allclose(volatility.christoffersen(x, limit, 0.9), [both, stats.chi2.sf(both, 2)], atol=1e-7)


def test_backtests_of_a_batch_without_any_exceedance():
    statistic = -200 * np.log(0.99)
    assert_allclose(volatility.kupiec(np.zeros((2, 100)), np.ones(100), 0.99).statistic, [statistic] * 2)
    assert_allclose(volatility.christoffersen(np.zeros(100), np.ones(100), 0.99).statistic, statistic)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: DCC(jaxts.ARMA(1, 0)), "must be a GARCH"),
        (lambda: DCC([GARCH(1, 1), GARCH(2, 1)]), "same orders"),
        (lambda: DCC(GARCH(distribution="skewt")), "distribution"),
        (lambda: DCC(GARCH(distribution="t"), distribution="normal"), "share one normal"),
        (lambda: DCC(dynamic=False, alpha=0.1), "no alpha"),
        (lambda: DCC(correlation=[[1, 1.1], [1.1, 1]]), "positive definite"),
        (lambda: jaxts.fit(DCC(), np.ones((9, 1))), "two or more"),
        (lambda: volatility.portfolio(STUDENT.forecast(returns(0, True), 1), [1, 0]), r"shape \(3,\)"),
        (lambda: volatility.kupiec(np.zeros(9), np.ones(8)), "9 rows"),
        (lambda: volatility.kupiec(np.full(9, np.nan), np.ones(9)), "needs a row"),
    ],
)
def test_wrong_input_raises(build, message):
    with pytest.raises(ValueError, match=message):
        build()
