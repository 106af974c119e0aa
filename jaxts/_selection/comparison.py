"""The test of Diebold and Mariano (1995), with the correction of Harvey, Leybourne and Newbold (1997)."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxts._selection.backtest import Values, mean_of


class Comparison(NamedTuple):
    difference: Float[np.ndarray, "series outputs"]
    statistic: Float[np.ndarray, "series outputs"]
    p_value: Float[np.ndarray, "series outputs"]
    windows: Int[np.ndarray, "series outputs"]


def compare(first: Values, second: Values, overlap: int, pooled: bool, precision: np.dtype) -> Comparison:
    """Whether the mean losses of windows differ, if only those fewer than `overlap` apart are correlated.

    If `pooled`, each window's differences are averaged over series, which may depend on each other.
    """
    from scipy.special import stdtr

    with np.errstate(invalid="ignore", divide="ignore"):
        # The test has no scale, so it would find a pattern in the rounding between equal forecasts.
        alike = abs(first - second) < np.finfo(precision).eps ** 0.5 * np.minimum(first, second)
        differences = mean_of(np.where(alike, 0, first - second), 2)
        differences = mean_of(differences, 0)[None] if pooled else differences
        count, mean = np.sum(~np.isnan(differences), axis=1), mean_of(differences, 1)
        deviations = np.where(np.isnan(differences), 0, differences - mean[:, None])
        total = np.sum(deviations**2, axis=1)
        for lag in range(1, min(overlap, deviations.shape[1])):
            total += 2 * np.sum(deviations[:, lag:] * deviations[:, :-lag], axis=1)
        defined = (count > overlap) & (total > count * np.finfo(precision).eps * mean**2)
        correction = (count - overlap) * (count - overlap + 1)
        statistic = np.where(defined, mean * np.sqrt(correction / total), np.nan)
    return Comparison(mean, statistic, 2 * stdtr(count - 1, -abs(statistic)), count)
