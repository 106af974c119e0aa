import jax
import jax.numpy as jnp
import numpy as np
import pytest
from arima_cases import dense_log_likelihood, oracle_arguments, simulated
from arima_oracle import autocovariances
from hypothesis import given
from hypothesis import strategies as st
from lowering import assert_lowers
from scipy.linalg import toeplitz

import jaxts
from jaxts._core.batch import Sample
from jaxts._families.registry import estimator_of, label_of

LENGTH = 48
partial = st.floats(-0.95, 0.95)


def seasonal_model(a, b, ma, seasonal_ar, seasonal_ma, mean=0.3, sigma2=1.7):
    return jaxts.ARIMA(
        (2, 1, 1), (1, 1, 1, 4), ar=[a * (1 - b), b], ma=[ma], seasonal_ar=[seasonal_ar],
        seasonal_ma=[seasonal_ma], mean=mean, sigma2=sigma2,
    )  # fmt: skip


def with_gaps(y, rows=(2, 9, 10, 30)):
    return np.where(np.isin(np.arange(len(y)), rows), np.nan, y)


@given(
    st.tuples(partial, partial, st.floats(-1.6, 1.6), partial, st.floats(-1, 1)),
    st.sets(st.integers(0, LENGTH - 1), max_size=8),
    st.integers(0, 99),
)
def test_likelihood_is_the_dense_density(coefficients, missing, seed):
    model, y = seasonal_model(*coefficients), simulated(LENGTH, seed).cumsum()
    for series in (y, with_gaps(y, list(missing))):
        expected = dense_log_likelihood(model, series)
        assert model.log_likelihood(series) == pytest.approx(expected, rel=1e-9)
        assert jaxts.filter(model.state_space(), series).log_likelihood == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(
    "model",
    [
        jaxts.ARMA(0, 0, mean=1.0, sigma2=2.0),
        jaxts.ARMA([1, 7], 0, ar=[0.5, -0.3], mean=-1.0),
        jaxts.ARIMA((0, 2, 3), ma=[0.4, 0.2, -0.5], mean=0.1),
    ],
    ids=label_of,
)
def test_other_shapes_are_the_dense_density(model):
    for y in (simulated(LENGTH), with_gaps(simulated(LENGTH))):
        assert model.log_likelihood(y) == pytest.approx(dense_log_likelihood(model, y), rel=1e-9)


@pytest.mark.parametrize("gaps", [False, True])
def test_derivatives_match_finite_differences(x64, gaps):
    y = simulated(LENGTH).cumsum()
    y = with_gaps(y) if gaps else y
    point, steps = np.array([0.5, -0.3, 0.4, 0.3, -0.6, 0.3, 1.7]), 1e-5 * np.eye(7)

    def dense(point, y=y):
        return dense_log_likelihood(seasonal_model(*point), y)

    gradient = jax.jit(jax.grad(lambda point, y: seasonal_model(*point).log_likelihood(y), (0, 1)))
    slopes, in_data = gradient(point, y)
    np.testing.assert_allclose(
        slopes, [(dense(point + s) - dense(point - s)) / 2e-5 for s in steps], rtol=1e-6
    )
    nudge = 1e-5 * (np.arange(LENGTH) == 20)
    assert in_data[20] == pytest.approx((dense(point, y + nudge) - dense(point, y - nudge)) / 2e-5, rel=1e-6)
    assert np.isfinite(in_data).all()
    assert not np.any(np.asarray(in_data)[np.isnan(y)])
    hessian = jax.jit(jax.hessian(lambda point: seasonal_model(*point).log_likelihood(y)))(point)
    expected = [(gradient(point + s, y)[0] - gradient(point - s, y)[0]) / 2e-5 for s in steps]
    np.testing.assert_allclose(hessian, expected, rtol=1e-5, atol=1e-6)


