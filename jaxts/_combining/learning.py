"""Fitting an ensemble: first at earlier origins, to learn from its errors, and then to all the data."""

import dataclasses
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxts._combining.blend import Opinions, consensus
from jaxts._combining.combination import Combination, Terms, combined, never_negative
from jaxts._combining.descent import PRIOR_WIDTHS, learn_weights, learn_widths
from jaxts._combining.members import POOLED, RECIPES, Member, Setup, default_members, with_status
from jaxts._combining.pooled import Network, Pooled, train
from jaxts._combining.regression import Effect
from jaxts._combining.windows import Shape, mean_of, rows_before
from jaxts._core.batch import Batch
from jaxts._core.status import Status
from jaxts._families.shared.forecast import DEFAULT_PATHS
from jaxts._fitting.estimation import Settings
from jaxts._fitting.progress import Progress
from jaxts._fitting.record import Request
from jaxts._fitting.screening import screen

_SAMPLED_SERIES, _CASES = 2048, 1024
# Earlier origins lie this many horizons back. A short series counts a share of its length as a horizon.
_ORIGINS, _HORIZON_SHARE = np.array([1.0, 0.5, 1.5]), 0.4
_LEAST_HISTORY = 6
# The pooled member starts with the weight of up to three others, which it reaches at this many series.
_POOLED_WEIGHT, _FULL_POOL = 3.0, 300


class Lessons(NamedTuple):
    """All that series take from each other. The arrays have a row for each series, or one for all."""

    names: tuple[str, ...]
    weights: Float[np.ndarray, "groups members"]
    widths: Float[np.ndarray, "groups 4"]
    network: Network | None


def sampled_rows(count: int) -> Int[np.ndarray, " sampled"]:
    """The series that a panel learns from. They depend on its size alone, so a job can find them too."""
    size = min(count, _SAMPLED_SERIES)
    return np.arange(size) * count // size


def combine(batch: Batch, setup: Setup, settings: Settings, lessons: Lessons | None = None) -> Combination:
    """`lessons` come from `learn`, if the batch is only part of a panel."""
    bar = Progress(2, settings.progress, " passes")
    settings = dataclasses.replace(settings, progress=False)
    lessons = lessons or learn(batch, setup, settings)
    bar.advance(1)
    combination = _fitted(batch, setup, settings, lessons)
    bar.close()
    return combination


def learn(batch: Batch, setup: Setup, settings: Settings) -> Lessons:
    batch = _in_order(batch.take(sampled_rows(len(batch)))) if setup.pool else batch
    names = list(setup.members or default_members(batch, setup))
    cutoffs, networks = _cutoffs(batch, setup.horizon), [None, None]
    if POOLED in names:
        # The first network sees nothing that follows any earlier origin of a series.
        earliest = np.where(cutoffs > 0, cutoffs, batch.lengths[:, None]).min(axis=1)
        networks = [_network(each, setup) for each in (batch.window(0, earliest), batch)]  # type: ignore[misc]
        if networks[1] is None:
            names.remove(POOLED)
    pooled = 1 + (_POOLED_WEIGHT - 1) * min(len(batch) / _FULL_POOL, 1)
    prior = np.array([pooled if name == POOLED else 1.0 for name in names])
    lessons = Lessons(tuple(names), prior[None] / prior.sum(), PRIOR_WIDTHS[None], networks[1])
    rows, origins = np.nonzero(cutoffs)
    if setup.pool and len(rows) > _CASES:
        kept = np.sort(np.random.default_rng(0).permutation(len(rows))[:_CASES])
        rows, origins = rows[kept], origins[kept]
    if not len(rows):
        return lessons
    found = _past_forecasts(
        batch.take(rows), cutoffs[rows, origins], setup, settings, lessons._replace(network=networks[0])
    )
    places = (0 * rows, np.arange(len(rows))) if setup.pool else (rows, origins)
    shape = (1, len(rows)) if setup.pool else cutoffs.shape
    centres, spreads, actual = (np.full(shape + each.shape[1:], np.nan) for each in found)
    centres[places], spreads[places], actual[places] = found
    opinions = Opinions(centres, spreads)
    weights = learn_weights(opinions, actual, prior)
    return lessons._replace(
        weights=weights, widths=learn_widths(consensus(opinions, weights[:, None]), actual)
    )


