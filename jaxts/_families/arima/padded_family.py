"""The record of ARIMA models whose orders are data."""

from collections.abc import Sequence
from typing import Any, cast

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxts._core.status import Status
from jaxts._families.arima.estimator import ArimaEstimator
from jaxts._families.arima.family import ArimaReport, ArimaStructure
from jaxts._families.arima.filter import ArimaFilter, ArimaForecaster
from jaxts._families.arima.model import ARIMA
from jaxts._families.arima.orders import BLOCKS
from jaxts._families.arima.padded import BLOCK_ORDERS, ORDER_NAMES, SEARCH, PaddedARIMA
from jaxts._families.arima.parameters import ArimaParameters
from jaxts._families.arima.process import State
from jaxts._families.contract import Chart, Diagnostics, Family, Forecaster, Future, Report
from jaxts._families.fields import replaced
from jaxts._families.predictive import Predictive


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
    estimators={
        "ml": lambda model: _Estimator(model._orders, conditional=False),
        SEARCH: lambda model: _Estimator(model._orders, conditional=False, explores=False),
    },
    diagnostics=Diagnostics(
        lambda models: np.asarray(models.orders)[:, BLOCK_ORDERS].sum(axis=1, keepdims=True)
    ),
)
