"""Seasonal-trend decomposition by loess (Cleveland, Cleveland, McRae and Terpenning, 1990)."""

from math import ceil
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from jaxts._analysis.shared.arguments import as_series, report, report_undefined, series_function
from jaxts._analysis.shared.batching import batched
from jaxts._analysis.shared.missing import (
    advanced,
    center,
    count,
    in_rows,
    on_span,
    span,
    unit_scaled,
    zero_filled,
)
from jaxts._analysis.trend.loess import Smoother, checked_smoother, loess_kernel
from jaxts._core.errors import whole_number
from jaxts._core.precision import is_traced

_PERIODIC_WINDOW = 2**30 + 1
_STRENGTH_WINDOW = 11


class Decomposition(NamedTuple):
    """Parts as long as the series, whose sum (or product, if multiplicative) is the series."""

    trend: Float[Array, "*batch time"]
    seasonal: Float[Array, "*batch time"]
    remainder: Float[Array, "*batch time"]


class _Plan(NamedTuple):
    period: int
    seasonal: Smoother
    trend: Smoother
    low_pass: Smoother
    inner: int = 2
    outer: int = 0


def _trend_window(period: int, seasonal_window: int) -> int:
    return ceil(1.5 * period / (1 - 1.5 / seasonal_window)) | 1


def _seasonal(detrended: Array, weights: Array, observed: Array, length: Array, plan: _Plan) -> Array:
    period, time = plan.period, len(detrended)

    def smooth_season(values: Array, weights: Array, cycles: Array) -> Array:
        smooth, defined = loess_kernel(zero_filled(values), zero_filled(weights), cycles, plan.seasonal, 1)
        return jnp.where(defined, smooth, jnp.nansum(values) / jnp.maximum(count(values), 1))

    cycles = (length - jnp.arange(period) + period - 1) // period
    values = in_rows(jnp.where(observed, detrended, jnp.nan), period)
    extended = jax.vmap(smooth_season, (1, 1, 0), 1)(values, in_rows(weights, period), cycles).ravel()
    level = extended[: time + 2 * period]
    for window in (period, period, 3):
        level = lax.reduce_window(level, 0.0, lax.add, (window,), (1,), "VALID") / window
    return (
        extended[period : period + time] - loess_kernel(level, jnp.ones_like(level), length, plan.low_pass)[0]
    )


