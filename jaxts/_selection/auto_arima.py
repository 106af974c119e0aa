"""The search for each series' ARIMA orders.

Every (series, candidate) pair is one row of a padded model, so a round of the search over the whole
panel is a single batched fit.
"""

import dataclasses
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxts._core.batch import Batch
from jaxts._core.status import Status
from jaxts._families.arima.orders import BLOCKS, SIGNS
from jaxts._families.arima.padded import BLOCK_ORDERS, SEARCH, PaddedARIMA, reshaped
from jaxts._families.arima.padded_family import order_labels
from jaxts._families.fields import replaced
from jaxts._families.registry import family_of
from jaxts._families.shared.box_cox import transform
from jaxts._fitting.blocks import put_rows, repeated, take_rows
from jaxts._fitting.ensemble import Ensemble, Part
from jaxts._fitting.estimation import Settings, estimate
from jaxts._fitting.progress import Progress
from jaxts._fitting.record import Record
from jaxts._fitting.screening import screen
from jaxts._fitting.search import Fitted
from jaxts._selection import moves
from jaxts._selection.differencing import Choices, settle
from jaxts._selection.padded import in_slices, joined, ranked_parts, step_variance, with_fallbacks
from jaxts._selection.ranking import candidate_table, rank, scores

# As in R's auto.arima: roots nearer the unit circle than this give unstable forecasts.
_LEAST_ROOT = 1.01
# Most candidates are within these (p, q, P, Q), and three times cheaper when padded to them. With few
# series a second compilation costs more than that saves.
_NARROW = (3, 3, 1, 1)
_NARROW_FROM = 512


class Space(NamedTuple):
    """`largest` is (p, q, P, Q); `total` bounds their sum in an exhaustive search."""

    choices: Choices
    largest: tuple[int, int, int, int]
    total: int
    constant: bool | None
    stepwise: bool
    criterion: str
    average: int


def search_orders(batch: Batch, space: Space, settings: Settings) -> tuple[Ensemble, dict[str, np.ndarray]]:
    def search(some: Batch, settings: Settings, bar: Progress) -> tuple[list[Part], dict[str, np.ndarray]]:
        rounds = _Search(some, space, settings, bar)
        rounds.run()
        return rounds.results()

    return in_slices(search, batch, dataclasses.replace(settings, method=SEARCH))


