"""Filtering and forecasting an ARIMA model: its process, with the regression and any transform around it."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxts._core import schedules
from jaxts._core.batch import Sample
from jaxts._families.arima.model import ARIMA
from jaxts._families.arima.process import Predictions, State
from jaxts._families.contract import Filter, Forecaster, Future, OneStep
from jaxts._families.predictive import Gaussian, Predictive
from jaxts._families.shared import box_cox


class ArimaFilter(Filter[ARIMA, State]):
    schedule = staticmethod(schedules.by_gaps)

    def run(self, model: ARIMA, state: State | None, sample: Sample) -> tuple[State, OneStep]:
        process, (errors, observed, _) = model._process(), _errors(model, sample)
        if state is None and not sample.gaps:
            state, predictions = process.start(errors, sample.length)
        else:
            first = process.initial_state() if state is None else state
            state, predictions, _ = process.advance(first, errors, observed, sample.inside)
        return state, _one_step(model, sample, predictions)

    def log_likelihood(self, model: ARIMA, sample: Sample) -> Float[Array, ""]:
        errors, observed, log_slopes = _errors(model, sample)
        value, counted = model._process().log_likelihood(errors, observed, sample.gaps, model.sigma2)
        return value + jnp.where(counted, log_slopes, 0).sum()

    def working_floats(self, model: ARIMA, time: int, gaps: bool) -> int:
        states, columns = model._orders.states, model.exog_coef.shape[-1] + sum(map(len, model._orders.lags))
        return time * (16 + 2 * columns + 8 * states * gaps) + 4 * states**2


class ArimaForecaster(Forecaster[ARIMA, State]):
    def predict(self, model: ARIMA, state: State, future: Future, paths: int) -> Predictive:
        regression = _regression(model, future.exog)
        unseen = jnp.zeros(len(regression), bool)
        _, predictions, _ = model._process().advance(state, jnp.zeros_like(regression), unseen, None)
        unknown = predictions.diffuse_variance > 0
        location = jnp.where(unknown, jnp.nan, predictions.mean + regression)
        variance = jnp.where(unknown, jnp.inf, model.sigma2 * predictions.variance)
        if model.box_cox is None:
            return Gaussian(location, variance)
        return box_cox.BoxCoxGaussian(location, variance, model.box_cox[None])

    def path(self, model: ARIMA, state: State | None, future: Future) -> Float[Array, " horizon"]:
        process, regression = model._process(), _regression(model, future.exog)
        state_key, noise_key = jax.random.split(future.key)
        shocks = future.shocks
        shocks = (
            jax.random.normal(noise_key, regression.shape, regression.dtype) if shocks is None else shocks
        )
        path = process.sample(state or process.initial_state(), state_key, jnp.sqrt(model.sigma2), shocks)
        if state is not None:
            path = jnp.where(process.depends_on_unknown(state, len(path)), jnp.nan, path)
        return _restored(model, path + regression)


def _errors(model: ARIMA, sample: Sample) -> tuple[Array, Array, Array]:
    """The ARIMA part of a sample (zero where missing), where it is observed, and the log slopes."""
    observed = ~jnp.isnan(sample.y)
    y, log_slopes = model._transformed(sample.y)
    errors = jnp.where(observed, y - _regression(model, sample.exog), 0)
    return errors, observed, jnp.zeros_like(y) if log_slopes is None else log_slopes


def _regression(model: ARIMA, exog: Array) -> Array:
    return jnp.sum(exog * model.exog_coef[None], axis=1)


def _restored(model: ARIMA, z: Array) -> Array:
    return z if model.box_cox is None else box_cox.restore(z, model.box_cox)


def _one_step(model: ARIMA, sample: Sample, predictions: Predictions) -> OneStep:
    errors, observed, log_slopes = _errors(model, sample)
    proper = sample.inside & (predictions.diffuse_variance == 0)
    variance = model.sigma2 * jnp.where(proper, predictions.variance, 1)
    standardized = jnp.where(observed & proper, errors - predictions.mean, 0) / jnp.sqrt(variance)
    density = log_slopes - (standardized**2 + jnp.log(2 * jnp.pi * variance)) / 2
    starting = -jnp.log(jnp.where(predictions.diffuse_variance > 0, predictions.diffuse_variance, 1)) / 2
    return OneStep(
        jnp.where(proper, _restored(model, predictions.mean + _regression(model, sample.exog)), jnp.nan),
        jnp.where(proper, variance, jnp.nan),
        jnp.where(observed & proper, standardized, jnp.nan),
        jnp.where(observed, jnp.where(proper, density, starting), 0),
    )
