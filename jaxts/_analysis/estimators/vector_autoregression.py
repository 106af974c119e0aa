"""Yule-Walker estimates of a vector autoregression, and the choice of its order."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, ArrayLike, Float, Int

from jaxts._analysis.algebra.vector_recursions import block_toeplitz, whittle_kernel
from jaxts._analysis.estimators.autoregression import sample_mean
from jaxts._analysis.estimators.criteria import LOG_TWO_PI
from jaxts._analysis.estimators.penalties import aic, aicc, bic
from jaxts._analysis.moments.autocorrelation import deviations
from jaxts._analysis.moments.cross_correlation import vector_acvf_kernel
from jaxts._analysis.shared.arguments import as_series, largest_lag, refuse_gaps, report_undefined
from jaxts._analysis.shared.batching import batched
from jaxts._analysis.shared.missing import count, lagged, span
from jaxts._core.errors import one_of, whole_number
from jaxts._core.precision import is_traced, with_precision

_UNDEFINED = "the variables are constant or collinear, or have too few observations for the order"


class VectorEstimate(NamedTuple):
    """The model x[t] - mean = sum(ar[j] (x[t - j - 1] - mean)) + noise."""

    ar: Float[Array, "*batch p k k"]
    sigma2: Float[Array, "*batch k k"]
    """The covariance of the noise."""
    mean: Float[Array, "*batch k"]
    stderr: Float[Array, "*batch p k k"]
    """The large-sample standard errors of `ar`."""


class VectorOrderTable(NamedTuple):
    """Criteria of the Yule-Walker vector autoregressions of order 0, 1, 2, ... along the last axis."""

    order: Int[Array, "*batch"]
    """The order that the chosen criterion picks."""
    log_likelihood: Float[Array, "*batch orders"]
    aic: Float[Array, "*batch orders"]
    aicc: Float[Array, "*batch orders"]
    bic: Float[Array, "*batch orders"]


@batched(2)
def _yule_walker(x: Array, *, order: int, demean: bool) -> VectorEstimate:
    """Whittle's recursion on the sample covariances."""
    k, n = x.shape[1], count(x).min()
    acvf = jnp.where(n > order, vector_acvf_kernel(x, lags=order, demean=demean), jnp.nan)
    recursion = whittle_kernel(acvf)
    sigma2 = recursion.variances[-1]
    past = block_toeplitz(acvf.mT)[:-1, :-1].swapaxes(1, 2).reshape(order * k, order * k)
    variances = jnp.diag(jnp.linalg.inv(past)).reshape(order, 1, k) * jnp.diag(sigma2)[:, None] / n
    ar = jnp.where(jnp.isnan(sigma2).any(), jnp.nan, recursion.coefficients[-1])
    return VectorEstimate(ar, sigma2, sample_mean(x, demean), jnp.sqrt(variances))


@batched(2)
def _order(x: Array, *, lags: int, criterion: str, demean: bool) -> VectorOrderTable:
    """The exact Gaussian likelihood of every order of Whittle's recursion."""
    observed = ~jnp.isnan(x).any(axis=1)
    x = jnp.where(observed[:, None], x, jnp.nan)
    k, n, values = x.shape[1], count(x[:, 0]), deviations(x, demean)
    recursion = whittle_kernel(vector_acvf_kernel(x, lags=lags, demean=demean))
    past = jnp.nan_to_num(jax.vmap(lambda column: lagged(column, jnp.arange(1, lags + 1)), 1, 2)(values))

    def densities(model: tuple[Array, Array]) -> Array:
        factor = jnp.linalg.cholesky(model[1])
        errors = solve_triangular(factor, (values - jnp.einsum("jab,tjb->ta", model[0], past)).T, lower=True)
        return -(k * LOG_TWO_PI + jnp.sum(errors**2, axis=0)) / 2 - jnp.log(jnp.diag(factor)).sum()

    # A fit reproduces the sample moments, so the lower orders are its exact predictors of the first rows.
    table = lax.map(densities, (recursion.coefficients, recursion.variances))
    orders, age = jnp.arange(lags + 1), jnp.arange(len(x)) - span(x[:, 0])[0]
    terms = jnp.take_along_axis(table, jnp.clip(age, 0, orders[:, None]), axis=0)
    value = jnp.where(observed, terms, 0).sum(axis=1)
    parameters = (orders * k * k + 1).astype(x.dtype)
    scores = {
        "aic": aic(value, parameters),
        "aicc": aicc(value, parameters, n * k),
        "bic": bic(value, parameters, n),
    }
    scores = {name: jnp.where(jnp.isnan(score), jnp.inf, score) for name, score in scores.items()}
    return VectorOrderTable(jnp.argmin(scores[criterion]).astype(np.int32), value, **scores)


@with_precision
def vector_yule_walker(x: ArrayLike, order: int = 1, *, demean: bool = True) -> VectorEstimate:
    """The Yule-Walker VAR(order) of a vector series (..., T, k): always causal, and not the OLS fit.

    Gaps are treated as in `jaxts.moments.acvf`.
    """
    order = whole_number("order", order)
    estimate = _yule_walker(as_series(x, rank=2, minimum=order + 1), order=order, demean=demean)
    report_undefined(estimate.sigma2, 2, _UNDEFINED)
    return estimate


@with_precision
def vector_ar_order(
    x: ArrayLike, lags: int | None = None, *, criterion: str = "aicc", demean: bool = True
) -> VectorOrderTable:
    """Criteria of `vector_yule_walker` fits of order 0 to `lags`, from each fit's exact likelihood.

    As in Brockwell and Davis order p has p k**2 + 1 parameters. An order too high for the sample scores
    infinity. Rows count only if complete, and gaps are refused.
    """
    one_of("criterion", criterion, ["aic", "aicc", "bic"])
    x = as_series(x, rank=2)
    if not is_traced(x):
        refuse_gaps(np.asarray(x).sum(axis=-1), "vector_ar_order")
    time, k = x.shape[-2:]
    widest = min(largest_lag(None, time), time // (2 * k)) if lags is None else largest_lag(lags, time)
    table = _order(x, lags=widest, criterion=criterion, demean=demean)
    report_undefined(table.log_likelihood[..., 0], 0, _UNDEFINED)
    return table
