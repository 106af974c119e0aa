import equinox as eqx
import jax
import numpy as np
import pytest
from lowering import assert_lowers
from numpy.testing import assert_allclose
from scipy import linalg, optimize, signal, special, stats

import jaxts
from jaxts import FARIMA, Status

KEY = jax.random.key(0)
N = 90
SIMULATE = jax.jit(jax.vmap(lambda model, key: model.simulate(key, 6), (None, 0)))


def acvf(d, ar, ma, size):
    """The ARMA autocovariances convolved with those of fractional noise."""
    psi = signal.lfilter(np.r_[1, ma], np.r_[1, -np.asarray(ar)], np.eye(1, 400)[0])
    lags = abs(np.arange(-399, size + 399))
    noise = special.gamma(1 - 2 * d) * special.poch(lags + 1 - d, 2 * d - 1) * np.sin(np.pi * d) / np.pi
    return np.convolve(noise, np.correlate(psi, psi, "full"), "valid")


def covariance(model, size):
    return model.sigma2 * linalg.toeplitz(acvf(model.d, model.ar, model.ma, size))


def dense(model, y, exog=None):
    mean = model.mean + (0 if exog is None else exog @ model.exog_coef)
    return stats.multivariate_normal(cov=covariance(model, len(y))).logpdf(y - mean)


RNG = np.random.default_rng(3)
MODEL = FARIMA(1, 1, d=0.3, ar=[0.4], ma=[0.3], mean=5.0, exog_coef=[2.0], sigma2=1.5)
EXOG = RNG.normal(size=(N + 12, 1))
Y = 5 + 2 * EXOG[:, 0] + linalg.cholesky(covariance(MODEL, N + 12), lower=True) @ RNG.normal(size=N + 12)


@pytest.fixture(scope="module")
def fit():
    return jaxts.fit(FARIMA(1, 1), Y[:N], EXOG[:N])


def test_likelihood_is_the_dense_gaussian_density():
    for d in (-0.45, 0.3, 0.49):
        model = eqx.tree_at(lambda m: m.d, MODEL, np.float64(d))
        assert model.log_likelihood(Y, EXOG) == pytest.approx(dense(model, Y, EXOG), rel=1e-10)
    for invalid in ({"ar": np.array([1.01])}, {"d": np.float64(0.6)}, {"sigma2": np.float64(-1)}):
        ((name, value),) = invalid.items()
        assert (
            eqx.tree_at(lambda m, name=name: getattr(m, name), MODEL, value).log_likelihood(Y, EXOG)
            == -np.inf
        )


def test_derivatives_agree_with_finite_differences(x64):
    def model_at(point):
        return FARIMA(1, d=point[0], ar=point[1:2], mean=point[2], sigma2=point[3])

    def value(point):
        return model_at(point).log_likelihood(Y[:30] * point[4])

    def expected(point):
        return dense(model_at(point), Y[:30] * point[4])

    points, steps = np.array([[0.3, 0.4, 5, 2, 1], [-0.2, -0.5, 4, 3, 1.1]]), 1e-4 * np.eye(5)
    slopes, curvatures = jax.jit(jax.vmap(jax.jacfwd(jax.value_and_grad(value))))(points)
    for point, slope, curvature in zip(points, slopes, curvatures, strict=True):
        assert_allclose(slope, [(expected(point + h) - expected(point - h)) / 2e-4 for h in steps], rtol=1e-5)
        second = [
            [sum(a * b * expected(point + a * h + b * k) for a in (1, -1) for b in (1, -1)) for h in steps]
            for k in steps
        ]
        assert_allclose(curvature, np.array(second) / 4e-8, rtol=1e-4, atol=1e-3)


def test_value_and_gradient_need_linear_memory(x64):
    time, model = 50_000, FARIMA(d=0.3)
    compiled = jax.jit(jax.value_and_grad(FARIMA.log_likelihood)).lower(model, np.zeros(time)).compile()
    assert compiled.memory_analysis().temp_size_in_bytes < 100 * 8 * time


def test_fit_reaches_the_dense_maximum(fit):
    def at(point):
        return FARIMA(
            1,
            1,
            d=point[0],
            ar=point[1:2],
            ma=point[2:3],
            mean=point[3],
            exog_coef=point[4:5],
            sigma2=point[5],
        )

    bounds = [(-0.49, 0.49), (-0.95, 0.95), (-0.99, 0.99), (None, None), (None, None), (0.1, None)]
    peers = [
        optimize.minimize(
            lambda point: -dense(at(point), Y[:N], EXOG[:N]), [*start, 5, 2, 1.5], bounds=bounds
        )
        for start in ([0.3, 0.2, 0.3], [-0.3, 0.9, 0.3])
    ]
    assert fit.status == Status.CONVERGED and fit.n_params == 6
    assert fit.log_likelihood == pytest.approx(dense(fit.model, Y[:N], EXOG[:N]), abs=1e-7)
    assert fit.log_likelihood >= -min(peer.fun for peer in peers) - 1e-6


