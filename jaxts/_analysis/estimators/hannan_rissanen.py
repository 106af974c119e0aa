"""ARMA coefficients from two regressions. Every ARIMA fit compiles this, so its graph is kept small."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxts._analysis.shared.linear import solve_normal_equations
from jaxts._core.control import scan
from jaxts._core.polynomials import shifted

_ROWS_PER_COEFFICIENT = 3


class Chosen(NamedTuple):
    """A choice among the lags that is known only at run time."""

    lags: Bool[Array, " coefficients"]
    long_order: Int[Array, ""]
    reach: Int[Array, ""]
    """The longest MA lag among them."""


def long_ar_residuals(x: Float[Array, " time"], order: int, stop: Array | int) -> Float[Array, " time"]:
    """Residuals of the Yule-Walker AR(min(order, stop)), by the lattice filter on the zero-padded series."""

    def stage(errors: tuple[Array, Array], lag: Array) -> tuple[tuple[Array, Array], None]:
        forward, backward = errors[0], shifted(errors[1], 1)
        energy = jnp.sum(forward * forward)
        partial = jnp.sum(forward * backward) / jnp.where((energy > 0) & (lag < stop), energy, jnp.inf)
        return (forward - partial * backward, backward - partial * forward), None

    padded = shifted(x, 0, len(x) + order)
    return scan(stage, (padded, padded), jnp.arange(order))[0][0][: len(x)]


def second_regression(
    x: Float[Array, " time"],
    observed: Bool[Array, " time"],
    ar_lags: tuple[int, ...],
    ma_lags: tuple[int, ...],
    long_order: int,
    chosen: Chosen | None = None,
) -> tuple[Float[Array, "time coefficients"], Bool[Array, " time"]]:
    """Lagged values and lagged long-AR residuals, zero outside the rows to use, and those rows."""
    reach, time = max(ar_lags + ma_lags), len(x)
    kept, stop, ma_reach = chosen or (
        np.ones(len(ar_lags + ma_lags), bool),
        long_order,
        max(ma_lags, default=0),
    )
    sources = jnp.stack([x, long_ar_residuals(x, long_order, stop)]) if ma_lags else x[None]
    marked = jnp.pad(jnp.where(observed, sources, jnp.nan), ((0, 0), (reach, 0)), constant_values=jnp.nan)
    offsets = [reach - lag for lag in ar_lags] + [time + 2 * reach - lag for lag in ma_lags]
    index = jnp.arange(time, dtype=np.int32)[:, None] + np.array(offsets, np.int32)
    design = marked.ravel().at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)
    known = ~jnp.isnan(design)
    settled = jnp.arange(time) >= (stop + ma_reach) * (ma_reach > 0)
    complete = observed & settled & (known | ~kept).all(axis=1)
    # A short or ragged series has too few complete rows, and makes do with zeros for what is unknown.
    rows = jnp.where(complete.sum() >= _ROWS_PER_COEFFICIENT * kept.sum(), complete, observed)
    return jnp.where(known & kept & rows[:, None], design, 0), rows


def hannan_rissanen_kernel(
    x: Float[Array, " time"],
    observed: Bool[Array, " time"],
    ar_lags: tuple[int, ...],
    ma_lags: tuple[int, ...],
    long_order: int,
    chosen: Chosen | None = None,
) -> tuple[Float[Array, " p"], Float[Array, " q"]]:
    """AR and MA coefficients at the given lags, for a centred `x` that is zero where not `observed`.

    They are always finite, 0 where the data cannot determine them, but need not be causal or invertible.
    """
    if not ar_lags + ma_lags:
        return x[:0], x[:0]
    size = lax.stop_gradient(jnp.max(jnp.abs(x)))
    x = x / jnp.where(size > 0, size, 1)
    design, _ = second_regression(x, observed, ar_lags, ma_lags, long_order, chosen)
    gram = jnp.matmul(design.T, design, precision=lax.Precision.HIGHEST)
    coefficients = solve_normal_equations(gram, jnp.sum(design * x[:, None], axis=0))
    coefficients = jnp.where(jnp.isfinite(coefficients), coefficients, 0)
    return coefficients[: len(ar_lags)], coefficients[len(ar_lags) :]
