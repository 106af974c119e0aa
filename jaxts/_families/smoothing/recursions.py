"""The recursions of exponential smoothing, in the error-correction form of Hyndman et al. (2008).

Without gaps the state is known exactly. A gap makes it uncertain, and a Kalman filter then carries its
covariance: exactly in the linear models, to first order in the multiplicative ones.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxts._core.control import scan
from jaxts._families.smoothing.fields import Smoothing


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


class Sums(NamedTuple):
    """What the likelihood needs, apart from sigma2."""

    squares: Float[Array, ""]
    log_variances: Float[Array, ""]


def first_state(model: Smoothing, uncertain: bool) -> SmoothingState:
    parts = [model.initial_level, model.initial_trend, model.initial_seasonal]
    mean = jnp.concatenate([jnp.atleast_1d(part) for part in parts if part is not None])
    return SmoothingState(mean, jnp.zeros(2 * mean.shape, mean.dtype) if uncertain else None)


def _parts(model: Smoothing, state: Any) -> tuple[Array, Any, Any]:
    """The level and the trend carried one step on, and the seasonal term that is due."""
    trend = (1 if model.damping is None else model.damping) * state[1] if model.trend else 0.0
    return state[0] + trend, trend, state[-model.period] if model.seasonal else 0.0


def _joined(model: Smoothing, level: Any, trend: Any, seasonal: Any) -> Array:
    head = jnp.stack([level, trend] if model.trend else [level])
    return jnp.concatenate([head, seasonal]) if model.seasonal else head


def carried(model: Smoothing, state: Float[Array, "n *columns"]) -> Float[Array, "n *columns"]:
    """The transition, which is linear in every variant."""
    level, trend, _ = _parts(model, state)
    return _joined(model, level, trend, jnp.roll(state[-model.period :], -1, axis=0))


def _predicted(model: Smoothing, level: Array, season: Any) -> Array:
    return level * season if model.seasonal == "multiplicative" else level + season


def _corrected(
    model: Smoothing, level: Array, trend: Any, season: Any, error: Array
) -> tuple[Array, Any, Any]:
    scaled = error / season if model.seasonal == "multiplicative" else error
    level = level + model.alpha * scaled
    if model.trend:
        trend = trend + model.beta * scaled
    if model.seasonal:
        season = season + model.gamma * (error / level if model.seasonal == "multiplicative" else error)
    return level, trend, season


def is_sound(model: Smoothing, level: Array, season: Any) -> Any:
    return (level > 0) & (season > 0) if model.seasonal == "multiplicative" else True


def outlook(model: Smoothing, state: SmoothingState, offset: Array, second_order: bool = False) -> Outlook:
    """With `second_order`, sizes that multiply a shock count with their own variance, as forecasts need."""
    level, _, season = _parts(model, state.mean)
    one, mean = jnp.ones_like(level), _predicted(model, level, season) + offset
    by_level, by_season = (season, level) if model.seasonal == "multiplicative" else (one, one)
    due = jnp.eye(1, model.period, dtype=one.dtype)[0]
    damping = one if model.damping is None else model.damping
    design = _joined(model, by_level, by_level * damping, by_season * due)
    spread = 0.0 if state.cov is None else jnp.sum(design * jnp.sum(state.cov * design, axis=1))
    extra = model.sigma2 * spread if second_order else 0.0
    noise = mean**2 + extra if model.error == "multiplicative" else one
    if second_order and model.seasonal == "multiplicative":
        # This also keeps the loadings bounded where a falling level passes through zero.
        with_level, _, with_season = _parts(model, state.cov)
        by_level = jnp.sqrt(season**2 + model.sigma2 * _parts(model, with_season)[2])
        by_season = jnp.sqrt(level**2 + model.sigma2 * _parts(model, with_level)[0])
    by_level, by_season = (jnp.where(size == 0, 1, size) for size in (by_level, by_season))
    loading = _joined(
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
    level, trend, season = _parts(model, mean)
    if model.seasonal == "multiplicative":
        # Through a gap the level may pass zero, where it must not be divided by.
        moved = _corrected(model, jnp.where(seen, level, 1), trend, season, error)
        level, trend, season = jnp.where(seen, moved[0], level), *moved[1:]
    else:
        level, trend, season = _corrected(model, level, trend, season, error)
    seasonal = jnp.append(mean[len(mean) - model.period + 1 :], season) if model.seasonal else None
    return SmoothingState(_joined(model, level, trend, seasonal), cov)


def run(
    model: Smoothing, state: SmoothingState, y: Array, offset: Array, active: Array
) -> tuple[SmoothingState, Any]:
    """Filter the active rows: the last state, then each row's prediction, variance and following mean."""

    def step(state: SmoothingState, row: tuple[Array, ...]) -> tuple[SmoothingState, tuple[Array, ...]]:
        value, offset, active = row
        view, seen = outlook(model, state, offset), ~jnp.isnan(value)
        mean, cov = advance(model, state, view, jnp.where(seen, value - view.mean, 0), seen)
        variance = view.variance
        if not model._linear:
            unsound = seen & ~(value > 0)
            mean, variance = jnp.where(unsound, jnp.nan, mean), jnp.where(unsound, jnp.nan, variance)
        cov = None if cov is None or state.cov is None else jnp.where(active, cov, state.cov)
        return SmoothingState(jnp.where(active, mean, state.mean), cov), (view.mean, variance, mean)

    return scan(step, state, (y, offset, active))


