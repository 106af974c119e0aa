"""The recursions of a series without gaps, at a cost per row that does not depend on the period."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree

from jaxts._core.batch import Sample
from jaxts._core.control import scan
from jaxts._families.smoothing import recursions
from jaxts._families.smoothing.fields import Smoothing, either


class Pass(NamedTuple):
    """What the likelihood needs apart from sigma2, and the mean of the state after the last value."""

    squares: Float[Array, ""]
    log_variances: Float[Array, ""]
    last: Float[Array, " n"]


def by_cycles(
    step: Callable[[PyTree, PyTree, PyTree], tuple[PyTree, PyTree, PyTree]],
    head: PyTree,
    seasons: PyTree,
    rows: PyTree,
) -> tuple[PyTree, PyTree, PyTree]:
    """Scan `step(head, season, row) -> (head, season, result)`, where each row meets its own season only.

    One loop runs over cycles and one over seasons, so no step moves the other seasons. `seasons` may be
    None. The last cycle is filled with rows of zeros.
    """

    def in_turn(head: PyTree, entry: tuple[PyTree, PyTree]) -> tuple[PyTree, tuple[PyTree, PyTree]]:
        head, season, result = step(head, *entry)
        return head, (season, result)

    def cycle(carry: tuple[PyTree, PyTree], rows: PyTree) -> tuple[tuple[PyTree, PyTree], PyTree]:
        head, (seasons, results) = scan(in_turn, carry[0], (carry[1], rows))
        return (head, seasons), results

    if seasons is None:
        (head, _), results = cycle((head, None), rows)
        return head, None, results
    time, period = (len(jax.tree.leaves(tree)[0]) for tree in (rows, seasons))
    rows = jax.tree.map(lambda x: jnp.pad(x, (0, -time % period)).reshape(-1, period), rows)
    (head, seasons), results = scan(cycle, (head, seasons), rows)
    return head, seasons, jax.tree.map(lambda x: x.ravel()[:time], results)


def passed(model: Smoothing, sample: Sample, strict: bool = False) -> Pass:
    """One pass through a series that starts with a value.

    The sums are NaN, if `strict`, where the data drive a multiplicative state below zero: it has a density
    there, but is no model to choose.
    """
    offset = model._offset(sample.exog) if len(model.exog_coef) else None
    if sample.gaps:
        return _through_gaps(model, sample, offset, strict)
    form, seen = model._form, ~jnp.isnan(sample.y)

    def step(head: tuple[Array, ...], season: recursions.Part, row: tuple[Array, ...]) -> tuple[PyTree, ...]:
        (level, trend, squares), (value, seen, offset) = head, row
        slope: recursions.Part = model._damping * trend if model.trend else None
        ahead = level + slope if model.trend else level
        ahead = either(form.product & ~seen, 1, ahead) if form.product is not False else ahead
        mean = recursions.predicted(model, ahead, season)
        mean = mean if offset is None else mean + offset
        error = jnp.where(seen, value - mean, 0)
        size = None if form.relative is False else jnp.where(form.relative & seen, mean, 1)
        square = error**2 if size is None else (error / size) ** 2
        if strict and form.product is not False:
            square = jnp.where(seen & recursions.is_unsound(model, ahead, season), jnp.nan, square)
        ahead, slope, season = recursions.corrected(model, ahead, slope, season, error)
        trend = jnp.where(seen, slope, trend) if model.trend else trend
        return (jnp.where(seen, ahead, level), trend, squares + square), season, size

    first = model.initial_level, model.initial_trend, jnp.zeros_like(model.initial_level)
    (level, trend, squares), seasons, sizes = by_cycles(
        step, first, model.initial_seasonal, (sample.y, seen, offset)
    )
    if model.seasonal:  # Rolled without indexing, whose derivative would be a scatter.
        places = jnp.arange(model.period, dtype=jnp.int32)
        due = (places + seen.sum(dtype=jnp.int32)) % model.period
        seasons = jnp.where(due[:, None] == places, seasons, 0).sum(axis=1)
    log_variances = jnp.zeros_like(squares) if sizes is None else jnp.sum(jnp.log(sizes**2))
    return Pass(squares, log_variances, recursions.joined(model, level, trend, seasons))


def _through_gaps(model: Smoothing, sample: Sample, offset: Array | None, strict: bool) -> Pass:
    y, seen, first = sample.y, ~jnp.isnan(sample.y), recursions.first_state(model, True)
    offset = jnp.zeros_like(y) if offset is None else offset
    last, (fitted, variance, means) = recursions.run(model, first, y, offset, sample.inside)
    if strict and model._form.product is not False:
        level, _, season = recursions.parts(model, jnp.concatenate([first.mean[None], means[:-1]]).T)
        variance = jnp.where(recursions.is_unsound(model, level, season), jnp.nan, variance)
    variance = jnp.where(seen, variance, 1)
    squares = jnp.sum(jnp.where(seen, y - fitted, 0) ** 2 / variance)
    return Pass(squares, jnp.sum(jnp.log(variance)), last.mean)
