"""The classical and small-trend decompositions, as in Brockwell and Davis."""

import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxts._analysis.shared.arguments import as_series, refuse, refuse_gaps, series_function
from jaxts._analysis.shared.batching import portable
from jaxts._analysis.shared.missing import center, end_to_end, in_rows, on_span, zero_filled
from jaxts._analysis.shared.portable import (
    as_matrices,
    row_numbers,
)
from jaxts._analysis.trend.filters import filtered, moving_average_weights
from jaxts._analysis.trend.stl import Decomposition, checked_decomposition
from jaxts._core.errors import whole_number
from jaxts._core.precision import is_traced, namespace

_ADVICE = "use jaxts.trend.stl, or fill them with jaxts.trend.interpolate"


def _without(x: Array, part: Array, multiplicative: bool) -> Array:
    """x - part or x / part, with no NaN in the derivative where either is missing."""
    xp = namespace(x, part)
    missing = xp.isnan(x) | xp.isnan(part)
    x, part = xp.where(missing, 1, x), xp.where(missing, 1, part)
    return xp.where(missing, np.nan, x / part if multiplicative else x - part)


def _repeated(pattern: Float[Array, "period *lanes"], length: int) -> Float[Array, "length *lanes"]:
    cycles = -(-length // len(pattern))
    return end_to_end(namespace(pattern).broadcast_to(pattern, (cycles, *pattern.shape)))[:length]


def _polynomial(x: Array, length: Array, degree: int) -> Array:
    """The least-squares polynomial, as a projection by QR."""
    xp, time = namespace(x), 2 * row_numbers(x, x.dtype) / length.astype(x.dtype) - 1
    powers = xp.stack([time**power for power in range(degree + 1)], axis=1)
    q = xp.linalg.qr(as_matrices(xp.where(xp.isnan(x)[:, None], 0, powers)))[0]
    return xp.moveaxis((q @ (q.mT @ as_matrices(zero_filled(x)[:, None])))[..., 0], -1, 0)


@portable(1)
def _classical(
    x: Array, *, period: int, multiplicative: bool, degree: int | None, window: int | None
) -> Decomposition:
    xp = namespace(x)

    def average(x: Array, window: int, ends: str) -> Array:
        return filtered(x, xp.asarray(moving_average_weights(window), x.dtype), ends=ends)

    def decompose(x: Array, length: Array) -> Decomposition:
        trend = average(x, period, "missing")
        pattern = center(in_rows(_without(x, trend, multiplicative), period))[0]
        pattern = _without(pattern, pattern.mean(axis=0), multiplicative)
        usable = length >= max(2 * period, (degree or 0) + 1)
        seasonal = xp.where(usable, _repeated(pattern, len(x)), np.nan)
        adjusted = _without(x, seasonal, multiplicative)
        if degree is not None:
            trend = _polynomial(adjusted, length, degree)
        elif window is not None:
            trend = average(adjusted, window, "repeat")
        return Decomposition(
            xp.where(usable, trend, np.nan), seasonal, _without(adjusted, trend, multiplicative)
        )

    return on_span(decompose, x)


@portable(1)
def _small_trend(x: Array, *, period: int) -> Decomposition:
    xp = namespace(x)

    def decompose(x: Array, _: Array) -> Decomposition:
        cycles = in_rows(x, period)
        complete = ~xp.isnan(cycles).any(axis=1)
        pattern = center(_without(cycles, cycles.mean(axis=1, keepdims=True), False))[0]
        pattern = xp.where(complete.any(axis=0), pattern, np.nan)
        levels = center(_without(cycles, pattern, False).swapaxes(0, 1))[0]
        trend, seasonal = xp.repeat(levels, period, axis=0)[: len(x)], _repeated(pattern, len(x))
        return Decomposition(trend, seasonal, _without(x, trend + seasonal, False))

    return on_span(decompose, x)


@series_function
def classical_decomposition(
    x: ArrayLike,
    period: int,
    *,
    multiplicative: bool = False,
    trend_degree: int | None = None,
    trend_window: int | None = None,
) -> Decomposition:
    """A centred moving average as the trend, and each season's mean deviation from it (or ratio to it).

    As in R the trend and remainder are NaN for half a period at each end. Brockwell and Davis fit the
    trend again to the adjusted series, which defines them everywhere: ask for a polynomial with
    `trend_degree`, or for a moving average with repeated ends with `trend_window`. Gaps are refused.
    """
    period = whole_number("period", period, 2)
    if trend_degree is not None and trend_window is not None:
        raise ValueError("give trend_degree or trend_window, not both")
    degree = None if trend_degree is None else whole_number("trend_degree", trend_degree)
    window = None if trend_window is None else whole_number("trend_window", trend_window, 1)
    needed = max(2 * period, (degree or 0) + 1)
    x = as_series(x, minimum=needed)
    refuse_gaps(x, "classical_decomposition", _ADVICE)
    if multiplicative and not is_traced(x):
        refuse(np.asarray(x) <= 0, 1, "a multiplicative decomposition needs positive values")
    parts = _classical(x, period=period, multiplicative=multiplicative, degree=degree, window=window)
    return checked_decomposition(parts, f"the decomposition needs {needed} observations")


@series_function
def small_trend_decomposition(x: ArrayLike, period: int) -> Decomposition:
    """A trend that is constant within each cycle, and each season's mean deviation from it.

    Cycles are counted from the first observation. Only complete ones shape the seasonal pattern; the
    trend of any other is the mean of its adjusted values.
    """
    period = whole_number("period", period, 2)
    parts = _small_trend(as_series(x, minimum=period), period=period)
    return checked_decomposition(parts, f"the decomposition needs a complete cycle of {period} observations")
