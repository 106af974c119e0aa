import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal
from scipy.linalg import toeplitz
from statsmodels.tsa import arima_process, stattools
from statsmodels.tsa.vector_ar.var_model import VARProcess
from toolkit_series import arma, close, with_gaps

from jaxts import DataError, algebra
from jaxts._analysis.algebra.roots import aberth

AR, MA = np.array([1.0, -0.24]), np.array([0.4, 0.2, 0.1])
PHI, THETA = np.r_[1, -AR], np.r_[1, MA]
ACVF = arima_process.arma_acovf(PHI, THETA, 40, 2.0)
CIRCLE = 2 * np.pi * (np.arange(512) + 0.5) / 512

VECTOR_AR = np.array([[[0.5, 0.3], [-0.2, 0.4]], [[0.1, 0.0], [0.2, -0.3]]])
VECTOR_MA = np.array([[[0.3, -0.4], [0.1, 0.6]]])
NOISE = np.array([[1.0, 0.5], [0.5, 2.0]])

coefficients = st.lists(st.integers(-200, 200).map(lambda n: n / 97), min_size=3, max_size=3).map(np.array)


def test_weights_and_moments_match_statsmodels():
    close(algebra.psi_weights(AR, MA, lags=39), arima_process.arma2ma(PHI, THETA, 40))
    close(algebra.pi_weights(AR, MA, lags=39), arima_process.arma2ar(PHI, THETA, 40))
    close(algebra.arma_acvf(AR, MA, [2.0, 4.0], lags=39), [ACVF, 2 * ACVF])
    close(algebra.arma_acvf(AR, MA, 2.0, lags=1), ACVF[:2])
    close(algebra.arma_pacf(AR, MA, lags=39), arima_process.arma_pacf(PHI, THETA, 40))


def test_the_spectrum_agrees_with_the_autocovariances_and_the_noise():
    density = algebra.arma_spectrum(AR, MA, 2.0, frequencies=CIRCLE)
    close(2 * np.pi * np.cos(np.outer(range(40), CIRCLE)) @ density / 512, ACVF)
    close(algebra.arma_generating_function(AR, MA, 2.0, z=np.exp(1j * CIRCLE)), 2 * np.pi * density)
    close(algebra.innovation_variance(density), 2.0)


def test_a_seasonal_model_is_multiplied_out():
    ar, ma = algebra.expand_arima([0.5], [0.3], seasonal_ma=[0.6], period=3, seasonal_differences=1)
    close(ar, [0.5, 0, 1, -0.5])
    close(ma, [0.3, 0, 0.6, 0.18])


@given(coefficients, coefficients)
def test_the_equivalent_model_keeps_the_spectrum(ar, ma):
    model = algebra.causal_invertible(ar, ma, 2.0)
    before, after = (algebra.arma_spectrum(*m, frequencies=CIRCLE) for m in ((ar, ma, 2.0), model))
    np.testing.assert_allclose(after, before, rtol=1e-7)
    assert (abs(algebra.ar_roots(model.ar)) > 1 - 1e-7).all()
    assert (abs(algebra.ma_roots(model.ma)) > 1 - 1e-7).all()
    assert algebra.is_causal(ar) == (abs(np.roots(np.r_[1, -ar])) < 1 - 1e-9).all()


def test_unit_roots_are_neither_causal_nor_invertible():
    polynomials = np.array([[1.9, -0.9], [0.7, 0.3], [2, -1], [0, -1], [0.7, 0.2999]])
    assert algebra.is_causal(polynomials).tolist() == [False] * 4 + [True]
    assert algebra.is_invertible(-polynomials).tolist() == [False] * 4 + [True]
    assert algebra.varma_is_causal(polynomials[..., None, None]).tolist() == [False] * 4 + [True]
    assert not algebra.varma_is_invertible([[[0.0, 3.0], [-0.5, 0.0]]])


def test_the_accelerators_root_finder_agrees_with_numpy(x64):
    polynomials = np.random.default_rng(0).normal(size=(20, 25)) * np.logspace(-2, 1, 20)[:, None]
    polynomials[0], polynomials[1, 10:], polynomials[2, :-1] = 0, 0, 0
    for found, polynomial in zip(
        np.asarray(jax.jit(jax.vmap(aberth))(polynomials)), polynomials, strict=True
    ):
        distances = abs(found[:, None] - np.roots(np.r_[1, polynomial]))
        assert max(distances.min(axis=0).max(), distances.min(axis=1).max()) < 1e-10


