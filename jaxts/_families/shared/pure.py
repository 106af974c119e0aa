"""Likelihoods and forecasts of any family, as pure functions of a model and a checked sample."""

from functools import cache, partial

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PRNGKeyArray, PyTree, UInt32

from jaxts._core import schedules
from jaxts._core.batch import Sample
from jaxts._core.derivatives import recomputed, summed
from jaxts._core.programs import kept_jit
from jaxts._families.contract import Future
from jaxts._families.predictive import Predictive, Simulated
from jaxts._families.registry import family_of, traits_of
from jaxts._families.shared.batches import each_model, per_model


@kept_jit
def valid(model: eqx.Module) -> Bool[Array, "*batch"]:
    return each_model(family_of(model).parameters.valid, traits_of(model).batch)(model)


def where_valid(model: eqx.Module, tree: PyTree) -> PyTree:
    """`tree`, with NaN for its floats unless one model's parameters are valid."""
    holds = family_of(model).parameters.valid(model)
    return jax.tree.map(lambda x: jnp.where(holds, x, jnp.nan) if eqx.is_inexact_array(x) else x, tree)


@kept_jit
def log_likelihood(model: eqx.Module, sample: Sample, unread: bool) -> Float[Array, "*batch"]:
    """`unread` says that nobody has yet looked whether the sample has gaps."""
    traits, total = traits_of(model), _total(_schedule(model, unread))

    def one(model: eqx.Module, sample: Sample) -> Array:
        return total(model, sample.trimmed(not traits.counts_rows, True))

    return each_model(one, traits.batch)(model, sample)


@kept_jit
def forecast(
    model: eqx.Module, sample: Sample, exog: Array, key: PRNGKeyArray | None, paths: int, unread: bool
) -> Predictive:
    traits, ahead = traits_of(model), _ahead(_schedule(model, unread), paths)

    def one(model: eqx.Module, sample: Sample, exog: Array, key_data: Array) -> Predictive:
        return ahead(model, sample.trimmed(not traits.counts_rows, False), exog, key_data)

    return each_model(one, traits.batch)(
        model, sample, exog, per_model("key", key_bits(key), 1, traits.batch)
    )


@kept_jit
def sample_paths(
    model: eqx.Module, sample: Sample, exog: Array, key: PRNGKeyArray, paths: int
) -> Float[Array, "*batch paths horizon"]:
    family, traits = family_of(model), traits_of(model)

    def one(model: eqx.Module, sample: Sample, exog: Array, key_data: Array) -> Array:
        state = family.filter.last_state(model, sample.trimmed(not traits.counts_rows, False))
        return where_valid(model, jnp.moveaxis(drawn(model, state, exog, key_data, paths).paths, -1, 0))

    return each_model(one, traits.batch)(model, sample, exog, key_bits(key, traits.batch))


def key_bits(key: PRNGKeyArray | None, shape: tuple[int, ...] = ()) -> UInt32[Array, "*shape 2"]:
    """Any key as the data of threefry keys, so that no result depends on how keys are batched or stored."""
    return (
        jnp.zeros((*shape, 2), jnp.uint32) if key is None else jax.random.bits(key, (*shape, 2), jnp.uint32)
    )


def future_of(exog: Array, key_data: UInt32[Array, "2"]) -> Future:
    return Future(exog, jax.random.wrap_key_data(key_data, impl="threefry2x32"))


def predicted(model: eqx.Module, state: PyTree, exog: Array, key_data: Array, paths: int) -> Predictive:
    """The forecast from a state: of `model.forecast`, of a fit and of a backtest alike."""
    return family_of(model).forecaster.predict(model, state, future_of(exog, key_data), paths)


def drawn(model: eqx.Module, state: PyTree, exog: Array, key_data: Array, paths: int) -> Simulated:
    """Sample paths from a state."""
    path, keys = family_of(model).forecaster.path, jax.random.split(future_of(exog, key_data).key, paths)
    return Simulated(jax.vmap(lambda key: path(model, state, Future(exog, key)), out_axes=-1)(keys))


def _schedule(model: eqx.Module, unread: bool) -> schedules.Schedule:
    schedule = family_of(model).filter.schedule
    return schedules.native if schedule is schedules.by_gaps and not unread else schedule


def _guarded_log_likelihood(model: eqx.Module, sample: Sample) -> Array:
    family = family_of(model)
    value = family.filter.log_likelihood(model, sample)
    return jnp.where(family.parameters.valid(model) & ~jnp.isnan(value), value, -jnp.inf)


def _forecast(model: eqx.Module, sample: Sample, exog: Array, key_data: Array, paths: int) -> Predictive:
    state = family_of(model).filter.last_state(model, sample)
    return where_valid(model, predicted(model, state, exog, key_data, paths))


_total = cache(partial(summed, _guarded_log_likelihood))
_ahead = cache(lambda schedule, paths: recomputed(partial(_forecast, paths=paths), schedule))
