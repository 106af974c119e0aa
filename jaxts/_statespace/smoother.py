"""Fixed-interval and fixed-point smoothing, exact through a diffuse start."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PyTree

from jaxts._core.control import scan
from jaxts._statespace.diffuse import mapped, significant
from jaxts._statespace.form import StateSpace, rebuilt
from jaxts._statespace.kalman import kalman_filter, masked
from jaxts._statespace.loops import concatenated, over_outputs, over_time
from jaxts._statespace.products import applied, cleared, diagonal, outer, product, sandwich, symmetric
from jaxts._statespace.step import (
    FilterState,
    Joint,
    Update,
    advance,
    condition,
    initial_state,
    joint_of,
    rounding_floors,
)
from jaxts._statespace.system import as_columns, like_series, system_at, varying_fields, window


class Smoothed(NamedTuple):
    """Moments given the whole series. What it does not determine has mean NaN and infinite variance."""

    log_likelihood: Float[Array, ""]
    state_mean: Float[Array, "time m"]
    state_variance: Float[Array, "time m"]
    signal: Float[Array, "time *outputs"]
    """The series without its observation noise."""
    signal_variance: Float[Array, "time *outputs"]
    imputed: Float[Array, "time *outputs"]
    """The series with each gap filled by its expected value."""
    imputed_variance: Float[Array, "time *outputs"]
    """Zero where the value was observed."""
    state_cov: Float[Array, "time m m"] | None = None


class FixedPoint(NamedTuple):
    """One row's state given the series up to that row, the next row, and so on to the end."""

    mean: Float[Array, "later m"]
    cov: Float[Array, "later m m"]


class _Evidence(NamedTuple):
    """What later rows say about a vector: Durbin and Koopman's r and N, by powers of 1 / prior variance."""

    scores: tuple[Array, ...]
    informations: tuple[Array, ...]


def kalman_smoother(
    form: StateSpace,
    y: Float[Array, "time *outputs"],
    *,
    covariances: bool = False,
    observed: Bool[Array, "time k"] | None = None,
    readout: Float[Array, "time parts m"] | None = None,
) -> Smoothed:
    """Smooth `y`. With a `readout`, the state's moments are replaced by those of `readout @ state`."""
    values, outputs, states = as_columns(y), form.outputs or 1, form.states
    rows = values, ~jnp.isnan(values) if observed is None else observed, varying_fields(form)

    def forward(state: FilterState, row: tuple[PyTree, ...]) -> tuple[FilterState, tuple[FilterState, Array]]:
        following, updates = advance(system_at(form, row[2]), state, *row[:2])
        return following, (state, updates.log_density.sum())

    def backward(later: _Evidence, entry: tuple[Any, ...]) -> tuple[_Evidence, tuple[PyTree, ...]]:
        (values, seen, fields), state, weights = entry
        system = system_at(form, fields)
        joint = joint_of(system, state)
        updates = condition(joint, values, rounding_floors(system, state), seen)[1]

        def replay(evidence: _Evidence, index: Array | int) -> tuple[_Evidence, None]:
            unit = (jnp.arange(outputs + states, dtype=jnp.int32) == index).astype(y.dtype)
            return _before(evidence, Update(*(part[index] for part in updates)), unit), None

        padded = jax.tree.map(lambda part: jnp.pad(part, (outputs, 0)), later)
        of_joint = over_outputs(replay, padded, outputs, reverse=True)[0]
        of_state = _Evidence(
            tuple(applied(system.matrix.T, score) for score in of_joint.scores),
            tuple(sandwich(system.matrix.T, information) for information in of_joint.informations),
        )
        mean, cov = _revised(state, of_state, weights)
        signal, signal_cov = _revised(state, of_state, system.matrix[:outputs])
        guess, guess_cov = _revised(joint, of_joint, jnp.eye(outputs, outputs + states, dtype=y.dtype))
        by_output = (
            signal + system.offset[:outputs],
            _variances(signal_cov),
            jnp.where(seen, values, guess),
            jnp.where(seen, 0, _variances(guess_cov)),
        )
        shaped = (like_series(form, part) for part in by_output)
        return of_state, (mean, _variances(cov), *shaped, cov if covariances else None)

    predicted, log_density = over_time(forward, initial_state(form), rows)[1]
    vector, matrix = jnp.zeros(states, y.dtype), jnp.zeros((states, states), y.dtype)
    nothing = (
        _Evidence((vector,) * 2, (matrix,) * 3) if any(form.diffuse) else _Evidence((vector,), (matrix,))
    )
    result = scan(jax.checkpoint(backward), nothing, (rows, predicted, readout), reverse=True)[1]
    return Smoothed(log_density.sum(), *result)


