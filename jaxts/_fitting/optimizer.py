"""The default optimiser: BFGS in a trust radius, needing one evaluation an iteration.

The update is Nocedal and Wright's (2006), with Powell's damping.

A line search inside `vmap` makes every series wait for the slowest. Here a trial point that fails is
simply followed by a nearer one, so each series of a block moves at its own pace.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

_FIRST_RADIUS = 0.5
_LARGEST_RADIUS = 16.0
_SUFFICIENT_DECREASE = 1e-4
_DAMPING = 0.2


class Optimizer(NamedTuple):
    """An optax transformation that takes extra arguments, without the time that importing optax takes."""

    init: Callable[..., Any]
    update: Callable[..., Any]


class BfgsState(NamedTuple):
    """The last accepted point, and the step from it to the trial: `fraction` of the quasi-Newton step."""

    point: Float[Array, " free"]
    value: Float[Array, ""]
    gradient: Float[Array, " free"]
    inverse_hessian: Float[Array, "free free"]
    radius: Float[Array, ""]
    fraction: Float[Array, ""]


def rounding(value: Array) -> Array:
    """Differences in the objective below this are noise."""
    return 8 * jnp.finfo(value.dtype).eps * (1 + jnp.abs(value))


def _init(point: Array) -> BfgsState:
    zero = jnp.zeros((), point.dtype)
    identity = jnp.eye(len(point), dtype=point.dtype)
    return BfgsState(point, zero + jnp.inf, jnp.zeros_like(point), identity, zero + _FIRST_RADIUS, zero)


def _update(
    gradient: Array, state: BfgsState, params: Array, *, value: Array, **_: object
) -> tuple[Array, BfgsState]:
    step = params - state.point
    slope, length = jnp.sum(state.gradient * step), jnp.sqrt(jnp.sum(step**2))
    finite = jnp.isfinite(value + gradient.sum())
    rise = value - state.value
    accepted = finite & (rise <= _SUFFICIENT_DECREASE * slope + rounding(value))

    # Powell's damping keeps the update positive definite where the objective is not convex.
    change, expected = gradient - state.gradient, -state.fraction * state.gradient
    curvature, expected_curvature = jnp.sum(change * step), -state.fraction * slope
    low = curvature < _DAMPING * expected_curvature
    blend = jnp.where(low, (1 - _DAMPING) * expected_curvature / (expected_curvature - curvature), 1)
    change = blend * change + (1 - blend) * expected
    weight = 1 / jnp.where(low, _DAMPING * expected_curvature, curvature)
    image = jnp.sum(state.inverse_hessian * change[:, None], axis=0)
    half = weight * ((1 + weight * jnp.sum(change * image)) / 2 * step - image)
    learnt = state.inverse_hessian + half[:, None] * step + step[:, None] * half
    informative = finite & (expected_curvature > 0) & jnp.isfinite(half.sum()) & (accepted | (curvature > 0))
    inverse_hessian = jnp.where(informative, learnt, state.inverse_hessian)

    parabola = jnp.where(finite, -slope / (2 * (rise - slope)), 0.25)
    shrunk = length * jnp.where(parabola > 0.1, jnp.minimum(parabola, 0.5), 0.1)
    radius = jnp.where(accepted, jnp.clip(3 * length, state.radius, _LARGEST_RADIUS), shrunk)
    point, value = jnp.where(accepted, params, state.point), jnp.where(accepted, value, state.value)
    gradient = jnp.where(accepted, gradient, state.gradient)
    direction = -jnp.sum(inverse_hessian * gradient[:, None], axis=0)
    fraction = jnp.minimum(1, radius / jnp.sqrt(jnp.sum(direction**2)))
    return point + fraction * direction - params, BfgsState(
        point, value, gradient, inverse_hessian, radius, fraction
    )


BFGS = Optimizer(_init, _update)
