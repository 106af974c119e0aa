"""Non-parametric estimates of a spectral density, with confidence intervals."""

from collections.abc import Sequence
from math import isqrt
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Inexact

from jaxts._analysis.moments.autocorrelation import lagged_products
from jaxts._analysis.shared.arguments import largest_lag, series_function
from jaxts._analysis.shared.batching import portable
from jaxts._analysis.shared.portable import (
    weighted_sums,
)
from jaxts._analysis.shared.quantiles import chi2_quantile, normal_bound
from jaxts._analysis.spectra.periodogram import (
    centered,
    complete_series,
    constant,
    frequencies_or_fourier,
    multiplicities,
    ordinates,
)
from jaxts._analysis.spectra.spectral_windows import chosen_weights, lag_window, variance_factor
from jaxts._core.errors import one_of, probability
from jaxts._core.precision import namespace


class Spectrum(NamedTuple):
    """An estimate of the spectral density, which integrates to the variance over (-pi, pi]."""

    frequencies: Float[Array, " frequencies"]
    """The Fourier frequencies from 0 to pi, in radians."""
    density: Float[Array, "*batch frequencies"]
    degrees_of_freedom: Float[Array, " frequencies"]
    """Of the approximating chi-square law; halved at 0 and pi."""
    bandwidth: Float[Array, ""]
    """The width in radians of the flat filter that would give the same variance."""

    def interval(self, level: float = 0.95, *, method: str = "chi2") -> tuple[Array, Array]:
        """Pointwise (low, high) bounds, from the "chi2" law or a "normal" law for the logarithm.

        Where a lag window has made the estimate negative they are 0 and infinity.
        """
        xp, degrees, tail = namespace(self), self.degrees_of_freedom, (1 - probability("level", level)) / 2
        if one_of("method", method, ["chi2", "normal"]) == "chi2":
            low, high = degrees / chi2_quantile(1 - tail, degrees), degrees / chi2_quantile(tail, degrees)
        else:
            high = xp.exp(normal_bound(level) * (2 / degrees) ** 0.5)
            low = 1 / high
        negative = self.density < 0
        return xp.where(negative, 0, low * self.density), xp.where(negative, xp.inf, high * self.density)


def smooth_ordinates(
    raw: Inexact[Array, "frequencies ..."], weights: Float[Array, "taps *lanes"], length: int
) -> Inexact[Array, "frequencies ..."]:
    """Average ordinates around the circle, over 2 pi. The one at 0, which is only the mean's, is replaced.

    This is the discrete spectral average estimator of Brockwell and Davis.
    """
    xp, reach = namespace(raw), len(weights) // 2
    one_sided = xp.concatenate([weights[reach : reach + 1], 2 * weights[reach + 1 :]])
    circle = xp.concatenate([raw, raw[1 : (length + 1) // 2][::-1].conj()])
    at_zero = xp.einsum("j...,j...->...", one_sided, circle[1 : reach + 2].real).astype(raw.dtype)[None]
    wrapped = xp.concatenate([circle[length - reach :], at_zero, circle[1 : len(raw) + reach]])
    return xp.concatenate([at_zero, weighted_sums(wrapped, weights)[1:]]) / (2 * np.pi)


def smoothing_degrees(weights: Array, length: int) -> Array:
    """The degrees of freedom of a smoothed periodogram at each Fourier frequency."""
    return jax.device_put(multiplicities(length).astype(weights.dtype) / (weights**2).sum())


@portable(1, 1)
def _smoothed(x: Array, weights: Array) -> Array:
    return smooth_ordinates(ordinates(x), weights, len(x))


@portable(1, 1)
def _windowed(x: Array, weights: Array) -> Array:
    weighted = weights * lagged_products(centered(x), len(weights) - 1) / len(x)
    return (2 * namespace(x).fft.rfft(weighted, len(x), axis=0).real - weighted[0]) / (2 * np.pi)


@series_function
def smoothed_periodogram(
    x: ArrayLike, widths: int | Sequence[int] | None = None, *, weights: ArrayLike | None = None
) -> Spectrum:
    """The periodogram averaged by flat filters of odd `widths` in succession, or by symmetric `weights`.

    The default is one filter about sqrt(n) wide. The ordinate at 0 is replaced by an average of its
    neighbours, so the mean of `x` has no effect.
    """
    x = complete_series(x, "smoothed_periodogram", minimum=4)
    length = x.shape[-1]
    taps = chosen_weights(widths, weights, length, x.dtype)
    bandwidth = namespace(x).asarray(2 * np.pi / length / (taps**2).sum(), x.dtype)[()]
    return Spectrum(
        frequencies_or_fourier(None, x), _smoothed(x, taps), smoothing_degrees(taps, length), bandwidth
    )


@series_function
def lag_window_spectrum(x: ArrayLike, lags: int | None = None, *, window: str = "parzen") -> Spectrum:
    """The Fourier transform of the sample autocovariances, with lag h weighted by w(h / lags).

    `lags` defaults to about 2 sqrt(n); see `lag_window` for the windows. The rectangular, Hamming and
    Hanning windows can give negative estimates.
    """
    x = complete_series(x, "lag_window_spectrum", minimum=2)
    length = x.shape[-1]
    lags = largest_lag(min(2 * isqrt(length), length - 1) if lags is None else lags, length, 1)
    weights = np.trim_zeros(lag_window(window, np.arange(length) / lags), "b")
    resolution = variance_factor(window) * lags
    return Spectrum(
        frequencies_or_fourier(None, x),
        _windowed(x, weights.astype(x.dtype)),
        constant(multiplicities(length) * length / resolution, x.dtype),
        constant(2 * np.pi / resolution, x.dtype),
    )
