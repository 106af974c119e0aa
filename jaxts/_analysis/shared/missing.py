"""Pieces for kernels on one series in which NaN marks a missing value."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int


def count(x: Float[Array, "time *variables"]) -> Float[Array, "*variables"]:
    """The number of observed values, in the dtype of `x`."""
    return jnp.sum(~jnp.isnan(x), axis=0).astype(x.dtype)


def zero_filled(x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    return jnp.where(jnp.isnan(x), 0, x)


def center(x: Float[Array, "time *variables"]) -> tuple[Array, Array]:
    """The mean, and the deviations from it with zeros where `x` is missing."""
    observed = ~jnp.isnan(x)
    # Taking off one value first makes a constant series exactly zero, and saves a huge level's digits.
    pivot = lax.stop_gradient(jnp.max(jnp.where(observed, x, -jnp.inf), axis=0))
    moved = jnp.where(observed, x - pivot, 0)
    rest = jnp.sum(moved, axis=0) / count(x)
    return pivot + rest, jnp.where(observed, moved - rest, 0)


def unit_scaled(x: Float[Array, "time *variables"]) -> Float[Array, "time *variables"]:
    """`x` over its largest magnitude, so that powers cannot overflow; NaN if it is all zero.

    The divisor is a constant to derivatives, which is right for any statistic free of scale.
    """
    return x / lax.stop_gradient(jnp.max(jnp.abs(x), axis=0))


def span(x: Float[Array, " time"]) -> tuple[Int[Array, ""], Int[Array, ""]]:
    """The first observed row, and the number of rows from it to the last observed one."""
    rows, observed = jnp.arange(len(x)), ~jnp.isnan(x)
    first = jnp.min(jnp.where(observed, rows, len(x)))
    return first, jnp.maximum(jnp.max(jnp.where(observed, rows, -1)) + 1 - first, 0)


def advanced(x: Float[Array, " time"], rows: Int[Array, ""] | int) -> Float[Array, " time"]:
    """x[t + rows], NaN beyond either end."""
    source = jnp.arange(len(x)) + rows
    return jnp.where((source >= 0) & (source < len(x)), x.take(source, mode="clip"), jnp.nan)


def closed_up(x: Float[Array, " time"]) -> Float[Array, " time"]:
    """The observed values in order, followed by NaN."""
    observed = ~jnp.isnan(x)
    target = jnp.where(observed, jnp.cumsum(observed) - 1, len(x))
    return jnp.full_like(x, jnp.nan).at[target].set(x, mode="drop")


def lagged(x: Float[Array, " time"], lags: Int[Array, " k"]) -> Float[Array, "time k"]:
    """Columns x[t - lag] for lags of 0 or more, NaN before the first row."""
    source = jnp.arange(len(x))[:, None] - lags
    return jnp.where(source >= 0, x.take(source, mode="clip"), jnp.nan)


def on_span(function: Callable[[Array, Array], Any], x: Float[Array, " time"]) -> Any:
    """`function(x, length)` on `x` without its leading NaN, with each returned series put back in place."""
    first, length = span(x)
    inside = jnp.arange(len(x)) < length
    result = function(advanced(x, first), length)
    return jax.tree.map(lambda series: advanced(jnp.where(inside, series, jnp.nan), -first), result)


def in_rows(x: Float[Array, " time"], width: int) -> Float[Array, "rows width"]:
    """`x` cut into rows, the last one padded with NaN."""
    return jnp.pad(x, (0, -len(x) % width), constant_values=jnp.nan).reshape(-1, width)
