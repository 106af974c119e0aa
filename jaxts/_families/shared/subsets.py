"""Keeping a lag polynomial causal when some of its lags are left out or fixed.

Partial autocorrelations cannot hold single coefficients still. So the free coefficients stand for
themselves wherever they are causal, and are folded back towards a causal point wherever they are not.
"""

from functools import cache

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxts._core.constraints import largest_log_variance
from jaxts._core.polynomials import to_partials
from jaxts._statespace.distributions import rising_root

Fixed = tuple[tuple[int, float], ...]
"""Pairs of a lag and its coefficient."""


def at_lags(coefficients: Float[Array, " chosen"], lags: tuple[int, ...]) -> Float[Array, " order"]:
    """Coefficients at chosen lags, with zeros at the others."""
    if lags == tuple(range(1, len(lags) + 1)):
        return coefficients
    return jnp.where(np.arange(1, max(lags) + 1)[:, None] == np.array(lags), coefficients, 0).sum(axis=1)


def folded_inside(free: Float[Array, " chosen"], lags: tuple[int, ...], fixed: Fixed, sign: int) -> Array:
    """Coefficients at `lags` that, with the `fixed` ones and times `sign`, make a causal autoregression.

    They come back as they are if no such coefficients exist, as with a fixed unit root.
    """
    anchor = _causal_point(lags, fixed, sign)
    if anchor is None:
        return free
    anchor, held = anchor.astype(free.dtype), np.array([value for _, value in fixed], free.dtype)

    def excess(share: Array) -> Array:
        coefficients = jnp.concatenate([anchor + share * (free - anchor), held])
        partials = to_partials(sign * at_lags(coefficients, lags + tuple(lag for lag, _ in fixed)))
        return -jnp.log1p(-(partials**2)).sum() - largest_log_variance(free.dtype)

    def outside(share: Array) -> Array:
        return ~(lax.stop_gradient(excess(share)) <= 0)

    one = jnp.ones((), free.dtype)
    # In logarithms, so that the edge is found as closely however far outside the point lies.
    edge = rising_root(lambda log: jnp.nan_to_num(excess(jnp.exp(log)), nan=1), -40 * one, 0 * one)
    share = jnp.exp(2 * edge)
    return jnp.where(outside(one), anchor + jnp.where(outside(share), 0, share) * (free - anchor), free)


@cache
def _causal_point(lags: tuple[int, ...], fixed: Fixed, sign: int) -> Float[np.ndarray, " chosen"] | None:
    def largest_root(free: np.ndarray) -> float:
        polynomial = np.eye(1, 1 + max([*lags, *dict(fixed)]))[0]
        polynomial[[*lags, *dict(fixed)]] = -sign * np.array([*free, *dict(fixed).values()])
        return float(np.abs(np.roots(polynomial)).max())

    if not lags:
        return None
    point = np.zeros(len(lags))
    if fixed and largest_root(point) > 0.99:
        from scipy.optimize import minimize

        simplex = np.vstack([point, -0.5 * np.eye(len(lags))])
        point = minimize(largest_root, point, method="Nelder-Mead", options={"initial_simplex": simplex}).x
    return point if not fixed or largest_root(point) < 1 - 1e-6 else None