def _before(evidence: _Evidence, update: Update, unit: Float[Array, " n"]) -> _Evidence:
    """The evidence with one more output's, the entry of the vector that `unit` picks."""
    gain, precision, infinite = update.gain, update.precision, update.diffuse_precision

    def carried(information: Array, side: Array | int, corner: Array) -> Array:
        pulled = applied(information, gain)
        half = (jnp.sum(gain * pulled) + corner) / 2 * unit - pulled - side
        return information + (outer(unit, half) + outer(half, unit))

    score, information = evidence.scores[0], evidence.informations[0]
    scores = [score + unit * (update.error * precision - jnp.sum(gain * score))]
    informations = [carried(information, 0, precision)]
    if len(evidence.scores) > 1:
        next_score, (_, first, second) = evidence.scores[1], evidence.informations
        next_gain = (update.column - gain * update.variance) * infinite
        change = update.error * infinite - jnp.sum(gain * next_score + next_gain * score)
        scores.append(next_score + unit * change)
        side, next_side = applied(information, next_gain), applied(first, next_gain)
        corner = jnp.sum(2 * gain * next_side + next_gain * side) - update.variance * infinite**2
        informations += [
            carried(first, side, infinite + 2 * jnp.sum(gain * side)),
            carried(second, next_side, corner),
        ]
    return _Evidence(tuple(scores), tuple(informations))


def _revised(prior: Joint | FilterState, evidence: _Evidence, weights: Array | None) -> tuple[Array, Array]:
    """The mean and covariance of `weights @ vector` (or of the vector), given the evidence."""
    mean, cross, cov, diffuse = prior.mean, prior.cov, prior.cov, prior.diffuse
    if weights is not None:
        mean, cross = applied(weights, mean), product(weights, cross)
        cov, diffuse = product(cross, weights.T), mapped(weights, diffuse, len(weights))
    mean, cov = mean + applied(cross, evidence.scores[0]), cov - sandwich(cross, evidence.informations[0])
    if len(evidence.scores) == 1:
        return mean, symmetric(cov)
    factor = cleared(diffuse.factor, ~significant(diffuse))
    infinite, (_, first, second) = product(factor, prior.diffuse.factor.T), evidence.informations
    pulled = product(infinite, first)
    cov = symmetric(cov - 2 * product(pulled, cross.T) - sandwich(infinite, second))
    size = jnp.sum(factor**2, axis=1)
    unknown = size - jnp.sum(pulled * infinite, axis=1) > float(jnp.finfo(size.dtype).eps) ** 0.4 * size
    return masked(mean + applied(infinite, evidence.scores[1]), cov, unknown)


def _variances(cov: Array) -> Array:
    # Rounding can take a variance that is exactly zero just below it.
    return cleared(diagonal(cov), diagonal(cov) < 0)


def fixed_point_smoother(form: StateSpace, y: Float[Array, "time *outputs"], row: int) -> FixedPoint:
    """Filter on from `row` with a frozen copy of its state beside the moving one."""
    state = (
        kalman_filter(window(form, 0, row), y[:row], keep_state=False).state if row else initial_state(form)
    )
    mean, diffuse = concatenated((state.mean, state.diffuse), (state.mean, state.diffuse))
    doubled = FilterState(mean, jnp.tile(state.cov, (2, 2)), diffuse, state.time)
    rest = rebuilt(window(form, row, len(y) - row), initial_mean=None, initial_cov=None)
    frozen = StateSpace(
        transition=jnp.eye(form.states, dtype=y.dtype),
        design=jnp.zeros(form.design.shape["design" in form.time_varying :], y.dtype),
        state_cov=jnp.zeros_like(state.cov),
    )
    result: Any = kalman_filter(rest + frozen, y[row:], doubled, covariances=True)
    copy = slice(form.states, None)
    return FixedPoint(result.filtered_mean[:, copy], result.filtered_cov[:, copy, copy])
