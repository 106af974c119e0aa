"""Brockwell and Davis's least squares, and confidence regions for ARMA parameters.

S is the sum of squared exact one-step errors, each over its variance relative to the noise's.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float

from jaxts._analysis.algebra.arma_moments import NOT_CAUSAL, asymptotic_covariance_kernel, causal_kernel
from jaxts._analysis.algebra.prediction import whitened
from jaxts._analysis.estimators.autoregression import Estimate, centered, defined_where, sample_mean
from jaxts._analysis.estimators.hannan_rissanen import hannan_rissanen_kernel
from jaxts._analysis.estimators.preliminary import arma_order
from jaxts._analysis.moments.long_run import Interval
from jaxts._analysis.shared.arguments import as_arma, as_arrays, as_series, report_undefined, series_function
from jaxts._analysis.shared.batching import batched
from jaxts._analysis.shared.descent import Quadratic, descend
from jaxts._analysis.shared.linear import solve_normal_equations
from jaxts._analysis.shared.missing import count, zero_filled
from jaxts._analysis.shared.quantiles import chi2_quantile, chi2_tail, f_tail, normal_bound, t_quantile
from jaxts._core.errors import probability
from jaxts._core.polynomials import from_partials, to_partials
from jaxts._core.precision import with_precision
from jaxts._core.types import Numbers

_MAX_STEPS = 500
_EDGE = 0.9999  # The largest partial autocorrelation that the search may reach.


class Region(NamedTuple):
    """Where given coefficients stand with respect to a confidence region."""

    statistic: Float[Array, "*batch"]
    p_value: Float[Array, "*batch"]
    inside: Bool[Array, "*batch"]


def _linearized(residuals: Callable[[Array], Array], point: Array) -> tuple[Array, Array, Array]:
    """The sum of squares, half its gradient, and half its Gauss-Newton Hessian."""
    slopes, values = jax.jacfwd(lambda point: (residuals(point),) * 2, has_aux=True)(point)
    return values @ values, values @ slopes, slopes.T @ slopes


def _minimize(residuals: Callable[[Array], Array], start: Array) -> tuple[Array, Array, Array]:
    """Levenberg-Marquardt within the box of partial autocorrelations: the point, its value and success."""
    eps = jnp.finfo(start.dtype).eps

    def propose(best: Quadratic, damping: Array) -> tuple[Array, Array]:
        point, value, slope, curvature = best
        free = (abs(point) < _EDGE) | (slope * point > 0)
        curvature = jnp.where(free[:, None] & free, curvature + damping * jnp.diag(jnp.diag(curvature)), 0)
        move = -solve_normal_equations(curvature, slope)
        return jnp.clip(point + move, -_EDGE, _EDGE), ~(-slope @ move > eps * value)

    return descend(lambda point: Quadratic(point, *_linearized(residuals, point)), propose, start, _MAX_STEPS)


@batched(1)
def _least_squares(x: Array, *, p: int, q: int, demean: bool) -> Estimate:
    """Minimises over partial autocorrelations, which keep the model valid, from a Hannan-Rissanen start."""
    n, values = count(x), centered(x, demean)
    size = jnp.nanmax(abs(values))
    values = values / size

    def coefficients(partials: Array) -> tuple[Array, Array]:
        return from_partials(partials[:p]), -from_partials(partials[p:])

    lags = tuple(range(1, p + 1)), tuple(range(1, q + 1))
    ar, ma = hannan_rissanen_kernel(zero_filled(values), ~jnp.isnan(x), *lags, 2 * (p + q) + 8)
    start = jnp.clip(zero_filled(jnp.concatenate([to_partials(ar), to_partials(-ma)])), -0.95, 0.95)
    partials, total, converged = _minimize(lambda point: whitened(values, *coefficients(point))[0], start)
    ar, ma = coefficients(partials)
    covariance = asymptotic_covariance_kernel(ar, ma) / n
    estimate = Estimate(ar, ma, total * size**2 / (n - p - q), sample_mean(x, demean), covariance, n)
    return defined_where(converged & (n > p + q) & (size > 0), estimate)


@batched(1, 1, 0, 1)
def _sum_of_squares(ar: Array, ma: Array, mean: Array, x: Array) -> Array:
    return jnp.sum(whitened(x - mean, ar, ma)[0] ** 2)


@batched(1, 1, 0, 1, 0)
def _profile(ar: Array, ma: Array, mean: Array, x: Array, t: Array) -> Interval:
    """The extent along each axis of the region in which the sum of squares is below its t bound."""
    p, best = len(ar), jnp.concatenate([ar, ma])
    target = _sum_of_squares(ar, ma, mean, x) * (1 + t**2 / (count(x) - len(best)))

    def reach(direction: Array) -> Array:
        """Follow the extreme point of the quadratic approximation to the region until it settles."""

        def step(state: tuple) -> tuple:
            point, _, steps = state
            value, slope, curvature = _linearized(lambda b: whitened(x - mean, b[:p], b[p:])[0], point)
            inward, outward = jnp.linalg.solve(curvature, jnp.stack([-slope, direction], axis=1)).T
            room = jnp.maximum(target - value - slope @ inward, 0)
            move = inward + outward * jnp.sqrt(room / (direction @ outward))
            trials = point + move * 0.5 ** np.arange(1, 12, dtype=x.dtype)[:, None]
            valid = causal_kernel(trials[:, :p]) & causal_kernel(-trials[:, p:])
            point = jnp.where(valid.any(), trials[jnp.argmax(valid)], jnp.nan)
            return point, abs(move).sum(), steps + 1

        close = jnp.finfo(x.dtype).eps ** 0.5
        state = best, jnp.ones((), x.dtype), 0
        point, moved, _ = lax.while_loop(
            lambda state: (state[1] > close) & (state[2] < _MAX_STEPS), step, state
        )
        return jnp.where(jnp.isnan(target), jnp.nan, jnp.where(moved <= close, direction @ point, jnp.inf))

    axes = jnp.eye(len(best), dtype=x.dtype)
    ends = jax.vmap(reach)(jnp.vstack([-axes, axes]))
    return Interval(-ends[: len(best)], ends[len(best) :])


@batched(1, 1, 1, 1, 2)
def _wald(ar: Array, ma: Array, fitted_ar: Array, fitted_ma: Array, covariance: Array) -> tuple[Array, Array]:
    away, fixed = jnp.concatenate([ar - fitted_ar, ma - fitted_ma]), jnp.diag(covariance) == 0
    distance = away @ jnp.linalg.solve(covariance + jnp.diag(fixed.astype(away.dtype)), away)
    return jnp.where(jnp.any(fixed & (away != 0)), jnp.inf, distance), jnp.sum(~fixed)


def _candidate(estimate: Estimate, ar: Numbers, ma: Numbers) -> list[Array]:
    arrays = as_arrays(ar=(ar, 1), ma=(ma, 1), fitted_ar=(estimate.ar, 1), fitted_ma=(estimate.ma, 1))
    sizes = [array.shape[-1] for array in arrays]
    if sizes[:2] != sizes[2:]:
        raise ValueError(f"the estimate has orders {tuple(sizes[2:])}, but ar and ma have {tuple(sizes[:2])}")
    return arrays


@series_function
def sum_of_squares(
    x: ArrayLike, ar: Numbers = (), ma: Numbers = (), *, mean: ArrayLike = 0.0
) -> Float[Array, "*batch"]:
    """S: the squared exact one-step errors of x - mean, each over its relative variance, summed."""
    ar, ma, _, x, mean = as_arma(ar, ma, x=(as_series(x), 1), mean=(mean, 0))
    total = _sum_of_squares(ar, ma, mean, x)
    report_undefined(total, 0, NOT_CAUSAL)
    return total


@series_function
def least_squares(x: ArrayLike, order: tuple[int, int], *, demean: bool = True) -> Estimate:
    """The causal, invertible ARMA(p, q) that minimises `sum_of_squares`, with sigma2 = S / (n - p - q).

    This is maximum likelihood without the determinant, not conditional least squares. Gaps are exact.
    The search is local, from the Hannan-Rissanen estimate, and has no reverse-mode derivative.
    """
    p, q = arma_order(order)
    if p + q == 0:
        raise ValueError("order leaves no coefficient to estimate")
    estimate = _least_squares(as_series(x, minimum=p + q + 1), p=p, q=q, demean=demean)
    report_undefined(
        estimate.sigma2, 0, "the series is constant or too short, or the search did not converge"
    )
    return estimate


@with_precision
def coefficient_intervals(estimate: Estimate, *, level: float = 0.95) -> Interval:
    """Each of (ar, ma), plus and minus z standard errors."""
    middle, half = jnp.concatenate([estimate.ar, estimate.ma], axis=-1), normal_bound(level) * estimate.stderr
    return Interval(middle - half, middle + half)


@with_precision
def wald_region(estimate: Estimate, ar: Numbers = (), ma: Numbers = (), *, level: float = 0.95) -> Region:
    """Whether (ar, ma) lies in the ellipsoid of the estimate's covariance; the statistic is chi-square."""
    statistic, df = _wald(*_candidate(estimate, ar, ma), estimate.covariance)
    report_undefined(statistic, 0, "a coefficient or the estimate's covariance is missing")
    p_value = chi2_tail(statistic, df)
    return Region(statistic, p_value, p_value >= 1 - probability("level", level))