def test_gradients_of_roots_and_autocovariances(x64):
    def summary(ma):
        moved = algebra.causal_invertible(ma=ma)
        return (
            abs(algebra.ma_roots(ma)[-1])
            + moved.ma[0] * moved.sigma2
            + algebra.arma_acvf(ma / 5, ma, lags=3)[2]
        )

    ma, direction = np.array([2.0, 0.5, 0.3]), np.array([1.0, -2.0, 0.5])
    slope = (summary(ma + 1e-6 * direction) - summary(ma - 1e-6 * direction)) / 2e-6
    close(np.asarray(jax.jit(jax.grad(summary))(ma)) @ direction, slope, 1e-7)


def test_common_factors_cancel():
    shared = [1, -1, 0.5]
    ar, ma = -np.convolve(shared, [1, -0.3])[1:], np.convolve(shared, [1, 0.6])[1:]
    reduced = algebra.cancel_common_factors([ar, ar], [ma, MA])
    close(reduced, [[[0.3, 0, 0], ar], [[0.6, 0, 0], MA]])


def test_recursions_match_statsmodels():
    recursion, peer = algebra.durbin_levinson(ACVF), stattools.levinson_durbin(ACVF, 39, isacov=True)
    close(recursion.coefficients[1:], peer[4][1:, 1:].T)
    close(recursion.pacf, peer[2])
    theta, variances = stattools.innovations_algo(ACVF)
    for result in algebra.innovations(ACVF), algebra.innovations(covariance=toeplitz(ACVF)):
        close(result.coefficients, theta[:, :39])
        close(result.variances, variances)
    close(recursion.variances, variances)


def test_predictors_are_dense_projections_even_across_gaps():
    x = with_gaps(arma(AR, MA, shape=(), length=35), 0.3)
    extended, covariance, expected = np.r_[x, [np.nan] * 5], toeplitz(ACVF), []
    for t in range(40):
        past = np.flatnonzero(~np.isnan(extended[:t]))
        weights = np.linalg.solve(covariance[np.ix_(past, past)], covariance[past, t])
        expected.append((weights @ x[past], ACVF[0] - weights @ covariance[past, t]))
    close(algebra.arma_predict(x, AR, MA, 2.0, horizon=5), np.transpose(expected))
    close(algebra.linear_predict(x, ACVF, horizon=5), np.transpose(expected))


def test_a_deterministic_series_is_predicted_exactly():
    x = np.sin(0.4 * np.arange(40) + 1)
    mean, variance = algebra.linear_predict(x[:35], np.cos(0.4 * np.arange(40)), horizon=5)
    close(mean[2:], x[2:])
    close(variance[2:], 0)


def test_the_innovations_table_reproduces_the_predictors():
    x = arma(AR, MA, shape=(), length=35)
    (theta, r), (mean, variance) = (
        algebra.arma_innovations(AR, MA, steps=10),
        algebra.arma_predict(x, AR, MA, horizon=5),
    )
    close(r, variance[:11])
    for n in range(1, 11):
        errors = (x - mean[:35])[:n][::-1][:3]
        close(theta[n, : len(errors)] @ errors + (AR @ x[[n - 1, n - 2]] if n >= 3 else 0), mean[n])


def test_the_truncated_predictor_approaches_the_exact_one():
    x = arma(AR, MA, shape=(), length=35)
    truncated = algebra.large_sample_forecast(np.r_[x, np.nan, np.nan], AR, MA, 2.0, horizon=5)
    close(truncated, np.array(algebra.arma_predict(x, AR, MA, 2.0, horizon=5))[:, 35:], 1e-7)
    joint = toeplitz(ACVF)
    given_past = joint[35:, 35:] - joint[35:, :35] @ np.linalg.solve(joint[:35, :35], joint[:35, 35:])
    close(algebra.forecast_error_covariance(AR, MA, 2.0, horizon=5), given_past)


def test_simulation_has_the_covariance_from_its_first_row():
    paths = algebra.simulate_gaussian(jax.random.key(0), 4, ACVF / ACVF[0], paths=20_000)
    close(np.cov(paths.T), toeplitz(ACVF[:4] / ACVF[0]), 0.03)


