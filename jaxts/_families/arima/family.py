"""The record of ARMA and seasonal ARIMA models."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Array, Bool

from jaxts._core.precision import is_traced
from jaxts._core.status import Status
from jaxts._families.arima.estimator import ArimaEstimator
from jaxts._families.arima.filter import ArimaFilter, ArimaForecaster
from jaxts._families.arima.model import ARIMA, ARMA
from jaxts._families.arima.orders import BLOCKS
from jaxts._families.arima.padded import PaddedStandIn
from jaxts._families.arima.parameters import ArimaParameters
from jaxts._families.contract import Diagnostics, Family, Report, Structure, Traits
from jaxts._families.fields import with_regressors
from jaxts._families.grammar import Grammar, Period, Recipe, Term


class ArimaStructure(Structure[ARIMA]):
    def traits(self, model: ARIMA) -> Traits:
        return Traits(model.sigma2.shape, model.exog_coef.shape[-1], period=model._orders.period)

    def config(self, model: ARIMA) -> dict[str, Any]:
        (p, _, q), box_cox = model.order, None if model.box_cox is None else 1
        orders = (
            {"p": p, "q": q}
            if isinstance(model, ARMA)
            else {"order": model.order, "seasonal": model.seasonal}
        )
        return orders | {"box_cox": box_cox, "constant": model.constant, "fixed": dict(model._orders.fixed)}

    def sized(self, model: ARIMA, regressors: int, outputs: int | None) -> ARIMA:
        return with_regressors(model, model.exog_coef, regressors)

    def positive(self, model: ARIMA) -> Bool[np.ndarray, "*series"] | bool:
        if model.box_cox is None or is_traced(model.box_cox):
            return False
        return np.asarray(model.box_cox) != 1


class ArimaReport(Report[ARIMA]):
    def label(self, model: ARIMA) -> str:
        p, d, q = model.order
        label = f"ARMA({p},{q})" if isinstance(model, ARMA) else f"ARIMA({p},{d},{q})"
        label += "({},{},{})[{}]".format(*model.seasonal) if model.seasonal else ""
        kind = {0: " with mean", 1: " with drift"}.get(len(model._orders.differences), " with constant")
        return label.replace(" ", "") + kind * model.constant + " after Box-Cox" * (model.box_cox is not None)

    def columns(self, models: ARIMA, exog_names: Sequence[str]) -> dict[str, Array]:
        blocks = zip(BLOCKS, models._orders.names, strict=True)
        columns = {
            name: getattr(models, block)[:, i] for block, names in blocks for i, name in enumerate(names)
        }
        columns |= {"mean": models.mean} if models.constant else {}
        last = {"sigma2": models.sigma2} | ({} if models.box_cox is None else {"box_cox": models.box_cox})
        for index, name in enumerate(exog_names):
            columns[f"exog_{name}" if name in columns | last else name] = models.exog_coef[:, index]
        return columns | last

    def reason(self, model: ARIMA, status: Status) -> str | None:
        if status != Status.INVALID_DATA:
            return None
        causes = ["Box-Cox needs positive values"] * (model.box_cox is not None)
        return ", and ".join([*causes, "conditional least squares needs a series without gaps"])


def _arima(term: Term, period: Period) -> Recipe:
    if [len(group) for group in term.groups] not in ([3], [3, 3], [3, 4]):
        raise ValueError("write it as arima(p,d,q) or arima(p,d,q)(P,D,Q)[period]")
    order, *seasonal = term.groups
    seasons = [(*group, term.season(period)) if len(group) == 3 else tuple(group) for group in seasonal]
    return Recipe(ARIMA, [tuple(order), *seasons], seasonal=bool(seasons))


FAMILY = Family(
    models=(ARIMA, ARMA),
    structure=ArimaStructure(),
    parameters=ArimaParameters(),
    filter=ArimaFilter(),
    forecaster=ArimaForecaster(),
    report=ArimaReport(),
    estimators={
        "ml": lambda model: ArimaEstimator(model._orders, conditional=False),
        "css": lambda model: ArimaEstimator(model._orders, conditional=True),
    },
    stand_in=PaddedStandIn(),
    grammar=Grammar(
        words={
            "arima": _arima,
            "sarima": _arima,
            "arma": lambda term, _: Recipe(ARMA, term.orders(2, example="p,q")),
            "ar": lambda term, _: Recipe(ARMA, [*term.orders(1, example="p"), 0]),
            "ma": lambda term, _: Recipe(ARMA, [0, *term.orders(1, example="q")]),
        },
        short={"naive": "arima(0,1,0)", "snaive": "arima(0,0,0)(0,1,0)"},
        rewrites={
            r"\s+with\s+(non-zero\s+)?(mean|drift|constant)$": "(constant=true)",
            r"\s+(with\s+zero|without)\s+(mean|drift|constant)$": "(constant=false)",
        },
    ),
    diagnostics=Diagnostics(lambda model: sum(int(free.sum()) for free in model._orders.free)),
)
