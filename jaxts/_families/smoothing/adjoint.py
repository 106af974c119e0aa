"""The concentrated likelihood of a block of series without gaps, and its gradient by the adjoint recursion.

That is reverse-mode differentiation (Griewank and Walther, 2008) of `cycles.passed`, by hand: it stores three
values a row, recomputes the rest, and stops at the longest series. Series lie along every last axis.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxts._core.control import fori_loop
from jaxts._families.smoothing.fields import Form, Smoothing, either

Lanes = Float[Array, " lanes"]
Rows = Float[Array, "rows lanes"]


class Leaves(NamedTuple):
    """The parameters that the recursion reads, or the slopes in them. An absent one is neutral."""

    alpha: Lanes
    beta: Lanes
    gamma: Lanes
    damping: Lanes
    level: Lanes
    trend: Lanes
    seasonal: Rows
    """No rows without a season."""


def leaves_of(model: Smoothing) -> Leaves:
    zero = jnp.zeros_like(model.alpha)
    beta, trend = (model.beta, model.initial_trend) if model.trend else (zero, zero)
    gamma, seasonal = (model.gamma, model.initial_seasonal) if model.seasonal else (zero, zero[None][:0])
    return Leaves(model.alpha, beta, gamma, zero + model._damping, model.initial_level, trend, seasonal)


class _Product(NamedTuple):
    """A running product of sizes that is kept within the floats, which spares a logarithm a row."""

    value: Lanes
    exponent: Lanes

    def times(self, factor: Lanes) -> "_Product":
        value, bits = jnp.abs(self.value * factor), jnp.finfo(factor.dtype).maxexp // 2
        high, low = value > 2.0**bits, value < 2.0**-bits
        return _Product(
            jnp.where(high, value * 2.0**-bits, jnp.where(low, value * 2.0**bits, value)),
            jnp.where(high, self.exponent + bits, jnp.where(low, self.exponent - bits, self.exponent)),
        )

    def log(self) -> Lanes:
        return jnp.log(self.value) + self.exponent * math.log(2)


class _Step(NamedTuple):
    """What follows from a row's value, and from the level and the season that predicted it."""

    seen: Bool[Array, " lanes"]
    error: Lanes
    level: Lanes
    size: Lanes | float
    """What the error is relative to."""
    over_season: Lanes | float
    over_level: Lanes | float


class _Sweep(NamedTuple):
    level: Lanes
    trend: Lanes
    seasonal: Rows
    squares: Lanes
    sizes: _Product
    past_levels: Rows
    """Carried one step on."""
    past_trends: Rows
    past_seasons: Rows


def concentrated(
    form: Form, given: Leaves, y: Rows, time: Int[Array, ""], nobs: Lanes
) -> tuple[Lanes, Lanes, Leaves]:
    """Minus the log-likelihood per observation, sigma2, and the gradient, from the first `time` rows."""
    alpha, beta, gamma, damping = given[:4]
    zero, period = jnp.zeros_like(alpha), jnp.int32(max(len(given.seasonal), 1))

    def step(t: Array, ahead: Lanes, season: Lanes) -> _Step:
        value, mean = _row(y, t), either(form.product, ahead * season, ahead + season)
        seen = ~jnp.isnan(value)
        error = jnp.where(seen, value - mean, 0)
        size = either(form.relative, jnp.where(seen, mean, 1), 1.0)
        over_season = either(form.product, 1 / jnp.where(seen, season, 1), 1.0)
        level = ahead + alpha * (error * over_season)
        over_level = either(form.product, 1 / jnp.where(seen, level, 1), 1.0)
        return _Step(seen, error, level, size, over_season, over_level)

    def forward(t: Array, old: _Sweep) -> _Sweep:
        due = lax.rem(t, period)
        ahead, season = old.level + damping * old.trend, _row(old.seasonal, due)
        seen, error, level, size, over_season, over_level = step(t, ahead, season)
        squares = old.squares + (error / size) ** 2
        if form.product is not False:
            squares = jnp.where(form.product & seen & ~((ahead > 0) & (season > 0)), jnp.nan, squares)
        return _Sweep(
            level,
            damping * old.trend + beta * (error * over_season),
            _put(old.seasonal, season + gamma * (error * over_level), due),
            squares,
            old.sizes if isinstance(size, float) else old.sizes.times(size),
            _put(old.past_levels, ahead, t),
            _put(old.past_trends, old.trend, t),
            _put(old.past_seasons, season, t),
        )

    blank = jnp.zeros_like(y)
    seasons = blank if len(given.seasonal) else given.seasonal
    first = _Sweep(*given[4:], zero, _Product(zero + 1, zero), blank, blank, seasons)
    last = fori_loop(jnp.int32(0), time, forward, first)
    sigma2 = last.squares / nobs + jnp.finfo(y.dtype).eps ** 2
    share, weight = 1 / nobs, 1 / (nobs * sigma2)

    def backward(done: Array, slopes: Leaves) -> Leaves:
        """Each `to_x` is the slope of the value in x."""
        t = time - 1 - done
        due, ahead, season = lax.rem(t, period), _row(last.past_levels, t), _row(last.past_seasons, t)
        seen, error, _, size, over_season, over_level = step(t, ahead, season)
        to_season = _row(slopes.seasonal, due)
        over_size, scaled, to_change = 1 / size, error * over_season, to_season * over_level
        to_level = slopes.level - either(form.product, gamma * to_change * error * over_level, 0.0)
        to_error = (alpha * to_level + beta * slopes.trend) * over_season
        pull = weight * error * over_size
        direct = either(form.relative, (share - pull * (1 + error * over_size)) * over_size, -pull)
        to_mean = jnp.where(seen, direct - to_error - gamma * to_change, 0)
        to_ahead = to_level + to_mean * either(form.product, season, 1.0)
        to_season += either(form.product, to_mean * ahead - to_error * scaled, to_mean)
        return Leaves(
            slopes.alpha + to_level * scaled,
            slopes.beta + slopes.trend * scaled,
            slopes.gamma + to_change * error,
            slopes.damping + (slopes.trend + to_ahead) * _row(last.past_trends, t),
            to_ahead,
            damping * (slopes.trend + to_ahead),
            _put(slopes.seasonal, to_season, due),
        )

    slopes = fori_loop(jnp.int32(0), time, backward, jax.tree.map(jnp.zeros_like, given))
    return jnp.log(sigma2) / 2 + last.sizes.log() / nobs, sigma2, slopes


def _row(rows: Rows, index: Array) -> Lanes:
    if not len(rows):
        return jnp.zeros(rows.shape[1:], rows.dtype)
    return lax.dynamic_index_in_dim(rows, index, keepdims=False, allow_negative_indices=False)


def _put(rows: Rows, row: Lanes, index: Array) -> Rows:
    if not len(rows):
        return rows
    return lax.dynamic_update_index_in_dim(rows, row, index, 0, allow_negative_indices=False)
