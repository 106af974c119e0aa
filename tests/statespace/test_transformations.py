"""Derivatives, batching, precision, memory and lowering of the engine."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from dense import Dense, slopes
from derivatives import assert_derivatives
from forms import ROWS, local_level, random_form, random_series
from lowering import assert_lowers
from numpy.testing import assert_allclose

import jaxts
from jaxts import StateSpace, statespace
from jaxts._statespace import loops

pytestmark = pytest.mark.slow
Y = np.array([np.nan, 1.0, np.nan, np.nan, 0.5, -1.0, 2.0, np.nan, 1.5, 1.0])
POINT = np.array([0.999, 0.9, 0.5, 0.0])


def form_at(point):
    """A diffuse state with a free transition, and a nearly integrated AR(1), with optional noise."""
    ar, growth, variance, noise = point
    return StateSpace(
        transition=[[growth, 0.0], [0.0, ar]], design=[1.0, ar], state_cov=[[variance, 0.0], [0.0, 1.0]],
        observation_cov=noise, diffuse=[True, False],
    )  # fmt: skip


@pytest.mark.parametrize("method", ["standard", "square_root"])
def test_derivatives_across_gaps_near_a_unit_root(x64, method):
    def value(point):
        return statespace.log_likelihood(form_at(point), Y, method=method)

    assert_derivatives(value, lambda point: Dense(form_at(point), ROWS).log_likelihood(Y), POINT)


def test_parallel_filter_differentiates(x64):
    def form(point):
        return StateSpace(
            transition=[[point[0]]], design=[1.0], state_cov=[[point[1]]], observation_cov=point[2]
        )

    gradient = jax.jit(
        jax.grad(lambda point: statespace.log_likelihood(form(point), Y[3:6], method="parallel"))
    )
    expected = slopes(lambda point: Dense(form(point), 3).log_likelihood(Y[3:6]), POINT[:3])
    assert_allclose(gradient(POINT[:3]), expected, rtol=1e-5)


def test_transformations_compose_in_any_order(x64):
    def value(level, y):
        return statespace.log_likelihood(local_level(level, 1.0), y)

    def dense(point):
        return sum(Dense(local_level(point[0], 1.0), ROWS).log_likelihood(y) for y in (point[1:], Y[::-1]))

    batch, point = np.stack([Y, Y[::-1]]), np.r_[0.7, Y]
    expected = np.where(np.isnan(point), 0, slopes(dense, point))
    total = jax.jit(jax.grad(lambda level, batch: jax.vmap(partial(value, level))(batch).sum(), (0, 1)))(
        0.7, batch
    )
    assert_allclose(np.r_[total[0], total[1][0]], expected, atol=1e-6)
    each = jax.jit(jax.vmap(jax.grad(value), (None, 0)))
    assert_allclose(each(0.7, batch).sum(), expected[0], rtol=1e-6)
    assert_allclose(
        jax.jit(lambda x: jax.jvp(lambda x: value(x, Y), (x,), (1.0,))[1])(0.7), each(0.7, batch)[0]
    )
    second = slopes(lambda point: each(float(point[0]), batch)[0], point[:1])
    assert_allclose(jax.jit(jax.grad(jax.grad(value)))(0.7, Y), second[0], rtol=1e-6)


def test_smoother_differentiates_across_gaps(x64):
    def imputed(level):
        result = jaxts.smooth(local_level(level, 1.0), Y)
        return (result.imputed + result.imputed_variance).sum()

    def dense(point):
        moments = Dense(local_level(point[0], 1.0), ROWS).given(Y)
        return moments.mean.sum() + moments.cov.sum()

    assert_allclose(jax.jit(jax.grad(imputed))(0.7), slopes(dense, np.array([0.7]))[0], rtol=1e-6)


def test_an_explosive_traced_transition_has_no_likelihood(x64):
    value = jax.jit(lambda point: statespace.log_likelihood(form_at(point), Y))
    assert np.isfinite(value(POINT))
    assert value(POINT + [0.002, 0, 0, 0]) == value(POINT - [0, 0, 9, 0]) == -np.inf


def test_float32_stays_float32_and_accurate():
    form = random_form(0, "mixed")
    y = random_series(0, form)
    with jax.enable_x64(True):
        single = jnp.asarray(y, np.float32)
        value = statespace.log_likelihood(form, single)
        shapes = jax.eval_shape(lambda y: [call(form, y) for call in KERNELS.values()], single)
    assert_allclose(value, Dense(form, ROWS).log_likelihood(y), rtol=1e-5)
    assert value.dtype == np.float32
    assert not [leaf for leaf in jax.tree.leaves(shapes) if leaf.dtype == np.float64]


def test_checkpointing_changes_no_value_or_gradient(x64, monkeypatch):
    def total(rate, rows):
        last, path = loops.over_time(lambda x, row: (jnp.sin(rate * x + row), x), 0.5 * rate, rows)
        return last + jnp.sum(path * rows)

    rows = np.random.default_rng(0).normal(size=401)
    plain = jax.value_and_grad(total)(0.9, rows)
    monkeypatch.setattr(loops, "_KEPT_VALUES", 0)
    assert_allclose(jax.value_and_grad(total)(0.9, rows), plain, rtol=1e-12)


def test_the_gradient_of_a_million_rows_needs_little_memory(x64):
    form = random_form(0, "mixed")
    y = jax.ShapeDtypeStruct((1_000_000, 2), np.float64)
    compiled = jax.jit(jax.grad(statespace.log_likelihood)).lower(form, y).compile()
    assert compiled.memory_analysis().temp_size_in_bytes < 100e6


KERNELS = {
    "filter": partial(jaxts.filter, covariances=True),
    "square_root": partial(jaxts.filter, method="square_root"),
    "parallel": lambda form, y: jaxts.filter(form, jnp.tile(y, (7, 1)), method="parallel"),
    "smooth": jaxts.smooth,
    "fixed_point": partial(statespace.smooth_fixed_point, row=0),
    "posterior": lambda form, y: statespace.sample_posterior(form, jax.random.key(0), y),
    "predict": lambda form, y: statespace.predict(form, jaxts.filter(form, y).state, 3),
    "steady": lambda form, y: statespace.innovations_form(
        jax.tree.map(lambda leaf: jnp.asarray(leaf, y.dtype), form)
    ),
    "ranks": lambda form, y: statespace.controllability(form.transition, y[:4]),
    "counts": lambda form, y: statespace.poisson_gamma_filter(y[:, 0], shape=1.0, rate=1.0),
}


@pytest.mark.parametrize("name", KERNELS)
def test_kernels_lower_for_accelerators(name):
    form = random_form(0, "mixed")
    assert_lowers(KERNELS[name], form, random_series(0, form))


@pytest.mark.parametrize("backend", ["cpu", "gpu"])
def test_batched_gradient_lowers_for_accelerators(backend, monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: backend)
    # A length of its own keeps each backend's trace out of the other's cache.
    batch = np.zeros((3, 17 + (backend == "gpu"), 2))
    assert_lowers(jax.vmap(jax.grad(statespace.log_likelihood), (None, 0)), random_form(0, "mixed"), batch)
