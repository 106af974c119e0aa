"""One step of the Kalman filter.

A step forms the joint distribution of the outputs and the next state, then conditions on the outputs
one at a time. That one rule covers gaps, correlated noise, singular innovations and the diffuse start,
and needs no factorisation.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxts._statespace.diffuse import Diffuse, mapped, resolve
from jaxts._statespace.form import StateSpace
from jaxts._statespace.loops import concatenated, over_outputs
from jaxts._statespace.products import (
    anchored,
    applied,
    bordered,
    cleared,
    covariance_root,
    diagonal,
    outer,
    product,
    symmetric,
)
from jaxts._statespace.stationary import initial_moments
from jaxts._statespace.system import System

_LOG_2PI = math.log(2 * math.pi)


class FilterState(NamedTuple):
    """The prediction of the next row's state from all the rows so far."""

    mean: Float[Array, " m"]
    cov: Float[Array, "m m"]
    """The finite part of the covariance; the whole of it once the start-up is over."""
    diffuse: Diffuse
    time: Int[Array, ""]
    """The number of rows so far, which is the next row of any time-varying field."""
    root: Float[Array, "m m"] | None = None
    """A factor of `cov`, if the square-root filter made this state."""


class Joint(NamedTuple):
    """A Gaussian vector whose first entries are the outputs."""

    mean: Float[Array, " n"]
    cov: Float[Array, "n n"]
    diffuse: Diffuse
    root: Float[Array, "n sources"] | None = None

    def part(self, begin: int, end: int | None = None) -> "Joint":
        rows = slice(begin, end)
        root = None if self.root is None else self.root[rows]
        return Joint(self.mean[rows], self.cov[rows, rows], Diffuse(*(v[rows] for v in self.diffuse)), root)


class Floors(NamedTuple):
    """For each output, what rounding alone could produce."""

    variance: Float[Array, " k"]
    error: Float[Array, " k"]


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


def proper_state(cov: Float[Array, "m m"]) -> FilterState:
    """A state with mean zero and this covariance."""
    return FilterState(jnp.zeros_like(cov[0]), cov, Diffuse(cov[:, :0], cov[:, :0]), jnp.int32(0))


def without_diffuse(state: FilterState) -> FilterState:
    """A state whose start-up is over, in the shape that makes steps skip the diffuse algebra."""
    return state._replace(diffuse=Diffuse(*(part[:, :0] for part in state.diffuse)))


def joint_of(system: System, state: FilterState, *, keep_state: bool = False) -> Joint:
    """The outputs and the next state, and after them the present state if it is to be kept."""
    outputs = len(system.matrix) - len(state.mean)
    cross = product(system.matrix, state.cov)
    mean = system.offset + applied(system.matrix, state.mean)
    cov = symmetric(product(cross, system.matrix.T) + system.noise_cov)
    diffuse, root = mapped(system.matrix, state.diffuse, outputs), None
    if state.root is not None:
        matrix, noise_cov = lax.stop_gradient((system.matrix, system.noise_cov))
        root = jnp.concatenate([product(matrix, state.root), covariance_root(noise_cov)], axis=1)
        if keep_state:
            root = jnp.concatenate([root, jnp.pad(state.root, [(0, 0), (0, len(matrix))])])
    if keep_state:
        mean, diffuse = concatenated((mean, diffuse), (state.mean, state.diffuse))
        cov = bordered(cov, cross.T, state.cov)
    return _rooted(Joint(mean, cov, diffuse, root))


def _rooted(joint: Joint) -> Joint:
    """Values come from the root, and derivatives from the covariance: a singular root has none."""
    if joint.root is None:
        return joint
    return joint._replace(cov=anchored(product(joint.root, joint.root.T), joint.cov))


def _resolution(vector: Joint | FilterState) -> float:
    """The smallest variance that can be told from zero, relative to the terms that made it."""
    eps = float(jnp.finfo(vector.cov.dtype).eps)
    return 4 * eps if vector.root is None else (8 * eps) ** 2


def rounding_floors(system: System, state: FilterState) -> Floors:
    system, state = lax.stop_gradient((system, state))
    outputs = len(system.matrix) - len(state.mean)
    design = abs(system.matrix[:outputs])
    spread = applied(design, jnp.sqrt(abs(diagonal(state.cov))))
    variance = 4 * _resolution(state) * (spread**2 + abs(diagonal(system.noise_cov)[:outputs]))
    size = applied(design, abs(state.mean)) + abs(system.offset[:outputs])
    return Floors(variance, float(jnp.finfo(size.dtype).eps) ** 0.5 * size + 8 * jnp.sqrt(variance))


