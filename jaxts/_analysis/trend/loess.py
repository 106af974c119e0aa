"""Local regression on equally spaced points, with the conventions of Cleveland et al.'s STL."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxts._analysis.shared.missing import end_to_end
from jaxts._analysis.shared.portable import (
    down,
    row_numbers,
    shifted,
    take_rows,
)
from jaxts._core.errors import one_of, whole_number
from jaxts._core.precision import namespace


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


class Loess(NamedTuple):
    """A smoother made ready for one set of weights, so that STL's passes only have to apply it."""

    smooth: Callable[[Float[Array, "time *lanes"]], Float[Array, "points *lanes"]]
    """Takes finite values; a missing one has weight zero."""
    defined: Bool[Array, "points *lanes"]


def loess(
    weights: Float[Array, "time *lanes"], length: Int[Array, "*lanes"], smoother: Smoother, margin: int = 0
) -> Loess:
    """The smoother of the first `length` values, at rows -margin to time + margin. `margin` is 0 or 1."""
    xp, time = namespace(weights), len(weights)
    jump, last = min(smoother.jump, time), length - 1
    if jump == 1:
        return _local_fits(weights, length, down(xp.arange(-margin, time + margin), weights), smoother)
    knots = down(np.arange(0, time - 1 + jump, jump, dtype=np.int32), weights)
    points = xp.minimum(knots, last)
    if margin:
        points = xp.concatenate([points, xp.stack([length, xp.full_like(length, -1)])])
    at_points = _local_fits(weights, length, points, smoother)
    # Rows of a table that starts at each knot and runs up to the next one.
    steps = down(np.arange(jump, dtype=weights.dtype), weights)[None]
    share = steps / xp.clip(last - knots, 1, jump).astype(weights.dtype)[:, None]

    def between(values: Array, combine: Callable[[Array, Array], Array]) -> Array:
        low = values[: len(knots)]
        inner = end_to_end(combine(low[:, None], shifted(low, -1)[:, None]))[:time]
        if not margin:
            return inner
        inner = shifted(inner, 0, time + 1)
        return xp.concatenate([values[-1:], xp.where(row_numbers(inner) > last, values[-2], inner)])

    return Loess(
        lambda y: between(at_points.smooth(y), lambda low, high: low + share * (high - low)),
        between(at_points.defined, lambda low, high: low & (high | (steps == 0))),
    )


def _local_fits(weights: Array, length: Array, points: Array, smoother: Smoother) -> Loess:
    """A constant or a line at each point, by least squares with tricube weights, as a weighted sum."""
    xp, window, dtype = namespace(weights), smoother.window, weights.dtype
    left = xp.clip(points - window // 2, 0, xp.maximum(length - window, 0))
    right = left + xp.minimum(window, length) - 1
    radius = xp.maximum(points - left, right - points) + xp.maximum(window - length, 0) // 2
    rows = left[:, None] + down(xp.arange(min(window, len(weights))), weights)[None]
    offsets = (rows - points[:, None]).astype(dtype)
    distance = abs(offsets) / xp.maximum(radius, 1).astype(dtype)[:, None]
    near = xp.where((distance <= 0.999) & (rows <= right[:, None]), _cube(1 - _cube(distance)), 0)
    near = near * take_rows(weights, rows)
    total = near.sum(axis=1, keepdims=True)
    near = near / xp.where(total > 0, total, 1)
    if smoother.degree:
        middle = (near * offsets).sum(axis=1, keepdims=True)
        offsets = offsets - middle
        spread = (near * offsets**2).sum(axis=1, keepdims=True)
        # STL measures the spread against the whole series, which flattens the ends of a long one.
        sloped = spread > (0.001 * (length - 1).astype(dtype)) ** 2
        near = near * (1 - offsets * xp.where(sloped, middle / xp.where(sloped, spread, 1), 0))
    return Loess(lambda y: (near * take_rows(y, rows)).sum(axis=1), total[:, 0] > 0)


def _cube(x: Array) -> Array:
    return x * x * x  # NumPy's general power is many times slower.
