"""ARIMA models whose orders are data, so that different orders share one compilation."""

from collections.abc import Sequence
from typing import Any, Self, cast

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxts._core.status import Status
from jaxts._families.arima.estimator import ArimaEstimator
from jaxts._families.arima.family import ArimaReport, ArimaStructure
from jaxts._families.arima.filter import ArimaFilter, ArimaForecaster
from jaxts._families.arima.model import ARIMA
from jaxts._families.arima.orders import BLOCKS
from jaxts._families.arima.parameters import ArimaParameters
from jaxts._families.arima.process import State
from jaxts._families.contract import Chart, Diagnostics, Family, Forecaster, Future, Report
from jaxts._families.fields import replaced
from jaxts._families.predictive import Predictive

ORDER_NAMES = ("p", "d", "q", "P", "D", "Q", "constant")
BLOCK_ORDERS = (0, 2, 3, 5)
"""Where the order of each coefficient block stands in `ORDER_NAMES`."""


class PaddedARIMA(ARIMA):
    """The batch model of `auto_arima`: coefficients past each series' own order are zero.

    `orders` holds p, d, q, P, D, Q and whether there is a constant. Forecast variances are those of
    `sigma2` times `inflation`, which allows for the error in the estimates.
    """

    orders: Int[Any, " 7"]
    inflation: Float[Any, ""]

    def __init__(
        self, order: tuple[int, int, int], seasonal: tuple[int, int, int, int] | None, box_cox: Any
    ) -> None:
        super().__init__(order, seasonal, constant=True, box_cox=box_cox)
        self.orders, self.inflation = np.zeros(len(ORDER_NAMES), np.int32), np.ones(())

    @property
    def order(self) -> tuple[Any, Any, Any]:
        """(p, d, q), each an array over series."""
        return self.orders[..., 0], self.orders[..., 1], self.orders[..., 2]

    @property
    def seasonal(self) -> tuple[Any, Any, Any, int] | None:
        """(P, D, Q, s), the first three arrays over series; or None."""
        period = self._orders.period
        return (self.orders[..., 3], self.orders[..., 4], self.orders[..., 5], period) if period > 1 else None

    @property
    def drift(self) -> Float[Array, ""]:
        """The trend's slope per time step; 0 for series with no constant or no difference."""
        lost = self.orders[..., 1] + self.orders[..., 4] * self._orders.period
        return self.mean * (lost > 0) / (lost + (lost == 0))

    def _needed_after_differencing(self, conditional: bool) -> Any:
        return self._mask().sum() + self._has_mean() + self.exog_coef.shape[-1] + 1

    def _has_mean(self) -> Array:
        return self.orders[6].astype(self.mean.dtype)

    def _mask(self) -> Float[Array, " coefficients"]:
        sizes = [len(lags) for lags in self._orders.lags]
        places = np.concatenate([np.arange(size, dtype=np.int32) for size in sizes])
        return (places < self.orders[np.repeat(BLOCK_ORDERS, sizes)]).astype(self.mean.dtype)

    def _switches(self) -> tuple[Any, ...]:
        ordinary = [self.orders[1] > count for count in range(self._orders.d)]
        seasonal = [self.orders[4] > count for count in range(self._orders.seasonal_d)]
        return tuple(switch.astype(jnp.int32) for switch in ordinary + seasonal)

    def _inflated(self) -> Self:
        return replaced(self, sigma2=self.sigma2 * self.inflation)


def order_labels(orders: Int[np.ndarray, "series 7"], period: int) -> np.ndarray:
    distinct, which = np.unique(orders, axis=0, return_inverse=True)
    return np.array([ArimaReport().label(_plain(row, period)) for row in distinct.tolist()], object)[
        which.ravel()
    ]


def _plain(orders: list[int], period: int) -> ARIMA:
    p, d, q, seasonal_p, seasonal_d, seasonal_q, constant = orders
    return ARIMA((p, d, q), (seasonal_p, seasonal_d, seasonal_q, period), constant=bool(constant))


class _Structure(ArimaStructure):
    def config(self, model: ARIMA) -> dict[str, Any]:
        widest = {"order": ARIMA.order.fget(model), "seasonal": ARIMA.seasonal.fget(model)}  # type: ignore[attr-defined]
        return widest | {"box_cox": None if model.box_cox is None else 1}


class _Parameters(ArimaParameters):
    def local(self, model: ARIMA) -> Chart[ARIMA]:
        point, model_at = super().local(model)
        rest = jnp.ones_like(point[: len(model.exog_coef) + 1])
        active = jnp.concatenate([cast(Array, model._mask()), model._has_mean()[None], rest])
        return Chart(point, lambda vector: model_at(vector * active))


class _Forecaster(Forecaster[PaddedARIMA, State]):
    def predict(self, model: PaddedARIMA, state: State, future: Future, paths: int) -> Predictive:
        return ArimaForecaster().predict(model._inflated(), state, future, paths)

    def path(self, model: PaddedARIMA, state: State | None, future: Future) -> Float[Array, " horizon"]:
        return ArimaForecaster().path(model._inflated(), state, future)


class _Report(Report[PaddedARIMA]):
    def label(self, model: PaddedARIMA) -> str:
        return "ARIMA of selected order"

    def columns(self, models: PaddedARIMA, exog_names: Sequence[str]) -> dict[str, Array]:
        blanked = {
            block: np.where(np.arange(len(lags)) < models.orders[:, at, None], getattr(models, block), np.nan)
            for block, lags, at in zip(BLOCKS, models._orders.lags, BLOCK_ORDERS, strict=True)
        }
        return ArimaReport().columns(
            replaced(models, **blanked, mean=np.where(models.orders[:, 6], models.mean, np.nan)), exog_names
        )

    def facts(self, models: PaddedARIMA) -> dict[str, np.ndarray]:
        orders = np.asarray(models.orders)
        return {"model": order_labels(orders, models._orders.period)} | dict(
            zip(ORDER_NAMES, orders.T, strict=True)
        )

    def reason(self, model: PaddedARIMA, status: Status) -> str | None:
        return ArimaReport().reason(model, status)

    def shown(self, model: PaddedARIMA, single: bool) -> ARIMA:
        if not single:
            return model
        orders = model.orders.tolist()
        kept = {
            block: getattr(model, block)[: orders[at]] for block, at in zip(BLOCKS, BLOCK_ORDERS, strict=True)
        }
        others = {name: getattr(model, name) for name in ("mean", "exog_coef", "sigma2", "box_cox")}
        return replaced(_plain(orders, model._orders.period), **kept, **others)


class _Estimator(ArimaEstimator):
    def least_observations(self, model: ARIMA) -> int:
        return 1  # Each series' own orders decide, in `prepare`.


FAMILY: Family[Any, State] = Family(
    models=(PaddedARIMA,),
    structure=_Structure(),
    parameters=_Parameters(),
    filter=ArimaFilter(),
    forecaster=_Forecaster(),
    report=_Report(),
    estimators={"ml": lambda model: _Estimator(model._orders, conditional=False)},
    diagnostics=Diagnostics(
        lambda models: np.asarray(models.orders)[:, BLOCK_ORDERS].sum(axis=1, keepdims=True)
    ),
)
