"""The Durbin-Levinson and innovations algorithms."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PyTree

from jaxts._analysis.shared.arguments import array_function, as_arrays, report_undefined
from jaxts._analysis.shared.batching import batched, portable
from jaxts._analysis.shared.linear import toeplitz
from jaxts._analysis.shared.portable import (
    scan,
    shifted,
)
from jaxts._core.precision import namespace, with_precision
from jaxts._core.types import Numbers

NOT_POSITIVE_DEFINITE = "the covariances are missing or not positive definite"


class DurbinLevinson(NamedTuple):
    """Best linear predictors from the last 0, 1, ..., m values."""

    coefficients: Float[Array, "*batch m+1 m"]
    """Row n holds phi_n1, ..., phi_nn, then zeros: the last row is the AR(m) model."""
    variances: Float[Array, "*batch m+1"]
    """The mean squared errors v_0, ..., v_m."""
    pacf: Float[Array, "*batch m+1"]
    """Partial autocorrelations at lags 0 to m; 1 at lag 0."""


class Innovations(NamedTuple):
    """Best linear predictors from the last 0, 1, ..., m one-step errors."""

    coefficients: Float[Array, "..."]
    """Row n holds theta_n1, ..., theta_nn, then zeros; each is a matrix for a vector series."""
    variances: Float[Array, "..."]
    """The mean squared errors v_0, ..., v_m; covariance matrices for a vector series."""


def levinson(acvf: Float[Array, "m+1 *lanes"], *, coefficients: bool = True) -> DurbinLevinson:
    """The Durbin-Levinson recursion in lattice form; NaN from the order at which `acvf` is not definite.

    Without `coefficients` that field has no columns, and memory is linear in m.
    """
    xp, kept = namespace(acvf), len(acvf) if coefficients else 1

    def step(carry: tuple[Array, Array, Array], _: Array | int) -> tuple[PyTree, PyTree]:
        forward, backward, variance = carry[0], shifted(carry[1], 1), carry[2]
        partial = (backward * acvf).sum(axis=0) / variance
        partial = xp.where(abs(partial) <= 1, partial, np.nan)
        raised = forward - partial * backward, backward - partial * forward, variance * (1 - partial**2)
        return raised, (0 - raised[0][1:kept], raised[2], partial)

    one = shifted(xp.ones_like(acvf[:1]), 0, len(acvf))
    first = xp.where(acvf[:1] > 0, acvf[:1], np.nan)
    rows, variances, partials = scan(step, (one, one, first[0]), len(acvf) - 1)[1]
    return DurbinLevinson(
        shifted(rows, 1, len(acvf)),
        xp.concatenate([first, variances]),
        xp.concatenate([first / first, partials]),
    )


levinson_kernel = portable(1)(levinson)


def by_lag(unit_lower: Float[Array, "n n *block"]) -> Float[Array, "n n-1 *block"]:
    """Entry [n, j - 1] is unit_lower[n, n - j], or zero for j > n."""
    rows = jnp.arange(len(unit_lower))[:, None]
    columns = rows - jnp.arange(1, len(unit_lower))
    inside = (columns >= 0).reshape(columns.shape + (1,) * (unit_lower.ndim - 2))
    return jnp.where(inside, unit_lower[rows, jnp.maximum(columns, 0)], 0)


@batched(2)
def covariance_innovations_kernel(covariance: Float[Array, "n n"]) -> Innovations:
    """The innovations algorithm, as the LDL' factorisation that it amounts to."""
    factor = jnp.linalg.cholesky(covariance)
    scales = jnp.diag(factor)
    return Innovations(by_lag(factor / scales), scales**2)


@batched(1)
def innovations_kernel(acvf: Float[Array, " m+1"]) -> Innovations:
    return covariance_innovations_kernel(toeplitz(acvf))


def as_acvf(acvf: Numbers | None, rank: int = 1) -> Array:
    """Autocovariances from lag 0; matrices if `rank` is 3."""
    (acvf,) = as_arrays(acvf=(acvf, rank))
    if acvf.shape[-rank] == 0:
        raise ValueError("acvf is empty; it must start at lag 0")
    if rank == 3:
        check_square("acvf", acvf)
    return acvf


def check_square(name: str, matrix: Array) -> None:
    if matrix.shape[-1] != matrix.shape[-2]:
        raise ValueError(f"the last two axes of {name} must be equal, but it has shape {matrix.shape}")


@array_function
def durbin_levinson(acvf: ArrayLike) -> DurbinLevinson:
    """The Durbin-Levinson recursion on autocovariances at lags 0 to m, shape (..., m + 1)."""
    result = levinson_kernel(as_acvf(acvf))
    report_undefined(result.variances, 1, NOT_POSITIVE_DEFINITE)
    return result


@with_precision
def innovations(acvf: ArrayLike | None = None, *, covariance: ArrayLike | None = None) -> Innovations:
    """The innovations algorithm on autocovariances (..., m + 1), or on any `covariance` (..., m + 1, m + 1).

    The predictor of x[n] is the sum over j of `coefficients[n, j - 1]` times the error at n - j.
    """
    if (acvf is None) == (covariance is None):
        raise ValueError("give either acvf or covariance")
    if covariance is None:
        result = innovations_kernel(as_acvf(acvf))
    else:
        (matrix,) = as_arrays(covariance=(covariance, 2))
        check_square("covariance", matrix)
        result = covariance_innovations_kernel(matrix)
    report_undefined(result.variances, 1, NOT_POSITIVE_DEFINITE)
    return result
