"""`jaxts.backtest` and its result."""

import inspect
import warnings
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxts._api.auto_ets import pool_of
from jaxts._api.fit import checked_model, fit_settings, read_input
from jaxts._api.reasons import tally
from jaxts._api.select import auto_arima, averaged, checked_models, search_space, season, sized
from jaxts._core.batch import Batch
from jaxts._core.errors import DataError, FitWarning, one_of, probability, whole_number
from jaxts._core.limits import check_horizon
from jaxts._core.status import LAST_FORECASTABLE, Status
from jaxts._families.registry import traits_of
from jaxts._fitting.ensemble import Ensemble
from jaxts._fitting.estimation import Settings, estimate, for_each_series
from jaxts._fitting.inference import CRITERIA
from jaxts._frames.labels import Labels
from jaxts._selection.auto_arima import search_orders
from jaxts._selection.auto_ets import search_forms
from jaxts._selection.backtest import Plan, Trial, roll, score
from jaxts._selection.candidates import select_among

if TYPE_CHECKING:
    import pandas as pd

_MEASURES = ("mase", "smape", "rmse", "coverage", "interval_score")


class Backtest:
    """Out-of-sample forecasts and their scores, beside those of the seasonal-naive forecast."""

    def __init__(self, trial: Trial, labels: Labels, level: float) -> None:
        self._trial, self._labels, self._level = trial, labels, level

    @cached_property
    def scores(self) -> "pd.DataFrame":
        """A row per series: mase, smape (percent), rmse, coverage and interval_score, the same with the
        prefix `naive_`, and the number of `points` scored."""
        rows, outputs = np.indices(self._trial.actual.shape[::3]).reshape(2, -1)
        columns = {name: values.ravel() for name, values in score(self._trial, self._level).items()}
        return self._labels.take(rows).series_frame(self._variables(outputs) | columns)

    @cached_property
    def forecasts(self) -> "pd.DataFrame":
        """A row per series, window and step. `cutoff` is the time of the last row that the model saw."""
        trial, labels = self._trial, self._labels
        reached = np.broadcast_to(trial.cutoffs[:, :, None, None] > 0, trial.actual.shape)
        rows, windows, steps, outputs = np.nonzero(reached)
        cutoffs = trial.cutoffs[rows, windows]
        times = {
            "cutoff": labels.times_at(rows, cutoffs - 1),
            labels.time_name: labels.times_at(rows, cutoffs + steps),
        }
        values = {"actual": trial.actual, "mean": trial.model.mean, "naive": trial.baseline.mean}
        values |= {
            f"low_{100 * self._level:g}": trial.model.low,
            f"high_{100 * self._level:g}": trial.model.high,
        }
        status = np.array([status.name for status in Status], object)[trial.status[rows, windows]]
        columns = times | {"step": steps + 1} | self._variables(outputs)
        columns |= {name: array[reached] for name, array in values.items()} | {"status": status}
        return labels.take(rows).series_frame(columns).reset_index(drop=labels.single)

    def summary(self) -> "pd.DataFrame":
        """Each score averaged over series, for the model and for the baseline."""
        import pandas as pd

        means = {
            name: {measure: self.scores[prefix + measure].mean() for measure in _MEASURES}
            for name, prefix in (("model", ""), ("seasonal naive", "naive_"))
        }
        return pd.DataFrame(means).T

    def __repr__(self) -> str:
        return self.summary().to_string(float_format="{:.5g}".format)

    def _repr_html_(self) -> str:
        return self.summary().to_html(float_format="{:.5g}".format)

    def _variables(self, outputs: np.ndarray) -> dict[str, np.ndarray]:
        names = self._labels.output_names
        return {"variable": np.array(names, object)[outputs]} if names else {}


