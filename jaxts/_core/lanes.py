"""Sums and lag filters over the first axis of a block, in the forms that XLA vectorises over lanes."""

from functools import partial, reduce

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxts._core.polynomials import shifted


def sum_rows(x: Float[Array, "rows *lanes"]) -> Float[Array, "1 *lanes"]:
    """By halving, since a reduction would run down each lane in turn."""
    if not len(x):
        return jnp.zeros((1, *x.shape[1:]), x.dtype)
    odd_rows = []
    while half := len(x) // 2:
        odd_rows += [x[-1:]] if len(x) % 2 else []
        x = x[:half] + x[half : 2 * half]
    return reduce(jnp.add, odd_rows, x)


def sum_of_logs(x: Float[Array, "time *lanes"]) -> Float[Array, "*lanes"]:
    """A logarithm costs as much as a filter step, so take one per group, small enough to stay in range."""
    group = 8 if x.dtype == jnp.float64 else 2
    whole = len(x) // group
    products = reduce(jnp.multiply, (x[i * whole : (i + 1) * whole] for i in range(group)))
    return jnp.log(jnp.concatenate([products, x[whole * group :]])).sum(axis=0)


@partial(jax.custom_vjp, nondiff_argnums=(2,))
def block_times_lags(
    x: Float[Array, "time lanes"], coefficients: Float[Array, "k lanes"], lags: tuple[int, ...]
) -> Float[Array, "time lanes"]:
    """`times_lags` of long series, for first-order reverse mode.

    XLA does not vectorise a sum of padded arrays, so this pads once and takes slices, in both directions.
    """
    return _block_forward(x, coefficients, lags)[0]


def _windows(x: Array, lags: tuple[int, ...], direction: int) -> list[Array]:
    reach, time = max(lags), len(x)
    before = reach if direction > 0 else 0
    padded = shifted(x, before, time + reach)
    return [padded[before - direction * lag :][:time] for lag in (0, *lags)]


def _combined(windows: list[Array], coefficients: Array) -> Array:
    return sum((coefficients[i][None] * window for i, window in enumerate(windows[1:])), windows[0])


def _block_forward(x: Array, coefficients: Array, lags: tuple[int, ...]) -> tuple[Array, tuple]:
    windows = _windows(x, lags, 1)
    return _combined(windows, coefficients), (windows[1:], coefficients)


def _block_backward(lags: tuple[int, ...], saved: tuple, cotangent: Array) -> tuple[Array, Array]:
    (windows, coefficients), ahead = saved, _windows(cotangent, lags, -1)
    return _combined(ahead, coefficients), jnp.concatenate([sum_rows(ahead[0] * w) for w in windows])


block_times_lags.defvjp(_block_forward, _block_backward)


def less_regression(
    y: Float[Array, "time *lanes"],
    columns: Float[Array, "time k *lanes"],
    coefficients: Float[Array, "k *lanes"],
) -> Float[Array, "time *lanes"]:
    return y - sum_rows(jnp.swapaxes(columns, 0, 1) * coefficients[:, None])[0] if len(coefficients) else y


block_less_regression = jax.custom_vjp(less_regression)
"""`less_regression` for first-order reverse mode, in the coefficients alone."""
block_less_regression.defvjp(
    lambda y, columns, coefficients: (less_regression(y, columns, coefficients), columns),
    lambda columns, cotangent: (None, None, -sum_rows(columns * cotangent[:, None])[0]),
)
