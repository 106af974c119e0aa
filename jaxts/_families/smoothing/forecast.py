"""Forecasts of exponential smoothing: their moments, their distribution and sample paths."""

from typing import ClassVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PyTree

from jaxts._core.control import scan
from jaxts._core.precision import namespace
from jaxts._families.contract import Forecaster, Future
from jaxts._families.predictive import Gaussian, Predictive, Probability, normal_cdf, normal_quantile
from jaxts._families.smoothing import recursions
from jaxts._families.smoothing.cycles import by_cycles
from jaxts._families.smoothing.fields import Smoothing, either
from jaxts._families.smoothing.recursions import SmoothingState


class LogNormalOrGaussian(Gaussian):
    """Log-normal forecasts with the mean `centre`, and normal ones where that is zero."""

    centre: Float[Array, "*series horizon"]

    skewed: ClassVar[bool] = True

    def positive(self) -> Bool[Array, "*series horizon"]:
        return self.centre > 0

    def quantile(self, probability: Probability) -> Array:
        xp, (centre, spread) = namespace(self.centre), self._shape()
        skewed = centre * xp.exp(spread * (normal_quantile(probability) - spread / 2))
        return xp.where(self.positive(), skewed, super().quantile(probability))

    def tail_mean(self, probability: Probability) -> Array:
        centre, spread = self._shape()
        skewed = centre * normal_cdf(normal_quantile(probability) - spread) / probability
        return namespace(centre).where(self.positive(), skewed, super().tail_mean(probability))

    def crps(self, actual: Array) -> Array:
        """The closed form of Baran and Lerch (2015)."""
        xp, (centre, spread), inside = namespace(self.centre, actual), self._shape(), actual > 0
        z = xp.log(xp.where(inside, actual / centre, 1)) / spread + spread / 2
        below, partial_mean = (xp.where(inside, normal_cdf(each), 0) for each in (z, z - spread))
        skewed = actual * (2 * below - 1) - 2 * centre * (partial_mean - normal_cdf(-spread * 0.5**0.5))
        return xp.where(self.positive(), skewed, super().crps(actual))

    def _shape(self) -> tuple[Array, Array]:
        """The mean, and the standard deviation of the logarithm; harmless values where it is normal."""
        xp = namespace(self.centre)
        centre, variance = (xp.where(self.positive(), each, 1) for each in (self.centre, self.scale2))
        return centre, xp.sqrt(xp.log1p(variance / centre / centre))


class SmoothingForecaster(Forecaster[Smoothing, SmoothingState]):
    def predict(self, model: Smoothing, state: SmoothingState, future: Future, paths: int) -> Predictive:
        mean, variance = _moments(model, state, model._offset(future.exog))
        if model._form.positive is False:
            return Gaussian(mean, variance)
        # As a falling trend takes the mean to zero, a log-normal would shrink to a point. It stops short.
        skewed = model._form.positive & (variance > 0)
        least = jnp.minimum(jnp.sqrt(jnp.where(skewed, variance, 1)), jnp.abs(state.mean[0])) / 2
        return LogNormalOrGaussian(mean, variance, jnp.where(skewed, jnp.maximum(mean, least), 0))

    def path(
        self, model: Smoothing, state: SmoothingState | None, future: Future
    ) -> Float[Array, " horizon"]:
        offset, shocks = model._offset(future.exog), future.shocks
        shocks = jax.random.normal(future.key, offset.shape, offset.dtype) if shocks is None else shocks

        def step(state: SmoothingState, row: tuple[Array, Array]) -> tuple[SmoothingState, Array]:
            view = recursions.outlook(model, state, row[0])
            error = row[1] * jnp.sqrt(model.sigma2 * view.variance)
            return recursions.advance(model, state, view, error, view.variance != 0), view.mean + error

        first = recursions.first_state(model, False) if state is None else state
        return scan(step, first, (offset, shocks))[1]


def _moments(model: Smoothing, state: SmoothingState, offset: Array) -> tuple[Array, Array]:
    """The Kalman prediction, carrying only the covariances that a forecast reads, in units of sigma2.

    A season's covariances with the level and the trend are brought up to date when it comes due. Sizes that
    multiply a shock count with their own variance, which also bounds the gains where a level passes zero.
    """
    assert state.cov is not None
    form, damping, sigma2, zero = model._form, model._damping, model.sigma2, jnp.zeros_like(model.sigma2)
    mean, cov, period, beta = state.mean, state.cov, model.period, model.beta if model.trend else 0

    def step(head: tuple[Array, ...], due: PyTree, row: tuple[Array, Array]) -> tuple[PyTree, ...]:
        level, trend, level_var, cross, trend_var, reach, fading = head
        level_var += damping * (2 * cross + damping * trend_var)
        cross, trend_var = damping * (cross + damping * trend_var), damping**2 * trend_var
        level, trend = level + damping * trend, damping * trend
        # What the trend has added to the level, and kept of itself, since the season was last touched.
        reach, fading = jnp.where(
            row[1], jnp.stack([reach + damping * fading, damping * fading]), jnp.stack([reach, fading])
        )
        season, season_var, with_level, with_trend = due or (zero,) * 4
        with_level, with_trend = with_level + reach * with_trend, fading * with_trend

        by_level, by_season = either(form.product, season, 1), either(form.product, level, 1)
        spread = by_level**2 * level_var + 2 * by_level * by_season * with_level + by_season**2 * season_var
        expected = recursions.predicted(model, level, season) + row[0]
        noise = either(form.relative, expected**2 + sigma2 * spread, 1)
        if form.product is not False:
            squares = season**2 + sigma2 * season_var, level**2 + sigma2 * level_var
            by_level, by_season = (jnp.sqrt(jnp.where(form.product & (x != 0), x, 1)) for x in squares)
        to_level, to_trend = model.alpha / by_level, beta / by_level
        if due:
            gain = model.gamma / by_season
            with_level, with_trend = (
                with_level + noise * gain * to_level,
                with_trend + noise * gain * to_trend,
            )
            due = season, season_var + noise * gain**2, with_level, with_trend
        variances = (
            level_var + noise * to_level**2,
            cross + noise * to_level * to_trend,
            trend_var + noise * to_trend**2,
        )
        return (level, trend, *variances, reach, fading), due, (expected, sigma2 * (noise + spread))

    trend, cross, trend_var = (mean[1], cov[0, 1], cov[1, 1]) if model.trend else (zero,) * 3
    seasons = None
    if model.seasonal:
        own = jnp.where(jnp.eye(period, dtype=bool), cov[-period:, -period:], 0).sum(axis=0)
        columns = (
            mean[-period:],
            own,
            cov[0, -period:],
            cov[1, -period:] if model.trend else jnp.zeros_like(own),
        )
        seasons = tuple(column[: len(offset)] for column in columns)
    head = mean[0], trend, cov[0, 0], cross, trend_var, zero, zero + 1
    return by_cycles(step, head, seasons, (offset, jnp.arange(len(offset)) < period))[2]
