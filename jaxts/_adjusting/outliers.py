"""Finding additive outliers, level shifts and temporary changes, a few at a time (Chen and Liu, 1993)."""

import dataclasses
from typing import NamedTuple, Self

import numpy as np
import scipy
from jaxtyping import Float

from jaxts._adjusting.background import DECAYS, Background, Series, evidence, fit_background, less_season
from jaxts._adjusting.findings import SHIFT, SPIKE, Outliers
from jaxts._core.batch import Batch
from jaxts._fitting.blocks import Planner

_LEAST_VALUES, _LEAST_CYCLES, _ROUNDS = 16, 3, 6
# The chance of any false alarm in a series, and how many independent tests the three kinds make at a row.
_CHANCE, _TESTS = 0.04, 3.0
# A shock bends the background towards itself, so one this far below the limit is tried with a new fit.
_BENEFIT_OF_DOUBT, _RIVALS = 0.9, 0.7
_APART, _NEARBY_ROWS, _ORDINARY_SPREAD = 12, 61, 1.25
_NEIGHBOURS, _ORDINARY_NEIGHBOUR = 3, 2.0
# More shifts and temporary changes than this are how the series moves, so they are listed but left in.
_MOST_BREAKS = 3
_ROUNDING = 1e-4
_SLAB_VALUES = 2**20


class Cleaned(NamedTuple):
    outliers: Outliers
    values: Float[np.ndarray, " rows"]
    """The series end to end, without their outliers and at their latest level."""
    fading: Float[np.ndarray, " series"]
    """What temporary changes add to the next row."""


