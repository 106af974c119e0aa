from fractions import Fraction
from math import comb

import numpy as np
import pytest
import statsmodels.api as sm
import textbook
from numpy.testing import assert_allclose
from scipy import signal, stats

from jaxts import DataError, spectra

NOISE = np.random.default_rng(0).normal(size=(400, 100))


def test_fisher_p_value():
    textbook.check("fisher-p-value", p_value=spectra.fisher_p_value(8.477, 100))


@pytest.mark.parametrize("q", [4, 49, 600])
def test_fisher_p_value_against_exact_fractions(q):
    points = np.array([0.5, 1.25, 2, 2.5, 3, 3.5, 3.75, 4, 5, 6, 8, 12, 30])
    exact = np.array(
        [
            float(
                -sum(
                    (-1) ** j * comb(q, j) * max(1 - j * Fraction(x) / q, 0) ** (q - 1)
                    for j in range(1, q + 1)
                )
            )
            for x in points
        ]
    )
    values = spectra.fisher_p_value(points, 2 * q + 1)
    assert_allclose(values, exact, atol=1e-6, rtol=0)
    assert_allclose(values[exact < 0.99], exact[exact < 0.99], rtol=1e-10)


@pytest.mark.parametrize("test", [spectra.fisher_test, spectra.cumulative_periodogram_test])
def test_p_values_are_uniform_under_the_null_spectrum(test):
    assert stats.kstest(test(NOISE).p_value, "uniform").pvalue > 0.01
    response = signal.freqz([1, 0.7], 1, spectra.periodogram(NOISE[0]).frequencies)[1]
    coloured = NOISE + 0.7 * np.roll(NOISE, 1, axis=1)
    assert_allclose(test(coloured, density=abs(response) ** 2).p_value, test(NOISE).p_value, rtol=1e-8)
    assert np.median(test(NOISE + np.cos(2 * np.pi * np.arange(100) / 10)).p_value) < 0.01


def test_cumulative_periodogram_test_agrees_with_scipys_exact_test():
    series = NOISE + np.linspace(0, 1, 400)[:, None] * np.roll(NOISE, 1, axis=1)
    curve = spectra.cumulative_periodogram(series)
    ordinates = abs(np.fft.rfft(series)[:, 1:50]) ** 2
    assert_allclose(curve.cumulative, ordinates.cumsum(axis=1) / ordinates.sum(axis=1, keepdims=True))
    ours = spectra.cumulative_periodogram_test(series)
    theirs = stats.ks_1samp(curve.cumulative[::8, :-1], stats.uniform.cdf, axis=1)
    assert_allclose(ours.statistic[::8], theirs.statistic)
    assert_allclose(ours.p_value[::8], theirs.pvalue, rtol=2e-3)
    assert_allclose(np.subtract(*curve.bounds()[::-1]), 2 * 1.358 / 48**0.5, rtol=1e-3)


@pytest.mark.parametrize("frequency", [0.4 * np.pi, 1.0, np.pi])
def test_frequency_test_is_the_regression_f_test(frequency):
    x, angles = NOISE[0] + 5, frequency * np.arange(1, 101)
    x[[3, 50]] = np.nan
    design = np.column_stack([np.ones(100), np.cos(angles), np.sin(angles)])[:, : 3 - (frequency == np.pi)]
    peer = sm.OLS(x, design, missing="drop").fit()
    assert_allclose(spectra.frequency_test(x, frequency), [peer.fvalue, peer.f_pvalue], rtol=1e-9)


def test_frequency_test_on_the_grid_is_a_ratio_of_ordinates():
    x = NOISE[1]
    frequencies, ordinates = spectra.periodogram(x)
    expected = 97 * ordinates[7] / (x @ x - ordinates[0] - 2 * ordinates[7])
    assert spectra.frequency_test(x, frequencies[7]).statistic == pytest.approx(expected)


def test_period_test_is_the_analysis_of_variance_by_season():
    x = NOISE[2].copy()
    x[10] = np.nan
    peer = stats.f_oneway(*(x[season::7] for season in range(7)), nan_policy="omit")
    assert_allclose(spectra.period_test(x, 7), [peer.statistic, peer.pvalue], rtol=1e-9)


def test_series_with_nothing_to_test_are_named():
    with pytest.raises(DataError, match="no variation"):
        spectra.fisher_test(np.tile([1.0, -1.0], 50))
    with pytest.raises(DataError, match="constant"):
        spectra.period_test(np.ones(100), 7)
    for test in (spectra.fisher_test, spectra.cumulative_periodogram_test):
        with pytest.warns(RuntimeWarning, match="series 0"):
            result = test(NOISE * np.arange(400)[:, None])
        assert np.isnan(result.p_value).nonzero()[0].tolist() == [0]
    with pytest.raises(ValueError, match="radians"):
        spectra.frequency_test(NOISE[0], 12)
