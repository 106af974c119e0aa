"""Sample statistics run on NumPy for host data, and give the same when traced.

The other tests hold the host results against references; these tie the traced ones to them.
"""

import warnings

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from toolkit_series import close, compilations, ragged, seasonal, with_gaps

from jaxts import algebra, checks, moments, spectra, trend, volatility


def pair(x):
    return x[..., :80].reshape(*x.shape[:-1], 40, 2)


TAKE_GAPS = {
    "correlations": lambda x: (
        moments.acvf(x, 5, adjusted=True),
        moments.acf(x, 0),
        moments.pacf(x, 14),
        moments.pacf(x, 0),
        moments.bartlett_bounds(x, 5),
        moments.ccf(x, x**2, 3),
        moments.vector_acvf(pair(x), 2),
        algebra.durbin_levinson(moments.acvf(x, 4)),
    ),
    "means": lambda x: (
        moments.long_run_variance(x, 3),
        moments.mean_interval(x),
        moments.vector_mean_interval(pair(x)),
        moments.mean_variance(moments.acvf(x, 4), 30),
    ),
    "whiteness": lambda x: (
        checks.ljung_box(x, fitted=2),
        checks.box_pierce(x, 6),
        checks.mcleod_li(x),
        checks.max_correlation(x),
        checks.vector_ljung_box(pair(x), 3),
        volatility.arch_lm(x, 3),
    ),
    "randomness": lambda x: (
        checks.turning_points(x),
        checks.difference_sign(x),
        checks.rank_test(x.round()),
        checks.normality(x),
        checks.jarque_bera(x),
    ),
    "unit roots": lambda x: (
        checks.kpss(x, "auto", trend="linear"),
        checks.adf(x, 4, criterion="bic"),
        checks.phillips_perron(x),
    ),
    "stl": lambda x: (trend.stl(x, 12, robust=True, outer=2), trend.seasonal_strength(x, 7)),
    "transforms": lambda x: (
        trend.small_trend_decomposition(x, 7),
        trend.difference(x, (1, 12)),
        trend.remove_cycle(x, 0.5),
        trend.inverse_box_cox(trend.box_cox(x, 0.3), 0.2),
        trend.kernel_smooth(x, 2),
        trend.interpolate(x),
    ),
}
NEED_COMPLETE = {
    "filters": lambda x: (
        trend.classical_decomposition(x, 12, multiplicative=True, trend_degree=2),
        trend.linear_filter(x, [0.5, 0.3, 0.2], centered=False, ends="repeat"),
        trend.undifference(x, x[..., :5], (1, 4)),
        algebra.ar_roots(x[..., :4] / 100),
    ),
    "spectra": lambda x: (
        spectra.dft(x),
        spectra.harmonic_anova(x).sum_of_squares,
        spectra.periodogram(x).ordinates,
        spectra.smoothed_periodogram(x).density,
        spectra.lag_window_spectrum(x).density,
        spectra.cumulative_periodogram(x).cumulative,
        spectra.cross_spectrum(x, x[..., ::-1]).cross,
    ),
}
CALLS = TAKE_GAPS | NEED_COMPLETE


def sample(name, seed=0):
    return ragged(with_gaps(seasonal(seed=seed), 0.05, seed)) if name in TAKE_GAPS else seasonal(seed=seed)


@pytest.mark.slow
@pytest.mark.parametrize("name", CALLS)
def test_host_data_compiles_nothing_and_agrees_with_traced_data(name, x64):
    x = sample(name)[:, :117]  # A length that no other test has compiled.
    with compilations() as compiled:
        host = CALLS[name](x)
    assert not compiled
    assert all(isinstance(leaf, np.ndarray) for leaf in jax.tree.leaves(host))
    jax.tree.map(close, jax.jit(CALLS[name])(x), host)


def test_guerrero_agrees_to_the_flatness_of_its_minimum(x64):
    x = sample("stl")
    close(jax.jit(lambda x: trend.guerrero(x, 12))(x), trend.guerrero(x, 12), 1e-6)


@pytest.mark.parametrize("name", CALLS)
@given(seed=st.integers(0, 2**16), row=st.integers(0, 17))
def test_a_series_gives_the_same_alone_as_among_others(name, seed, row):
    batch = np.concatenate([sample(name, seed + offset) for offset in range(6)])
    together = jax.tree.map(lambda leaf: leaf[divmod(row, 9)], CALLS[name](batch.reshape(2, 9, -1)))
    jax.tree.map(close, CALLS[name](batch[row]), together)


def test_blocks_of_a_large_batch_come_back_in_order():
    x = np.random.default_rng(0).normal(size=(700, 120))
    deviations = x - x.mean(axis=1, keepdims=True)
    close(moments.acvf(x, 1)[:, 1], np.sum(deviations[:, 1:] * deviations[:, :-1], axis=1) / 120)


@pytest.mark.parametrize("name", CALLS)
def test_a_batch_of_no_series_gives_no_results(name):
    assert {len(leaf) for leaf in jax.tree.leaves(CALLS[name](np.empty((0, 120))))} == {0}


@pytest.mark.parametrize("name", TAKE_GAPS)
def test_undefined_series_leave_the_others_alone(name):
    x = np.tile(sample(name), (6, 1))
    spoiled = np.concatenate([x, np.full((1, 120), np.nan), np.full((1, 120), 3.0)])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        results = CALLS[name](spoiled)
    assert all("their results are NaN" in str(each.message) for each in caught)
    jax.tree.map(lambda some, every: close(every[:-2], some), CALLS[name](x), results)