def clean(batch: Batch, periods: tuple[int, ...]) -> Cleaned:
    """The seasonal means are those of the longest of `periods` that a series repeats often enough."""
    values, fading, parts = [batch.series(row) for row in range(len(batch))], np.zeros(len(batch)), []
    longest = int(batch.lengths.max(initial=1))
    planner = Planner(lambda time, _: 64 * time, min(len(batch), 64), min(longest, 1024))
    for rows in np.array_split(np.arange(len(batch)), batch.lengths.sum() // _SLAB_VALUES + 1):
        searches = {row: search for row in rows if (search := _Search.of(values[row], periods))}
        going = list(searches.values())
        for round in range(_ROUNDS + 1):
            if going:
                found = evidence([each.rest for each in going], [each.fit for each in going], planner)
                pairs = zip(going, found, strict=True)
                going = [each for each, own in pairs if each.step(*own, adding=round < _ROUNDS)]
        for row, search in searches.items():
            if search.pruned():
                values[row], fading[row], columns = search.result(values[row])
                parts.append((np.full(len(columns[0]), row), *columns))
    return Cleaned(Outliers.joined(parts), np.concatenate([np.zeros(0), *values]), fading)


Shocks = dict[tuple[int, int], tuple[float, float]]
"""The size and the score of the shock at each row and kind."""


@dataclasses.dataclass
class _Search:
    """One series from its first value to its last, standardised, and what has been found in it."""

    z: Series
    first: int
    unit: float
    logs: bool
    periods: list[int]
    limit: float
    shocks: Shocks
    rest: Series
    fit: Background

    @classmethod
    def of(cls, y: Series, periods: tuple[int, ...]) -> Self | None:
        seen = np.flatnonzero(~np.isnan(y))
        usable = [each for each in periods if len(seen) >= _LEAST_CYCLES * each]
        if len(seen) < _LEAST_VALUES or not usable or np.isinf(y).any():
            return None
        y, period, nothing = y[seen[0] : seen[-1] + 1], usable[-1], np.zeros(seen[-1] + 1 - seen[0], bool)
        logs = bool(np.nanmin(y) > 0) and _calmer_in_logs(y, period)
        z = np.log(y) if logs else y
        unit = np.nanmax(z) - np.nanmin(z)
        if not unit > 1e-12 * np.nanmax(abs(z)):
            return None
        z = (z - z[0]) / unit
        rest = less_season(z, period, nothing)
        spare = len(seen) - 4
        limit, fit = -scipy.special.stdtrit(spare, _CHANCE / (2 * _TESTS * len(seen))), fit_background(rest)
        return cls(z, seen[0], unit, logs, usable, limit, {}, rest, fit) if fit.scale > 1e-9 else None

    def step(self, residuals: np.ndarray, sizes: np.ndarray, adding: bool) -> bool:
        """Correct the sizes found so far, and add what stands out. True if the search should go on."""
        rows = np.array([row for row, _ in self.shocks])
        for (row, kind), (size, score) in self.shocks.items():
            # Neighbours would each correct the same error.
            size += sizes[row, kind] / np.count_nonzero(abs(rows - row) < 4)
            error = abs(sizes[row, kind] / residuals[row, kind]) if residuals[row, kind] else 0
            self.shocks[row, kind] = size, size / error if error else score
            residuals[row, kind] = 0
        if not adding or self.fit.scale < 1e-9:
            return False
        scores = abs(residuals) / self._spread(residuals[:, SPIKE])[:, None] / self._recurrence(residuals)
        strongest, top = scores.max(axis=1), scores.max()
        if top < self.limit - _BENEFIT_OF_DOUBT:
            return False

        def shock(row: int, kind: int) -> Shocks:
            return {(row, kind): (sizes[row, kind], residuals[row, kind])}

        # Only the seasonal means tie distant rows together, and they pass on a third of a shock at most.
        peaks = (strongest == scipy.ndimage.maximum_filter1d(strongest, 2 * _APART + 1)) & (strongest < top)
        known = dict(self.shocks)
        for row in np.flatnonzero(peaks & (strongest > max(self.limit + 0.5, top / 2))).tolist():
            known |= shock(row, scores[row].argmax())
        best, trials = strongest.argmax(), []
        near = slice(max(best - _APART, 0), best + _APART + 1)
        for kind in np.flatnonzero(scores[near].max(axis=0) > _RIVALS * top).tolist():
            trial = known | shock(near.start + scores[near, kind].argmax(), kind)
            trials.append((trial, *self._without(trial)))
        shocks, rest, fit = min(trials, key=lambda trial: trial[2].deviance)
        if top < self.limit:
            # The likelihood ratio, as the t statistic that it amounts to.
            count = np.count_nonzero(~np.isnan(rest)) - 3
            ratio = (count - self.periods[-1]) * np.expm1(min((self.fit.deviance - fit.deviance) / count, 50))
            if ratio < (self.limit * abs(residuals[best]).max() / top) ** 2:
                return False
        self.shocks, self.rest, self.fit = shocks, rest, fit
        return True

    def pruned(self) -> Shocks:
        """Later shocks can leave an earlier one nothing to explain, and without noise rounding stands out."""
        bends = abs(np.diff(self.z[~np.isnan(self.z)], 2))
        least = _ROUNDING * (np.count_nonzero(bends < 1e-12) > len(bends) / 2) if self.shocks else 0
        kept = {place: own for place, own in self.shocks.items() if abs(own[0]) > least and abs(own[1]) > 3}
        self.shocks = kept
        return kept

    def result(self, y: Series) -> tuple[Series, float, tuple[np.ndarray, ...]]:
        """The series without its shocks, what they add to its next row, and the columns of `Outliers`."""
        shocks = {(self.first + row, kind): found for (row, kind), found in sorted(self.shocks.items())}
        # Nothing tells the kind of a shock in the last row, but the series' earlier ones are a guide.
        last, earlier = self.first + len(self.z) - 1, [kind for _, kind in shocks]
        if (last, SPIKE) in shocks and earlier.count(SHIFT) > earlier.count(SPIKE):
            shocks[last, SHIFT] = shocks.pop((last, SPIKE))
        (rows, kinds), (sizes, scores) = (np.array(list(each)).T for each in (shocks, shocks.values()))
        if np.count_nonzero(kinds != SPIKE) > _MOST_BREAKS:
            shocks = {place: found for place, found in shocks.items() if place[1] == SPIKE}
        shifts = sum(size for (_, kind), (size, _) in shocks.items() if kind == SHIFT)
        effect = self.unit * (_effect(shocks, len(y) + 1) - shifts)
        if not self.logs:
            return y - effect[:-1], effect[-1], (rows, kinds, self.unit * sizes, scores)
        values = y * np.exp(-effect[:-1])
        fading = values[last] * np.expm1(effect[-1])
        return values, fading, (rows, kinds, -y[rows] * np.expm1(-self.unit * sizes), scores)

    def _without(self, shocks: Shocks) -> tuple[Series, Background]:
        """The seasonal means skip the rows of the shocks, whose sizes are not yet exact."""
        ignored = np.zeros(len(self.z) + 1, bool)
        for row, kind in shocks:
            ignored[row : row + 1 + (kind != SHIFT)] = True
        rest = less_season(self.z - _effect(shocks, len(self.z)), self.periods[-1], ignored[:-1])
        return rest, fit_background(rest)

    def _spread(self, residuals: Series) -> Series:
        """How much noisier than usual each row's stretch of time, or its place in the season, is."""
        seen, places = residuals != 0, np.arange(len(residuals)) % self.periods[0]
        sizes = np.minimum(abs(residuals), 3) / np.sqrt(2 / np.pi)
        spread = _pulled(
            *(_NEARBY_ROWS * scipy.ndimage.uniform_filter1d(1.0 * x, _NEARBY_ROWS) for x in (sizes, seen))
        )
        by_place = _pulled(np.bincount(places, sizes), np.bincount(places, seen))[places]
        return np.maximum(spread / _ORDINARY_SPREAD, 1) * np.maximum(by_place / _ORDINARY_SPREAD, 1)

    def _recurrence(self, residuals: np.ndarray) -> np.ndarray:
        """What also happens a few seasons earlier or later belongs to a season that is changing."""
        found = np.ones_like(residuals)
        for period in (each for each in self.periods if each > 1):
            sizes = np.pad(abs(residuals), [(_NEIGHBOURS * period,) * 2, (0, 0)])
            starts = [k * period for k in range(2 * _NEIGHBOURS + 1) if k != _NEIGHBOURS]
            second = np.sort([sizes[start : start + len(residuals)] for start in starts], axis=0)[-2]
            found = np.maximum(found, second / _ORDINARY_NEIGHBOUR)
        return found**2


def _pulled(total: np.ndarray, count: np.ndarray) -> np.ndarray:
    """A mean size, pulled towards one where there are few."""
    return (total + 8) / (count + 8)


def _effect(shocks: Shocks, length: int) -> Series:
    effect, shapes = np.zeros(length), np.power.outer(DECAYS, np.arange(length))
    for (row, kind), (size, _) in shocks.items():
        effect[row:] += size * shapes[kind, : length - row]
    return effect


def _calmer_in_logs(y: Series, period: int) -> bool:
    """Compares Laplace likelihoods of the changes, which a few outliers hardly move."""
    sizes, logs = [], np.log(y)
    for z in (logs, y / np.exp(logs[~np.isnan(y)].mean())):
        rest = less_season(z, period, np.zeros(len(y), bool))
        changes = np.sort(np.diff(rest[~np.isnan(rest)]))
        spare = len(changes) // 40 + 1
        sizes.append(
            abs(np.clip(changes, changes[spare], changes[-spare - 1]) - changes[len(changes) // 2]).mean()
        )
    return bool(sizes[0] < sizes[1] * np.exp(-1 / len(y)))
