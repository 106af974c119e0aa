"""What is settled for each series before any candidate is fitted: its transform, differences and mean.

The tests are Hyndman and Khandakar's. They run on NumPy in float64, whatever precision the fits have.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxts._analysis.checks.unit_roots import kpss_kernel
from jaxts._analysis.trend.box_cox import box_cox
from jaxts._analysis.trend.power_transform import guerrero_kernel
from jaxts._analysis.trend.stl import seasonal_strength_kernel
from jaxts._core.batch import Batch

# Hyndman and Khandakar's thresholds: a strong season, and the 5% point of the KPSS statistic.
_STRONG_SEASON = 0.64
_KPSS_CRITICAL = 0.463
# A season seen at most twice needs this many repeated values, and to be this unlikely by chance.
_LEAST_REPEATS, _CHANCE = 4, 0.01
# A regressor whose spread is below this share of its mean can stand in for a constant.
_NEARLY_CONSTANT = 0.1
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
    needs_mean: Bool[np.ndarray, " series"]
    """Whether a model without one would forecast zero, or a regressor's multiple, against all the data."""


def settle(batch: Batch, choices: Choices) -> Settled:
    """Regressors are removed by least squares before the tests."""
    settled = Settled(*(np.zeros(len(batch), kind) for kind in (int, int, float, bool)))
    for rows, time in batch.groups(np.ones(len(batch), bool), _VALUES_PER_SLAB):
        for column, values in zip(settled, _settle(*batch.take(rows).padded(time), choices), strict=True):
            column[rows] = values
    return settled


def _settle(y: np.ndarray, exog: np.ndarray, choices: Choices) -> Settled:
    y, period, power = np.where(np.isfinite(y), y, np.nan), choices.period, np.ones(len(y))
    if choices.box_cox == "auto":
        power = np.nan_to_num(guerrero_kernel(y, period=period, bounds=_POWER_BOUNDS), nan=1)
    elif choices.box_cox is not None:
        power = np.full(len(y), choices.box_cox, float)
    if choices.box_cox is not None:
        y = np.where(power[:, None] == 1, y, box_cox(y, power[:, None]))
    noise = 64 * np.finfo(float).eps * np.abs(np.nan_to_num(y)).max(axis=1)
    has_level = _has_level(y, exog)
    y = _less_regression(y, exog) if exog.shape[2] else y

    seasonal_d = np.zeros(len(y), int)
    for count in range(choices.max_seasonal_d if choices.seasonal_d is None else choices.seasonal_d):
        wanted = seasonal_d == count
        if choices.seasonal_d is None:
            wanted &= _varies(y, noise)
            wanted[wanted] = has_strong_season(y[wanted], period)
        y, seasonal_d = _differenced(y, period, wanted), seasonal_d + wanted
    d = np.zeros(len(y), int)
    for count in range(choices.max_d if choices.d is None else choices.d):
        wanted = d == count
        if choices.d is None:
            wanted &= _varies(y, noise)
            if wanted.any():
                wanted[wanted] = kpss_kernel(y[wanted], lags="ndiffs").statistic > _KPSS_CRITICAL
        y, d = _differenced(y, 1, wanted), d + wanted
    return Settled(d, seasonal_d, power, has_level & (d + seasonal_d == 0))


def has_strong_season(y: Float[np.ndarray, "series time"], period: int) -> Bool[np.ndarray, " series"]:
    counts = (~np.isnan(y)).sum(axis=1)
    strong, long = np.zeros(len(y), bool), counts > 2 * period
    if long.any():
        strong[long] = seasonal_strength_kernel(y[long], period=period) > _STRONG_SEASON
    if (brief := ~long & (counts > _LEAST_REPEATS) & (y.shape[1] > period)).any():
        strong[brief] = _repeats(y[brief], period)
    return strong


def _repeats(y: np.ndarray, period: int) -> np.ndarray:
    """For series too short for STL: the F test and the strength of seasonal means beside a line."""
    from scipy.special import fdtrc

    y = np.pad(y, [(0, 0), (0, -y.shape[1] % period)], constant_values=np.nan)
    seen, time = ~np.isnan(y), np.arange(y.shape[1])

    def unexplained(groups: int) -> tuple[np.ndarray, np.ndarray]:
        """The sum of squares about a common slope and a mean for each group, and its degrees of freedom."""
        used = seen.reshape(len(y), -1, groups)
        values, times = (_centred(np.broadcast_to(x, y.shape).reshape(used.shape), used) for x in (y, time))
        slope = (values * times).sum(axis=(1, 2)) / np.maximum((times**2).sum(axis=(1, 2)), 1)
        squares = ((values - slope[:, None, None] * times) ** 2).sum(axis=(1, 2))
        return squares, seen.sum(axis=1) - used.any(axis=1).sum(axis=1) - 1

    (total, free), (left, spare) = unexplained(1), unexplained(period)
    with np.errstate(all="ignore"):
        chance = fdtrc(free - spare, spare, (total - left) / (free - spare) / (left / spare))
        strength = 1 - (left / spare) / (total / free)
    beyond_rounding = total > 1e-20 * np.nansum(y**2, axis=1)
    return (spare + 1 >= _LEAST_REPEATS) & beyond_rounding & (chance < _CHANCE) & (strength > _STRONG_SEASON)


def _has_level(y: np.ndarray, exog: np.ndarray) -> np.ndarray:
    """Whether the values lie to one side of zero, or some regressor hardly moves."""
    columns = np.concatenate([y[:, :, None], exog], axis=2)
    seen = np.isfinite(columns).all(axis=2, keepdims=True)
    sizes = np.abs(np.where(seen, columns, 0)).max(axis=1, keepdims=True)
    columns = np.where(seen, columns, 0) / np.where(sizes > 0, sizes, 1)
    spread = (_centred(columns, seen) ** 2).sum(axis=1)
    level = (columns**2).sum(axis=1) - spread
    one_sided = (columns[:, :, 0] > 0).any(axis=1) != (columns[:, :, 0] < 0).any(axis=1)
    steady = spread[:, 1:] < _NEARLY_CONSTANT**2 * level[:, 1:]
    return one_sided | (spread[:, 0] < level[:, 0]) | steady.any(axis=1)


def _centred(values: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """Less their mean along the second axis, and zero where not seen."""
    values = np.where(seen, values, 0)
    return seen * (
        values - values.sum(axis=1, keepdims=True) / np.maximum(seen.sum(axis=1, keepdims=True), 1)
    )


def _varies(y: np.ndarray, noise: np.ndarray) -> np.ndarray:
    return np.fmax.reduce(y, axis=1) - np.fmin.reduce(y, axis=1) > noise


def _differenced(y: np.ndarray, lag: int, wanted: np.ndarray) -> np.ndarray:
    differences = np.full_like(y, np.nan)
    differences[:, lag:] = y[:, lag:] - y[:, :-lag]
    return np.where(wanted[:, None], differences, y)


def _less_regression(y: np.ndarray, exog: np.ndarray) -> np.ndarray:
    observed = ~np.isnan(y)[:, :, None] & np.isfinite(exog).all(axis=2, keepdims=True)
    columns = _centred(np.concatenate([y[:, :, None], exog], axis=2), observed)
    sizes = np.abs(columns[:, :, 1:]).max(axis=1, keepdims=True)
    design = columns[:, :, 1:] / np.where(sizes > 0, sizes, 1)
    residuals = columns[:, :, :1] - design @ (np.linalg.pinv(design, rcond=1e-10) @ columns[:, :, :1])
    return np.where(observed, residuals, np.nan)[:, :, 0]
