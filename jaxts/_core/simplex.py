"""Maps from unconstrained vectors to non-negative weights that sum to at most one."""

import jax
import jax.numpy as jnp
from jax.typing import DTypeLike
from jaxtyping import Array, Bool

from jaxts._core.constraints import elementwise


def _logits(weights: Array) -> Array:
    eps = jnp.finfo(weights.dtype).eps
    parts = jnp.append(weights, 1 - weights.sum())
    logs = jnp.log(jnp.where(parts < -16 * eps, jnp.nan, jnp.maximum(parts, eps)))
    return logs[:-1] - logs[-1]


def _softmax(vector: Array) -> Array:
    return jax.nn.softmax(jnp.append(vector, jnp.zeros(1, vector.dtype)))[:-1]


def _angles(weights: Array) -> Array:
    total = jnp.maximum(weights.sum(), jnp.finfo(weights.dtype).tiny)
    return jnp.sqrt(jnp.maximum(weights, 0) / total) * jnp.arcsin(jnp.sqrt(jnp.minimum(total, 1)))


def _squared_sines(vector: Array) -> Array:
    if len(vector) <= 1:
        return jnp.sin(vector) ** 2
    square = jnp.sum(vector**2)
    small = square < 1e-8
    radius = jnp.sqrt(jnp.where(small, 1, square))
    return vector**2 * jnp.where(small, 1 - square / 3, (jnp.sin(radius) / radius) ** 2)


def edge_margin(dtype: DTypeLike) -> float:
    """How near its limit a fitted weight has to be to count as on it."""
    return max(1e-5, 1000 * float(jnp.finfo(dtype).eps))


def pinned(weights: Array) -> Bool[Array, " weights"]:
    """The weights that sit at zero or one, where they have no standard error."""
    return jnp.minimum(weights, 1 - weights) < edge_margin(weights.dtype)


def on_edges(vector: Array, point: Array, held: Bool[Array, " free"]) -> Array:
    """A closed chart's `vector` with the `held` entries of `point`, exactly zero if they stand for zero."""
    return jnp.where(held, jnp.where(jnp.abs(point) < 0.5, 0, point), vector)


OPEN_SIMPLEX = elementwise(_logits, _softmax)
"""One to one, as samplers need; the edges lie at infinity."""

CLOSED_SIMPLEX = elementwise(_angles, _squared_sines)
"""Smooth, and reaches every edge at a finite point, where an optimiser sees an ordinary minimum."""
