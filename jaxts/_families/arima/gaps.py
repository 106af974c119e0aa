"""What the ARIMA estimator works out once for a series with gaps."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxts._families.arima.orders import Coefficients
from jaxts._families.arima.process import Process
from jaxts._statespace import companion
from jaxts._statespace.schur_gaps import Pulses


class Filled(NamedTuple):
    """The differences of a series and its regressors, as though their gaps held values."""

    series: Float[Array, " time"]
    basis: Float[Array, "time regressors"]
    pulses: Pulses
    start_up: Float[Array, ""]
    """The log variances of the diffuse rows, which the pulses' determinant includes."""
    usable: Bool[Array, ""]
    """Whether the gaps are few, and the other values determine each of them."""


class Gaps(NamedTuple):
    observed: Bool[Array, " time"]
    schedule: companion.Schedule
    switches: tuple[Array | int, ...] | None
    filled: Filled | None = None


def with_pulses(
    process: Process,
    series: Array,
    basis: Array,
    observed: Bool[Array, " time"],
    nobs: Array,
    start_up: Array,
) -> Filled:
    rows = jnp.arange(len(observed), dtype=jnp.int32)
    length = jnp.where(observed, rows + 1, 0).max()
    missing = jnp.cumsum(~observed & (rows < length), dtype=jnp.int32)
    # With more gaps than this, the companion filter is as fast.
    room, count = process.orders.states, missing[-1]
    places = jnp.sum(missing[None] <= jnp.arange(room, dtype=jnp.int32)[:, None], axis=1, dtype=jnp.int32)
    usable = (count <= room) & (nobs == length - process.lost - count)
    pulses = Pulses(process.differencing, places - process.lost, jnp.minimum(count, room))
    return Filled(process.differences(series), process.differences(basis), pulses, start_up, usable)


def differences_across_gaps(
    process: Process, levels: Float[Array, "time columns"], observed: Bool[Array, " time"]
) -> tuple[Float[Array, "time columns"], companion.Schedule]:
    """Each column's standardised errors under the differencing alone: away from gaps, its differences."""
    orders = dataclasses.replace(process.orders, lags=Coefficients((), (), (), ()), fixed=())
    empty = Coefficients(*[levels[:0, 0]] * 4)
    walk = Process(orders, empty, process.switches, jnp.zeros_like(process.mean))
    state = walk.initial_state()

    def errors(column: Array) -> tuple[Array, companion.Schedule]:
        _, predictions, schedule = walk.advance(state, column, observed, None)
        return (column - predictions.mean) * lax.rsqrt(predictions.variance), schedule

    return jax.vmap(errors, 1, (1, None))(levels)
