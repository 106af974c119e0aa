"""The record of exponential smoothing."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxts._core.constraints import safe_exp
from jaxts._core.simplex import CLOSED_SIMPLEX, OPEN_SIMPLEX, on_edges
from jaxts._core.status import Status
from jaxts._families.contract import (
    Chart,
    Diagnostics,
    Family,
    Parameters,
    Report,
    Structure,
    Traits,
)
from jaxts._families.fields import field_columns, replaced, with_regressors
from jaxts._families.grammar import Grammar, Period, Recipe, Term
from jaxts._families.smoothing import coordinates
from jaxts._families.smoothing.estimator import SmoothingEstimator
from jaxts._families.smoothing.fields import Smoothing
from jaxts._families.smoothing.filter import SmoothingFilter, SmoothingForecaster
from jaxts._families.smoothing.model import ExponentialSmoothing, check_regressors

_LETTERS = {None: "N", "additive": "A", "damped": "Ad", "multiplicative": "M"}
# The largest spread of the logarithms of the seasonal terms, which the recursion divides by.
_WIDEST_SEASON = 3.0


class SmoothingStructure(Structure[Smoothing]):
    def traits(self, model: Smoothing) -> Traits:
        return Traits(model.alpha.shape, model.exog_coef.shape[-1], period=model.period)

    def config(self, model: Smoothing) -> dict[str, Any]:
        names = "trend", "seasonal", "period", "error"
        return {name: getattr(model, name) for name in names} | {"fixed": dict(model.fixed)}

    def sized(self, model: Smoothing, regressors: int, outputs: int | None) -> Smoothing:
        check_regressors(model, regressors)
        return with_regressors(model, model.exog_coef, regressors)

    def positive(self, model: Smoothing) -> bool:
        return not model._linear


class SmoothingParameters(Parameters[Smoothing]):
    requirements = (
        "sigma2 cannot be negative, and a multiplicative season needs positive terms and a positive "
        "first level"
    )

    def unconstrain(self, model: Smoothing) -> Float[Array, " free"]:
        blocks = coordinates.to_blocks(model)
        if not model._linear:
            blocks["initial_level"] = jnp.log(blocks["initial_level"] + _first_growth(model, blocks))
        return jnp.append(coordinates.to_vector(model, blocks, OPEN_SIMPLEX), jnp.log(model.sigma2))

    def constrain(self, model: Smoothing, vector: Float[Array, " free"]) -> Smoothing:
        blocks = coordinates.from_vector(model, vector[:-1], OPEN_SIMPLEX)
        if model.seasonal == "multiplicative":
            size = jnp.sqrt(
                jnp.maximum(jnp.sum(blocks["initial_seasonal"] ** 2) / model.period, _WIDEST_SEASON**2)
            )
            blocks["initial_seasonal"] *= _WIDEST_SEASON / size
        if not model._linear:
            growth = _first_growth(coordinates.with_weights(model, blocks), blocks)
            # The floor keeps a tiny level from being lost in the sum with the trend.
            floor = 8 * jnp.finfo(vector.dtype).eps * jnp.abs(growth)
            blocks["initial_level"] = jnp.maximum(safe_exp(blocks["initial_level"]), floor) - growth
        return replaced(coordinates.from_blocks(model, blocks), sigma2=safe_exp(vector[-1]))

    def valid(self, model: Smoothing) -> Bool[Array, ""]:
        if model.seasonal != "multiplicative" or model.initial_seasonal is None:
            return model.sigma2 >= 0
        growth = 0 if model.initial_trend is None else model.initial_trend * _damping(model)
        return (model.sigma2 >= 0) & (model.initial_level + growth > 0) & jnp.all(model.initial_seasonal > 0)

    def local(self, model: Smoothing) -> Chart[Smoothing]:
        point = coordinates.to_vector(model, coordinates.to_blocks(model), CLOSED_SIMPLEX)
        held = coordinates.held(model, len(point))

        def model_at(vector: Array) -> Smoothing:
            blocks = coordinates.from_vector(model, on_edges(vector[:-1], point, held), CLOSED_SIMPLEX)
            return replaced(coordinates.from_blocks(model, blocks), sigma2=jnp.exp(vector[-1]))

        return Chart(jnp.append(point, jnp.log(model.sigma2)), model_at)


def _damping(model: Smoothing) -> Array | float:
    return 1.0 if model.damping is None else model.damping


def _first_growth(model: Smoothing, blocks: coordinates.Blocks) -> Array:
    """What the trend adds before the first value. Only the level after that must be positive."""
    return blocks["initial_trend"].sum() * _damping(model)


class SmoothingReport(Report[Smoothing]):
    def label(self, model: Smoothing) -> str:
        label = f"ETS({_LETTERS[model.error]},{_LETTERS[model.trend]},{_LETTERS[model.seasonal]})"
        return f"{label}[{model.period}]" if model.seasonal else label

    def columns(self, models: Smoothing, exog_names: Sequence[str]) -> dict[str, Array]:
        taken = {field.name for field in dataclasses.fields(models)}
        return field_columns(models, [f"exog_{name}" if name in taken else name for name in exog_names])

    def reason(self, model: Smoothing, status: Status) -> str | None:
        return {
            Status.INVALID_DATA: "a multiplicative model needs positive values; use an additive one",
            Status.NOT_CONVERGED: "the optimiser stalled, or its beta and gamma are so large that the "
            "recursion amplifies old errors; raise max_steps, or fix beta or gamma lower",
            Status.BOUNDARY: "a smoothing weight or the damping is at its limit",
        }.get(status)


def _weights(model: Smoothing) -> int:
    return sum(weight is not None for weight in (model.alpha, model.beta, model.gamma, model.damping)) - len(
        model.fixed
    )


def _ets(term: Term, period: Period) -> Recipe:
    letters, meanings = (
        term.orders(3, example="error,trend,season"),
        {v.lower(): k for k, v in _LETTERS.items()},
    )
    if not all(isinstance(letter, str) and letter in meanings for letter in letters):
        raise ValueError("the error is A or M, the trend N, A or Ad, and the season N, A or M")
    error, trend, seasonal = map(meanings.get, letters)
    options = {"error": error, "trend": trend, "seasonal": seasonal}
    return Recipe(
        ExponentialSmoothing,
        [],
        options | ({"period": term.season(period)} if seasonal else {}),
        bool(seasonal),
    )


FAMILY = Family(
    models=(ExponentialSmoothing,),
    structure=SmoothingStructure(),
    parameters=SmoothingParameters(),
    filter=SmoothingFilter(),
    forecaster=SmoothingForecaster(),
    report=SmoothingReport(),
    estimators={"ml": lambda _: SmoothingEstimator()},
    grammar=Grammar({"ets": _ets}, {"ses": "ets(A,N,N)", "holt": "ets(A,A,N)", "holt-winters": "ets(A,A,A)"}),
    diagnostics=Diagnostics(_weights),
)
