"""The CRPS of a volatility forecast, by conditional Monte Carlo on a fixed Latin hypercube.

Given the shocks before it, a value is m + s z, and its mean distance from any point is a function of z's
distribution alone. So only the earlier shocks are sampled, one from each of some equally likely strata at
every step (McKay, Beckman and Conover, 1979). The first step has no earlier shocks, and is exact.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxts._families.predictive import NORMAL, normal_cdf, normal_pdf
from jaxts._statespace.conditional import ConditionalForm
from jaxts._statespace.distributions import NORMAL_ABSOLUTE_MEAN, Distribution, Normal
from jaxts._statespace.volatility import ConditionalState

# How many of a forecast's sample paths one stratified path stands for: without an ARMA mean, and with one.
_WORTH = 64, 4
_FEWEST_STRATA = 32
# A table's cells are evenly spaced in the inverse hyperbolic sine of z, out to this value of it.
_CELLS, _REACH = 96, 8.0


class Profile(NamedTuple):
    """What the score needs of z."""

    strata: Float[Array, " strata"]
    """A value for each stratum: its mean of order 3/2, since a later scale is between |z| and z² in it."""
    distance: Callable[[Array], Array]
    """E|z - x|."""
    gini: Float[Array, ""] | float
    """E|z - z'|."""


def crps(
    form: ConditionalForm,
    state: ConditionalState,
    errors: Float[Array, " horizon"],
    paths: int,
) -> Float[Array, " horizon"]:
    """E|x - actual| - E|x - x'| / 2 at each step, where `errors` are the actual values less their means."""
    distribution, arma = form.dynamics.distribution, bool(len(form.dynamics.ar))
    count = max(_FEWEST_STRATA, paths // _WORTH[arma] // 2 * 2)
    profile = (_normal if isinstance(distribution, Normal) else _tabulated)(distribution, count)
    outlook = form.drive(state, _shuffled(profile.strata, len(errors)))[1]
    # A variance of zero, as fitted to a constant series, scores the absolute error.
    variances = jnp.maximum(outlook.variance, jnp.finfo(errors.dtype).tiny ** 0.75)
    centres = outlook.mean - outlook.mean.mean(axis=1, keepdims=True) if arma else 0.0
    scales = jnp.sqrt(variances)
    misses = scales * profile.distance((errors[:, None] - centres) / scales)

    # s z - s' z' is taken to have the shape of z and its own E|.|, which lies between that of z and that
    # of z - z' as its kurtosis does. For a normal z that is exact.
    def partners(values: Array) -> Array:
        return jnp.stack([jnp.roll(values, shift, axis=1) for shift in range(1, 5 if arma else 2)])

    sums = variances[None] + partners(variances)
    share, absolute = variances[None] / sums, distribution.absolute_mean
    spreads = jnp.sqrt(sums) * (absolute + 4 * share * (1 - share) * (profile.gini / 2**0.5 - absolute))
    if arma:
        apart = (outlook.mean[None] - partners(outlook.mean)) / spreads * absolute
        spreads *= profile.distance(jnp.stack([apart, -apart])).mean(axis=0) / profile.distance(0 * absolute)
    return misses.mean(axis=1) - spreads.mean(axis=(0, 2)) / 2


def _shuffled(strata: Float[Array, " strata"], horizon: int) -> Float[Array, "horizon strata"]:
    # This generator's stream never changes, and a longer horizon only adds rows.
    order = np.random.RandomState(0).random_sample((horizon, len(strata))).argsort(axis=1).astype(np.int32)
    return jnp.asarray(strata[order])


def _normal(distribution: Distribution, count: int) -> Profile:
    def distance(x: Array) -> Array:
        return x * (2 * normal_cdf(x) - 1) + 2 * normal_pdf(x)

    strata = _normal_strata(count).astype(distribution.constant.dtype)
    return Profile(strata, distance, 2**0.5 * NORMAL_ABSOLUTE_MEAN)


@cache
def _normal_strata(count: int) -> Float[np.ndarray, " count"]:
    from scipy.special import gammainc

    edges = np.array([NORMAL.inv_cdf(0.5 + edge / count) for edge in range(count // 2)] + [np.inf])
    totals = np.diff(gammainc(1.25, edges**2 / 2)) * 2**-0.25 * math.gamma(1.25) / math.pi**0.5
    upper = (count * totals) ** (2 / 3)
    return np.concatenate([-upper[::-1], upper])


def _tabulated(distribution: Distribution, count: int) -> Profile:
    """By two-point Gauss-Legendre quadrature in each cell, and cubic Hermite interpolation between them."""
    dtype, width = distribution.constant.dtype, 2 * _REACH / _CELLS
    grid = np.linspace(-_REACH, _REACH, _CELLS + 1)
    inner = grid[:-1] + width * (1 + np.array([[-1], [1]]) / 3**0.5) / 2
    centre, unit = distribution.mode, distribution.absolute_mean / 2
    edges, z = (centre + unit * np.sinh(points).astype(dtype) for points in (grid, inner))
    mass = jnp.exp(distribution.log_density(z)) * np.cosh(inner).astype(dtype)
    mass /= mass.sum()
    cells = jnp.stack([mass, mass * z, mass * z * jnp.sqrt(jnp.abs(z))]).sum(axis=1)
    below, first, power = jnp.pad(jnp.cumsum(cells, axis=1), ((0, 0), (1, 0)))
    levels = jnp.linspace(0, 1, count + 1, dtype=dtype)[1:-1]
    totals = jnp.concatenate([power[:1], _interpolated(levels, below, power), power[-1:]])
    means = count * jnp.diff(totals)

    values, slopes = 2 * (edges * below - first) + first[-1] - edges, 2 * below - 1
    table = jnp.stack([edges[:-1], jnp.diff(edges), values[:-1], values[1:], slopes[:-1], slopes[1:]], -1)

    def distance(x: Array) -> Array:
        inside = jnp.clip(x, edges[0], edges[-1])
        place = (jnp.arcsinh(lax.stop_gradient((inside - centre) / unit)) + _REACH) / width
        cell = table[jnp.clip(place.astype(jnp.int32), 0, _CELLS - 1)]
        low, span, left, right, rise, next_rise = jnp.moveaxis(cell, -1, 0)
        t, change = (inside - low) / span, right - left
        bend = (1 - t) * (span * rise - change) - t * (span * next_rise - change)
        return left + t * change + t * (1 - t) * bend + jnp.abs(x - inside)

    gini = 2 * unit * width * jnp.sum(below * (1 - below) * np.cosh(grid).astype(dtype))
    return Profile(means * (means**2 + jnp.finfo(dtype).eps ** 2) ** (-1 / 6), distance, gini)


def _interpolated(x: Array, knots: Array, values: Array) -> Array:
    right = jnp.sum(knots[None] <= x[:, None], axis=1, dtype=jnp.int32)
    share = (x - knots[right - 1]) / (knots[right] - knots[right - 1])
    return values[right - 1] + share * (values[right] - values[right - 1])
