"""Fitting FARIMA by the exact or Whittle likelihood, with the variance and regression concentrated out."""

from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jaxts._analysis.algebra import toeplitz
from jaxts._analysis.shared.linear import fft_size, solve_normal_equations
from jaxts._analysis.shared.missing import center, zero_filled
from jaxts._analysis.spectra.fractional import farima_acvf_kernel
from jaxts._analysis.spectra.long_memory import (
    Ordinates,
    at_edge,
    from_free,
    starting_points,
    whittle_objective,
)
from jaxts._core.batch import Sample
from jaxts._core.control import scan
from jaxts._core.polynomials import to_partials
from jaxts._core.status import Status
from jaxts._families.estimator import Estimate, Estimator, Optimum, Prepared
from jaxts._families.farima.model import FARIMA
from jaxts._families.fields import replaced
from jaxts._families.shared.regression import Basis, orthonormal_basis


class _Regression(NamedTuple):
    """y = offset + basis.columns @ coordinates + scale * residuals, by ordinary least squares."""

    basis: Basis
    offset: Float[Array, ""]
    coordinates: Float[Array, " k"]
    scale: Float[Array, ""]
    residuals: Float[Array, " time"]


def _regress(model: FARIMA, sample: Sample) -> _Regression:
    y, design = jnp.where(sample.inside, sample.y, jnp.nan), sample.exog
    offset, moved = jnp.zeros((), y.dtype), zero_filled(y)
    if model.constant:
        offset, moved = center(y)
        design = jnp.column_stack([sample.inside.astype(y.dtype), design])
    basis = orthonormal_basis(design)
    coordinates = moved @ basis.columns
    residuals = moved - basis.columns @ coordinates
    size = lax.stop_gradient(jnp.max(abs(residuals)))
    exact = size <= 64 * jnp.finfo(y.dtype).eps * jnp.max(abs(moved))
    return _Regression(
        basis, offset, coordinates, jnp.where(exact, 0, size), residuals / jnp.where(exact, 1, size)
    )


def _periodogram(x: Float[Array, " time"], length: Int[Array, ""]) -> Ordinates:
    """At the Fourier frequencies of a `length` known only at run time, by Bluestein's convolution."""
    time = len(x)
    # Squares modulo 2n, built up by sums because the squares themselves overflow.
    squares = scan(
        lambda square, row: ((square + 2 * row + 1) % (2 * length), square),
        jnp.zeros_like(length),
        jnp.arange(time, dtype=length.dtype),
    )[1]
    chirp = jnp.exp(1j * (np.pi * squares.astype(x.dtype) / length))
    size = fft_size(2 * time)
    wrapped = jnp.concatenate([chirp, jnp.zeros(size - 2 * time + 1, chirp.dtype), chirp[:0:-1]])
    transform = jnp.fft.ifft(jnp.fft.fft(x * chirp.conj(), size) * jnp.fft.fft(wrapped))[1 : time // 2 + 1]
    index = jnp.arange(1, time // 2 + 1, dtype=x.dtype)
    weights = (1 + jnp.sign(length - 2 * index)) / length
    frequencies = jnp.where(weights > 0, 2 * np.pi * index / length, 1)
    return Ordinates(frequencies, (transform.real**2 + transform.imag**2) / length, weights)


class ExactEstimator(Estimator[FARIMA]):
    """The objective's by-products are the noise variance and the GLS correction, in standardised units."""

    p: int = eqx.field(static=True)

    def _data(self, regression: _Regression, length: Array) -> Any:
        return jnp.vstack([regression.basis.columns.T, regression.residuals]), length

    def least_observations(self, model: FARIMA) -> int:
        return model.p + model.q + model.exog_coef.shape[-1] + model.constant + 3

    def prepare(self, model: FARIMA, sample: Sample) -> Prepared:
        regression, status = (
            _regress(model, sample),
            jnp.where(sample.has_gaps(), jnp.int32(Status.INVALID_DATA), jnp.int32(Status.CONVERGED)),
        )
        degenerate = (status == Status.CONVERGED) & (regression.scale == 0)
        status = jnp.where(degenerate, jnp.int32(Status.DEGENERATE), status)
        return Prepared(self._data(regression, sample.length), regression, sample.length, status)

    def starts(self, model: FARIMA, prepared: Prepared) -> Array:
        return jnp.asarray(starting_points(model.p, model.q), prepared.context.scale.dtype)

    def encode(self, model: FARIMA, prepared: Prepared) -> Array:
        bounded = jnp.concatenate([2 * model.d[None], to_partials(model.ar), to_partials(-model.ma)])
        return jnp.arctanh(jnp.clip(bounded, -0.999, 0.999))

    def objective(self, free: Array, data: Any) -> tuple[Array, Any]:
        columns, length = data
        acvf = farima_acvf_kernel(*from_free(free, self.p), jnp.ones_like(free[0]), lags=columns.shape[1] - 1)
        inverse = toeplitz.invert(acvf, length)
        gram = inverse.gram(columns)
        correction = gram[:-1, -1]
        if len(correction):
            correction = solve_normal_equations(gram[:-1, :-1], correction)
        sigma2 = (gram[-1, -1] - gram[:-1, -1] @ correction) / length
        return (jnp.log(sigma2) + inverse.log_determinant / length) / 2, (sigma2, correction)

    def _mean_log_likelihood(self, prepared: Prepared, best: Optimum) -> Array:
        return -best.value - np.log(2 * np.pi * np.e).item() / 2

    def finish(self, model: FARIMA, prepared: Prepared, best: Optimum) -> Estimate:
        regression, degenerate = prepared.context, prepared.status == Status.DEGENERATE
        sigma2, correction = (jnp.where(degenerate, 0, value) for value in best.aux)
        d, ar, ma = from_free(jnp.where(degenerate, 0, best.free), self.p)
        coefficients = regression.basis.weights @ (regression.coordinates + regression.scale * correction)
        constants = int(model.constant)
        fitted = replaced(
            model,
            d=d,
            ar=ar,
            ma=ma,
            mean=regression.offset + coefficients[:constants].sum(),
            exog_coef=coefficients[constants:],
            sigma2=sigma2 * regression.scale**2,
        )
        value = prepared.nobs * (self._mean_log_likelihood(prepared, best) - jnp.log(regression.scale))
        status = jnp.where(at_edge(best.free), jnp.int32(Status.BOUNDARY), prepared.status)
        count = len(best.free) + 1 + jnp.sum(~regression.basis.dropped, dtype=jnp.int32)
        return Estimate(
            fitted, jnp.where(degenerate, jnp.nan, value), count, status, regression.basis.dropped[constants:]
        )


class WhittleEstimator(ExactEstimator):
    """Regresses by ordinary least squares, and reports the exact likelihood, so that criteria compare."""

    def _data(self, regression: _Regression, length: Array) -> Any:
        return _periodogram(regression.residuals, length), jnp.zeros_like(regression.coordinates)

    def objective(self, free: Array, data: Any) -> tuple[Array, Any]:
        value, sigma2 = whittle_objective(free, data[0], self.p)
        return value / 2, (sigma2, data[1])

    def _mean_log_likelihood(self, prepared: Prepared, best: Optimum) -> Array:
        value, (least, _) = super().objective(best.free, (prepared.context.residuals[None], prepared.nobs))
        ratio = least / best.aux[0]
        return -value - (np.log(2 * np.pi).item() + ratio - jnp.log(ratio)) / 2
