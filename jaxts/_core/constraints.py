"""Maps between constrained values and unconstrained vectors."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxts._core.polynomials import from_partials, to_partials


class Constraint(NamedTuple):
    """`free` flattens a value to an unconstrained vector; `bound` maps one back to a given shape."""

    free: Callable[[Array], Float[Array, " free"]]
    bound: Callable[[Float[Array, " free"], tuple[int, ...]], Array]


def elementwise(free: Callable[[Array], Array], bound: Callable[[Array], Array]) -> Constraint:
    return Constraint(lambda value: free(value).ravel(), lambda vector, shape: bound(vector).reshape(shape))


def interval(low: float, high: float) -> Constraint:
    return elementwise(
        lambda value: jnp.log(value - low) - jnp.log(high - value),
        lambda vector: low + (high - low) * jax.nn.sigmoid(vector),
    )


def _polynomial(sign: int) -> Constraint:
    return elementwise(
        lambda value: jnp.arctanh(to_partials(sign * value)),
        lambda vector: sign * from_partials(jnp.tanh(vector)),
    )


def _free_covariance(value: Array) -> Array:
    factor = jnp.linalg.cholesky(value)
    scales = jnp.diag(factor)
    return jnp.concatenate([jnp.log(scales), (factor / scales[:, None])[np.tril_indices(len(value), -1)]])


def _bound_covariance(vector: Array, shape: tuple[int, ...]) -> Array:
    size = shape[0]
    unit = jnp.eye(size, dtype=vector.dtype).at[np.tril_indices(size, -1)].set(vector[size:])
    factor = jnp.exp(vector[:size])[:, None] * unit
    return factor @ factor.T


CONSTRAINTS = {
    "real": elementwise(lambda value: value, lambda vector: vector),
    "positive": elementwise(jnp.log, jnp.exp),
    "unit": interval(0.0, 1.0),
    "correlation": elementwise(jnp.arctanh, jnp.tanh),
    "stationary": _polynomial(1),
    "invertible": _polynomial(-1),
    "covariance": Constraint(_free_covariance, _bound_covariance),
    "fixed": Constraint(lambda value: value.ravel()[:0], lambda vector, shape: vector),
}
