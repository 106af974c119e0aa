"""The CRPS of a forecast without ARMA terms, by conditional Monte Carlo on a fixed Latin hypercube.

Given the shocks before it, a value is m + s z, and its mean distance from any point is a function of z's
distribution alone. So only the earlier shocks are sampled, one from each of some equally likely strata at
every step (McKay, Beckman and Conover, 1979). The first step has no earlier shocks, and is exact.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple, TypeVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxts._core.control import scan
from jaxts._families.predictive import NORMAL, normal_cdf, normal_pdf
from jaxts._statespace.conditional import ConditionalForm
from jaxts._statespace.distributions import NORMAL_ABSOLUTE_MEAN, Distribution, Normal
from jaxts._statespace.volatility import ConditionalState

# A stratum stands for this many steps of sample paths: variances spread out, so far horizons get more.
_STEPS_PER_STRATUM, _FEWEST_STRATA = 750, 32
# A table's cells are evenly spaced in the inverse hyperbolic sine of z, out to this value of it.
_CELLS, _REACH = 96, 8.0
# The series has this many terms, in a variable that is half way to its ends this many units from the mode.
_TERMS, _HALF_WAY = 24, 3.0

Line = TypeVar("Line", Array, np.ndarray)


class Profile(NamedTuple):
    """What the score needs of z."""

    strata: Float[Array | np.ndarray, " strata"]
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
    distribution = form.dynamics.distribution
    count = max(_FEWEST_STRATA, min(paths * len(errors) // _STEPS_PER_STRATUM, paths // 2) // 2 * 2)
    profile = (_normal if isinstance(distribution, Normal) else _tabulated)(distribution, count)
    outlook = form.drive(state, _shuffled(profile.strata, len(errors)))[1]
    # A variance of zero, as fitted to a constant series, scores the absolute error.
    variances = jnp.maximum(outlook.variance, jnp.finfo(errors.dtype).tiny ** 0.75)
    scales = jnp.sqrt(variances)
    misses = scales * profile.distance(errors[:, None] / scales)

    # s z - s' z' is taken to have the shape of z and its own E|.|, which lies between that of z and that
    # of z - z' as its kurtosis does. For a normal z that is exact.
    sums = variances + jnp.roll(variances, 1, axis=1)
    share, absolute = variances / sums, distribution.absolute_mean
    spreads = jnp.sqrt(sums) * (absolute + 4 * share * (1 - share) * (profile.gini / 2**0.5 - absolute))
    return jnp.mean(misses - spreads / 2, axis=1)


def _shuffled(strata: Float[Array | np.ndarray, " strata"], horizon: int) -> Float[Array, "horizon strata"]:
    # This generator's stream never changes.
    order = np.random.RandomState(0).random_sample((horizon, len(strata))).argsort(axis=1).astype(np.int32)
    if isinstance(strata, np.ndarray) or len(strata) > _FEWEST_STRATA:
        return jnp.asarray(strata[order])

    def picked(_: None, row: Array) -> tuple[None, Array]:
        chosen = row[:, None] == np.arange(len(strata), dtype=np.int32)[None]
        return None, jnp.where(chosen, strata[None], 0).sum(axis=1)

    # The derivative of indexing is a scatter, with which the score would not be one kernel.
    return scan(picked, None, jnp.asarray(order))[1]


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
    """By two-point Gauss-Legendre quadrature in each cell, and a Chebyshev series through the results."""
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

    def hyperbola(x: Array) -> Array:
        return jnp.sqrt(x**2 + distribution.absolute_mean**2)

    # A series needs no look-up in a table, whose derivative would be a scatter.
    values = 2 * (edges * below - first) + first[-1] - edges
    basis = np.polynomial.chebyshev.chebvander(_squeezed(np.sinh(grid)), _TERMS - 1)
    coefficients = jnp.sum(np.linalg.pinv(basis).astype(dtype) * (values - hyperbola(edges))[None], axis=1)

    def distance(x: Array) -> Array:
        inside = jnp.clip(x, edges[0], edges[-1])
        series = _chebyshev(coefficients, _squeezed((inside - centre) / unit))
        return hyperbola(inside) + series + jnp.abs(x - inside)

    gini = 2 * unit * width * jnp.sum(below * (1 - below) * np.cosh(grid).astype(dtype))
    return Profile(means * (means**2 + jnp.finfo(dtype).eps ** 2) ** (-1 / 6), distance, gini)


def _squeezed(x: Line) -> Line:
    """The whole line, smoothly inside -1 to 1."""
    return x / (0.75 * _HALF_WAY + ((0.75 * _HALF_WAY) ** 2 + x**2) ** 0.5)


def _chebyshev(coefficients: Float[Array, " terms"], x: Array) -> Array:
    """By Clenshaw's recurrence."""

    def step(sums: tuple[Array, Array], coefficient: Array) -> tuple[tuple[Array, Array], None]:
        return (coefficient + 2 * x * sums[0] - sums[1], sums[0]), None

    last, before = scan(step, (jnp.zeros_like(x),) * 2, coefficients[::-1])[0]
    return last - x * before


def _interpolated(x: Array, knots: Array, values: Array) -> Array:
    """Linearly, between rising knots of which some may coincide."""
    widths = jnp.maximum(jnp.diff(knots), jnp.finfo(knots.dtype).eps)
    shares = jnp.clip((x[:, None] - knots[None, :-1]) / widths[None], 0, 1)
    return values[0] + jnp.sum(shares * jnp.diff(values)[None], axis=1)
