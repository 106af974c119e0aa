import jax
import numpy as np
import pytest
from scipy import optimize, stats
from scipy.linalg import solve_triangular, toeplitz
from statsmodels.regression import linear_model
from statsmodels.tools import eval_measures
from statsmodels.tsa.ar_model import AutoReg
from statsmodels.tsa.arima.estimators.hannan_rissanen import hannan_rissanen
from statsmodels.tsa.arima_process import arma_acovf
from toolkit_series import LENGTH, arma, close, observed, ragged, with_gaps

from jaxts import DataError, estimators
from jaxts._analysis.estimators.hannan_rissanen import hannan_rissanen_kernel

X = 5 + arma([0.6], [0.3])


def dense_squares(x, ar, ma):
    seen = ~np.isnan(x)
    covariance = toeplitz(arma_acovf([1, -ar], [1, ma], len(x)))[np.ix_(seen, seen)]
    return np.sum(solve_triangular(np.linalg.cholesky(covariance), x[seen] - x[seen].mean(), lower=True) ** 2)


def test_autoregressions_of_a_ragged_batch_match_statsmodels():
    batch = ragged(X)
    moments, burg, ols = (f(batch, 3) for f in (estimators.yule_walker, estimators.burg, estimators.ols))
    for row, x in enumerate(map(observed, batch)):
        ar, sigma = linear_model.yule_walker(x, 3, method="mle", result_object=False)
        close(np.r_[moments.ar[row], moments.sigma2[row], moments.mean[row]], np.r_[ar, sigma**2, x.mean()])
        close(np.r_[burg.ar[row], burg.sigma2[row]], np.r_[linear_model.burg(x, 3)])
        peer = AutoReg(x, 3).fit()
        close(np.r_[ols.mean[row] * (1 - ols.ar[row].sum()), ols.ar[row]], peer.params)
        close(np.r_[ols.sigma2[row], ols.stderr[row]], np.r_[peer.sigma2, peer.bse[1:]])


def test_ols_with_a_zero_presample():
    x = X[0] - 5
    design = np.column_stack([x[:-1], np.r_[0, x[:-2]]])
    ar, squares = np.linalg.lstsq(design, x[1:])[:2]
    fit = estimators.ols(x, 2, demean=False, ddof=1, presample="zero")
    close(np.r_[fit.ar, fit.sigma2], np.r_[ar, squares / (LENGTH - 2)])


def test_regression_estimators_are_not_shrunk_by_gaps():
    x = with_gaps(arma([0.7], shape=(), length=20_000), 0.2)
    for estimator in estimators.burg, estimators.ols:
        fit = estimator(x, 1)
        close([fit.ar[0], fit.sigma2], [0.7, 1], 0.02)


@pytest.mark.parametrize("order", [(2, 1), ((1, 3), (2,))])
def test_hannan_rissanen_matches_statsmodels(order):
    batch = ragged(X)
    fit = estimators.hannan_rissanen(batch, order, long_order=12)
    for row, x in enumerate(map(observed, batch)):
        lags = [list(entry) if isinstance(entry, tuple) else entry for entry in order]
        peer = hannan_rissanen(x, *lags, initial_ar_order=12, unbiased=False)[0]
        close(fit.ar[row], -peer.ar_poly.coef[1:])
        close(fit.ma[row], peer.ma_poly.coef[1:])
        close(fit.sigma2[row], peer.sigma2)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_starting_values_are_finite_for_any_series(dtype, x64):
    rows = np.arange(40)
    series = [0 * rows, rows - 19.5, (-1.0) ** rows, rows == 7, 1e30 * X[0, :40], (rows < 2) * X[0, :40]]
    x = np.array(series, dtype)
    kernel = jax.jit(jax.vmap(lambda x: hannan_rissanen_kernel(x, x != 0, (1, 2, 12), (1, 12), 45)))
    found = np.hstack(kernel(x))
    assert found.dtype == dtype and np.isfinite(found).all()
    close(found[0], 0)
    close(
        found[2, :3] @ [-1, 1, 1], 1, 1e-3
    )  # Whichever collinear lags are used, they predict an alternation.


