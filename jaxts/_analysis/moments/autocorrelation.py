"""Sample autocovariances, autocorrelations and partial autocorrelations."""

import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxts._analysis.algebra.recursions import levinson
from jaxts._analysis.shared.arguments import as_series, largest_lag, report_undefined, series_function
from jaxts._analysis.shared.batching import portable
from jaxts._analysis.shared.linear import fft_size
from jaxts._analysis.shared.missing import center, count, unit_scaled, zero_filled
from jaxts._core.precision import namespace

NO_VARIATION = "the series is constant or has no observations"


def lagged_products(x: Float[Array, "time *lanes"], lags: int) -> Float[Array, "lags+1 *lanes"]:
    """The sums of x[t + h] x[t] for h = 0, ..., lags: the inverse FFT of the zero-padded periodogram."""
    fft, size = namespace(x).fft, fft_size(len(x) + lags)
    transform = fft.rfft(x, size, axis=0)
    return fft.irfft(transform.real**2 + transform.imag**2, size, axis=0)[: lags + 1]


def deviations(x: Float[Array, "time *lanes"], demean: bool) -> Float[Array, "time *lanes"]:
    return center(x)[1] if demean else zero_filled(x)


def pair_counts(x: Float[Array, "time *lanes"], lags: int) -> Float[Array, "lags+1 *lanes"]:
    """How many pairs of observations lie 0, ..., lags rows apart."""
    return lagged_products((~namespace(x).isnan(x)).astype(x.dtype), lags).round()


def _divided(values: Array, x: Array, lags: int, adjusted: bool) -> Array:
    pairs = pair_counts(x, lags) if adjusted else count(x)
    return lagged_products(values, lags) / namespace(x).where(pairs > 0, pairs, np.nan)


@portable(1)
def acvf_kernel(
    x: Float[Array, "time *lanes"], *, lags: int, demean: bool = True, adjusted: bool = False
) -> Float[Array, "lags+1 *lanes"]:
    return _divided(deviations(x, demean), x, lags, adjusted)


def autocorrelations(
    x: Float[Array, "time *lanes"], *, lags: int, demean: bool = True, adjusted: bool = False
) -> Float[Array, "lags+1 *lanes"]:
    covariances = _divided(unit_scaled(deviations(x, demean)), x, lags, adjusted)
    return covariances / covariances[0]


acf_kernel = portable(1)(autocorrelations)


@portable(1)
def _pacf(x: Float[Array, "time *lanes"], *, lags: int, demean: bool) -> Float[Array, "lags+1 *lanes"]:
    return levinson(autocorrelations(x, lags=lags, demean=demean), coefficients=False).pacf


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
