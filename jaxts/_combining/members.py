"""The members of an ensemble. A new one is an entry in `RECIPES`, and in `default_members` if all get it."""

import dataclasses
from collections.abc import Callable, Mapping
from functools import partial
from operator import methodcaller
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxts._adjusting.adjustment import Calendar
from jaxts._adjusting.seasons import LONG, Seasons
from jaxts._combining.pooled import Pooled
from jaxts._core.batch import Batch
from jaxts._core.precision import to_host
from jaxts._core.status import LAST_FORECASTABLE, Status
from jaxts._families.predictive import NORMAL
from jaxts._families.registry import class_named, family_of
from jaxts._families.shared.model import Model
from jaxts._fitting.ensemble import Ensemble, Part
from jaxts._fitting.estimation import Settings, estimate, for_each_series
from jaxts._fitting.record import Request
from jaxts._fitting.screening import refused, screen
from jaxts._selection.auto_arima import Space, search_orders
from jaxts._selection.auto_ets import Pool, search_forms
from jaxts._selection.differencing import Choices

POOLED, INTERMITTENT, SHORT = "pooled", "intermittent", "short"
_LEAST_POOLED_SERIES = 20
_AVERAGED = 8
# Days are too many for a search over orders or forms, and closed days are gaps, which slow it further.
_WEEKS, _LONGEST_SEARCHED = (5, 6, 7), 200
_SPREAD_LEVEL = 0.9


class Recipe(NamedTuple):
    """How a member is fitted to each series alone. `fit` takes the series, their periods and the settings."""

    fit: Callable[[Batch, tuple[int, ...], Settings], Ensemble]
    takes_regressors: bool = True
    """If not, it sees the series without their effect."""
    by_median: bool = False
    """Whether its point forecast is its median, not its mean."""
    by_precision: bool = False
    """Whether it shares its weight with others like it, by the widths of their intervals for each series."""


class Setup(NamedTuple):
    """What the user asked for. The pooled member is fitted to all series at once, and has no recipe."""

    horizon: int
    seasons: Seasons
    calendar: Calendar
    members: Mapping[str, Recipe | None] | None
    pool: bool
    allow_negative: bool
    outliers: bool


def _arima(box_cox: float | str, batch: Batch, periods: tuple[int, ...], settings: Settings) -> Ensemble:
    """The defaults of `auto_arima`. A power of 1 changes nothing, and shares the programs of "auto"."""
    period, seasonal = periods[0], periods[0] > 1
    most = min(5, period - 1) if seasonal else 5
    choices = Choices(period, None, None, 2, int(seasonal), box_cox)
    space = Space(choices, (most, most, 2 * seasonal, 2 * seasonal), 5, None, True, "aicc", _AVERAGED)
    return search_orders(batch, space, settings)[0]


def _ets(batch: Batch, periods: tuple[int, ...], settings: Settings) -> Ensemble:
    return search_forms(batch, Pool(periods[0], average=_AVERAGED), settings)[0]


def _theta(batch: Batch, periods: tuple[int, ...], settings: Settings) -> Ensemble:
    return _given(_model("Theta", periods[0]), batch, periods, settings)


def _short(batch: Batch, periods: tuple[int, ...], settings: Settings) -> Ensemble:
    return _arima(1, batch, (1,), settings)


def _intermittent(batch: Batch, periods: tuple[int, ...], settings: Settings) -> Ensemble:
    return _given(_model("Intermittent"), batch, periods, settings)


def _multiseasonal(power: int, moving: bool) -> Recipe:
    """One that is not `moving` has neither a level nor short lags, and so is fitted for a season ahead."""

    def fit(batch: Batch, periods: tuple[int, ...], settings: Settings) -> Ensemble:
        if periods[0] == 1:
            raise ValueError("the members 'seasons' and 'profile' need a period that is a whole number")
        model = _model("MultiSeasonal", periods, order=2 * moving, level=moving, box_cox=power)
        return _given(model, batch, periods, settings)

    return Recipe(fit, takes_regressors=False, by_median=True, by_precision=True)


def _model(name: str, *arguments: object, **options: object) -> Model:
    kind = class_named(name)
    assert kind is not None and issubclass(kind, Model)
    return kind(*arguments, **options)


def _given(model: Model, batch: Batch, periods: tuple[int, ...], settings: Settings) -> Ensemble:
    sized = to_host(family_of(model).structure.sized(model, batch.regressors, None))
    return Ensemble.of(estimate(for_each_series(sized, len(batch)), batch, settings))


