"""Linear filters and smoothers, and what they do to each frequency."""

from math import ceil
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Complex, Float, Int

from jaxts._analysis.algebra.arma_moments import monic
from jaxts._analysis.shared.arguments import (
    as_arma,
    as_arrays,
    as_series,
    refuse_gaps,
    refuse_missing,
    series_function,
)
from jaxts._analysis.shared.batching import batched, portable
from jaxts._analysis.shared.linear import tolerance
from jaxts._analysis.shared.missing import on_span, span, zero_filled
from jaxts._analysis.shared.portable import (
    down,
    row_numbers,
    running_max,
    shifted,
    take_rows,
    weighted_sums,
)
from jaxts._core.errors import one_of, whole_number
from jaxts._core.polynomials import divide, multiply
from jaxts._core.precision import namespace, with_precision
from jaxts._core.types import Numbers

FILL_GAPS = "fill them first, with jaxts.trend.interpolate or a fitted model"

# Each kernel, and how many bandwidths it reaches. The Gaussian is cut where it falls below rounding error.
_KERNELS = {
    "gaussian": (lambda u: np.exp(-(u**2) / 2), 8.5),
    "box": (lambda u: 1.0 * (abs(u) <= 1), 1),
    "triangular": (lambda u: np.maximum(1 - abs(u), 0), 1),
    "epanechnikov": (lambda u: np.maximum(1 - u**2, 0), 1),
}


def moving_average_weights(window: int) -> Float[np.ndarray, " taps"]:
    """Equal weights; for an even `window`, window + 1 of them with halves at the ends, to stay centred."""
    weights = np.ones(whole_number("window", window, 1) | 1)
    if window % 2 == 0:
        weights[[0, -1]] = 0.5
    return weights / window


def spencer_weights() -> Float[np.ndarray, " 15"]:
    """Spencer's 15 weights, which leave cubics unchanged."""
    return np.array([-3, -6, -5, 3, 21, 46, 67, 74, 67, 46, 21, 3, -5, -6, -3]) / 320


def filtered(
    x: Float[Array, "time *lanes"], weights: Array, *, centered: bool = True, ends: str = "missing"
) -> Float[Array, "time *lanes"]:
    """The convolution, for a series without gaps."""
    xp, (first, length) = namespace(x), span(x)
    ahead = len(weights) // 2 if centered else 0
    behind, last, rows = len(weights) - 1 - ahead, first + length - 1, row_numbers(x)
    padded = take_rows(zero_filled(x), xp.clip(down(xp.arange(-behind, len(x) + ahead), x), first, last))
    known = ~xp.isnan(x) if ends == "repeat" else (rows - behind >= first) & (rows + ahead <= last)
    return xp.where(known, weighted_sums(padded, weights[::-1]), np.nan)


_filter = portable(1, 1)(filtered)


@portable(1, 1)
def _weighted_means(x: Array, weights: Array) -> Array:
    """The Nadaraya-Watson smoother, for symmetric weights."""
    xp, half = namespace(x), len(weights) // 2

    def smooth(x: Array, _: Array) -> Array:
        total, mass = (
            weighted_sums(shifted(values, half, len(x) + 2 * half), weights)
            for values in (zero_filled(x), (~xp.isnan(x)).astype(x.dtype))
        )
        return xp.where(mass > 0, total / xp.where(mass > 0, mass, 1), np.nan)

    return on_span(smooth, x)


@batched(1, 1, 1)
def _recursive(x: Array, ar: Array, ma: Array) -> Array:
    return on_span(lambda x, _: divide(multiply(zero_filled(x), monic(ma)), monic(-ar), len(x)), x)


@portable(1)
def _interpolate(x: Array) -> Array:
    xp = namespace(x)
    rows, observed = row_numbers(x), ~xp.isnan(x)
    before = running_max(xp.where(observed, rows, -1))
    after = -running_max(-xp.where(observed, rows, len(x))[::-1])[::-1]
    low, high = (take_rows(zero_filled(x), row) for row in (before, after))
    share = (rows - before).astype(x.dtype) / xp.maximum(after - before, 1).astype(x.dtype)
    return xp.where((before >= 0) & (after < len(x)), low + share * (high - low), np.nan)


