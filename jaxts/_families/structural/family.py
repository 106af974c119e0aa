"""The record of structural models."""

from collections.abc import Collection, Sequence

import numpy as np
from jaxtyping import Array

from jaxts._core.status import Status
from jaxts._families.contract import Diagnostics, Family, Report, Structure, Traits
from jaxts._families.fields import field_columns, replaced
from jaxts._families.grammar import Grammar, Period, Recipe, Term
from jaxts._families.shared.vectors import Holding
from jaxts._families.structural.estimator import StructuralEstimator
from jaxts._families.structural.filter import StructuralFilter
from jaxts._families.structural.model import Structural, season_names


class StructuralStructure(Structure[Structural]):
    def traits(self, model: Structural) -> Traits:
        return Traits(model.exog_coef.shape[:-1], model._regressors())

    def config(self, model: Structural) -> dict[str, object]:
        layout = model._layout
        return {
            "trend": layout.trend,
            "period": [season.period for season in layout.seasons] or None,
            "harmonics": [season.harmonics for season in layout.seasons] or None,
            "cycle": layout.cycle,
            "arma": layout.arma,
            "irregular": layout.irregular,
            "drifting": layout.drifting,
            "fixed": {name: list(v) if name == "seasonal_variance" else v[0] for name, v in layout.fixed},
        }

    def sized(self, model: Structural, regressors: int, outputs: int | None) -> Structural:
        moving = model._layout.drifting_columns(regressors)
        if model._layout.drifting and max(moving, default=0) >= regressors:
            raise ValueError(f"drifting names a column that exog, with {regressors} columns, does not have")
        if regressors == model._regressors():
            return model
        # A template has only the coefficients that the positions in `drifting` imply.
        if model._regressors() > max(model._layout.drifting_columns(0), default=-1) + 1:
            raise ValueError(
                f"the model has {model._regressors()} regressors, but exog has {regressors} columns"
            )
        batch = model.exog_coef.shape[:-1]
        variances = np.ones((*batch, regressors)) if model._layout.drifting is True else model.exog_variance
        return replaced(
            model, exog_coef=np.zeros((*batch, regressors - len(moving))), exog_variance=variances
        )


class StructuralParameters(Holding[Structural]):
    requirements = (
        "no variance can be negative, ar must be stationary, cycle_period above 2 and cycle_damping "
        "from 0 to 1"
    )

    def held(self, model: Structural) -> Collection[str]:
        return dict(model._layout.fixed)


class StructuralReport(Report[Structural]):
    def label(self, model: Structural) -> str:
        layout = model._layout
        parts = [layout.trend] * (layout.trend != "none")
        parts += [f"seasonal[{period:g}{f':{count}' if count else ''}]" for period, count in layout.seasons]
        parts += ["cycle"] * layout.cycle + ["ARMA({},{})".format(*layout.arma)] * any(layout.arma)
        return f"Structural({' + '.join(parts + ['drifting'] * bool(layout.drifting))})"

    def columns(self, models: Structural, exog_names: Sequence[str]) -> dict[str, Array]:
        layout = models._layout
        columns = field_columns(replaced(models, exog_coef=None, exog_variance=None), ())
        for index, name in enumerate(season_names(layout)):
            columns[f"{name}_variance"] = columns.pop(f"seasonal_variance{index + 1}")
        regression = [
            (exog_names[c], models.exog_coef[:, i])
            for i, c in enumerate(layout.steady_columns(len(exog_names)))
        ]
        for index, column in enumerate(layout.drifting_columns(len(exog_names))):
            regression.append((f"{exog_names[column]}_variance", models.exog_variance[:, index]))
        return columns | {f"exog_{name}" if name in columns else name: values for name, values in regression}

    def reason(self, model: Structural, status: Status) -> str | None:
        if status == Status.NOT_IDENTIFIED:
            return "a drifting regressor is zero, or repeats the trend, a season or another one"
        return None


def _structural(term: Term, period: Period) -> Recipe:
    parts = term.groups[0] if term.groups else []
    options: dict[str, object] = {"cycle": True} if "cycle" in parts else {}
    if "seasonal" in parts or term.period is not None:
        options["period"] = term.season(period)
    trend = [part for part in parts if part not in ("cycle", "seasonal")]
    if len(trend) > 1 or len(term.groups) > 1:
        raise ValueError("write it as structural(trend), with seasonal or cycle after the trend if wanted")
    return Recipe(Structural, [part or "none" for part in trend], options, seasonal=True)


_LINEAR = StructuralFilter(Structural._build)

FAMILY = Family(
    models=(Structural,),
    structure=StructuralStructure(),
    parameters=StructuralParameters(),
    filter=_LINEAR,
    forecaster=_LINEAR,
    report=StructuralReport(),
    estimators={"ml": lambda model: StructuralEstimator(model._layout)},
    grammar=Grammar({"structural": _structural}),
    diagnostics=Diagnostics(regression=lambda model: model.exog_coef.shape[-1]),
)
