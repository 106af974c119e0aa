"""Spectra of several series at once: the cross-spectrum, coherency, phase and gain."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Array, ArrayLike, Complex, Float

from jaxts._analysis.shared.arguments import array_function, as_arrays, report, series_function
from jaxts._analysis.shared.batching import portable
from jaxts._analysis.shared.quantiles import f_quantile, f_tail, normal_bound, t_quantile
from jaxts._analysis.shared.results import TestResult
from jaxts._analysis.spectra.periodogram import centered, complete_series, frequencies_or_fourier
from jaxts._analysis.spectra.spectral_density import smooth_ordinates, smoothing_degrees
from jaxts._analysis.spectra.spectral_windows import chosen_weights
from jaxts._core.errors import one_of, probability
from jaxts._core.precision import is_traced, namespace
from jaxts._core.types import Numbers


class CrossSpectrum(NamedTuple):
    """The spectra of two series and their cross-spectrum. Intervals are pointwise (low, high) pairs."""

    frequencies: Float[Array, " frequencies"]
    first: Float[Array, "*batch frequencies"]
    """The spectral density of the first series."""
    second: Float[Array, "*batch frequencies"]
    cross: Complex[Array, "*batch frequencies"]
    """The sum of Cov(first[t + h], second[t]) exp(-i h w) over 2 pi."""
    degrees_of_freedom: Float[Array, " frequencies"] | None = None
    """None for a model's exact spectrum, which has no intervals."""

    @property
    def cospectrum(self) -> Array:
        return self.cross.real

    @property
    def quadrature(self) -> Array:
        """Minus the imaginary part of `cross`."""
        return -self.cross.imag

    @property
    def amplitude(self) -> Array:
        return abs(self.cross)

    @property
    def phase(self) -> Array:
        """In radians from -pi to pi. It rises with slope d if the first series leads by d."""
        return namespace(self).angle(self.cross)

    @property
    def group_delay(self) -> Array:
        """The slope of the phase: by how many steps the first series leads at each frequency."""
        xp = namespace(self)
        return xp.gradient(xp.unwrap(self.phase), axis=-1) / xp.gradient(self.frequencies)

    @property
    def coherency(self) -> Array:
        """The absolute coherency, from 0 to 1. R and SciPy report its square."""
        xp = namespace(self)
        return xp.minimum(self.amplitude / (self.first**0.5 * self.second**0.5), 1)

    @property
    def transfer(self) -> Array:
        """The frequency response of the linear filter that best predicts the second series from the first."""
        return self.cross.conj() / self.first

    @property
    def gain(self) -> Array:
        """The modulus of `transfer`."""
        return self.amplitude / self.first

    @property
    def residual(self) -> Array:
        """The spectral density of what that filter leaves of the second series."""
        return (1 - self.coherency**2) * self.second

    def amplitude_interval(self, level: float = 0.95) -> tuple[Array, Array]:
        variance = (self.first * self.second + self.amplitude**2) / self._degrees()[0]
        return _clipped(self.amplitude, normal_bound(level) * variance**0.5, None)

    def coherency_interval(self, level: float = 0.95, *, method: str = "tanh") -> tuple[Array, Array]:
        """From a normal law for arctanh(coherency) ("tanh"), or for the coherency itself ("normal")."""
        xp, value = namespace(self), self.coherency
        width = normal_bound(level) * self._degrees()[0] ** -0.5
        if one_of("method", method, ["tanh", "normal"]) == "normal":
            return _clipped(value, width * (1 - value**2), 1)
        step = xp.tanh(width)
        return xp.maximum((value - step) / (1 - value * step), 0), (value + step) / (1 + value * step)

    def phase_interval(self, level: float = 0.95, *, method: str = "t") -> tuple[Array, Array]:
        """From Student's law ("t"), or the large-sample "normal" one; at most the whole circle, +-pi."""
        xp = namespace(self)
        if one_of("method", method, ["t", "normal"]) == "t":
            sine = self._relative_error(level)
            width = xp.where(sine < 1, xp.arcsin(xp.minimum(sine, 1)), np.pi)
        else:
            width = xp.minimum(normal_bound(level) * self._noise_ratio() * self._degrees()[0] ** -0.5, np.pi)
        return self.phase - width, self.phase + width

    def gain_interval(self, level: float = 0.95) -> tuple[Array, Array]:
        """From Student's law for a regression coefficient at each frequency."""
        return _clipped(self.gain, self.gain * self._relative_error(level), None)

    def coherency_test(self) -> TestResult:
        """The F test of zero coherency at each frequency; exact for equal weights away from 0 and pi."""
        total, fitted = self._degrees()
        unexplained = namespace(self).maximum(1 - self.coherency**2, np.finfo(self.first.dtype).eps)
        statistic = (total - fitted) / fitted * self.coherency**2 / unexplained
        return TestResult(statistic, f_tail(statistic, fitted, total - fitted))

    def coherency_threshold(self, level: float = 0.95) -> Float[Array, " frequencies"]:
        """The coherency that unrelated series stay below with probability `level`."""
        total, fitted = self._degrees()
        explained = fitted * f_quantile(probability("level", level), fitted, total - fitted)
        return (explained / (explained + total - fitted)) ** 0.5

    def _degrees(self) -> tuple[Array, Array]:
        """In all, and used by the fitted response: 2, or 1 at 0 and pi, where it is real."""
        if self.degrees_of_freedom is None:
            raise ValueError("an exact spectrum has no sampling error, so it has no intervals or tests")
        return self.degrees_of_freedom, 2 * self.degrees_of_freedom / self.degrees_of_freedom.max()

    def _noise_ratio(self) -> Array:
        return (1 - self.coherency**2) ** 0.5 / self.coherency

    def _relative_error(self, level: float) -> Array:
        total, fitted = self._degrees()
        quantile = t_quantile((1 + probability("level", level)) / 2, total - fitted)
        return quantile * self._noise_ratio() * (total - fitted) ** -0.5