def test_asymptotic_covariance_inverts_the_scores_covariance():
    impulse = np.eye(400)
    scores = np.vstack([signal.lfilter([1], PHI, impulse[:2]), signal.lfilter([1], THETA, impulse[:3])])
    close(algebra.asymptotic_covariance(AR, MA), np.linalg.inv(scores @ scores.T), 1e-8)


def test_var_moments_match_statsmodels():
    peer = VARProcess(VECTOR_AR, None, NOISE)
    close(algebra.varma_psi_weights(VECTOR_AR, lags=6), peer.ma_rep(6))
    acvf = algebra.varma_acvf(VECTOR_AR, sigma2=NOISE, lags=6)
    close(acvf, peer.acf(6))
    recursion = algebra.vector_durbin_levinson(acvf)
    close(recursion.coefficients[-1], np.r_[VECTOR_AR, np.zeros((4, 2, 2))])
    close(recursion.variances[-1], NOISE)


def test_varma_weights_moments_and_spectrum_agree():
    psi, pi = (
        f(VECTOR_AR, VECTOR_MA, lags=150) for f in (algebra.varma_psi_weights, algebra.varma_pi_weights)
    )
    close(psi[1], VECTOR_AR[0] + VECTOR_MA[0])
    close([(pi[: n + 1] @ psi[n::-1]).sum(axis=0) for n in range(1, 5)], 0)
    acvf = algebra.varma_acvf(VECTOR_AR, VECTOR_MA, NOISE, lags=6)
    close(acvf, [(psi[h:] @ NOISE @ psi[: 151 - h].mT).sum(axis=0) for h in range(7)])
    density = algebra.varma_spectrum(VECTOR_AR, VECTOR_MA, NOISE, frequencies=CIRCLE)
    close(2 * np.pi * np.tensordot(np.exp(1j * np.outer(range(7), CIRCLE)), density, 1) / 512, acvf)


def test_vector_recursions_are_dense_projections():
    acvf = algebra.varma_acvf(VECTOR_AR, VECTOR_MA, NOISE, lags=6)
    joint = np.block([[acvf[i - j] if i >= j else acvf[j - i].T for j in range(7)] for i in range(7)])
    forward = np.linalg.solve(joint[:12, :12], joint[:12, 12:]).T
    backward = np.linalg.solve(joint[2:8, 2:8], joint[2:8, :2]).T
    recursion, (theta, variances) = algebra.vector_durbin_levinson(acvf), algebra.vector_innovations(acvf)
    close(np.hstack(recursion.coefficients[6, ::-1]), forward)
    close(np.hstack(recursion.backward_coefficients[3]), np.pad(backward, ((0, 0), (0, 6))))
    close(recursion.backward_variances[3], acvf[0] - backward @ joint[2:8, :2])
    close(variances, recursion.variances)
    close([theta[6, j - 1] @ variances[6 - j] for j in (6,)], acvf[6:])
    banded = algebra.varma_innovations(VECTOR_AR, VECTOR_MA, NOISE, steps=6)
    close(banded.variances, variances)
    close(banded.coefficients[6], [theta[6, 0] - VECTOR_AR[0], np.zeros((2, 2))])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: algebra.arma_acvf([1.9, -0.9], MA, lags=1), "not causal"),
        (lambda: algebra.arma_acvf(AR, MA, -1.0, lags=1), "negative"),
        (lambda: algebra.varma_acvf(3 * VECTOR_AR, sigma2=NOISE, lags=6), "not causal"),
        (lambda: algebra.asymptotic_covariance([0.5], [-0.5]), "common"),
        (lambda: algebra.durbin_levinson(np.r_[1, 0.9, np.zeros(38)]), "positive definite"),
        (lambda: algebra.linear_predict(np.ones(35), np.r_[1, 0.9, np.zeros(38)], horizon=5), "semidefinite"),
        (lambda: algebra.large_sample_forecast([1, 2, 3], ma=[2], horizon=1), "invertible"),
        (lambda: algebra.large_sample_forecast([1, np.nan, 3], horizon=1), "gaps"),
    ],
)
def test_impossible_models_are_refused(call, message):
    with pytest.raises(DataError, match=message):
        call()
