"""The record of threshold autoregressions."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import ndtri
from jaxtyping import Array, Float, Int

from jaxts._core.batch import Sample
from jaxts._core.status import Status
from jaxts._families.contract import (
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
from jaxts._families.grammar import Grammar, Period, Recipe, Term
from jaxts._families.predictive import Simulated
from jaxts._families.threshold.estimator import ThresholdSearch, lag_matrix
from jaxts._families.threshold.model import ThresholdAR

_BURN_IN = 500


class Recent(NamedTuple):
    values: Float[Array, " memory"]
    """The latest first."""
    unused: Int[Array, ""]
    """How many rows must still pass before the likelihood begins."""


class ThresholdStructure(Structure[ThresholdAR]):
    def traits(self, model: ThresholdAR) -> Traits:
        return Traits(model.threshold.shape, takes_gaps=False)

    def config(self, model: ThresholdAR) -> dict[str, Any]:
        return {
            "orders": list(model.orders),
            "delay": list(model.delays),
            "threshold": None if model.searched else 0.0,
            "trim": model.trim,
            "hold_back": model.hold_back,
        }


class ThresholdParameters(Parameters[ThresholdAR]):
    requirements = "sigma2 must not be negative"


class ThresholdFilter(Filter[ThresholdAR, Recent]):
    def run(self, model: ThresholdAR, state: Recent | None, sample: Sample) -> tuple[Recent, OneStep]:
        if state is None:
            state = Recent(jnp.zeros(model._memory(), sample.y.dtype), jnp.int32(model.hold_back))
        y = jnp.where(sample.inside, sample.y, 0)
        lagged = lag_matrix(y, state.values)
        mean, variance = model._regime(lagged[:-1])
        used = sample.inside & (jnp.arange(len(y)) >= state.unused)
        standardized = (y - mean) * lax.rsqrt(variance)
        log_density = jnp.where(used, -(jnp.log(2 * np.pi * variance) + standardized**2) / 2, 0)
        shown = (jnp.where(used, values, jnp.nan) for values in (mean, variance, standardized))
        following = Recent(lagged[sample.length], jnp.maximum(state.unused - sample.length, 0))
        return following, OneStep._make([*shown, log_density])

    def working_floats(self, model: ThresholdAR, time: int, gaps: bool) -> int:
        return 6 * time * (max(model.orders) + 3) ** 2


class ThresholdForecaster(Forecaster[ThresholdAR, Recent]):
    simulates = True

    def predict(self, model: ThresholdAR, state: Recent, future: Future, paths: int) -> Simulated:
        grid = ndtri((jnp.arange(paths, dtype=model.sigma2.dtype) + 0.5) / paths)
        grid = jnp.broadcast_to(grid / grid.std(ddof=1), (len(future.exog), paths))
        shocks = jax.random.permutation(future.key, grid, axis=1, independent=True)
        return Simulated(jax.vmap(model._run, (None, 1), 1)(_known(model, state), shocks))

    def path(self, model: ThresholdAR, state: Recent | None, future: Future) -> Float[Array, " horizon"]:
        horizon, dtype = len(future.exog), model.sigma2.dtype
        if state is None:
            shocks = jax.random.normal(future.key, (_BURN_IN + horizon,), dtype)
            return model._run(jnp.full(model._memory(), model.threshold), shocks)[_BURN_IN:]
        shocks = jax.random.normal(future.key, (horizon,), dtype) if future.shocks is None else future.shocks
        return model._run(_known(model, state), shocks)


def _known(model: ThresholdAR, state: Recent) -> Float[Array, " memory"]:
    """The latest values; NaN for those before the series began."""
    return jnp.where(jnp.arange(model._memory()) < model.hold_back - state.unused, state.values, jnp.nan)


class ThresholdReport(Report[ThresholdAR]):
    def label(self, model: ThresholdAR) -> str:
        return "ThresholdAR({},{})".format(*model.orders)

    def columns(self, models: ThresholdAR, exog_names: Sequence[str]) -> dict[str, Array]:
        columns = {"threshold": models.threshold, "delay": models.delay}
        for regime, (name, ar) in enumerate([("lower", models.lower_ar), ("upper", models.upper_ar)]):
            columns[f"{name}_intercept"] = models.intercept[:, regime]
            columns |= {f"{name}_ar{lag + 1}": ar[:, lag] for lag in range(ar.shape[1])}
            columns[f"{name}_sigma2"] = models.sigma2[:, regime]
        return columns

    def reason(self, model: ThresholdAR, status: Status) -> str | None:
        if status == Status.NOT_IDENTIFIED:
            return "the threshold leaves one regime too few rows, as when most values are equal"
        return None


def _threshold(term: Term, period: Period) -> Recipe:
    orders = term.orders(1, 2, example="lower order, upper order")
    return Recipe(ThresholdAR, [orders if len(orders) == 2 else orders[0]])


FAMILY = Family(
    models=(ThresholdAR,),
    structure=ThresholdStructure(),
    parameters=ThresholdParameters(),
    filter=ThresholdFilter(),
    forecaster=ThresholdForecaster(),
    report=ThresholdReport(),
    estimators={"ml": lambda _: ThresholdSearch()},
    grammar=Grammar(dict.fromkeys(["setar", "thresholdar"], _threshold)),
    diagnostics=Diagnostics(lambda model: max(model.orders)),
)
