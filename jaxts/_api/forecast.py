"""Forecasts as users see them."""

from collections.abc import Callable, Iterable
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Array, Float

from jaxts._core import errors
from jaxts._fitting.ensemble import Mixture
from jaxts._frames.labels import Labels

if TYPE_CHECKING:
    import pandas as pd


class Forecast:
    """The distribution of the next values, in the units of the data, from `Fit.forecast`.

    Arrays have a horizon axis, after a series axis for a batch and before an axis of outputs for
    vector series. They take the parameters as known. A series without a fit has NaN.
    """

    def __init__(self, mixture: Mixture, labels: Labels, output: Callable[[Any], Any]) -> None:
        self._mixture, self._labels, self._output = mixture, labels, output

    @cached_property
    def mean(self) -> Float[Array, "*series horizon"]:
        """The expected value. After a Box-Cox transform it lies above the median."""
        return self._statistic(lambda predictive: predictive.mean())

    @cached_property
    def variance(self) -> Float[Array, "*series horizon"]:
        """The variance of the forecast error."""
        return self._output(self._mixture.variance())

    @property
    def median(self) -> Float[Array, "*series horizon"]:
        """The value that is as likely to be exceeded as not."""
        return self.quantile(0.5)

    @property
    def volatility(self) -> Float[Array, "*series horizon"]:
        """For a volatility model, the root of each step's expected conditional variance."""
        variance = self._conditional_variance()
        if variance is None:
            raise ValueError("only a volatility model forecasts volatility; use variance ** 0.5")
        return self._output(variance**0.5)

    def quantile(self, probability: float) -> Float[Array, "*series horizon"]:
        """The value with this probability below it. Averaged models average their quantiles."""
        checked = errors.probability("probability", probability)
        return self._statistic(lambda predictive: predictive.quantile(checked))

    def interval(
        self, level: float = 0.95
    ) -> tuple[Float[Array, "*series horizon"], Float[Array, "*series horizon"]]:
        """The low and high ends of the central prediction interval."""
        tail = (1 - errors.probability("level", level)) / 2
        return self.quantile(tail), self.quantile(1 - tail)

    def value_at_risk(self, level: float = 0.95) -> Float[Array, "*series horizon"]:
        """The loss in each single step that is not exceeded with probability `level`; a loss is positive."""
        return -self.quantile(1 - errors.probability("level", level))

    def expected_shortfall(self, level: float = 0.95) -> Float[Array, "*series horizon"]:
        """The expected loss, given that it exceeds `value_at_risk(level)`."""
        tail = 1 - errors.probability("level", level)
        return -self._statistic(lambda predictive: predictive.tail_mean(tail))

    def to_frame(self, level: float | Iterable[float] = 0.95) -> "pd.DataFrame":
        """A row per series and step, with its time: mean, variance, and `low_95` and `high_95` per level.

        Box-Cox fits add `median`, and volatility models `volatility`.
        """
        columns = {"mean": self.mean}
        if any(component[0]._shows_median for component in self._mixture.components):
            columns["median"] = self.median
        columns["variance"] = self.variance
        if self._conditional_variance() is not None:
            columns["volatility"] = self.volatility
        for each in [level] if isinstance(level, Real | float) else level:
            columns[f"low_{100 * each:g}"], columns[f"high_{100 * each:g}"] = self.interval(float(each))
        batch_axis = None if self._labels.single else ()
        return self._labels.future_frame(
            {name: np.asarray(values)[batch_axis] for name, values in columns.items()}
        )

    def __repr__(self) -> str:
        return repr(self.to_frame()) if isinstance(self.mean, np.ndarray) else f"Forecast(mean={self.mean!r})"

    def _repr_html_(self) -> str:
        return self.to_frame().to_html(max_rows=24, index=False, float_format="{:.6g}".format)

    def _statistic(self, statistic: Callable[[Any], Any]) -> Any:
        return self._output(self._mixture.average(statistic))

    def _conditional_variance(self) -> Any:
        return self._mixture.average(lambda predictive: predictive.conditional_variance())
