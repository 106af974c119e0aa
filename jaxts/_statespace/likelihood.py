"""The log-likelihood or the last state alone: the reference step of `step.py`, arranged for speed.

Once the diffuse start-up is over, a branch skips its algebra (Durbin and Koopman, 2012, section 5.2).
"""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int, PyTree

from jaxts._core.derivatives import recomputed, summed
from jaxts._core.schedules import in_turn
from jaxts._statespace.diffuse import Diffuse
from jaxts._statespace.form import StateSpace
from jaxts._statespace.loops import anywhere, over_time
from jaxts._statespace.step import FilterState, advance, initial_state, without_diffuse
from jaxts._statespace.system import as_columns, system_at, varying_fields

Moments = tuple[Array, Array, Diffuse]

# With more states and outputs than this, the time goes to matrix kernels, not to dispatch.
_SMALL_SYSTEM = 30


def form_log_likelihood(form: StateSpace, y: Float[Array, "time *outputs"]) -> Float[Array, ""]:
    """The log-likelihood of `y`, whose rows are those of the form's time-varying fields."""
    return _total(form, as_columns(y), initial_state(form)[:3])


def form_last_state(
    form: StateSpace, y: Float[Array, "time *outputs"], length: Int[Array, ""]
) -> FilterState:
    """The state after the first `length` rows."""
    inside = jnp.arange(len(y), dtype=jnp.int32) < length
    return FilterState(*_last(form, as_columns(y), initial_state(form)[:3], inside), jnp.int32(length))


def _scan(form: StateSpace, y: Array, start: Moments, inside: Array | None = None) -> tuple[Moments, Array]:
    def step(moments: Moments, row: tuple[Array, dict[str, Array], Array | None]) -> tuple[Moments, Array]:
        system, state = system_at(form, row[1]), FilterState(*moments, jnp.int32(0))

        def starting() -> tuple[Moments, Array]:
            following, updates = advance(system, state, row[0])
            return following[:3], updates.log_density.sum()

        def settled() -> tuple[Moments, Array]:
            following, updates = advance(system, without_diffuse(state), row[0])
            return (*following[:2], state.diffuse), updates.log_density.sum()

        following, density = (
            lax.cond(anywhere(state.diffuse.factor != 0), starting, settled)
            if any(form.diffuse)
            else settled()
        )
        if row[2] is not None:
            following = jax.tree.map(partial(jnp.where, row[2]), following, moments)
        return following, density

    return over_time(step, start, (y, varying_fields(form), inside))


def _by_size(kernel: Callable[..., PyTree], *arguments: PyTree) -> PyTree:
    form = next(leaf for leaf in jax.tree.leaves(arguments, _is_form) if _is_form(leaf))
    small = form.states + (form.outputs or 1) <= _SMALL_SYSTEM
    return in_turn(kernel, *arguments) if small else kernel(*arguments)


def _is_form(node: object) -> bool:
    return isinstance(node, StateSpace)


_total = summed(lambda *arguments: _scan(*arguments)[1], _by_size)
_last = recomputed(lambda *arguments: _scan(*arguments)[0], _by_size)
