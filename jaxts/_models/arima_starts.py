"""Where to start an ARIMA fit, and where to look again."""

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxts._analysis.hannan_rissanen import hannan_rissanen_kernel
from jaxts._models.arima_orders import Coefficients, Orders


def first_guesses(
    orders: Orders, x: Float[Array, " time"], observed: Bool[Array, " time"]
) -> list[Coefficients]:
    steps = orders.steps
    ar_lags, ma_lags = steps.ar + steps.seasonal_ar, steps.ma + steps.seasonal_ma
    long_order = min(max(ma_lags, default=0) + 8, len(x) // 2)
    ar, ma = hannan_rissanen_kernel(x, observed, ar_lags, ma_lags, long_order)
    p, q = len(steps.ar), len(steps.ma)
    guess = Coefficients(ar[:p], ma[:q], ar[p:], ma[q:])
    return [guess] if all(orders.complete) else [guess, Coefficients(*map(jnp.zeros_like, guess))]


def second_guesses(
    orders: Orders, held: Coefficients, mask: Array | None, nobs: Int[Array, ""], converged: Bool[Array, ""]
) -> tuple[Float[Array, "restarts coefficients"], Bool[Array, " restarts"]]:
    best = jnp.concatenate(held)
    return jnp.stack([best, 0 * best]), jnp.stack([~converged, ~converged])
