"""The distribution of an ensemble's forecasts, on the host."""

from typing import ClassVar, Self

import numpy as np
from jaxtyping import Float
from scipy.special import ndtr

from jaxts._families.predictive import NORMAL, Predictive
from jaxts._fitting.ensemble import quantile_crps

Values = Float[np.ndarray, "series horizon"]

# In scales. Further below the floor, a distribution would claim to know that the value is the floor.
_LOWEST_CENTRE = -1.0
_NEWTON_STEPS = 6


class Calibrated(Predictive):
    """max(floor, centre + scale sinh(tail z) / tail) for a standard normal z: Johnson's SU, censored.

    It rises with z, so quantiles never cross. `floor` is 0 or minus infinity. Every moment is a sum of
    the partial expectations E[exp(t z); z > a] = exp(t² / 2) Φ(t - a).
    """

    centre: Values
    scale: Values
    tail: Float[np.ndarray, "series 1"]
    floor: Float[np.ndarray, "series 1"]

    skewed: ClassVar[bool] = True

    @classmethod
    def with_mean(cls, mean: Values, scale: Values, tail: np.ndarray, floor: np.ndarray) -> Self:
        """Censoring raises the mean, so the centre moves down until the mean is the one given."""
        moves = np.isfinite(scale) & np.isfinite(floor) & (scale > 0)
        found = cls(mean, scale, tail, floor)
        for _ in range(_NEWTON_STEPS):
            step = (found.mean() - mean) / np.maximum(ndtr(-found._cut()), 1e-3)
            centre = np.maximum(found.centre - step, _LOWEST_CENTRE * scale)
            found = cls(np.where(moves, centre, mean), scale, tail, floor)
        return found

    def at_score(self, z: np.ndarray | float) -> np.ndarray:
        """The quantile at a normal score, which may have leading axes."""
        shape = np.sinh(self.tail * z) / self.tail
        return np.maximum(self.centre + np.where(shape == 0, 0, self.scale) * shape, self.floor)

    def quantile(self, probability: float) -> Values:  # type: ignore[override]
        return self.at_score(NORMAL.inv_cdf(probability))

    def mean(self) -> Values:  # type: ignore[override]
        return np.maximum(self.centre + self._finite_scale() * self._upper(self._cut())[0], self.floor)

    def variance(self) -> Values:  # type: ignore[override]
        first, second = self._upper(self._cut())
        return self.scale**2 * np.maximum(second - first**2, 0)

    def tail_mean(self, probability: float) -> Values:  # type: ignore[override]
        cut = self._cut()
        level = np.maximum(NORMAL.inv_cdf(probability), cut)
        # Raising the cut to the quantile changes the mean by what the values below it fall short.
        shortfall = (self._upper(level)[0] - self._upper(cut)[0]) / probability
        return np.maximum(self.centre + self.scale * (self._shape(level) - shortfall), self.floor)

    def crps(self, actual: Values) -> Values:  # type: ignore[override]
        return quantile_crps(self.quantile, actual)

    def _finite_scale(self) -> Values:
        return np.where(np.isinf(self.scale), 0, self.scale)

    def _shape(self, z: Values) -> Values:
        return np.sinh(self.tail * z) / self.tail

    def _cut(self) -> Values:
        """The normal score below which values are the floor."""
        scale = self._finite_scale()
        distance = np.where(scale > 0, (self.floor - self.centre) / np.where(scale > 0, scale, 1), -np.inf)
        return np.clip(np.arcsinh(self.tail * distance) / self.tail, -12, 12)

    def _upper(self, cut: Values) -> tuple[Values, Values]:
        """The mean and mean square of the shape at max(z, cut)."""
        t, held = self.tail, self._shape(cut)
        first = np.exp(t**2 / 2) * (ndtr(t - cut) - ndtr(-t - cut)) / (2 * t)
        second = (np.exp(2 * t**2) * (ndtr(2 * t - cut) + ndtr(-2 * t - cut)) - 2 * ndtr(-cut)) / (2 * t) ** 2
        return first + ndtr(cut) * held, second + ndtr(cut) * held**2
