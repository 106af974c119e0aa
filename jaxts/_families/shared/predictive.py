"""Forecast distributions.

A family builds one for a single series on the device. Its leaves are then stacked over series and,
for host data, turned into NumPy, so methods must broadcast and take `namespace` for their array module.
"""

import abc
from statistics import NormalDist
from typing import ClassVar

import equinox as eqx
from jaxtyping import Array, Float

from jaxts._core.precision import namespace

NORMAL = NormalDist()


class Predictive(eqx.Module):
    """The marginal distribution of each future value."""

    _shows_median: ClassVar[bool] = False

    @abc.abstractmethod
    def mean(self) -> Float[Array, "*series horizon"]: ...

    @abc.abstractmethod
    def variance(self) -> Float[Array, "*series horizon"]: ...

    @abc.abstractmethod
    def quantile(self, probability: float) -> Float[Array, "*series horizon"]: ...

    def tail_mean(self, probability: float) -> Float[Array, "*series horizon"]:
        """The mean of the values below the quantile at `probability`."""
        raise ValueError("this model's forecasts have no expected shortfall; use Fit.simulate")

    def conditional_variance(self) -> Float[Array, "*series horizon"] | None:
        """The expected variance of each step's own shock, for volatility models."""
        return None


class Gaussian(Predictive):
    """Normal forecasts. For vector series both leaves have a last axis of outputs."""

    location: Float[Array, "*series horizon"]
    scale2: Float[Array, "*series horizon"]

    def mean(self) -> Array:
        return self.location

    def variance(self) -> Array:
        return self.scale2

    def quantile(self, probability: float) -> Array:
        return self.location + NORMAL.inv_cdf(probability) * self.scale2**0.5

    def tail_mean(self, probability: float) -> Array:
        return self.location - NORMAL.pdf(NORMAL.inv_cdf(probability)) / probability * self.scale2**0.5


class Simulated(Predictive):
    """Forecasts known through sample paths."""

    paths: Float[Array, "*series horizon paths"]

    def mean(self) -> Array:
        return self.paths.mean(axis=-1)

    def variance(self) -> Array:
        return self.paths.var(axis=-1, ddof=1)

    def quantile(self, probability: float) -> Array:
        return namespace(self.paths).quantile(self.paths, probability, axis=-1)

    def tail_mean(self, probability: float) -> Array:
        below = self.paths <= self.quantile(probability)[..., None]
        return (self.paths * below).sum(axis=-1) / namespace(below).maximum(below.sum(axis=-1), 1)