def test_vmap_and_jvp_in_data_and_regressors(x64):
    model = jaxts.ARMA(1, 1, ar=[0.5], ma=[0.3], mean=1.0, exog_coef=[2.0])
    y, x = np.stack([simulated(LENGTH, 1), with_gaps(simulated(LENGTH, 2))]), simulated(LENGTH, 3)
    values, changes = jax.jit(
        lambda y, x: jax.jvp(lambda x: jax.vmap(lambda one: model.log_likelihood(one, x))(y), (x,), (x,))
    )(y, x)

    def dense(scale):
        return np.array([dense_log_likelihood(model, one - 2 * scale * x) for one in y])

    np.testing.assert_allclose(values, dense(1), rtol=1e-9)
    np.testing.assert_allclose(changes, (dense(1 + 1e-5) - dense(1 - 1e-5)) / 2e-5, rtol=1e-6)


@pytest.mark.parametrize(
    ("model", "conditional"),
    [
        (seasonal_model(0, 0, 0, 0, 0), False),
        (jaxts.ARMA(1, 0), False),
        (jaxts.ARMA(2, 0), False),
        (jaxts.ARMA(1, 1), True),
    ],
)
def test_the_hand_written_adjoint_is_the_gradient(x64, model, conditional):
    size, model = len(jaxts.unconstrain(model)) - 1, jax.tree.map(jnp.asarray, model)
    estimator, lengths = (
        estimator_of(model, "css" if conditional else "ml"),
        np.array([LENGTH, 20, 33], np.int32),
    )
    y = np.stack([np.where(np.arange(LENGTH) < n, simulated(LENGTH, n).cumsum(), np.nan) for n in lengths])
    free = np.random.default_rng(0).uniform(-1.4, 1.4, (size, 3))

    @jax.jit
    def both(y):
        samples = Sample(y, jnp.zeros((3, LENGTH, 0)), lengths, False)
        data = jax.vmap(lambda sample: estimator.prepare(model, sample).data, out_axes=-1)(samples)
        return estimator.evaluate(free, data), jax.vmap(
            jax.value_and_grad(estimator.objective, has_aux=True), -1, -1
        )(free, data)

    for fast, plain in zip(*map(jax.tree.leaves, both(y)), strict=True):
        np.testing.assert_allclose(fast, plain, rtol=1e-9)


def test_roots_at_the_unit_circle(x64):
    y = simulated(LENGTH).cumsum()
    evaluate = jax.jit(jax.value_and_grad(lambda c: jaxts.ARMA(1, 1, ar=c[:1], ma=c[1:]).log_likelihood(y)))
    value, slope = evaluate(np.array([1 - 1e-6, -1.0]))
    assert value == pytest.approx(dense_log_likelihood(jaxts.ARMA(1, 1, ar=[1 - 1e-6], ma=[-1]), y), rel=1e-9)
    assert np.isfinite(slope).all()
    assert evaluate(np.array([1.0, 0.2]))[0] == evaluate(np.array([-1.3, 0.2]))[0] == -np.inf


def test_a_huge_level_or_tiny_variance_changes_nothing():
    model, y = seasonal_model(0.5, -0.3, 0.4, 0.3, -0.6), np.round(64 * simulated(LENGTH).cumsum()) / 64
    for series in (y, with_gaps(y)):
        expected = model.log_likelihood(series)
        assert model.log_likelihood(series + 2.0**40) == pytest.approx(expected, rel=1e-12)
        tiny = seasonal_model(0.5, -0.3, 0.4, 0.3, -0.6, 0.3e-8, 1.7e-16).log_likelihood(1e-8 * series)
        assert tiny == pytest.approx(expected + (np.isfinite(series).sum() - 5) * np.log(1e8), rel=1e-12)


def test_precision_follows_the_input():
    model, y = jaxts.ARMA(0, 0, mean=1.0, sigma2=2.0), np.round(10 * simulated(LENGTH))
    exact = model.log_likelihood(y.astype(np.int32))
    assert isinstance(exact, np.float64)
    assert exact == pytest.approx(dense_log_likelihood(model, y), rel=1e-13)
    single = model.log_likelihood(jnp.asarray(y, jnp.float32))
    assert isinstance(single, jax.Array)
    assert single.dtype == jnp.float32
    assert not jax.config.jax_enable_x64


