"""Estimators of autoregressions: Yule-Walker, Burg and ordinary least squares."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, ArrayLike, Float

from jaxts._analysis.algebra.arma_moments import asymptotic_covariance_kernel
from jaxts._analysis.algebra.recursions import NOT_POSITIVE_DEFINITE, as_acvf, levinson_kernel
from jaxts._analysis.moments.autocorrelation import NO_VARIATION, acvf_kernel, deviations
from jaxts._analysis.shared.arguments import as_arrays, as_series, refuse, report_undefined, series_function
from jaxts._analysis.shared.batching import batched
from jaxts._analysis.shared.linear import toeplitz, tolerance
from jaxts._analysis.shared.missing import advanced, center, count, lagged, span
from jaxts._core.errors import one_of, whole_number
from jaxts._core.polynomials import from_partials, shifted
from jaxts._core.precision import is_traced


def standard_errors(covariance: Float[Array, "*batch k k"]) -> Float[Array, "*batch k"]:
    # An exact fit can leave a variance a rounding error below zero.
    return abs(covariance.diagonal(axis1=-2, axis2=-1)) ** 0.5


class Estimate(NamedTuple):
    """An ARMA model of x - mean, from a classical estimator."""

    ar: Float[Array, "*batch p"]
    ma: Float[Array, "*batch q"]
    sigma2: Float[Array, "*batch"]
    mean: Float[Array, "*batch"]
    covariance: Float[Array, "*batch p+q p+q"]
    """The large-sample covariance of (ar, ma)."""
    n: Float[Array, "*batch"]
    """The number of observations."""

    @property
    def stderr(self) -> Float[Array, "*batch p+q"]:
        """Standard errors of (ar, ma)."""
        return standard_errors(self.covariance)


class Moments(NamedTuple):
    """What a moment estimator needs of a series."""

    acvf: Float[Array, "*batch lags+1"]
    n: Float[Array, "*batch"]
    mean: Float[Array, "*batch"]


def sample_mean(x: Float[Array, "time *variables"], demean: bool) -> Float[Array, "*variables"]:
    return center(x)[0] if demean else jnp.zeros_like(x[0])


@batched(1)
def moments_kernel(x: Float[Array, " time"], *, lags: int, demean: bool = True) -> Moments:
    return Moments(acvf_kernel(x, lags=lags, demean=demean), count(x), sample_mean(x, demean))


def moments_from(x: Any, acvf: Any, n: Any, lags: int, demean: bool) -> tuple[Moments, str]:
    """Moments up to `lags` of a series, or as given, and what an undefined estimate would mean."""
    if (x is None) == (acvf is None) or (acvf is None) != (n is None):
        raise ValueError("give either a series x, or its autocovariances acvf and its length n")
    if x is not None:
        moments = moments_kernel(as_series(x, minimum=lags + 1), lags=lags, demean=demean)
        return moments, f"{NO_VARIATION}, or too few for {lags} lags"
    acvf, n, mean = as_arrays(acvf=(as_acvf(acvf), 1), n=(n, 0), mean=(0.0, 0))
    if acvf.shape[-1] <= lags:
        raise ValueError(f"acvf must reach lag {lags}, but ends at lag {acvf.shape[-1] - 1}")
    if not is_traced(n):
        refuse(~(n > 0), 0, "n must be positive")
    return Moments(acvf[..., : lags + 1], n, mean), NOT_POSITIVE_DEFINITE


def enough(acvf: Float[Array, " lags+1"], n: Float[Array, ""]) -> Float[Array, " lags+1"]:
    """`acvf`, or NaN if n observations cannot reach its last lag."""
    return jnp.where(n >= len(acvf), acvf, jnp.nan)


@batched(1, 0, 0)
def yule_walker_kernel(acvf: Float[Array, " p+1"], n: Array, mean: Array) -> Estimate:
    recursion = levinson_kernel(enough(acvf, n))
    sigma2 = recursion.variances[-1]
    covariance = jnp.linalg.inv(toeplitz(acvf / sigma2)[:-1, :-1]) / n
    return Estimate(recursion.coefficients[-1], acvf[:0], sigma2, mean, covariance, n)


def centered(x: Float[Array, " time"], demean: bool) -> Float[Array, " time"]:
    """`x` less its mean, still NaN where it is missing."""
    return jnp.where(jnp.isnan(x), jnp.nan, deviations(x, demean))


def defined_where(valid: Array, estimate: Estimate) -> Estimate:
    return jax.tree.map(lambda leaf: jnp.where(valid, leaf, jnp.nan), estimate)._replace(n=estimate.n)


@batched(1)
def _burg(x: Array, *, order: int, demean: bool) -> Estimate:
    """Burg's lattice: each partial autocorrelation minimises the forward and backward squared errors."""

    def stage(carry: tuple, _: None) -> tuple[tuple, Array]:
        forward, backward, known = carry[:3]
        known = known & shifted(known, 1)
        forward, backward = jnp.where(known, forward, 0), jnp.where(known, shifted(backward, 1), 0)
        energy = jnp.sum(forward**2 + backward**2)
        partial = 2 * jnp.sum(forward * backward) / energy
        variance = (1 - partial**2) * energy / (2 * known.sum().astype(x.dtype))
        return (forward - partial * backward, backward - partial * forward, known, variance), partial

    n, values = count(x), deviations(x, demean)
    last, partials = lax.scan(stage, (values, values, ~jnp.isnan(x), jnp.sum(values**2) / n), length=order)
    ar = from_partials(partials)
    covariance = asymptotic_covariance_kernel(ar, x[:0]) / n
    return defined_where(last[3] > 0, Estimate(ar, x[:0], last[3], sample_mean(x, demean), covariance, n))


