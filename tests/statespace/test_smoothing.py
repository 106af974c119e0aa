"""Smoothers and samplers against the dense Gaussian."""

import jax
import numpy as np
import pytest
from dense import Dense
from forms import ROWS, local_level, random_form, random_series
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import jaxts
from jaxts import statespace

DRAWS = 20_000


@pytest.mark.parametrize("kind", ["mixed", "varying"])
@given(seed=st.integers(0, 10_000))
def test_smoother_matches_the_dense_gaussian(kind, seed):
    form = random_form(seed, kind)
    y = random_series(seed, form)
    result, expected = jaxts.smooth(form, y, covariances=True), Dense(form, ROWS).given(y)
    design = np.broadcast_to(form.design, (ROWS, form.outputs or 1, form.states))
    signal = np.einsum("tkm,tm->tk", design, expected.state_mean) + form.observation_offset
    pairs = [
        (result.state_mean, expected.state_mean),
        (result.state_cov, expected.state_cov),
        (result.state_variance, np.einsum("tii->ti", expected.state_cov)),
        (result.imputed, expected.mean),
        (result.imputed_variance, np.einsum("tii->ti", expected.cov)),
        (result.signal, signal),
        (result.signal_variance, np.einsum("tki,tij,tkj->tk", design, expected.state_cov, design)),
    ]
    for actual, wanted in pairs:
        assert_allclose(actual.reshape(wanted.shape), wanted, rtol=1e-7, atol=1e-7)


def test_fixed_point_smoother_matches_the_dense_gaussian():
    form, row = random_form(5, "mixed"), 1
    y = random_series(5, form)
    result = statespace.smooth_fixed_point(form, y, row)
    for last in (4, 7, ROWS - 1):
        expected = Dense(form, ROWS).given(y[: last + 1])
        assert_allclose(result.mean[last - row], expected.state_mean[row], atol=1e-8)
        assert_allclose(result.cov[last - row], expected.state_cov[row], atol=1e-8)


def assert_moments(draws, mean, cov):
    """Within five standard errors, entry by entry."""
    draws, spread = np.reshape(draws, (DRAWS, -1)), np.sqrt(np.maximum(np.diag(cov), 0))
    assert np.all(abs(draws.mean(axis=0) - mean.ravel()) <= 5 * spread / DRAWS**0.5 + 1e-8)
    assert np.all(abs(np.cov(draws.T) - cov) <= 5 * np.outer(spread, spread) * (2 / DRAWS) ** 0.5 + 1e-8)


def keys():
    return jax.random.split(jax.random.key(0), DRAWS)


def test_sampler_has_the_dense_moments(x64):
    form = random_form(2, "varying")
    states, series = jax.vmap(lambda key: statespace.sample_joint(form, key, ROWS))(keys())
    dense = Dense(form, ROWS)
    assert_moments(np.hstack([states.reshape(DRAWS, -1), series.reshape(DRAWS, -1)]), dense.mean, dense.cov)


@jax.jit
def posterior_draws(form, y):
    return jax.vmap(lambda key: statespace.sample_posterior(form, key, y))(keys())


@settings(max_examples=3)
@given(seed=st.integers(0, 10_000))
def test_simulation_smoother_has_the_dense_moments(x64, seed):
    form = random_form(seed, "mixed")
    y = random_series(seed, form)
    draws, expected = posterior_draws(form, y), Dense(form, ROWS).given(y)
    assert_moments(draws.states, expected.state_mean, expected.joint_state_cov)
    for row in range(ROWS):
        assert_moments(draws.series[:, row], expected.mean[row], expected.cov[row])
    assert_array_equal(np.asarray(draws.series[0])[~np.isnan(y)], y[~np.isnan(y)])


def test_sampling_continues_a_filter_only_once_it_knows_the_state():
    form, key = local_level(1.0, 1.0), jax.random.key(0)
    unknown = statespace.initial_state(form)
    known = statespace.step(form, unknown, 1000.0).state
    assert np.all(abs(jaxts.sample(form, key, 5, state=known) - 1000) < 20)
    assert np.isnan(jaxts.sample(form, key, 5, state=unknown)).all()
