"""Estimates of long memory from the periodogram: log-periodogram regression and Whittle's likelihood."""

from math import isqrt
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float

from jaxts._analysis.algebra.arma_moments import monic, squared_gain
from jaxts._analysis.moments.autocorrelation import NO_VARIATION
from jaxts._analysis.shared.arguments import report_undefined, series_function
from jaxts._analysis.shared.batching import batched
from jaxts._analysis.shared.descent import Quadratic, descend
from jaxts._analysis.shared.linear import solve_normal_equations
from jaxts._analysis.shared.quantiles import normal_two_sided
from jaxts._analysis.spectra.fractional import farima_covariance_kernel
from jaxts._analysis.spectra.periodogram import (
    complete_series,
    fourier_frequencies,
    multiplicities,
    ordinates_kernel,
)
from jaxts._core.errors import DataError, whole_number
from jaxts._core.polynomials import from_partials
from jaxts._core.precision import namespace

_MAX_STEPS = 300
_EDGE = 1e-3


class GPHEstimate(NamedTuple):
    """The log-periodogram estimate of d, and the test of d = 0."""

    d: Float[Array, "*batch"]
    stderr: Float[Array, "*batch"]
    """From the known variance of a log ordinate, pi**2 / 6, not from the residuals."""
    p_value: Float[Array, "*batch"]


class WhittleEstimate(NamedTuple):
    """A FARIMA model from Whittle's likelihood."""

    d: Float[Array, "*batch"]
    ar: Float[Array, "*batch p"]
    ma: Float[Array, "*batch q"]
    sigma2: Float[Array, "*batch"]
    covariance: Float[Array, "*batch 1+p+q 1+p+q"]
    """The large-sample covariance of (d, ar, ma)."""
    converged: Bool[Array, "*batch"]
    """False if the search ran out of steps, or ended at |d| = 0.5 or a unit root."""

    @property
    def stderr(self) -> Float[Array, "*batch 1+p+q"]:
        """Standard errors of (d, ar, ma)."""
        return namespace(self.covariance).diagonal(self.covariance, axis1=-2, axis2=-1) ** 0.5


class Ordinates(NamedTuple):
    """A periodogram without frequency 0. A weight is the frequency's multiplicity over n, or 0 to skip it."""

    frequencies: Float[Array, " m"]
    values: Float[Array, " m"]
    weights: Float[Array, " m"]


def from_free(free: Float[Array, " 1+p+q"], p: int) -> tuple[Array, Array, Array]:
    """The stationary, causal and invertible (d, ar, ma) that an unconstrained vector stands for."""
    bounded = jnp.tanh(free)
    return bounded[0] / 2, from_partials(bounded[1 : 1 + p]), -from_partials(bounded[1 + p :])


def at_edge(free: Float[Array, " 1+p+q"]) -> Bool[Array, ""]:
    return jnp.any(abs(jnp.tanh(free)) > 1 - _EDGE)


def starting_points(p: int, q: int) -> Float[np.ndarray, "starts 1+p+q"]:
    """A root near 1 can pass for long memory, and two can nearly cancel; each such optimum gets a start."""
    guesses: list[tuple[float, ...]] = [(0.3, 0, 0)] + [(-0.7, 1.2, 0)] * (p > 0) + [(0.9, 0, 0.9)] * (q > 0)
    guesses += [(0, 1.8, 1.6), (0, -1.5, -1.6)] * (p > 0 and q > 0)
    points = np.zeros((len(guesses), 1 + p + q))
    for column, present, values in zip((0, 1, 1 + p), (True, p, q), np.transpose(guesses), strict=True):
        if present:
            points[:, column] = values
    return points


def _log_shape(free: Array, frequencies: Array, p: int) -> Array:
    d, ar, ma = from_free(free, p)
    short = squared_gain(monic(ma), frequencies) / squared_gain(monic(-ar), frequencies)
    return jnp.log(short) - 2 * d * jnp.log(2 * jnp.sin(frequencies / 2))


def whittle_objective(
    free: Float[Array, " 1+p+q"], ordinates: Ordinates, p: int, log_determinant: bool = True
) -> tuple[Float[Array, ""], Float[Array, ""]]:
    """Minus twice Whittle's log-likelihood per observation, up to a constant, and the noise variance."""
    logs = _log_shape(free, ordinates.frequencies, p)
    sigma2 = jnp.sum(ordinates.weights * ordinates.values * jnp.exp(-logs))
    return jnp.log(sigma2) + log_determinant * jnp.sum(ordinates.weights * logs), sigma2


