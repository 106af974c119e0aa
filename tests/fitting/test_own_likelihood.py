"""Modules with only a likelihood, penalties and shared parameters, against closed forms."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from dense import slopes
from jax.scipy import stats
from numpy.testing import assert_allclose

import jaxts
from jaxts import Status

pytestmark = pytest.mark.slow
RANDOM = np.random.default_rng(0)
X = 2000 + 10 * RANDOM.normal(size=40)
DESIGN = np.column_stack([np.ones(40), X])
PANEL = 3 + 0.5 * X + RANDOM.normal(size=(5, 40)) * np.arange(1, 6)[:, None]


class Line(eqx.Module):
    intercept: float = 0.0
    slope: float = 0.0
    variance: float = jaxts.parameter("positive", default=1.0)

    takes_gaps = True

    def log_likelihood(self, y, exog):
        errors = jnp.nan_to_num(y) - self.intercept - self.slope * exog[:, 0]
        return jnp.where(jnp.isnan(y), 0, stats.norm.logpdf(errors, 0, self.variance**0.5))


class Rate(eqx.Module):
    rate: float = jaxts.parameter("positive", default=1.0)

    def log_likelihood(self, y):
        return len(y) * jnp.log(self.rate) - self.rate * y.sum()


def least_squares(y, design=DESIGN):
    coefficients, squares = np.linalg.lstsq(design, y)[:2]
    return np.r_[coefficients, squares / len(y)]


def columns(model):
    return np.stack([model.intercept, model.slope, model.variance], axis=-1)


@pytest.fixture(scope="module")
def fit():
    return jaxts.fit(Line(), PANEL, X)


def test_default_starts_reach_least_squares_in_any_units():
    units = np.array([1e-9, 1e-6, 1, 1e6, 1e9])[:, None]
    fit = jaxts.fit(Line(), units * PANEL, X)
    assert (fit.status == Status.CONVERGED).all()
    assert_allclose(columns(fit.model), list(map(least_squares, units * PANEL)), rtol=1e-4)


def test_standard_errors_are_the_textbooks_and_whites(fit):
    *coefficients, variance = least_squares(PANEL[0])
    inverse, weighted = np.linalg.inv(DESIGN.T @ DESIGN), DESIGN * (PANEL[0] - DESIGN @ coefficients)[:, None]
    assert_allclose(
        columns(fit.stderr)[0] ** 2, np.r_[variance * np.diag(inverse), variance**2 / 20], rtol=1e-3
    )
    white = np.diag(inverse @ weighted.T @ weighted @ inverse)
    assert_allclose(columns(fit.standard_errors("sandwich"))[0, :2] ** 2, white, rtol=1e-3)
    assert_allclose(fit.log_likelihood[0], -20 * np.log(2 * np.pi * np.e * variance))


def test_it_saves_and_says_what_it_cannot_give(fit, tmp_path):
    jaxts.save(fit, tmp_path / "fit")
    loaded = jaxts.load(tmp_path / "fit", like=Line())
    assert type(loaded.model) is Line and loaded.to_frame().equals(fit.to_frame())
    assert_allclose(jaxts.apply(loaded, PANEL, X).log_likelihood, fit.log_likelihood)
    for ask in (lambda: fit.forecast(2, X[:2]), lambda: fit.residuals, lambda: fit.update(PANEL, X)):
        with pytest.raises(ValueError, match="Line has only a log_likelihood"):
            ask()
    with pytest.raises(ValueError, match="needs regressors"):
        jaxts.fit(Line(), PANEL)


def test_a_module_that_takes_no_gaps_sees_each_series_at_its_own_length():
    waits = [np.array([np.nan, 1, 2, 6, np.nan]), 1e6 * np.arange(1.0, 6), np.array([1, np.nan, 2])]
    with pytest.warns(jaxts.FitWarning, match="takes_gaps = True"):
        fit = jaxts.fit(Rate(), waits)
    assert fit.status.tolist() == [Status.CONVERGED, Status.CONVERGED, Status.INVALID_DATA]
    assert_allclose(fit.model.rate[:2], [1 / 3, 1 / 3e6], rtol=1e-5)
    assert_allclose(fit.stderr.rate[:2], fit.model.rate[:2] / np.sqrt([3, 5]), rtol=1e-4)
    with pytest.raises(ValueError, match="each row's term"):
        fit.standard_errors("sandwich")


def test_a_traced_fit_under_a_prior_is_the_posterior_mode_with_its_derivative(x64):
    def mode(y):
        fit = jaxts.fit(
            Rate(), y, penalty=lambda model: 4 * model.rate - 2 * jnp.log(model.rate), tolerance=1e-9
        )
        return fit.model.rate, (fit.stderr.rate, fit.log_likelihood)

    (rate, (error, value)), slope = jax.jit(jax.value_and_grad(mode, has_aux=True))(jnp.array([1.0, 2, 6]))
    assert_allclose([rate, error, value], [5 / 13, 5**0.5 / 13, 3 * np.log(5 / 13) - 9 * 5 / 13], rtol=1e-6)
    assert_allclose(slope, -5 / 13**2, rtol=1e-6)


def test_a_penalty_reaches_what_a_family_solves_for_in_closed_form():
    def penalty(model):
        return (model.mean - 1) ** 2 / 0.02 + 10 * model.sigma2 + 20 * model.ar[0] ** 2

    def posterior(point):
        model = jaxts.ARMA(1, 0, ar=point[:1], mean=point[1], sigma2=point[2])
        return model.log_likelihood(y) - penalty(model)

    y = jaxts.datasets.lake_huron().to_numpy() - 579
    fit = jaxts.fit(jaxts.ARMA(1, 0), y, penalty=penalty)
    point = np.r_[fit.model.ar, fit.model.mean, fit.model.sigma2]
    assert fit.status == Status.CONVERGED and "penalty" in repr(fit.summary())
    assert_allclose(slopes(posterior, point), 0, atol=2e-3)
    assert_allclose(fit.log_likelihood, fit.model.log_likelihood(y))
    cov = np.linalg.inv(-slopes(lambda point: slopes(posterior, point, 1e-4), point, 1e-4))
    assert_allclose(np.r_[fit.stderr.ar, fit.stderr.mean, fit.stderr.sigma2] ** 2, np.diag(cov), rtol=1e-3)


def test_a_penalty_draws_weights_out_of_the_corner_where_the_plain_optimum_lies():
    y, holt = np.log(jaxts.datasets.airline().to_numpy(float)), jaxts.ExponentialSmoothing(trend="additive")
    strength = 0

    def penalty(model):
        return strength * (model.alpha - 0.5) ** 2 + 500 * (model.beta - 0.1) ** 2

    assert jaxts.fit(holt, y, penalty=penalty).status == Status.BOUNDARY
    strength = 50  # The same function now computes something else.
    fit = jaxts.fit(holt, y, penalty=penalty)

    def posterior(alpha):
        model = eqx.tree_at(lambda model: model.alpha, fit.model, alpha[0])
        return model.log_likelihood(y) - penalty(model)

    assert fit.status == Status.CONVERGED
    assert_allclose(slopes(posterior, np.array([fit.model.alpha])), 0, atol=0.02)


def test_shared_parameters_give_the_regression_with_fixed_effects(fit):
    panel = np.vstack([PANEL, np.full(40, np.nan)])
    with pytest.warns(jaxts.FitWarning, match="1 NO_DATA"):
        fit = jaxts.fit(Line(), panel, X, shared=("slope", "variance"))
    design = np.column_stack([np.kron(np.eye(5), np.ones((40, 1))), np.tile(X, 5)])
    *coefficients, variance = least_squares(PANEL.ravel(), design)
    inverse, weighted = (
        np.linalg.inv(design.T @ design),
        design * (PANEL.ravel() - design @ coefficients)[:, None],
    )

    def joint(model):
        return np.r_[model.intercept[:5], model.slope[0]]

    assert (fit.status[:5] == Status.CONVERGED).all() and np.ptp(fit.model.slope[:5]) == 0
    errors = np.sqrt(variance * np.diag(inverse))
    assert_allclose((joint(fit.model) - coefficients) / errors, 0, atol=3e-3)
    assert_allclose(fit.model.variance[:5], variance, rtol=3e-4)
    assert_allclose(fit[3].stderr.variance, variance / 10, rtol=1e-3)
    assert_allclose(joint(fit.stderr), errors, rtol=1e-3)
    white = np.diag(inverse @ weighted.T @ weighted @ inverse) ** 0.5
    assert_allclose(joint(fit.standard_errors("sandwich")), white, rtol=1e-3)


def test_a_family_shares_a_coefficient_at_the_optimum_of_the_total_likelihood():
    truth = jaxts.ARMA(1, 0, ar=[0.6])
    panel = np.array([size * (1 + truth.simulate(jax.random.key(size), 98)) for size in (1, 10, 1000)])
    fit = jaxts.fit(jaxts.ARMA(1, 0), panel, shared="ar")
    units = np.r_[1, np.repeat([1, 10, 1000], 2) ** np.tile([1, 2], 3)]

    def total(point):
        ar, own = point[0], (point * units)[1:].reshape(3, 2)
        models = (jaxts.ARMA(1, 0, ar=[ar], mean=mean, sigma2=sigma2) for mean, sigma2 in own)
        return sum(model.log_likelihood(y) for model, y in zip(models, panel, strict=True))

    point, errors = (np.r_[m.ar[0], np.c_[m.mean, m.sigma2].ravel()] / units for m in (fit.model, fit.stderr))
    cov = np.linalg.inv(-slopes(lambda point: slopes(total, point, 1e-4), point, 1e-4))
    assert_allclose(cov @ slopes(total, point) / errors, 0, atol=3e-3)
    assert_allclose(errors**2, np.diag(cov), rtol=2e-3)
    assert_allclose(fit.forecast(1).mean[1], fit[1].model.forecast(panel[1], 1).mean)


def test_misuse_is_named():
    for model, options, words in [
        (jaxts.ARMA(1, 0), {"shared": "ma"}, "are ar, "),
        (jaxts.GARCH(), {"shared": "alpha"}, "ties alpha to .*beta"),
        (jaxts.ARMA(2, 0), {"penalty": lambda model: model.ar}, "one number"),
        (jaxts.ARMA(1, 0), {"penalty": lambda model: 0.0, "method": "css"}, "exact likelihood"),
        (jaxts.ARMA(1, 0), {"dtype": int}, "float32 or float64"),
    ]:
        with pytest.raises(ValueError, match=words):
            jaxts.fit(model, PANEL, **options)
    with pytest.raises(ValueError, match="JAX arrays keep their own"):
        jaxts.fit(jaxts.ARMA(1, 0), jnp.asarray(X), dtype="float64")


def test_host_data_take_the_dtype_asked_for_and_float32_on_a_tpu(monkeypatch):
    model, y = jaxts.ARMA(0, 0), PANEL[0]
    asked = jaxts.fit(model, y, dtype="float32")
    assert type(asked.model.mean) is np.float32 and asked.forecast(1).mean.dtype == np.float32
    assert_allclose(asked.model.sigma2, y.var(), rtol=1e-4)
    monkeypatch.setattr("jaxts._core.precision._default_platform", lambda: "tpu")
    for found in (jaxts.fit(model, y), jaxts.apply(model, y), jaxts.select([model], y)):
        assert type(found.log_likelihood) is np.float32
    assert type(model.log_likelihood(y)) is np.float32
    assert type(jaxts.fit(model, y, dtype=np.float64).log_likelihood) is np.float64
