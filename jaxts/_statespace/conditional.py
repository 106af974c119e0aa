"""The conditionally Gaussian form: a state-space form whose noise variance is itself a state."""

import math

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jax.typing import DTypeLike
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from jaxts._core.control import scan
from jaxts._core.derivatives import recomputed, summed
from jaxts._core.kernels import one_kernel
from jaxts._core.programs import kept_jit
from jaxts._statespace.kalman import Filtered
from jaxts._statespace.volatility import ConditionalState, Dynamics, Outlook, conditioned

UNIT_PERSISTENCE = 1 - 1e-5
"""A persistence from here up cannot be told from one."""

_BACKCAST_ROWS, _BACKCAST_DECAY = 75, 0.94

_Carry = tuple[ConditionalState, Array]
_Row = tuple[Array, Outlook, Array, Array]
"""The log density, the outlook, and the ARMA states before and after the value is seen."""


class ConditionalForm(eqx.Module):
    """A series that is `offset` plus an ARMA process with a changing noise variance h.

    h, or its logarithm, is `intercept` plus terms in past shocks and past values of h. The states are
    those of the ARMA process followed by h, which the earlier rows determine. `jaxts.filter` and
    `jaxts.sample` take this form as they take a `StateSpace`.
    """

    dynamics: Dynamics
    offset: Float[Array, "*time"]
    intercept: Float[Array, "*time"]
    """NaN if the parameters are invalid."""
    regressors: Float[Array, "time k"] | None
    """The regressors of the offset, which the "backcast" start-up removes by least squares."""
    constant: bool = eqx.field(static=True)
    startup: str | float = eqx.field(static=True)

    @property
    def steps(self) -> int | None:
        """The rows that the regressors cover; None if there are none."""
        return next((len(field) for field in (self.offset, self.intercept) if field.ndim), None)

    def rows(self, length: int) -> tuple[Array, Array]:
        """The offset and the intercept of each row."""
        if self.steps not in (None, length):
            raise ValueError(f"the form has regressors for {self.steps} rows, not {length}")
        return jnp.broadcast_to(self.offset, length), jnp.broadcast_to(self.intercept, length)

    def first_state(self, y: Float[Array, " time"]) -> ConditionalState:
        """The state before the first observed value, by the start-up rule."""
        offset, intercept = self.rows(len(y))
        observed = ~jnp.isnan(y)
        if isinstance(self.startup, str):
            own = self.startup == "sample"
            residuals = y - offset if own else least_squares_residuals(y, self.regressors, self.constant)
            variance = self.dynamics.mean_square(residuals, startup_weights(observed, self.startup, y.dtype))
        else:
            variance = jnp.asarray(self.startup, y.dtype)
        return self.dynamics.start(variance, intercept[jnp.argmax(observed)])

    def resting_state(self) -> ConditionalState:
        """The state from which a simulation starts: the long-run level, or that after no shocks."""
        dynamics, intercept = self.dynamics, jnp.mean(self.intercept)
        if not isinstance(self.startup, str):
            return dynamics.start(jnp.asarray(self.startup, intercept.dtype), intercept)
        weights = jnp.where(dynamics.feedback.sum() < UNIT_PERSISTENCE, dynamics.feedback, dynamics.beta)
        drift = intercept + (dynamics.expected_news.sum() if dynamics.exponential else 0)
        level = drift / jnp.where(weights.sum() < UNIT_PERSISTENCE, 1 - weights.sum(), 1)
        return dynamics.start(jnp.exp(level) if dynamics.exponential else level, intercept)

    def _inputs(
        self, y: Array, state: ConditionalState | None, length: Array | None
    ) -> tuple[Dynamics, ConditionalState, tuple[Array, ...]]:
        offset, intercept = self.rows(len(y))
        active = jnp.arange(len(y)) < (len(y) if length is None else length)
        if state is None:
            state = self.first_state(y)
            active &= jnp.arange(len(y)) >= jnp.argmax(~jnp.isnan(y))
        return self.dynamics, state, (y - offset, intercept, active)

    def log_likelihood(
        self, y: Float[Array, " time"], length: Int[Array, ""] | None = None
    ) -> Float[Array, ""]:
        """If the variance swings beyond what the floats can follow, a vast negative number with no slope."""
        total = _total(*self._inputs(y, None, length))
        # With these the exact value is finite, and minus infinity is kept for parameters that make no model.
        positive = jnp.isfinite(self.intercept) if self.dynamics.exponential else self.intercept > 0
        exists = positive.all() & jnp.isfinite(self.offset).all() & ~jnp.isinf(y).any()
        return jnp.where(exists & ~jnp.isfinite(total), -(float(jnp.finfo(y.dtype).max) ** 0.9), total)

    def last_state(self, y: Float[Array, " time"], length: Int[Array, ""]) -> ConditionalState:
        return _last(*self._inputs(y, None, length))

    def run(
        self,
        y: Float[Array, " time"],
        state: ConditionalState | None = None,
        length: Int[Array, ""] | None = None,
    ) -> Filtered:
        """Filter from `state`, or from the first observed value. Rows from `length` on are padding."""
        dynamics, state, rows = self._inputs(y, state, length)
        (state, total), steps = one_kernel(_scan)(dynamics, state, rows)
        log_density, outlook, before, after = steps
        active = rows[2]

        def means(arma: Array) -> Array:
            return jnp.where(active[:, None], jnp.column_stack([arma, outlook.noise]), jnp.nan)

        variance = jnp.where(active & (outlook.noise >= 0), outlook.variance, jnp.nan)
        return Filtered(
            log_likelihood=total,
            log_density=log_density,
            fitted=jnp.where(active, self.offset + outlook.mean, jnp.nan),
            innovations=rows[0] - outlook.mean,
            innovation_variance=variance,
            startup=jnp.zeros_like(active),
            predicted_mean=means(before),
            filtered_mean=means(after),
            state=state,
        )

    def drive(self, state: ConditionalState, z: Float[Array, "time *paths"]) -> tuple[Array, Outlook]:
        """The values that standardised innovations `z` lead to from `state`, and each row's outlook."""

        def spread(leaf: Array) -> Array:
            return leaf.reshape(leaf.shape + (1,) * (z.ndim - 1))

        dynamics = jax.tree.map(spread, self.dynamics)
        state = jax.tree.map(lambda leaf: jnp.broadcast_to(spread(leaf), leaf.shape + z.shape[1:]), state)

        def step(
            state: ConditionalState, row: tuple[Array, ...]
        ) -> tuple[ConditionalState, tuple[Array, Outlook]]:
            offset, intercept, draw = row
            outlook = dynamics.outlook(state, intercept)
            error = jnp.where(outlook.variance == 0, 0, draw * jnp.sqrt(outlook.variance))
            following = dynamics.advance(state, outlook, error, outlook.variance != 0)
            return following, (offset + outlook.mean + error, outlook)

        return scan(step, state, (*self.rows(len(z)), z))[1]

    def _filter(self, y: Float[Array, " time"]) -> Filtered:
        if y.ndim != 1 or not len(y):
            raise ValueError(f"y must have shape (time,), not {y.shape}; use jax.vmap for a batch")
        return _filter(self, y)

    def _sample(self, key: PRNGKeyArray, length: int) -> Float[Array, " length"]:
        return _sample(self, key, length)


