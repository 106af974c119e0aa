"""The classical and small-trend decompositions."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from jaxts._analysis.shared.arguments import as_series, refuse, refuse_gaps, series_function
from jaxts._analysis.shared.batching import batched
from jaxts._analysis.shared.missing import center, in_rows, on_span, zero_filled
from jaxts._analysis.trend.filters import filter_kernel, moving_average_weights
from jaxts._analysis.trend.stl import Decomposition, checked_decomposition
from jaxts._core.errors import whole_number
from jaxts._core.precision import is_traced

_ADVICE = "use jaxts.trend.stl, or fill them with jaxts.trend.interpolate"


def _without(x: Array, part: Array, multiplicative: bool) -> Array:
    """x - part or x / part, with no NaN in the derivative where either is missing."""
    missing = jnp.isnan(x) | jnp.isnan(part)
    x, part = jnp.where(missing, 1, x), jnp.where(missing, 1, part)
    return jnp.where(missing, jnp.nan, x / part if multiplicative else x - part)


def _polynomial(x: Array, length: Array, degree: int) -> Array:
    time = 2 * jnp.arange(len(x), dtype=x.dtype) / length.astype(x.dtype) - 1
    q = jnp.linalg.qr(jnp.where(jnp.isnan(x)[:, None], 0, jnp.vander(time, degree + 1)))[0]
    return q @ (q.T @ zero_filled(x))


@batched(1, light=True)
def _classical(
    x: Array, *, period: int, multiplicative: bool, degree: int | None, window: int | None
) -> Decomposition:
    def average(x: Array, window: int, ends: str) -> Array:
        return filter_kernel(x, moving_average_weights(window).astype(x.dtype), ends=ends)

    def decompose(x: Array, length: Array) -> Decomposition:
        trend = average(x, period, "missing")
        pattern = center(in_rows(_without(x, trend, multiplicative), period))[0]
        usable = length >= max(2 * period, (degree or 0) + 1)
        seasonal = jnp.where(
            usable, jnp.resize(_without(pattern, pattern.mean(), multiplicative), x.shape), jnp.nan
        )
        adjusted = _without(x, seasonal, multiplicative)
        if degree is not None:
            trend = _polynomial(adjusted, length, degree)
        elif window is not None:
            trend = average(adjusted, window, "repeat")
        return Decomposition(
            jnp.where(usable, trend, jnp.nan), seasonal, _without(adjusted, trend, multiplicative)
        )

    return on_span(decompose, x)


@batched(1, light=True)
def _small_trend(x: Array, *, period: int) -> Decomposition:
    def decompose(x: Array, _: Array) -> Decomposition:
        cycles = in_rows(x, period)
        complete = ~jnp.isnan(cycles).any(axis=1, keepdims=True)
        pattern = center(_without(cycles, cycles.mean(axis=1, keepdims=True), False))[0]
        pattern = jnp.where(complete.any(), pattern, jnp.nan)
        trend = jnp.repeat(center(_without(cycles, pattern, False).T)[0], period)[: len(x)]
        seasonal = jnp.resize(pattern, x.shape)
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
