"""Penalised likelihoods."""

from types import ModuleType
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from jaxts._core.precision import caller_dtype, floats, namespace


def as_numbers(*values: Any) -> tuple[Any, ...]:
    """The array module, then each value as floats of one dtype."""
    dtype = caller_dtype(values)
    return namespace(values), *(
        floats(value) if dtype is None else jnp.asarray(value, dtype) for value in values
    )


def ratio_or_infinity(xp: ModuleType, numerator: ArrayLike, divisor: Array | float) -> Array:
    return xp.where(divisor <= 0, xp.inf, numerator / xp.where(divisor <= 0, 1, divisor))[()]


def aic(log_likelihood: ArrayLike, n_params: ArrayLike) -> Array:
    """-2 log L + 2 k. `n_params`, k, counts all that was estimated, the variance included."""
    _, value, k = as_numbers(log_likelihood, n_params)
    return 2 * k - 2 * value


def aicc(log_likelihood: ArrayLike, n_params: ArrayLike, n: ArrayLike) -> Array:
    """-2 log L + 2 k n / (n - k - 1), with k as in `aic`; for a vector series n counts every value."""
    xp, value, k, size = as_numbers(log_likelihood, n_params, n)
    return ratio_or_infinity(xp, 2 * k * size, size - k - 1) - 2 * value


def bic(log_likelihood: ArrayLike, n_params: ArrayLike, n: ArrayLike) -> Array:
    """Schwarz's criterion, -2 log L + k log n, with k as in `aic`."""
    xp, value, k, size = as_numbers(log_likelihood, n_params, n)
    return k * xp.log(size) - 2 * value


def hqic(log_likelihood: ArrayLike, n_params: ArrayLike, n: ArrayLike) -> Array:
    """Hannan and Quinn's criterion, -2 log L + 2 k log log n, with k as in `aic`."""
    xp, value, k, size = as_numbers(log_likelihood, n_params, n)
    return 2 * k * xp.log(xp.log(size)) - 2 * value
