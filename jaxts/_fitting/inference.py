"""Standard errors from the autodiff Hessian, and information criteria."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxts._analysis.estimators.penalties import aic, aicc, bic
from jaxts._core.batch import Sample
from jaxts._core.precision import namespace
from jaxts._families.contract import M
from jaxts._families.registry import family_of

CRITERIA = ("aicc", "aic", "bic")
COVARIANCES = ("hessian", "sandwich")


def criterion(name: str, log_likelihood: Any, n_params: Any, nobs: Any) -> Any:
    if name == "aic":
        return aic(log_likelihood, n_params)
    return (aicc if name == "aicc" else bic)(log_likelihood, n_params, namespace(nobs).maximum(nobs, 1))


def standard_errors(kind: str, model: M, dropped: Bool[Array, " regressors"], sample: Sample) -> M:
    """One series' standard errors, as a model's leaves. NaN if fixed or the information is singular."""
    sample = Sample(sample.y, jnp.where(dropped[None], 0, sample.exog), sample.length, sample.gaps)
    family = family_of(model)
    point, model_at = family.parameters.local(model)
    information = -jax.hessian(lambda free: family.filter.log_likelihood(model_at(free), sample))(point)
    cov = inverse_information(information)
    if kind == "sandwich":
        scores = jax.jacfwd(lambda free: family.filter.run(model_at(free), None, sample)[1].log_density)(
            point
        )
        cov = cov @ (scores.T @ scores) @ cov

    def error(slopes: Array) -> Array:
        variance = jnp.sum(slopes @ cov * slopes, axis=-1)
        return jnp.sqrt(jnp.where(variance > 0, variance, jnp.nan))

    jacobian = jax.jacfwd(lambda free: eqx.filter(model_at(free), eqx.is_inexact_array))(point)
    return eqx.combine(jax.tree.map(error, jacobian), eqx.filter(model, eqx.is_inexact_array, inverse=True))


def inverse_information(information: Float[Array, "free free"]) -> Float[Array, "free free"]:
    """Zero for coordinates that the likelihood ignores; all NaN unless the rest is positive definite."""
    ignored = jnp.all(information == 0, axis=0)
    scales = jax.lax.rsqrt(jnp.where(ignored, 1, jnp.diag(information)))
    scaled = information * scales * scales[:, None] + jnp.diag(ignored.astype(information.dtype))
    finite = jnp.isfinite(scaled).all()
    values, vectors = jnp.linalg.eigh(jnp.where(finite, scaled, 0))
    regular = values.min(initial=1) > jnp.finfo(values.dtype).eps ** 0.6
    kept = jnp.where(ignored, 0, scales)[:, None] * vectors
    return jnp.where(regular, kept / values @ kept.T, jnp.nan)
