import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.linalg import toeplitz
from statsmodels.stats.sandwich_covariance import S_hac_simple
from statsmodels.tsa import stattools
from toolkit_series import LENGTH, arma, close, observed, ragged, with_gaps

from jaxts import DataError, algebra, moments
from jaxts._analysis.shared import quantiles

X = 5 + arma([0.6], [0.3])


def test_correlations_of_a_ragged_batch_match_statsmodels():
    batch = ragged(X)
    results = [
        function(batch, 20) for function in (moments.acvf, moments.acf, moments.pacf, moments.bartlett_bounds)
    ]
    for x, acvf, acf, pacf, bounds in zip(map(observed, batch), *results, strict=True):
        close(acvf, stattools.acovf(x, nlag=20))
        expected, interval = stattools.acf(x, nlags=20, alpha=0.05, result_object=False)
        close(acf, expected)
        close(bounds, interval[:, 1] - expected)
        close(pacf, stattools.pacf(x, 20, method="ldb"))


@pytest.mark.parametrize("adjusted", [False, True])
def test_gaps_keep_their_places(adjusted):
    batch = with_gaps(X)
    expected = [stattools.acovf(x, adjusted=adjusted, missing="conservative")[:21] for x in batch]
    close(moments.acvf(batch, 20, adjusted=adjusted), expected)


@given(st.integers(-100, 100), st.floats(-1e3, 1e3), st.integers(0, 1000))
def test_pacf_is_bounded_and_free_of_units(exponent, level, seed):
    x = with_gaps(arma([0.9], seed=seed), 0.4, seed)
    pacf = moments.pacf(x, 20)
    assert (abs(pacf) <= 1).all()
    close(moments.pacf((x + level) * 10.0**exponent, 20), pacf)


def test_acf_gradient_with_gaps_matches_finite_differences(x64):
    x, direction = with_gaps(X)[0], X[1] - 5
    gradient = jax.jit(jax.grad(lambda x: moments.acf(x, 20)[2]))(x)
    ahead, behind, _ = moments.acf(x + 1e-6 * np.outer([1, -1, 0], direction), 20)[:, 2]
    close(np.asarray(gradient) @ direction, (ahead - behind) / 2e-6, 1e-7)


