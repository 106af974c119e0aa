"""Maps between constrained values and unconstrained vectors."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Array, Bool, Float

from jaxts._core.polynomials import from_partials, to_partials


class Constraint(NamedTuple):
    """`free` flattens a value to an unconstrained vector; `bound` maps one back to a given shape."""

    free: Callable[[Array], Float[Array, " free"]]
    bound: Callable[[Float[Array, " free"], tuple[int, ...]], Array]
    holds: Callable[[Array], Bool[Array, "..."]] = jnp.isfinite
    """Whether a value makes a model: inside the range, or on an edge that does."""
    sides: tuple[bool, bool] = (False, False)
    """Whether a bound lies at minus infinity in each coordinate, and whether one lies at plus infinity."""


def elementwise(free: Callable[[Array], Array], bound: Callable[[Array], Array], **rest: Any) -> Constraint:
    return Constraint(
        lambda value: free(value).ravel(), lambda vector, shape: bound(vector).reshape(shape), **rest
    )


def within_range(logarithm: Array) -> Array:
    """A logarithm, levelling off a little before its number would leave the range of the floats."""
    limit = 0.85 * math.log(jnp.finfo(logarithm.dtype).max)
    return jnp.clip(logarithm, -limit, limit)


def safe_exp(vector: Array) -> Array:
    return jnp.exp(within_range(vector))


def largest_log_variance(dtype: DTypeLike) -> float:
    """Of an autoregression with unit noise, that leaves a filter enough digits."""
    return -0.55 * math.log(jnp.finfo(dtype).eps)


def well_conditioned(vector: Array) -> Array:
    """Inverse hyperbolic tangents of partial autocorrelations, shrunk if rounding would make them unit roots.

    The variance of the autoregression is the product of their squared hyperbolic cosines.
    """
    limit = largest_log_variance(vector.dtype)
    log_variance = 2 * jnp.sum(jnp.logaddexp(vector, -vector) - math.log(2))
    return vector * (limit / jnp.maximum(log_variance, limit))


def interval(low: float, high: float) -> Constraint:
    def bound(vector: Array) -> Array:
        limit = -0.75 * math.log(jnp.finfo(vector.dtype).eps)
        return low + (high - low) * jax.nn.sigmoid(jnp.clip(vector, -limit, limit))

    return elementwise(
        lambda value: jnp.log(value - low) - jnp.log(high - value),
        bound,
        holds=lambda value: (low <= value) & (value <= high),
        sides=(True, True),
    )


def _polynomial(sign: int) -> Constraint:
    # A moving average that is not invertible still has a likelihood.
    return elementwise(
        lambda value: jnp.arctanh(to_partials(sign * value)),
        lambda vector: sign * from_partials(jnp.tanh(well_conditioned(vector))),
        holds=(lambda value: jnp.abs(to_partials(value)) < 1) if sign > 0 else jnp.isfinite,
        sides=(True, True),
    )


def _free_covariance(value: Array) -> Array:
    factor = jnp.linalg.cholesky(value)
    scales = jnp.diag(factor)
    return jnp.concatenate([jnp.log(scales), (factor / scales[:, None])[np.tril_indices(len(value), -1)]])


def _bound_covariance(vector: Array, shape: tuple[int, ...]) -> Array:
    size = shape[0]
    unit = jnp.eye(size, dtype=vector.dtype).at[np.tril_indices(size, -1)].set(vector[size:])
    factor = jnp.sqrt(safe_exp(2 * vector[:size]))[:, None] * unit
    return factor @ factor.T


def _is_covariance(value: Array) -> Bool[Array, ""]:
    scales = jnp.sqrt(jnp.diag(value))
    scales = jnp.where(scales == 0, 1, scales)
    return jnp.linalg.eigvalsh(value / scales / scales[:, None])[0] > -(jnp.finfo(value.dtype).eps ** 0.5)


_SIGNED = interval(-1.0, 1.0)


CONSTRAINTS = {
    "real": elementwise(lambda value: value, lambda vector: vector),
    "positive": elementwise(jnp.log, safe_exp, holds=lambda value: value >= 0, sides=(True, False)),
    "unit": interval(0.0, 1.0),
    "correlation": elementwise(
        jnp.arctanh,
        lambda vector: _SIGNED.bound(2 * vector, vector.shape),
        holds=_SIGNED.holds,
        sides=(True, True),
    ),
    "stationary": _polynomial(1),
    "invertible": _polynomial(-1),
    "covariance": Constraint(_free_covariance, _bound_covariance, _is_covariance),
    "fixed": Constraint(
        lambda value: value.ravel()[:0], lambda vector, shape: vector, lambda value: jnp.bool_(True)
    ),
}
