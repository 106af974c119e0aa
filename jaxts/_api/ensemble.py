"""`jaxts.ensemble` and `jaxts.forecast`."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NoReturn

import equinox as eqx
import numpy as np

from jaxts._api import tables
from jaxts._api.fit import checked_model, read_input
from jaxts._api.forecast import Forecast
from jaxts._api.reasons import reasons, report, tally
from jaxts._api.result import Fit
from jaxts._api.select import season
from jaxts._combining.combination import Combination
from jaxts._combining.learning import Lessons, combine
from jaxts._combining.members import POOLED, RECIPES, Recipe, Setup, recipe_for
from jaxts._core.batch import Batch
from jaxts._core.errors import one_of, whole_number
from jaxts._core.limits import check_horizon
from jaxts._core.precision import is_traced
from jaxts._core.status import LAST_FORECASTABLE, Status
from jaxts._families.registry import label_of, traits_of
from jaxts._fitting.ensemble import Ensemble
from jaxts._fitting.estimation import Settings
from jaxts._frames.labels import Labels

if TYPE_CHECKING:
    import pandas as pd

_NO_WINDOW = "the latest values are too few, or do not vary"


def ensemble(
    y: Any,
    exog: Any = None,
    *,
    horizon: int,
    period: int | None = None,
    members: Sequence[str | eqx.Module] | None = None,
    pool: bool = True,
    allow_negative: bool = False,
    progress: bool | None = None,
    lengths: Any = None,
    id: Any = None,
    time: Any = None,
    value: Any = None,
    freq: Any = None,
) -> Fit:
    """Fit several models to each series, and combine them for forecasts of up to `horizon` steps.

    Data are given as to `jaxts.fit`. `period` defaults to that of the dates, or to no season. `members`
    lists models, and any of the names "arima", "box_cox", "ets", "theta" and "pooled". By default it is all
    those names, without "pooled" for fewer than 20 series. A member that fails for a series is left out for
    that series alone; see `Fit.members`.

    The weights, and the widths of the intervals, are learned from errors at earlier origins. The series of a
    batch learn together, so each affects the forecasts of the others, unless `pool` is False. A series that
    was never negative gets no negative forecast, unless `allow_negative` is True.
    """
    if is_traced((y, exog)):
        raise TypeError("an ensemble cannot be fitted under jit, vmap or grad; jaxts.fit can")
    frame_options = {"id": id, "time": time, "value": value, "freq": freq}
    batch, labels, dtype = read_input(y, exog, False, lengths, frame_options)
    setup = ensemble_setup(batch.regressors, horizon, season(period, labels), members, pool, allow_negative)
    fit = ensemble_fit(batch, labels, setup, progress, dtype)
    report(fit._ensemble, labels)
    return fit


def forecast(y: Any, horizon: int, exog: Any = None, future_exog: Any = None, **options: Any) -> Forecast:
    """Short for `ensemble(y, exog, horizon=horizon, **options).forecast(horizon, future_exog)`."""
    if (exog is None) != (future_exog is None):
        raise ValueError("regressors need both exog, their past values, and future_exog, their next ones")
    return ensemble(y, exog, horizon=horizon, **options).forecast(horizon, future_exog)


def ensemble_setup(
    regressors: int,
    horizon: int,
    period: int,
    members: Sequence[str | eqx.Module] | None = None,
    pool: bool = True,
    allow_negative: bool = False,
) -> Setup:
    check_horizon(horizon := whole_number("horizon", horizon, 1))
    for name, flag in (("pool", pool), ("allow_negative", allow_negative)):
        one_of(name, flag, (True, False))
    recipes = None if members is None else _recipes(members, regressors)
    if recipes and POOLED in recipes and not pool:
        raise ValueError(f"the member {POOLED!r} learns from all series, which pool=False forbids")
    return Setup(horizon, period, recipes, bool(pool), bool(allow_negative))


def ensemble_fit(
    batch: Batch,
    labels: Labels,
    setup: Setup,
    progress: bool | None,
    dtype: Any,
    lessons: Lessons | None = None,
) -> "EnsembleFit":
    check_horizon(setup.horizon, len(batch))
    settings = Settings(progress=progress, dtype=dtype or np.float64)
    return EnsembleFit(combine(batch, setup, settings, lessons), labels, dtype is not None)


def _recipes(members: Any, regressors: int) -> dict[str, Recipe | None]:
    if not isinstance(members, list | tuple) or not members:
        raise TypeError(f"members must be a list of models or names, such as {list(RECIPES)}")
    recipes: dict[str, Recipe | None] = {}
    for member in members:
        if not isinstance(member, eqx.Module):
            recipes[member] = RECIPES[one_of("a member that is not a model", member, RECIPES)]
            continue
        model = checked_model(member)
        name = label = label_of(model)
        if traits_of(model).vector or traits_of(model).batch:
            raise ValueError(f"a member must be one model of a scalar series, which this {label} is not")
        while name in recipes:
            name = f"{name}'"
        recipes[name] = recipe_for(model, regressors)
    if list(recipes) == [POOLED]:
        raise ValueError(f"the member {POOLED!r} has no intervals of its own, so it needs another beside it")
    return recipes


class EnsembleFit(Fit):
    """A fit whose parameters are the weights of its members."""

    _ensemble: Combination

    @property
    def members(self) -> "pd.DataFrame":
        combination, names = self._ensemble, np.array([status.name for status in Status], object)
        columns: list[dict[str, np.ndarray]] = []
        for member in combination.members:
            status, fits = member.fits.status, member.fits
            if isinstance(fits, Ensemble):
                model, message = tables.model_labels(fits), reasons(fits, self._labels)
            else:
                model = np.full(len(self), "Pooled autoregression", object)
                message = np.where(status > LAST_FORECASTABLE, _NO_WINDOW, "").astype(object)
            name = np.full(len(self), member.name, object)
            columns.append({"member": name, "model": model, "status": names[status], "message": message})
        table = {name: np.column_stack([each[name] for each in columns]).ravel() for name in columns[0]}
        labels = self._labels.take(np.repeat(np.arange(len(self)), len(columns)))
        frame = labels.series_frame(table | {"weight": combination.weights.ravel()})
        return frame[["member", "model", "weight", "status", "message"]].reset_index()

    @property
    def volatility(self) -> NoReturn:
        raise ValueError("an ensemble has no volatility, as its members measure errors on different scales")

    def summary(self, stderr: str | None = "hessian") -> tables.Summary:
        members = self.members.set_index("member").rename_axis(None)
        if self._labels.single:
            status = self.status.name + (f": {self.message}" if self.message else "")
            return tables.Summary([Combination.label, status], members[["model", "weight", "status"]])
        weights = members["weight"].where(members["weight"] > 0).groupby(level=0, sort=False)
        table = weights.agg(["count", "mean"]).set_axis(["series", "mean weight"], axis=1)
        return tables.Summary(
            [f"{len(self):,} series: {Combination.label}", tally(self._ensemble.status)], table
        )

    def to_frame(self, stderr: str | None = None) -> "pd.DataFrame":
        if stderr is not None:
            self._only_record()
        combination, names = self._ensemble, np.array([status.name for status in Status], object)
        weights = zip(combination.members, combination.weights.T, strict=True)
        return self._labels.series_frame(
            {"model": tables.model_labels(combination), "status": names[combination.status]}
            | {f"weight_{member.name}": values for member, values in weights}
            | {"message": reasons(combination, self._labels)}
        )

    def _only_record(self) -> NoReturn:
        raise ValueError("an ensemble has no one model, parameters or standard errors; see fit.members")

    def _check_suited(self, batch: Batch, labels: Labels, gaps: np.ndarray) -> None:
        """A member leaves the series whose new rows it cannot take."""
