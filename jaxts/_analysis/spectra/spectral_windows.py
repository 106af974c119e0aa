"""Weights for smoothing a periodogram, and lag windows."""

from collections.abc import Callable, Sequence
from math import isqrt
from typing import NamedTuple

import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Array, ArrayLike, Float

from jaxts._analysis.shared.arguments import as_arrays
from jaxts._core.errors import DataError, one_of, whole_number
from jaxts._core.precision import is_traced
from jaxts._core.types import Numbers


class _Window(NamedTuple):
    shape: Callable[[np.ndarray], np.ndarray]
    squared_integral: float
    truncated: bool = True


def _tukey(a: float) -> _Window:
    return _Window(lambda u: 1 - 2 * a + 2 * a * np.cos(np.pi * u), 2 * (1 - 4 * a + 6 * a**2))


_WINDOWS = {
    "rectangular": _Window(np.ones_like, 2.0),
    "bartlett": _Window(lambda u: 1 - u, 2 / 3),
    "daniell": _Window(np.sinc, 1.0, truncated=False),
    "hamming": _tukey(0.23),
    "hanning": _tukey(0.25),
    "parzen": _Window(lambda u: np.where(u < 0.5, 1 - 6 * u**2 + 6 * u**3, 2 * (1 - u) ** 3), 151 / 280),
}


def lag_window(window: str, at: ArrayLike) -> Float[np.ndarray, "*shape"]:
    """The weight w(at) that a lag window gives to lag h, where `at` is h over the truncation lag.

    `window` is "rectangular", "bartlett", "daniell", "hamming", "hanning" or "parzen". All are zero
    beyond 1 but Daniell's, which is not cut off: its estimate is then never negative.
    """
    chosen = _WINDOWS[one_of("window", window, _WINDOWS)]
    distance = np.abs(np.asarray(at, np.float64))
    return np.where(chosen.truncated & (distance > 1), 0.0, chosen.shape(distance))


def variance_factor(window: str) -> float:
    """The integral c of a lag window's square. The estimate's variance is about c lags f**2 / n."""
    return _WINDOWS[one_of("window", window, _WINDOWS)].squared_integral


def smoothing_weights(widths: int | Sequence[int], *, modified: bool = False) -> Float[np.ndarray, " taps"]:
    """The weights of flat filters of these odd `widths`, applied in succession.

    With `modified` each filter's two end weights are halved, as by `spans` in R's `spec.pgram`.
    """
    weights = np.ones(1)
    for width in np.atleast_1d(np.asarray(widths)).tolist():
        whole = int(width) if isinstance(width, float) and width.is_integer() else width
        if whole_number("each width", whole, 1) % 2 == 0:
            raise ValueError(f"each width must be odd, so that the filter has a centre, not {whole}")
        flat = np.ones(whole)
        flat[[0, -1]] = 0.5 if modified else 1
        weights = np.convolve(weights, flat / flat.sum())
    return weights


def chosen_weights(
    widths: int | Sequence[int] | None, weights: Numbers | None, length: int, dtype: DTypeLike
) -> Array:
    """Checked weights that sum to 1; by default about sqrt(length) equal ones."""
    if weights is None:
        if is_traced(widths):
            raise TypeError("under jax.jit, give widths as an int or a tuple")
        weights = smoothing_weights(max(isqrt(length) | 1, 3) if widths is None else widths)
    elif widths is not None:
        raise ValueError("give either widths or weights")
    else:
        (weights,) = as_arrays(weights=(weights, 1))
    if weights.ndim != 1 or len(weights) % 2 == 0:
        raise ValueError(f"weights must be one sequence of odd length, not of shape {weights.shape}")
    if len(weights) >= length:
        raise DataError(f"{len(weights)} weights need more than {len(weights)} rows, but there are {length}")
    if not is_traced(weights):
        weights = np.asarray(weights)
        valid = np.isfinite(weights).all() and weights.min() >= 0 and weights.max() > 0
        if not valid or not np.allclose(weights, weights[::-1], rtol=0, atol=1e-6 * weights.max()):
            raise ValueError("weights must be symmetric, non-negative and not all zero")
    return (weights / weights.sum()).astype(dtype)
