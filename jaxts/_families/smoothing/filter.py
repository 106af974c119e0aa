"""Filtering and forecasting with exponential smoothing."""

import math
from collections.abc import Callable
from functools import cache

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxts._core import schedules
from jaxts._core.batch import Sample
from jaxts._core.control import scan
from jaxts._core.derivatives import recomputed, summed
from jaxts._families.contract import (
    Filter,
    Forecaster,
    Future,
    OneStep,
)
from jaxts._families.predictive import Gaussian, Predictive
from jaxts._families.smoothing import recursions
from jaxts._families.smoothing.fields import Smoothing
from jaxts._families.smoothing.recursions import SmoothingState

_run = recomputed(recursions.run)


class SmoothingFilter(Filter[Smoothing, SmoothingState]):
    schedule = staticmethod(schedules.by_gaps)

    def run(
        self, model: Smoothing, state: SmoothingState | None, sample: Sample
    ) -> tuple[SmoothingState, OneStep]:
        return filtered(model, state, sample)[:2]

    def log_likelihood(self, model: Smoothing, sample: Sample) -> Float[Array, ""]:
        y, offset = sample.y, model._offset(sample.exog) if len(model.exog_coef) else None
        if sample.gaps:
            first = jnp.argmax(~jnp.isnan(y))
            y, offset = jax.tree.map(lambda rows: jnp.roll(rows, -first), (y, offset))
        count = jnp.sum(~jnp.isnan(y)).astype(y.dtype)
        value = -(_deviance(sample.gaps)(model, y, offset) + count * jnp.log(2 * math.pi * model.sigma2)) / 2
        return value if model._linear else jnp.where(jnp.any(y <= 0), jnp.nan, value)

    def working_floats(self, model: Smoothing, time: int, gaps: bool) -> int:
        states = model.period + 2
        return time * (16 + 2 * model.exog_coef.shape[-1] + 4 * states**2 * gaps) + 8 * states**2


class SmoothingForecaster(Forecaster[Smoothing, SmoothingState]):
    def predict(self, model: Smoothing, state: SmoothingState, future: Future, paths: int) -> Predictive:
        def step(state: SmoothingState, offset: Array) -> tuple[SmoothingState, tuple[Array, Array]]:
            view = recursions.outlook(model, state, offset, second_order=True)
            following = recursions.advance(model, state, view, jnp.zeros_like(offset), jnp.asarray(False))
            return following, (view.mean, model.sigma2 * view.variance)

        return Gaussian(*scan(step, state, model._offset(future.exog))[1])

    def path(
        self, model: Smoothing, state: SmoothingState | None, future: Future
    ) -> Float[Array, " horizon"]:
        offset, shocks = model._offset(future.exog), future.shocks
        shocks = jax.random.normal(future.key, offset.shape, offset.dtype) if shocks is None else shocks

        def step(state: SmoothingState, row: tuple[Array, Array]) -> tuple[SmoothingState, Array]:
            view = recursions.outlook(model, state, row[0])
            error = row[1] * jnp.sqrt(model.sigma2 * view.variance)
            return recursions.advance(model, state, view, error, view.variance != 0), view.mean + error

        return scan(step, recursions.first_state(model, False) if state is None else state, (offset, shocks))[
            1
        ]


def filtered(
    model: Smoothing, state: SmoothingState | None, sample: Sample
) -> tuple[SmoothingState, OneStep, Array]:
    """The last state, the one-step predictions, and the mean of the state after each row."""
    seen, active = ~jnp.isnan(sample.y), sample.inside
    if state is None:
        state = recursions.first_state(model, sample.gaps)
        active &= jnp.arange(len(seen)) >= jnp.argmax(seen)
    state, (fitted, variance, means) = _run(model, state, sample.y, model._offset(sample.exog), active)
    variance = model.sigma2 * variance
    safe = jnp.where(seen, variance, 1)
    standardized = jnp.where(seen, sample.y - fitted, 0) / jnp.sqrt(safe)
    density = jnp.where(seen, -(standardized**2 + jnp.log(2 * math.pi * safe)) / 2, 0)
    fitted, variance = jnp.where(active, jnp.stack([fitted, variance]), jnp.nan)
    steps = OneStep(fitted, variance, jnp.where(seen, standardized, jnp.nan), density)
    if state.cov is None:
        state = state._replace(cov=jnp.zeros(2 * state.mean.shape, state.mean.dtype))
    return state, steps, jnp.where(active[:, None], means, jnp.nan)


@cache
def _deviance(gaps: bool) -> Callable[[Smoothing, Array, Array | None], Array]:
    def deviance(model: Smoothing, y: Array, offset: Array | None) -> Array:
        squares, log_variances = recursions.sums(model, y, offset, gaps, strict=False)
        return squares / model.sigma2 + log_variances

    return summed(deviance)