@pytest.mark.parametrize(
    ("estimator", "ar", "ma"),
    [
        (lambda x: estimators.hannan_rissanen(x, (1, 1), long_order=12), [0.5], [0.5]),
        (lambda x: estimators.innovations_arma(x, (1, 1), depth=12), [0.5], [0.5]),
        (lambda x: estimators.moment_ma(x, 2), [], [0.3, 0.15]),
    ],
)
def test_stated_covariances_match_simulation(estimator, ar, ma):
    fit = estimator(arma(ar, ma, shape=(1000,), length=1000))
    estimates = np.hstack([fit.ar, fit.ma])
    close(estimates.mean(axis=0), ar + ma, 0.01)
    close(1000 * np.median(fit.covariance, axis=0), 1000 * np.cov(estimates.T), 0.07)


def test_the_moment_ma1_has_its_closed_form_and_its_edge():
    fit = estimators.moment_ma(acvf=[[1.25, 0.5], [1, -0.6]], n=100)
    close(fit.ma, [[0.5], [-1]])
    close(100 * fit.covariance[:, 0, 0], [(1 + 0.5**2 + 4 * 0.5**4 + 0.5**6 + 0.5**8) / 0.75**2, np.inf])
    with pytest.raises(DataError, match=r"no MA\(2\)"):
        estimators.moment_ma(order=2, acvf=[1, 0.9, 0.8], n=100)


@pytest.fixture(scope="module")
def gappy():
    batch = with_gaps(X)
    return batch, estimators.least_squares(batch, (1, 1))


def test_least_squares_minimizes_the_dense_sum_of_squares(gappy):
    batch, fit = gappy
    for row, x in enumerate(batch):
        best = optimize.minimize(lambda b, x=x: dense_squares(x, *b), [0.5, 0.2], bounds=[(-0.95, 0.95)] * 2)
        close(np.r_[fit.ar[row], fit.ma[row]], best.x, 1e-4)
        close(fit.sigma2[row], best.fun / (len(observed(x)) - 2), 1e-8)


def test_least_squares_stays_invertible_and_names_failures():
    batch = np.array([np.diff(arma(shape=(), length=LENGTH + 1, seed=3)), np.cumsum(X[0]), np.ones(LENGTH)])
    with pytest.warns(RuntimeWarning, match=r"\(series 2\)"):
        fit = estimators.least_squares(batch, (1, 1))
    assert (abs(np.r_[fit.ar[:2], fit.ma[:2]]) < 1).all()
    for x, ar, ma in zip(batch[:2], fit.ar[:, 0], fit.ma[:, 0], strict=False):
        best = optimize.minimize(lambda b, x=x: dense_squares(x, *b), [0, 0], bounds=[(-0.9999, 0.9999)] * 2)
        assert dense_squares(x, ar, ma) <= best.fun * (1 + 1e-8)


def test_profile_intervals_end_where_the_profile_reaches_its_bound(gappy):
    batch, fit = gappy
    x, df = batch[0], fit.n[0] - 2
    bound = fit.sigma2[0] * (df + stats.t.ppf(0.975, df) ** 2)
    for ar, ma in np.array(estimators.profile_intervals(batch, fit))[:, 0]:
        for squares in lambda b, ar=ar: dense_squares(x, ar, b), lambda b, ma=ma: dense_squares(x, b, ma):
            close(optimize.minimize_scalar(squares, bounds=(-0.9, 0.9)).fun, bound, 1e-7)


