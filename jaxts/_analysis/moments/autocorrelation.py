"""Sample autocovariances, autocorrelations and partial autocorrelations."""

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jaxts._analysis.algebra.recursions import levinson_kernel
from jaxts._analysis.shared.arguments import as_series, largest_lag, report_undefined, series_function
from jaxts._analysis.shared.batching import batched
from jaxts._analysis.shared.linear import fft_size
from jaxts._analysis.shared.missing import center, count, unit_scaled, zero_filled

NO_VARIATION = "the series is constant or has no observations"


def lagged_products(x: Float[Array, " time"], lags: int) -> Float[Array, " lags+1"]:
    """The sums of x[t + h] x[t] for h = 0, ..., lags."""
    size = fft_size(len(x) + lags)
    transform = jnp.fft.rfft(x, size)
    return jnp.fft.irfft(transform.real**2 + transform.imag**2, size)[: lags + 1]


def deviations(x: Float[Array, "time *variables"], demean: bool) -> Float[Array, "time *variables"]:
    return center(x)[1] if demean else zero_filled(x)


def pair_counts(x: Float[Array, " time"], lags: int) -> Float[Array, " lags+1"]:
    """How many pairs of observations lie 0, ..., lags rows apart."""
    return jnp.round(lagged_products((~jnp.isnan(x)).astype(x.dtype), lags))


def _divided(values: Array, x: Array, lags: int, adjusted: bool) -> Array:
    pairs = pair_counts(x, lags) if adjusted else count(x)
    return lagged_products(values, lags) / jnp.where(pairs > 0, pairs, jnp.nan)


@batched(1, light=True)
def acvf_kernel(x: Float[Array, " time"], *, lags: int, demean: bool = True, adjusted: bool = False) -> Array:
    return _divided(deviations(x, demean), x, lags, adjusted)


@batched(1, light=True)
def acf_kernel(x: Float[Array, " time"], *, lags: int, demean: bool = True, adjusted: bool = False) -> Array:
    covariances = _divided(unit_scaled(deviations(x, demean)), x, lags, adjusted)
    return covariances / covariances[0]


@batched(1, light=True)
def _pacf(x: Float[Array, " time"], *, lags: int, demean: bool) -> Array:
    return levinson_kernel(acf_kernel(x, lags=lags, demean=demean)).pacf


@series_function
def acvf(
    x: ArrayLike, lags: int | None = None, *, demean: bool = True, adjusted: bool = False
) -> Float[Array, "*batch lags+1"]:
    """Sample autocovariances at lags 0 to `lags` (default 10 log10 T), by FFT.

    Products with a missing value are left out. The divisor is the number of observations at every lag,
    which keeps the sequence positive semidefinite but shrinks it by about the share of gaps; with
    `adjusted` it is the number of pairs at each lag (n - h without gaps).
    """
    x = as_series(x, minimum=2)
    result = acvf_kernel(x, lags=largest_lag(lags, x.shape[-1]), demean=demean, adjusted=adjusted)
    report_undefined(result, 1, "the series has no observations" + " that far apart" * adjusted)
    return result


@series_function
def acf(
    x: ArrayLike, lags: int | None = None, *, demean: bool = True, adjusted: bool = False
) -> Float[Array, "*batch lags+1"]:
    """Sample autocorrelations at lags 0 to `lags`: `acvf` over its value at lag 0."""
    x = as_series(x, minimum=2)
    result = acf_kernel(x, lags=largest_lag(lags, x.shape[-1]), demean=demean, adjusted=adjusted)
    report_undefined(result, 1, NO_VARIATION + " that far apart" * adjusted)
    return result


@series_function
def pacf(x: ArrayLike, lags: int | None = None, *, demean: bool = True) -> Float[Array, "*batch lags+1"]:
    """Sample partial autocorrelations at lags 0 to `lags` (1 at lag 0): Durbin-Levinson on `acvf`."""
    x = as_series(x, minimum=2)
    result = _pacf(x, lags=largest_lag(lags, x.shape[-1]), demean=demean)
    report_undefined(result, 1, NO_VARIATION)
    return result
