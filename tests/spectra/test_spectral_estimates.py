import jax
import jax.numpy as jnp
import numpy as np
import pytest
import textbook
from hypothesis import given
from hypothesis import strategies as st
from lowering import assert_lowers
from numpy.testing import assert_allclose
from scipy import integrate, linalg, signal, stats
from statsmodels.regression.linear_model import yule_walker
from statsmodels.tsa.arima_process import arma_acovf
from statsmodels.tsa.stattools import acovf, innovations_algo

from jaxts import DataError, spectra

SUNSPOTS = textbook.column("sunspots", "sunspots")
LEAD, SALES = (textbook.centred(np.diff(textbook.column("sales_lead", name))) for name in ("lead", "sales"))
WINDOWS = ["rectangular", "bartlett", "hanning", "hamming", "parzen"]


def test_sunspots_periodogram_peak():
    ordinates = spectra.periodogram(SUNSPOTS, demean=True).ordinates
    textbook.check(
        "sunspots-periodogram-peak",
        peak_index=ordinates.argmax(),
        peak_value=ordinates.max(),
        fisher_xi=spectra.fisher_test(SUNSPOTS).statistic,
    )


def test_smoothing_edf():
    weights = spectra.smoothing_weights((3, 7, 11))
    estimate = spectra.smoothed_periodogram(SUNSPOTS, [3, 7, 11])
    textbook.check(
        "smoothing-edf",
        weights_times_231=231 * weights,
        sum_squared_weights=weights @ weights,
        edf=estimate.degrees_of_freedom[20],
        chi2_offsets=np.log(np.array(estimate.interval()) / estimate.density)[:, 20],
        normal_offset=np.log(estimate.interval(method="normal")[1] / estimate.density)[20],
    )
    assert_allclose(estimate.degrees_of_freedom[[0, -1]], estimate.degrees_of_freedom[20] / 2)
    assert_allclose(spectra.smoothing_weights((3, 3), modified=True) * 16, [1, 4, 6, 4, 1])


def test_lag_window_variance_factors():
    names = ["rectangular", "bartlett", "tukey_hanning", "tukey_hamming", "parzen"]
    factors = [spectra.variance_factor(window) for window in WINDOWS]
    textbook.check("lag-window-variance-factors", **dict(zip(names, factors, strict=True)))
    for window, factor in zip(WINDOWS, factors, strict=True):
        squared = integrate.quad(lambda u, w=window: spectra.lag_window(w, u) ** 2, -2, 2, points=[-1, 0, 1])
        assert squared[0] == pytest.approx(factor)


def test_sales_coherency():
    cross = spectra.cross_spectrum(LEAD, SALES, 13)
    threshold, some = cross.coherency_threshold()[30], [10, 30, 50]
    textbook.check(
        "sales-coherency",
        f_critical=12 * threshold**2 / (1 - threshold**2),
        coherency_threshold=threshold,
        count_above_threshold_j_1_to_74=np.sum(cross.coherency_test().p_value[1:] < 0.05),
        abs_coherency_j_10_30_50=cross.coherency[some],
        phase_j_10_30_50=cross.phase[some],
        f11_j_10_30_50=cross.first[some],
    )
    assert np.median(cross.group_delay) == pytest.approx(3, abs=0.6)


@pytest.mark.parametrize("x", [SUNSPOTS, LEAD + 3], ids=["even", "odd"])
def test_periodogram_agrees_with_scipy_and_the_definition(x):
    frequencies, ordinates = spectra.periodogram(x)
    cycles, two_sided = signal.periodogram(x, detrend=False, return_onesided=False)
    assert_allclose(frequencies, 2 * np.pi * abs(cycles[: len(frequencies)]))
    assert_allclose(ordinates, two_sided[: len(frequencies)], rtol=1e-10)
    waves = np.exp(-1j * np.outer(2 * np.pi * np.arange(len(x)) / len(x), np.arange(1, len(x) + 1)))
    assert_allclose(spectra.dft(x), waves @ x / len(x) ** 0.5, atol=1e-9)
    table = spectra.harmonic_anova(x)
    assert table.degrees_of_freedom.sum() == len(x)
    assert table.sum_of_squares.sum() == pytest.approx(x @ x)


def test_other_frequencies_take_the_nearest_ordinate_and_the_lower_on_a_tie():
    asked = 2 * np.pi / 100 * np.array([10.4, 10.5, 10.6, -3, 97])
    ordinates = spectra.periodogram(SUNSPOTS, frequencies=asked).ordinates
    assert_allclose(ordinates, spectra.periodogram(SUNSPOTS).ordinates[[10, 10, 11, 3, 3]])