def test_regions_follow_their_formulas(gappy):
    batch, fit = gappy
    df, away = fit.n[0] - 2, np.r_[0.5 - fit.ar[0], 0.2 - fit.ma[0]]
    ratio = (dense_squares(batch[0], 0.5, 0.2) / fit.sigma2[0] - df) / 2
    close(estimators.sum_of_squares_region(batch, fit, [0.5], [0.2]).p_value[0], stats.f.sf(ratio, 2, df))
    wald = estimators.wald_region(fit, [0.5], [0.2])
    close(wald.p_value[0], stats.chi2.sf(away @ np.linalg.solve(fit.covariance[0], away), 2))
    assert wald.inside.tolist() == (wald.p_value > 0.05).tolist()
    close(
        np.array(estimators.sigma2_interval(fit))[:, 0],
        fit.sigma2[0] * df / stats.chi2.ppf([0.975, 0.025], df),
    )


def test_criteria_match_statsmodels_and_rule_out_short_samples():
    close(estimators.aic(-50, 3), eval_measures.aic(-50, 40, 3))
    for name in "aicc", "bic", "hqic":
        close(getattr(estimators, name)(-50, 3, 40), getattr(eval_measures, name)(-50, 40, 3))
    assert (
        estimators.aicc(-50, 3, 4) == estimators.fpe(1, 5, 5) == estimators.akaike_bic(2, 1, 9, 1) == np.inf
    )
    close(estimators.cat([4, 2, 1], 10), [-1.1, 1.8 / 10 - 1.8, (1.8 + 3.2) / 10 - 3.2])
    close(
        estimators.akaike_bic(1, 2, 10, 3),
        8 * np.log(10 / 8) + 10 * np.log(2 * np.pi * np.e) + 2 * np.log(10),
    )


def test_arma_criteria_use_the_dense_likelihood():
    x = with_gaps(X)[0]
    seen, result = ~np.isnan(x), estimators.arma_criteria(x, [0.6, 0], [0.3])
    covariance = toeplitz(arma_acovf([1, -0.6], [1, 0.3], LENGTH, result.sigma2))[np.ix_(seen, seen)]
    close(result.sigma2, dense_squares(x, 0.6, 0.3) / seen.sum())
    close(result.log_likelihood, stats.multivariate_normal.logpdf(x[seen] - x[seen].mean(), cov=covariance))
    close(result.aic, 6 - 2 * result.log_likelihood)


def test_the_vector_likelihood_of_a_padded_series_is_the_dense_one():
    x = X[0]
    table = estimators.vector_ar_order(np.r_[np.nan, x, np.nan][:, None], 3)
    ar, sigma = linear_model.yule_walker(x, 3, method="mle", result_object=False)
    covariance = toeplitz(arma_acovf(np.r_[1, -ar], [1], LENGTH, sigma**2))
    close(table.log_likelihood[3], stats.multivariate_normal.logpdf(x - x.mean(), cov=covariance))


def test_vector_standard_errors_match_simulation():
    ar = np.array([[0.5, 0.3], [-0.2, 0.4]])
    x = np.random.default_rng(0).normal(size=(400, 2000, 2)) * [1, 3]
    for t in range(1, len(x)):
        x[t] += x[t - 1] @ ar.T
    fit = estimators.vector_yule_walker(x.swapaxes(0, 1), 2)
    close(fit.ar.mean(axis=0), [ar, 0 * ar], 0.02)
    np.testing.assert_allclose(fit.stderr.mean(axis=0), fit.ar.std(axis=0), rtol=0.06)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: estimators.yule_walker(X, acvf=[1, 0.5], n=10), "either"),
        (lambda: estimators.yule_walker(order=2, acvf=[1, 0.5], n=10), "reach lag 2"),
        (lambda: estimators.innovations_arma(X, (1, 2), depth=2), "at least 3"),
        (lambda: estimators.least_squares(X, 2), r"\(p, q\)"),
        (lambda: estimators.arma_from_psi([0.5, 0.2, 0.1], (1, 1)), "start with 1"),
        (lambda: estimators.vector_yule_walker(np.column_stack([X[0], 2 * X[0]])), "collinear"),
        (lambda: estimators.vector_ar_order(with_gaps(X).T), "gaps"),
    ],
)
def test_bad_input_is_refused_by_name(call, message):
    with pytest.raises(ValueError, match=message):
        call()
