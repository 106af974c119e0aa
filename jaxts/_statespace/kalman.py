"""The reference Kalman filter.

Each step forms the joint distribution of the outputs and the next state, then conditions on the outputs
one at a time. That one rule covers gaps, correlated noise, singular innovations and the diffuse start,
and needs no factorisation.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxts._statespace.diffuse import Diffuse, mapped, resolve, undetermined
from jaxts._statespace.form import StateSpace
from jaxts._statespace.products import product, symmetric
from jaxts._statespace.stationary import initial_moments
from jaxts._statespace.system import System, as_columns, like_series, system_at, varying_fields

LOG_2PI = math.log(2 * math.pi)
_UNROLLED_OUTPUTS = 3


class FilterState(NamedTuple):
    """The prediction of the next row's state from all the rows so far."""

    mean: Float[Array, " m"]
    cov: Float[Array, "m m"]
    """The finite part of the covariance; the whole of it once the start-up is over."""
    diffuse: Diffuse
    time: Int[Array, ""]
    """The number of rows so far, which is the next row of any time-varying field."""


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


class Joint(NamedTuple):
    """A Gaussian vector whose first entries are the outputs."""

    mean: Float[Array, " n"]
    cov: Float[Array, "n n"]
    diffuse: Diffuse

    def part(self, begin: int, end: int | None = None) -> "Joint":
        rows = slice(begin, end)
        return Joint(self.mean[rows], self.cov[rows, rows], Diffuse(*(v[rows] for v in self.diffuse)))


class Update(NamedTuple):
    """What conditioning on one output did. The smoother replays it backwards."""

    log_density: Float[Array, ""]
    error: Float[Array, ""]
    variance: Float[Array, ""]
    column: Float[Array, " n"]
    gain: Float[Array, " n"]
    precision: Float[Array, ""]
    """1 / variance on an ordinary step, else 0."""
    diffuse_precision: Float[Array, ""]
    """1 / F_inf on a diffuse step, else 0."""


def initial_state(form: StateSpace) -> FilterState:
    """The state of a filter that has seen no rows."""
    mean, cov = initial_moments(form)
    factor = jnp.asarray(np.eye(form.states)[:, np.array(form.diffuse)], cov.dtype)
    return FilterState(mean, cov, Diffuse(factor, factor), jnp.int32(0))


def joint_of(system: System, state: FilterState, *, keep_state: bool = False) -> Joint:
    """The outputs and the next state, and after them the present state if it is to be kept."""
    outputs = len(system.matrix) - len(state.mean)
    cross = product(system.matrix, state.cov)
    joint = Joint(
        system.offset + product(system.matrix, state.mean),
        symmetric(product(cross, system.matrix.T) + system.noise_cov),
        mapped(system.matrix, state.diffuse, outputs),
    )
    if not keep_state:
        return joint
    return Joint(
        jnp.concatenate([joint.mean, state.mean]),
        jnp.block([[joint.cov, cross], [cross.T, state.cov]]),
        Diffuse(*map(jnp.concatenate, zip(joint.diffuse, state.diffuse, strict=True))),
    )


def each_output(
    body: Callable[[Any, Any], tuple[Any, Any]], carry: Any, count: int, reverse: bool = False
) -> Any:
    """`lax.scan` over the indices of the outputs, written out when they are few."""
    if count > _UNROLLED_OUTPUTS:
        return lax.scan(body, carry, jnp.arange(count, dtype=jnp.int32), reverse=reverse)
    results = [None] * count
    for index in reversed(range(count)) if reverse else range(count):
        carry, results[index] = body(carry, index)
    return carry, jax.tree.map(lambda *leaves: jnp.stack(leaves), *results)


def rounding_floors(system: System, state: FilterState, y: Array) -> tuple[Array, Array]:
    """For each output, the variance and the error that rounding alone could produce."""
    system, state, y = lax.stop_gradient((system, state, y))
    outputs, eps = len(y), float(jnp.finfo(y.dtype).eps)
    design = abs(system.matrix[:outputs])
    spread = product(design, jnp.sqrt(abs(jnp.diag(state.cov))))
    variance = 16 * eps * (spread**2 + abs(jnp.diag(system.noise_cov)[:outputs]))
    size = product(design, abs(state.mean)) + abs(system.offset[:outputs])
    return variance, eps**0.5 * size + 8 * jnp.sqrt(variance)


def output_density(
    error: Array, variance: Array, counts: Array, floors: tuple[Array, Array]
) -> tuple[Array, Array]:
    """The log-density of an error and its precision. A value known in advance adds 0, or is impossible."""
    ordinary = counts & ~(abs(variance) <= floors[0])
    safe = jnp.where(ordinary, variance, 1)
    precision = jnp.where(ordinary, 1 / safe, 0)
    otherwise = jnp.where(counts & ~(abs(error) <= floors[1]), -jnp.inf, jnp.zeros_like(error))
    return jnp.where(ordinary, -(LOG_2PI + jnp.log(safe) + error**2 * precision) / 2, otherwise), precision


