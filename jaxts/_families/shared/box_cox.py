"""Models fitted to a Box-Cox transform of the data, seen in the data's own units.

A power of exactly 1 leaves the data as they are, whatever their sign.
"""

from typing import ClassVar

import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxts._analysis.trend.box_cox import box_cox, inverse_box_cox
from jaxts._core.precision import AnyArray, namespace
from jaxts._families.predictive import Predictive, Probability, normal_cdf, normal_offset, normal_pdf

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(24)
_SIDE_NODES, _SIDE_WEIGHTS = np.polynomial.legendre.leggauss(20)
# Standard deviations beyond which a normal tail adds nothing to a score.
_REACH = 6.0


def transform(y: Float[AnyArray, " time"], power: Float[AnyArray, ""]) -> tuple[Array, Array]:
    """The transformed values, NaN where `y` is not positive, and the log of the transform's slope."""
    xp, valid = namespace(y, power), y > 0
    positive = xp.where(valid, y, 1)
    transformed = xp.where(power == 1, y, xp.where(valid, box_cox(positive, power), xp.nan))
    return transformed, (power - 1) * xp.log(positive)


def restore(z: Array, power: Array) -> Array:
    """The inverse of `transform`. Past its range, the limit there: 0, or infinity if `power` < 0."""
    xp = namespace(z, power)
    beyond = xp.where(power > 0, xp.zeros_like(z), xp.inf)
    return xp.where(power == 1, z, xp.where(power * z <= -1, beyond, inverse_box_cox(z, power)))


class BoxCoxGaussian(Predictive):
    """Forecasts that are normal once transformed. `power` has an axis of length one for the horizon."""

    location: Float[Array, "*series horizon"]
    scale2: Float[Array, "*series horizon"]
    power: Float[Array, "*series 1"]

    skewed: ClassVar[bool] = True

    def mean(self) -> Array:
        return self._moments()[0]

    def variance(self) -> Array:
        return self._moments()[1]

    def quantile(self, probability: Probability) -> Array:
        return restore(self.location + normal_offset(probability, self.scale2), self.power)

    def crps(self, actual: Array) -> Array:
        """Twice the pinball loss over all probabilities, by Gauss-Legendre on each side of its kink."""
        xp, dtype = namespace(self.location, actual), self.location.dtype
        scale = xp.sqrt(xp.where(self.scale2 == 0, np.finfo(dtype).tiny, self.scale2))
        transformed = xp.nan_to_num(transform(actual, self.power)[0], nan=-1e30)
        kink = xp.clip((transformed - self.location) / scale, -_REACH, _REACH)[..., None]
        kink = kink if xp is np else lax.stop_gradient(kink)  # The integrand vanishes there.
        nodes, weights = ((1 + _SIDE_NODES) / 2).astype(dtype), _SIDE_WEIGHTS.astype(dtype)
        total = xp.zeros_like(self.location)
        for end in (-_REACH, _REACH):
            z = kink + (end - kink) * nodes
            values = restore(self.location[..., None] + scale[..., None] * z, self.power[..., None])
            losses = ((end > 0) - normal_cdf(z)) * (values - actual[..., None]) * normal_pdf(z)
            total = total + (losses * weights * abs(end - kink)).sum(axis=-1)
        return total

    def model_moments(self) -> tuple[Array, Array]:
        return self.location, self.scale2

    def with_variance(self, variance: Array) -> "BoxCoxGaussian":
        return BoxCoxGaussian(self.location, variance, self.power)

    def _moments(self) -> tuple[Array, Array]:
        """By Gauss-Hermite quadrature. It cuts long tails short, so powers 0 and 1 use closed forms."""
        xp = namespace(self.location)
        weights = [float(weight) for weight in _WEIGHTS / _WEIGHTS.sum()]
        median = restore(self.location, self.power)
        with np.errstate(over="ignore", invalid="ignore"):
            shift = square = xp.zeros_like(median)
            for node, weight in zip(_NODES.tolist(), weights, strict=True):
                deviation = restore(self.location + node * self.scale2**0.5, self.power) - median
                shift, square = shift + weight * deviation, square + weight * deviation**2
            variance = xp.where(xp.isinf(shift), xp.inf, square - shift**2)
            log_scale2 = xp.where(self.power == 0, self.scale2, 0)
            log_mean = median * xp.exp(log_scale2 / 2)
            log_variance = log_mean**2 * xp.expm1(log_scale2)
        mean = xp.where(self.power == 0, log_mean, xp.where(self.power == 1, median, median + shift))
        return mean, xp.where(self.power == 0, log_variance, xp.where(self.power == 1, self.scale2, variance))
