"""Estimators of autoregressions: Yule-Walker, Burg and ordinary least squares."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jaxts._analysis.arguments import as_arrays, as_series, refuse, report_undefined
from jaxts._analysis.autocorrelation import NO_VARIATION, acvf_kernel
from jaxts._analysis.batching import batched
from jaxts._analysis.linear import toeplitz
from jaxts._analysis.missing import center, count
from jaxts._analysis.recursions import NOT_POSITIVE_DEFINITE, as_acvf, levinson_kernel
from jaxts._core.errors import whole_number
from jaxts._core.precision import is_traced, namespace, with_precision


class Estimate(NamedTuple):
    """An ARMA model of x - mean, from a classical estimator."""

    ar: Float[Array, "*batch p"]
    ma: Float[Array, "*batch q"]
    sigma2: Float[Array, "*batch"]
    mean: Float[Array, "*batch"]
    covariance: Float[Array, "*batch p+q p+q"]
    """The large-sample covariance of (ar, ma)."""

    @property
    def stderr(self) -> Float[Array, "*batch p+q"]:
        """Standard errors of (ar, ma)."""
        return namespace(self.covariance).diagonal(self.covariance, axis1=-2, axis2=-1) ** 0.5


class Moments(NamedTuple):
    """What a moment estimator needs of a series."""

    acvf: Float[Array, "*batch lags+1"]
    n: Float[Array, "*batch"]
    mean: Float[Array, "*batch"]


def sample_mean(x: Float[Array, "time *variables"], demean: bool) -> Float[Array, "*variables"]:
    return center(x)[0] if demean else jnp.zeros_like(x[0])


@batched(1, light=True)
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


@batched(1, 0, 0, light=True)
def yule_walker_kernel(acvf: Float[Array, " p+1"], n: Array, mean: Array) -> Estimate:
    recursion = levinson_kernel(enough(acvf, n))
    sigma2 = recursion.variances[-1]
    covariance = jnp.linalg.inv(toeplitz(acvf / sigma2)[:-1, :-1]) / n
    return Estimate(recursion.coefficients[-1], acvf[:0], sigma2, mean, covariance)


@with_precision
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
