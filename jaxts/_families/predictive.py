"""Forecast distributions.

A family builds one for a single series on the device. Its leaves are then stacked over series and,
for host data, turned into NumPy, so methods must broadcast and take `namespace` for their array module.
"""

import abc
import math
from statistics import NormalDist
from typing import Any, ClassVar, NamedTuple, Self

import equinox as eqx
import jax
import numpy as np
from jax import lax
from jax.scipy.special import ndtri
from jaxtyping import Array, Bool, Float

from jaxts._core.precision import namespace
from jaxts._families.fields import replaced

NORMAL = NormalDist()

Probability = float | Float[Array, ""]
"""A number, or a traced scalar."""


def normal_quantile(probability: Probability) -> Probability:
    return NORMAL.inv_cdf(probability) if isinstance(probability, float) else ndtri(probability)


def normal_offset(probability: Probability, variance: Array) -> Array:
    """How far a normal's quantile lies from its centre. For the median that is 0 at any variance."""
    z = normal_quantile(probability)
    xp = namespace(variance, z)
    return z * xp.where((z == 0) & xp.isinf(variance), 0, variance) ** 0.5


def normal_cdf(z: Array) -> Array:
    if namespace(z) is np:
        from scipy.special import ndtr

        return ndtr(z)
    return (1 + lax.erf(z * 0.5**0.5)) / 2


def normal_pdf(z: Any) -> Any:
    return (math if isinstance(z, float) else namespace(z)).exp(-z * z / 2) / math.sqrt(2 * math.pi)


def mean_distance(location: Array, variance: Array) -> Array:
    """E|x| of a normal x, which may have no variance."""
    xp = namespace(location, variance)
    scale = xp.sqrt(xp.where(variance == 0, 1, variance))
    z = location / scale
    return xp.where(
        variance == 0, abs(location), location * (2 * normal_cdf(z) - 1) + 2 * scale * normal_pdf(z)
    )


class Doubt(NamedTuple):
    """Forecasts that deserve a warning, and what they have, in words."""

    series: Bool[np.ndarray, " series"]
    reason: str


class Predictive(eqx.Module):
    """The marginal distribution of each future value."""

    skewed: ClassVar[bool] = False
    """Whether the median deserves a column beside the mean."""

    @abc.abstractmethod
    def mean(self) -> Float[Array, "*series horizon"]: ...

    @abc.abstractmethod
    def variance(self) -> Float[Array, "*series horizon"]: ...

    @abc.abstractmethod
    def quantile(self, probability: Probability) -> Float[Array, "*series horizon"]: ...

    @abc.abstractmethod
    def crps(self, actual: Float[Array, "*series horizon"]) -> Float[Array, "*series horizon"]:
        """E|x - actual| - E|x - x'| / 2, for independent draws x and x' (Gneiting and Raftery, 2007)."""

    def doubt(self) -> Doubt | None:
        """Which of a batch's forecasts are not to be believed, on the host."""
        return None

    def head(self, horizon: int) -> Self:
        """The first steps of a batch's forecasts. Every leaf with a second axis has the horizon there."""
        return jax.tree.map(lambda leaf: leaf[:, :horizon] if leaf.ndim > 1 else leaf, self)

    def tail_mean(self, probability: Probability) -> Float[Array, "*series horizon"]:
        """The mean of the values below the quantile at `probability`."""
        raise ValueError("this model's forecasts have no expected shortfall; use Fit.simulate")

    def positive(self) -> Bool[Array, "*series horizon"] | bool:
        """Where the distribution has only positive values, although `mean` may fall below them."""
        return False

    def conditional_variance(self) -> Float[Array, "*series horizon"] | None:
        """The expected variance of each step's own shock, for volatility models."""
        return None

    def model_moments(self) -> tuple[Float[Array, "*series horizon"], Float[Array, "*series horizon"]]:
        """The mean and the variance on the scale where the model is fitted."""
        return self.mean(), self.variance()

    def with_variance(self, variance: Float[Array, "*series horizon"]) -> "Predictive":
        """The same kind of distribution, with this as the second of its `model_moments`."""
        xp, own = namespace(variance), self.variance()
        spread = xp.isfinite(own) & (own > 0)
        return Stretched(self, xp.sqrt(xp.where(spread, variance, 1) / xp.where(spread, own, 1)))


class Stretched(Predictive):
    """A distribution whose distances from its mean are multiplied by `factor`."""

    inner: Predictive
    factor: Float[Array, "*series horizon"]

    def mean(self) -> Array:
        return self.inner.mean()

    def variance(self) -> Array:
        return self.factor**2 * self.inner.variance()

    def quantile(self, probability: Probability) -> Array:
        return self._moved(self.inner.quantile(probability), self.factor)

    def tail_mean(self, probability: Probability) -> Array:
        return self._moved(self.inner.tail_mean(probability), self.factor)

    def crps(self, actual: Array) -> Array:
        return self.factor * self.inner.crps(self._moved(actual, 1 / self.factor))

    def conditional_variance(self) -> Array | None:
        return self.inner.conditional_variance()

    def doubt(self) -> Doubt | None:
        return self.inner.doubt()

    def _moved(self, values: Array, factor: Array) -> Array:
        mean = self.mean()
        return mean + factor * (values - mean)


class Gaussian(Predictive):
    """Normal forecasts. For vector series both leaves have a last axis of outputs."""

    location: Float[Array, "*series horizon"]
    scale2: Float[Array, "*series horizon"]

    def mean(self) -> Array:
        return self.location

    def variance(self) -> Array:
        return self.scale2

    def quantile(self, probability: Probability) -> Array:
        return self.location + normal_offset(probability, self.scale2)

    def tail_mean(self, probability: Probability) -> Array:
        return self.location - normal_pdf(normal_quantile(probability)) / probability * self.scale2**0.5

    def crps(self, actual: Array) -> Array:
        xp = namespace(self.location, actual)
        spread = xp.where(self.scale2 == 0, 0, xp.sqrt(xp.where(self.scale2 == 0, 1, self.scale2) / math.pi))
        return mean_distance(self.location - actual, self.scale2) - spread

    def with_variance(self, variance: Array) -> Self:
        return replaced(self, scale2=variance)


class Simulated(Predictive):
    """Forecasts known through sample paths."""

    paths: Float[Array, "*series horizon paths"]

    def mean(self) -> Array:
        return self.paths.mean(axis=-1)

    def variance(self) -> Array:
        return self.paths.var(axis=-1, ddof=1)

    def quantile(self, probability: Probability) -> Array:
        return namespace(self.paths).quantile(self.paths, probability, axis=-1)

    def tail_mean(self, probability: Probability) -> Array:
        below = self.paths <= self.quantile(probability)[..., None]
        return (self.paths * below).sum(axis=-1) / namespace(below).maximum(below.sum(axis=-1), 1)

    def crps(self, actual: Array) -> Array:
        """The unbiased estimate, whose mean over pairs of paths is a weighted sum of the sorted paths."""
        errors, count = self.paths - actual[..., None], self.paths.shape[-1]
        weights = (2 * np.arange(1, count + 1) - count - 1) / (count * (count - 1))
        ordered = namespace(errors).sort(errors, axis=-1)
        return abs(errors).mean(axis=-1) - (ordered * weights.astype(errors.dtype)).sum(axis=-1)
