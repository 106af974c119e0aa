"""Order-selection criteria. Smaller is better, and one that a sample is too short for is infinite."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from jaxts._analysis.algebra.arma_moments import NOT_CAUSAL
from jaxts._analysis.algebra.prediction import whitened
from jaxts._analysis.algebra.recursions import levinson_kernel
from jaxts._analysis.estimators.autoregression import centered
from jaxts._analysis.estimators.penalties import aic, aicc, as_numbers, bic, ratio_or_infinity
from jaxts._analysis.moments.autocorrelation import NO_VARIATION, acvf_kernel
from jaxts._analysis.shared.arguments import (
    as_arma,
    as_series,
    largest_lag,
    report_undefined,
    series_function,
)
from jaxts._analysis.shared.batching import batched
from jaxts._analysis.shared.missing import count
from jaxts._analysis.shared.quantiles import normal_bound
from jaxts._core.errors import one_of
from jaxts._core.types import Numbers

LOG_TWO_PI = 1.8378770664093453


class Criteria(NamedTuple):
    """The exact likelihood of given coefficients, with the variance that maximises it, and the criteria."""

    log_likelihood: Float[Array, "*batch"]
    sigma2: Float[Array, "*batch"]
    aic: Float[Array, "*batch"]
    aicc: Float[Array, "*batch"]
    bic: Float[Array, "*batch"]
    akaike_bic: Float[Array, "*batch"]


class OrderTable(NamedTuple):
    """Criteria of the Yule-Walker autoregressions of order 0, 1, 2, ... along the last axis."""

    order: Int[Array, "*batch"]
    """The order that the chosen criterion picks."""
    log_likelihood: Float[Array, "*batch orders"]
    aic: Float[Array, "*batch orders"]
    aicc: Float[Array, "*batch orders"]
    bic: Float[Array, "*batch orders"]
    akaike_bic: Float[Array, "*batch orders"]
    fpe: Float[Array, "*batch orders"]
    cat: Float[Array, "*batch orders"]


def fpe(sigma2: ArrayLike, order: ArrayLike, n: ArrayLike) -> Array:
    """The final prediction error of an AR(order), sigma2 (n + order) / (n - order), for the ML variance."""
    xp, variance, p, size = as_numbers(sigma2, order, n)
    return ratio_or_infinity(xp, variance * (size + p), size - p)


def akaike_bic(sigma2: ArrayLike, coefficients: ArrayLike, n: ArrayLike, variance: ArrayLike) -> Array:
    """Akaike's 1978 criterion, which Brockwell and Davis call BIC.

    `coefficients` is p + q, and `variance` the mean square of the centred series. A model that explains
    none of it scores infinity, unless it has no coefficients.
    """
    xp, noise, k, size, total = as_numbers(sigma2, coefficients, n, variance)
    explained = xp.where(k == 0, 1, ratio_or_infinity(xp, size * (total - noise), k))
    gain = k * xp.log(xp.where(explained <= 0, xp.inf, explained))
    return (
        xp.maximum(size - k, 1) * xp.log(ratio_or_infinity(xp, size * noise, size - k))
        + size * (1 + LOG_TWO_PI)
        + gain
    )


def cat(variances: ArrayLike, n: ArrayLike) -> Array:
    """Parzen's criterion for orders 0, 1, ..., from the Yule-Walker variances of those orders."""
    xp, errors, size = as_numbers(variances, n)
    size, orders = size[..., None], xp.arange(errors.shape[-1], dtype=errors.dtype)
    precisions = xp.where(orders > 0, (1 - orders / size) * errors[..., :1] / errors, 0)
    values = xp.where(orders > 0, xp.cumsum(precisions, axis=-1) / size - precisions, -1 - 1 / size)
    return xp.where(orders < size, values, xp.inf)


def _criteria(values: Array, ar: Array, ma: Array, k: Array) -> Criteria:
    n, (errors, logs) = count(values), whitened(values, ar, ma)
    sigma2 = jnp.sum(errors**2) / n
    sigma2 = jnp.where(sigma2 > 0, sigma2, jnp.nan)
    value = -(n * (jnp.log(sigma2) + 1 + LOG_TWO_PI) + logs.sum()) / 2
    older = akaike_bic(sigma2, k, n, jnp.nansum(values**2) / n)
    return Criteria(value, sigma2, aic(value, k + 1), aicc(value, k + 1, n), bic(value, k + 1, n), older)


@batched(1, 1, 1)
def _arma_criteria(x: Array, ar: Array, ma: Array, *, demean: bool) -> Criteria:
    return _criteria(centered(x, demean), ar, ma, (jnp.sum(ar != 0) + jnp.sum(ma != 0)).astype(x.dtype))


@batched(1)
def _ar_order(x: Array, *, lags: int, criterion: str, demean: bool) -> OrderTable:
    """The exact likelihood of every Yule-Walker fit, all from one Durbin-Levinson recursion."""
    n, orders = count(x), jnp.arange(lags + 1, dtype=x.dtype)
    recursion = levinson_kernel(acvf_kernel(x, lags=lags, demean=demean))
    fits = jax.vmap(lambda ar, k: _criteria(centered(x, demean), ar, x[:0], k))(
        recursion.coefficients, orders
    )
    scores = {name: getattr(fits, name) for name in ("aic", "aicc", "bic", "akaike_bic")}
    scores |= {"fpe": fpe(fits.sigma2, orders, n), "cat": cat(recursion.variances, n)}
    if criterion == "pacf":
        order = jnp.max(jnp.where(abs(recursion.pacf) * jnp.sqrt(n) > normal_bound(0.95), orders, 0))
    else:
        order = jnp.argmin(jnp.where(orders < n, scores[criterion], jnp.inf))
    return OrderTable(order.astype(np.int32), fits.log_likelihood, **scores)


@series_function
def arma_criteria(x: ArrayLike, ar: Numbers = (), ma: Numbers = (), *, demean: bool = True) -> Criteria:
    """The criteria of any causal coefficients, such as a preliminary estimate's, with sigma2 = S / n.

    As in Brockwell and Davis the non-zero coefficients and the variance are counted, but not the mean.
    """
    ar, ma, _, x = as_arma(ar, ma, x=(as_series(x), 1))
    result = _arma_criteria(x, ar, ma, demean=demean)
    report_undefined(result.log_likelihood, 0, f"{NO_VARIATION}, or {NOT_CAUSAL}")
    return result


@series_function
def ar_order(
    x: ArrayLike, lags: int | None = None, *, criterion: str = "aicc", demean: bool = True
) -> OrderTable:
    """`arma_criteria`, FPE and CAT of the Yule-Walker fits of order 0 to `lags` (default 10 log10 T).

    `criterion` names the column that picks the order, or is "pacf" for the last lag at which the partial
    autocorrelation is beyond 1.96 / sqrt(n).
    """
    one_of("criterion", criterion, [*OrderTable._fields[2:], "pacf"])
    x = as_series(x)
    table = _ar_order(x, lags=largest_lag(lags, x.shape[-1]), criterion=criterion, demean=demean)
    report_undefined(table.log_likelihood, 1, NO_VARIATION)
    return table
