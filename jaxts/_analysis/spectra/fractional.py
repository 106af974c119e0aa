"""Fractional differences, and what the parameters of phi(B) (1 - B)**d x = theta(B) z imply."""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from jaxts._analysis.algebra.arma_moments import (
    arma_spectrum_kernel,
    causal_kernel,
    delays,
    information,
    monic,
)
from jaxts._analysis.shared.arguments import as_arma, as_arrays, report_undefined, series_function
from jaxts._analysis.shared.batching import batched
from jaxts._analysis.shared.linear import fft_size
from jaxts._analysis.spectra.periodogram import complete_series, fourier_frequencies
from jaxts._core.control import scan
from jaxts._core.errors import one_of, whole_number
from jaxts._core.polynomials import divide, multiply, shifted
from jaxts._core.precision import with_precision
from jaxts._core.types import Numbers

NOT_STATIONARY = "d must lie strictly between -0.5 and 0.5, and the AR coefficients must be causal"

# Integrals over x in (0, 1) use x = exp(-t) and equal steps in log t. Whatever the roots of a causal
# polynomial, its reciprocal is analytic within pi / 2 of that line, so the error is about exp(-pi**2 / step).
_STEP = 0.25
_NODES = np.exp(np.arange(-38, 4.5, _STEP))


def _running_product(factors: Float[Array, " n"]) -> Float[Array, " n+1"]:
    """1 and the cumulative products. A loop, whose derivatives compile faster than those of `cumprod`."""
    ones = jnp.ones((), factors.dtype)
    return scan(lambda value, factor: (value * factor, value), ones, jnp.append(factors, ones))[1]


@batched(0)
def weights_kernel(d: Float[Array, ""], *, lags: int) -> Float[Array, " lags+1"]:
    lag = jnp.arange(1, lags + 1, dtype=d.dtype)
    return _running_product((lag - 1 - d) / lag)


def _noise_acvf(d: Float[Array, ""], lags: int) -> Float[Array, " lags+1"]:
    lag = jnp.arange(1, lags + 1, dtype=d.dtype)
    variance = jnp.exp(lax.lgamma(1 - 2 * d) - 2 * lax.lgamma(1 - d))
    return variance * _running_product((lag - 1 + d) / (lag - d))


def _continued(first: Float[Array, " m"], forcing: Float[Array, " n"], phi: Array) -> Float[Array, " n"]:
    """The solution of phi(B) s = forcing that begins with the values `first`."""
    numerator = jnp.concatenate([delays(first, len(phi)) @ phi, forcing[len(first) :]])
    return divide(numerator, phi, len(forcing))


def _autoregressive_acvf(d: Array, ar: Float[Array, " p"], lags: int) -> Float[Array, " lags+1"]:
    """Autocovariances of fractional noise passed through 1 / phi(B), with no series cut short.

    They obey phi(B) acvf = c, where c(h) is the sum over j of chi[j] noise(h + j) and chi = 1 / phi.
    The noise's autocovariance is a beta integral over x**h, which turns that sum into an integral at p
    distant lags; from there c follows by a stable recursion towards lag 0.
    """
    p, phi = len(ar), monic(-ar)
    last = lags + 2 * p
    noise = _noise_acvf(d, last)[::-1]
    t = (_NODES / (last - p + 1)).astype(d.dtype)
    rise = jnp.expm1(-t[:, None] * np.arange(1, p + 1, dtype=d.dtype)) @ ar
    at_one = phi.sum()
    # 1 / phi(1) is taken out in closed form, for the rest has no singularity at x = 1.
    integrand = rise / (at_one * (at_one - rise)) * t * jnp.exp(-d * (t + 2 * np.log(-np.expm1(-t))))
    powers = np.exp(-np.arange(last, last - p, -1, dtype=d.dtype)[:, None] * t)
    distant = noise[:p] / at_one + jnp.sin(np.pi * d) * (_STEP / np.pi) * (powers @ integrand)
    forcing = _continued(distant, noise, phi)[::-1]
    index = np.arange(p + 1)
    folding = (abs(index[:, None, None] - index) == index[:, None]).astype(d.dtype)
    return _continued(jnp.linalg.solve(folding @ phi, forcing[: p + 1]), forcing, phi)[: lags + 1]


@batched(0, 1, 1, 0)
def farima_acvf_kernel(
    d: Float[Array, ""], ar: Float[Array, " p"], ma: Float[Array, " q"], sigma2: Array, *, lags: int
) -> Float[Array, " lags+1"]:
    """NaN unless the model is stationary and causal."""
    q = len(ma)
    acvf = _autoregressive_acvf(d, ar, lags + q) if len(ar) else _noise_acvf(d, lags + q)
    if q:
        products = monic(ma) @ delays(monic(ma), q + 1)
        lag, offset = jnp.arange(lags + 1)[:, None], np.arange(-q, q + 1)
        acvf = acvf[abs(lag + offset)] @ products[abs(offset)]
    return jnp.where((abs(d) < 0.5) & causal_kernel(ar), sigma2 * acvf, jnp.nan)


@batched(0, 1, 1, 0, 1)
def farima_spectrum_kernel(d: Array, ar: Array, ma: Array, sigma2: Array, frequencies: Array) -> Array:
    return arma_spectrum_kernel(ar, ma, sigma2, frequencies) * abs(2 * jnp.sin(frequencies / 2)) ** (-2 * d)


