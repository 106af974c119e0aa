"""The reference Kalman filter, in covariance or square-root form."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int, PyTree

from jaxts._statespace.diffuse import undetermined
from jaxts._statespace.form import StateSpace
from jaxts._statespace.loops import over_time
from jaxts._statespace.products import covariance_root, diagonal
from jaxts._statespace.step import (
    FilterState,
    Joint,
    condition,
    initial_state,
    joint_of,
    rounding_floors,
    successor,
)
from jaxts._statespace.system import System, as_columns, like_series, missing_rows, system_at, varying_fields


class Filtered(NamedTuple):
    """What a filter found. Where a diffuse start leaves a variance infinite, the mean is NaN."""

    log_likelihood: Float[Array, ""]
    log_density: Float[Array, " time"]
    """Each row's term of the log-likelihood."""
    fitted: Float[Array, "time *outputs"]
    """The prediction of each row from the earlier ones, also in gaps."""
    innovations: Float[Array, "time *outputs"]
    """The errors of `fitted`; NaN in gaps and during the start-up."""
    innovation_variance: Float[Array, "time *outputs"]
    startup: Bool[Array, "time *outputs"]
    """The values that the earlier rows cannot predict at all, because of the diffuse start."""
    predicted_mean: Float[Array, "time m"]
    """The state given the earlier rows."""
    filtered_mean: Float[Array, "time m"]
    """The state given the earlier rows and this one."""
    state: Any
    """The `FilterState` after the last row, from which to go on or to predict."""
    predicted_cov: Float[Array, "time m m"] | None = None
    filtered_cov: Float[Array, "time m m"] | None = None
    innovation_cov: Float[Array, "time ..."] | None = None


def kalman_filter(
    form: StateSpace,
    y: Float[Array, "time *outputs"],
    state: FilterState | None = None,
    *,
    length: Int[Array, ""] | None = None,
    covariances: bool = False,
    keep_state: bool = True,
    square_root: bool = False,
) -> Filtered:
    """Filter `y`, whose rows are those of the form's time-varying fields, from `state` or the start.

    Rows from `length` on are padding: they must be NaN, and the state returned is the one before them.
    Without `keep_state` the step is cheaper, and `filtered_mean` is empty.
    """

    def step(state: FilterState, row: tuple[PyTree, ...]) -> tuple[FilterState, Filtered]:
        values, fields, inside = row
        following, result = filter_row(system_at(form, fields), state, values, covariances, keep_state)
        if inside is not None:
            following = jax.tree.map(lambda new, old: jnp.where(inside, new, old), following, state)
        return following, result

    start = initial_state(form) if state is None else state
    if not square_root:
        start = start._replace(root=None)
    elif start.root is None:
        start = start._replace(root=covariance_root(lax.stop_gradient(start.cov)))
    inside = None if length is None else jnp.arange(len(y), dtype=jnp.int32) < length
    return collected(form, *over_time(step, start, (as_columns(y), varying_fields(form), inside)))


def kalman_predictions(
    form: StateSpace, horizon: int, covariances: bool = False, *, state: FilterState
) -> Filtered:
    """Forecasts, as the filter's predictions through rows that are all missing."""
    return kalman_filter(form, missing_rows(form, horizon), state, covariances=covariances, keep_state=False)


def marginals_ahead(form: StateSpace, horizon: int, state: FilterState) -> tuple[Array, Array]:
    """The outputs' means and variances in `kalman_predictions`, without an update to compile."""

    def step(state: FilterState, row: tuple[Array, dict[str, Array]]) -> tuple[FilterState, tuple]:
        joint, outputs = joint_of(system_at(form, row[1]), state), len(row[0])
        mean, cov = reported(joint.part(0, outputs))
        return successor(joint, state, outputs), (mean, diagonal(cov))

    rows = as_columns(missing_rows(form, horizon)), varying_fields(form)
    mean, variance = over_time(step, state._replace(root=None), rows)[1]
    return like_series(form, mean), like_series(form, variance)


def filter_row(
    system: System, state: FilterState, y: Float[Array, " k"], covariances: bool, keep_state: bool
) -> tuple[FilterState, Filtered]:
    """The state after one row, and that row of the result, with its output axes."""
    joint = joint_of(system, state, keep_state=keep_state)
    after, updates = condition(joint, y, rounding_floors(system, state))
    outputs, present = joint.part(0, len(y)), after.part(len(system.matrix))
    (fitted, innovation_cov), predicted, filtered = reported(outputs), reported(state), reported(present)
    gap, log_density = jnp.isnan(y), updates.log_density.sum()
    return successor(after, state, len(y)), Filtered(
        log_density,
        log_density,
        fitted,
        jnp.where(gap, jnp.nan, jnp.where(gap, 0, y) - fitted),
        diagonal(innovation_cov),
        undetermined(outputs.diffuse),
        predicted[0],
        filtered[0],
        None,
        *((predicted[1], filtered[1], innovation_cov) if covariances else ()),
    )


def collected(form: StateSpace, state: FilterState, rows: Filtered) -> Filtered:
    """The result of a filter from its stacked rows."""
    by_output = ("fitted", "innovations", "innovation_variance", "startup")
    rows = rows._replace(**{name: like_series(form, getattr(rows, name)) for name in by_output})
    if rows.innovation_cov is not None:
        rows = rows._replace(innovation_cov=like_series(form, rows.innovation_cov, 2))
    return rows._replace(log_likelihood=rows.log_density.sum(), state=state)


def by_row(result: Filtered) -> Filtered:
    """A result with a time axis on every leaf."""
    return result._replace(log_likelihood=result.log_density, state=None)


def reported(vector: Joint | FilterState) -> tuple[Array, Array]:
    """A mean and a covariance as users see them."""
    if not vector.diffuse.factor.size:
        return vector.mean, vector.cov
    return masked(vector.mean, vector.cov, undetermined(vector.diffuse))


def masked(mean: Array, cov: Array, unknown: Bool[Array, " n"]) -> tuple[Array, Array]:
    """Moments that are NaN where `unknown`, except for the variances, which are infinite."""
    filler = np.where(np.eye(len(mean), dtype=bool), np.inf, np.nan).astype(cov.dtype)
    return jnp.where(unknown, jnp.nan, mean), jnp.where(unknown[:, None] | unknown, filler, cov)
