"""The accelerator schedule, forced on a CPU and held to the CPU's own."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import jaxts
from jaxts._core import programs
from jaxts._core.batch import Sample
from jaxts._core.devices import VARIABLE, following
from jaxts._core.fusion import forward_gradient, in_chunks, packed_scan
from jaxts._core.precision import float64
from jaxts._families.registry import estimator_of, family_of
from jaxts._fitting.blocks import repeated
from jaxts._fitting.search import begin

pytestmark = pytest.mark.slow
AIRLINE = np.log(jaxts.datasets.airline().to_numpy())
ROWS = 44
# The model, its gaps and its regressors: one for each way in which an estimator fuses its steps.
KERNELS = {
    "arima": (jaxts.ARIMA((1, 1, 1), (0, 1, 1, 4)), False, 1),
    "arima with gaps": (jaxts.ARIMA((0, 1, 1)), True, 1),
    "arima by adjoint": (jaxts.ARIMA((0, 1, 1)), False, 8),
    "smoothing": (
        jaxts.ExponentialSmoothing(
            error="multiplicative", trend="damped", seasonal="multiplicative", period=3
        ),
        False,
        0,
    ),
    "structural": (jaxts.Structural("linear", period=4), False, 0),
    "structural with gaps": (jaxts.Structural("level", period=2), True, 0),
    "structural by adjoint": (jaxts.Structural("level"), True, 7),
}


@pytest.mark.parametrize("name", KERNELS)
def test_fused_values_and_gradients_are_those_of_the_cpu(name):
    (model, gaps, regressors), random = KERNELS[name], np.random.default_rng(0)
    lengths = np.array([ROWS - 1, 30, 37], np.int32)
    y = np.where(np.arange(ROWS) < lengths[:, None], AIRLINE[: 3 * ROWS].reshape(3, ROWS), np.nan)
    y[:, [2, 17, 18]] = np.nan if gaps else y[:, [2, 17, 18]]
    exog = random.normal(size=(3, ROWS, regressors)) * ~np.isnan(y)[..., None]
    model = jax.tree.map(np.asarray, family_of(model).structure.sized(model, regressors, None))
    estimator = estimator_of(model)

    def both(models, samples):
        prepared, starts, _ = begin(estimator, models, None, samples)
        free = (starts.free[:, 0] + 0.05 * random.normal(size=starts.free[:, 0].shape)).T
        data = jax.tree.map(lambda leaf: jnp.moveaxis(leaf, 0, -1), prepared.data)
        return estimator.evaluate_fused(free, data), estimator.evaluate(free, data)

    with float64():
        traced = eqx.filter_jit(both)(repeated(model, 3), Sample(y, exog, lengths, gaps))
    for found, expected in zip(*map(jax.tree.leaves, jax.device_get(traced)), strict=True):
        assert np.isfinite(expected).all()
        assert_allclose(found, expected, rtol=1e-8, atol=1e-10)


def test_a_forced_fit_reaches_the_same_optima_in_one_wide_block():
    model, y = jaxts.ARIMA((0, 1, 1), (0, 1, 1, 12)), [AIRLINE[2 * i :][: 64 - i % 9] for i in range(36)]
    with following("cpu"):
        expected = jaxts.fit(model, y)
    before = set(programs._programs)
    with following("accelerator"):
        found = jaxts.fit(model, y)
    solvers = [key[1] for key in programs._programs.keys() - before if key[0].__name__ == "solve"]
    assert [(solver.lanes, solver.fused) for solver in solvers] == [(128, True)]
    assert_array_equal(found.status, expected.status)
    assert_allclose(found.log_likelihood, expected.log_likelihood, atol=1e-6)


def test_an_unknown_schedule_is_refused(monkeypatch):
    monkeypatch.setenv(VARIABLE, "gpu")
    with pytest.raises(ValueError, match="JAXTS_SCHEDULE must be cpu or accelerator, not 'gpu'"):
        jaxts.fit(jaxts.ARMA(0, 0), AIRLINE)


@settings(max_examples=8)
@given(st.sampled_from([5, 12, 24]), st.sampled_from([0, 3, 8, 11]), st.booleans())
def test_chunks_meet_the_seasons_as_a_plain_loop_does(time, period, reverse):
    def step(head, season, row):
        return 0.5 * head + season * row, season + head, head - row

    random = np.random.default_rng(time + period)
    head, seasons, rows = (random.normal(size=(*shape, 2)) for shape in ((), (period,), (time,)))
    with float64():
        found = jax.device_get(jax.jit(lambda *given: in_chunks(step, *given, reverse))(head, seasons, rows))
    results, seasons = np.zeros_like(rows), np.roll(seasons, time * reverse, axis=0)
    for t in range(time)[:: -1 if reverse else 1]:
        head, season, results[t] = step(head, seasons[t % period] if period else 0, rows[t])
        if period:
            seasons[t % period] = season
    seasons = np.roll(seasons, -time * (not reverse), axis=0)
    for own, expected in zip(found, (head, seasons, results), strict=True):
        assert_allclose(own, expected, rtol=1e-12)


def test_a_packed_scan_has_the_slopes_of_a_plain_one_even_under_vmap():
    def objective(loop, y, free):
        def step(carry, row):
            state = jnp.tanh(free[0] * carry["state"] + row)
            return {"state": state, "none": carry["none"]}, state.sum(axis=0)

        first = {"state": jnp.stack([free[1], jnp.ones(3)]), "none": jnp.zeros((0, 3))}
        last, results = loop(step, first, y * free[2])
        return (results**2).sum(axis=0) + last["state"][0], None

    def slopes(loop):
        return jax.jit(jax.vmap(lambda y, free: forward_gradient(lambda at: objective(loop, y, at), free)))

    random = np.random.default_rng(0)
    y, free = random.normal(size=(2, 19, 3)), random.normal(size=(2, 3, 3))
    with float64():
        jax.tree.map(assert_allclose, slopes(packed_scan)(y, free), slopes(jax.lax.scan)(y, free))


def test_a_forced_fit_can_be_traced_inside_shard_map():
    mesh = jax.make_mesh((1,), ("series",), axis_types=(jax.sharding.AxisType.Auto,))
    each = jax.vmap(lambda y: jaxts.fit(jaxts.ARIMA((0, 1, 1)), y).log_likelihood)
    sharded = jax.shard_map(each, mesh=mesh, in_specs=jax.P("series"), out_specs=jax.P("series"))
    with following("accelerator"):
        assert jax.eval_shape(sharded, np.ones((2, 21), np.float32)).shape == (2,)
