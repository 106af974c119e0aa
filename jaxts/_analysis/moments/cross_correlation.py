"""Sample moments between series. Lag h pairs the first series at t + h with the second at t."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxts._analysis.algebra.arma_moments import NOT_CAUSAL
from jaxts._analysis.algebra.prediction import whitened
from jaxts._analysis.algebra.recursions import levinson_kernel
from jaxts._analysis.moments.autocorrelation import NO_VARIATION, acf_kernel, deviations
from jaxts._analysis.shared.arguments import (
    array_function,
    as_arma,
    as_arrays,
    as_series,
    largest_lag,
    report,
    report_undefined,
    series_function,
)
from jaxts._analysis.shared.batching import batched, portable
from jaxts._analysis.shared.linear import fft_size
from jaxts._analysis.shared.missing import count, unit_scaled
from jaxts._core.precision import is_traced, namespace
from jaxts._core.types import Numbers


def cross_moments(
    x: Float[Array, "time k *lanes"], *, lags: int, demean: bool = True, scaled: bool = False
) -> Float[Array, "lags+1 k k *lanes"]:
    """Covariance matrices, or if `scaled` correlations: the inverse FFT of the cross-periodograms."""
    xp, values, size = namespace(x), deviations(x, demean), fft_size(len(x) + lags)
    transform = xp.fft.rfft(unit_scaled(values) if scaled else values, size, axis=0)
    sums = xp.fft.irfft(transform[:, :, None] * transform[:, None].conj(), size, axis=0)[: lags + 1]
    divisors = xp.sqrt(xp.moveaxis(xp.diagonal(sums[0]), -1, 0) if scaled else count(x))
    return sums / xp.where(divisors > 0, divisors[:, None] * divisors, np.nan)


vector_acvf_kernel = portable(2)(cross_moments)


@portable(1, 1)
def _cross(x: Array, other: Array, *, lags: int, demean: bool, scaled: bool) -> Array:
    xp = namespace(x, other)
    matrices = cross_moments(xp.stack([x, other], axis=1), lags=lags, demean=demean, scaled=scaled)
    return xp.concatenate([matrices[:0:-1, 1, 0], matrices[:, 0, 1]])


@batched(1, 1, 1)
def _prewhiten(x: Array, ar: Array, ma: Array, *, demean: bool) -> Array:
    missing = jnp.isnan(x)
    return jnp.where(
        missing, jnp.nan, whitened(jnp.where(missing, jnp.nan, deviations(x, demean)), ar, ma)[0]
    )


@batched(1, 1)
def _prewhitened_ccf(x: Array, other: Array, *, lags: int, order: int, search: bool, shared: bool) -> Array:
    def autoregression(x: Array) -> Array:
        recursion = levinson_kernel(acf_kernel(x, lags=order))
        orders = jnp.arange(order + 1, dtype=x.dtype)
        aic = jnp.where(orders < count(x) / 2, count(x) * jnp.log(recursion.variances) + 2 * orders, jnp.inf)
        return recursion.coefficients[jnp.argmin(aic) if search else order]

    ar = autoregression(x)
    filters = jnp.stack([ar, ar if shared else autoregression(other)])
    first, second = _prewhiten(jnp.stack([x, other]), filters, ar[:0], demean=True)
    return _cross(first, second, lags=lags, demean=True, scaled=True)


def _pair(x: Numbers, other: Numbers, lags: int | None) -> tuple[list[Any], int]:
    pair = as_arrays(x=(as_series(x), 1), other=(as_series(other, name="other"), 1))
    lengths = [series.shape[-1] for series in pair]
    if lengths[0] != lengths[1]:
        raise ValueError(f"x has {lengths[0]} rows and other {lengths[1]}; align them, padding with NaN")
    return pair, largest_lag(lags, lengths[0])


@series_function
def ccvf(
    x: ArrayLike, other: ArrayLike, lags: int | None = None, *, demean: bool = True
) -> Float[Array, "*batch 2*lags+1"]:
    """Sample Cov(x[t + h], other[t]) for h = -lags to `lags`, with divisor n. Gaps are as in `acvf`."""
    pair, lags = _pair(x, other, lags)
    result = _cross(*pair, lags=lags, demean=demean, scaled=False)
    report_undefined(result, 1, "a series has no observations")
    return result


@series_function
def ccf(
    x: ArrayLike, other: ArrayLike, lags: int | None = None, *, demean: bool = True
) -> Float[Array, "*batch 2*lags+1"]:
    """Sample Corr(x[t + h], other[t]) for h = -lags to `lags`. If `x` leads by d the peak is at h = -d."""
    pair, lags = _pair(x, other, lags)
    result = _cross(*pair, lags=lags, demean=demean, scaled=True)
    report_undefined(result, 1, NO_VARIATION)
    return result


@array_function
def vector_acvf(
    x: ArrayLike, lags: int | None = None, *, demean: bool = True
) -> Float[Array, "*batch lags+1 k k"]:
    """Sample Cov(x[t + h], x[t]) of a vector series (..., T, k) for h = 0 to `lags`."""
    x = as_series(x, rank=2)
    result = vector_acvf_kernel(x, lags=largest_lag(lags, x.shape[-2]), demean=demean)
    report_undefined(result, 3, "a variable has no observations")
    return result


@array_function
def vector_acf(
    x: ArrayLike, lags: int | None = None, *, demean: bool = True
) -> Float[Array, "*batch lags+1 k k"]:
    """`vector_acvf` scaled to correlations."""
    x = as_series(x, rank=2)
    result = vector_acvf_kernel(x, lags=largest_lag(lags, x.shape[-2]), demean=demean, scaled=True)
    report_undefined(result, 3, "a variable is constant or has no observations")
    return result


@series_function
def prewhiten(
    x: ArrayLike, ar: Numbers = (), ma: Numbers = (), *, demean: bool = True
) -> Float[Array, "*batch time"]:
    """Exact residuals of a causal ARMA model: one-step errors scaled to the noise variance. NaN in gaps."""
    ar, ma, _, x = as_arma(ar, ma, x=(as_series(x), 1))
    result = _prewhiten(x, ar, ma, demean=demean)
    if not is_traced(result):
        report(np.isnan(result) & ~np.isnan(x), 1, NOT_CAUSAL)
    return result


@series_function
def prewhitened_ccf(
    x: ArrayLike, other: ArrayLike, lags: int | None = None, *, order: int | None = None, shared: bool = False
) -> Float[Array, "*batch 2*lags+1"]:
    """`ccf` of the residuals of Yule-Walker autoregressions, to which the bounds of `acf_bound` apply.

    By default each `order` is chosen by AIC. With `shared`, both series go through the filter of `x`,
    which keeps the shape of a transfer function from `x` to `other`.
    """
    pair, lags = _pair(x, other, lags)
    widest = largest_lag(order, pair[0].shape[-1])
    result = _prewhitened_ccf(*pair, lags=lags, order=widest, search=order is None, shared=shared)
    report_undefined(result, 1, NO_VARIATION)
    return result