def backtest(
    model: Any,
    y: Any,
    exog: Any = None,
    *,
    horizon: int,
    windows: int = 3,
    step: int | None = None,
    refit: bool = True,
    period: int | None = None,
    level: float = 0.95,
    progress: bool | None = None,
    lengths: Any = None,
    id: Any = None,
    time: Any = None,
    value: Any = None,
    freq: Any = None,
    **options: Any,
) -> Backtest:
    """Forecast `horizon` steps from each of `windows` origins, `step` rows apart (by default `horizon`).

    `model` is a model, a list of models to select among, "auto" or "auto_ets"; further `options` go to
    `fit`, `select`, `auto_arima` or `auto_ets`. With `refit=False` it is fitted at the first origin and then
    only updated.
    The last window ends at each series' last row. `period` sets the baseline, the scale of MASE and the
    season of "auto"; it defaults to that of the dates, else of the model. Regressors take their actual
    values.
    """
    if isinstance(model, str):
        one_of("a model given by name", model, ["auto", "auto_ets"])
    templates = (
        []
        if isinstance(model, str)
        else checked_models(model)
        if isinstance(model, list | tuple)
        else [checked_model(model)]
    )
    frame_options = {"id": id, "time": time, "value": value, "freq": freq}
    batch, labels, dtype = read_input(
        y, exog, any(traits_of(each).vector for each in templates), lengths, frame_options
    )
    if period is None and not labels.period and templates:
        period = traits_of(templates[0]).period
    horizon, level = whole_number("horizon", horizon, 1), probability("level", level)
    step = whole_number("step", horizon if step is None else step, 1)
    plan = Plan(
        horizon, whole_number("windows", windows, 1), step, bool(refit), season(period, labels), level
    )
    check_horizon(horizon, len(batch) * plan.windows)
    fitter = _fitter(model, sized(templates, batch), plan.period, progress, dtype or np.float64, options)
    trial = roll(fitter, batch, plan)
    failed = trial.status[trial.status > LAST_FORECASTABLE]
    if len(failed) == trial.status.size:
        raise DataError(f"no window has a forecast ({tally(failed)}); try fewer windows or a shorter horizon")
    if len(failed):
        share = f"{len(failed):,} of {trial.status.size:,} windows"
        message = f"{share} have no forecast and are not scored ({tally(failed)})"
        warnings.warn(message, FitWarning, stacklevel=2)
    return Backtest(trial, labels, level)


def _fitter(
    model: Any, templates: list[Any], period: int, progress: bool | None, dtype: Any, options: dict[str, Any]
) -> Callable[[Batch], Ensemble]:
    settings = Settings(progress=progress, dtype=dtype)
    if isinstance(model, str) and model == "auto_ets":
        usual = {"multiplicative": True, "criterion": "aicc", "average": False}
        pool = pool_of(period, **_with_defaults(options, usual))
        return lambda past: search_forms(past, pool, settings)[0]
    if isinstance(model, str):
        defaults = inspect.signature(auto_arima).parameters
        names = list(inspect.signature(search_space).parameters)[1:]
        space = search_space(
            period, **_with_defaults(options, {name: defaults[name].default for name in names})
        )
        return lambda past: search_orders(past, space, settings)[0]
    if isinstance(model, list | tuple):
        chosen = _with_defaults(options, {"criterion": "aicc", "average": False})
        name, average = one_of("criterion", chosen["criterion"], CRITERIA), averaged(chosen["average"])
        return lambda past: select_among(templates, past, name, average, settings)[0]
    chosen = _with_defaults(
        options, {"method": "ml", "optimizer": None, "max_steps": None, "tolerance": None}
    )
    own = fit_settings(**chosen, progress=progress, dtype=dtype)
    return lambda past: Ensemble.of(estimate(for_each_series(templates[0], len(past)), past, own))


def _with_defaults(options: dict[str, Any], defaults: dict[str, Any]) -> dict[str, Any]:
    for name in options.keys() - defaults.keys():
        raise TypeError(f"backtest has no option {name!r} for this model; it takes {', '.join(defaults)}")
    return defaults | options
