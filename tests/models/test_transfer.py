import jax
import numpy as np
import pytest
import textbook
from lowering import assert_lowers
from numpy.testing import assert_allclose
from scipy import linalg, optimize, signal, stats

import jaxts
from jaxts import Status, TransferFunction

KEY = jax.random.key(0)
LEVELS = np.column_stack([textbook.column("sales_lead", name) for name in ("lead", "sales")])
CHANGES = np.diff(LEVELS, axis=0)
CENTRED = CHANGES - CHANGES.mean(axis=0)
STRUCTURE = {"order": (0, 1), "delay": 3, "input_order": (0, 1), "noise_order": (0, 1)}
PRINTED = {
    "numerator": [4.701],
    "denominator": [0.726],
    "input_ma": [-0.476],
    "noise_ma": [-0.621],
    "input_sigma2": 0.0768,
    "noise_sigma2": 0.0457,
}
RICH = {
    "order": (1, 2),
    "delay": 1,
    "input_order": (1, 1),
    "noise_order": (2, 0),
    "numerator": [1.5, -0.4],
    "denominator": [0.5, -0.2],
    "input_ar": [0.6],
    "input_ma": [0.3],
    "noise_ar": [0.2, 0.3],
    "mean": [0.1, -0.3],
    "input_sigma2": 0.5,
    "noise_sigma2": 2.0,
}


def covariance(model, time):
    """Of the differences, time-major, from long moving-average weights."""
    pulse = np.eye(1, time + 400)[0]
    source = (
        signal.lfilter(np.r_[1, model.input_ma], np.r_[1, -model.input_ar], pulse) * model.input_sigma2**0.5
    )
    signal_ = signal.lfilter(
        np.r_[np.zeros(model.delay), model.numerator], np.r_[1, -model.denominator], source
    )
    noise = (
        signal.lfilter(np.r_[1, model.noise_ma], np.r_[1, -model.noise_ar], pulse) * model.noise_sigma2**0.5
    )
    a, b, c = (linalg.toeplitz(weights, 0 * pulse)[-time:] for weights in (source, signal_, noise))
    loadings = np.stack([np.hstack([a, 0 * a]), np.hstack([b, c])], axis=1).reshape(2 * time, -1)
    return loadings @ loadings.T


