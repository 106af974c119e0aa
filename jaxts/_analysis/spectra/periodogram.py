"""The discrete Fourier transform, the periodogram and the analysis of variance by frequency."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Array, ArrayLike, Complex, Float

from jaxts._analysis.shared.arguments import as_arrays, as_series, refuse, series_function
from jaxts._analysis.shared.batching import batched, portable
from jaxts._analysis.shared.missing import center
from jaxts._analysis.shared.portable import (
    down,
    row_numbers,
)
from jaxts._core.precision import is_traced, namespace
from jaxts._core.types import Numbers


class Periodogram(NamedTuple):
    """|DFT|**2 / n, which estimates 2 pi times the spectral density."""

    frequencies: Float[Array, " frequencies"]
    """In radians."""
    ordinates: Float[Array, "*batch frequencies"]


class HarmonicAnova(NamedTuple):
    """The sum of squares of a series, split over the Fourier frequencies from 0 to pi."""

    frequencies: Float[Array, " frequencies"]
    degrees_of_freedom: Float[Array, " frequencies"]
    sum_of_squares: Float[Array, "*batch frequencies"]


def complete_series(x: Numbers, function: str, *, minimum: int = 1, rank: int = 1) -> Array:
    """`x` less the rows at either end that every series lacks. Any other missing value is refused."""
    x = as_series(x, rank=rank, minimum=minimum)
    if is_traced(x) or not np.isnan(x).any():
        return x
    used = np.flatnonzero(np.moveaxis(~np.isnan(x), -rank, 0).reshape(x.shape[-rank], -1).any(axis=1))
    if len(used):
        x = x[(..., slice(used[0], used[-1] + 1), *[slice(None)] * (rank - 1))]
    advice = "fill gaps first, and pass series of unequal length one at a time"
    refuse(np.isnan(x), rank, f"{function} cannot take missing values: {advice}")
    return as_series(x, rank=rank, minimum=minimum)


def constant(values: ArrayLike, dtype: DTypeLike) -> Array:
    """Host values as a JAX array, with nothing to compile."""
    return jax.device_put(np.asarray(values, dtype))


def fourier_frequencies(length: int) -> Float[np.ndarray, " frequencies"]:
    return 2 * np.pi * np.fft.rfftfreq(length)


def multiplicities(length: int) -> Float[np.ndarray, " frequencies"]:
    """How often each Fourier frequency's magnitude occurs in (-pi, pi]: once for 0 and pi, else twice."""
    return np.where(2 * np.arange(length // 2 + 1) % length == 0, 1.0, 2.0)


def frequencies_or_fourier(frequencies: Numbers | None, x: Array) -> Array:
    """The frequencies asked for, checked, or by default the Fourier frequencies of `x`."""
    if frequencies is None:
        return constant(fourier_frequencies(x.shape[-1]), x.dtype)
    if np.ndim(frequencies) != 1 or not (is_traced(frequencies) or np.isfinite(frequencies).all()):
        raise ValueError("frequencies must be one sequence of finite numbers, in radians")
    return jnp.asarray(as_arrays(frequencies=(frequencies, 1))[0], x.dtype)


def centered(x: Float[Array, "time *variables"]) -> Float[Array, "time *variables"]:
    """Deviations from the mean. A gap, which no check can see under a transformation, stays NaN."""
    xp = namespace(x)
    return xp.where(xp.isnan(x), x, center(x)[1])


def ordinates(x: Float[Array, "time *lanes"], *, demean: bool = False) -> Float[Array, "frequencies *lanes"]:
    """The periodogram at the Fourier frequencies from 0 to pi, by FFT."""
    xp = namespace(x)
    # The mean goes in separately, so that a huge level leaks no rounding error into other frequencies.
    transform = xp.fft.rfft(centered(x), axis=0)
    squares = (transform.real**2 + transform.imag**2) / len(x)
    return xp.where(row_numbers(squares) > 0, squares, 0 if demean else len(x) * x.mean(axis=0) ** 2)


ordinates_kernel = portable(1)(ordinates)


@batched(1, 1)
def _nearest_ordinates(x: Array, frequencies: Array, *, demean: bool) -> Array:
    folded = abs(frequencies - 2 * jnp.pi * jnp.round(frequencies / (2 * jnp.pi)))
    position = folded * len(x) / (2 * jnp.pi) * (1 - 4 * jnp.finfo(x.dtype).eps)
    return ordinates_kernel(x, demean=demean).take(jnp.ceil(position - 0.5).astype(int), mode="clip")


@portable(1)
def _dft(x: Array) -> Array:
    xp = namespace(x)
    return xp.fft.fft(xp.roll(x, 1, axis=0), axis=0) * len(x) ** -0.5


@portable(1)
def _sums_of_squares(x: Array) -> Array:
    return ordinates(x) * down(multiplicities(len(x)).astype(x.dtype), x)


@series_function
def dft(x: ArrayLike) -> Complex[Array, "*batch time"]:
    """The sum over t = 1, ..., n of x[t] exp(-i t w) / sqrt(n), at w = 2 pi j / n for j = 0, ..., n - 1.

    Time starts at 1, so this is NumPy's FFT times exp(-i w) / sqrt(n).
    """
    return _dft(complete_series(x, "dft"))


@series_function
def periodogram(x: ArrayLike, *, frequencies: ArrayLike | None = None, demean: bool = False) -> Periodogram:
    """The periodogram at the Fourier frequencies from 0 to pi, by FFT, with no taper, trend or padding.

    The ordinate at 0 is n times the squared mean, or 0 with `demean`; the others do not depend on the
    mean. Other `frequencies` get the ordinate of the nearest Fourier frequency, the lower on a tie.
    """
    x = complete_series(x, "periodogram")
    grid = frequencies_or_fourier(frequencies, x)
    if frequencies is None:
        return Periodogram(grid, ordinates_kernel(x, demean=demean))
    return Periodogram(grid, _nearest_ordinates(x, grid, demean=demean))


@series_function
def harmonic_anova(x: ArrayLike) -> HarmonicAnova:
    """The share of sum(x**2) at each Fourier frequency: twice the periodogram, but once at 0 and pi."""
    x = complete_series(x, "harmonic_anova")
    counts = constant(multiplicities(x.shape[-1]), x.dtype)
    return HarmonicAnova(frequencies_or_fourier(None, x), counts, _sums_of_squares(x))
