"""The log-likelihood alone: the reference step, arranged for speed."""

from typing import Any

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxts._statespace.diffuse import Diffuse
from jaxts._statespace.form import StateSpace
from jaxts._statespace.loops import anywhere, native_total, over_time
from jaxts._statespace.step import FilterState, advance, initial_state, without_diffuse
from jaxts._statespace.system import as_columns, system_at, varying_fields

# With more states and outputs than this, the time goes to matrix kernels, not to dispatch.
_SMALL_SYSTEM = 30


def form_log_likelihood(form: StateSpace, y: Float[Array, "time *outputs"]) -> Float[Array, ""]:
    """The log-likelihood of `y`, whose rows are those of the form's time-varying fields."""
    arguments = form, as_columns(y), initial_state(form)[:3]
    if form.states + (form.outputs or 1) > _SMALL_SYSTEM:
        return _log_densities(arguments).sum()
    return native_total(_log_densities, arguments)


def _log_densities(arguments: tuple[StateSpace, Array, tuple[Array, Array, Diffuse]]) -> Array:
    form, y, start = arguments

    def step(moments: tuple[Any, ...], row: tuple[Array, dict[str, Array]]) -> tuple[tuple[Any, ...], Array]:
        system, state = system_at(form, row[1]), FilterState(moments[0], moments[1], moments[2], jnp.int32(0))

        def starting() -> tuple[tuple[Any, ...], Array]:
            following, updates = advance(system, state, row[0])
            return following[:3], updates.log_density.sum()

        def settled() -> tuple[tuple[Any, ...], Array]:
            following, updates = advance(system, without_diffuse(state), row[0])
            return (*following[:2], state.diffuse), updates.log_density.sum()

        if not any(form.diffuse):
            return settled()
        return lax.cond(anywhere(state.diffuse.factor != 0), starting, settled)

    return over_time(step, start, (y, varying_fields(form)))[1]
