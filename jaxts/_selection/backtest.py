"""Rolling-origin forecasts and their scores."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxts._core.batch import Batch
from jaxts._families.predictive import NORMAL
from jaxts._families.shared.forecast import DEFAULT_PATHS
from jaxts._fitting.ensemble import Ensemble
from jaxts._fitting.record import Request

Values = Float[np.ndarray, "series windows horizon outputs"]


class Bands(NamedTuple):
    mean: Values
    low: Values
    high: Values


class Trial(NamedTuple):
    cutoffs: Int[np.ndarray, "series windows"]
    """How many rows each forecast was made from; negative where the series is too short for the window."""
    status: Int[np.ndarray, "series windows"]
    actual: Values
    model: Bands
    baseline: Bands
    scale: Values
    """The mean absolute seasonal difference before the cutoff."""


class Plan(NamedTuple):
    horizon: int
    windows: int
    step: int
    refit: bool
    period: int
    level: float


def roll(fit: Callable[[Batch], Ensemble], batch: Batch, plan: Plan) -> Trial:
    """The last window ends at each series' last row. No fit or update sees a row past its cutoff."""
    cutoffs = batch.lengths[:, None] - plan.horizon - plan.step * np.arange(plan.windows)[::-1]
    results, ensemble, seen, tail = [], None, np.zeros(len(batch), int), (1 - plan.level) / 2
    for cutoff in cutoffs.T:
        known = np.maximum(cutoff, 0)
        past = batch.window(0, known)
        ensemble = fit(past) if plan.refit or ensemble is None else ensemble.update(batch.window(seen, known))
        actual, exog = batch.window(known, np.where(cutoff > 0, known + plan.horizon, 0)).padded(plan.horizon)
        keys, seen = np.zeros((len(batch), 2), np.uint32), known
        mixture = ensemble.predict(Request(np.nan_to_num(exog, posinf=0, neginf=0), keys, DEFAULT_PATHS))
        ends = (mixture.average(lambda predictive, p=p: predictive.quantile(p)) for p in (tail, 1 - tail))  # type: ignore[misc]
        arrays = actual, mixture.average(lambda predictive: predictive.mean()), *ends
        actual, *bands = (array.reshape(len(batch), plan.horizon, -1) for array in arrays)
        bands = [np.where(np.isfinite(exog).all(axis=2, keepdims=True), band, np.nan) for band in bands]
        status = ensemble.status
        results.append((status, actual, *bands, *_seasonal_naive(past, plan)))
    status, actual, *arrays_by_window, scale = (
        np.stack(column, axis=1) for column in zip(*results, strict=True)
    )
    return Trial(cutoffs, status, actual, Bands(*arrays_by_window[:3]), Bands(*arrays_by_window[3:]), scale)


def _seasonal_naive(past: Batch, plan: Plan) -> tuple[np.ndarray, ...]:
    """The season's latest observation, the interval of a seasonal random walk, and the scale of MASE."""
    period, steps = plan.period, np.arange(plan.horizon)
    cycles = -(-max(int(past.lengths.max()), 1) // period) + 1
    values = past.padded(cycles * period)[0].reshape(len(past), cycles * period, -1)
    values = np.where(np.isfinite(values), values, np.nan)
    changes = values[:, period:] - values[:, :-period]
    scale, variance = _mean(np.abs(changes), 1)[:, None], _mean(changes**2, 1)[:, None]
    by_season = values.reshape(len(past), cycles, period, -1)
    latest = cycles - 1 - np.argmax(~np.isnan(by_season[:, ::-1]), axis=1)
    cycle, season = np.divmod(past.lengths[:, None] + steps, period)
    source = np.take_along_axis(latest, season[:, :, None], axis=1)
    mean = np.take_along_axis(values, source * period + season[:, :, None], axis=1)
    width = NORMAL.inv_cdf((1 + plan.level) / 2) * np.sqrt(
        variance * np.maximum(cycle[:, :, None] - source, 0)
    )
    return mean, mean - width, mean + width, np.broadcast_to(scale, mean.shape)


def score(trial: Trial, level: float) -> dict[str, Float[np.ndarray, "series outputs"]]:
    """Scores of the model and the baseline, over the points observed and forecast by the model."""
    actual = np.where(np.isfinite(trial.actual) & ~np.isnan(trial.model.mean), trial.actual, np.nan)
    scale, columns = np.where(trial.scale > 0, trial.scale, np.nan), dict[str, np.ndarray]()
    for prefix, (mean, low, high) in (("", trial.model), ("naive_", trial.baseline)):
        error, size = np.abs(actual - mean), np.abs(actual) + np.abs(mean)
        outside = np.maximum(low - actual, 0) + np.maximum(actual - high, 0)
        with np.errstate(invalid="ignore"):
            terms = {
                "mase": error / scale,
                "smape": 200 * error / np.where(size == 0, 1, size),
                "rmse": error**2,
                "coverage": np.where(np.isnan(outside), np.nan, outside == 0),
                "interval_score": high - low + 2 / (1 - level) * outside,
            }
        means = {name: _mean(values, (1, 2)) for name, values in terms.items()}
        columns |= {
            prefix + name: np.sqrt(value) if name == "rmse" else value for name, value in means.items()
        }
    return columns | {"points": np.sum(~np.isnan(actual), axis=(1, 2))}


def _mean(values: np.ndarray, axis: int | tuple[int, ...]) -> np.ndarray:
    count = np.sum(~np.isnan(values), axis=axis)
    return np.where(count > 0, np.nansum(values, axis=axis) / np.maximum(count, 1), np.nan)
