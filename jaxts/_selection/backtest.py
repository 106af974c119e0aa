"""Rolling-origin forecasts and their scores."""

from collections.abc import Callable, Iterator, Mapping
from operator import methodcaller
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxts._core.batch import Batch
from jaxts._core.precision import own_settings
from jaxts._families.predictive import Gaussian
from jaxts._families.shared.forecast import DEFAULT_PATHS
from jaxts._fitting.ensemble import Ensemble, Mixture
from jaxts._fitting.record import Request

Values = Float[np.ndarray, "series windows horizon outputs"]

ROOTED = ("rmse", "rmsse")
"""The scores that are the root of their losses' mean."""


class Bands(NamedTuple):
    """What is kept of forecast distributions, with the losses that need all of one."""

    mean: Values
    low: Values
    high: Values
    pinball: Values
    crps: Values


class Attempt(NamedTuple):
    status: Int[np.ndarray, "series windows"]
    bands: Bands


class Trial(NamedTuple):
    cutoffs: Int[np.ndarray, "series windows"]
    """How many rows each forecast was made from; negative where the series is too short for the window."""
    actual: Values
    models: dict[str, Attempt]
    baseline: Bands
    scale: Values
    """The mean absolute seasonal difference before the cutoff."""
    squared_scale: Values
    """The mean of its square."""


class Plan(NamedTuple):
    horizon: int
    windows: int
    step: int
    refit: bool
    period: int
    level: float
    quantiles: tuple[float, ...]


class Window(NamedTuple):
    past: Batch
    actual: Float[np.ndarray, "series horizon outputs"]
    exog: Float[np.ndarray, "series horizon regressors"]


def roll(fitters: Mapping[str, Callable[[Batch], Ensemble]], batch: Batch, plan: Plan) -> Trial:
    """The last window ends at each series' last row. No fit or update sees a row past its cutoff."""
    cutoffs = batch.lengths[:, None] - plan.horizon - plan.step * np.arange(plan.windows)[::-1]
    windows = []
    for known in np.maximum(cutoffs, 0).T:
        actual, exog = batch.window(known, np.where(known > 0, known + plan.horizon, 0)).padded(plan.horizon)
        windows.append(Window(batch.window(0, known), actual.reshape(len(batch), plan.horizon, -1), exog))
    models = {}
    for name, fit in fitters.items():
        status, *bands = _by_window(_attempts(fit, windows, plan))
        models[name] = Attempt(status, Bands(*bands))
    actual, scale, squared_scale, *bands = _by_window(_seasonal_naive(window, plan) for window in windows)
    return Trial(cutoffs, actual, models, Bands(*bands), scale, squared_scale)


def _by_window(results: Iterator[tuple[np.ndarray, ...]]) -> list[np.ndarray]:
    return [np.stack(column, axis=1) for column in zip(*results, strict=True)]


def _attempts(
    fit: Callable[[Batch], Ensemble], windows: list[Window], plan: Plan
) -> Iterator[tuple[np.ndarray, ...]]:
    ensemble, seen = None, np.zeros(len(windows[0].past), int)
    for past, actual, exog in windows:
        ensemble = (
            fit(past) if plan.refit or ensemble is None else ensemble.update(past.window(seen, past.lengths))
        )
        keys, seen = np.zeros((len(past), 2), np.uint32), past.lengths
        mixture = ensemble.predict(Request(np.nan_to_num(exog, posinf=0, neginf=0), keys, DEFAULT_PATHS))
        known = np.isfinite(exog).all(axis=2, keepdims=True)
        yield ensemble.status, *(np.where(known, band, np.nan) for band in _bands(mixture, actual, plan))