def test_an_undefined_series_is_named_and_spoils_no_other():
    batch = X.copy()
    batch[0], batch[2] = 0.1, np.nan
    with pytest.warns(RuntimeWarning, match=r"constant or has no observations \(series 0, 2\)"):
        result = moments.acf(batch, 20)
    assert np.isnan(result[[0, 2]]).all()
    close(result[1], moments.acf(X, 20)[1])
    with pytest.raises(DataError, match="constant"):
        moments.acf(batch[0], 20)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: moments.acf([1, np.inf, 2]), "infinite"),
        (lambda: moments.acf([1, 3, 2], 3), "at least 4 rows"),
        (lambda: moments.acf([1, 3, 2], 1.5), "whole number"),
        (lambda: moments.acf(3.0), "one axis"),
        (lambda: moments.acf(X[0][:, None]), "time is the last axis"),
        (lambda: moments.ccf(X, X[:2]), "batch shapes"),
        (lambda: moments.ccf(X, X[:, 1:]), "align"),
        (lambda: moments.mean_interval(X, level=95), "between 0 and 1"),
        (lambda: moments.acf_bound(0), "positive"),
    ],
)
def test_bad_input_is_refused_by_name(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_data_frame_is_never_read_the_wrong_way_round():
    frame = pd.DataFrame(X.T)
    for call in (
        lambda: moments.acf(frame),
        lambda: moments.ccf(X[0], other=frame),
        lambda: moments.best_linear_mean(frame, [1]),
    ):
        with pytest.raises(TypeError, match="data frame"):
            call()
    close(moments.long_run_covariance(frame, 6), moments.long_run_covariance(X.T, 6))


def test_cross_moments_match_statsmodels_and_peak_at_minus_the_lead():
    lead, follower = X[0], np.roll(X[0], 3) + 0.1 * X[1]
    ahead, behind = (stattools.ccf(*pair, adjusted=False) for pair in ((lead, follower), (follower, lead)))
    ccf = moments.ccf(lead, follower, 5)
    close(ccf, np.r_[behind[5:0:-1], ahead[:6]])
    close(moments.ccvf(lead, follower, 5), ccf * lead.std() * follower.std())
    close(moments.vector_acf(np.column_stack([lead, follower]), 5)[:, 1, 0], behind[:6])
    assert ccf.argmax() - 5 == -3


def test_prewhitening_removes_spurious_cross_correlation():
    x, other = arma([0.9], shape=(2, 300), length=200)
    bound = moments.acf_bound(200)
    assert (abs(moments.ccf(x, other, 5)) > bound).mean() > 0.3
    assert 0.035 < (abs(moments.prewhitened_ccf(x, other, 5)) > bound).mean() < 0.065


def test_a_shared_filter_keeps_a_transfer_function():
    x = arma([0.8], shape=(), length=5000)
    ccf = moments.prewhitened_ccf(x, 2 * np.roll(x, 1) + np.roll(x, 2), 3, order=1, shared=True)
    close(ccf, np.array([0, 1, 2, 0, 0, 0, 0]) / 5**0.5, 0.04)


def test_long_run_variance_uses_each_series_own_length():
    batch = ragged(X)
    results = zip(moments.long_run_variance(batch), *moments.mean_interval(batch, level=0.9), strict=True)
    for x, (variance, low, high) in zip(map(observed, batch), results, strict=True):
        close(variance, S_hac_simple(x - x.mean())[0, 0] / len(x))
        close((low, high), stats.norm.interval(0.9, x.mean(), (variance / len(x)) ** 0.5))


def test_vector_mean_box_is_bonferroni():
    covariance = moments.long_run_covariance(X.T, 6)
    close(covariance, S_hac_simple(X.T - X.mean(axis=1), 6) / LENGTH)
    expected = stats.norm.interval(1 - 0.05 / 3, X.mean(axis=1), (np.diag(covariance) / LENGTH) ** 0.5)
    close(moments.vector_mean_interval(X.T, 6), expected)


def test_variances_of_the_sample_mean_and_the_best_linear_one():
    acvf = 0.7 ** np.arange(LENGTH)
    close(moments.mean_variance(acvf, [10, LENGTH]), [toeplitz(acvf[:n]).mean() for n in (10, LENGTH)])
    x = with_gaps(X)[0]
    seen = ~np.isnan(x)
    weights = np.linalg.inv(toeplitz(acvf)[np.ix_(seen, seen)]).sum(axis=0)
    close(moments.best_linear_mean(x, acvf), (weights @ x[seen] / weights.sum(), 1 / weights.sum()))


def test_ccf_covariance_matches_simulation():
    ar, sigma2 = np.array([[0.5, 0.3], [-0.2, 0.4]]), np.array([[1, 0.5], [0.5, 2]])
    x = np.random.default_rng(0).normal(size=(450, 6000, 2)) @ np.linalg.cholesky(sigma2).T
    for t in range(1, len(x)):
        x[t] += x[t - 1] @ ar.T
    simulated = 400 * np.cov(moments.ccf(*x[50:].T, 2).T)
    close(moments.ccf_covariance(algebra.varma_acvf([ar], sigma2=sigma2, lags=40), 2), simulated, 0.035)


def test_ccf_covariance_of_a_series_with_itself_is_bartletts():
    acf = algebra.arma_acf([0.6], lags=60)
    twice = acf[:41, None, None] * np.ones((2, 2))
    close(moments.ccf_covariance(twice, 2)[3:, 3:], moments.bartlett_covariance(acf, 4)[:2, :2])


def test_traced_quantiles_match_scipy(x64):
    p, df = np.array([0.001, 0.3, 0.975]), np.array([1, 7.5, 400])

    def all_three(p, df):
        return quantiles.chi2_quantile(p, df), quantiles.t_quantile(p, df), quantiles.f_quantile(p, 3, df)

    expected = stats.chi2.ppf(p, df), stats.t.ppf(p, df), stats.f.ppf(p, 3, df)
    np.testing.assert_allclose(jax.jit(all_three)(p, df), expected, rtol=1e-9)
    np.testing.assert_allclose(all_three(p, df), expected, rtol=1e-9)
