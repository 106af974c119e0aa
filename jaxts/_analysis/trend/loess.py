"""Local regression on equally spaced points, with the conventions of Cleveland et al.'s STL."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxts._core.errors import one_of, whole_number
from jaxts._core.polynomials import shifted


class Smoother(NamedTuple):
    """A loess over `window` points, fitted at every `jump`th point and interpolated between."""

    window: int
    degree: int
    jump: int


def checked_smoother(prefix: str, window: int, degree: int, jump: int | None) -> Smoother:
    """The options of one smoother; by default it jumps a tenth of its window, as in R."""
    if whole_number(f"{prefix}window", window, 3) % 2 == 0:
        raise ValueError(f"{prefix}window must be odd, not {window}")
    jump = -(-window // 10) if jump is None else whole_number("jump", jump, 1)
    return Smoother(int(window), int(one_of(f"{prefix}degree", degree, (0, 1))), jump)


def loess_kernel(
    y: Float[Array, " time"],
    weights: Float[Array, " time"],
    length: Int[Array, ""],
    smoother: Smoother,
    margin: int = 0,
) -> tuple[Float[Array, " points"], Bool[Array, " points"]]:
    """The smooth of the first `length` values at rows -margin to time + margin, and where it is defined.

    `margin` is 0 or 1. `y` must be finite; a missing value has weight zero.
    """
    jump, last = min(smoother.jump, len(y)), length - 1
    knots = np.arange(0, len(y) - 1 + jump, jump, dtype=np.int32)
    if jump == 1:
        return _local_fits(y, weights, length, jnp.arange(-margin, len(y) + margin), smoother)
    points = jnp.minimum(knots, last)
    if margin:
        points = jnp.concatenate([points, jnp.stack([length, -1])])
    fits, defined = _local_fits(y, weights, length, points, smoother)

    # Rows of a table that starts at each knot and runs up to the next one.
    steps = np.arange(jump, dtype=y.dtype)
    share = steps / jnp.clip(last - knots, 1, jump).astype(y.dtype)[:, None]
    low, high = fits[: len(knots), None], shifted(fits[: len(knots)], -1)[:, None]
    smooth = (low + share * (high - low)).ravel()[: len(y)]
    known = defined[: len(knots), None] & (shifted(defined[: len(knots)], -1)[:, None] | (steps == 0))
    known = known.ravel()[: len(y)]
    if not margin:
        return smooth, known

    def with_ends(inner: Array, ends: Array) -> Array:
        inner = jnp.where(jnp.arange(len(y) + 1) > last, ends[-2], shifted(inner, 0, len(y) + 1))
        return jnp.concatenate([ends[-1:], inner])

    return with_ends(smooth, fits), with_ends(known, defined)


def _local_fits(
    y: Array, weights: Array, length: Array, points: Array, smoother: Smoother
) -> tuple[Array, Array]:
    window = smoother.window
    left = jnp.clip(points - window // 2, 0, jnp.maximum(length - window, 0))
    right = left + jnp.minimum(window, length) - 1
    radius = jnp.maximum(points - left, right - points) + jnp.maximum(window - length, 0) // 2
    rows = left[:, None] + jnp.arange(min(window, len(y)))
    offsets = (rows - points[:, None]).astype(y.dtype)
    distance = abs(offsets) / jnp.maximum(radius, 1).astype(y.dtype)[:, None]
    near = jnp.where((distance <= 0.999) & (rows <= right[:, None]), (1 - distance**3) ** 3, 0)
    near = near * weights.take(rows, mode="clip")
    total = near.sum(axis=1, keepdims=True)
    near = near / jnp.where(total > 0, total, 1)
    if smoother.degree:
        middle = jnp.sum(near * offsets, axis=1, keepdims=True)
        spread = jnp.sum(near * (offsets - middle) ** 2, axis=1, keepdims=True)
        # STL measures the spread against the whole series, which flattens the ends of a long one.
        sloped = spread > (0.001 * (length - 1).astype(y.dtype)) ** 2
        near = near * (1 - jnp.where(sloped, middle * (offsets - middle) / jnp.where(sloped, spread, 1), 0))
    return jnp.sum(near * y.take(rows, mode="clip"), axis=1), total[:, 0] > 0
