"""Every filter against the dense Gaussian."""

import equinox as eqx
import jax
import numpy as np
import pytest
import statsmodels.api as sm
import textbook
from dense import Dense
from forms import ROWS, local_level, nile, random_form, random_series
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import jaxts
from jaxts import StateSpace, statespace

seeds = st.integers(0, 10_000)


def assert_close(actual, expected, tolerance=1e-8):
    assert_allclose(np.reshape(actual, np.shape(expected)), expected, rtol=tolerance, atol=tolerance)


@pytest.mark.parametrize(
    ("kind", "method"),
    [("mixed", "standard"), ("varying", "standard"), ("scalar", "parallel"), ("mixed", "square_root")],
)
@given(seed=seeds)
def test_filter_matches_the_dense_gaussian(kind, method, seed):
    form = random_form(seed, kind)
    y, dense = random_series(seed, form), Dense(form, ROWS)
    result = jaxts.filter(form, y, covariances=True, method=method)
    assert_allclose(result.log_likelihood, dense.log_likelihood(y), rtol=1e-9)
    for row in (5, ROWS - 1):
        before, after = dense.given(y[:row]), dense.given(y[: row + 1])
        assert_close(result.fitted[row], before.mean[row])
        assert_close(result.innovations[row], y[row] - before.mean[row])
        assert_close(result.innovation_cov[row], before.cov[row])
        assert_close(result.predicted_mean[row], before.state_mean[row])
        assert_close(result.predicted_cov[row], before.state_cov[row])
        assert_close(result.filtered_mean[row], after.state_mean[row])
        assert_close(result.filtered_cov[row], after.state_cov[row])


@pytest.mark.parametrize("kind", ["mixed", "varying"])
@given(seed=seeds)
def test_log_likelihood_matches_the_dense_gaussian(kind, seed):
    form = random_form(seed, kind)
    y = random_series(seed, form)
    assert_allclose(statespace.log_likelihood(form, y), Dense(form, ROWS).log_likelihood(y), rtol=1e-9)


def test_parallel_filter_after_a_diffuse_start_up_of_any_length():
    form = random_form(0, "mixed")
    y = random_series(0, form, 72)
    late = np.where(np.arange(72)[:, None] < 67, np.nan, y)
    for series in (y, late):
        result, dense = jaxts.filter(form, series, method="parallel"), Dense(form, 73)
        assert_allclose(result.log_likelihood, dense.log_likelihood(series), rtol=1e-7)
        assert_close(result.state.mean, dense.given(series).state_mean[-1], 1e-6)
        assert result.state.time == 72


def test_parallel_filter_when_an_output_is_an_exact_function_of_the_last_state():
    delayed = eqx.tree_at(
        lambda form: (form.design, form.state_cov, form.observation_cov, form.cross_cov),
        random_form(0, "scalar"),
        (np.array([1.0, 0, 0]), np.diag([0.0, 1, 1]), np.zeros(()), np.zeros(3)),
    )
    y = random_series(0, delayed)
    result = jaxts.filter(delayed, y, covariances=True, method="parallel")
    assert_allclose(result.log_likelihood, Dense(delayed, ROWS).log_likelihood(y), rtol=1e-9)


def test_online_steps_and_prediction():
    form = random_form(3, "varying")
    y, state, total = random_series(3, form)[:7], statespace.initial_state(form), 0.0
    for row in y:
        result = statespace.step(form, state, row)
        state, total = result.state, total + result.log_likelihood
    dense = Dense(form, ROWS)
    assert_allclose(total, dense.log_likelihood(y), rtol=1e-9)
    ahead, expected = statespace.predict(form, state, 3, covariances=True), dense.given(y)
    assert_close(ahead.mean, expected.mean[7:])
    assert_close(ahead.cov, expected.cov[7:])
    assert_close(ahead.state_cov, expected.state_cov[7:])


def test_nile_matches_statsmodels():
    y = nile()
    peer = sm.tsa.UnobservedComponents(y, "llevel", use_exact_diffuse=True).smooth([15099, 1469.1])
    result, smoothed = jaxts.filter(local_level(), y), jaxts.smooth(local_level(), y)
    # statsmodels counts a 2 pi term for the diffuse step.
    assert_allclose(result.log_likelihood, peer.llf + np.log(2 * np.pi) / 2, rtol=1e-10)
    assert_allclose(result.filtered_mean[:, 0], peer.filtered_state[0], rtol=1e-9)
    assert_allclose(smoothed.state_mean[:, 0], peer.smoothed_state[0], rtol=1e-9)
    assert_allclose(smoothed.state_variance[:, 0], peer.smoothed_state_cov[0, 0], rtol=1e-8)
    assert_array_equal(result.startup, np.arange(100) == 0)
    assert np.isnan(result.innovations[0]) and result.innovation_variance[0] == np.inf
    assert result.predicted_cov is None