def sums(
    model: Smoothing, y: Float[Array, " time"], offset: Array | None, gaps: bool, strict: bool = True
) -> Sums:
    """The likelihood's sums for a series that starts with a value. Without `gaps`, NaN is only padding.

    They are NaN, if `strict`, where the data drive a multiplicative state below zero: it has a density
    there, but is no model to choose.
    """
    if not gaps:
        return _complete_sums(model, y, offset, strict)
    seen = ~jnp.isnan(y)
    offset = jnp.zeros_like(y) if offset is None else offset
    fitted, variance, means = run(model, first_state(model, True), y, offset, jnp.ones_like(seen))[1]
    if strict and model.seasonal == "multiplicative":
        level, _, season = _parts(
            model, jnp.concatenate([first_state(model, False).mean[None], means[:-1]]).T
        )
        variance = jnp.where(is_sound(model, level, season), variance, jnp.nan)
    variance = jnp.where(seen, variance, 1)
    return Sums(jnp.sum(jnp.where(seen, y - fitted, 0) ** 2 / variance), jnp.sum(jnp.log(variance)))


def _complete_sums(model: Smoothing, y: Array, offset: Array | None, strict: bool) -> Sums:
    """One loop runs over cycles and one over seasons, so a step costs the same at any period."""
    damping = 1 if model.damping is None else model.damping

    def step(carry: tuple[Any, ...], row: tuple[Any, ...]) -> tuple[tuple[Any, ...], Any]:
        (level, trend, squares), (value, offset, season) = carry, row
        seen = ~jnp.isnan(value)
        trend = damping * trend if model.trend else None
        level = level + trend if model.trend else level
        if model.seasonal == "multiplicative":
            level = jnp.where(seen, level, 1)
        mean = _predicted(model, level, 0.0 if season is None else season)
        mean = mean if offset is None else mean + offset
        error = jnp.where(seen, value - mean, 0)
        size = jnp.where(seen, mean, 1) if model.error == "multiplicative" else None
        square = error**2 if size is None else (error / size) ** 2
        squares += (
            square
            if model._linear or not strict
            else jnp.where(is_sound(model, level, season), square, jnp.nan)
        )
        level, trend, season = _corrected(model, level, trend, season, error)
        return (level, trend, squares), (season, size)

    def cycle(carry: tuple[Any, Array], rows: tuple[Any, ...]) -> tuple[tuple[Any, Array], Any]:
        head, (seasonal, sizes) = scan(step, carry[0], (*rows, carry[1]))
        return (head, seasonal), sizes

    def by_cycle(values: Array, padding: float) -> Array:
        padded = jnp.pad(values, (0, -len(values) % model.period), constant_values=padding)
        return padded.reshape(-1, model.period)

    first = model.initial_level, model.initial_trend, jnp.zeros_like(model.initial_level)
    if model.seasonal:
        rows = by_cycle(y, jnp.nan), None if offset is None else by_cycle(offset, 0)
        (last, _), sizes = scan(cycle, (first, model.initial_seasonal), rows)
    else:
        last, (_, sizes) = scan(step, first, (y, offset, None))
    return Sums(last[2], jnp.zeros_like(last[2]) if sizes is None else jnp.sum(jnp.log(sizes**2)))
