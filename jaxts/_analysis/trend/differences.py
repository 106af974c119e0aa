"""Differencing and its inverse."""

from functools import reduce

import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxts._analysis.shared.arguments import (
    as_arrays,
    as_series,
    refuse,
    refuse_missing,
    series_function,
)
from jaxts._analysis.shared.batching import portable
from jaxts._analysis.shared.missing import end_to_end, in_rows
from jaxts._core.errors import whole_number
from jaxts._core.precision import is_traced, namespace


def _steps(lag: int | tuple[int, ...], order: int) -> tuple[int, ...]:
    lags = lag if isinstance(lag, tuple) else (lag,)
    if any(np.ndim(step) for step in lags):
        raise ValueError("give several lags as a tuple, such as (1, 12)")
    return tuple(whole_number("lag", step, 1) for step in lags) * whole_number("order", order)


def _differences(x: Array, *, steps: tuple[int, ...]) -> Array:
    return reduce(lambda x, step: x[step:] - x[:-step], steps, x)


_difference = portable(1)(_differences)


@portable(1, 1)
def _undifference(x: Array, initial: Array, *, steps: tuple[int, ...]) -> Array:
    for done in reversed(range(len(steps))):
        step = steps[done]
        joined = namespace(x).concatenate([_differences(initial, steps=steps[:done])[:step], x])
        x = end_to_end(in_rows(joined, step).cumsum(axis=0))[: len(joined)]
    return x


@portable(1, 0)
def _remove_cycle(x: Array, frequency: Array) -> Array:
    return x[2:] - 2 * namespace(frequency).cos(frequency) * x[1:-1] + x[:-2]


@series_function
def difference(
    x: ArrayLike, lag: int | tuple[int, ...] = 1, *, order: int = 1
) -> Float[Array, "*batch shorter"]:
    """x[t] - x[t - lag], `order` times; `lag=(1, 12)` takes both differences.

    The result is shorter by the sum of the lags. A difference that involves a missing value is missing.
    """
    steps = _steps(lag, order)
    return _difference(as_series(x, minimum=sum(steps) + 1), steps=steps)


@series_function
def undifference(
    x: ArrayLike, initial: ArrayLike, lag: int | tuple[int, ...] = 1, *, order: int = 1
) -> Float[Array, "*batch longer"]:
    """The series that begins with `initial` and whose `difference` is `x`. Only the end of `x` may be NaN."""
    steps = _steps(lag, order)
    x, initial = as_arrays(x=(as_series(x), 1), initial=(initial, 1))
    if initial.shape[-1] != sum(steps):
        raise ValueError(f"initial must hold the first {sum(steps)} values, not {initial.shape[-1]}")
    refuse_missing(initial, "initial")
    if not is_traced(x):
        missing = np.isnan(x)
        refuse(missing[..., :-1] & ~missing[..., 1:], 1, "undifference cannot sum across missing values")
    return _undifference(x, initial, steps=steps)


@series_function
def remove_cycle(x: ArrayLike, frequency: ArrayLike) -> Float[Array, "*batch time-2"]:
    """The filter 1 - 2 cos(frequency) B + B**2, which removes any sinusoid of that frequency in radians."""
    return _remove_cycle(*as_arrays(x=(as_series(x, minimum=3), 1), frequency=(frequency, 0)))