def condition(
    joint: Joint, y: Float[Array, " k"], floors: Floors, observed: Bool[Array, " k"] | None = None
) -> tuple[Joint, Update]:
    """The vector given the outputs that are `observed`, by default those that are not NaN."""
    seen = ~jnp.isnan(y) if observed is None else observed
    y = jnp.where(seen, y, 0)

    def learn(joint: Joint, index: Array | int) -> tuple[Joint, Update]:
        mean, cov, diffuse, root = joint
        column, counts = cov[index], seen[index]
        variance, error = column[index], jnp.where(counts, y[index] - mean[index], 0)
        if diffuse.factor.size:
            diffuse, resolves, diffuse_gain, infinite = resolve(diffuse, index, counts)
            counts &= ~resolves
        density, precision = _density(error, variance, counts, Floors(*(floor[index] for floor in floors)))
        gain, diffuse_precision = column * precision, jnp.zeros_like(precision)
        if diffuse.factor.size:
            gain, density = gain + diffuse_gain, density - jnp.log(infinite) / 2
            diffuse_precision = jnp.where(resolves, 1 / infinite, 0)
            half = column - variance / 2 * gain
            cov = cov - (outer(gain, half) + outer(half, gain))
        else:
            cov = cov - outer(gain, column)
        if root is not None:
            root = root - outer(lax.stop_gradient(gain), root[index])
        update = Update(density, error, variance, column, gain, precision, diffuse_precision)
        return _rooted(Joint(mean + gain * error, cov, diffuse, root)), update

    after, updates = over_outputs(learn, joint, len(y))
    # What is now known exactly must not pass its rounding error on as a variance.
    known = abs(diagonal(after.cov)) < _resolution(joint) * diagonal(joint.cov)
    root = None if after.root is None else jnp.where(known[:, None], 0, after.root)
    return after._replace(cov=cleared(after.cov, known[:, None] | known), root=root), updates


def condition_columns(
    means: Float[Array, "n c"],
    cov: Float[Array, "n n"],
    values: Float[Array, "k c"],
    floors: Floors,
    observed: Bool[Array, " k"],
) -> tuple[Float[Array, "n c"], Float[Array, "n n"], Float[Array, "k c"], Float[Array, " k"]]:
    """`condition` for a mean and values that are linear in something else, a column for each term.

    Returns the new means, the covariance, and each output's error and precision.
    """

    def of_column(mean: Array, y: Array) -> tuple[Array, Array, Array, Array]:
        after, updates = condition(Joint(mean, cov, Diffuse(cov[:, :0], cov[:, :0])), y, floors, observed)
        return after.mean, after.cov, updates.error, updates.precision

    return jax.vmap(of_column, 1, (1, None, 1, None))(means, values)


def _density(error: Array, variance: Array, counts: Array, floors: Floors) -> tuple[Array, Array]:
    """An error's log-density and precision. A value known in advance adds 0, or is impossible."""
    ordinary = counts & ~(abs(variance) <= floors.variance)
    safe = jnp.where(ordinary, variance, 1)
    precision = jnp.where(ordinary, 1 / safe, 0)
    otherwise = jnp.where(counts & ~(abs(error) <= floors.error), -jnp.inf, jnp.zeros_like(error))
    return jnp.where(ordinary, -(_LOG_2PI + jnp.log(safe) + error**2 * precision) / 2, otherwise), precision


def successor(after: Joint, state: FilterState, outputs: int) -> FilterState:
    """The next state, out of the conditioned vector."""
    mean, cov, diffuse, root = after.part(outputs, outputs + len(state.mean))
    square = None if root is None else jnp.linalg.qr(root.T, mode="r").T
    return FilterState(mean, cov, diffuse, state.time + 1, square)


def advance(
    system: System, state: FilterState, y: Float[Array, " k"], observed: Bool[Array, " k"] | None = None
) -> tuple[FilterState, Update]:
    """The state after one more row."""
    after, updates = condition(joint_of(system, state), y, rounding_floors(system, state), observed)
    return successor(after, state, len(y)), updates