def _robustness_weights(remainder: Array, observed: Array) -> Array:
    sizes = jnp.where(observed, abs(remainder), jnp.inf)
    n = observed.sum()
    cutoff = 3 * jnp.sort(sizes)[jnp.stack([(n - 1) // 2, n // 2])].sum()
    # The data have unit size; the floor stops an exact fit from weighting by rounding error.
    ratio = abs(remainder) / jnp.maximum(cutoff, 1000 * jnp.finfo(remainder.dtype).eps)
    return jnp.where(observed & (ratio <= 0.999), jnp.where(ratio <= 0.001, 1, (1 - ratio**2) ** 2), 0)


def _decompose(y: Array, observed: Array, length: Array, plan: _Plan) -> Decomposition:
    """For `y` that starts at row 0 and is zero where not observed."""

    def passes(parts: tuple[Array, Array, Array], weights: Array) -> tuple[Array, Array, Array]:
        def one_pass(parts: tuple[Array, Array, Array], _: None) -> tuple[tuple[Array, Array, Array], None]:
            seasonal = _seasonal(y - parts[0], weights, observed, length, plan)
            trend, defined = loess_kernel(y - seasonal, weights, length, plan.trend)
            return (jnp.where(defined, trend, y - seasonal), seasonal, defined | observed), None

        return lax.scan(one_pass, parts, length=plan.inner)[0]

    def reweigh(carry: tuple[tuple[Array, Array, Array], Array], _: None) -> tuple[tuple, None]:
        parts = passes(*carry)
        return (parts, _robustness_weights(y - parts[0] - parts[1], observed)), None

    start = (jnp.zeros_like(y), jnp.zeros_like(y), observed), observed.astype(y.dtype)
    trend, seasonal, defined = (
        lax.scan(reweigh, start, length=plan.outer + 1)[0][0] if plan.outer else passes(*start)
    )
    remainder = jnp.where(observed, y - trend - seasonal, jnp.nan)
    return Decomposition(jnp.where(defined, trend, jnp.nan), seasonal, remainder)


@batched(1, light=True)
def _stl(x: Float[Array, " time"], *, plan: _Plan) -> Decomposition:
    def decompose(x: Array, length: Array) -> Decomposition:
        mean, y = center(x)
        size = lax.stop_gradient(jnp.max(abs(y)))
        size = jnp.where(size > 0, size, 1)
        parts = _decompose(y / size, ~jnp.isnan(x), length, plan)
        usable = count(x) > 2 * plan.period
        trend, seasonal, remainder = (jnp.where(usable, part * size, jnp.nan) for part in parts)
        return Decomposition(trend + mean, seasonal, remainder)

    return on_span(decompose, x)


@batched(1, light=True)
def seasonal_strength_kernel(x: Float[Array, " time"], *, period: int) -> Float[Array, ""]:
    """NaN for a constant series, or one with at most two periods of observations."""
    plan = _Plan(
        period,
        checked_smoother("", _STRENGTH_WINDOW, 0, None),
        checked_smoother("", _trend_window(period, _STRENGTH_WINDOW), 1, None),
        checked_smoother("", period | 1, 1, None),
    )
    first, length = span(x)
    x = advanced(x, first)
    parts = _decompose(unit_scaled(center(x)[1]), ~jnp.isnan(x), length, plan)
    noise, both = jnp.sum(
        center(jnp.stack([parts.remainder, parts.remainder + parts.seasonal], 1))[1] ** 2, 0
    )
    usable = (count(x) > 2 * period) & (both > 0)
    return jnp.where(usable, jnp.clip(1 - noise / both, 0, 1), jnp.nan)


@series_function
def stl(
    x: ArrayLike,
    period: int,
    *,
    seasonal_window: int | str = 11,
    trend_window: int | None = None,
    low_pass_window: int | None = None,
    seasonal_degree: int = 0,
    trend_degree: int = 1,
    jump: int | None = None,
    robust: bool = False,
    inner: int | None = None,
    outer: int | None = None,
) -> Decomposition:
    """The additive STL decomposition, with the defaults of R's `stl`. It needs over two periods of data.

    Windows are odd; `seasonal_window` counts cycles, or is "periodic" for a fixed pattern. Each smoother is
    fitted at every `jump`th point (default: a tenth of its window). There are `inner` passes (2; 1 if
    `robust`) and `outer` reweightings against outliers (0; 15 if `robust`).

    Gaps get no weight. There the remainder is NaN, as is the trend if its whole window is missing.
    """
    period = whole_number("period", period, 2)
    x = as_series(x, minimum=2 * period + 1)
    if isinstance(seasonal_window, str):
        if seasonal_window != "periodic" or seasonal_degree:
            raise ValueError('seasonal_window must be an odd number, or "periodic" with seasonal_degree 0')
        seasonal = Smoother(_PERIODIC_WINDOW, 0, _PERIODIC_WINDOW)
    else:
        seasonal = checked_smoother("seasonal_", seasonal_window, seasonal_degree, jump)
    trend_window = _trend_window(period, seasonal.window) if trend_window is None else trend_window
    plan = _Plan(
        period,
        seasonal,
        checked_smoother("trend_", trend_window, trend_degree, jump),
        checked_smoother(
            "low_pass_", period | 1 if low_pass_window is None else low_pass_window, trend_degree, jump
        ),
        (1 if robust else 2) if inner is None else whole_number("inner", inner, 1),
        (15 if robust else 0) if outer is None else whole_number("outer", outer),
    )
    return checked_decomposition(_stl(x, plan=plan), f"stl needs more than {2 * period} observations")


def checked_decomposition(parts: Decomposition, cause: str) -> Decomposition:
    if not is_traced(parts):
        report(np.isnan(parts.seasonal).all(axis=-1), 0, cause)
    return parts


@series_function
def seasonal_strength(x: ArrayLike, period: int) -> Float[Array, "*batch"]:
    """1 - var(remainder) / var(seasonal + remainder) of `stl` with its defaults, clipped to [0, 1].

    R's `forecast::nsdiffs` takes a seasonal difference when this is above 0.64. Gaps get no weight, where
    R interpolates them first.
    """
    period = whole_number("period", period, 2)
    strength = seasonal_strength_kernel(as_series(x, minimum=2 * period + 1), period=period)
    report_undefined(strength, 0, f"the series is constant or has at most {2 * period} observations")
    return strength
