"""Filtering with exponential smoothing."""

import math

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxts._core import schedules
from jaxts._core.batch import Sample
from jaxts._core.derivatives import recomputed, summed
from jaxts._families.contract import Filter, OneStep
from jaxts._families.smoothing import recursions
from jaxts._families.smoothing.cycles import passed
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
        y, sample = sample.y, sample.trimmed(True, False) if sample.gaps else sample
        count = jnp.sum(~jnp.isnan(y)).astype(y.dtype)
        value = -(_deviance(model, sample) + count * jnp.log(2 * math.pi * model.sigma2)) / 2
        # Far from the data the recursion overflows, though the density is not zero. Samplers need a number.
        least = jnp.finfo(value.dtype).min / 2**20
        finite = jnp.stack([jnp.isfinite(leaf).all() for leaf in jax.tree.leaves(model)]).all()
        value = jnp.where(finite & (model.sigma2 > 0) & ~jnp.isinf(y).any() & ~(value > least), least, value)
        return _unless_refused(model, y, value)

    def last_state(self, model: Smoothing, sample: Sample) -> SmoothingState:
        if sample.gaps:
            return filtered(model, None, sample)[0]
        mean = _unless_refused(model, sample.y, passed(model, sample).last)
        return SmoothingState(mean, jnp.zeros(2 * mean.shape, mean.dtype))

    def working_floats(self, model: Smoothing, time: int, gaps: bool) -> int:
        states = model.period + 2
        return time * (16 + 2 * model.exog_coef.shape[-1] + 4 * states**2 * gaps) + 8 * states**2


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


def _unless_refused(model: Smoothing, y: Array, result: Array) -> Array:
    positive = model._form.positive
    return result if positive is False else jnp.where(positive & jnp.any(y <= 0), jnp.nan, result)


@summed
def _deviance(model: Smoothing, sample: Sample) -> Array:
    squares, log_variances, _ = passed(model, sample)
    return squares / model.sigma2 + log_variances
