"""Everything that a family gets from having a linear-Gaussian state-space form."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxts._core import schedules
from jaxts._core.batch import Sample
from jaxts._core.control import scan
from jaxts._core.precision import with_precision
from jaxts._core.programs import kept_jit
from jaxts._families.contract import Filter, Forecaster, Future, M, OneStep
from jaxts._families.predictive import Gaussian, Predictive
from jaxts._families.registry import traits_of
from jaxts._families.shared.batches import each_model
from jaxts._families.shared.inputs import check_sized, checked_exog
from jaxts._statespace.diffuse import undetermined
from jaxts._statespace.form import StateSpace
from jaxts._statespace.kalman import kalman_filter, marginals_ahead
from jaxts._statespace.likelihood import form_last_state, form_log_likelihood
from jaxts._statespace.sampler import draw, draw_from_shocks
from jaxts._statespace.step import FilterState, advance, initial_state
from jaxts._statespace.system import system_at, varying_fields, window

Build = Callable[[M, Float[Array, "time regressors"]], StateSpace]
"""A model's form. With regressors, its time-varying fields have a row for each of theirs. Without, their
rows count from the start of the series."""


class Linear(Filter[M, FilterState], Forecaster[M, FilterState]):
    """The filter and the forecaster of the form that `build` gives: the reference Kalman filter."""

    schedule = staticmethod(schedules.in_turn)

    def __init__(self, build: Build[M]) -> None:
        self.build = build

    def form(
        self, model: M, exog: Array, state: FilterState | None = None, length: Array | None = None
    ) -> StateSpace:
        """The form over the rows of `exog`, which follow `state`."""
        start = 0 if state is None or exog.shape[1] else state.time
        return window(self.build(model, exog), start, len(exog), length)

    def run(self, model: M, state: FilterState | None, sample: Sample) -> tuple[FilterState, OneStep]:
        form = self.form(model, sample.exog, state, sample.length)
        rows = kalman_filter(form, sample.y, state, length=sample.length, keep_state=False)
        variance = rows.innovation_variance
        defined = jnp.isfinite(rows.innovations) & (variance > 0)
        errors = jnp.where(defined, rows.innovations, 0) * lax.rsqrt(jnp.where(defined, variance, 1))
        variance, standardized = (
            jnp.where(rows.startup, jnp.nan, variance),
            jnp.where(defined, errors, jnp.nan),
        )
        return rows.state, OneStep(rows.fitted, variance, standardized, rows.log_density)

    def log_likelihood(self, model: M, sample: Sample) -> Float[Array, ""]:
        return form_log_likelihood(self.form(model, sample.exog, None, sample.length), sample.y)

    def last_state(self, model: M, sample: Sample) -> FilterState:
        return form_last_state(self.form(model, sample.exog, None, sample.length), sample.y, sample.length)

    def working_floats(self, model: M, time: int, gaps: bool) -> int:
        form = eqx.filter_eval_shape(self.build, model, np.zeros((1, traits_of(model).regressors)))
        size = form.states + (form.outputs or 1)
        return size * (size + 2 * sum(form.diffuse)) * (time + 32)

    def predict(self, model: M, state: FilterState, future: Future, paths: int) -> Predictive:
        mean, variance = marginals_ahead(self.form(model, future.exog, state), len(future.exog), state)
        return Gaussian(mean, jnp.maximum(variance, 0))

    def path(self, model: M, state: FilterState | None, future: Future) -> Float[Array, "horizon *outputs"]:
        form = self.form(model, future.exog, state)
        if future.shocks is not None:
            return draw_from_shocks(form, future.shocks, state)
        return draw(form, future.key, len(future.exog), state).series


@with_precision
def form_of(model: M, exog: Array | None, build: Build[M]) -> StateSpace:
    """What a model's `state_space` returns."""
    check_sized(model)
    return _built(model, checked_exog(model, exog), build)


@kept_jit
def _built(model: M, exog: Array, build: Build[M]) -> StateSpace:
    return each_model(build, traits_of(model).batch)(model, exog)


def whitened(
    form: StateSpace, series: Float[Array, "time k columns"], observed: Bool[Array, "time k"]
) -> tuple[Float[Array, "time k columns"], Bool[Array, "time k"], Bool[Array, " m"]]:
    """Each column's standardised errors, the values that count, and the states left diffuse."""

    def of_column(y: Array) -> tuple[Array, Array, Array]:
        def step(state: FilterState, row: Any) -> tuple[FilterState, tuple[Array, Array]]:
            state, updates = advance(system_at(form, row[2]), state, row[0], row[1])
            counted = row[1] & (updates.diffuse_precision == 0)
            return state, (updates.error * jnp.sqrt(lax.stop_gradient(updates.precision)), counted)

        state, (errors, counted) = scan(step, initial_state(form), (y, observed, varying_fields(form)))
        return errors, counted, undetermined(state.diffuse)

    return jax.vmap(of_column, 2, (2, None, None))(series)