def condition(joint: Joint, y: Float[Array, " k"], floors: tuple[Array, Array]) -> tuple[Joint, Update]:
    """The vector given those of its outputs that are not NaN."""
    observed = ~jnp.isnan(y)
    y = jnp.where(observed, y, 0)

    def learn(joint: Joint, index: Any) -> tuple[Joint, Update]:
        mean, cov, diffuse = joint
        column, counts = cov[index], observed[index]
        variance, error = column[index], jnp.where(counts, y[index] - mean[index], 0)
        if diffuse.factor.size:
            diffuse, resolves, diffuse_gain, infinite = resolve(diffuse, index, counts)
            counts &= ~resolves
        density, precision = output_density(error, variance, counts, (floors[0][index], floors[1][index]))
        gain, diffuse_precision = column * precision, jnp.zeros_like(precision)
        if diffuse.factor.size:
            gain, density = gain + diffuse_gain, density - jnp.log(infinite) / 2
            diffuse_precision = jnp.where(resolves, 1 / infinite, 0)
            half = jnp.outer(gain, column - variance / 2 * gain)
            cov = cov - (half + half.T)
        else:
            cov = cov - jnp.outer(gain, column)
        update = Update(density, error, variance, column, gain, precision, diffuse_precision)
        return Joint(mean + gain * error, cov, diffuse), update

    after, updates = each_output(learn, joint, len(y))
    # What is now known exactly must not pass its rounding error on as a variance.
    known = abs(jnp.diag(after.cov)) < 4 * jnp.finfo(y.dtype).eps * jnp.diag(joint.cov)
    residue = lax.stop_gradient(jnp.where(known[:, None] | known, after.cov, 0))
    return after._replace(cov=after.cov - residue), updates


def successor(after: Joint, state: FilterState, outputs: int) -> FilterState:
    return FilterState(*after.part(outputs, outputs + len(state.mean)), state.time + 1)


def reported(vector: Joint | FilterState) -> tuple[Array, Array]:
    """A mean and a covariance as users see them: NaN where unknown, with infinite variances."""
    if not vector.diffuse.factor.size:
        return vector.mean, vector.cov
    return masked(vector.mean, vector.cov, undetermined(vector.diffuse))


def masked(mean: Array, cov: Array, unknown: Array) -> tuple[Array, Array]:
    filler = np.where(np.eye(len(mean), dtype=bool), np.inf, np.nan).astype(cov.dtype)
    return jnp.where(unknown, jnp.nan, mean), jnp.where(unknown[:, None] | unknown, filler, cov)


def filtered_row(
    y: Array, log_density: Array, outputs: Joint, before: Any, after: Joint, covariances: bool
) -> Filtered:
    """One row of a filter's result, with its output axes, from the distributions of that step."""
    (fitted, innovation_cov), predicted, filtered = reported(outputs), reported(before), reported(after)
    gap = jnp.isnan(y)
    return Filtered(
        log_density,
        log_density,
        fitted,
        jnp.where(gap, jnp.nan, jnp.where(gap, 0, y) - fitted),
        jnp.diag(innovation_cov),
        undetermined(outputs.diffuse),
        predicted[0],
        filtered[0],
        None,
        *((predicted[1], filtered[1], innovation_cov) if covariances else ()),
    )


def collected(form: StateSpace, rows: Filtered, state: FilterState) -> Filtered:
    """The result of a filter from its stacked rows."""
    by_output = ("fitted", "innovations", "innovation_variance", "startup")
    rows = rows._replace(**{name: like_series(form, getattr(rows, name)) for name in by_output})
    if rows.innovation_cov is not None:
        rows = rows._replace(innovation_cov=like_series(form, rows.innovation_cov, 2))
    return rows._replace(log_likelihood=rows.log_density.sum(), state=state)


def kalman_filter(
    form: StateSpace,
    y: Float[Array, "time *outputs"],
    state: FilterState | None = None,
    *,
    length: Int[Array, ""] | None = None,
    covariances: bool = False,
    keep_state: bool = True,
) -> Filtered:
    """Filter `y`, whose rows are those of the form's time-varying fields, from `state` or the start.

    Rows from `length` on are padding: they must be NaN, and the state returned is the one before them.
    Without `keep_state` the step is cheaper, and `filtered_mean` is empty.
    """
    outputs = form.outputs or 1

    def step(state: FilterState, row: tuple[Any, ...]) -> tuple[FilterState, Filtered]:
        values, fields, inside = row
        system = system_at(form, fields)
        joint = joint_of(system, state, keep_state=keep_state)
        after, updates = condition(joint, values, rounding_floors(system, state, values))
        present = after.part(outputs + form.states)
        result = filtered_row(
            values, updates.log_density.sum(), joint.part(0, outputs), state, present, covariances
        )
        following = successor(after, state, outputs)
        if inside is not None:
            following = jax.tree.map(lambda new, old: jnp.where(inside, new, old), following, state)
        return following, result

    inside = None if length is None else jnp.arange(len(y), dtype=jnp.int32) < length
    start = initial_state(form) if state is None else state
    state, rows = lax.scan(step, start, (as_columns(y), varying_fields(form), inside))
    return collected(form, rows, state)