@batched(0, 1, 1)
def _psi(d: Array, ar: Array, ma: Array, *, lags: int) -> Array:
    return divide(multiply(weights_kernel(-d, lags=lags), monic(ma)), monic(-ar), lags + 1)


@batched(1, 1)
def farima_covariance_kernel(ar: Float[Array, " p"], ma: Float[Array, " q"]) -> Float[Array, "k k"]:
    """NaN unless the model is causal, invertible and free of common factors."""

    def with_d(coefficients: Array) -> Array:
        powers = np.exp(-_NODES[:, None] * np.arange(1, len(coefficients) + 1)).astype(ar.dtype)
        return (_STEP * _NODES).astype(ar.dtype) / (1 + powers @ coefficients) @ powers

    first = jnp.concatenate([jnp.full(1, np.pi**2 / 6, ar.dtype), with_d(-ar), with_d(ma)])
    if len(first) == 1:
        return 1 / first[None]
    matrix = jnp.vstack([first, jnp.column_stack([first[1:], information(ar, ma)])])
    inverse = jnp.linalg.inv(matrix)
    inflation = jnp.diag(inverse) * jnp.diag(matrix)
    return jnp.where(
        jnp.all((inflation > 0) & (inflation * jnp.finfo(ar.dtype).eps < 0.01)), inverse, jnp.nan
    )


@batched(1, 0)
def _from_zeros(x: Array, d: Array) -> Array:
    size = fft_size(2 * len(x) - 1)
    weights = shifted(weights_kernel(d, lags=len(x) - 1), 0, size)
    return jnp.fft.irfft(jnp.fft.rfft(x, size) * jnp.fft.rfft(weights), size)[: len(x)]


@batched(1, 0)
def _circular(x: Array, d: Array) -> Array:
    """(1 - B)**d around the circle: each Fourier coefficient times (1 - exp(-i w))**d."""
    logarithm = np.log(-np.expm1(-1j * fourier_frequencies(len(x))[1:]))
    transform = jnp.fft.rfft(x - x.mean())
    return jnp.fft.irfft(
        shifted(transform[1:] * jnp.exp(d * logarithm.astype(transform.dtype)), 1, len(transform)), len(x)
    )


@with_precision
def fractional_weights(d: ArrayLike, *, lags: int) -> Float[Array, "*batch lags+1"]:
    """The coefficients of (1 - B)**d up to B**lags, for any real `d`."""
    result = weights_kernel(*as_arrays(d=(d, 0)), lags=whole_number("lags", lags))
    report_undefined(result, 1, "d must be finite")
    return result


@series_function
def fractional_difference(x: ArrayLike, d: ArrayLike, *, domain: str = "time") -> Float[Array, "*batch time"]:
    """(1 - B)**d x, by FFT. `d` may differ between series, and a negative one integrates.

    In the "time" domain earlier values count as zero, so take the mean off first; -d undoes it exactly.
    In the "frequency" domain the DFT is multiplied by (1 - exp(-i w))**d and the mean is dropped, which
    avoids that start-up error when ARMA orders are to be identified from the result.
    """
    kernel = _from_zeros if one_of("domain", domain, ["time", "frequency"]) == "time" else _circular
    result = kernel(*as_arrays(x=(complete_series(x, "fractional_difference"), 1), d=(d, 0)))
    report_undefined(result, 1, "d must be finite")
    return result


@with_precision
def farima_acvf(
    d: ArrayLike, ar: Numbers = (), ma: Numbers = (), sigma2: Numbers = 1.0, *, lags: int
) -> Float[Array, "*batch lags+1"]:
    """Exact autocovariances of a FARIMA model at lags 0 to `lags`, however near 1 its AR roots are."""
    *arma, d = as_arma(ar, ma, sigma2, d=(d, 0))
    result = farima_acvf_kernel(d, *arma, lags=whole_number("lags", lags))
    report_undefined(result, 1, NOT_STATIONARY)
    return result


@with_precision
def farima_spectrum(
    d: ArrayLike, ar: Numbers = (), ma: Numbers = (), sigma2: Numbers = 1.0, *, frequencies: ArrayLike
) -> Float[Array, "*batch frequencies"]:
    """The ARMA spectral density times |2 sin(w / 2)|**(-2 d); infinite at 0 if `d` is positive."""
    *arma, d, grid = as_arma(ar, ma, sigma2, d=(d, 0), frequencies=(frequencies, 1))
    return farima_spectrum_kernel(d, *arma, grid)


@with_precision
def farima_psi_weights(
    d: ArrayLike, ar: Numbers = (), ma: Numbers = (), *, lags: int
) -> Float[Array, "*batch lags+1"]:
    """The power series theta(z) / (phi(z) (1 - z)**d) up to z**lags; (-d, -ma, -ar) gives the pi weights.

    Their squares give forecast errors, but sum far too slowly to give the variance: use `farima_acvf`.
    """
    ar, ma, _, d = as_arma(ar, ma, d=(d, 0))
    return _psi(d, ar, ma, lags=whole_number("lags", lags))


@with_precision
def farima_covariance(ar: Numbers = (), ma: Numbers = ()) -> Float[Array, "*batch 1+p+q 1+p+q"]:
    """n times the large-sample covariance of the exact or Whittle estimates of (d, ar, ma), for any d."""
    result = farima_covariance_kernel(*as_arma(ar, ma)[:2])
    report_undefined(result, 2, "the model must be causal and invertible, with no common factor")
    return result
