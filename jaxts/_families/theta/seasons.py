"""The seasonality test and the classical seasonal adjustment of Assimakopoulos and Nikolopoulos (2000).

A series starts with a value, has its last at row `span`, and may have gaps.
"""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxts._analysis.shared.missing import center, in_rows, zero_filled
from jaxts._analysis.trend.filters import moving_average_weights
from jaxts._core.control import scan

_CRITICAL = 1.6448536269514722  # Of a two-sided normal test at 10%.
# Dividing by a smaller factor would turn one season's noise into the whole series.
_LEAST_FACTOR = 0.01
_REFILLS = 8

Series = Float[Array, " time"]


def is_seasonal(y: Series, span: Int[Array, ""], period: int) -> Bool[Array, ""]:
    """Whether the autocorrelation at the period stands out, by Bartlett's variance, in two cycles or more."""
    seen, deviations = (~jnp.isnan(y)).astype(y.dtype), center(y)[1]
    both = jnp.stack([deviations / jnp.max(abs(deviations)), seen])
    padded = jnp.pad(both, [(0, 0), (0, period)])

    def covariance(_: None, lag: Array) -> tuple[None, Array]:
        total, pairs = jnp.sum(both * lax.dynamic_slice_in_dim(padded, lag, len(y), axis=1), axis=1)
        return None, total / jnp.maximum(pairs, 1) * (span - lag).astype(y.dtype)

    covariances = scan(covariance, None, jnp.arange(period + 1, dtype=span.dtype))[1]
    correlations = covariances[1:] / covariances[0]
    error = jnp.sqrt((1 + 2 * jnp.sum(correlations[:-1] ** 2)) / seen.sum())
    return (span >= 2 * period) & (abs(correlations[-1]) > _CRITICAL * error)


def seasonal_terms(
    y: Series, span: Int[Array, ""], period: int, gaps: bool
) -> tuple[Float[Array, " period"], Float[Array, " period"]]:
    """Factors if the series is positive, else offsets: each season's mean against a centred moving average.

    Gaps are filled for the moving average alone, by turns with the decomposition itself.
    """
    seen, rows, half = ~jnp.isnan(y), jnp.arange(len(y), dtype=span.dtype), period // 2
    inner = seen & (rows >= half) & (rows < span - half)
    values = zero_filled(y)
    levels, present = _season_means(values, seen, period)
    relative = ~jnp.any(y <= 0) & jnp.all(~present | (levels > _LEAST_FACTOR * levels.mean()))

    def pattern(trend: Series) -> Array:
        """The offsets, or the factors less one."""
        deviations = (values - trend) / jnp.where(relative & inner, trend, 1)
        means, known = _season_means(deviations, inner, period)
        mean = means.sum() / jnp.maximum(known.sum(), 1).astype(y.dtype)
        return jnp.where(known, (means - mean) / jnp.where(relative, 1 + mean, 1), 0)

    def refilled(trend: Series, _: None) -> tuple[Series, None]:
        guess = trend + jnp.resize(pattern(trend), y.shape) * jnp.where(relative, trend, 1)
        return _smoothed(jnp.where(seen, values, guess), seen | (near & (rows < span)), period)[0], None

    trend, near = _smoothed(values, seen, period)
    if gaps:
        trend = scan(refilled, trend, length=_REFILLS)[0]
    terms = jnp.where(is_seasonal(lax.stop_gradient(y), span, period), pattern(trend), 0)
    return 1 + jnp.where(relative, terms, 0), jnp.where(relative, 0, terms)


def _season_means(values: Series, used: Bool[Array, " time"], period: int) -> tuple[Array, Array]:
    """Zero for a season with no used row, and which seasons have one."""
    table = in_rows(jnp.where(used, values, jnp.nan), period)
    counts = jnp.sum(~jnp.isnan(table), axis=0).astype(values.dtype)
    return zero_filled(table).sum(axis=0) / jnp.maximum(counts, 1), counts > 0


def _smoothed(values: Series, used: Bool[Array, " time"], period: int) -> tuple[Series, Bool[Array, " time"]]:
    """The centred moving average of the used rows, and where it covers any."""
    both = jnp.stack([jnp.where(used, values, 0), used.astype(values.dtype)])
    padded = jnp.pad(both, [(0, 0), (period // 2, period // 2)])
    weights = jnp.asarray(moving_average_weights(period), values.dtype)

    def add(sums: Array, term: tuple[Array, Array]) -> tuple[Array, None]:
        return sums + term[1] * lax.dynamic_slice_in_dim(padded, term[0], len(values), axis=1), None

    total, weight = scan(add, jnp.zeros_like(both), (jnp.arange(len(weights)), weights))[0]
    return total / jnp.where(weight > 0, weight, 1), weight > 0
