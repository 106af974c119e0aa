"""The record of exponential smoothing."""

import dataclasses
from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxts._core.constraints import safe_exp
from jaxts._core.precision import is_traced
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
from jaxts._families.smoothing.fields import Smoothing, either
from jaxts._families.smoothing.filter import SmoothingFilter
from jaxts._families.smoothing.forecast import SmoothingForecaster
from jaxts._families.smoothing.model import ExponentialSmoothing, check_regressors
from jaxts._families.smoothing.recursions import is_unsound

_LETTERS = {None: "N", "additive": "A", "damped": "Ad", "multiplicative": "M"}
# How far the logarithm of a seasonal term may lie from their mean, since the recursion divides by it.
_WIDEST_SEASON = 10.0


class SmoothingStructure(Structure[Smoothing]):
    def traits(self, model: Smoothing) -> Traits:
        return Traits(model.alpha.shape, model.exog_coef.shape[-1], period=model.period)

    def config(self, model: Smoothing) -> dict[str, object]:
        names = "trend", "seasonal", "period", "error"
        return {name: getattr(model, name) for name in names} | {"fixed": dict(model.fixed)}

    def sized(self, model: Smoothing, regressors: int, outputs: int | None) -> Smoothing:
        check_regressors(model, regressors)
        return with_regressors(model, model.exog_coef, regressors)

    def positive(self, model: Smoothing) -> Bool[np.ndarray, "*series"] | bool:
        return False if is_traced(model._form.positive) else np.asarray(model._form.positive)


class SmoothingParameters(Parameters[Smoothing]):
    requirements = (
        "sigma2 cannot be negative, and a multiplicative season needs positive terms and a positive "
        "first level"
    )

    def unconstrain(self, model: Smoothing) -> Float[Array, " free"]:
        blocks, positive = coordinates.to_blocks(model), model._form.positive
        if positive is not False:
            first = either(positive, blocks["initial_level"] + _first_growth(model, blocks), 1)
            blocks["initial_level"] = either(positive, jnp.log(first), blocks["initial_level"])
        return jnp.append(coordinates.to_vector(model, blocks, OPEN_SIMPLEX), jnp.log(model.sigma2))

    def constrain(self, model: Smoothing, vector: Float[Array, " free"]) -> Smoothing:
        blocks = coordinates.from_vector(model, vector[:-1], OPEN_SIMPLEX)
        form = model._form
        if form.product is not False:
            size = jnp.maximum(
                jnp.abs(coordinates.zero_sum(blocks["initial_seasonal"])).max(), _WIDEST_SEASON
            )
            blocks["initial_seasonal"] *= either(form.product, _WIDEST_SEASON / size, 1)
        if form.positive is not False:
            growth = _first_growth(coordinates.with_weights(model, blocks), blocks)
            # The floor keeps a tiny level from being lost in the sum with the trend.
            floor = 8 * jnp.finfo(vector.dtype).eps * jnp.abs(growth)
            level = jnp.maximum(safe_exp(blocks["initial_level"]), floor) - growth
            blocks["initial_level"] = either(form.positive, level, blocks["initial_level"])
        return replaced(coordinates.from_blocks(model, blocks), sigma2=safe_exp(vector[-1]))

    def valid(self, model: Smoothing) -> Bool[Array, ""]:
        if model._form.product is False:
            return model.sigma2 >= 0
        growth = 0 if model.initial_trend is None else model.initial_trend * model._damping
        unsound = is_unsound(model, model.initial_level + growth, model.initial_seasonal.min())
        return (model.sigma2 >= 0) & ~unsound

    def local(self, model: Smoothing) -> Chart[Smoothing]:
        point = coordinates.to_vector(model, coordinates.to_blocks(model), CLOSED_SIMPLEX)
        held = coordinates.held(model, len(point))

        def model_at(vector: Array) -> Smoothing:
            blocks = coordinates.from_vector(model, on_edges(vector[:-1], point, held), CLOSED_SIMPLEX)
            return replaced(coordinates.from_blocks(model, blocks), sigma2=jnp.exp(vector[-1]))

        return Chart(jnp.append(point, jnp.log(model.sigma2)), model_at)


def _first_growth(model: Smoothing, blocks: coordinates.Blocks) -> Array:
    """What the trend adds before the first value. Only the level after that must be positive."""
    return either(model._form.trended, blocks["initial_trend"].sum() * model._damping, 0)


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
            Status.NOT_CONVERGED: "the optimiser stalled (raise max_steps), beta and gamma are so large that "
            "the recursion amplifies old errors (fix them lower), or a multiplicative model is about to "
            "forecast values that are not positive (drop its trend or season)",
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
