"""A structural model's likelihood and last state, from the filter of `walks`."""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxts._core.batch import Sample
from jaxts._core.derivatives import recomputed, summed
from jaxts._core.schedules import in_turn
from jaxts._families.shared.linear import Linear
from jaxts._families.structural import recast
from jaxts._families.structural.deviance import takes_levels
from jaxts._families.structural.model import Structural
from jaxts._statespace import walks
from jaxts._statespace.diffuse import mapped
from jaxts._statespace.products import applied, bordered, sandwich, symmetric
from jaxts._statespace.step import FilterState


class StructuralFilter(Linear[Structural]):
    """Drifting coefficients are left to the reference filter.

    Only they can make some rows known in advance and others not, which takes its guards against rounding.
    """

    def log_likelihood(self, model: Structural, sample: Sample) -> Float[Array, ""]:
        if model._layout.drifting:
            return super().log_likelihood(model, sample)
        sample = _less_regression(model, sample)
        size = lax.stop_gradient(abs(jnp.where(jnp.isnan(sample.y), 0, sample.y)).max())
        return _total(model, sample, size)

    def last_state(self, model: Structural, sample: Sample) -> FilterState:
        if model._layout.drifting:
            return super().last_state(model, sample)
        return _last(model, _less_regression(model, sample))

    def working_floats(self, model: Structural, time: int, gaps: bool) -> int:
        layout = model._layout
        moving = len(layout.drifting_columns(model._regressors()))
        states = layout.diffuse_states + layout.stationary_states + moving + 1
        per_row = 16 + 2 * model._regressors()
        if takes_levels(layout, time, gaps, np.dtype(np.float64)):
            per_row += states * (3 + layout.stationary_states)
        return time * per_row + 32 * states**2


def _less_regression(model: Structural, sample: Sample) -> Sample:
    """Done outside the kernels, as is every sum over time: one over a long series would break them up."""
    y = sample.y - applied(sample.exog, model.exog_coef)
    # An effect that is not a number must spoil the likelihood, not pass for a gap.
    y = jnp.where(jnp.isnan(y) & ~jnp.isnan(sample.y), jnp.inf, y)
    return Sample(y, sample.exog[:, :0], sample.length, sample.gaps)


def _posed(model: Structural, sample: Sample) -> tuple[walks.System, walks.Rows, Array, walks.StartUp]:
    """The filter's arguments, and its diffuse start-up."""
    observed, none = ~jnp.isnan(sample.y), sample.exog[:, :0]
    system = recast.system_of(model, sample.y.dtype)
    start_up = recast.start_up(model._layout, system, none, observed, sample.inside)
    series = jnp.where(observed, sample.y, 0)
    return system, recast.rows_of(model._layout, none, start_up.schedule), series, start_up


def _log_densities(model: Structural, sample: Sample, size: Float[Array, ""]) -> Float[Array, " time+1"]:
    system, rows, series, start_up = _posed(model, sample)
    errors, variances = walks.innovations(system, rows, series)
    # With every variance zero, a value is known in advance: it adds nothing, or is impossible.
    known = variances == 0
    impossible = known & (abs(errors) > float(jnp.finfo(series.dtype).eps) ** 0.5 * size)
    variances = jnp.where(known, 1, variances)
    terms = jnp.where(
        rows.schedule.counted & ~known, jnp.log(2 * np.pi * variances) + errors**2 / variances, 0
    )
    return jnp.append(jnp.where(impossible, -jnp.inf, -terms / 2), start_up.log_density)


def _last_state(model: Structural, sample: Sample) -> FilterState:
    system, rows, series, start_up = _posed(model, sample)
    moments, time = walks.last_moments(system, rows, series, sample.inside), jnp.int32(sample.length)
    weights = recast.own_states(model._layout, time, series.dtype)
    return FilterState(
        applied(weights, jnp.concatenate(moments.mean)),
        symmetric(sandwich(weights, bordered(moments.moving, moments.cross.T, moments.walks))),
        mapped(weights, start_up.unknown, 0),
        time,
    )


_total = summed(_log_densities, in_turn)
_last = recomputed(_last_state, in_turn)