def dense(model, y):
    errors = (np.diff(y, model.differences, axis=0) - model.mean).ravel()
    seen = ~np.isnan(errors)
    return stats.multivariate_normal(cov=covariance(model, len(errors) // 2)[seen][:, seen]).logpdf(
        errors[seen]
    )


@pytest.fixture(scope="module")
def batch():
    """Levels whose differences are the centred ones; the same in other units; and a constant input."""
    levels = np.vstack([LEVELS[0], LEVELS[0] + CENTRED.cumsum(axis=0)])
    with pytest.warns(jaxts.FitWarning, match="constant"):
        return levels, jaxts.fit(
            TransferFunction(**STRUCTURE, differences=1), [levels, levels * [1e-6, -1e9], levels * [0, 1]]
        )


def test_transfer_prewhitening():
    def deviance(theta):
        matrix, x = linalg.toeplitz(np.r_[1 + theta**2, theta, np.zeros(147)]), CENTRED[:, 0]
        return 149 * np.log(x @ np.linalg.solve(matrix, x)) + np.linalg.slogdet(matrix)[1]

    ma = optimize.minimize_scalar(deviance, bounds=(-0.9, 0)).x
    found = TransferFunction.identify(LEVELS, 10, ma=[ma], differences=1)
    textbook.check(
        "transfer-prewhitening",
        var_filtered_output=np.mean(found.whitened[:, 1] ** 2),
        t_3=found.weights[3],
        t_4_over_t_3=found.denominator[0],
    )
    assert found.delay == 3 and found.numerator[0] == found.weights[3]


def test_transfer_least_squares():
    fit = jaxts.fit(TransferFunction(**STRUCTURE, constant=False), CENTRED, method="css")
    model = fit.model
    textbook.check(
        "transfer-least-squares",
        w0=model.numerator[0],
        v1=model.denominator[0],
        noise_ma=model.noise_ma[0],
        noise_sigma2=model.noise_sigma2,
    )
    assert fit.log_likelihood == pytest.approx(dense(model, CENTRED))
    errors = signal.lfilter([1], [1, *model.noise_ma], model.noise(CENTRED))
    assert errors @ errors / 146 == pytest.approx(model.noise_sigma2)


def test_transfer_exact_ml(batch):
    fit = batch[1][0]
    model = fit.model
    textbook.check(
        "transfer-exact-ml",
        input_ma=model.input_ma[0],
        w0=model.numerator[0],
        v1=model.denominator[0],
        noise_ma=model.noise_ma[0],
        input_sigma2=model.input_sigma2,
        noise_sigma2=model.noise_sigma2,
        loglik=fit.log_likelihood,
    )
    assert fit.status == Status.CONVERGED and fit.n_params == 6
    assert {"numerator0", "denominator1"} <= set(fit.to_frame()) and "input_mean" not in fit.to_frame()


def test_transfer_forecast():
    model = TransferFunction(**STRUCTURE, **PRINTED, differences=1, mean=CHANGES.mean(axis=0))
    rows = jaxts.filter(model.state_space(), np.vstack([LEVELS, np.full((2, 2), np.nan)]))
    textbook.check(
        "transfer-forecast",
        forecast_diff=np.diff(np.vstack([LEVELS[-1], rows.fitted[-2:]]), axis=0) - model.mean,
        forecast_level=rows.fitted[-2:],
        mse1=rows.innovation_variance[-2],
        mse2_level=rows.innovation_variance[-1],
    )


def test_likelihood_with_gaps_is_the_dense_gaussian_density():
    model, y = TransferFunction(**RICH), LEVELS[:40] - LEVELS[0]
    y[[3, 9, 9, 20], [0, 0, 1, 1]] = np.nan
    assert model.log_likelihood(y) == pytest.approx(dense(model, y), rel=1e-9)
    assert_allclose(model.impulse_response(3), [0, 1.5, 0.35, -0.125])


def test_twice_differenced_form_has_the_likelihood_of_the_differences():
    model = TransferFunction(**RICH, differences=2)
    value = jaxts.filter(model.state_space(), LEVELS[:40]).log_likelihood
    assert value == pytest.approx(dense(model, LEVELS[:40]), rel=1e-9)


def test_units_and_bad_series_do_not_matter(batch):
    levels, fit = batch
    assert fit.status.tolist() == [0, 0, Status.NOT_IDENTIFIED]
    assert fit.log_likelihood[0] == pytest.approx(dense(fit[0].model, levels))
    assert_allclose(fit.model.numerator[1], -1e15 * fit.model.numerator[0], rtol=1e-5)


def test_forecast_errors_after_an_update_include_the_inputs(batch):
    levels, fit = batch[0], batch[1][0]
    new = levels[-1] + [[0.1, -0.3], [0.4, 0.2]]
    forecast, matrix = fit.update(new).forecast(8), covariance(fit.model, 159)
    weights = np.linalg.solve(matrix[:302, :302], matrix[:302, 302:]).T
    sums = np.kron(np.tri(8), np.eye(2))
    means = sums @ weights @ np.diff(np.vstack([levels, new]), axis=0).ravel()
    assert_allclose(forecast.mean, new[-1] + means.reshape(8, 2), rtol=1e-9)
    errors = sums @ (matrix[302:, 302:] - weights @ matrix[:302, 302:]) @ sums.T
    assert_allclose(forecast.variance.ravel(), np.diag(errors), rtol=1e-7)
    assert forecast.variance[3, 1] > 20 * forecast.variance[2, 1]


def test_levels_with_gaps_reach_the_maximum_of_their_likelihood():
    y = LEVELS[:60].copy()
    y[[10, 30, 30], [0, 0, 1]] = np.nan
    fit = jaxts.fit(TransferFunction(delay=1, differences=1, constant=True), y)

    def density(model):
        """Of the observed levels given the first row, which are sums of the differences."""
        sums, errors = (
            np.kron(np.tri(59), np.eye(2)),
            (y[1:] - y[0] - np.arange(1, 60)[:, None] * model.mean).ravel(),
        )
        seen = sums[~np.isnan(errors)]
        return stats.multivariate_normal(cov=seen @ covariance(model, 59) @ seen.T).logpdf(
            errors[~np.isnan(errors)]
        )

    best, point = density(fit.model), jaxts.unconstrain(fit.model)
    assert fit.log_likelihood == pytest.approx(best, rel=1e-10)
    moves = 1e-3 * np.vstack([np.eye(5), -np.eye(5)])
    assert all(density(jaxts.constrain(fit.model, point + move)) < best for move in moves)


def test_simulation_has_the_models_covariance():
    model = TransferFunction(**RICH)
    y = model.simulate(KEY, 100_000)
    assert_allclose(np.cov(np.hstack([y[:-1], y[1:]]).T), covariance(model, 2), atol=0.1)
    assert_allclose(y.mean(axis=0), model.mean, atol=0.04)


def test_derivatives_and_lowering(x64):
    model = TransferFunction(**STRUCTURE, **PRINTED, constant=False)
    point, move = jaxts.unconstrain(model), np.linspace(-1, 1, 6)

    def value(step, y):
        return jaxts.constrain(model, point + step * move).log_likelihood(y)

    def derivatives(y):
        return jax.jvp(lambda step: jax.value_and_grad(value)(step, y), (0.0,), (1.0,))[1]

    slopes, curvatures = jax.jit(jax.vmap(derivatives))(CENTRED[:40].reshape(2, 20, 2))
    low, middle, high = (
        dense(jaxts.constrain(model, point + h * move), CENTRED[:20]) for h in (-1e-4, 0, 1e-4)
    )
    assert slopes[0] == pytest.approx((high - low) / 2e-4, rel=1e-5)
    assert curvatures[0] == pytest.approx((high - 2 * middle + low) / 1e-8, rel=1e-4)
    assert_lowers(jax.grad(TransferFunction.log_likelihood), model, CENTRED[:20])


def test_wrong_structure_is_refused():
    with pytest.raises(ValueError, match="two series"):
        jaxts.fit(TransferFunction(), np.ones((30, 3)))
    with pytest.raises(ValueError, match="input_order must be a pair"):
        TransferFunction(input_order=(0, 1, 1))
    with pytest.raises(jaxts.DataError, match="identify cannot take missing values"):
        TransferFunction.identify(np.where(CENTRED > 4, np.nan, CENTRED))