RECIPES: dict[str, Recipe | None] = {
    "arima": Recipe(partial(_arima, 1), by_median=True),
    "box_cox": Recipe(partial(_arima, "auto"), by_median=True),
    "ets": Recipe(_ets),
    "theta": Recipe(_theta, takes_regressors=False),
    "seasons": _multiseasonal(1, True),
    "log_seasons": _multiseasonal(0, True),
    "profile": _multiseasonal(1, False),
    "log_profile": _multiseasonal(0, False),
    POOLED: None,
}
ALONE = {
    INTERMITTENT: Recipe(_intermittent, takes_regressors=False),
    SHORT: Recipe(_short, takes_regressors=False, by_median=True),
}
"""Members that forecast some series alone: those that mostly do not sell, or that lack two long seasons."""


def default_members(batch: Batch, setup: Setup) -> list[str]:
    """`batch` is the sample of the panel that the ensemble learns from."""
    pools = setup.pool and len(batch) >= _LEAST_POOLED_SERIES
    if setup.seasons.cycles[0] >= LONG:
        return ["seasons", "log_seasons", "profile", "log_profile"] + [POOLED] * pools
    if setup.seasons.cycles[0] in _WEEKS and len(batch) and np.median(batch.lengths) > _LONGEST_SEARCHED:
        return ["seasons", "log_seasons", "log_profile", "theta"] + [POOLED] * pools
    return ["arima", "box_cox", "ets", "theta"] + [POOLED] * pools


def recipe_for(model: Model, regressors: int) -> Recipe:
    try:
        family_of(model).structure.sized(model, regressors, None)
    except ValueError:
        return Recipe(partial(_given, model), takes_regressors=False)
    return Recipe(partial(_given, model))


@dataclasses.dataclass(frozen=True)
class Member:
    """A recipe's fits, or the pooled network's."""

    name: str
    fits: Ensemble | Pooled
    takes_regressors: bool = False
    by_median: bool = False
    by_precision: bool = False

    def take(self, rows: Int[np.ndarray, " taken"]) -> Self:
        return dataclasses.replace(self, fits=self.fits.take(rows))

    def update(self, batch: Batch) -> Self:
        """It leaves the series whose new rows it cannot take, as a logarithm cannot take a zero."""
        fits = self.fits
        if isinstance(fits, Ensemble):
            found, unsuited = screen(batch), np.zeros(len(batch), bool)
            gaps = found.observed < batch.lengths
            for record, rows, _ in fits.chosen + fits.rivals:
                unsuited[rows] |= refused(record.fitted.model, batch.take(rows), gaps[rows])
            unsuited &= fits.status <= LAST_FORECASTABLE
            fits = with_status(fits, unsuited, np.full(len(batch), Status.INVALID_DATA), found.fault)
        return dataclasses.replace(self, fits=fits.update(batch))

    def opinion(self, request: Request) -> Float[np.ndarray, "2 series horizon"]:
        """The point forecast, and the standard deviation of a normal with the same 80% interval, or NaN."""
        if isinstance(self.fits, Pooled):
            centre = self.fits.forecast(request.exog.shape[1])
            return np.stack([centre, np.full_like(centre, np.nan)])
        with np.errstate(invalid="ignore", over="ignore"):
            average = self.fits.predict(request).average
            low, high = (average(methodcaller("quantile", p)) for p in (1 - _SPREAD_LEVEL, _SPREAD_LEVEL))
            centre = average(methodcaller("quantile", 0.5) if self.by_median else methodcaller("mean"))
            return np.stack([centre, (high - low) / (2 * NORMAL.inv_cdf(_SPREAD_LEVEL))]).astype(float)


def with_status(
    fits: Ensemble, lost: Bool[np.ndarray, " series"], status: np.ndarray, fault: np.ndarray
) -> Ensemble:
    """The fits, with the status and fault of each series that is `lost` replaced."""

    def marked(part: Part) -> Part:
        record, rows, own = part.record, part.rows, part.record.fitted.status
        fitted = record.fitted._replace(status=np.where(lost[rows], status[rows], own).astype(own.dtype))
        faults = np.where(lost[rows, None], fault[rows], record.fault)
        return part._replace(record=dataclasses.replace(record, fitted=fitted, fault=faults))

    return Ensemble(tuple(map(marked, fits.chosen)), tuple(map(marked, fits.rivals))) if lost.any() else fits
