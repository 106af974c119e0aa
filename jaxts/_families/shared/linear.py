"""Everything that a model gets from having a linear-Gaussian state-space form."""

import abc
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxts._core.batch import Sample
from jaxts._core.precision import with_precision
from jaxts._families.shared.model import Future, Model, OneStep
from jaxts._families.shared.predictive import Gaussian, Predictive
from jaxts._statespace.arguments import check_rows
from jaxts._statespace.diffuse import undetermined
from jaxts._statespace.form import StateSpace
from jaxts._statespace.kalman import kalman_filter
from jaxts._statespace.likelihood import form_log_likelihood
from jaxts._statespace.sampler import draw, draw_from_shocks
from jaxts._statespace.step import FilterState, advance, initial_state
from jaxts._statespace.system import missing_rows, system_at, varying_fields, window


class LinearModel(Model):
    """A model that is filtered, forecast and simulated through its `state_space`.

    With regressors, the form's time-varying fields have a row for each row of `exog`. Without, their
    rows count from the start of the series.
    """

    _draws_paths: ClassVar[bool] = False

    @abc.abstractmethod
    def state_space(self, exog: Float[Array, "time regressors"] | None = None) -> StateSpace:
        """The form that `jaxts.filter`, `jaxts.smooth` and `jaxts.sample` take."""

    def _form(self, exog: Array, state: FilterState | None = None, length: Array | None = None) -> StateSpace:
        """The form over the rows of `exog`, which follow `state`."""
        if self._regressors():
            return window(self.state_space(exog), 0, len(exog), length)
        return window(self.state_space(), 0 if state is None else state.time, len(exog), length)

    def _log_likelihood(self, sample: Sample) -> Float[Array, ""]:
        return form_log_likelihood(self._form(sample.exog, None, sample.length), sample.y)

    def _start(self, sample: Sample) -> tuple[FilterState, OneStep]:
        return self._advance(None, sample)

    def _advance(self, state: FilterState | None, sample: Sample) -> tuple[FilterState, OneStep]:
        form = self._form(sample.exog, state, sample.length)
        rows = kalman_filter(form, sample.y, state, length=sample.length, keep_state=False)
        variance = rows.innovation_variance
        defined = jnp.isfinite(rows.innovations) & (variance > 0)
        errors = jnp.where(defined, rows.innovations, 0) * lax.rsqrt(jnp.where(defined, variance, 1))
        variance, standardized = (
            jnp.where(rows.startup, jnp.nan, variance),
            jnp.where(defined, errors, jnp.nan),
        )
        return rows.state, OneStep(rows.fitted, variance, standardized, rows.log_density)

    def _predict(self, state: FilterState, future: Future, paths: int) -> Predictive:
        form = self._form(future.exog, state)
        rows = kalman_filter(form, missing_rows(form, len(future.exog)), state, keep_state=False)
        return Gaussian(rows.fitted, jnp.maximum(rows.innovation_variance, 0))

    def _sample_path(self, state: FilterState | None, future: Future) -> Float[Array, "horizon *outputs"]:
        form = self._form(future.exog, state)
        if future.shocks is not None:
            return draw_from_shocks(form, future.shocks, state)
        return draw(form, future.key, len(future.exog), state).series

    def _check_simulation(self) -> None:
        check_rows(self._form(self._blank_row()), 1, None)

    def _blank_row(self) -> Array:
        leaves = jax.tree.leaves(eqx.filter(self, eqx.is_inexact_array))
        return jnp.zeros((1, self._regressors()), jnp.result_type(*leaves or [float]))

    def _working_floats(self, time: int, gaps: bool) -> int:
        form = eqx.filter_eval_shape(lambda model: model._form(model._blank_row()), self)
        size = form.states + (form.outputs or 1)
        return size * (size + 2 * sum(form.diffuse)) * (time + 32)


@with_precision
def form_of(model: LinearModel, exog: Array | None) -> StateSpace:
    """`state_space` for a family that builds its form, under `jit`, in `_build(exog)`."""
    rows = 1 if exog is None else len(exog)
    return _built(model, model._checked_exog(exog, rows))


@eqx.filter_jit
def _built(model: LinearModel, exog: Array) -> StateSpace:
    return model._build(exog)  # type: ignore[attr-defined]


def whitened(
    form: StateSpace, series: Float[Array, "time k columns"], observed: Bool[Array, "time k"]
) -> tuple[Float[Array, "time k columns"], Bool[Array, "time k"], Bool[Array, " m"]]:
    """Each column's standardised errors, the values that count, and the states left diffuse."""

    def of_column(y: Array) -> tuple[Array, Array, Array]:
        def step(state: FilterState, row: Any) -> tuple[FilterState, tuple[Array, Array]]:
            state, updates = advance(system_at(form, row[2]), state, row[0], row[1])
            counted = row[1] & (updates.diffuse_precision == 0)
            return state, (updates.error * jnp.sqrt(lax.stop_gradient(updates.precision)), counted)

        state, rows = lax.scan(step, initial_state(form), (y, observed, varying_fields(form)))
        return *rows, undetermined(state.diffuse)

    return jax.vmap(of_column, 2, (2, None, None))(series)
