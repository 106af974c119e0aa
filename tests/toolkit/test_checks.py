import warnings

import numpy as np
import pytest
from arch.unitroot import PhillipsPerron
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from statsmodels.stats.diagnostic import acorr_ljungbox
from statsmodels.tsa import stattools
from statsmodels.tsa.adfvalues import mackinnonp
from statsmodels.tsa.api import VAR
from toolkit_series import arma, close, observed, ragged, with_gaps

from jaxts import DataError, checks, moments
from jaxts._analysis.checks.unit_root_laws import KPSS_CRITICAL, kpss_p

X = ragged(arma([0.3]))
WALKS = ragged(10 + np.cumsum(arma([0.5, -0.3]), axis=1) + 3 * arma(seed=5) * [[0], [1], [3]])
CODES = {"none": "n", "constant": "c", "linear": "ct"}
NULL_TESTS = [
    checks.ljung_box,
    checks.max_correlation,
    checks.turning_points,
    checks.difference_sign,
    checks.rank_test,
    checks.normality,
    checks.kpss,
]


def test_portmanteau_tests_match_statsmodels():
    fitted = [0, 1, 2]
    ljung, pierce = checks.ljung_box(X, 12, fitted=fitted), checks.box_pierce(X, 12, fitted=fitted)
    squares = checks.mcleod_li(X, 12)
    for row, x in enumerate(map(observed, X)):
        peer = acorr_ljungbox(x, [12], boxpierce=True, model_df=fitted[row]).to_numpy()[0]
        close(np.array([*ljung[:2], *pierce[:2]])[:, row], peer)
        close(np.array(squares[:2])[:, row], acorr_ljungbox(x**2, [12]).to_numpy()[0])


def test_vector_ljung_box_matches_statsmodels():
    fit = VAR(arma([0.4]).T).fit(1)
    peer = fit.test_whiteness(8, adjusted=True)
    padded = np.vstack([fit.resid, [[np.nan, 1, 2]]])
    close(checks.vector_ljung_box(padded, 8, fitted=1), [peer.test_statistic, peer.pvalue, peer.df])


def test_default_lags_follow_each_series():
    batch = X.copy()
    batch[1, 30:] = np.nan
    assert checks.ljung_box(batch, fitted=[1, 0, 9]).df.tolist() == [9, 6, 3]


def test_max_correlation_meets_its_bound_at_its_p_value():
    result = checks.max_correlation(X, 20)
    close(result.statistic, abs(moments.acf(X, 20)[:, 1:]).max(axis=1))
    close(moments.acf_bound(len(observed(X[1])), 20, level=1 - result.p_value[1]), result.statistic[1])


@pytest.fixture(scope="module")
def gappy_noise():
    noise = with_gaps(arma(shape=(3000,), length=200), 0.25)
    noise[0], noise[1] = 0.1, np.nan
    return noise


@pytest.mark.parametrize("test", NULL_TESTS)
def test_size_holds_with_gaps_and_undefined_series_are_named(test, gappy_noise):
    with pytest.warns(RuntimeWarning, match=r"\(series 0, 1\)"):
        result = test(gappy_noise)
    assert np.isnan([result.statistic[:2], result.p_value[:2]]).all()
    assert 0.035 < np.mean(result.p_value[2:] < 0.05) < 0.065


@given(st.integers(0, 10_000))
def test_counts_match_brute_force_with_ties_and_gaps(seed):
    batch = ragged(with_gaps(np.round(2 * arma(seed=seed)), seed=seed))
    totals = [test(batch).total for test in (checks.turning_points, checks.difference_sign, checks.rank_test)]
    for x, found in zip(map(observed, batch), np.transpose(totals), strict=True):
        moves = np.diff(x)
        assert found.tolist() == [
            np.sum(moves[1:] * moves[:-1] < 0),
            np.sum(moves > 0),
            np.triu(x > x[:, None]).sum(),
        ]


def test_normality_tests():
    close(np.transpose(checks.jarque_bera(X)), [stats.jarque_bera(observed(x)) for x in X])
    assert (checks.normality(np.exp(X)).p_value < 1e-5).all()


