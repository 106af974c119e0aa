"""Where to start an ARIMA fit, and where to look again.

An ARMA likelihood has rival optima wherever an AR and an MA root can nearly cancel: such a pair costs
almost nothing and can model a narrow peak or trough of the spectrum at any frequency. A restart plants
one pair, in partial autocorrelations, and keeps the rest of the best fit.
"""

import math

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxts._analysis.estimators.hannan_rissanen import Chosen, hannan_rissanen_kernel
from jaxts._core.polynomials import from_partials, shifted
from jaxts._families.arima.model import ARIMA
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
    orders: Orders,
    x: Float[Array, " time"],
    observed: Bool[Array, " time"],
    mask: Float[Array, " coefficients"] | None,
) -> list[Coefficients]:
    """Hannan-Rissanen estimates; for a subset model, where they may be invalid, zeros too."""
    steps = orders.steps
    ar_lags, ma_lags = steps.ar + steps.seasonal_ar, steps.ma + steps.seasonal_ma
    long_order = min(max(max(ma_lags, default=0) + 1, _LEAST_LONG_ORDER), len(x) // 2)
    chosen = None
    if mask is not None:
        blocks = orders.split(mask > 0)[0]
        kept = jnp.concatenate([blocks.ar, blocks.seasonal_ar, blocks.ma, blocks.seasonal_ma])
        reach = jnp.max(jnp.where(kept[len(ar_lags) :], np.array(ma_lags, np.int32), 0), initial=0)
        chosen = Chosen(kept, jnp.maximum(reach + 1, _LEAST_LONG_ORDER), reach)
    ar, ma = hannan_rissanen_kernel(x, observed, ar_lags, ma_lags, long_order, chosen)
    p, q = len(steps.ar), len(steps.ma)
    guess = Coefficients(ar[:p], ma[:q], ar[p:], ma[q:])
    return [guess] if all(orders.complete) else [guess, Coefficients(*map(jnp.zeros_like, guess))]


def second_guesses(
    model: ARIMA, held: Coefficients, nobs: Int[Array, ""], converged: Bool[Array, ""], explore: bool
) -> tuple[Float[Array, "restarts coefficients"], Bool[Array, " restarts"]]:
    """Points to restart from, held as `held` is, and which of them are worth it.

    A padded model's orders are data, so it has a place for every point that any order would want.
    """
    orders, sizes, best = model._orders, model._sizes(), jnp.concatenate(held)
    ends = np.cumsum([0, *map(len, held)])
    plants, wanted = [np.full(len(best), np.nan), np.zeros(len(best))], [~converged, ~converged]

    def plant(partials: dict[int, tuple[float, ...]], applies: Array | bool, doubt: Array) -> None:
        if applies is False or any(len(values) > len(held[block]) for block, values in partials.items()):
            return
        point = np.full(len(best), np.nan)
        for block, values in partials.items():
            point[ends[block] : ends[block + 1]] = np.pad(values, (0, len(held[block]) - len(values)))
        plants.append(point)
        wanted.append(applies & (doubt | ~converged))

    for first, threshold in ((0, _DOUBTFUL_RATIO), (2, _DOUBTFUL_SEASONAL_RATIO)):
        (ar, ma), (p, q) = held[first : first + 2], sizes[first : first + 2]
        if explore and len(ar) and len(ma) and all(orders.complete[first : first + 2]):
            mixed, several = (p > 0) & (q > 0), (p > 1) & (q > 1)
            doubt = several | (nobs * _separation(ar, ma, p, q) ** 2 < threshold)
            applying = [several] * len(_COMPLEX_PAIRS) + [mixed ^ several, mixed]
            for (ar_partials, ma_partials), applies in zip(
                _COMPLEX_PAIRS + _REAL_PAIRS, applying, strict=True
            ):
                plant({first: ar_partials, first + 1: ma_partials}, applies, doubt)
    if explore and len(held.seasonal_ma) and orders.complete.seasonal_ma:
        # Seasonal differencing leaves a root at the unit circle unless the season really wanders.
        applies = model._is_seasonally_differenced() & (sizes[3] > 0)
        plant({3: (0.8,)}, applies, jnp.abs(held.seasonal_ma[0]) < _WEAK_PARTIAL)
    points, mask = np.array(plants, best.dtype), model._mask()
    return jnp.where(
        np.isnan(points), best, np.nan_to_num(points) * (1 if mask is None else mask)
    ), jnp.stack(wanted)


def _separation(ar: Array, ma: Array, p: Array | int, q: Array | int) -> Array:
    """How far the lone root of one polynomial is from cancelling a root of the other: 0 to 1."""
    size = max(len(ar), len(ma))
    lone, degree = jnp.where(q == 1, ma[0], ar[0]), jnp.where(q == 1, p, q)
    others = from_partials(jnp.where(q == 1, shifted(ar, 0, size), shifted(ma, 0, size)))
    polynomial, powers = jnp.concatenate([jnp.ones_like(others[:1]), -others]), jnp.arange(size + 1)
    return jnp.sum(polynomial * lone ** jnp.maximum(degree - powers, 0)) / jnp.sum(polynomial * lone**powers)