def _fitted(batch: Batch, setup: Setup, settings: Settings, lessons: Lessons) -> Combination:
    effect, found, members = Effect.of(batch, setup.period), screen(batch), []
    plain, recipes = effect.removed_from(batch), setup.members or RECIPES
    for name in lessons.names:
        if (recipe := recipes[name]) is not None:
            fits = recipe.fit(batch if recipe.takes_regressors else plain, setup.period, settings)
            # Without its regressors, a series would not show that one of them is bad.
            fits = with_status(fits, found.status == Status.INVALID_REGRESSORS, found.status, found.fault)
            members.append(Member(name, fits, recipe.takes_regressors, recipe.by_median))
        elif lessons.network is not None:
            members.append(Member(name, Pooled.of(lessons.network, setup.period, plain)))
    weights = lessons.weights[:, [lessons.names.index(member.name) for member in members]]
    weights, widths = (np.broadcast_to(x, (len(batch), x.shape[1])) for x in (weights, lessons.widths))
    terms = Terms(weights, widths, never_negative(batch) & (not setup.allow_negative), effect)
    return combined(members, terms, setup.horizon, batch)


def _past_forecasts(
    batch: Batch, cutoffs: Int[np.ndarray, " series"], setup: Setup, settings: Settings, lessons: Lessons
) -> tuple[np.ndarray, np.ndarray, Float[np.ndarray, "series horizon"]]:
    """The members' centres and spreads, fitted anew before each cutoff, and the values that followed."""
    past = _fitted(batch.window(0, cutoffs), setup, settings, lessons)
    actual, exog = batch.window(cutoffs, batch.lengths).padded(setup.horizon)
    request = Request(
        np.where(np.isfinite(exog), exog, 0), np.zeros((len(batch), 2), np.uint32), DEFAULT_PATHS
    )
    found = np.full((2, *actual.shape, len(lessons.names)), np.nan)
    found[..., [lessons.names.index(member.name) for member in past.members]] = past.opinions(request)
    # An exact fit or a stand-in says nothing about how wide the intervals of real fits should be.
    return found[0], found[1], np.where((past.status <= Status.NOT_CONVERGED)[:, None], actual, np.nan)


def _cutoffs(batch: Batch, horizon: int) -> Int[np.ndarray, "series origins"]:
    """The rows before each earlier origin; 0 where that would leave less than half the series."""
    found = screen(batch)
    span = (found.end - found.first)[:, None]
    back = np.ceil(np.minimum(horizon, _HORIZON_SHARE * span) * _ORIGINS).astype(int)
    back[:, 1] = np.where(back[:, 1] == back[:, 0], 3 * back[:, 0], back[:, 1])
    usable = (span - back >= np.maximum(span / 2, _LEAST_HISTORY)) & (found.status == Status.CONVERGED)[
        :, None
    ]
    return np.where(usable, found.end[:, None] - back, 0)


def _network(batch: Batch, setup: Setup) -> Network | None:
    return train(Effect.of(batch, setup.period).removed_from(batch), Shape(setup.horizon, setup.period))


def _in_order(batch: Batch) -> Batch:
    """Sorted by a trait that has no units, so that the order they came in changes no random draw."""
    latest = rows_before(batch, batch.lengths, 32)
    size = mean_of(abs(latest - mean_of(latest)))
    roughness = mean_of(abs(np.diff(latest))) / np.where(size > 0, size, 1)
    return batch.take(np.lexsort((roughness[:, 0], batch.lengths)))
