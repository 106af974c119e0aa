"""What is settled for each series before any candidate is fitted: its transform and its differences.

The tests are Hyndman and Khandakar's. They run on NumPy in float64, whatever precision the fits have.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxts._analysis.checks.unit_roots import kpss_kernel
from jaxts._analysis.trend.box_cox import box_cox
from jaxts._analysis.trend.power_transform import guerrero_kernel
from jaxts._analysis.trend.stl import seasonal_strength_kernel
from jaxts._core.batch import Batch

# Hyndman and Khandakar's thresholds: a strong season, and the 5% point of the KPSS statistic.
_STRONG_SEASON = 0.64
_KPSS_CRITICAL = 0.463
# Below 0 a forecast has no mean, and above 1 the transform stretches what it should calm.
_POWER_BOUNDS = (0.0, 1.0)
_VALUES_PER_SLAB = 2**15


class Choices(NamedTuple):
    """None asks for a test; `box_cox` may also be "auto"."""

    period: int
    d: int | None
    seasonal_d: int | None
    max_d: int
    max_seasonal_d: int
    box_cox: float | str | None


class Settled(NamedTuple):
    d: Int[np.ndarray, " series"]
    seasonal_d: Int[np.ndarray, " series"]
    power: Float[np.ndarray, " series"]


def settle(batch: Batch, choices: Choices) -> Settled:
    """Regressors are removed by least squares before the tests."""
    settled = Settled(np.zeros(len(batch), int), np.zeros(len(batch), int), np.ones(len(batch)))
    for rows, time in _slabs(batch.lengths):
        for column, values in zip(settled, _settle(*batch.take(rows).padded(time), choices), strict=True):
            column[rows] = values
    return settled


def _slabs(lengths: np.ndarray) -> Iterator[tuple[np.ndarray, int]]:
    """Rows of similar length, so that little is padding, and a length that holds them."""
    rows = np.argsort(-lengths, kind="stable")
    while len(rows):
        time = max(int(lengths[rows[0]]), 1)
        size = max(1, _VALUES_PER_SLAB // time)
        yield rows[:size], time
        rows = rows[size:]


def _settle(y: np.ndarray, exog: np.ndarray, choices: Choices) -> Settled:
    y, period, power = np.where(np.isfinite(y), y, np.nan), choices.period, np.ones(len(y))
    if choices.box_cox == "auto":
        power = np.nan_to_num(guerrero_kernel(y, period=period, bounds=_POWER_BOUNDS), nan=1)
    elif choices.box_cox is not None:
        power = np.full(len(y), choices.box_cox, float)
    if choices.box_cox is not None:
        y = np.where(power[:, None] == 1, y, box_cox(y, power[:, None]))
    noise = 64 * np.finfo(float).eps * np.abs(np.nan_to_num(y)).max(axis=1)
    y = _less_regression(y, exog) if exog.shape[2] else y

    seasonal_d = np.zeros(len(y), int)
    for count in range(choices.max_seasonal_d if choices.seasonal_d is None else choices.seasonal_d):
        wanted = seasonal_d == count
        if choices.seasonal_d is None:
            wanted &= _varies(y, noise) & (y.shape[1] > 2 * period)
            if wanted.any():
                wanted[wanted] = seasonal_strength_kernel(y[wanted], period=period) > _STRONG_SEASON
        y, seasonal_d = _differenced(y, period, wanted), seasonal_d + wanted
    d = np.zeros(len(y), int)
    for count in range(choices.max_d if choices.d is None else choices.d):
        wanted = d == count
        if choices.d is None:
            wanted &= _varies(y, noise)
            if wanted.any():
                wanted[wanted] = kpss_kernel(y[wanted], lags="ndiffs").statistic > _KPSS_CRITICAL
        y, d = _differenced(y, 1, wanted), d + wanted
    return Settled(d, seasonal_d, power)


def _varies(y: np.ndarray, noise: np.ndarray) -> np.ndarray:
    return np.fmax.reduce(y, axis=1) - np.fmin.reduce(y, axis=1) > noise


def _differenced(y: np.ndarray, lag: int, wanted: np.ndarray) -> np.ndarray:
    differences = np.full_like(y, np.nan)
    differences[:, lag:] = y[:, lag:] - y[:, :-lag]
    return np.where(wanted[:, None], differences, y)


def _less_regression(y: np.ndarray, exog: np.ndarray) -> np.ndarray:
    observed = ~np.isnan(y)[:, :, None] & np.isfinite(exog).all(axis=2, keepdims=True)
    columns = np.where(observed, np.concatenate([y[:, :, None], exog], axis=2), 0)
    centres = columns.sum(axis=1, keepdims=True) / np.maximum(observed.sum(axis=1, keepdims=True), 1)
    columns = np.where(observed, columns - centres, 0)
    sizes = np.abs(columns[:, :, 1:]).max(axis=1, keepdims=True)
    design = columns[:, :, 1:] / np.where(sizes > 0, sizes, 1)
    residuals = columns[:, :, :1] - design @ (np.linalg.pinv(design, rcond=1e-10) @ columns[:, :, :1])
    return np.where(observed, residuals, np.nan)[:, :, 0]
