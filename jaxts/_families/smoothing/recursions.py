"""The recursions of exponential smoothing, in the error-correction form of Hyndman et al. (2008).

Without gaps the state is known exactly. A gap makes it uncertain, and a Kalman filter then carries its
covariance: exactly in the linear models, to first order in the multiplicative ones.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxts._core.control import scan
from jaxts._families.fields import MaybeNone
from jaxts._families.smoothing.fields import Smoothing, either

Part = Array | float | MaybeNone
"""A trend or a seasonal term, which is not read in a model that lacks it."""


class SmoothingState(NamedTuple):
    """The level, then any trend, then any seasonal terms in the order in which they come due."""

    mean: Float[Array, " n"]
    cov: Float[Array, "n n"] | None
    """In units of sigma2; None while it is known to be zero."""


class Outlook(NamedTuple):
    """The next value, and its first-order dependence on the state and the state's on it."""

    mean: Float[Array, ""]
    variance: Float[Array, ""]
    """Of the whole error, in units of sigma2."""
    noise: Float[Array, ""]
    """Of the value's own shock, in units of sigma2."""
    design: Float[Array, " n"]
    loading: Float[Array, " n"]


def first_state(model: Smoothing, uncertain: bool) -> SmoothingState:
    given = [model.initial_level, model.initial_trend, model.initial_seasonal]
    mean = jnp.concatenate([jnp.atleast_1d(part) for part in given if part is not None])
    return SmoothingState(mean, jnp.zeros(2 * mean.shape, mean.dtype) if uncertain else None)


def parts(model: Smoothing, state: Array) -> tuple[Array, Array | float, Array | float]:
    """The level and the trend carried one step on, and the seasonal term that is due."""
    trend = model._damping * state[1] if model.trend else 0.0
    return state[0] + trend, trend, state[-model.period] if model.seasonal else 0.0


def joined(model: Smoothing, level: Array, trend: Part, seasonal: Array | MaybeNone) -> Array:
    head = jnp.stack([level, trend] if model.trend else [level])
    return jnp.concatenate([head, seasonal]) if model.seasonal else head


def carried(model: Smoothing, state: Float[Array, "n *columns"]) -> Float[Array, "n *columns"]:
    """The transition, which is linear in every variant."""
    level, trend, _ = parts(model, state)
    return joined(model, level, trend, jnp.roll(state[-model.period :], -1, axis=0))


def predicted(model: Smoothing, level: Array, season: Part) -> Array:
    return either(model._form.product, level * season, level + season) if model.seasonal else level


def corrected(
    model: Smoothing, level: Array, trend: Part, season: Part, error: Array
) -> tuple[Array, Part, Part]:
    scaled = error / either(model._form.product, season, 1)
    level = level + model.alpha * scaled
    if model.trend:
        trend = trend + model.beta * scaled
    if model.seasonal:
        season = season + model.gamma * (error / either(model._form.product, level, 1))
    return level, trend, season


def is_unsound(model: Smoothing, level: Array, season: Part) -> Bool[Array, "..."]:
    return model._form.product & ~((level > 0) & (season > 0))


def outlook(model: Smoothing, state: SmoothingState, offset: Array) -> Outlook:
    level, _, season = parts(model, state.mean)
    form, one, mean = model._form, jnp.ones_like(level), predicted(model, level, season) + offset
    by_level, by_season = either(form.product, season, one), either(form.product, level, one)
    due = jnp.eye(1, model.period, dtype=one.dtype)[0]
    design = joined(model, by_level, by_level * model._damping, by_season * due)
    spread = 0.0 if state.cov is None else jnp.sum(design * jnp.sum(state.cov * design, axis=1))
    noise = either(form.relative, mean**2, one)
    by_level, by_season = (jnp.where(size == 0, 1, size) for size in (by_level, by_season))
    loading = joined(
        model,
        model.alpha / by_level,
        model.beta / by_level if model.trend else None,
        model.gamma / by_season * due[::-1] if model.seasonal else None,
    )
    return Outlook(mean, noise + spread, noise, design, loading)


def advance(
    model: Smoothing, state: SmoothingState, view: Outlook, error: Array, seen: Bool[Array, ""]
) -> SmoothingState:
    """The next state. Where `seen` is False, `error` must be 0."""
    mean, cov = state
    if cov is not None:
        column = jnp.sum(cov * view.design, axis=1)
        precision = jnp.where(seen, 1 / jnp.where(seen, view.variance, 1), 0)
        mean, cov = mean + column * (precision * error), cov - precision * jnp.outer(column, column)
        error = error * view.noise * precision
        # Given the value, its shock is a function of the state, so no noise enters and nothing cancels.
        feedback = jnp.where(seen, view.loading, 0)
        for _ in range(2):
            cov = (carried(model, cov) - jnp.outer(feedback, jnp.sum(view.design[:, None] * cov, axis=0))).T
        cov += jnp.where(seen, 0, view.noise) * jnp.outer(view.loading, view.loading)
    level, trend, season = parts(model, mean)
    if model._form.product is not False:
        # Through a gap the level may pass zero, where it must not be divided by.
        moved = corrected(model, jnp.where(seen, level, 1), trend, season, error)
        level, trend, season = jnp.where(seen, moved[0], level), *moved[1:]
    else:
        level, trend, season = corrected(model, level, trend, season, error)
    seasonal = jnp.append(mean[len(mean) - model.period + 1 :], season) if model.seasonal else None
    return SmoothingState(joined(model, level, trend, seasonal), cov)


def run(
    model: Smoothing, state: SmoothingState, y: Array, offset: Array, active: Array
) -> tuple[SmoothingState, tuple[Array, Array, Array]]:
    """Filter the active rows: the last state, then each row's prediction, variance and following mean."""

    def step(state: SmoothingState, row: tuple[Array, ...]) -> tuple[SmoothingState, tuple[Array, ...]]:
        value, offset, active = row
        view, seen = outlook(model, state, offset), ~jnp.isnan(value)
        mean, cov = advance(model, state, view, jnp.where(seen, value - view.mean, 0), seen)
        variance = view.variance
        if model._form.positive is not False:
            unsound = model._form.positive & seen & ~(value > 0)
            mean, variance = jnp.where(unsound, jnp.nan, mean), jnp.where(unsound, jnp.nan, variance)
        cov = None if cov is None or state.cov is None else jnp.where(active, cov, state.cov)
        return SmoothingState(jnp.where(active, mean, state.mean), cov), (view.mean, variance, mean)

    return scan(step, state, (y, offset, active))
