"""A structural model's likelihood and last state, from the filter of `walks`."""

import jax.numpy as jnp
import numpy as np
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
        return super().log_likelihood(model, sample) if model._layout.drifting else _total(model, sample)

    def last_state(self, model: Structural, sample: Sample) -> FilterState:
        return super().last_state(model, sample) if model._layout.drifting else _last(model, sample)

    def working_floats(self, model: Structural, time: int, gaps: bool) -> int:
        layout = model._layout
        moving = len(layout.drifting_columns(model._regressors()))
        states = layout.diffuse_states + layout.stationary_states + moving + 1
        per_row = 16 + 2 * model._regressors()
        if takes_levels(layout, time, gaps, np.dtype(np.float64)):
            per_row += states * (3 + layout.stationary_states)
        return time * per_row + 32 * states**2


def _posed(model: Structural, sample: Sample) -> tuple[walks.System, walks.Rows, Array, walks.StartUp]:
    """The filter's arguments, and its diffuse start-up."""
    observed, none = ~jnp.isnan(sample.y), sample.exog[:, :0]
    system = recast.system_of(model, sample.y.dtype)
    start_up = recast.start_up(model._layout, system, none, observed, sample.inside)
    series = jnp.where(observed, sample.y - applied(sample.exog, model.exog_coef), 0)
    return system, recast.rows_of(model._layout, none, start_up.schedule), series, start_up


def _log_likelihood(model: Structural, sample: Sample) -> Float[Array, ""]:
    system, rows, series, start_up = _posed(model, sample)
    errors, variances = walks.innovations(system, rows, series)
    # With every variance zero, a value is known in advance: it adds nothing, or is impossible.
    known = variances == 0
    impossible = known & (abs(errors) > float(jnp.finfo(series.dtype).eps) ** 0.5 * abs(series).max())
    variances = jnp.where(known, 1, variances)
    terms = jnp.where(
        rows.schedule.counted & ~known, jnp.log(2 * np.pi * variances) + errors**2 / variances, 0
    )
    return jnp.where(impossible.any(), -jnp.inf, start_up.log_density - terms.sum() / 2)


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


_total = summed(_log_likelihood, in_turn)
_last = recomputed(_last_state, in_turn)
