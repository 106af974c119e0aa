import jax
import numpy as np
import pytest
import statsmodels.api as sm
import textbook
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, optimize, signal, special

from jaxts import DataError, spectra

SERIES = signal.lfilter(
    special.binom(-0.3, np.arange(600)) * (-1) ** np.arange(600),
    [1, -0.4],
    np.random.default_rng(1).normal(size=800),
)[-200:]


def shape(d, ar, ma, frequencies):
    response = signal.freqz(np.r_[1, ma], np.r_[1, -np.array(ar)], np.atleast_1d(frequencies))[1]
    return abs(response) ** 2 * (2 * np.sin(frequencies / 2)) ** (-2 * d)


def test_gph_variance():
    textbook.check("gph-variance", variance=spectra.gph(SERIES).stderr ** 2)


def test_farima_forecast_mse_ratio():
    horizons = np.array(textbook.EXAMPLES["farima-forecast-mse-ratio"]["params"]["h"])
    errors = np.cumsum(spectra.farima_psi_weights(0.396, ma=[0.812], lags=49) ** 2)
    variance = spectra.farima_acvf(0.396, ma=[0.812], lags=0)[0]
    textbook.check("farima-forecast-mse-ratio", ratio=errors[horizons - 1] / variance)


def test_gph_is_the_log_periodogram_regression():
    regressor = np.log(4 * np.sin(np.pi * np.arange(1, 15) / 200) ** 2)
    peer = sm.OLS(np.log(abs(np.fft.rfft(SERIES)[1:15]) ** 2), sm.add_constant(regressor)).fit()
    assert spectra.gph(SERIES).d == pytest.approx(-peer.params[1])
    with pytest.raises(DataError, match="constant or repeats"):
        spectra.gph(np.tile([1.0, 2, 4, 3], 50))


@pytest.mark.parametrize("d", [-0.45, 0.0, 0.2, 0.49])
@pytest.mark.parametrize("ar", [[0.5, -0.3], [1.499, -0.4995], [1.9, -0.98], [-0.99, 0.0]])
def test_acvf_is_the_transform_of_the_spectrum(d, ar):
    def smooth_part(w, lag):
        z = np.exp(-1j * w)
        gain = abs((1 + 0.4 * z) / (1 - ar[0] * z - ar[1] * z**2)) ** 2
        return 2 * gain * np.sinc(w / (2 * np.pi)) ** (-2 * d) * np.cos(lag * w) / np.pi

    options = {"weight": "alg", "wvar": (-2 * d, 0), "limit": 500, "epsabs": 0, "epsrel": 1e-10}
    expected = [integrate.quad(smooth_part, 0, np.pi, (lag,), **options)[0] for lag in (0, 1, 12)]
    assert_allclose(
        spectra.farima_acvf(d, ar, [0.4], 2.0, lags=12)[[0, 1, 12]], expected, atol=1e-9 * expected[0]
    )


def test_spectrum_and_non_stationary_parameters():
    grid = np.array([0.1, 1.0, 3.0])
    density = spectra.farima_spectrum(0.3, [0.5], [0.4], 2.0, frequencies=grid)
    assert_allclose(density, shape(0.3, [0.5], [0.4], grid) / np.pi)
    for d, ar in [(0.5, [0.1, 0.1]), (0.1, [0.6, 0.5])]:
        with pytest.raises(DataError, match="between -0.5 and 0.5"):
            spectra.farima_acvf(d, ar, [0.4], 2.0, lags=12)


def test_covariance_inverts_the_integral_of_the_scores():
    def products(w):
        z = np.exp(-1j * w)
        powers = z ** np.arange(1, 3)
        scores = 2 * np.r_[-np.log(1 - z), powers / (1 - powers @ [0.5, -0.3]), z / (1 + 0.6 * z)].real
        return np.outer(scores, scores) / (2 * np.pi)

    expected = np.linalg.inv(integrate.quad_vec(products, 0, np.pi, epsrel=1e-9)[0])
    assert_allclose(spectra.farima_covariance([0.5, -0.3], [0.6]), expected, rtol=1e-6)
    assert_allclose(spectra.farima_covariance(), [[6 / np.pi**2]])


@given(st.floats(-1.5, 1.5))
def test_fractional_differences_are_binomial_and_invert(d):
    weights = np.cumprod(np.r_[1, 1 - (1 + d) / np.arange(1, 200)])
    assert_allclose(
        spectra.fractional_weights(d, lags=3),
        [1, -d, d * (d - 1) / 2, -d * (d - 1) * (d - 2) / 6],
        atol=1e-14,
    )
    differenced = spectra.fractional_difference(SERIES, d)
    assert_allclose(differenced, np.convolve(SERIES, weights)[:200], atol=1e-10)
    assert_allclose(spectra.fractional_difference(differenced, -d), SERIES, atol=1e-8)


def test_two_half_differences_in_frequency_make_a_circular_difference():
    odd = SERIES[:199]
    half = spectra.fractional_difference(odd, 0.5, domain="frequency")
    assert_allclose(
        spectra.fractional_difference(half, 0.5, domain="frequency"), odd - np.roll(odd, 1), atol=1e-12
    )


@pytest.mark.parametrize(("p", "log_determinant"), [(1, True), (0, False)])
def test_whittle_agrees_with_direct_minimisation(p, log_determinant):
    frequencies = 2 * np.pi * abs(np.fft.fftfreq(200)[1:])
    ordinates = abs(np.fft.fft(SERIES)[1:]) ** 2 / 200
    if not p:
        ordinates = ordinates / shape(0, [0.4], [], frequencies)
    x = SERIES if p else SERIES - 0.4 * np.roll(SERIES, 1)

    def variance(point):
        return np.sum(ordinates / shape(point[0], point[1:], [], frequencies)) / 200

    def objective(point):
        return (
            np.log(variance(point))
            + log_determinant * np.log(shape(point[0], point[1:], [], frequencies)).sum() / 200
        )

    best = optimize.minimize(objective, [0.2] * (1 + p), method="Nelder-Mead", options={"xatol": 1e-9}).x
    estimate = spectra.whittle(x, p, log_determinant=log_determinant)
    assert estimate.converged
    assert_allclose(np.r_[estimate.d, estimate.ar, estimate.sigma2], np.r_[best, variance(best)], atol=1e-6)
    if not p:
        assert estimate.stderr == pytest.approx(6**0.5 / np.pi / 200**0.5)
        assert not spectra.whittle(x.cumsum(), log_determinant=False).converged


def test_whittle_differentiates_through_its_optimum(x64):
    x, move = SERIES - 0.4 * np.roll(SERIES, 1), np.random.default_rng(2).normal(size=200)

    def memory(x):
        return spectra.whittle(x, 0, log_determinant=False).d

    expected = (memory(x + 1e-5 * move) - memory(x - 1e-5 * move)) / 2e-5
    assert jax.jit(jax.grad(memory))(x) @ move == pytest.approx(expected, rel=1e-5)