@pytest.mark.parametrize(("trend", "lags"), [("constant", "auto"), ("linear", 4)])
def test_kpss_matches_statsmodels(trend, lags):
    result = checks.kpss(WALKS, lags, trend=trend)
    for row, x in enumerate(map(observed, WALKS)):
        with warnings.catch_warnings(action="ignore"):
            statistic, _, used, critical = stattools.kpss(x, CODES[trend], lags)
        close([result.statistic[row], result.lags[row]], [statistic, used])
        close(result.critical_values[row], [critical[level] for level in ("1%", "5%", "10%")])


def test_kpss_takes_the_lags_of_ndiffs_for_each_series():
    batch = np.where(np.arange(170) < np.c_[[18, 19, 75, 76, 168, 169]], arma(shape=(), length=170), np.nan)
    assert checks.kpss(batch, "ndiffs").lags.tolist() == [0, 1, 1, 2, 2, 3]


def test_kpss_p_values_are_those_of_the_limiting_laws(x64):
    # About a constant the limit is the Cramer-von Mises law, whose points Anderson and Darling (1952) give.
    for statistic, p in (0.02480, 0.99), (0.11888, 0.5), (0.46136, 0.05), (1.16786, 0.001), (1e-5, 1):
        np.testing.assert_allclose(kpss_p(np.float64(statistic), "constant"), p, rtol=1e-4)
    tails = [kpss_p(np.float64(statistic), "linear") for statistic in (*KPSS_CRITICAL["linear"], 1e-5)]
    np.testing.assert_allclose(tails, [0.01, 0.05, 0.1, 1], rtol=0.05)


@pytest.mark.parametrize(
    ("trend", "lags", "criterion"), [("constant", None, "aic"), ("linear", 6, "bic"), ("none", 2, None)]
)
def test_adf_matches_statsmodels(trend, lags, criterion):
    result = checks.adf(WALKS, lags, trend=trend, criterion=criterion)
    for row, x in enumerate(map(observed, WALKS)):
        with warnings.catch_warnings(action="ignore"):
            peer = stattools.adfuller(x, lags, CODES[trend], criterion)
        close(np.array(result[:3])[:, row], peer[:3])
        close(result.critical_values[row], list(peer[4].values()))


@pytest.mark.parametrize("trend", ["constant", "linear"])
def test_phillips_perron_matches_arch(trend):
    result = checks.phillips_perron(WALKS, 7, trend=trend)
    for row, x in enumerate(map(observed, WALKS)):
        peer = PhillipsPerron(x, 7, CODES[trend])
        close([result.statistic[row], result.p_value[row]], [peer.stat, mackinnonp(peer.stat, CODES[trend])])


@pytest.mark.parametrize(
    "test",
    [
        checks.adf,
        lambda x: checks.phillips_perron(x, 7),
        lambda x: checks.kpss(x, 4, trend="linear"),
    ],
)
def test_unit_root_tests_ignore_units_and_name_exact_lines(test):
    gappy = with_gaps(WALKS, 0.02)
    close(test(1e-6 * gappy).statistic, test(1e6 * gappy + 1e9).statistic, 1e-8)
    gappy[0], gappy[2] = 0.1 * np.arange(gappy.shape[1]), 3
    with pytest.warns(RuntimeWarning, match=r"no noise to test \(series 0, 2\)"):
        test(gappy)


def test_residual_acf_covariance_of_an_arma11_is_that_of_an_ar2():
    close(
        checks.residual_acf_covariance([0.5], [0.3], lags=2),
        checks.residual_acf_covariance([0.2, 0.15], lags=2),
    )


def test_lags_must_leave_degrees_of_freedom():
    with pytest.raises(DataError, match="must exceed"):
        checks.ljung_box(X, 2, fitted=2)
    with pytest.warns(RuntimeWarning, match=r"too few observations for the lags \(series 1\)"):
        checks.ljung_box(X, 80, fitted=[0, 0, 0])