class _Search:
    """The candidates tried so far for some series, and the best of each."""

    def __init__(self, batch: Batch, space: Space, settings: Settings, bar: Progress) -> None:
        self.batch, self.space, self.settings, self.bar = batch, space, settings, bar
        choices, self.found = space.choices, screen(batch)
        d, seasonal_d, self.power, needs_mean = settle(
            batch.window(self.found.first, self.found.end), choices
        )
        self.keeps_constant = needs_mean if space.constant is None else np.full(len(batch), space.constant)
        p, q, seasonal_p, seasonal_q = space.largest
        most_d = choices.max_d if choices.d is None else choices.d
        most_seasonal_d = choices.max_seasonal_d if choices.seasonal_d is None else choices.seasonal_d
        box_cox = None if choices.box_cox is None else 1

        def padded(p: int, q: int, seasonal_p: int, seasonal_q: int) -> PaddedARIMA:
            # The fallback is a random walk, so there is always room for one difference.
            seasonal = seasonal_p, most_seasonal_d, seasonal_q, choices.period
            model = PaddedARIMA((p, max(most_d, 1), q), seasonal, box_cox)
            return family_of(model).structure.sized(model, batch.regressors, None)

        self.wide, self.narrow = padded(*space.largest), padded(*np.minimum(space.largest, _NARROW))

        thirds = self.found.observed // 3
        constant = np.full(len(batch), space.constant) if space.constant is not None else d + seasonal_d <= 1
        limits = [
            np.minimum(p, thirds),
            d,
            np.minimum(q, thirds),
            np.minimum(seasonal_p, thirds // choices.period),
        ]
        limits += [seasonal_d, np.minimum(seasonal_q, thirds // choices.period), constant]
        self.largest = np.column_stack(limits).astype(np.int32)
        self.seen = np.zeros(0, np.int64)
        self.tried: list[tuple[np.ndarray, Fitted, np.ndarray, np.ndarray]] = []
        self.best_score = np.full(len(batch), np.inf)
        self.best = self._models(np.arange(len(batch)), self.largest * [0, 1, 0, 0, 1, 0, 1])
        self.best = jax.tree.map(np.array, replaced(self.best, sigma2=np.full(len(batch), np.nan)))

    def run(self) -> None:
        active = np.arange(len(self.batch))
        if not self.space.stepwise:
            for orders in moves.all_orders(self.largest, self.space.total):
                self._try(active, orders)
            self.bar.advance(len(active))
            return
        self._try(active, moves.starting_orders(self.largest))
        improved = np.isfinite(self.best_score)
        while len(active):
            self.bar.advance(int(np.count_nonzero(~improved)))
            active = active[improved]
            improved = self._try(active, moves.neighbours(self.best.orders[active]))

    def results(self) -> tuple[list[Part], dict[str, np.ndarray]]:
        """A part for each rank that has weight, and the table of all candidates."""
        rows, fitted, fault, score = joined(self.tried)
        ranking = rank(rows, score, self.space.average, fitted.status)
        labels = order_labels(fitted.model.orders, self.wide._orders.period)
        table = candidate_table(rows, labels, fitted, self.space.criterion, score, ranking)
        best, *rivals = ranked_parts(rows, fitted, fault, ranking)
        return [best._replace(record=self._with_fallbacks(best.record)), *rivals], table

    def _models(self, rows: np.ndarray, orders: np.ndarray) -> PaddedARIMA:
        power = None if self.wide.box_cox is None else self.power[rows]
        return replaced(repeated(self.wide, len(rows)), orders=orders.astype(np.int32), box_cox=power)

    def _try(self, active: np.ndarray, orders: np.ndarray) -> np.ndarray:
        """Fit those of each active series' orders that are allowed and new; say which series improved."""
        wanted = moves.allowed(orders, self.largest[active]) & (
            orders[:, :, 6] >= self.keeps_constant[active, None]
        )
        rows, orders = active[np.nonzero(wanted)[0]], orders[wanted]
        keys = np.ravel_multi_index((rows, *orders.T), (len(self.batch), *(self.largest.max(axis=0) + 1)))
        keys, distinct = np.unique(keys, return_index=True)
        new = distinct[~np.isin(keys, self.seen)]
        self.seen, rows, orders = np.union1d(self.seen, keys), rows[new], orders[new]
        if not len(rows):
            return np.zeros(len(active), bool)
        fitted, fault = self._fit(rows, orders)
        score = scores(fitted, self.space.criterion)
        # On so few rows AICc is undefined for a model with a mean, so one without would always win.
        unsound = _near_unit_circle(fitted.model) | (fitted.nobs <= 3 + self.batch.regressors)
        score[unsound & (fitted.status != Status.DEGENERATE)] = np.inf
        self.tried.append((rows, fitted, fault, score))
        ranking = rank(rows, score, 1)
        leaders = ranking.order[ranking.rank == 0]
        leaders = leaders[score[leaders] < self.best_score[rows[leaders]]]
        self.best_score[rows[leaders]] = score[leaders]
        self.best = put_rows(self.best, rows[leaders], take_rows(fitted.model, leaders), len(self.batch))
        return np.isin(active, rows[leaders])

    def _fit(self, rows: np.ndarray, orders: np.ndarray) -> tuple[Fitted, np.ndarray]:
        """Each candidate starts from its series' best model so far."""
        models, warm = self._models(rows, orders), take_rows(self.best, rows)
        narrow = np.asarray((orders[:, BLOCK_ORDERS] <= _NARROW).all(axis=1))
        narrow &= len(self.batch) >= _NARROW_FROM and self.wide._orders.period > 1
        # One candidate of the first round takes the wide program, so that both start compiling at once.
        narrow[0] &= bool(self.tried)

        def fit(chosen: np.ndarray, like: PaddedARIMA) -> tuple[Fitted, np.ndarray]:
            own, start = (reshaped(take_rows(each, chosen), like) for each in (models, warm))
            record = estimate(own, self.batch.take(rows[chosen]), self.settings, start)
            return record.fitted._replace(model=reshaped(record.fitted.model, self.wide)), record.fault

        merged: Any = None
        # Side by side, so that one size compiles while the other runs.
        with ThreadPoolExecutor(2) as pool:
            sizes = (np.flatnonzero(~narrow), self.wide), (np.flatnonzero(narrow), self.narrow)
            for chosen, work in [
                (chosen, pool.submit(fit, chosen, like)) for chosen, like in sizes if len(chosen)
            ]:
                merged = put_rows(merged, chosen, work.result(), len(rows))
        return merged

    def _with_fallbacks(self, record: Record) -> Record:
        """A random walk for each series that has sound data but no eligible candidate."""
        sound = (self.found.status == Status.CONVERGED) & (record.fitted.status != Status.INVALID_DATA)
        rows = np.flatnonzero(np.isinf(self.best_score) & sound)
        if not len(rows):
            return record
        walk = self._models(rows, np.tile([0, 1, 0, 0, 0, 0, 0], (len(rows), 1)))
        series = (transform(self.batch.series(row), self.power[row])[0] for row in rows.tolist())
        variances, counts = np.array([step_variance(np.asarray(y)) for y in series]).T
        return with_fallbacks(record, rows, replaced(walk, sigma2=variances), counts)


def _near_unit_circle(models: PaddedARIMA) -> np.ndarray:
    """Whether some root is nearer than allowed, by the Schur-Cohn test on scaled polynomials."""
    near = np.zeros(len(models.orders), bool)
    for block, sign, steps in zip(BLOCKS, SIGNS, models._orders.steps, strict=True):
        span = min(steps, default=1)
        # A long season has roots close to the circle whatever its coefficients, so it is judged as a year.
        scaled = sign * getattr(models, block) * _LEAST_ROOT ** (np.array(steps) / span * min(span, 12))
        while scaled.shape[1]:
            near |= ~(np.abs(scaled[:, -1]) < 1)
            last = np.where(near[:, None], 0, scaled[:, -1:])
            scaled = (scaled[:, :-1] + last * scaled[:, -2::-1][:, : scaled.shape[1] - 1]) / (1 - last**2)
    return near
