"""The choice of each series' form of exponential smoothing.

Every (series, form) pair is one row of a padded model, so the whole pool is a few batched fits.
"""

import dataclasses
from itertools import product
from typing import NamedTuple

import numpy as np

from jaxts._core.batch import Batch
from jaxts._core.status import Status
from jaxts._families.fields import replaced
from jaxts._families.registry import family_of
from jaxts._families.smoothing import coordinates
from jaxts._families.smoothing.padded import SEARCH, PaddedSmoothing, with_period
from jaxts._families.smoothing.padded_family import form_labels
from jaxts._fitting.blocks import is_small, put_rows, repeated
from jaxts._fitting.ensemble import Ensemble, Part
from jaxts._fitting.estimation import Settings, estimate
from jaxts._fitting.progress import Progress
from jaxts._fitting.screening import refused, screen
from jaxts._fitting.search import Fitted
from jaxts._selection.padded import in_slices, ranked_parts, step_variance, with_fallbacks
from jaxts._selection.ranking import candidate_table, rank, scores

# (error, trend, season), simplest first. Additive errors with a multiplicative season are unstable and left
# out, as in Hyndman and Khandakar (2008).
_FORMS = np.array([form for form in product(range(2), range(3), range(3)) if form[::2] != (0, 2)], np.int32)
_LONGEST_SHARED_PERIOD = 24


class Pool(NamedTuple):
    """Which forms compete, and how they are ranked."""

    period: int
    multiplicative: bool = True
    criterion: str = "aicc"
    average: int = 1


def search_forms(batch: Batch, pool: Pool, settings: Settings) -> tuple[Ensemble, dict[str, np.ndarray]]:
    """The best forms of each series, and the table of all candidates."""

    def search(some: Batch, settings: Settings, bar: Progress) -> tuple[list[Part], dict[str, np.ndarray]]:
        found = _search(some, pool, settings)
        bar.advance(len(some))
        return found

    return in_slices(search, batch, dataclasses.replace(settings, method=SEARCH))


def _search(batch: Batch, pool: Pool, settings: Settings) -> tuple[list[Part], dict[str, np.ndarray]]:
    rows, forms = _admissible(batch, pool)
    fitted, fault = _fit(batch.take(rows), forms, pool.period, settings)
    score = scores(fitted, pool.criterion)
    ranking = rank(rows, score, pool.average, fitted.status)
    table = candidate_table(rows, form_labels(forms, pool.period), fitted, pool.criterion, score, ranking)
    best, *rivals = ranked_parts(rows, fitted, fault, ranking)
    unfitted = np.isposinf(score[ranking.order[ranking.rank == 0]])
    lost = np.flatnonzero(unfitted & (screen(batch).status == Status.CONVERGED))
    if len(lost):
        series = [batch.series(row) for row in lost.tolist()]
        variances, counts = np.array([step_variance(y) for y in series]).T
        walks = replaced(
            _models(np.zeros((len(lost), 3), np.int32), pool.period, batch),
            alpha=np.ones(len(lost)),
            initial_level=np.array([y[~np.isnan(y)][0] for y in series]),
            sigma2=variances,
        )
        best = best._replace(record=with_fallbacks(best.record, lost, walks, counts))
    return [best, *rivals], table


def _models(forms: np.ndarray, period: int, batch: Batch) -> PaddedSmoothing:
    model = PaddedSmoothing(period)
    sized = family_of(model).structure.sized(model, batch.regressors, None)
    return replaced(repeated(sized, len(forms)), form=forms)


def _admissible(batch: Batch, pool: Pool) -> tuple[np.ndarray, np.ndarray]:
    """The series and form of each candidate. The simplest is always tried, to say what is wrong."""
    found, models = screen(batch), _models(_FORMS, pool.period, batch)
    observed, positive, season = found.observed[:, None], np.asarray(models._form.positive), _FORMS[:, 2]
    multiplicative = _models(np.tile(_FORMS[-1], (len(batch), 1)), 1, batch)
    suited = pool.multiplicative & ~refused(multiplicative, batch, found.gaps)
    allowed = (observed > coordinates.count(models) + 1) & (found.status == Status.CONVERGED)[:, None]
    allowed &= (season == 0) | ((pool.period > 1) & (observed >= 2 * pool.period))
    allowed &= (~positive | suited[:, None]) & ((season < 2) | (batch.regressors == 0))
    allowed[:, 0] = True
    rows, which = np.nonzero(allowed)
    return rows, _FORMS[which]


def _fit(batch: Batch, forms: np.ndarray, period: int, settings: Settings) -> tuple[Fitted, np.ndarray]:
    """Forms without a season are cheaper without room for one, unless compiling that costs more."""
    shared = period <= _LONGEST_SHARED_PERIOD and is_small(batch.lengths[:: len(_FORMS)])
    periods = np.where(shared | (forms[:, 2] > 0), period, 1)
    merged = None
    for own in np.unique(periods).tolist():
        rows = np.flatnonzero(periods == own)
        record = estimate(_models(forms[rows], own, batch), batch.take(rows), settings)
        fitted = record.fitted._replace(model=with_period(record.fitted.model, period))
        merged = put_rows(merged, rows, (fitted, record.fault), len(forms))
    assert merged is not None
    return merged