def least_squares_residuals(
    y: Float[Array, " time"], regressors: Float[Array, "time k"] | None, constant: bool
) -> Float[Array, " time"]:
    observed = ~jnp.isnan(y)
    columns = y[:, None] if regressors is None else jnp.column_stack([y, regressors])
    columns = jnp.where(observed[:, None], columns, 0)
    if constant:
        centres = columns.sum(axis=0) / observed.sum().astype(y.dtype)
        columns = jnp.where(observed[:, None], columns - centres, 0)
    residuals, design = columns[:, 0], columns[:, 1:]
    if design.size:
        squares = lax.stop_gradient(jnp.sum(design**2, axis=0))
        design = design * lax.rsqrt(jnp.where(squares > 0, squares, 1))
        residuals = residuals - design @ (jnp.linalg.pinv(design) @ residuals)
    return jnp.where(observed, residuals, jnp.nan)


def startup_weights(observed: Bool[Array, " time"], rule: str, dtype: DTypeLike) -> Float[Array, " time"]:
    """Each row's weight in the start-up variance."""
    weights = observed.astype(dtype)
    if rule == "backcast":
        earlier = jnp.cumsum(weights) - weights
        decayed = jnp.exp(math.log(_BACKCAST_DECAY) * jnp.minimum(earlier, _BACKCAST_ROWS))
        weights = jnp.where(earlier < _BACKCAST_ROWS, weights * decayed, 0)
    return weights / jnp.maximum(weights.sum(), 1)


def _scan(dynamics: Dynamics, state: ConditionalState, rows: tuple[Array, ...]) -> tuple[_Carry, _Row]:
    """The prediction error decomposition (Bollerslev, 1986), over the recursion of `Dynamics.advance`."""

    def step(carry: _Carry, row: tuple[Array, ...]) -> tuple[_Carry, _Row]:
        (state, total), (value, intercept, active) = carry, row
        outlook, observed = dynamics.outlook(state, intercept), ~jnp.isnan(value)
        # A variance of zero, as fitted to a constant series, has no density but must not spoil the state.
        counts = observed & (outlook.variance != 0)
        error = jnp.where(counts, value - outlook.mean, 0)
        density = dynamics.distribution.log_density(error, jnp.where(counts, outlook.variance, 1))
        density = jnp.where(counts, density, jnp.where(observed, jnp.nan, jnp.zeros_like(density)))
        density = jnp.where(active & ~(outlook.noise >= 0), jnp.nan, density)
        following = dynamics.advance(state, outlook, error, counts)
        following = jax.tree.map(lambda new, old: jnp.where(active, new, old), following, state)
        return (following, total + density), (
            density,
            outlook,
            state.mean,
            conditioned(state, outlook, error, counts).mean,
        )

    return scan(step, (state, jnp.zeros_like(state.pending[0])), rows)


@summed
def _total(dynamics: Dynamics, state: ConditionalState, rows: tuple[Array, ...]) -> Array:
    return _scan(dynamics, state, rows)[0][1]


@recomputed
def _last(dynamics: Dynamics, state: ConditionalState, rows: tuple[Array, ...]) -> ConditionalState:
    return _scan(dynamics, state, rows)[0][0]


@jax.jit
def _filter(form: ConditionalForm, y: Array) -> Filtered:
    result = form.run(y)
    return result._replace(
        log_likelihood=jnp.where(jnp.isnan(result.log_likelihood), -jnp.inf, result.log_likelihood)
    )


@kept_jit
def _sample(form: ConditionalForm, key: PRNGKeyArray, length: int) -> Array:
    return form.drive(form.resting_state(), form.dynamics.distribution.sample(key, (length,)))[0]
