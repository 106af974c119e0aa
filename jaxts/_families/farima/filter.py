"""Exact filtering and forecasting of long memory, by the Durbin-Levinson recursion on the whole history."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jaxts._analysis.algebra import toeplitz
from jaxts._analysis.spectra.fractional import farima_acvf_kernel
from jaxts._core.batch import Sample
from jaxts._core.polynomials import shifted
from jaxts._families.contract import Filter, Forecaster, Future, OneStep
from jaxts._families.farima.model import FARIMA
from jaxts._families.predictive import Gaussian


class History(NamedTuple):
    """Long memory has no finite state: every deviation from the mean so far, then zeros."""

    deviations: Float[Array, " capacity"]
    rows: Int[Array, ""]


class FarimaFilter(Filter[FARIMA, History]):
    state_grows = True

    def run(self, model: FARIMA, state: History | None, sample: Sample) -> tuple[History, OneStep]:
        state = History(sample.y[:0], jnp.zeros_like(sample.length)) if state is None else state
        time, new = len(sample.y), _deviations(model, sample)
        room = shifted(state.deviations, 0, len(state.deviations) + time)
        history = History(
            lax.dynamic_update_slice_in_dim(room, new, state.rows, 0), state.rows + sample.length
        )
        predicted, ratio = (
            jnp.where(sample.inside, lax.dynamic_slice_in_dim(values, state.rows, time), jnp.nan)
            for values in toeplitz.condition(_unit_acvf(model, len(room)), *history)[1:]
        )
        variance = model.sigma2 * ratio
        standardized = (new - predicted) * lax.rsqrt(variance)
        log_density = jnp.where(sample.inside, -(jnp.log(2 * np.pi * variance) + standardized**2) / 2, 0)
        return history, OneStep(predicted + _level(model, sample.exog), variance, standardized, log_density)

    def log_likelihood(self, model: FARIMA, sample: Sample) -> Float[Array, ""]:
        inverse = toeplitz.invert(_unit_acvf(model, len(sample.y)), sample.length)
        squares = inverse.gram((_deviations(model, sample) * lax.rsqrt(model.sigma2))[None])[0, 0]
        return -(sample.length * jnp.log(2 * np.pi * model.sigma2) + inverse.log_determinant + squares) / 2

    def last_state(self, model: FARIMA, sample: Sample) -> History:
        return History(_deviations(model, sample), sample.length)

    def working_floats(self, model: FARIMA, time: int, gaps: bool) -> int:
        return time * (120 + 30 * model.exog_coef.shape[-1])

    def compacted(self, states: History) -> History:
        rows = max(int(np.max(states.rows)), 32)
        step = 1 << (rows.bit_length() - 3)
        capacity = -(-rows // step) * step
        kept = states.deviations[..., :capacity]
        return states._replace(
            deviations=np.pad(kept, [(0, 0)] * (kept.ndim - 1) + [(0, capacity - kept.shape[-1])])  # type: ignore[arg-type]
        )


class FarimaForecaster(Forecaster[FARIMA, History]):
    def predict(self, model: FARIMA, state: History, future: Future, paths: int) -> Gaussian:
        ahead = _ahead(model, state, len(future.exog))
        variance = jnp.where(jnp.isnan(ahead.means), jnp.nan, model.sigma2 * ahead.variances())
        return Gaussian(ahead.means + _level(model, future.exog), variance)

    def path(self, model: FARIMA, state: History | None, future: Future) -> Float[Array, " horizon"]:
        horizon, scale = len(future.exog), jnp.sqrt(model.sigma2)
        if state is None:
            return _level(model, future.exog) + scale * toeplitz.draw(_unit_acvf(model, horizon), future.key)
        shocks = (
            jax.random.normal(future.key, (horizon,), scale.dtype) if future.shocks is None else future.shocks
        )
        return _level(model, future.exog) + _ahead(model, state, horizon).path(scale * shocks)


def _level(model: FARIMA, exog: Array) -> Array:
    return exog @ model.exog_coef + model.mean


def _unit_acvf(model: FARIMA, size: int) -> Array:
    """For unit noise, so that a zero or huge variance cannot upset the recursions."""
    return farima_acvf_kernel(model.d, model.ar, model.ma, jnp.ones_like(model.d), lags=size - 1)


def _deviations(model: FARIMA, sample: Sample) -> Array:
    return jnp.where(sample.inside, sample.y - _level(model, sample.exog), 0)


def _ahead(model: FARIMA, state: History, horizon: int) -> toeplitz.Conditional:
    return toeplitz.condition(_unit_acvf(model, len(state.deviations) + horizon), *state)[0]
