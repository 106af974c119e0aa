"""The recursions of the Theta models (Fiorucci, Pellegrini, Louzada, Petropoulos and Koehler, 2016).

With x the adjusted series less its first value, and A + B t the least-squares line through x before row t,

    x[t] = level + (1 - 1 / theta) ((1 - alpha)^(t - 1) A + (1 - (1 - alpha)^t) / alpha B) + error.

The level and the line are linear in x, so a Kalman filter carries them exactly through gaps and into the
future. The first level is the one that predicts the first value. With a line that never changes, that
cancels A, and leaves the weight of B one row behind.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxts._core import schedules
from jaxts._core.batch import Sample
from jaxts._core.control import scan
from jaxts._families.contract import Filter, Forecaster, Future, OneStep
from jaxts._families.predictive import Gaussian
from jaxts._families.theta.model import Theta


class Moments(NamedTuple):
    """Of x so far. A leading axis makes them the rows of a matrix."""

    level: Array
    mean: Array
    slope: Array


class ThetaState(NamedTuple):
    moments: Moments
    cov: Float[Array, "3 3"] | None
    """In units of sigma2; None while it is known to be zero."""
    memory: Float[Array, ""]
    """The weight of B in the latest prediction."""
    origin: Float[Array, ""]
    """The first adjusted value."""
    time: Int[Array, ""]
    """The rows since the first observed value."""


def first_state(model: Theta, uncertain: bool) -> ThetaState:
    zero = jnp.zeros_like(model.alpha)
    moments = Moments(zero, zero, zero if model.slope is None else model.slope)
    return ThetaState(moments, jnp.zeros((3, 3), zero.dtype) if uncertain else None, zero, zero, jnp.int32(0))


def _predicted(model: Theta, state: ThetaState, moments: Moments) -> Array:
    trend = (1 + (1 - model.alpha) * state.memory) * moments.slope
    if model.dynamic:
        intercept = moments.mean - moments.slope * (state.time + 1).astype(trend.dtype) / 2
        trend += (1 - model.alpha * state.memory) * intercept
    return moments.level + jnp.where(state.time > 0, 1 - 1 / model.theta, 0) * trend


def _absorbed(model: Theta, state: ThetaState, moments: Moments, x: Array) -> Moments:
    level, mean, slope = moments
    level += model.alpha * (x - level)
    if not model.dynamic:
        return Moments(level, mean, slope)
    count = (state.time + 1).astype(x.dtype)
    change = (x - mean) / count
    return Moments(level, mean + change, ((count - 2) * slope + 6 * change) / (count + 1))


def _outlook(model: Theta, state: ThetaState) -> tuple[Array, Array, Array | None]:
    """The next x's mean, its variance over sigma2, and its covariance with the moments."""
    mean = _predicted(model, state, state.moments)
    if state.cov is None:
        return mean, jnp.ones_like(mean), None
    column = _predicted(model, state, Moments(*state.cov))
    return mean, 1 + _predicted(model, state, Moments(*column)), column


def _advanced(model: Theta, state: ThetaState, error: Array, seen: Bool[Array, ""]) -> ThetaState:
    """The next state. Where `seen` is False, `error` must be 0."""
    (mean, variance, column), moments, cov = _outlook(model, state), state.moments, state.cov
    if cov is not None and column is not None:
        moments = Moments(*(jnp.stack(moments) + column * (error / variance)))
        # The covariance of the moments and x together, given x if it was seen, moves as they do.
        joint = jnp.append(column, variance)
        cov = jnp.vstack([jnp.column_stack([cov, column]), joint])
        cov -= jnp.where(seen, joint[:, None] / variance * joint[None], 0)
        cov = jnp.where(seen & ((jnp.arange(4) == 3)[:, None] | (jnp.arange(4) == 3)[None]), 0, cov)
        for _ in range(2):
            cov = jnp.stack(_absorbed(model, state, Moments(*cov[:3]), cov[3]), axis=1)
    moments = _absorbed(model, state, moments, mean + error)
    memory = jnp.where(model.dynamic | (state.time > 0), 1 + (1 - model.alpha) * state.memory, 0)
    return ThetaState(moments, cov, memory, state.origin, state.time + 1)


