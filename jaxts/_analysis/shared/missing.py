"""Pieces for kernels in which NaN marks a missing value. They run on NumPy and JAX, over any lanes."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Float, Int

from jaxts._analysis.shared.portable import down, frozen, put_rows, row_numbers, take_rows
from jaxts._core.precision import namespace
from jaxts._core.types import Numbers


def count(x: Float[Array, "time *lanes"]) -> Float[Array, "*lanes"]:
    """The number of observed values, in the dtype of `x`."""
    return (~namespace(x).isnan(x)).sum(axis=0).astype(x.dtype)


def zero_filled(x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    xp = namespace(x)
    return xp.where(xp.isnan(x), 0, x)


def largest(x: Float[Array, "time *lanes"]) -> Float[Array, "*lanes"]:
    """The largest observed value; minus infinity if there is none."""
    xp = namespace(x)
    return xp.where(xp.isnan(x), -np.inf, x).max(axis=0)


def center(x: Float[Array, "time *lanes"]) -> tuple[Array, Array]:
    """The mean, and the deviations from it with zeros where `x` is missing."""
    xp = namespace(x)
    observed = ~xp.isnan(x)
    # Taking off one value first makes a constant series exactly zero, and saves a huge level's digits.
    pivot = frozen(largest(x))
    moved = xp.where(observed, x - pivot[None], 0)
    rest = moved.sum(axis=0) / count(x)
    return pivot + rest, xp.where(observed, moved - rest[None], 0)


def unit_scaled(x: Float[Array, "time *lanes"]) -> Float[Array, "time *lanes"]:
    """`x` over its largest magnitude, so that powers cannot overflow; NaN if it is all zero.

    The divisor is a constant to derivatives, which is right for any statistic free of scale.
    """
    return x / frozen(abs(x).max(axis=0, keepdims=True))


def span(x: Float[Array, "time *lanes"]) -> tuple[Int[Array, "*lanes"], Int[Array, "*lanes"]]:
    """The first observed row, and the number of rows from it to the last observed one."""
    xp = namespace(x)
    rows, observed = row_numbers(x), ~xp.isnan(x)
    first = xp.where(observed, rows, len(x)).min(axis=0)
    return first, xp.maximum(xp.where(observed, rows, -1).max(axis=0) + 1 - first, 0)


def advanced(x: Float[Array, "time *lanes"], rows: Int[Array, "*lanes"] | int) -> Float[Array, "time *lanes"]:
    """x[t + rows], NaN beyond either end."""
    source = row_numbers(x) + rows
    return namespace(x, rows).where((source >= 0) & (source < len(x)), take_rows(x, source), np.nan)


def closed_up(x: Float[Array, "time *lanes"]) -> Float[Array, "time *lanes"]:
    """The observed values in order, followed by NaN."""
    xp = namespace(x)
    observed = ~xp.isnan(x)
    return put_rows(x, xp.where(observed, observed.cumsum(axis=0) - 1, len(x)))


def lagged(x: Float[Array, "time *lanes"], lags: Numbers) -> Float[Array, "time k *lanes"]:
    """Columns x[t - lag] for an array of k lags of 0 or more, NaN before the first row."""
    source = row_numbers(x)[:, None] - down(lags, x)[None]
    return namespace(x, lags).where(source >= 0, take_rows(x, source), np.nan)


def on_span(function: Callable[[Array, Array], Any], x: Float[Array, "time *lanes"]) -> Any:
    """`function(x, length)` on `x` without its leading NaN, with each returned series put back in place."""
    xp, (first, length) = namespace(x), span(x)
    inside = row_numbers(x) < length
    result = function(advanced(x, first), length)
    return jax.tree.map(lambda series: advanced(xp.where(inside, series, np.nan), -first), result)


def in_rows(x: Float[Array, "time *lanes"], width: int) -> Float[Array, "rows width *lanes"]:
    """`x` cut into rows, the last one padded with NaN."""
    xp, lanes = namespace(x), x.shape[1:]
    padded = xp.concatenate([x, xp.full((-len(x) % width, *lanes), np.nan, x.dtype)])
    return padded.reshape(len(padded) // width, width, *lanes)


def end_to_end(table: Float[Array, "rows width *lanes"]) -> Float[Array, "rows*width *lanes"]:
    """The rows of `in_rows` as one series again."""
    return table.reshape(table.shape[0] * table.shape[1], *table.shape[2:])