def test_forecasts_residuals_and_updates_are_exact(fit):
    model, errors = fit.model, Y - fit.model.mean - EXOG @ fit.model.exog_coef
    factor = linalg.cholesky(covariance(model, N + 12), lower=True)
    standardized = linalg.solve_triangular(factor, errors, lower=True)
    assert_allclose(fit.standardized_residuals, standardized[:N], atol=1e-8)
    updated = fit
    for row in range(N, N + 4):
        updated = updated.update(Y[row : row + 1], EXOG[row : row + 1])
    assert_allclose(updated.standardized_residuals, standardized[N + 3 : N + 4], atol=1e-8)
    for current, known in ((fit, N), (updated, N + 4)):
        forecast, ahead = current.forecast(8, EXOG[known : known + 8]), slice(known, known + 8)
        unknown = factor[ahead, ahead]
        assert_allclose(forecast.mean, Y[ahead] - unknown @ standardized[ahead], rtol=1e-8)
        assert_allclose(forecast.variance, np.sum(unknown**2, axis=1), rtol=1e-8)
    paths = updated.simulate(KEY, 8, EXOG[ahead], paths=20_000)
    assert_allclose(paths.mean(axis=0), forecast.mean, atol=0.06)
    assert_allclose(np.cov(paths.T), unknown @ unknown.T, atol=0.04 * forecast.variance[-1])


@pytest.mark.parametrize("ar", [[0.3, 0.1], [1.6, -0.9]], ids=["circulant", "recursion"])
def test_simulation_has_the_exact_covariance(ar, x64):
    model = FARIMA(2, d=0.35, ar=ar, mean=3.0, sigma2=2.0)
    paths = SIMULATE(model, jax.random.split(KEY, 30_000))
    expected = covariance(model, 6)
    assert_allclose(np.cov(np.asarray(paths).T), expected, atol=0.03 * expected[0, 0])
    assert np.mean(np.asarray(paths)) == pytest.approx(3, abs=0.03 * expected[0, 0] ** 0.5)


def test_whittle_in_a_ragged_batch_with_bad_series():
    gappy = np.where(np.arange(N) == 7, np.nan, Y[:N])
    series = [Y[:N], 1e12 + 1e9 * Y[:N], Y[:83], np.full(N, 2.5), gappy, Y[:2]]
    with pytest.warns(jaxts.FitWarning):
        fit = jaxts.fit(FARIMA(), series, method="whittle")
    assert fit.status.tolist() == [0, 0, 0, Status.DEGENERATE, Status.INVALID_DATA, Status.TOO_SHORT]
    assert "missing" in fit.message[4]
    assert fit.model.d[1] == pytest.approx(fit.model.d[0], abs=1e-7)
    for row in (0, 2):
        y, model = series[row], fit[row].model
        ordinates = abs(np.fft.fft(y)[1:]) ** 2 / len(y)
        logs = -2 * np.log(2 * np.sin(np.pi * np.arange(1, len(y)) / len(y)))
        peer = optimize.minimize_scalar(
            lambda d, i=ordinates, g=logs: np.log(i @ np.exp(-d * g)) + d * g.sum() / (len(g) + 1), (0, 0.3)
        )
        assert model.d == pytest.approx(peer.x, abs=1e-5)
        assert fit.log_likelihood[row] == pytest.approx(dense(model, y))
    forecast = fit.forecast(3)
    assert_allclose(forecast.mean[3], 2.5)
    assert_allclose(forecast.variance[3], 0)


def test_gaps_and_wrong_structure_are_refused(fit):
    with pytest.raises(jaxts.DataError, match="missing.*row 1"):
        FARIMA().log_likelihood([1.0, np.nan, 2.0])
    with pytest.raises(jaxts.DataError, match="missing"):
        fit.update([np.nan], EXOG[:1])
    with pytest.raises(ValueError, match="difference the series"):
        FARIMA(d=0.7)
    with pytest.raises(ValueError, match="d is a parameter"):
        FARIMA((1, 0, 1))


def test_float32_is_accurate_and_lowers(x64):
    single = jax.numpy.asarray(Y, np.float32)
    value = MODEL.log_likelihood(single, EXOG)
    assert value.dtype == np.float32 and value == pytest.approx(dense(MODEL, Y, EXOG), rel=1e-5)
    assert_lowers(
        lambda model, key: jax.grad(FARIMA.log_likelihood)(model, model.simulate(key, 20)), FARIMA(1, 1), KEY
    )
