"""Telling an optimum whose variance is not to be believed.

Runs of equal values reward a density that is a spike, and a likelihood then gains by tails so heavy that
the variance means nothing, by a variance that collapses, or by a filter on the edge of chaos.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxts._core.control import scan
from jaxts._core.kernels import one_kernel
from jaxts._core.polynomials import shifted
from jaxts._families.garch.forecast import expected_levels, has_exponential_moments, responses
from jaxts._families.garch.loss import Data, Terms, combined, first_state
from jaxts._families.shared.forecast import DEFAULT_PATHS
from jaxts._statespace.volatility import ConditionalState, Dynamics

_STEPS_AHEAD = 20
# Ratios of variances. The fitted ones may exceed the squared errors by this much on average,
_MOST_ON_AVERAGE = 9.0
# a forecast may exceed their mean by this much, or the recent peak by this,
_MOST_OVER_MEAN, _MOST_OVER_PEAK = 16.0, 3.0
# and it may fall this far below the size of the latest moves.
_LEAST_OVER_MOVES = 0.01
_RECENT_DECAY = 0.95


class _Tally(NamedTuple):
    state: ConditionalState
    squares: Float[Array, ""]
    variances: Float[Array, ""]
    peak: Float[Array, ""]
    """The largest squared error, with earlier ones discounted."""
    moves: Float[Array, ""]
    """A robust running size of the errors, over the rows that differ from the one before."""
    previous: Float[Array, ""]
    nudge: Float[Array, " r"]
    """What has become of a small change in the first state of an exponential model."""


def is_wild(terms: Terms, data: Data) -> Bool[Array, ""]:
    """Whether one series' fitted variances, or their forecasts, are out of all proportion to its errors."""
    model = data.model
    plain = not (terms.dynamics.exponential or len(terms.dynamics.ar) or model._regressors())
    return (_ends_collapsed if plain and model.distribution == "normal" else _strays)(terms, data)


def _ends_collapsed(terms: Terms, data: Data) -> Bool[Array, ""]:
    """Whether a final run of equal values has drained the variance. This needs no pass of the filter.

    A normal likelihood punishes any other collapse, at the next move.
    """
    rows, observed = jnp.arange(len(data.y)), ~jnp.isnan(data.y)
    last = jnp.max(jnp.where(observed, rows, 0))
    value, dynamics = data.y[last], terms.dynamics
    run = last - jnp.max(jnp.where(observed & (data.y != value), rows, 0))
    memory = dynamics.beta.sum()
    left = memory ** run.astype(memory.dtype)
    inflow = terms.omega + dynamics.expected_news.sum() * (value - terms.mean) ** 2
    return (run > 1) & (left + inflow * (1 - left) / (1 - memory) < _LEAST_OVER_MOVES)


@one_kernel
def _strays(terms: Terms, data: Data) -> Bool[Array, ""]:
    """By a pass of the filter. That of EGARCH must also forget its start (Wintenberger, 2013)."""
    dynamics, rows = terms.dynamics, jnp.arange(len(data.y))
    decay = jnp.clip(dynamics.beta.sum(), 0.9, 0.99)
    last = jnp.max(jnp.where(jnp.isnan(data.y), 0, rows))

    def step(tally: _Tally, row: tuple[Array, ...]) -> tuple[_Tally, None]:
        y, mean_columns, variance_columns, active = row
        outlook = dynamics.outlook(tally.state, combined(terms.omega, variance_columns, terms.variance_coef))
        counts, moves, nudge = ~jnp.isnan(y), tally.moves, tally.nudge
        error = jnp.where(counts, y - combined(terms.mean, mean_columns, terms.exog_coef) - outlook.mean, 0)
        moved = moves + (1 - _RECENT_DECAY) * (jnp.minimum(jnp.abs(error), 10 * moves) - moves)
        if dynamics.exponential:
            z = error / jnp.sqrt(outlook.variance)
            news = dynamics.alpha * jnp.abs(z) + (0 if dynamics.gamma is None else dynamics.gamma * z)
            nudge = jnp.where(active, shifted(nudge, -1) + (dynamics.beta - news / 2) * nudge[0], nudge)
            # Flushed, since arithmetic on the smallest floats is slow.
            nudge = jnp.where(jnp.abs(nudge) < 1e-30, 0, nudge)
        state = dynamics.advance(tally.state, outlook, error, counts)
        return _Tally(
            state._replace(pending=jnp.where(active, state.pending, tally.state.pending)),
            tally.squares + error**2,
            tally.variances + jnp.where(counts, outlook.variance, 0),
            jnp.where(counts, jnp.maximum(decay * tally.peak, error**2), tally.peak),
            jnp.where(counts & (y != tally.previous), moved, moves),
            jnp.where(counts, y, tally.previous),
            nudge,
        ), None

    zero, nudge = jnp.zeros_like(terms.omega), jnp.ones_like(dynamics.beta) / len(dynamics.beta)
    first = _Tally(first_state(terms, data), zero, zero, zero, zero + 1, zero, nudge)
    tally = scan(step, first, (data.y, data.mean_columns, data.variance_columns, rows <= last))[0]

    intercept = combined(terms.omega, data.variance_columns[last], terms.variance_coef)
    ahead = expected_levels(dynamics, tally.state, jnp.full(_STEPS_AHEAD, intercept))
    ahead = jnp.exp(ahead) * _convexity(dynamics) if dynamics.exponential else ahead
    most = jnp.maximum(_MOST_OVER_MEAN * tally.squares / data.nobs, _MOST_OVER_PEAK * tally.peak)
    sound = (tally.variances <= _MOST_ON_AVERAGE * tally.squares) & (ahead.max() <= most)
    sound &= ahead[0] >= _LEAST_OVER_MOVES * tally.moves**2
    return ~(sound & (jnp.abs(tally.nudge[0]) <= 1.001))


def _convexity(dynamics: Dynamics) -> Float[Array, " steps"]:
    """Roughly E h / exp(E log h) at each step, as a forecast would find it.

    With t tails that is an average over paths, which the largest draw among them can dominate.
    """
    distribution = dynamics.distribution
    size, sign = (response[:-1, None] for response in responses(dynamics, _STEPS_AHEAD))
    heavy = not has_exponential_moments(distribution)
    reach: Array | float = 16.0
    if heavy:
        # The radius of Bailey's polar method that one draw among all the paths' exceeds.
        nu = distribution.finite_moments
        reach = jnp.sqrt((nu - 2) * jnp.expm1(2 * float(np.log(_STEPS_AHEAD * DEFAULT_PATHS)) / nu))
    grid = jnp.linspace(-1, 1, 32, dtype=size.dtype)
    z = reach * grid**3
    weights = grid**2 * jnp.exp(distribution.log_density(z))
    weights, z = (weights / weights.sum())[None], z[None]
    growth = jnp.exp(size * (jnp.abs(z) - jnp.sum(weights * jnp.abs(z))) + sign * z)
    factors = jnp.cumprod(jnp.sum(weights * growth, axis=1))
    return jnp.pad(factors + heavy * growth.max(axis=1) / DEFAULT_PATHS, (1, 0), constant_values=1)