@batched(1)
def _ols(x: Array, *, order: int, demean: bool, ddof: int, presample: str) -> Estimate:
    """Regression on the complete rows of lags, by QR."""
    x = advanced(x, span(x)[0])
    columns = lagged(centered(x, demean), jnp.roll(jnp.arange(order + 1), -1))
    if presample == "zero":
        rows = jnp.arange(len(x))[:, None]
        columns = jnp.where(
            (rows > 0) & (rows <= jnp.arange(order + 1)) & (jnp.arange(order + 1) < order), 0, columns
        )
    used = ~jnp.isnan(columns).any(axis=1, keepdims=True)
    columns = jnp.where(used, jnp.column_stack([jnp.ones_like(x), columns]) if demean else columns, 0)
    r = jnp.linalg.qr(columns, mode="r")
    inverse = solve_triangular(r[:-1, :-1], jnp.eye(len(r) - 1, dtype=x.dtype))
    coefficients, first = inverse @ r[:-1, -1], int(demean)
    ar, rows = coefficients[first:], used.sum().astype(x.dtype)
    sigma2 = r[-1, -1] ** 2 / (rows - ddof)
    mean = sample_mean(x, demean) + coefficients[:first].sum() / (1 - ar.sum())
    independent = abs(jnp.diag(r)) > tolerance(x.dtype) * jnp.linalg.norm(columns, axis=0)
    valid = independent[:-1].all() & (rows >= max(len(r), ddof + 1))
    covariance = sigma2 * inverse[first:] @ inverse[first:].T
    return defined_where(valid, Estimate(ar, x[:0], sigma2, mean, covariance, count(x)))


@series_function
def yule_walker(
    x: ArrayLike | None = None,
    order: int = 1,
    *,
    demean: bool = True,
    acvf: ArrayLike | None = None,
    n: ArrayLike | None = None,
) -> Estimate:
    """The Yule-Walker AR(order), always causal, from a series or from `acvf` and its length `n`.

    Autocovariances have divisor n, `sigma2` has no correction, and gaps are treated as in `acvf`.
    """
    moments, cause = moments_from(x, acvf, n, whole_number("order", order), demean)
    estimate = yule_walker_kernel(*moments)
    report_undefined(estimate.sigma2, 0, cause)
    return estimate


@series_function
def burg(x: ArrayLike, order: int = 1, *, demean: bool = True) -> Estimate:
    """Burg's AR(order), always causal, which minimises forward and backward errors together.

    Each stage uses the runs between gaps that are long enough for it.
    """
    order = whole_number("order", order)
    estimate = _burg(as_series(x, minimum=order + 1), order=order, demean=demean)
    report_undefined(estimate.sigma2, 0, f"the series has no noise, or no run of {order + 1} observations")
    return estimate


@series_function
def ols(
    x: ArrayLike, order: int = 1, *, demean: bool = True, ddof: int = 0, presample: str = "drop"
) -> Estimate:
    """The regression of `x` on its last `order` values, with an intercept if `demean`. It may not be causal.

    `mean` is the intercept over 1 - sum(ar), and `sigma2` divides by the rows used less `ddof`. Rows that
    involve a gap are left out. So are the first `order`, unless `presample` is "zero": then values before
    the sample equal the mean, and only the first row is.
    """
    order, ddof = whole_number("order", order), whole_number("ddof", ddof)
    one_of("presample", presample, ["drop", "zero"])
    estimate = _ols(
        as_series(x, minimum=order + 2), order=order, demean=demean, ddof=ddof, presample=presample
    )
    report_undefined(estimate.sigma2, 0, "the lagged values are collinear, or too few rows are complete")
    return estimate