class SpectralMatrix(NamedTuple):
    """The spectral density matrix of a vector series at each frequency, estimated or from a model."""

    frequencies: Float[Array, " frequencies"]
    density: Complex[Array, "*batch frequencies k k"]
    degrees_of_freedom: Float[Array, " frequencies"] | None = None

    def pair(self, first: int = 0, second: int = 1) -> CrossSpectrum:
        """The cross-spectrum of two of the variables."""
        size = self.density.shape[-1]
        if not (-size <= first < size and -size <= second < size):
            raise ValueError(f"there are {size} variables, so there is no pair ({first}, {second})")
        own = (self.density[..., index, index].real for index in (first, second))
        return CrossSpectrum(
            self.frequencies, next(own), next(own), self.density[..., first, second], self.degrees_of_freedom
        )


def _clipped(value: Array, width: Array, highest: float | None) -> tuple[Array, Array]:
    xp = namespace(value)
    return xp.maximum(value - width, 0), xp.clip(value + width, 0, highest)


@portable(2, 1)
def _matrix(x: Array, weights: Array) -> Array:
    transform = namespace(x).fft.rfft(centered(x), axis=0)
    return smooth_ordinates(transform[:, :, None] * transform[:, None].conj() / len(x), weights, len(x))


def _estimate(
    x: Numbers, widths: int | Sequence[int] | None, weights: Numbers | None, function: str
) -> SpectralMatrix:
    x = complete_series(x, function, minimum=4, rank=2)
    length = x.shape[-2]
    taps = chosen_weights(widths, weights, length, x.dtype)
    if not is_traced(taps) and np.count_nonzero(taps) < 2:
        raise ValueError("without smoothing the coherency is always 1; use a width of at least 3")
    if not is_traced(x):
        report(np.ptp(np.asarray(x), axis=-2) == 0, 1, "a constant series has no coherency")
    frequencies = frequencies_or_fourier(None, x.swapaxes(-1, -2))
    return SpectralMatrix(frequencies, _matrix(x, taps), smoothing_degrees(taps, length))


@array_function
def spectral_matrix(
    x: ArrayLike, widths: int | Sequence[int] | None = None, *, weights: ArrayLike | None = None
) -> SpectralMatrix:
    """The spectral matrix of a vector series (..., T, k), smoothed as in `smoothed_periodogram`."""
    return _estimate(x, widths, weights, "spectral_matrix")


@series_function
def cross_spectrum(
    x: ArrayLike,
    other: ArrayLike,
    widths: int | Sequence[int] | None = None,
    *,
    weights: ArrayLike | None = None,
) -> CrossSpectrum:
    """The cross-spectrum of `x` (first) and `other` (second), smoothed as in `smoothed_periodogram`.

    It is the conjugate of SciPy's `csd(x, other)`. A long delay between the series biases the coherency down.
    """
    first, second = as_arrays(x=(x, 1), other=(other, 1))
    if first.shape[-1] != second.shape[-1]:
        raise ValueError(f"x and other must be equally long, not {first.shape[-1]} and {second.shape[-1]}")
    xp = namespace(first, second)
    return _estimate(
        xp.stack(xp.broadcast_arrays(first, second), -1), widths, weights, "cross_spectrum"
    ).pair()
