"""The record of the Theta models."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import logit
from jaxtyping import Array, Bool, Float

from jaxts._core.constraints import CONSTRAINTS, safe_exp
from jaxts._core.status import Status
from jaxts._families.contract import Chart, Diagnostics, Family, Parameters, Report, Structure, Traits
from jaxts._families.fields import replaced
from jaxts._families.grammar import Grammar, Period, Recipe, Term
from jaxts._families.theta.estimator import ThetaEstimator, at_edge, weights_of, with_weights
from jaxts._families.theta.filter import ThetaFilter, ThetaForecaster
from jaxts._families.theta.model import Theta

# By `dynamic` and `optimized`, as Fiorucci et al. name them.
_LABELS = {(True, True): "DOTM", (True, False): "DSTM", (False, True): "OTM", (False, False): "STM"}


class ThetaStructure(Structure[Theta]):
    def traits(self, model: Theta) -> Traits:
        return Traits(model.alpha.shape, period=model.period)

    def config(self, model: Theta) -> dict[str, object]:
        return {name: getattr(model, name) for name in ("period", "dynamic", "optimized")}


class ThetaParameters(Parameters[Theta]):
    """The season and a fixed slope are found outside the likelihood, and have no coordinates."""

    requirements = (
        "alpha must lie from 0 to 1, theta be at least 1, the seasonal factors be positive and sigma2 not "
        "be negative"
    )

    def unconstrain(self, model: Theta) -> Float[Array, " free"]:
        return _vector(model, logit(weights_of(model)))

    def constrain(self, model: Theta, vector: Float[Array, " free"]) -> Theta:
        return _model(model, vector, CONSTRAINTS["unit"].bound(_weights(vector), (2,)))

    def valid(self, model: Theta) -> Bool[Array, ""]:
        weighted = (model.alpha >= 0) & (model.alpha <= 1) & (model.theta >= 1)
        return weighted & (model.sigma2 >= 0) & jnp.all(model.seasonal_factors > 0)

    def local(self, model: Theta) -> Chart[Theta]:
        weights, held = weights_of(model), at_edge(model)
        return Chart(
            _vector(model, weights),
            lambda vector: _model(model, vector, jnp.where(held, weights, _weights(vector))),
        )


def _vector(model: Theta, weights: Float[Array, "2"]) -> Array:
    return jnp.append(weights[: 1 + model.optimized], jnp.log(model.sigma2))


def _weights(vector: Array) -> Float[Array, "2"]:
    return jnp.resize(vector[:-1], (2,))


def _model(model: Theta, vector: Array, weights: Float[Array, "2"]) -> Theta:
    return replaced(with_weights(model, weights), sigma2=safe_exp(vector[-1]))


class ThetaReport(Report[Theta]):
    def label(self, model: Theta) -> str:
        label = f"Theta({_LABELS[model.dynamic, model.optimized]})"
        return f"{label}[{model.period}]" if model.period > 1 else label

    def columns(self, models: Theta, exog_names: Sequence[str]) -> dict[str, Array]:
        names = "alpha", "theta", "slope", "sigma2"
        return {name: getattr(models, name) for name in names if getattr(models, name) is not None}

    def facts(self, models: Theta) -> dict[str, np.ndarray]:
        if models.period == 1:
            return {}
        moved = (abs(np.asarray(part)) > 0 for part in (models.seasonal_factors - 1, models.seasonal_offsets))
        kinds = np.select([rows.any(axis=1) for rows in moved], ["multiplicative", "additive"], "none")
        return {"season": kinds.astype(object)}

    def reason(self, model: Theta, status: Status) -> str | None:
        return "alpha or theta is at its limit" if status == Status.BOUNDARY else None


def _theta(term: Term, period: Period) -> Recipe:
    kinds = {label.lower(): options for options, label in _LABELS.items()}
    (kind,) = term.orders(0, 1, example="DOTM") or ["dotm"]
    if not isinstance(kind, str) or kind not in kinds:
        raise ValueError(f"the kinds of Theta are {', '.join(_LABELS.values())}")
    season = term.options.get("period") or (period() or 1 if term.period is None else term.period)
    options = dict(zip(("dynamic", "optimized"), kinds[kind], strict=True))
    return Recipe(Theta, [], options | {"period": season}, True)


FAMILY = Family(
    models=(Theta,),
    structure=ThetaStructure(),
    parameters=ThetaParameters(),
    filter=ThetaFilter(),
    forecaster=ThetaForecaster(),
    report=ThetaReport(),
    estimators={"ml": lambda _: ThetaEstimator()},
    grammar=Grammar({"theta": _theta}),
    diagnostics=Diagnostics(lambda model: 1),
)
