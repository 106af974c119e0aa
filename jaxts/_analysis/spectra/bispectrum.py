"""Third moments and the bispectrum, which tell Gaussian, linear and non-linear series apart."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Complex, Float

from jaxts._analysis.algebra.arma_moments import NOT_CAUSAL, causal_kernel, monic
from jaxts._analysis.moments.autocorrelation import NO_VARIATION, acvf_kernel
from jaxts._analysis.shared.arguments import as_arma, largest_lag, report_undefined, series_function
from jaxts._analysis.shared.batching import batched
from jaxts._analysis.spectra.periodogram import centered, complete_series, frequencies_or_fourier
from jaxts._analysis.spectra.spectral_windows import lag_window
from jaxts._core.precision import with_precision
from jaxts._core.types import Numbers


class Bispectrum(NamedTuple):
    """The Fourier transform of the third central moments over (2 pi)**2, at each pair of frequencies."""

    frequencies: Float[Array, " m"]
    density: Complex[Array, "*batch m m"]
    normalized: Float[Array, "*batch m m"]
    """|density|**2 / (f(w1) f(w2) f(w1 + w2)): 0 for a Gaussian series, and for any linear one the
    squared skewness of its noise over 2 pi."""


def _third_moments(deviations: Float[Array, " time"], lags: int) -> Array:
    moved = jnp.pad(deviations, lags)[jnp.arange(len(deviations))[:, None] + jnp.arange(2 * lags + 1)]
    return (moved * deviations[:, None]).T @ moved / len(deviations)


@batched(1)
def _moments(x: Array, *, lags: int) -> Array:
    return _third_moments(centered(x), lags)


@batched(1, 1)
def _estimate(x: Array, frequencies: Array, *, lags: int) -> tuple[Array, Array]:
    """The indirect estimate: the Fourier transform of third moments under a product of Parzen windows."""
    deviations = centered(x)
    scale = jnp.max(abs(deviations))
    unit, offsets = deviations / scale, np.arange(-lags, lags + 1)
    line = lag_window("parzen", offsets / lags)
    plane = np.outer(line, line) * lag_window("parzen", (offsets[:, None] - offsets) / lags)
    waves = jnp.exp(-1j * (frequencies[:, None] * offsets.astype(x.dtype)))
    density = waves @ (plane.astype(x.dtype) * _third_moments(unit, lags)) @ waves.T / (2 * np.pi) ** 2
    weighted = waves * (line.astype(x.dtype) * acvf_kernel(unit, lags=lags)[abs(offsets)]) / (2 * np.pi)
    single, joint = weighted.sum(axis=1).real, (weighted @ waves.T).real
    return scale**3 * density, (density.real**2 + density.imag**2) / (jnp.outer(single, single) * joint)


@batched(1, 1, 0, 0, 1)
def _of_arma(ar: Array, ma: Array, sigma2: Array, skewness: Array, frequencies: Array) -> tuple[Array, Array]:
    """For a linear process: the noise's third moment times the response at both frequencies and their sum."""

    def response(angles: Array) -> Array:
        z = jnp.exp(-1j * angles)
        return jnp.polyval(monic(ma)[::-1], z) / jnp.polyval(monic(-ar)[::-1], z)

    skewness = jnp.where(causal_kernel(ar), skewness, jnp.nan)
    single = response(frequencies)
    product = jnp.outer(single, single) * response(-frequencies[:, None] - frequencies)
    level = jnp.full(product.shape, skewness**2 / (2 * np.pi))
    return skewness * sigma2**1.5 / (2 * np.pi) ** 2 * product, level


@series_function
def third_moments(x: ArrayLike, lags: int) -> Float[Array, "*batch 2*lags+1 2*lags+1"]:
    """Entry [lags + r, lags + s] is the sum of the centred x[t] x[t + r] x[t + s], over n."""
    x = complete_series(x, "third_moments")
    return _moments(x, lags=largest_lag(lags, x.shape[-1]))


@series_function
def bispectrum(x: ArrayLike, lags: int | None = None, *, frequencies: ArrayLike | None = None) -> Bispectrum:
    """The bispectrum, from third moments weighted by w(r) w(s) w(r - s), with w Parzen's window.

    Its variance grows as lags**2 / n, so `lags` defaults to n**0.4. The `frequencies` default to
    lags + 1 points from 0 to pi.
    """
    x = complete_series(x, "bispectrum", minimum=3)
    lags = largest_lag(round(x.shape[-1] ** 0.4) if lags is None else lags, x.shape[-1], 1)
    grid = frequencies_or_fourier(np.linspace(0, np.pi, lags + 1) if frequencies is None else frequencies, x)
    result = Bispectrum(grid, *_estimate(x, grid, lags=lags))
    report_undefined(result.normalized, 2, NO_VARIATION)
    return result


@with_precision
def arma_bispectrum(
    ar: Numbers = (), ma: Numbers = (), sigma2: Numbers = 1.0, *, skewness: Numbers, frequencies: ArrayLike
) -> Bispectrum:
    """The bispectrum of a causal ARMA process whose independent noise has this `skewness`."""
    *parameters, grid = as_arma(ar, ma, sigma2, skewness=(skewness, 0), frequencies=(frequencies, 1))
    result = Bispectrum(jnp.asarray(grid), *_of_arma(*parameters, grid))
    report_undefined(result.normalized, 2, NOT_CAUSAL)
    return result
