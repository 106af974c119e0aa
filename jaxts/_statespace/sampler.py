"""Random draws from a form: unconditional, continuing a filter, or given a whole series."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxts._core.control import scan
from jaxts._statespace.diffuse import undetermined
from jaxts._statespace.form import StateSpace, rebuilt
from jaxts._statespace.kalman import reported
from jaxts._statespace.products import applied, covariance_root, diagonal
from jaxts._statespace.smoother import kalman_smoother
from jaxts._statespace.step import (
    FilterState,
    condition,
    initial_state,
    joint_of,
    rounding_floors,
    successor,
    without_diffuse,
)
from jaxts._statespace.system import as_columns, like_series, system_at, varying_fields


class Draw(NamedTuple):
    """One random path of the states and of the series."""

    states: Float[Array, "time m"]
    series: Float[Array, "time *outputs"]


def draw(form: StateSpace, key: PRNGKeyArray, length: int, state: FilterState | None = None) -> Draw:
    """A path from `state`, or from the start with diffuse states at their initial mean."""
    start = without_diffuse(initial_state(form)) if state is None else state
    outputs, dtype = form.outputs or 1, start.mean.dtype
    first_key, noise_key = jax.random.split(key)
    first = start.mean + applied(
        covariance_root(start.cov), jax.random.normal(first_key, start.mean.shape, dtype)
    )
    fields = varying_fields(form)
    steady_noise = not any(name.endswith("_cov") for name in fields)
    root = covariance_root(system_at(form, {name: field[0] for name, field in fields.items()}).noise_cov)

    def step(present: Array, row: tuple[Array, dict[str, Array]]) -> tuple[Array, Draw]:
        system = system_at(form, row[1])
        noise = applied(root if steady_noise else covariance_root(system.noise_cov), row[0])
        joint = system.offset + applied(system.matrix, present) + noise
        return joint[outputs:], Draw(present, like_series(form, joint[:outputs]))

    noise = jax.random.normal(noise_key, (length, outputs + form.states), dtype)
    path = scan(step, first, (noise, fields))[1]
    if not start.diffuse.factor.size:
        return path

    def unknown(state: FilterState, row: dict[str, Array]) -> tuple[FilterState, Draw]:
        joint = joint_of(system_at(form, row), state)
        flags = Draw(undetermined(state.diffuse), like_series(form, undetermined(joint.diffuse)[:outputs]))
        return state._replace(diffuse=joint.part(outputs).diffuse), flags

    flags = scan(unknown, start, fields, length=length)[1]
    return Draw(*(jnp.where(flag, jnp.nan, part) for flag, part in zip(flags, path, strict=True)))


def draw_from_shocks(
    form: StateSpace, shocks: Float[Array, "time *outputs"], state: FilterState | None
) -> Float[Array, "time *outputs"]:
    """The series whose one-step errors, over their standard deviations, are `shocks`."""
    outputs = form.outputs or 1

    def step(state: FilterState, row: tuple[Array, dict[str, Array]]) -> tuple[FilterState, Array]:
        system = system_at(form, row[1])
        joint = joint_of(system, state)
        mean, cov = reported(joint.part(0, outputs))
        y = mean + jnp.sqrt(jnp.maximum(diagonal(cov), 0)) * row[0]
        # A mask that ignores the shocks lets all paths under vmap share one covariance recursion.
        after = condition(joint, y, rounding_floors(system, state), jnp.isfinite(diagonal(cov)))[0]
        return successor(after, state, outputs), y

    start = without_diffuse(initial_state(form)) if state is None else state
    return like_series(form, scan(step, start, (as_columns(shocks), varying_fields(form)))[1])


def draw_posterior(form: StateSpace, key: PRNGKeyArray, y: Float[Array, "time *outputs"]) -> Draw:
    """Durbin and Koopman's simulation smoother: a prior draw, moved by smoothing its errors."""
    prior = draw(form, key, len(y))
    means: dict[str, Any] = dict.fromkeys(["state_offset", "observation_offset", "initial_mean"])
    centred = rebuilt(form, **means, time_varying=[name for name in form.time_varying if name not in means])
    gap = jnp.isnan(y)
    shift = kalman_smoother(centred, jnp.where(gap, 0, y) - prior.series, observed=as_columns(~gap))
    return Draw(prior.states + shift.state_mean, jnp.where(gap, prior.series + shift.imputed, y))