@pytest.mark.parametrize("scale", [1e-8, 1e12])
def test_units_change_nothing_but_the_jacobian(scale):
    scaled = jaxts.filter(local_level(1469.1 * scale**2, 15099 * scale**2), (nile() + 1e6) * scale)
    expected = jaxts.filter(local_level(), nile()).log_likelihood - 99 * np.log(scale)
    assert_allclose(scaled.log_likelihood, expected, rtol=1e-10)


def regression(x):
    return StateSpace(
        transition=np.eye(3),
        design=x,
        state_cov=np.zeros((3, 3)),
        observation_cov=1.0,
        diffuse=True,
        time_varying="design",
    )


def test_late_regressors_of_very_different_sizes_prolong_the_start_up():
    random = np.random.default_rng(0)
    x, y, sizes = random.normal(size=(30, 3)), random.normal(size=30), np.array([1e9, 1e-9, 1.0])
    x[:20, 2], x[1] = 0, 3 * x[0] * [1, 1, 0]
    result = jaxts.filter(regression(x * sizes), y)
    assert_array_equal(np.flatnonzero(result.startup), [0, 2, 20])
    assert_allclose(result.state.mean * sizes, np.linalg.lstsq(x, y)[0], rtol=1e-9)
    assert_allclose(result.log_likelihood, Dense(regression(x), 30).log_likelihood(y), rtol=1e-10)


def test_collinear_diffuse_states_stay_unknown():
    random = np.random.default_rng(1)
    x, y = random.normal(size=(30, 3)), random.normal(size=30)
    x[:, 1] = 0.3 * x[:, 0]
    result, smoothed = jaxts.filter(regression(x), y), jaxts.smooth(regression(x), y)
    assert result.startup.sum() == 2
    assert_allclose(result.log_likelihood, Dense(regression(x), 30).log_likelihood(y), rtol=1e-10)
    assert_array_equal(np.isinf(smoothed.state_variance[0]), [True, True, False])
    assert_allclose(smoothed.signal, x @ np.linalg.lstsq(x, y)[0], atol=1e-9)


def test_a_redundant_output_adds_nothing_unless_it_disagrees():
    def form(design):
        return StateSpace(transition=[[0.6]], design=design, state_cov=[[2.0]])

    y = np.random.default_rng(0).normal(size=ROWS)
    both = np.column_stack([y, 0.3 * y])
    assert_allclose(
        jaxts.filter(form([[1.0], [0.3]]), both).log_likelihood, Dense(form([1.0]), ROWS).log_likelihood(y)
    )
    both[4, 1] += 1e-3
    assert jaxts.filter(form([[1.0], [0.3]]), both).log_likelihood == -np.inf


def test_square_root_filter_survives_float32_where_the_standard_one_fails():
    form = StateSpace(
        transition=[[1.0, 1.0], [0.0, 1.0]], design=[1.0, 0.3], state_cov=1e-8 * np.eye(2),
        observation_cov=1e-4, initial_cov=1e4 * np.eye(2),
    )  # fmt: skip
    y = np.random.default_rng(0).normal(size=300) / 100
    exact = jaxts.filter(form, y, covariances=True, method="square_root")
    single = jax.numpy.asarray(y, np.float32)
    safe = jaxts.filter(form, single, covariances=True, method="square_root")
    assert safe.filtered_cov.dtype == np.float32
    assert abs(safe.log_likelihood - exact.log_likelihood) < 0.01
    assert_allclose(safe.filtered_cov[2:], exact.filtered_cov[2:], rtol=1e-2, atol=1e-9)
    assert not abs(jaxts.filter(form, single).log_likelihood - exact.log_likelihood) < 0.1


def test_ar1_missing_value():
    form = StateSpace(transition=[[0.6]], design=[1.0], state_cov=[[2.0]])
    result = jaxts.smooth(form, textbook.EXAMPLES["ar1-missing-value"]["data"]["x"])
    textbook.check(
        "ar1-missing-value",
        loglik=result.log_likelihood,
        estimate=result.imputed[1],
        mse=result.imputed_variance[1],
    )


def test_poisson_gamma_filter():
    from scipy import stats

    result = statespace.poisson_gamma_filter([2, 1, 4, 3], shape=3.0, rate=0.2, growth=1.2, exposure=0.1)
    textbook.check("poisson-gamma-filter", mean=result.mean[-1], variance=result.variance[-1])
    gappy = statespace.poisson_gamma_filter([2, np.nan, 4, 3], shape=3.0, rate=0.2, growth=1.2, exposure=0.1)
    first = np.linspace(0, 200, 20_001)
    counts = [stats.poisson.pmf(count, 0.1 * 1.2**row * first) for row, count in ((0, 2), (2, 4), (3, 3))]
    evidence = np.trapezoid(stats.gamma.pdf(first, 3, scale=5) * np.prod(counts, axis=0), first)
    assert_allclose(gappy.log_likelihood, np.log(evidence), rtol=1e-8)
    with pytest.raises(jaxts.DataError, match="row 1"):
        statespace.poisson_gamma_filter([2, 1.5], shape=1.0, rate=1.0)
