"""Forecasts of a volatility model: exact moments where they exist, and honest quantiles."""

import math
from collections.abc import Callable
from operator import itemgetter
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import log_ndtr
from jaxtyping import Array, Float, UInt32

from jaxts._core.control import scan
from jaxts._core.polynomials import divide
from jaxts._core.precision import namespace, with_precision
from jaxts._families.contract import Future
from jaxts._families.predictive import Predictive, Probability, Simulated
from jaxts._statespace.conditional import ConditionalForm
from jaxts._statespace.distributions import Distribution, GeneralizedError, Normal
from jaxts._statespace.volatility import ConditionalState, Dynamics, Outlook, with_noise

_VALUES_AT_ONCE = 2**21


class Paths(eqx.Module):
    """What it takes to draw a forecast's sample paths: far smaller than the paths, which few callers need."""

    form: ConditionalForm
    state: ConditionalState
    key_data: UInt32[Array, "*series 2"]
    shape: tuple[int, int] = eqx.field(static=True)

    def draw(self) -> tuple[Float[Array, "horizon paths"], Outlook]:
        key = jax.random.wrap_key_data(self.key_data, impl="threefry2x32")
        return self.form.drive(self.state, self.form.dynamics.distribution.sample(key, self.shape))

    def statistic(self, function: Callable[..., Array], *arguments: Array) -> Float[Array, "*series horizon"]:
        """A statistic of each series' paths, which are drawn for a few series at a time."""
        xp, series = namespace(self, arguments), self.key_data.shape[:-1]
        count = math.prod(series)
        flat = jax.tree.map(lambda leaf: leaf.reshape(count, *leaf.shape[len(series) :]), (self, arguments))
        width = min(count, max(1, _VALUES_AT_ONCE // math.prod(self.shape)))
        pieces = []
        for low in range(0, count, width):
            rows = np.minimum(np.arange(low, low + width), count - 1)
            own, others = jax.tree.map(itemgetter(rows), flat)
            pieces.append(function(Simulated(_draw_each(own)), *others))
        return xp.concatenate(pieces)[:count].reshape(*series, -1).astype(self.state.pending.dtype)


@with_precision
@jax.jit
def _draw_each(paths: Paths) -> Float[Array, "series horizon paths"]:
    return jax.vmap(lambda own: own.draw()[0])(paths)


class VolatilityForecast(Predictive):
    """The first step has the innovations' own distribution. Later ones are mixtures, known through paths."""

    location: Float[Array, "*series horizon"]
    scale2: Float[Array, "*series horizon"]
    noise: Float[Array, "*series horizon"]
    sampler: Paths

    def mean(self) -> Array:
        return self.location

    def variance(self) -> Array:
        return self.scale2

    def conditional_variance(self) -> Array:
        return self.noise

    def quantile(self, probability: Probability) -> Array:
        standard = self.sampler.form.dynamics.distribution.tail(probability)[0]
        return self._joined(standard, lambda paths: paths.quantile(probability))

    def tail_mean(self, probability: Probability) -> Array:
        standard = self.sampler.form.dynamics.distribution.tail(probability)[1]
        return self._joined(standard, lambda paths: paths.tail_mean(probability))

    def crps(self, actual: Array) -> Array:
        return self.sampler.statistic(lambda paths, actual: paths.crps(actual), actual)

    def _joined(self, standard: Any, statistic: Callable[[Simulated], Array]) -> Array:
        xp = namespace(self.location)
        first = xp.asarray(
            self.location[..., 0] + standard * self.scale2[..., 0] ** 0.5, self.location.dtype
        )[..., None]
        if self.location.shape[-1] == 1:
            return first
        return xp.concatenate([first, self.sampler.statistic(statistic)[..., 1:]], axis=-1)


class BootstrapForecast(Simulated):
    """Paths driven by resampled residuals, with the mean of their noise variances."""

    noise: Float[Array, "*series horizon"]

    def conditional_variance(self) -> Array:
        return self.noise


def bootstrap(
    form: ConditionalForm, state: ConditionalState, shocks: Float[Array, "horizon paths"]
) -> BootstrapForecast:
    values, outlooks = form.drive(state, shocks)
    return BootstrapForecast(values, outlooks.noise.mean(axis=1))


def forecast(
    form: ConditionalForm, state: ConditionalState, future: Future, paths: int
) -> VolatilityForecast:
    dynamics, horizon = form.dynamics, len(future.exog)
    offset, intercept = form.rows(horizon)
    unseen = jnp.zeros_like(state.pending[0]), jnp.asarray(False)

    def expect(state: ConditionalState, intercept: Array) -> tuple[ConditionalState, Array]:
        outlook = dynamics.outlook(state, intercept)
        return dynamics.advance(state, outlook, *unseen), outlook.level

    noise = scan(expect, state, intercept)[1]
    sampler = Paths(form, state, jax.random.bits(future.key, (2,), jnp.uint32), (horizon, paths))
    if dynamics.exponential and horizon > 1 and not has_exponential_moments(dynamics.distribution):
        noise = sampler.draw()[1].noise.mean(axis=1)
    elif dynamics.exponential:
        noise = jnp.exp(noise + jnp.cumsum(jnp.pad(convexity(dynamics, horizon)[:-1], (1, 0))))
    # Regressors can push a variance below zero, and then nothing from there on has a meaning.
    noise = jnp.where(jnp.cumsum(~(noise >= 0)) > 0, jnp.nan, noise)

    def spread(state: ConditionalState, noise: Array) -> tuple[ConditionalState, Any]:
        outlook = with_noise(state, noise)
        return dynamics.advance_arma(state, outlook, *unseen), outlook

    outlook = scan(spread, state, noise)[1]
    location = jnp.where(jnp.isnan(noise), jnp.nan, offset + outlook.mean)
    return VolatilityForecast(location, outlook.variance, noise, sampler)


def has_exponential_moments(distribution: Distribution) -> bool:
    return isinstance(distribution, Normal | GeneralizedError)


def convexity(dynamics: Dynamics, lags: int) -> Float[Array, " lags"]:
    """What a shock adds to log E h beyond E log h, at each later step of an exponential model."""
    feedback = jnp.concatenate([jnp.ones_like(dynamics.beta[:1]), -dynamics.beta])
    size = divide(dynamics.alpha, feedback, lags)
    sign = jnp.zeros_like(size) if dynamics.gamma is None else divide(dynamics.gamma, feedback, lags)
    distribution = dynamics.distribution
    if isinstance(distribution, Normal):
        slopes = jnp.stack([size + sign, size - sign])
        return jax.nn.logsumexp(slopes**2 / 2 + log_ndtr(slopes), axis=0) - size * distribution.absolute_mean
    z, log_weights = distribution.quadrature()

    def log_moment(slopes: tuple[Array, Array]) -> Array:
        return jax.nn.logsumexp(
            log_weights + slopes[0] * (jnp.abs(z) - distribution.absolute_mean) + slopes[1] * z
        )

    return lax.map(log_moment, (size, sign)) - jax.nn.logsumexp(log_weights)
