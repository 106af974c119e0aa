"""The record of fractionally integrated ARMA models."""

from collections.abc import Sequence
from typing import Any

from jaxtyping import Array

from jaxts._analysis.spectra.fractional import NOT_STATIONARY
from jaxts._families.contract import Diagnostics, Family, Report, Structure, Traits
from jaxts._families.farima.estimator import ExactEstimator, WhittleEstimator
from jaxts._families.farima.filter import FarimaFilter, FarimaForecaster
from jaxts._families.farima.model import FARIMA
from jaxts._families.fields import field_columns, with_regressors
from jaxts._families.grammar import Grammar, Period, Recipe, Term
from jaxts._families.shared.vectors import OptionalMean


class FarimaStructure(Structure[FARIMA]):
    def traits(self, model: FARIMA) -> Traits:
        return Traits(model.d.shape, model.exog_coef.shape[-1], takes_gaps=False)

    def config(self, model: FARIMA) -> dict[str, Any]:
        return {"p": model.p, "q": model.q, "constant": model.constant}

    def sized(self, model: FARIMA, regressors: int, outputs: int | None) -> FARIMA:
        return with_regressors(model, model.exog_coef, regressors)


class FarimaParameters(OptionalMean[FARIMA]):
    requirements = f"{NOT_STATIONARY}, and sigma2 must not be negative"


class FarimaReport(Report[FARIMA]):
    def label(self, model: FARIMA) -> str:
        return f"FARIMA({model.p},d,{model.q})"

    def columns(self, models: FARIMA, exog_names: Sequence[str]) -> dict[str, Array]:
        return field_columns(FarimaParameters().estimated(models), exog_names)


def _farima(term: Term, period: Period) -> Recipe:
    orders = term.orders(0, 2, 3, example="p,d,q")
    if len(orders) == 3 and orders[1] != "d":
        raise ValueError("d is estimated, so write the letter itself, as in farima(1,d,1)")
    return Recipe(FARIMA, [order for order in orders if order != "d"])


FAMILY = Family(
    models=(FARIMA,),
    structure=FarimaStructure(),
    parameters=FarimaParameters(),
    filter=FarimaFilter(),
    forecaster=FarimaForecaster(),
    report=FarimaReport(),
    estimators={
        "ml": lambda model: ExactEstimator(model.p),
        "whittle": lambda model: WhittleEstimator(model.p),
    },
    grammar=Grammar(dict.fromkeys(["farima", "arfima"], _farima)),
    diagnostics=Diagnostics(lambda model: model.p + model.q + 1),
)