@series_function
def sum_of_squares_region(
    x: ArrayLike, estimate: Estimate, ar: Numbers = (), ma: Numbers = (), *, level: float = 0.95
) -> Region:
    """Whether S at (ar, ma) is close enough to that of `estimate`, the `least_squares` fit to `x`.

    The statistic is F on k = p + q and n - k degrees of freedom.
    """
    ar, ma, *fitted = _candidate(estimate, ar, ma)
    k = ar.shape[-1] + ma.shape[-1]
    ratio = sum_of_squares(x, ar, ma, mean=estimate.mean) / sum_of_squares(x, *fitted, mean=estimate.mean)
    statistic = jnp.where(ratio < 1, 0, ratio - 1) * (estimate.n - k) / k
    p_value = f_tail(statistic, k, estimate.n - k)
    return Region(statistic, p_value, p_value >= 1 - probability("level", level))


@series_function
def profile_intervals(x: ArrayLike, estimate: Estimate, *, level: float = 0.95) -> Interval:
    """Intervals for (ar, ma) from the profile of S, about `estimate`, the `least_squares` fit to `x`.

    Inside one, S minimised over the other coefficients is at most 1 + t**2 / (n - p - q) times its least
    value. An end is infinite if the search for it leaves the causal,
    invertible models or does not settle.
    """
    k = estimate.ar.shape[-1] + estimate.ma.shape[-1]
    t = t_quantile((1 + probability("level", level)) / 2, estimate.n - k)
    named = {"ar": (estimate.ar, 1), "ma": (estimate.ma, 1), "mean": (estimate.mean, 0)}
    result = _profile(*as_arrays(**named, x=(as_series(x), 1), t=(t, 0)))
    report_undefined(result.low, 1, NOT_CAUSAL)
    return result


@with_precision
def sigma2_interval(estimate: Estimate, *, level: float = 0.95) -> Interval:
    """The chi-square interval for the noise variance, on n - p - q degrees of freedom."""
    df, tail = (
        estimate.n - estimate.ar.shape[-1] - estimate.ma.shape[-1],
        (1 - probability("level", level)) / 2,
    )
    return Interval(*(estimate.sigma2 * df / chi2_quantile(p, df) for p in (1 - tail, tail)))
