"""The record of GARCH and its relatives."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxts._core.batch import Sample
from jaxts._core.precision import is_traced
from jaxts._core.simplex import on_edges
from jaxts._core.status import Status
from jaxts._families.contract import (
    Chart,
    Diagnostics,
    Family,
    Filter,
    Forecaster,
    Future,
    OneStep,
    Parameters,
    Report,
    Structure,
    Traits,
)
from jaxts._families.fields import replaced
from jaxts._families.garch import coordinates
from jaxts._families.garch.estimator import GarchEstimator, SmoothGarchEstimator
from jaxts._families.garch.forecast import bootstrap, forecast
from jaxts._families.garch.model import GARCH, VARIANTS
from jaxts._families.grammar import Grammar, Period, Recipe, Term
from jaxts._families.predictive import Predictive
from jaxts._statespace.volatility import ConditionalState


class GarchStructure(Structure[GARCH]):
    def traits(self, model: GARCH) -> Traits:
        return Traits(model.omega.shape, model._regressors())

    def config(self, model: GARCH) -> dict[str, object]:
        mean: str | dict[str, object] = "constant" if model.constant else "zero"
        if model.ar_lags or model.ma_lags:
            mean = {"p": _order(model.ar_lags), "q": _order(model.ma_lags), "constant": model.constant}
        return {
            "p": model.alpha.shape[-1],
            "q": model.beta.shape[-1],
            "mean": mean,
            "distribution": model.distribution,
            "variant": model.variant,
            "asymmetry": model.gamma.shape[-1],
            "variance_exog": list(model.variance_exog),
            "startup": model.startup,
        } | ({"fixed": dict(model.fixed)} if model.fixed else {})

    def sized(self, model: GARCH, regressors: int, outputs: int | None) -> GARCH:
        if regressors <= max(model.variance_exog, default=-1):
            raise ValueError(
                f"variance_exog names column {max(model.variance_exog)}, counting from 0, "
                f"but exog has {regressors} columns"
            )
        if regressors == model._regressors():
            return model
        if is_traced(model.exog_coef) or np.any(model.exog_coef):
            raise ValueError(
                f"the model has {model._regressors()} regression coefficients, exog {regressors} columns"
            )
        return replaced(
            model, exog_coef=np.zeros((*model.omega.shape, regressors - len(model.variance_exog)))
        )


class GarchParameters(Parameters[GARCH]):
    requirements = (
        "omega, alpha, alpha + gamma and beta cannot be negative except in EGARCH, nu must exceed 2 (0 for "
        "GED), skew lie inside -1 to 1, ar be stationary"
    )

    def unconstrain(self, model: GARCH) -> Float[Array, " free"]:
        return coordinates.to_vector(model, coordinates.to_blocks(model), coordinates.OPEN)

    def constrain(self, model: GARCH, vector: Float[Array, " free"]) -> GARCH:
        return coordinates.with_causal_mean(
            coordinates.from_blocks(model, coordinates.from_vector(model, vector, coordinates.OPEN))
        )

    def valid(self, model: GARCH) -> Bool[Array, ""]:
        return model._valid(model._dynamics())

    def local(self, model: GARCH) -> Chart[GARCH]:
        blocks = coordinates.to_blocks(model)
        point, held = (
            coordinates.to_vector(model, blocks, coordinates.CLOSED),
            coordinates.held(model, blocks),
        )

        def rebuild(vector: Array) -> GARCH:
            vector = on_edges(vector, point, held)
            return coordinates.from_blocks(model, coordinates.from_vector(model, vector, coordinates.CLOSED))

        return Chart(point, rebuild)


class GarchFilter(Filter[GARCH, ConditionalState]):
    def run(
        self, model: GARCH, state: ConditionalState | None, sample: Sample
    ) -> tuple[ConditionalState, OneStep]:
        result = model._form(sample.exog).run(sample.y, state, sample.length)
        standardized = result.innovations / jnp.sqrt(result.innovation_variance)
        return result.state, OneStep(
            result.fitted, result.innovation_variance, standardized, result.log_density
        )

    def log_likelihood(self, model: GARCH, sample: Sample) -> Float[Array, ""]:
        return model._form(sample.exog).log_likelihood(sample.y, sample.length)

    def last_state(self, model: GARCH, sample: Sample) -> ConditionalState:
        return model._form(sample.exog).last_state(sample.y, sample.length)

    def working_floats(self, model: GARCH, time: int, gaps: bool) -> int:
        states = max(model.ar_lags + model.ma_lags, default=0)
        return time * (8 + 2 * model._regressors() + 4 * states**2)


class GarchForecaster(Forecaster[GARCH, ConditionalState]):
    simulates = True

    def predict(self, model: GARCH, state: ConditionalState, future: Future, paths: int) -> Predictive:
        return forecast(model._form(future.exog), state, future, paths)

    def path(self, model: GARCH, state: ConditionalState | None, future: Future) -> Float[Array, " horizon"]:
        form = model._form(future.exog)
        draws = future.shocks
        if draws is None:
            draws = form.dynamics.distribution.sample(future.key, (len(future.exog),))
        return form.drive(form.resting_state() if state is None else state, draws)[0]

    def bootstrap(self, model: GARCH, state: ConditionalState, future: Future, shocks: Array) -> Predictive:
        return bootstrap(model._form(future.exog), state, shocks)


class GarchReport(Report[GARCH]):
    def label(self, model: GARCH) -> str:
        p, asymmetry, q = (leaf.shape[-1] for leaf in (model.alpha, model.gamma, model.beta))
        label = f"ARCH({p})" if model.variant == "garch" and not q else f"{VARIANTS[model.variant]}({p},{q})"
        if model.ar_lags or model.ma_lags:
            label = f"ARMA({_order(model.ar_lags)},{_order(model.ma_lags)})-{label}".replace(" ", "")
        return label if model.distribution == "normal" else f"{label}-{model.distribution}"

    def columns(self, models: GARCH, exog_names: Sequence[str]) -> dict[str, Array]:
        columns = {"mean": models.mean} if models.constant else {}
        for name, lags in ("ar", models.ar_lags), ("ma", models.ma_lags):
            columns |= {f"{name}{lag}": getattr(models, name)[:, i] for i, lag in enumerate(lags)}
        columns["omega"] = models.omega
        for name in "alpha", "gamma", "beta":
            columns |= {f"{name}{i + 1}": column for i, column in enumerate(getattr(models, name).T)}
        columns |= {
            name: getattr(models, name) for name in ("nu", "skew") if getattr(models, name) is not None
        }
        for i, column in enumerate(models.variance_exog):
            columns[f"variance_{exog_names[column]}"] = models.variance_coef[:, i]
        for i, name in enumerate(exog_names[column] for column in models._mean_exog()):
            columns[f"exog_{name}" if name in columns else name] = models.exog_coef[:, i]
        return columns

    def reason(self, model: GARCH, status: Status) -> str | None:
        return {
            Status.DEGENERATE: "there is no variance to model: the series is constant or fitted exactly",
            Status.NOT_CONVERGED: "the optimiser stalled, or the fitted variance is not to be believed: it "
            "is far from that of the data, rests on rare shocks or never forgets its start. Many equal "
            "values, as from thin trading, do that; drop them, or try GARCH(1,1) with normal errors",
            Status.BOUNDARY: "the persistence is one, or a coefficient is at its limit, such as alpha = 0",
        }.get(status)


def _order(lags: tuple[int, ...]) -> int | list[int]:
    return len(lags) if len(lags) == max(lags, default=0) else list(lags)


def _estimator(model: GARCH) -> GarchEstimator:
    kinked = model.variant == "egarch" or model.distribution == "ged"
    return GarchEstimator() if kinked else SmoothGarchEstimator()


def _garch(term: Term, period: Period) -> Recipe:
    if term.name == "arch":
        return Recipe(GARCH, [*term.orders(1, example="p"), 0])
    return Recipe(GARCH, term.orders(0, 2, example="p,q"), {"variant": term.name})


FAMILY = Family(
    models=(GARCH,),
    structure=GarchStructure(),
    parameters=GarchParameters(),
    filter=GarchFilter(),
    forecaster=GarchForecaster(),
    report=GarchReport(),
    estimators={"ml": _estimator},
    grammar=Grammar(
        words=dict.fromkeys(["garch", "arch", "gjr", "egarch", "igarch"], _garch),
        rewrites={"gjr-garch": "gjr", r"-(normal|t|skewt|ged)$": r"(distribution=\1)"},
    ),
    diagnostics=Diagnostics(lambda model: model._held("ar").size + model._held("ma").size),
    picture="volatility",
)