def _scoring(start: Array, ordinates: Ordinates, p: int, log_determinant: bool) -> tuple[Array, Array, Array]:
    """Damped Fisher scoring: the best point, its value, and whether the search came to rest."""
    tolerance = 10 * float(jnp.finfo(start.dtype).eps)
    evaluate = jax.value_and_grad(lambda free: whittle_objective(free, ordinates, p, log_determinant)[0])

    def expand(free: Array) -> Quadratic:
        scores = jax.jacfwd(_log_shape)(free, ordinates.frequencies, p)
        return Quadratic(free, *evaluate(free), (scores.T * ordinates.weights) @ scores)

    def propose(best: Quadratic, damping: Array) -> tuple[Array, Array]:
        damped = best.curvature + 10 * damping * jnp.eye(len(start), dtype=start.dtype)
        move = solve_normal_equations(damped, best.slope)
        return best.point - move / jnp.maximum(1, abs(move).max()), move @ best.slope <= tolerance

    return descend(expand, propose, start, _MAX_STEPS)


@batched(1)
def _whittle(x: Array, *, p: int, q: int, log_determinant: bool) -> WhittleEstimate:
    """Whittle's likelihood, minimised by scoring from several starts."""
    values = ordinates_kernel(x)[1:]
    scale = lax.stop_gradient(values.mean())
    frequencies, weights = fourier_frequencies(len(x))[1:], multiplicities(len(x))[1:] / len(x)
    ordinates = Ordinates(jnp.asarray(frequencies, x.dtype), values / scale, jnp.asarray(weights, x.dtype))
    fixed = lax.stop_gradient(ordinates)
    starts = jnp.asarray(starting_points(p, q), x.dtype)
    points, minima, rested = jax.vmap(lambda start: _scoring(start, fixed, p, log_determinant))(starts)
    free, converged = points[minima.argmin()], rested[minima.argmin()]
    converged &= ~at_edge(free) & jnp.isfinite(minima.min())

    # One Newton step polishes the optimum, and carries its derivative in the data.
    slope = jax.grad(lambda free, data: whittle_objective(free, data, p, log_determinant)[0])
    move = solve_normal_equations(jax.jacfwd(slope)(free, fixed), slope(free, ordinates))
    free = jnp.where(scale > 0, free - jnp.where(converged, move, 0), jnp.nan)
    d, ar, ma = from_free(free, p)
    sigma2 = scale * whittle_objective(free, ordinates, p)[1]
    return WhittleEstimate(d, ar, ma, sigma2, farima_covariance_kernel(ar, ma) / len(x), converged)


@batched(1)
def _gph(x: Array, *, ordinates: int) -> GPHEstimate:
    """Geweke and Porter-Hudak's regression of the log periodogram on log(4 sin(w / 2)**2)."""
    regressor = 2 * np.log(2 * np.sin(fourier_frequencies(len(x))[1 : ordinates + 1] / 2))
    regressor -= regressor.mean()
    spread = float(regressor @ regressor)
    values = ordinates_kernel(x)[1:]
    low = values[:ordinates] / values.max()
    logs = jnp.log(jnp.where(low > (8 * jnp.finfo(x.dtype).eps) ** 2, low, jnp.nan))
    d, stderr = -logs @ (regressor / spread).astype(x.dtype), np.pi / (6 * spread) ** 0.5
    return GPHEstimate(d, jnp.full_like(d, stderr), normal_two_sided(d / stderr))


@series_function
def gph(x: ArrayLike, ordinates: int | None = None) -> GPHEstimate:
    """Geweke and Porter-Hudak's d: minus the slope of the log periodogram on log(4 sin(w / 2)**2).

    It uses the lowest `ordinates` positive Fourier frequencies, by default floor(sqrt(n)).
    """
    x = complete_series(x, "gph", minimum=5)
    length = x.shape[-1]
    ordinates = whole_number("ordinates", isqrt(length) if ordinates is None else ordinates, 2)
    if 2 * ordinates >= length:
        raise DataError(f"{ordinates} ordinates need {2 * ordinates + 1} rows, but there are {length}")
    result = _gph(x, ordinates=ordinates)
    report_undefined(
        result.d, 0, "the periodogram is zero at a low frequency: the series is constant or repeats"
    )
    return result


@series_function
def whittle(x: ArrayLike, p: int = 0, q: int = 0, *, log_determinant: bool = True) -> WhittleEstimate:
    """A FARIMA(p, d, q) model by Whittle's likelihood, in O(T log T) time; differentiable in `x`.

    With g the spectrum's shape, it minimises log(sum(I / g) / n) + sum(log g) / n over the non-zero
    Fourier frequencies. The second term lessens the bias; `log_determinant=False` leaves it out.
    """
    p, q = whole_number("p", p), whole_number("q", q)
    x = complete_series(x, "whittle", minimum=2 * (p + q + 2) + 1)
    result = _whittle(x, p=p, q=q, log_determinant=log_determinant)
    report_undefined(result.d, 0, NO_VARIATION)
    return result