def _offsets(weights: Array, centered: bool) -> Array:
    return jnp.arange(len(weights), dtype=weights.dtype) - (len(weights) // 2 if centered else 0)


@batched(1, 1)
def _response(weights: Array, frequencies: Array, *, centered: bool) -> Array:
    angles = frequencies[:, None] * _offsets(weights, centered)
    return lax.complex(jnp.cos(angles) @ weights, -jnp.sin(angles) @ weights)


@batched(1)
def _preserved_degree(weights: Array, *, centered: bool) -> Array:
    powers = np.arange(len(weights) + 1)
    terms = weights * (_offsets(weights, centered) / max(len(weights) - 1, 1)) ** powers[:, None]
    holds = abs(terms.sum(axis=1) - (powers == 0)) <= tolerance(weights.dtype) * abs(terms).sum(axis=1)
    return jnp.cumprod(holds.astype(np.int32)).sum() - 1


def _as_weights(weights: Numbers, centered: bool, **other: tuple[Any, int]) -> list[Array]:
    arrays = as_arrays(weights=(weights, 1), **other)
    taps = arrays[0].shape[-1]
    if taps == 0 or (centered and taps % 2 == 0):
        raise ValueError(f"a filter needs weights, and a centred one an odd number of them, not {taps}")
    refuse_missing(arrays[0], "weights")
    return arrays


@series_function
def linear_filter(
    x: ArrayLike, weights: ArrayLike, *, centered: bool = True, ends: str = "missing"
) -> Float[Array, "*batch time"]:
    """The sum of weights[j] x[t - j], with j from -q to q if `centered`, and from 0 if not.

    Where the filter overhangs the series the result is NaN, as in R; `ends="repeat"` repeats the end
    values instead, as Brockwell and Davis do. Gaps are refused.
    """
    one_of("ends", ends, ["missing", "repeat"])
    weights, x = _as_weights(weights, centered, x=(x, 1))
    x = as_series(x, minimum=weights.shape[-1] if ends == "missing" else 1)
    refuse_gaps(x, "a linear filter", FILL_GAPS)
    return _filter(x, weights, centered=centered, ends=ends)


def moving_average(x: ArrayLike, window: int, *, ends: str = "missing") -> Float[Array, "*batch time"]:
    """The centred moving average: `linear_filter` with `moving_average_weights`."""
    return linear_filter(x, moving_average_weights(window), ends=ends)


def spencer(x: ArrayLike, *, ends: str = "missing") -> Float[Array, "*batch time"]:
    """Spencer's 15-point average: `linear_filter` with `spencer_weights`."""
    return linear_filter(x, spencer_weights(), ends=ends)


@series_function
def arma_filter(x: ArrayLike, ar: Numbers = (), ma: Numbers = ()) -> Float[Array, "*batch time"]:
    """The recursive filter theta(B) / phi(B), started from zeros. Gaps are refused."""
    ar, ma, _, x = as_arma(ar, ma, x=(as_series(x), 1))
    refuse_gaps(x, "arma_filter", FILL_GAPS)
    return _recursive(x, ar, ma)


@series_function
def kernel_smooth(x: ArrayLike, bandwidth: float, *, kernel: str = "gaussian") -> Float[Array, "*batch time"]:
    """Means weighted by kernel((s - t) / bandwidth) over the observed rows s; NaN if none is in reach.

    `bandwidth` is the standard deviation of the "gaussian" kernel, and the half-width of the "box",
    "triangular" and "epanechnikov" ones.
    """
    shape, reach = _KERNELS[one_of("kernel", kernel, _KERNELS)]
    if not 0 < bandwidth < np.inf:
        raise ValueError(f"bandwidth must be positive, not {bandwidth!r}")
    x = as_series(x)
    half = min(ceil(reach * float(bandwidth)), x.shape[-1] - 1)
    return _weighted_means(x, shape(np.arange(-half, half + 1) / float(bandwidth)).astype(x.dtype))


@series_function
def interpolate(x: ArrayLike) -> Float[Array, "*batch time"]:
    """`x` with straight lines across its gaps. NaN before the first and after the last observation stays."""
    return _interpolate(as_series(x))


@with_precision
def filter_response(
    weights: ArrayLike, frequencies: ArrayLike, *, centered: bool = True
) -> Complex[Array, "*batch frequencies"]:
    """The transfer function of `linear_filter`: the sum of weights[j] exp(-i j frequency), in radians.

    Its modulus is the gain, whose square multiplies a spectral density; its angle is the phase.
    """
    return _response(*_as_weights(weights, centered, frequencies=(frequencies, 1)), centered=centered)


@with_precision
def preserved_degree(weights: ArrayLike, *, centered: bool = True) -> Int[Array, "*batch"]:
    """The highest degree of polynomial that a filter leaves unchanged.

    It is -1 if the filter alters constants; the identity, which keeps all, gives its number of weights.
    """
    return _preserved_degree(*_as_weights(weights, centered), centered=centered)
