"""Vector models against statsmodels, the dense Gaussian and printed examples."""

import warnings

import jax
import numpy as np
import pytest
import statsmodels.api as sm
import textbook
from dense import Dense, slopes
from derivatives import assert_derivatives
from hypothesis import given
from hypothesis import strategies as st
from lowering import assert_lowers
from numpy.testing import assert_allclose, assert_array_equal

import jaxts
from jaxts import VAR, VARMA, Status

EXAMPLE = textbook.EXAMPLES["varma11-one-step"]
MODEL = VARMA(
    1, 1, ar=EXAMPLE["params"]["Phi"], ma=EXAMPLE["params"]["Theta"], sigma2=EXAMPLE["params"]["Sigma"]
)
SALES = np.diff(np.column_stack([textbook.column("sales_lead", name) for name in ("lead", "sales")]), axis=0)


def test_varma11_psi():
    given = textbook.EXAMPLES["varma11-psi"]["params"]
    textbook.check("varma11-psi", psi=VARMA(1, 1, ar=given["Phi"], ma=given["Theta"]).impulse_response(3)[1:])


def test_varma11_one_step():
    result = jaxts.filter(MODEL.state_space(), [*EXAMPLE["data"]["x"], [None, None]], covariances=True)
    errors = result.innovation_cov
    textbook.check(
        "varma11-one-step", predictors=result.fitted[1:], V_0=errors[0], V_1=errors[1], V_10=errors[10]
    )


def test_moments_agree_with_the_form():
    cov = Dense(MODEL.state_space(), 3).cov[-6:, -6:-4].reshape(3, 2, 2)
    assert_allclose(MODEL.acvf(2), cov, rtol=1e-9)
    density = MODEL.spectrum(np.linspace(-np.pi, np.pi, 128, endpoint=False))
    assert_allclose(2 * np.pi * density.mean(axis=0), cov[0], atol=1e-9)


def statsmodels_parameters(model):
    """statsmodels' vector, which has the Cholesky factor of the covariance last."""
    root = np.linalg.cholesky(model.sigma2)[np.tril_indices(2)]
    return np.concatenate([np.hstack(model.ar).ravel(), model.ma.ravel(), root])


def test_var_matches_statsmodels_in_a_batch_of_awkward_series():
    units = np.array([1e-6, 1e9])
    collinear, constant = SALES[:, :1] * [1, -2] + 1, np.tile([3.0, 4.0], (149, 1))
    batch = [SALES, (SALES + 5) * units, collinear, SALES * [1, 0], constant, SALES[:6]]
    with pytest.warns(jaxts.FitWarning, match="collinear|NOT_IDENTIFIED|identified"):
        fit = jaxts.fit(VAR(3), batch)
    assert_array_equal(
        fit.status, [0, 0, Status.NOT_IDENTIFIED, Status.NOT_IDENTIFIED, Status.DEGENERATE, Status.TOO_SHORT]
    )
    model = fit[0].model
    peer = sm.tsa.VARMAX(SALES - model.mean, order=(3, 0), trend="n")
    same = peer.smooth(statsmodels_parameters(model), cov_type="approx")
    assert_allclose(fit.log_likelihood[0], same.llf, rtol=1e-8)
    assert_allclose(peer.score(same.params), 0, atol=0.05)
    forecast = fit.forecast(4)
    assert_allclose(forecast.mean[0] - model.mean, same.forecast(4), atol=1e-7)
    assert_allclose(forecast.variance[0], np.einsum("tii->ti", same.get_forecast(4).var_pred_mean), rtol=1e-6)
    assert_allclose(forecast.mean[1] / units - 5, forecast.mean[0], atol=1e-4)
    assert_allclose(forecast.mean[4], constant[:4])
    responses = fit[:2].model.impulse_response(5, orthogonal=True)[0]
    assert_allclose(responses[..., 0], same.impulse_responses(5, 0, orthogonalized=True), atol=1e-10)
    shares = model.variance_decomposition(2)
    assert_allclose(shares[0, 0], [1, 0])
    assert_allclose(shares[1], (responses[:2] ** 2).sum(axis=0) / forecast.variance[0, 1][:, None])


def test_varma_with_gaps_and_a_regressor_reaches_the_optimum_of_statsmodels():
    random = np.random.default_rng(0)
    truth = VARMA(1, 1, ar=MODEL.ar, ma=MODEL.ma / 2, sigma2=MODEL.sigma2)
    cov = Dense(truth.state_space(), 120).cov[-240:, -240:]
    exog = random.normal(size=(120, 1))
    y = (np.linalg.cholesky(cov) @ random.normal(size=240)).reshape(120, 2) + exog * [2, -1]
    y[random.random(y.shape) < 0.1] = np.nan
    fit = jaxts.fit(VARMA(1, 1, constant=False), y, exog)
    assert fit.status == Status.CONVERGED and fit.nobs == np.isfinite(y).sum()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        peer = sm.tsa.VARMAX(y - exog @ fit.model.exog_coef, order=(1, 1), trend="n")
        best = peer.fit(statsmodels_parameters(truth), disp=0, maxiter=300, cov_type="none")
    assert_allclose(fit.log_likelihood, peer.loglike(statsmodels_parameters(fit.model)), rtol=1e-8)
    assert_allclose(fit.log_likelihood, best.llf, atol=1e-3)
    dense = Dense(VARMA(1, 1, ar=fit.model.ar, ma=fit.model.ma, sigma2=fit.model.sigma2).state_space(), 120)
    assert_allclose(
        slopes(lambda b: dense.log_likelihood(y - exog * b), fit.model.exog_coef[0]), 0, atol=0.01
    )


@jax.jit
def there_and_back(vector):
    model = jaxts.constrain(VARMA(3, 1, sigma2=np.eye(2)), vector)
    return model, jaxts.unconstrain(model)


@given(seed=st.integers(0, 10_000))
def test_every_vector_is_a_causal_invertible_model(x64, seed):
    vector = np.random.default_rng(seed).normal(size=21)
    model, again = jax.device_get(there_and_back(vector))
    assert abs(np.linalg.eigvals(np.vstack([np.hstack(model.ar), np.eye(4, 6)]))).max() < 1
    assert abs(np.linalg.eigvals(model.ma[0])).max() < 1
    assert_allclose(again, vector, atol=1e-5)


def test_derivatives_across_gaps_near_a_unit_root(x64):
    y = np.where(np.arange(20).reshape(10, 2) % 7 == 1, np.nan, SALES[:10])

    def model(point):
        return VAR(1, ar=[[[point[0], point[1]], [0.0, 0.5]]], mean=[point[2], 0.0])

    def value(point):
        return model(point).log_likelihood(y)

    def exact(point):
        return Dense(model(point).state_space(), 10).log_likelihood(y)

    # Only the root needs a tiny step; elsewhere it would magnify the rounding of the root's steep slope.
    assert_derivatives(value, exact, np.array([0.999, 0.3, 0.1]), step=np.array([1e-6, 1e-4, 1e-4]))
    assert_lowers(jax.grad(lambda vector: jaxts.constrain(MODEL, vector).log_likelihood(y)), np.zeros(13))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: VAR(2, ar=np.zeros((1, 2, 2))), r"shape \(2, 2, 2\)"),
        (lambda: VAR(1, sigma2=[[1, 2], [2, 1]]), "covariance matrix"),
        (lambda: VAR(1, constant=False, mean=[1, 2]), "no mean"),
        (lambda: VAR(1).impulse_response(3), "no parameters yet"),
        (lambda: MODEL.log_likelihood(np.zeros((5, 3))), "2 variables"),
    ],
)
def test_wrong_structure_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
