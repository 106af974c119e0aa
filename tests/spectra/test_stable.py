from itertools import combinations

import jax
import numpy as np
import pytest
import textbook
from hypothesis import given
from hypothesis import strategies as st
from lowering import assert_lowers
from numpy.testing import assert_allclose
from scipy import integrate, linalg, signal, special, stats

from jaxts import DataError, stable

KEY = jax.random.key(0)
DRAWS = 200_000


def test_cauchy_acf_bounds():
    textbook.check(
        "cauchy-acf-bounds",
        quantile=stable.acf_quantile(0.975, alpha=1),
        half_width=stable.acf_bounds([1, 0.341], n=200, alpha=1, lags=2)[1],
    )


def test_min_dispersion_ma1():
    predictor = stable.minimum_dispersion_predictor(ma=[0.7], alpha=1.5, n=4)
    textbook.check("min-dispersion-ma1", **predictor._asdict())


@pytest.mark.parametrize(("alpha", "skewness"), [(0.6, 1.0), (1.0, 0.0), (1.0, 0.5), (1.5, -0.7), (2.0, 0.0)])
def test_noise_follows_scipys_stable_law(alpha, skewness):
    draws = stable.noise(KEY, DRAWS, alpha=alpha, skewness=skewness, scale=2.0)
    levels = np.array([0.02, 0.2, 0.5, 0.8, 0.98])
    assert_allclose(
        stats.levy_stable.cdf(np.quantile(draws, levels), alpha, skewness, scale=2), levels, atol=4e-3
    )


def test_dispersion_is_the_weight_of_the_tails():
    assert stable.dispersion(alpha=1, scale=3.0) == pytest.approx(6 / np.pi)
    expected = 2**0.7 / (special.gamma(0.3) * np.cos(0.35 * np.pi)) * (1 + 0.8**0.7 / (1 - 0.5**0.7))
    assert stable.dispersion([0.5], [0.3], alpha=0.7, scale=2.0) == pytest.approx(expected)
    x = stable.simulate(KEY, DRAWS, [0.5], [0.3], alpha=0.7, scale=2.0, burn_in=0)
    assert np.mean(abs(x) > 2e3) * 2e3**0.7 == pytest.approx(expected, rel=0.1)
    noise = stable.noise(KEY, DRAWS, alpha=0.7, scale=2.0)
    assert_allclose(x, signal.lfilter([1, 0.3], [1, -0.5], noise), rtol=1e-7)
    assert_allclose(stable.acf(x[:2000], 1), [1, x[1:2000] @ x[:1999] / (x[:2000] @ x[:2000])])
    with pytest.raises(DataError, match="raise `terms`"):
        stable.dispersion([0.9999], [0.3], alpha=0.7, scale=2.0)


def test_quantile_at_alpha_one_is_that_of_a_cauchy_times_a_chi_square():
    point = stable.acf_quantile(0.1, alpha=1)
    chance = integrate.quad(lambda z: 2 * stats.norm.pdf(z) * stats.cauchy.cdf(point / z**2), 0, np.inf)[0]
    assert chance == pytest.approx(0.1, abs=1e-8)


@pytest.mark.parametrize("alpha", [0.7, 1.6])
def test_quantile_agrees_with_simulated_ratios(alpha):
    def unit_dispersion(power, skewness, seed):
        scale = (special.gamma(1 - power) * np.cos(np.pi * power / 2)) ** (1 / power)
        return stats.levy_stable.rvs(power, skewness, scale=scale, size=DRAWS, random_state=seed)

    ratios = unit_dispersion(alpha, 0, 1) / unit_dispersion(alpha / 2, 1, 2)
    assert np.mean(ratios > stable.acf_quantile(0.975, alpha=alpha)) == pytest.approx(0.025, abs=1.2e-3)


@given(st.floats(0.05, 0.95), st.floats(0.3, 2).filter(lambda alpha: not 1 < alpha < 1.1))
def test_ma1_predictor_has_its_closed_form(theta, alpha):
    lags, shrink, factor = np.arange(1, 5), 1, 1
    if alpha > 1:
        eta = theta ** (alpha / (alpha - 1))
        shrink, factor = (1 - eta ** (5 - lags)) / (1 - eta**5), ((1 - eta) / (1 - eta**5)) ** (alpha - 1)
    predictor = stable.minimum_dispersion_predictor(ma=[theta], alpha=alpha, n=4)
    assert_allclose(predictor.coefficients, -((-theta) ** lags) * shrink, atol=1e-6)
    assert predictor.dispersion_ratio == pytest.approx(1 + theta ** (5 * alpha) * factor, abs=1e-8)


@pytest.mark.parametrize(
    ("ar", "ma", "alpha"), [(0.7, 0.6, 1.0), (0.7, 0.6, 0.6), (0.3, 0.2, 0.8), (0.6, 0.0, 0.3)]
)
def test_predictor_is_the_best_vertex_when_alpha_is_at_most_one(ar, ma, alpha):
    psi = signal.lfilter([1, ma], [1, -ar], np.eye(1, 500)[0])
    design, target, ratios = linalg.toeplitz(psi[:-2], np.zeros(3)), psi[2:], []
    for rows in map(list, combinations(range(4), 3)):
        errors = target - design @ np.linalg.lstsq(design[rows], target[rows])[0]
        errors[abs(errors) < 1e-12 * target] = 0
        ratios.append(np.sum(abs(np.r_[psi[:2], errors]) ** alpha))
    predictor = stable.minimum_dispersion_predictor([ar], [ma], alpha=alpha, n=3, horizon=2)
    assert predictor.dispersion_ratio == pytest.approx(min(ratios), rel=1e-7)


def test_parameters_out_of_range_are_named():
    with pytest.raises(ValueError, match=r"alpha must lie in \(0, 2\]"):
        stable.noise(KEY, 5, alpha=2.5)
    with pytest.raises(ValueError, match=r"alpha must lie in \(0, 2\)"):
        stable.acf_bounds(n=100, alpha=2, lags=3)
    with pytest.raises(ValueError, match="start at lag 0"):
        stable.acf_bounds([0.3], n=100, alpha=1, lags=3)


def test_float32_stays_float32_and_lowers(x64):
    def everything(key, ar):
        return (
            stable.simulate(key, 20, ar, alpha=1.5),
            jax.grad(lambda ar: stable.dispersion(ar, alpha=1.5))(ar),
            stable.acf_bounds(ar, n=100, alpha=1.5, lags=3),
            stable.minimum_dispersion_predictor(ar, alpha=1.5, n=3),
        )

    ar = np.array([0.5, 0.1], np.float32)
    assert {leaf.dtype.name for leaf in jax.tree.leaves(jax.eval_shape(everything, KEY, ar))} == {"float32"}
    assert_lowers(everything, KEY, ar)