def test_simulation_has_the_stationary_covariance_from_its_first_value(x64):
    model = jaxts.ARMA(2, 1, ar=[1.2, -0.4], ma=[0.5], mean=3.0, sigma2=2.0)
    draws = jax.vmap(lambda key: model.simulate(key, 6))(jax.random.split(jax.random.key(0), 40_000))
    parts = oracle_arguments(model)
    np.testing.assert_allclose(
        np.cov(draws.T), 2 * toeplitz(autocovariances(parts["ar"], parts["ma"], 6)), atol=0.8
    )
    np.testing.assert_allclose(draws.mean(axis=0), 3, atol=0.1)


def test_unconstrained_vectors_round_trip_and_always_give_valid_models():
    model = seasonal_model(0.5, -0.3, 0.4, 0.3, -0.6)
    vector = jaxts.unconstrain(model)
    for back, original in zip(*map(jax.tree.leaves, (jaxts.constrain(model, vector), model)), strict=True):
        np.testing.assert_allclose(back, original)
    wild = oracle_arguments(jaxts.constrain(model, 3 * np.random.default_rng(0).standard_normal(len(vector))))
    assert max(np.abs(np.roots(wild[side])).max() for side in ("ar", "ma")) < 1


def test_mean_intercept_and_drift_are_distinct():
    model = jaxts.ARIMA((1, 0, 0), (0, 1, 0, 4), ar=[0.25], mean=8.0)
    assert (model.mean, model.intercept, model.drift) == (8, 6, 2)
    assert jaxts.ARIMA((1, 0, 0)).constant
    assert not jaxts.ARIMA((1, 1, 0)).constant


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: jaxts.ARIMA((1, 1)), r"\(p, d, q\)"),
        (lambda: jaxts.ARIMA((-1, 0, 0)), "whole number"),
        (lambda: jaxts.ARIMA((1.5, 0, 0)), "whole number"),
        (lambda: jaxts.ARIMA((0, 0, 0), (1, 0, 0)), "period"),
        (lambda: jaxts.ARIMA((0, 0, 0), (1, 0, 0, 1)), "period"),
        (lambda: jaxts.ARIMA((0, 1, 1), (0, 1, 1, 8760)), "fourier"),
        (lambda: jaxts.ARMA([3, 1], 0), "rise"),
        (lambda: jaxts.ARMA(2, 0, ar=[0.5]), "shape"),
        (lambda: jaxts.ARMA(1, 0, fixed={"ma1": 0}), "ar1, mean"),
        (lambda: jaxts.ARMA(1, 0, sigma2=-1), "variance"),
        (lambda: jaxts.ARMA(1, 0, constant=False, mean=2), "fixed"),
        (lambda: jaxts.ARMA(1, 0).log_likelihood(np.ones((2, 9))), "vmap"),
        (lambda: jaxts.ARMA(1, 0).log_likelihood([1, np.inf]), "row 1"),
        (lambda: jaxts.ARMA(1, 0, box_cox=0).log_likelihood([1, -2]), "positive"),
        (lambda: jaxts.ARMA(1, 0, exog_coef=[1]).log_likelihood([1, 2]), "exog"),
        (lambda: jaxts.ARMA(1, 0, ar=[1]).simulate(jax.random.key(0), 5), "not stationary"),
    ],
)
def test_wrong_structure_raises_with_its_cause(build, cause):
    with pytest.raises(ValueError, match=cause):
        build()


def test_kernels_lower_for_accelerators():
    model, y = seasonal_model(0.5, -0.3, 0.4, 0.3, -0.6), jnp.zeros(LENGTH)
    assert_lowers(jax.grad(lambda model, y: model.log_likelihood(y)), model, y)
    assert_lowers(lambda model, key: model.simulate(key, LENGTH), model, jax.random.PRNGKey(0))