@own_settings()
def _bands(mixture: Mixture, actual: Float[np.ndarray, "series horizon outputs"], plan: Plan) -> Bands:
    def quantile(probability: float) -> np.ndarray:
        return mixture.average(methodcaller("quantile", probability))

    mean, tail = mixture.average(methodcaller("mean")), (1 - plan.level) / 2
    values = np.where(np.isfinite(actual), actual, 1).reshape(mean.shape).astype(mean.dtype)
    with np.errstate(invalid="ignore"):
        errors = ((quantile(probability) - values, probability) for probability in plan.quantiles)
        pinball = sum(((error > 0) - probability) * error for error, probability in errors)
        losses = pinball / len(plan.quantiles), mixture.crps(values)
        bands = mean, quantile(tail), quantile(1 - tail), *losses
    return Bands(*(np.reshape(band, actual.shape) for band in bands))


def _seasonal_naive(window: Window, plan: Plan) -> tuple[np.ndarray, ...]:
    """What happened, the scales of MASE and RMSSE, and the bands of a seasonal random walk."""
    past, period, steps = window.past, plan.period, np.arange(plan.horizon)
    cycles = -(-max(int(past.lengths.max()), 1) // period) + 1
    values = past.padded(cycles * period)[0].reshape(len(past), cycles * period, -1)
    values = np.where(np.isfinite(values), values, np.nan)
    changes = values[:, period:] - values[:, :-period]
    scale, variance = mean_of(np.abs(changes), 1)[:, None], mean_of(changes**2, 1)[:, None]
    by_season = values.reshape(len(past), cycles, period, -1)
    latest = cycles - 1 - np.argmax(~np.isnan(by_season[:, ::-1]), axis=1)
    cycle, season = np.divmod(past.lengths[:, None] + steps, period)
    source = np.take_along_axis(latest, season[:, :, None], axis=1)
    mean = np.take_along_axis(values, source * period + season[:, :, None], axis=1)
    walk = Gaussian(mean, variance * np.maximum(cycle[:, :, None] - source, 0))  # type: ignore[arg-type]
    bands = _bands(Mixture([(walk, None, None)], len(past)), window.actual, plan)
    return window.actual, scale, variance, *bands


def scored(trial: Trial) -> np.ndarray:
    """The points that were observed and that every model forecast, so that scores compare like with like."""
    forecast = [~np.isnan(attempt.bands.mean) for attempt in trial.models.values()]
    return np.isfinite(trial.actual) & np.all(forecast, axis=0)


def losses(trial: Trial, bands: Bands, level: float) -> dict[str, Values]:
    """Each score's loss at each point; NaN at those that are not scored."""
    counted, (mean, low, high, pinball, crps) = scored(trial), bands
    actual = np.where(counted, trial.actual, np.nan)
    scale, squared_scale = (np.where(each > 0, each, np.nan) for each in (trial.scale, trial.squared_scale))
    error, size = np.abs(actual - mean), np.abs(actual) + np.abs(mean)
    outside = np.maximum(low - actual, 0) + np.maximum(actual - high, 0)
    # An infinite spread scores infinity, where its arithmetic gives NaN and the point would be skipped.
    endless = np.isinf(high - low)
    pinball, crps = (np.where(endless & np.isnan(each), np.inf, each) for each in (pinball, crps))
    with np.errstate(invalid="ignore"):
        return {
            "mase": error / scale,
            "smape": 200 * error / np.where(size == 0, 1, size),
            "rmse": error**2,
            "coverage": np.where(np.isnan(outside), np.nan, outside == 0),
            "interval_score": high - low + 2 / (1 - level) * outside,
            "rmsse": error**2 / squared_scale,
            "pinball": np.where(counted, pinball, np.nan),
            "crps": np.where(counted, crps, np.nan),
        }


def score(trial: Trial, bands: Bands, level: float) -> dict[str, Float[np.ndarray, "series outputs"]]:
    means = {name: mean_of(values, (1, 2)) for name, values in losses(trial, bands, level).items()}
    return {name: np.sqrt(value) if name in ROOTED else value for name, value in means.items()}


def mean_of(values: np.ndarray, axis: int | tuple[int, ...]) -> np.ndarray:
    """Of those that are not NaN, with no warning if there are none."""
    count = np.sum(~np.isnan(values), axis=axis)
    return np.where(count > 0, np.nansum(values, axis=axis) / np.maximum(count, 1), np.nan)
