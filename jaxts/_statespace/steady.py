"""The limit of the filter's covariances and gains for a form that does not vary in time."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxts._core.control import scan, while_loop
from jaxts._statespace.form import StateSpace, rebuilt
from jaxts._statespace.parallel import Span, joined
from jaxts._statespace.products import diagonal, product, sandwich, symmetric
from jaxts._statespace.stationary import stationary_cov
from jaxts._statespace.step import condition_columns, joint_of, proper_state, rounding_floors
from jaxts._statespace.system import System, like_series, system_at

_MAX_DOUBLINGS = 64


class SteadyState(NamedTuple):
    """The filter's limits on a long series without gaps."""

    gain: Float[Array, "m *outputs"]
    """Takes an innovation to the correction of the next row's state."""
    filter_gain: Float[Array, "m *outputs"]
    """Takes an innovation to the correction of this row's state."""
    predicted_cov: Float[Array, "m m"]
    filtered_cov: Float[Array, "m m"]
    innovation_cov: Float[Array, "..."]


def steady_limits(form: StateSpace) -> SteadyState:
    """NaN where there is no limit, as when a state that the outputs do not reveal is unstable."""
    system = system_at(form, {})
    rough = _by_doubling(lax.stop_gradient(system))
    # Newton's steps polish the value, and give the derivatives of the fixed point. They fail
    # only where the error decays slower than geometrically, as with an MA root on the unit circle.
    polished = scan(lambda cov, _: (_newton(system, cov), None), rough, length=2)[0]
    cov = jnp.where(jnp.isfinite(polished).all(), polished, rough)
    limits = _one_step(system, cov)[0]
    return limits._replace(
        gain=like_series(form, limits.gain),
        filter_gain=like_series(form, limits.filter_gain),
        innovation_cov=like_series(form, limits.innovation_cov, 2),
    )


def as_innovations(form: StateSpace, limits: SteadyState) -> StateSpace:
    gain = limits.gain.reshape(form.states, -1)
    cross = product(gain, jnp.atleast_2d(limits.innovation_cov))
    return rebuilt(
        form,
        state_cov=symmetric(product(cross, gain.T)),
        cross_cov=like_series(form, cross),
        observation_cov=limits.innovation_cov,
    )


def _one_step(system: System, cov: Array) -> tuple[SteadyState, Array, Array]:
    """The gains at `cov`, the covariance that follows it, and the inverse of the innovations'."""
    state, size = proper_state(cov), len(system.matrix)
    joint, outputs = joint_of(system, state, keep_state=True), size - len(cov)
    gains, after, errors, precision = condition_columns(
        jnp.zeros_like(joint.cov[:, :outputs]),
        joint.cov,
        jnp.eye(outputs, dtype=cov.dtype),
        rounding_floors(system, state),
        jnp.ones(outputs, bool),
    )
    limits = SteadyState(
        gains[outputs:size], gains[size:], cov, after[size:, size:], joint.cov[:outputs, :outputs]
    )
    return limits, after[outputs:size, outputs:size], product(errors.T * precision, errors)


def _closed_loop(system: System, gain: Array) -> tuple[Array, Array]:
    """The transition and noise of the prediction error under a fixed gain."""
    correction = jnp.concatenate([-gain, jnp.eye(len(gain), dtype=gain.dtype)], axis=1)
    return product(correction, system.matrix), sandwich(correction, system.noise_cov)


def _newton(system: System, cov: Array) -> Array:
    return stationary_cov(*_closed_loop(system, _one_step(system, cov)[0].gain))


def _by_doubling(system: System) -> Array:
    """The Riccati recursion from a positive definite start, by spans of twice the length each time."""
    states = system.matrix.shape[1]
    design, noise = system.matrix[:-states], diagonal(system.noise_cov)
    seen = noise[:-states].max() / jnp.where(design.any(), jnp.max(design**2), 1)
    common = jnp.where(noise[-states:].any(), noise[-states:].max(), jnp.where(seen > 0, seen, 1))
    scales = jnp.where(noise[-states:] > 0, noise[-states:], common)
    # After this many plain steps the innovation covariance has reached its final rank.
    base = scan(lambda cov, _: (_one_step(system, cov)[1], None), jnp.diag(scales), length=states)[0]
    limits, following, precision = _one_step(system, base)
    zero, tolerance = jnp.zeros_like(scales), float(jnp.finfo(base.dtype).eps) ** 0.5
    first = Span(
        _closed_loop(system, limits.gain)[0], zero, following - base, zero, sandwich(design.T, precision)
    )

    def double(loop: tuple[Array, Span, Array]) -> tuple[Array, Span, Array]:
        count, span, _ = loop
        longer = joined(span, span)
        change, size = abs(diagonal(longer.cov - span.cov)), abs(diagonal(base + longer.cov)) + scales
        return count + 1, longer, jnp.all(change <= tolerance * size) & jnp.all(abs(longer.matrix) < 0.1)

    start = jnp.int32(0), first, jnp.bool_(False)
    _, span, settled = while_loop(lambda loop: (loop[0] < _MAX_DOUBLINGS) & ~loop[2], double, start)
    return jnp.where(settled, base + span.cov, jnp.nan)
