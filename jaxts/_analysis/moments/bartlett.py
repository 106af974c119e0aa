"""The large-sample variability of sample correlations."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxts._analysis.algebra.recursions import as_acvf
from jaxts._analysis.moments.autocorrelation import NO_VARIATION, autocorrelations
from jaxts._analysis.shared.arguments import (
    as_arrays,
    as_series,
    largest_lag,
    refuse,
    refuse_missing,
    report_undefined,
    series_function,
)
from jaxts._analysis.shared.batching import batched, portable
from jaxts._analysis.shared.missing import count
from jaxts._analysis.shared.portable import (
    row_numbers,
    shifted,
)
from jaxts._analysis.shared.quantiles import normal_bound
from jaxts._core.errors import probability, whole_number
from jaxts._core.precision import floats, is_traced, namespace, with_precision


@portable(1)
def _bounds(x: Array, *, lags: int, z: float) -> Array:
    xp, earlier = namespace(x), shifted((autocorrelations(x, lags=lags) ** 2).cumsum(axis=0), 1)
    return z * xp.sqrt(xp.where(row_numbers(earlier) > 0, 2 * earlier - 1, 0) / count(x))


@batched(1)
def bartlett_kernel(acf: Float[Array, " m"], *, lags: int) -> Float[Array, "lags lags"]:
    """Bartlett's formula, in Brockwell and Davis's form as a sum of products."""
    rho = shifted(acf / acf[0], 0, len(acf) + 2 * lags + 1)
    i, k = jnp.arange(1, lags + 1)[:, None], jnp.arange(1, len(acf) + lags + 1)
    terms = rho[k + i] + rho[abs(k - i)] - 2 * rho[i] * rho[k]
    return terms @ terms.T


@batched(1, 1)
def _null_variance(first: Array, second: Array) -> Array:
    return 2 * jnp.sum(first * shifted(second, 0, len(first))) / (first[0] * second[0]) - 1


@batched(3)
def _cross_covariance(acf: Float[Array, "m 2 2"], *, lags: int) -> Array:
    """Bartlett's formula for sample covariances, carried to correlations by the delta method."""
    scales = jnp.sqrt(jnp.diag(acf[0]))
    both = jnp.concatenate([acf[:0:-1].mT, acf]) / (scales[:, None] * scales)
    rho = jnp.pad(both, ((2 * lags, 2 * lags), (0, 0), (0, 0)))
    # The moments behind the correlations: the cross-covariance at each lag, then the two variances.
    h = np.r_[-lags : lags + 1, 0, 0]
    a, b = np.r_[[0] * (2 * lags + 2), 1], np.r_[[1] * (2 * lags + 1), 0, 1]
    sums = jnp.einsum("mjab,jcd->mabcd", rho[np.arange(4 * lags + 1)[:, None] + np.arange(len(both))], both)
    h1, a1, b1 = h[:, None] + 2 * lags, a[:, None], b[:, None]
    moments = sums[h1 - h, a1, a, b1, b] + sums[h1 + h, a1, b, b1, a]
    halves = -rho[h[:-2] + len(rho) // 2, 0, 1][:, None] / 2
    slopes = jnp.hstack([jnp.eye(2 * lags + 1, dtype=acf.dtype), halves, halves])
    return slopes @ moments @ slopes.T


def acf_bound(n: ArrayLike, lags: int = 1, *, level: float = 0.95) -> Array:
    """The size that no sample autocorrelation of n independent values exceeds, at `lags` lags together.

    With one lag it is the usual 1.96 / sqrt(n), which serves partial and prewhitened cross-correlations too.
    """
    sizes = floats(n)
    if not is_traced(sizes):
        refuse(~(np.asarray(sizes) > 0), 0, "n must be positive")
    return normal_bound(probability("level", level) ** (1 / whole_number("lags", lags, 1))) / sizes**0.5


@series_function
def bartlett_bounds(
    x: ArrayLike, lags: int | None = None, *, level: float = 0.95
) -> Float[Array, "*batch lags+1"]:
    """The bound on the sample autocorrelation at each lag h from 0, if the series were an MA(h - 1)."""
    x = as_series(x)
    result = _bounds(x, lags=largest_lag(lags, x.shape[-1], 1), z=normal_bound(level))
    report_undefined(result, 1, NO_VARIATION)
    return result


@with_precision
def bartlett_covariance(acf: ArrayLike, lags: int) -> Float[Array, "*batch lags lags"]:
    """n times the covariance of the sample autocorrelations at lags 1 to `lags`, by Bartlett's formula.

    `acf` is the true one from lag 0, taken as zero beyond its last lag.
    """
    acf = as_acvf(acf)
    refuse_missing(acf, "acf")
    return bartlett_kernel(acf, lags=whole_number("lags", lags, 1))


@with_precision
def ccf_null_variance(acf: ArrayLike, other: ArrayLike) -> Float[Array, "*batch"]:
    """n times the variance of a sample cross-correlation of independent series, given their ACFs."""
    result = _null_variance(*as_arrays(acf=(as_acvf(acf), 1), other=(as_acvf(other), 1)))
    report_undefined(result, 0, "an ACF has missing values, or is zero at lag 0")
    return result


@with_precision
def ccf_covariance(acf: ArrayLike, lags: int) -> Float[Array, "*batch 2*lags+1 2*lags+1"]:
    """n times the covariance of `ccf` at lags -lags to `lags`, for a Gaussian pair of series.

    `acf` holds their true correlation (or covariance) matrices from lag 0, shape (..., m, 2, 2).
    """
    matrices = as_acvf(acf, 3)
    if matrices.shape[-1] != 2:
        raise ValueError(f"acf must have shape (..., lags, 2, 2), not {matrices.shape}")
    refuse_missing(matrices, "acf", 3)
    return _cross_covariance(matrices, lags=whole_number("lags", lags))
