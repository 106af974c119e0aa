"""The spectrum of an AR or MA model estimated from the sample autocovariances."""

from math import log10
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int, PyTree

from jaxts._analysis.algebra.arma_moments import arma_spectrum_kernel, delays, monic
from jaxts._analysis.algebra.recursions import innovations_kernel, levinson_kernel
from jaxts._analysis.algebra.toeplitz import unconditional
from jaxts._analysis.moments.autocorrelation import NO_VARIATION, acvf_kernel
from jaxts._analysis.shared.arguments import largest_lag, report_undefined, series_function
from jaxts._analysis.shared.batching import batched
from jaxts._analysis.spectra.periodogram import centered, complete_series, frequencies_or_fourier
from jaxts._core.errors import one_of, whole_number
from jaxts._core.polynomials import shifted


class ParametricSpectrum(NamedTuple):
    """The spectral density of a fitted model, and that model's order."""

    frequencies: Float[Array, " frequencies"]
    density: Float[Array, "*batch frequencies"]
    order: Int[Array, "*batch"]


def _ar_sums(x: Array, partials: Array, variances: Array) -> tuple[Array, Array]:
    """Weighted squares and log determinants of the exact likelihood at each order, by the lattice filter."""
    rows = jnp.arange(len(x))

    def stage(carry: tuple[Array, ...], step: tuple[Array, ...]) -> tuple[tuple, tuple[Array, Array]]:
        (forward, backward, ratios), (order, partial, variance) = carry, step
        backward = shifted(backward, 1)
        # The first rows have too short a past for this order, and keep the predictor they had.
        raised = jnp.where(rows >= order, forward - partial * backward, forward)
        ratios = jnp.where(rows >= order, variance, ratios)
        lagging = jnp.where(order > 0, backward - partial * forward, forward)
        return (raised, lagging, ratios), (jnp.sum(raised**2 / ratios), jnp.sum(jnp.log(ratios)))

    steps = jnp.arange(len(partials)), partials.at[0].set(0), variances
    return lax.scan(stage, (x, x, jnp.ones_like(x)), steps)[1]


def _ma_sums(x: Array, ma: Array) -> tuple[Array, Array]:
    """The same for one MA model, whose Cholesky factor is banded."""

    def step(now: Any, value: Array) -> tuple[PyTree, tuple[Array, Array]]:
        error = value - now.means[0]
        return now.after(error), (error**2 / now.column[0], jnp.log(now.column[0]))

    squares, logs = lax.scan(step, unconditional(monic(ma) @ delays(monic(ma), len(ma) + 1)), x)[1]
    return squares.sum(), logs.sum()


@batched(1, 1)
def _spectrum(x: Array, frequencies: Array, *, model: str, lags: int, search: bool) -> tuple[Array, Array]:
    """Yule-Walker or innovations estimates, of the order with the least AICc if `search`."""
    deviations, n = centered(x), len(x)
    scale = lax.stop_gradient(jnp.max(abs(deviations)))
    unit = deviations / scale
    acvf = acvf_kernel(unit, lags=lags)
    rows, variances, *partials = levinson_kernel(acvf) if model == "ar" else innovations_kernel(acvf)
    order = jnp.asarray(lags)
    if search:
        squares, logs = (
            _ar_sums(unit, partials[0], variances) if partials else jax.vmap(_ma_sums, (None, 0))(unit, rows)
        )
        k = np.arange(lags + 1)
        penalty = (2 * (k + 1) * n / (n - k - 2)).astype(x.dtype)
        order = jnp.argmin(n * jnp.log(squares) + logs + penalty)
    polynomials = (rows[order], acvf[:0]) if model == "ar" else (acvf[:0], rows[order])
    return arma_spectrum_kernel(*polynomials, variances[order] * scale**2, frequencies), order


@series_function
def parametric_spectrum(
    x: ArrayLike,
    order: int | None = None,
    *,
    model: str = "ar",
    max_order: int | None = None,
    frequencies: ArrayLike | None = None,
) -> ParametricSpectrum:
    """The spectrum of the Yule-Walker "ar" model (the maximum-entropy estimate) or the innovations "ma" one.

    Without an `order`, each series gets the one up to `max_order` (default 10 log10 n) with the least
    AICC, from the exact likelihood. The `frequencies` default to the Fourier frequencies. For an ARMA
    model by maximum likelihood, pass a fit's coefficients to `jaxts.algebra.arma_spectrum`.
    """
    one_of("model", model, ["ar", "ma"])
    if order is not None and max_order is not None:
        raise ValueError("give either order or max_order")
    if order is None:
        x = complete_series(x, "parametric_spectrum", minimum=whole_number("max_order", max_order or 0) + 3)
        lags = min(int(10 * log10(x.shape[-1])), x.shape[-1] - 3) if max_order is None else max_order
    else:
        x = complete_series(x, "parametric_spectrum", minimum=2)
        lags = largest_lag(whole_number("order", order), x.shape[-1])
    grid = frequencies_or_fourier(frequencies, x)
    result = ParametricSpectrum(grid, *_spectrum(x, grid, model=model, lags=lags, search=order is None))
    report_undefined(result.density, 1, NO_VARIATION)
    return result
