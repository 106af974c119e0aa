"""Forecasts of a volatility model: exact moments where they exist, and honest quantiles."""

import math
from collections.abc import Callable
from functools import cache, partial
from operator import itemgetter

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import log_ndtr
from jaxtyping import Array, Bool, Float, UInt32

from jaxts._core.control import scan
from jaxts._core.derivatives import recomputed
from jaxts._core.polynomials import divide
from jaxts._core.precision import namespace, with_precision
from jaxts._core.programs import kept_jit
from jaxts._families.contract import Future
from jaxts._families.garch import score
from jaxts._families.predictive import Doubt, Predictive, Probability, Simulated
from jaxts._statespace.conditional import ConditionalForm
from jaxts._statespace.distributions import Distribution, GeneralizedError, Normal
from jaxts._statespace.volatility import ConditionalState, Dynamics, Outlook, with_noise

_VALUES_AT_ONCE = 2**21
# An exponential model's variance is doubted this many times above what it would be without rare shocks,
_RARE_SHOCKS = 25.0
# or this far from its long-run level, if its persistence is low enough to tell that.
_FAR_FROM_REST, _CLEAR_PERSISTENCE = 400.0, 0.995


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
        """A function of `Paths` with one series axis, found for a few series at a time."""
        xp, series = namespace(self, arguments), self.key_data.shape[:-1]
        count = math.prod(series)
        flat = jax.tree.map(lambda leaf: leaf.reshape(count, *leaf.shape[len(series) :]), (self, arguments))
        width = min(count, max(1, _VALUES_AT_ONCE // math.prod(self.shape)))
        pieces = []
        for low in range(0, count, width):
            rows = np.minimum(np.arange(low, low + width), count - 1)
            own, others = flat if width == count else jax.tree.map(itemgetter(rows), flat)
            pieces.append(function(own, *others))
        return xp.concatenate(pieces)[:count].reshape(*series, -1).astype(self.state.pending.dtype)


@with_precision
@jax.jit
def _draw_each(paths: Paths) -> Float[Array, "series horizon paths"]:
    return jax.vmap(lambda own: own.draw()[0])(paths)


@with_precision
@kept_jit
def _score_each(paths: Paths, errors: Float[Array, "series horizon"]) -> Float[Array, "series horizon"]:
    return jax.vmap(_score(paths.shape[1]))(paths.form, paths.state, errors)


_score = cache(lambda paths: recomputed(partial(score.crps, paths=paths)))


@with_precision
@kept_jit
def _average_each(paths: Paths, total: bool) -> Float[Array, "series horizon"]:
    """The mean of the paths' noise variances or, if `total`, the variance of the error that follows."""

    def average(own: Paths) -> Array:
        noise = own.draw()[1].noise.mean(axis=1)
        return _outlooks(own.form.dynamics, own.state, noise).variance if total else noise

    return jax.vmap(average)(paths)


class VolatilityForecast(Predictive):
    """The first step has the innovations' own distribution. Later ones are mixtures, known through paths."""

    location: Float[Array, "*series horizon"]
    scale2: Float[Array, "*series horizon"]
    noise: Float[Array, "*series horizon"]
    """Where `averaged`, this and `scale2` hold at the first step only, and paths give the rest on demand."""
    sampler: Paths
    levels: Float[Array, "*series horizon"] | None
    """E log h of an exponential model."""
    restless: Bool[Array, "*series horizon"] | None
    """Where that is far from its long-run value."""
    averaged: bool = eqx.field(static=True)

    def mean(self) -> Array:
        return self.location

    def variance(self) -> Array:
        return self.sampler.statistic(lambda own: _average_each(own, True)) if self.averaged else self.scale2

    def conditional_variance(self) -> Array:
        return self.sampler.statistic(lambda own: _average_each(own, False)) if self.averaged else self.noise

    def quantile(self, probability: Probability) -> Array:
        standard = self.sampler.form.dynamics.distribution.tail(probability)[0]
        return self._joined(standard, lambda paths: paths.quantile(probability))

    def tail_mean(self, probability: Probability) -> Array:
        standard = self.sampler.form.dynamics.distribution.tail(probability)[1]
        return self._joined(standard, lambda paths: paths.tail_mean(probability))

    def crps(self, actual: Array) -> Array:
        if self.sampler.state.mean.shape[-1]:
            # Under an ARMA mean earlier shocks move the centre too, which a few strata cannot follow.
            return self.sampler.statistic(lambda own, actual: Simulated(_draw_each(own)).crps(actual), actual)
        return self.sampler.statistic(_score_each, actual - self.location)

    def doubt(self) -> Doubt | None:
        if self.levels is None or self.restless is None:
            return None
        with np.errstate(divide="ignore", invalid="ignore"):
            rare = np.log(self.conditional_variance()) - self.levels > math.log(_RARE_SHOCKS)
        return Doubt(
            np.any(self.restless | rare, axis=-1),
            "an EGARCH variance that is far from its long-run level, as after a run of equal values, or that "
            "rests on rare shocks; check the latest values, or use variant='gjr'",
        )

    def _joined(self, standard: Array | float, statistic: Callable[[Simulated], Array]) -> Array:
        xp = namespace(self.location)
        first = xp.asarray(
            self.location[..., 0] + standard * self.scale2[..., 0] ** 0.5, self.location.dtype
        )[..., None]
        if self.location.shape[-1] == 1:
            return first
        later = self.sampler.statistic(lambda paths: statistic(Simulated(_draw_each(paths))))
        return xp.concatenate([first, later[..., 1:]], axis=-1)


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
    """Moments by the recursion with shocks at their expectations (Baillie and Bollerslev, 1992)."""
    dynamics, horizon = form.dynamics, len(future.exog)
    offset, intercept = form.rows(horizon)
    noise = levels = expected_levels(dynamics, state, intercept)
    sampler = Paths(form, state, jax.random.bits(future.key, (2,), jnp.uint32), (horizon, paths))
    averaged = dynamics.exponential and horizon > 1 and not has_exponential_moments(dynamics.distribution)
    if averaged:
        noise = jnp.exp(levels)
    elif dynamics.exponential:
        noise = jnp.exp(levels + jnp.cumsum(jnp.pad(convexity(dynamics, horizon)[:-1], (1, 0))))
    # Regressors can push a variance below zero, and then nothing from there on has a meaning.
    noise = jnp.where(jnp.cumsum(~(noise >= 0)) > 0, jnp.nan, noise)
    outlook = _outlooks(dynamics, state, noise)
    moments = jnp.where(jnp.isnan(noise), jnp.nan, offset + outlook.mean), outlook.variance, noise
    if not dynamics.exponential:
        return VolatilityForecast(*moments, sampler, None, None, averaged)
    memory = dynamics.beta.sum()
    rest = (intercept + dynamics.expected_news.sum()) / (1 - memory)
    restless = (memory < _CLEAR_PERSISTENCE) & (jnp.abs(levels - rest) > math.log(_FAR_FROM_REST))
    return VolatilityForecast(*moments, sampler, levels, restless, averaged)


def _outlooks(dynamics: Dynamics, state: ConditionalState, noise: Float[Array, " horizon"]) -> Outlook:
    """The moments of the ARMA process at each step, given the expected noise variances."""

    def step(state: ConditionalState, noise: Array) -> tuple[ConditionalState, Outlook]:
        outlook = with_noise(state, noise)
        return dynamics.advance_arma(state, outlook, jnp.zeros_like(noise), jnp.asarray(False)), outlook

    return scan(step, state, noise)[1]


def expected_levels(
    dynamics: Dynamics, state: ConditionalState, intercept: Float[Array, " horizon"]
) -> Float[Array, " horizon"]:
    """E h at each later step, or E log h in an exponential model."""

    def step(state: ConditionalState, intercept: Array) -> tuple[ConditionalState, Array]:
        outlook = dynamics.outlook(state, intercept)
        return dynamics.advance(state, outlook, jnp.zeros_like(intercept), jnp.asarray(False)), outlook.level

    return scan(step, state, intercept)[1]


def responses(dynamics: Dynamics, lags: int) -> tuple[Float[Array, " lags"], Float[Array, " lags"]]:
    """The weights of |z| and of z in each later log h of an exponential model."""
    feedback = jnp.concatenate([jnp.ones_like(dynamics.beta[:1]), -dynamics.beta])
    size = divide(dynamics.alpha, feedback, lags)
    return size, jnp.zeros_like(size) if dynamics.gamma is None else divide(dynamics.gamma, feedback, lags)


def has_exponential_moments(distribution: Distribution) -> bool:
    return isinstance(distribution, Normal | GeneralizedError)


def convexity(dynamics: Dynamics, lags: int) -> Float[Array, " lags"]:
    """What a shock adds to log E h beyond E log h, at each later step of EGARCH (Nelson, 1991)."""
    (size, sign), distribution = responses(dynamics, lags), dynamics.distribution
    if isinstance(distribution, Normal):
        slopes = jnp.stack([size + sign, size - sign])
        return jax.nn.logsumexp(slopes**2 / 2 + log_ndtr(slopes), axis=0) - size * distribution.absolute_mean
    z, log_weights = distribution.quadrature()

    def log_moment(slopes: tuple[Array, Array]) -> Array:
        return jax.nn.logsumexp(
            log_weights + slopes[0] * (jnp.abs(z) - distribution.absolute_mean) + slopes[1] * z
        )

    return lax.map(log_moment, (size, sign)) - jax.nn.logsumexp(log_weights)
