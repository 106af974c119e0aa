"""Persistence, stationarity, tails and the ARCH-LM test."""

import jax
import numpy as np
import pytest
import textbook
from arch.univariate import SkewStudent
from returns import dem_gbp, simulated_shocks, variances
from scipy import integrate, optimize, signal, special, stats
from statsmodels.stats.diagnostic import het_arch

import jaxts
from jaxts import volatility


def arch1(alpha):
    return jaxts.GARCH(1, 0, alpha=alpha)


def test_arch1_stationarity_bound():
    bound = optimize.brentq(lambda alpha: volatility.stationarity_exponent(arch1(alpha)), 1, 5)
    textbook.check("arch1-stationarity-bound", alpha_max=bound, kappa=volatility.tail_index(arch1(1.0)) / 2)


def test_tail_index_of_a_batch_solves_the_arch1_equation():
    alphas = np.array([0.05, 0.3, 3**-0.5, 3.0, 0.0, 4.0])
    index = volatility.tail_index(jax.tree.map(lambda *leaves: np.stack(leaves), *map(arch1, alphas)))
    kappa = index[:4] / 2
    np.testing.assert_allclose(
        kappa * np.log(2 * alphas[:4]) + special.gammaln(kappa + 0.5), np.log(np.pi) / 2, atol=1e-9
    )
    assert index[2] == pytest.approx(4) and index[4] == np.inf and np.isnan(index[5])


def test_skewed_gjr_model_against_numerical_integrals():
    model = jaxts.GARCH(
        variant="gjr", distribution="skewt", omega=0.1, alpha=0.03, gamma=0.15, beta=0.85, nu=6, skew=-0.4
    )

    def expected(function):
        def integrand(z):
            density = np.exp(SkewStudent().loglikelihood([6, -0.4], np.array([z]), np.ones(1)))
            return function((0.03 + 0.15 * (z < 0)) * z**2 + 0.85) * density

        return sum(
            integrate.quad(integrand, *ends, epsabs=1e-11)[0] for ends in [(-np.inf, 0), (0, 2), (2, np.inf)]
        )

    rate, index = expected(lambda growth: growth), volatility.tail_index(model)
    assert volatility.persistence(model) == pytest.approx(rate, abs=1e-8)
    assert volatility.long_run_variance(model) == pytest.approx(0.1 / (1 - rate), rel=1e-6)
    assert rate ** volatility.half_life(model) == pytest.approx(0.5)
    assert volatility.stationarity_exponent(model) == pytest.approx(expected(np.log), abs=1e-8)
    assert index > 2 and expected(lambda growth: growth ** (index / 2)) == pytest.approx(1, abs=1e-7)


def test_simulated_exponent_of_a_model_with_only_second_lags_is_half_that_of_one_with_first():
    spread = jaxts.GARCH(2, 2, alpha=[0, 0.5], beta=[0, 0.3])
    expected = stats.norm.expect(lambda z: np.log(0.5 * z**2 + 0.3)) / 2
    # The larger of two independent products grows a little faster than either.
    assert volatility.stationarity_exponent(spread, key=jax.random.key(0)) == pytest.approx(
        expected, abs=0.006
    )
    with pytest.raises(ValueError, match="key"):
        volatility.stationarity_exponent(spread)


def test_squares_follow_their_arma_form():
    e = simulated_shocks(np.random.default_rng(0).normal(size=300), 0.1, 0.2, 0.7)
    ar, ma, intercept = volatility.squares_arma(jaxts.GARCH(omega=0.1, alpha=0.2, beta=0.7))
    noise = e**2 - variances(e, 0.1, 0.2, 0.7, 1.0)
    left, right = signal.lfilter([1, *-ar], 1, e**2), intercept + signal.lfilter([1, *ma], 1, noise)
    np.testing.assert_allclose(left[1:], right[1:], atol=1e-12)
    with pytest.raises(ValueError, match="symmetric"):
        volatility.squares_arma(jaxts.GARCH(variant="gjr"))


@pytest.mark.parametrize("options", [{}, {"distribution": "ged", "nu": 2.0}])
def test_egarch_long_run_variance_is_the_mean_of_the_variance(options):
    model = jaxts.GARCH(variant="egarch", omega=0.001, alpha=0.1, gamma=-0.05, beta=0.998, **options)
    decay = 0.998 ** np.arange(20_000)
    halves = sum(np.exp(slope**2 / 2) * stats.norm.cdf(slope) for slope in (0.05 * decay, 0.15 * decay))
    expected = np.exp(0.001 / 0.002 + np.sum(np.log(halves) - 0.1 * decay * np.sqrt(2 / np.pi)))
    assert volatility.long_run_variance(model) == pytest.approx(expected, rel=1e-4)


def test_no_long_run_variance_where_there_is_none():
    assert volatility.long_run_variance(jaxts.GARCH(variant="igarch", alpha=0.06)) == np.inf
    assert volatility.long_run_variance(jaxts.GARCH(variant="egarch", distribution="t")) == np.inf
    with pytest.raises(TypeError, match="GARCH model"):
        volatility.persistence(jaxts.ARMA(1, 1))


def test_arch_lm_is_that_of_statsmodels_in_any_units_and_padding():
    y = dem_gbp()[:500]
    batch = np.stack([y, 1e-90 * y, np.where(np.arange(500) < 450, y, np.nan)])
    result = volatility.arch_lm(batch, lags=4)
    expected = np.array([het_arch(x, nlags=4, result_object=True)[:2] for x in (y, y, y[:450])])
    np.testing.assert_allclose(np.transpose(result), expected, rtol=1e-9)
    with pytest.raises(jaxts.DataError, match="squares that vary"):
        volatility.arch_lm(np.resize([1.0, -1.0], 500), lags=4)