def predictions(
    model: Theta, state: ThetaState, x: Float[Array, " time"], active: Bool[Array, " time"] | None = None
) -> tuple[ThetaState, tuple[Array, Array]]:
    """Filter the active rows: the last state, then each row's prediction and variance over sigma2."""

    def step(state: ThetaState, row: tuple[Array, Array | None]) -> tuple[ThetaState, tuple[Array, Array]]:
        (value, active), (mean, variance, _) = row, _outlook(model, state)
        seen = ~jnp.isnan(value)
        following = _advanced(model, state, jnp.where(seen, value - mean, 0), seen)
        if active is not None:
            following = jax.tree.map(lambda new, old: jnp.where(active, new, old), following, state)
        return following, (mean, variance)

    return scan(step, state, (x, active))


def _units(model: Theta, state: ThetaState, times: Int[Array, " time"]) -> tuple[Array, Array]:
    """The origin and the unit of x in each row."""
    factors = model.seasonal_factors[times % model.period]
    return model.seasonal_offsets[times % model.period] + factors * state.origin, factors


class ThetaFilter(Filter[Theta, ThetaState]):
    schedule = staticmethod(schedules.by_gaps)

    def run(self, model: Theta, state: ThetaState | None, sample: Sample) -> tuple[ThetaState, OneStep]:
        state = first_state(model, sample.gaps) if state is None else state
        seen, rows = ~jnp.isnan(sample.y), jnp.arange(len(sample.y), dtype=jnp.int32)
        first = jnp.where(state.time > 0, 0, jnp.min(jnp.where(seen, rows, len(rows))))
        active, times = sample.inside & (rows >= first), state.time + rows - first
        start = jnp.sum(jnp.where(rows == first, sample.y, 0))
        start = (start - model.seasonal_offsets[0]) / model.seasonal_factors[0]
        state = state._replace(origin=jnp.where(state.time > 0, state.origin, start))
        origin, unit = _units(model, state, times)
        x = jnp.where(seen, (jnp.where(seen, sample.y, 0) - origin) / unit, jnp.nan)
        state, (mean, variance) = predictions(model, state, x, active)
        fitted, variance = origin + unit * mean, model.sigma2 * unit**2 * variance
        shown = active & (times > 0)
        counted = shown & seen
        safe = jnp.where(counted, variance, 1)
        standardized = jnp.where(counted, sample.y - fitted, 0) / jnp.sqrt(safe)
        steps = OneStep(
            jnp.where(shown, fitted, jnp.nan),
            jnp.where(shown, variance, jnp.nan),
            jnp.where(counted, standardized, jnp.nan),
            jnp.where(counted, -(standardized**2 + jnp.log(2 * math.pi * safe)) / 2, 0),
        )
        return state._replace(cov=first_state(model, True).cov) if state.cov is None else state, steps

    def working_floats(self, model: Theta, time: int, gaps: bool) -> int:
        return time * (24 + 96 * gaps) + 8 * model.period


class ThetaForecaster(Forecaster[Theta, ThetaState]):
    def predict(self, model: Theta, state: ThetaState, future: Future, paths: int) -> Gaussian:
        origin, unit = _units(model, state, state.time + jnp.arange(len(future.exog), dtype=jnp.int32))
        mean, variance = predictions(model, state, jnp.full_like(origin, jnp.nan))[1]
        moments = origin + unit * mean, model.sigma2 * unit**2 * variance
        return Gaussian(*(jnp.where(state.time > 0, each, jnp.nan) for each in moments))

    def path(self, model: Theta, state: ThetaState | None, future: Future) -> Float[Array, " horizon"]:
        state = first_state(model, False) if state is None else state
        origin, unit = _units(model, state, state.time + jnp.arange(len(future.exog), dtype=jnp.int32))
        shocks = future.shocks
        shocks = jax.random.normal(future.key, origin.shape, origin.dtype) if shocks is None else shocks

        def step(state: ThetaState, shock: Array) -> tuple[ThetaState, Array]:
            mean, variance, _ = _outlook(model, state)
            error = jnp.where(state.time > 0, shock, 0) * jnp.sqrt(model.sigma2 * variance)
            return _advanced(model, state, error, jnp.bool_(True)), mean + error

        return origin + unit * scan(step, state, shocks)[1]
