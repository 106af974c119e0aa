"""The record of vector autoregressions and vector ARMA models."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxts._core.constraints import CONSTRAINTS
from jaxts._core.limits import check_state_dimension
from jaxts._core.status import Status
from jaxts._families.contract import Chart, Diagnostics, Family, Parameters, Report, Structure, Traits
from jaxts._families.fields import replaced
from jaxts._families.grammar import Grammar, Recipe
from jaxts._families.registry import label_of
from jaxts._families.shared.linear import Linear
from jaxts._families.varma.constraints import causal_from, companion, free_from, well_conditioned_matrices
from jaxts._families.varma.estimator import VarmaEstimator
from jaxts._families.varma.model import VAR, VARMA
from jaxts._statespace.products import covariance_root
from jaxts._statespace.stationary import stationary_cov


class VarmaStructure(Structure[VARMA]):
    def traits(self, model: VARMA) -> Traits:
        return Traits(model.mean.shape[:-1], model.exog_coef.shape[-2], model.mean.shape[-1])

    def config(self, model: VARMA) -> dict[str, Any]:
        orders = {"p": model.order[0]} | ({} if isinstance(model, VAR) else {"q": model.order[1]})
        return orders | {"constant": model.constant}

    def sized(self, model: VARMA, regressors: int, outputs: int | None) -> VARMA:
        (p, q), k, (*batch, own_regressors, own) = model.order, outputs or 0, model.exog_coef.shape
        if not k:
            raise ValueError(f"{label_of(model)} needs series of shape (time, variables)")
        if own not in (0, k) or own_regressors not in (0, regressors):
            raise ValueError(
                f"the model has {own} variables and {own_regressors} regressors, "
                f"but the data have {k} and {regressors}"
            )
        check_state_dimension(k * max(p, q + 1))
        sized = model if own_regressors else replaced(model, exog_coef=np.zeros((*batch, regressors, k)))
        if own:
            return sized
        return replaced(
            sized, ar=np.zeros((p, k, k)), ma=np.zeros((q, k, k)), mean=np.zeros(k), sigma2=np.eye(k)
        )


class VarmaParameters(Parameters[VARMA]):
    requirements = (
        "sigma2 must be a covariance matrix, and ar must be causal, or the series has no stationary "
        "distribution"
    )

    def unconstrain(self, model: VARMA) -> Float[Array, " free"]:
        root = covariance_root(jnp.asarray(model.sigma2))
        return _packed(model, free_from(jnp.asarray(model.ar), root), free_from(-jnp.asarray(model.ma), root))

    def constrain(self, model: VARMA, vector: Float[Array, " free"]) -> VARMA:
        model = _unpacked(model, vector)
        root = covariance_root(model.sigma2)
        ar, ma = (causal_from(well_conditioned_matrices(free, root), root) for free in (model.ar, model.ma))
        return replaced(model, ar=ar, ma=-ma)

    def valid(self, model: VARMA) -> Bool[Array, ""]:
        sigma2, ar = lax.stop_gradient((model.sigma2, model.ar))
        holds = jnp.isfinite(covariance_root(sigma2)).all()
        if not len(ar):
            return holds
        transition = companion(ar, len(ar))
        return holds & jnp.isfinite(stationary_cov(transition, jnp.zeros_like(transition))).all()

    def local(self, model: VARMA) -> Chart[VARMA]:
        return Chart(_packed(model, model.ar, model.ma), partial(_unpacked, model))


def _packed(model: VARMA, ar: Array, ma: Array) -> Float[Array, " free"]:
    parts = ar, ma, model.mean[: len(model.mean) * model.constant], model.exog_coef
    return jnp.concatenate([*(part.ravel() for part in parts), CONSTRAINTS["covariance"].free(model.sigma2)])


def _unpacked(model: VARMA, vector: Array) -> VARMA:
    sizes = model.ar.size, model.ma.size, len(model.mean) * model.constant, model.exog_coef.size
    ar, ma, mean, exog_coef, cov = jnp.split(vector, np.cumsum(sizes))
    return replaced(
        model,
        ar=ar.reshape(model.ar.shape),
        ma=ma.reshape(model.ma.shape),
        mean=mean if model.constant else model.mean,
        exog_coef=exog_coef.reshape(model.exog_coef.shape),
        sigma2=CONSTRAINTS["covariance"].bound(cov, model.sigma2.shape),
    )


class VarmaFilter(Linear[VARMA]):
    def working_floats(self, model: VARMA, time: int, gaps: bool) -> int:
        (p, q), k = model.order, model.mean.shape[-1]
        size = k * (max(p, q + 1) + 1)
        return (
            time * (size**2 * (gaps or q > 0) + 4 * (size + model.exog_coef.shape[-2]) + 16 * k * (q > 0))
            + 64 * size**2
        )


class VarmaReport(Report[VARMA]):
    def label(self, model: VARMA) -> str:
        return f"VAR({model.order[0]})" if isinstance(model, VAR) else "VARMA({},{})".format(*model.order)

    def columns(self, models: VARMA, exog_names: Sequence[str]) -> dict[str, Array]:
        columns, k = {}, models.mean.shape[-1]
        for name, matrices in (("ar", models.ar), ("ma", models.ma)):
            for lag, i, j in np.ndindex(matrices.shape[1:]):
                columns[f"{name}{lag + 1}_{i + 1}_{j + 1}"] = matrices[:, lag, i, j]
        columns |= {f"mean_{i + 1}": models.mean[:, i] for i in range(k * models.constant)}
        last = {f"sigma2_{i + 1}_{j + 1}": models.sigma2[:, i, j] for i in range(k) for j in range(i + 1)}
        for column, i in np.ndindex(len(exog_names), k):
            name = f"{exog_names[column]}_{i + 1}"
            columns[f"exog_{name}" if name in columns or name in last else name] = models.exog_coef[
                :, column, i
            ]
        return columns | last

    def reason(self, model: VARMA, status: Status) -> str | None:
        if status == Status.NOT_IDENTIFIED:
            return "a variable is constant, hardly observed, or collinear with the others and their lags"
        return None


_LINEAR = VarmaFilter(VARMA._build)

FAMILY = Family(
    models=(VAR, VARMA),
    structure=VarmaStructure(),
    parameters=VarmaParameters(),
    filter=_LINEAR,
    forecaster=_LINEAR,
    report=VarmaReport(),
    estimators={"ml": lambda _: VarmaEstimator()},
    grammar=Grammar(
        {
            "var": lambda term, _: Recipe(VAR, term.orders(1, example="p")),
            "varma": lambda term, _: Recipe(VARMA, term.orders(2, example="p,q")),
        }
    ),
    diagnostics=Diagnostics(lambda model: sum(model.order), joint=True),
)
