"""Seasonal-trend decomposition by loess (Cleveland, Cleveland, McRae and Terpenning, 1990)."""

from collections.abc import Callable
from math import ceil
from typing import NamedTuple

import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxts._analysis.shared.arguments import (
    as_series,
    report,
    report_undefined,
    series_function,
)
from jaxts._analysis.shared.batching import portable
from jaxts._analysis.shared.missing import (
    advanced,
    center,
    count,
    end_to_end,
    in_rows,
    on_span,
    span,
    unit_scaled,
    zero_filled,
)
from jaxts._analysis.shared.portable import (
    down,
    frozen,
    scan,
    take_rows,
    window_sums,
)
from jaxts._analysis.trend.loess import Smoother, checked_smoother, loess
from jaxts._core.errors import whole_number
from jaxts._core.precision import is_traced, namespace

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


def _seasonal_filter(weights: Array, observed: Array, length: Array, plan: _Plan) -> Callable[[Array], Array]:
    """From the detrended series to its season: each cycle-subseries smoothed, less their low-pass filter."""
    xp, period, time = namespace(weights), plan.period, len(weights)
    cycles = (length - down(xp.arange(period), weights) + period - 1) // period
    by_season = loess(zero_filled(in_rows(weights, period)), cycles, plan.seasonal, 1)
    low_pass = loess(xp.ones_like(weights), length, plan.low_pass)

    def seasonal(detrended: Array) -> Array:
        values = in_rows(xp.where(observed, detrended, np.nan), period)
        filled = zero_filled(values)
        means = filled.sum(axis=0) / xp.maximum(count(values), 1)
        extended = end_to_end(xp.where(by_season.defined, by_season.smooth(filled), means))
        level = extended[: time + 2 * period]
        for window in (period, period, 3):
            level = window_sums(level, window) / window
        return extended[period : period + time] - low_pass.smooth(level)

    return seasonal


def _robustness_weights(remainder: Array, observed: Array) -> Array:
    """The bisquare of the remainder over six times its median size."""
    xp, n = namespace(remainder), observed.sum(axis=0)
    sizes = xp.sort(xp.where(observed, abs(remainder), np.inf), axis=0)
    cutoff = 3 * take_rows(sizes, xp.stack([(n - 1) // 2, n // 2])).sum(axis=0)
    # The data have unit size; the floor stops an exact fit from weighting by rounding error.
    ratio = abs(remainder) / xp.maximum(cutoff, 1000 * np.finfo(remainder.dtype).eps)
    return xp.where(observed & (ratio <= 0.999), xp.where(ratio <= 0.001, 1, (1 - ratio**2) ** 2), 0)


def _decompose(y: Array, observed: Array, length: Array, plan: _Plan) -> Decomposition:
    """STL's inner and outer loops, for `y` that starts at row 0 and is zero where not observed."""
    xp = namespace(y)

    def passes(parts: tuple[Array, ...], weights: Array) -> tuple[Array, ...]:
        season_of, smoother = (
            _seasonal_filter(weights, observed, length, plan),
            loess(weights, length, plan.trend),
        )

        def one_pass(parts: tuple[Array, ...], _: Array | int) -> tuple[tuple[Array, ...], None]:
            seasonal = season_of(y - parts[0])
            return (xp.where(smoother.defined, smoother.smooth(y - seasonal), y - seasonal), seasonal), None

        return *scan(one_pass, parts[:2], plan.inner)[0], smoother.defined | observed

    def reweigh(carry: tuple[tuple[Array, ...], Array], _: Array | int) -> tuple[tuple, None]:
        parts = passes(*carry)
        return (parts, _robustness_weights(y - parts[0] - parts[1], observed)), None

    start = (xp.zeros_like(y), xp.zeros_like(y), observed), observed.astype(y.dtype)
    trend, seasonal, defined = scan(reweigh, start, plan.outer + 1)[0][0] if plan.outer else passes(*start)
    remainder = xp.where(observed, y - trend - seasonal, np.nan)
    return Decomposition(xp.where(defined, trend, np.nan), seasonal, remainder)


@portable(1)
def _stl(x: Float[Array, "time *lanes"], *, plan: _Plan) -> Decomposition:
    xp = namespace(x)

    def decompose(x: Array, length: Array) -> Decomposition:
        mean, y = center(x)
        size = frozen(abs(y).max(axis=0))
        size = xp.where(size > 0, size, 1)
        parts = _decompose(y / size, ~xp.isnan(x), length, plan)
        usable = count(x) > 2 * plan.period
        trend, seasonal, remainder = (xp.where(usable, part * size, np.nan) for part in parts)
        return Decomposition(trend + mean, seasonal, remainder)

    return on_span(decompose, x)


@portable(1)
def seasonal_strength_kernel(x: Float[Array, "time *lanes"], *, period: int) -> Float[Array, "*lanes"]:
    """Wang, Smith and Hyndman's measure. NaN for a constant series, or at most two periods of values."""
    plan = _Plan(
        period,
        checked_smoother("", _STRENGTH_WINDOW, 0, None),
        checked_smoother("", _trend_window(period, _STRENGTH_WINDOW), 1, None),
        checked_smoother("", period | 1, 1, None),
    )
    xp, (first, length) = namespace(x), span(x)
    x = advanced(x, first)
    _, seasonal, remainder = _decompose(unit_scaled(center(x)[1]), ~xp.isnan(x), length, plan)
    noise, both = (center(xp.stack([remainder, remainder + seasonal], 1))[1] ** 2).sum(axis=0)
    usable = (count(x) > 2 * period) & (both > 0)
    return xp.where(usable, xp.clip(1 - noise / both, 0, 1), np.nan)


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
