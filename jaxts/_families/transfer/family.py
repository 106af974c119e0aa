"""The record of transfer-function models."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Array

from jaxts._core.status import Status
from jaxts._families.contract import Diagnostics, Family, Report, Structure, Traits
from jaxts._families.fields import field_columns
from jaxts._families.grammar import Grammar, Period, Recipe, Term
from jaxts._families.shared.vectors import OptionalMean
from jaxts._families.transfer.estimator import ConditionalEstimator, JointEstimator
from jaxts._families.transfer.filter import FILTER
from jaxts._families.transfer.model import TransferFunction

_PARAMETERS = OptionalMean[TransferFunction]()


class TransferStructure(Structure[TransferFunction]):
    def traits(self, model: TransferFunction) -> Traits:
        return Traits(model.input_sigma2.shape, outputs=2)

    def config(self, model: TransferFunction) -> dict[str, Any]:
        names = "order", "delay", "input_order", "noise_order", "differences", "constant"
        return {name: getattr(model, name) for name in names}

    def sized(self, model: TransferFunction, regressors: int, outputs: int | None) -> TransferFunction:
        if outputs != 2:
            raise ValueError(f"a transfer function takes two series, the input first, not {outputs or 1}")
        return super().sized(model, regressors, outputs)


class TransferReport(Report[TransferFunction]):
    def label(self, model: TransferFunction) -> str:
        return "TransferFunction({},{}) delay {}, input ARIMA({},{d},{}), noise ARIMA({},{d},{})".format(
            *model.order, model.delay, *model.input_order, *model.noise_order, d=model.differences
        )

    def columns(self, models: TransferFunction, exog_names: Sequence[str]) -> dict[str, Array]:
        names = {f"numerator{lag + 1}": f"numerator{lag}" for lag in range(models.order[0] + 1)}
        names |= {"mean1": "input_mean", "mean2": "output_mean"}
        return {
            names.get(name, name): column
            for name, column in field_columns(_PARAMETERS.estimated(models), exog_names).items()
        }

    def reason(self, model: TransferFunction, status: Status) -> str | None:
        return {
            Status.INVALID_DATA: "conditional least squares needs series without gaps",
            Status.NOT_IDENTIFIED: "the input or the output is constant or missing, after any differencing",
        }.get(status)


def _transfer(term: Term, period: Period) -> Recipe:
    return Recipe(TransferFunction, [tuple(term.orders(2, example="r,s,delay=b"))])


FAMILY = Family(
    models=(TransferFunction,),
    structure=TransferStructure(),
    parameters=_PARAMETERS,
    filter=FILTER,
    forecaster=FILTER,
    report=TransferReport(),
    estimators={"ml": lambda _: JointEstimator(), "css": lambda _: ConditionalEstimator()},
    grammar=Grammar(dict.fromkeys(["transfer", "transferfunction"], _transfer)),
    diagnostics=Diagnostics(lambda model: np.array([sum(model.input_order), sum(model.noise_order)])),
)