def smoothed_by_loops(x, y, weights):
    n, reach = len(x), len(weights) // 2
    raw = np.fft.fft(x) * np.fft.fft(y).conj() / n
    raw[0] = weights[reach] * raw[1].real + 2 * weights[reach + 1 :] @ raw[2 : reach + 2].real
    rest = [weights @ raw[np.arange(j - reach, j + reach + 1) % n] for j in range(1, n // 2 + 1)]
    return np.array([raw[0], *rest]) / (2 * np.pi)


@given(st.integers(0, 1000), st.floats(-1e6, 1e6))
def test_smoothing_wraps_around_and_ignores_the_mean(seed, level):
    rng = np.random.default_rng(seed)
    half = rng.uniform(0.1, 1, 7)
    weights = np.concatenate([half, half[-2::-1]])
    x, y = rng.normal(size=(2, 149))
    cross = spectra.cross_spectrum(x + level, y, weights=weights)
    assert_allclose(cross.cross, smoothed_by_loops(x, y, weights / weights.sum()), atol=1e-9)
    own = spectra.smoothed_periodogram(x[:100] + level, weights=weights).density
    assert_allclose(own, smoothed_by_loops(x[:100], x[:100], weights / weights.sum()).real, atol=1e-9)


@pytest.mark.parametrize("window", ["bartlett", "daniell"])
def test_lag_window_estimate_is_the_weighted_sum_of_autocovariances(window):
    estimate, lags = spectra.lag_window_spectrum(SUNSPOTS, 12, window=window), np.arange(-99, 100)
    weights = np.sinc(lags / 12) if window == "daniell" else np.maximum(1 - abs(lags) / 12, 0)
    expected = np.cos(np.outer(estimate.frequencies, lags)) @ (weights * acovf(SUNSPOTS)[abs(lags)])
    assert_allclose(estimate.density, expected / (2 * np.pi), rtol=1e-9)
    assert estimate.density.min() > 0
    assert estimate.degrees_of_freedom[1] == pytest.approx(200 / 12 / (1 if window == "daniell" else 2 / 3))


def test_a_negative_estimate_has_no_bounds():
    estimate = spectra.lag_window_spectrum(SUNSPOTS, 11, window="rectangular")
    low, high = estimate.interval()
    negative = estimate.density < 0
    assert negative.any() and (low[negative] == 0).all() and np.isinf(high[negative]).all()


def test_intervals_cover_the_true_cross_spectrum():
    noise = np.random.default_rng(0).normal(size=(2, 40, 1024))
    x, y = noise[0], 1.5 * np.roll(noise[0], 1, axis=1) + noise[1]
    cross, apart = spectra.cross_spectrum(x, y, 21), slice(15, 480, 21)
    intervals = [
        (cross.gain_interval(), 1.5),
        (cross.amplitude_interval(), 1.5 / (2 * np.pi)),
        (cross.coherency_interval(), 1.5 / 3.25**0.5),
        (cross.coherency_interval(method="normal"), 1.5 / 3.25**0.5),
        (cross.phase_interval(), cross.frequencies),
        (cross.phase_interval(method="normal"), cross.frequencies),
    ]
    coverage = [((low < truth) & (truth < high))[:, apart].mean() for (low, high), truth in intervals]
    assert min(coverage) > 0.9 and max(coverage) < 0.975
    assert_allclose(np.mean(cross.transfer * np.exp(1j * cross.frequencies)), 1.5, atol=0.02)
    assert_allclose(cross.residual.mean() * 2 * np.pi * 21 / 20, 1, atol=0.03)
    assert_allclose(cross.cospectrum - 1j * cross.quadrature, cross.cross)
    unrelated = spectra.cross_spectrum(*noise, 21)
    assert stats.kstest(unrelated.coherency_test().p_value[:, apart].ravel(), "uniform").pvalue > 0.01
    assert np.max(np.subtract(*unrelated.phase_interval()[::-1])) == pytest.approx(2 * np.pi)


def test_cross_spectrum_is_the_conjugate_of_scipys():
    theirs = signal.csd(LEAD, SALES, window="boxcar", nperseg=149, return_onesided=False)[1]
    matrix = spectra.spectral_matrix(np.column_stack([LEAD, SALES]), 13)
    assert matrix.pair().cross[30] == pytest.approx(theirs[24:37].mean().conj() / (2 * np.pi))
    assert_allclose(matrix.pair(1, 0).cross, matrix.pair().cross.conj())
    with pytest.raises(ValueError, match="exact spectrum"):
        spectra.SpectralMatrix(matrix.frequencies, matrix.density).pair().gain_interval()


@pytest.mark.parametrize("model", ["ar", "ma"])
def test_parametric_spectrum_takes_the_order_of_least_exact_aicc(model):
    x, models, criteria = textbook.centred(SUNSPOTS), [], []
    theta, variances = innovations_algo(acovf(x), nobs=13)
    for k in range(1, 13):
        ar, sigma = yule_walker(x, k, method="mle", result_object=False)
        models.append(
            (np.r_[1, -ar], [1], sigma**2) if model == "ar" else ([1], np.r_[1, theta[k, :k]], variances[k])
        )
        covariance = linalg.toeplitz(arma_acovf(*models[-1][:2], nobs=100))
        deviance = 100 * np.log(x @ np.linalg.solve(covariance, x)) + np.linalg.slogdet(covariance)[1]
        criteria.append(deviance + 200 * (k + 1) / (98 - k))
    estimate = spectra.parametric_spectrum(SUNSPOTS, model=model, max_order=12)
    assert estimate.order == np.argmin(criteria) + 1
    phi, ma, sigma2 = models[estimate.order - 1]
    response = signal.freqz(ma, phi, estimate.frequencies)[1]
    assert_allclose(estimate.density, sigma2 * abs(response) ** 2 / (2 * np.pi), rtol=1e-8)


def test_third_moments_by_their_definition():
    x = textbook.centred(SUNSPOTS)
    moments = spectra.third_moments(SUNSPOTS, 3)
    assert moments[3 + 2, 3 - 1] == pytest.approx(np.sum(x[1:-2] * x[3:] * x[:-3]) / 100)
    assert moments[3, 3] == pytest.approx(stats.moment(x, 3))


def test_bispectrum_of_a_linear_process():
    noise = np.random.default_rng(0).exponential(size=200_000)
    estimate = spectra.bispectrum(signal.lfilter([1, 0.4], [1, -0.2], noise), 16, frequencies=[0.3, 0.9, 1.4])
    exact = spectra.arma_bispectrum([0.2], [0.4], skewness=2.0, frequencies=[0.3, 0.9, 1.4])
    assert_allclose(estimate.density, exact.density, rtol=0.12)
    assert_allclose(estimate.normalized, 4 / (2 * np.pi), rtol=0.12)
    assert_allclose(exact.normalized, 4 / (2 * np.pi))


ON_THE_GRID = [
    spectra.dft,
    spectra.periodogram,
    spectra.harmonic_anova,
    spectra.smoothed_periodogram,
    spectra.lag_window_spectrum,
    spectra.parametric_spectrum,
    spectra.bispectrum,
    spectra.fisher_test,
    spectra.cumulative_periodogram_test,
    spectra.gph,
    spectra.whittle,
]


@pytest.mark.parametrize("function", ON_THE_GRID)
def test_gaps_are_refused_by_name(function):
    batch = np.stack([SUNSPOTS, SUNSPOTS])
    batch[1, 40] = np.nan
    with pytest.raises(DataError, match=rf"{function.__name__} cannot take missing values.*series 1"):
        function(batch)


def test_rows_missing_at_the_ends_are_dropped():
    padded = np.pad(SUNSPOTS, (3, 2), constant_values=np.nan)
    assert_allclose(spectra.periodogram(padded).ordinates, spectra.periodogram(SUNSPOTS).ordinates)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: spectra.smoothed_periodogram(SUNSPOTS, 4), "must be odd"),
        (lambda: spectra.smoothed_periodogram(SUNSPOTS, 101), "need more than 101 rows"),
        (lambda: spectra.smoothed_periodogram(SUNSPOTS, weights=[1, 2, 3]), "symmetric"),
        (lambda: spectra.lag_window_spectrum(SUNSPOTS, window="hann"), "window must be one of"),
        (lambda: spectra.cross_spectrum(LEAD, SALES, 1), "always 1"),
        (lambda: spectra.cross_spectrum(LEAD, np.ones(149)), "constant"),
        (lambda: spectra.cross_spectrum(LEAD, SUNSPOTS), "equally long"),
        (lambda: spectra.periodogram([1.0, np.inf]), "infinite"),
        (lambda: spectra.periodogram([np.nan, np.nan]), "missing"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_gradient_agrees_with_finite_differences(x64):
    def total(x):
        return spectra.cross_spectrum(x, jnp.asarray(SALES), 13).coherency.sum()

    move = np.random.default_rng(0).normal(size=149)
    ahead, behind = (
        spectra.cross_spectrum(LEAD + h * move, SALES, 13).coherency.sum() for h in (1e-6, -1e-6)
    )
    assert jax.jit(jax.grad(total))(LEAD) @ move == pytest.approx((ahead - behind) / 2e-6, rel=1e-6)


def every_estimate(x):
    cross = spectra.cross_spectrum(x, x[::-1], 5)
    return [function(x) for function in ON_THE_GRID] + [
        spectra.smoothed_periodogram(x).interval(),
        spectra.parametric_spectrum(x, model="ma"),
        spectra.frequency_test(x, 1.0),
        spectra.period_test(x, 4),
        spectra.fractional_difference(x, 0.3),
        spectra.fractional_difference(x, 0.3, domain="frequency"),
        (cross.coherency_test(), cross.phase_interval(), cross.group_delay),
    ]


def test_float32_stays_float32_and_lowers(x64):
    x = SUNSPOTS.astype(np.float32)
    dtypes = {leaf.dtype.name for leaf in jax.tree.leaves(jax.eval_shape(every_estimate, x))}
    assert not dtypes & {"float64", "complex128"}
    assert_lowers(every_estimate, x)


def test_a_frame_is_refused_instead_of_being_read_sideways():
    from jaxts import datasets, volatility

    for function in (spectra.periodogram, spectra.smoothed_periodogram, spectra.gph, volatility.arch_lm):
        with pytest.raises(TypeError, match="data frame"):
            function(datasets.sales_lead())
