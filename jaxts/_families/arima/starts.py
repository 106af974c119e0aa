"""Where to start an ARIMA fit, and where to look again.

An ARMA likelihood has rival optima wherever an AR and an MA root can nearly cancel: such a pair costs
almost nothing and can model a narrow peak or trough of the spectrum at any frequency. A restart plants
one pair, in partial autocorrelations, and keeps the rest of the best fit.
"""

import math

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxts._analysis.estimators.hannan_rissanen import hannan_rissanen_kernel
from jaxts._core.polynomials import from_partials
from jaxts._families.arima.orders import Coefficients, Orders

_LEAST_LONG_ORDER = 6
# Leading AR partials, then leading MA partials: real pairs at frequencies 0 and pi, and complex ones between.
_REAL_PAIRS = (((0.98,), (0.9,)), ((-0.9,), (-0.95,)))
_COMPLEX_PAIRS = tuple(
    ((math.cos(math.radians(degrees)), ar), (math.cos(math.radians(degrees)), ma))
    for degrees, ar, ma in ((15, -0.5, -0.5), (45, -0.8, -0.97), (150, -0.5, -0.5))
)
# A fitted pair whose likelihood-ratio statistic is below this may lose to one elsewhere.
_DOUBTFUL_RATIO = 25
_DOUBTFUL_SEASONAL_RATIO = 1
_WEAK_PARTIAL = 0.2


def first_guesses(
    orders: Orders, x: Float[Array, " time"], observed: Bool[Array, " time"]
) -> list[Coefficients]:
    """Hannan-Rissanen estimates; for a subset model, where they may be invalid, zeros too."""
    steps = orders.steps
    ar_lags, ma_lags = steps.ar + steps.seasonal_ar, steps.ma + steps.seasonal_ma
    long_order = min(max(max(ma_lags, default=0) + 1, _LEAST_LONG_ORDER), len(x) // 2)
    ar, ma = hannan_rissanen_kernel(x, observed, ar_lags, ma_lags, long_order)
    p, q = len(steps.ar), len(steps.ma)
    guess = Coefficients(ar[:p], ma[:q], ar[p:], ma[q:])
    return [guess] if all(orders.complete) else [guess, Coefficients(*map(jnp.zeros_like, guess))]


def second_guesses(
    orders: Orders, held: Coefficients, nobs: Int[Array, ""], converged: Bool[Array, ""], explore: bool
) -> tuple[Float[Array, "restarts coefficients"], Bool[Array, " restarts"]]:
    """Points to restart from, held as `held` is, and which of them are worth it."""
    best = jnp.concatenate(held)
    ends = np.cumsum([0, *map(len, held)])
    plants, wanted = [np.full(len(best), np.nan), np.zeros(len(best))], [~converged, ~converged]

    def plant(partials: dict[int, tuple[float, ...]], doubt: Array) -> None:
        point = np.full(len(best), np.nan)
        for block, values in partials.items():
            point[ends[block] : ends[block + 1]] = np.pad(values, (0, len(held[block]) - len(values)))
        plants.append(point)
        wanted.append(doubt | ~converged)

    for first, threshold in ((0, _DOUBTFUL_RATIO), (2, _DOUBTFUL_SEASONAL_RATIO)):
        ar, ma = held[first : first + 2]
        if explore and len(ar) and len(ma) and all(orders.complete[first : first + 2]):
            several = min(len(ar), len(ma)) > 1
            doubt = jnp.bool_(True) if several else nobs * _separation(ar, ma) ** 2 < threshold
            for ar_partials, ma_partials in _COMPLEX_PAIRS + _REAL_PAIRS[1:] if several else _REAL_PAIRS:
                plant({first: ar_partials, first + 1: ma_partials}, doubt)
    if explore and orders.seasonal_d and len(held.seasonal_ma) and orders.complete.seasonal_ma:
        # Seasonal differencing leaves a root at the unit circle unless the season really wanders.
        plant({3: (0.8,)}, jnp.abs(held.seasonal_ma[0]) < _WEAK_PARTIAL)
    points = np.array(plants, best.dtype)
    return jnp.where(np.isnan(points), best, np.nan_to_num(points)), jnp.stack(wanted)


def _separation(ar: Array, ma: Array) -> Array:
    """How far the lone root of one polynomial is from cancelling a root of the other: 0 to 1."""
    lone, others = (ma[0], from_partials(ar)) if len(ma) == 1 else (ar[0], from_partials(ma))
    polynomial = jnp.concatenate([jnp.ones_like(others[:1]), -others])
    return jnp.polyval(polynomial, lone) / jnp.polyval(polynomial[::-1], lone)
