"""Whittle's recursion and the innovations algorithm for vector series. Gamma(h) is Cov(x[t + h], x[t])."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jax.scipy.linalg import cho_solve
from jaxtyping import Array, ArrayLike, Float, PyTree

from jaxts._analysis.algebra.recursions import NOT_POSITIVE_DEFINITE, Innovations, as_acvf, by_lag
from jaxts._analysis.shared.arguments import as_arrays, report_undefined
from jaxts._analysis.shared.batching import batched
from jaxts._analysis.shared.linear import check_dense, tolerance
from jaxts._core.polynomials import shifted
from jaxts._core.precision import with_precision


class VectorDurbinLevinson(NamedTuple):
    """Best linear predictors of a vector series from 0, 1, ..., m neighbouring values."""

    coefficients: Float[Array, "*batch m+1 m k k"]
    """Row n holds the matrices of x[t - 1], ..., x[t - n], then zeros: the last row is the VAR(m) model."""
    variances: Float[Array, "*batch m+1 k k"]
    """The covariances of the errors."""
    backward_coefficients: Float[Array, "*batch m+1 m k k"]
    """The same for predicting x[t] from x[t + 1], ..., x[t + n]."""
    backward_variances: Float[Array, "*batch m+1 k k"]


def _factor(variance: Array, scale: Array) -> Array:
    factor = jnp.linalg.cholesky(variance)
    return jnp.where(
        jnp.all(jnp.diag(factor) ** 2 > tolerance(factor.dtype) * jnp.diag(scale)), factor, jnp.nan
    )


@batched(3)
def whittle_kernel(acvf: Float[Array, "m+1 k k"]) -> VectorDurbinLevinson:
    """Whittle's forward and backward recursion, the vector form of Durbin-Levinson.

    NaN from the order at which `acvf` stops being positive definite.
    """

    def step(carry: tuple[Array, ...], order: Array) -> tuple[PyTree, PyTree]:
        forward, backward, ahead, behind = carry
        factors = _factor(ahead, acvf[0]), _factor(behind, acvf[0])
        row = (
            0 - forward[1:],
            factors[0] @ factors[0].T,
            0 - shifted(jnp.roll(backward[::-1], order + 1, axis=0), -1, len(acvf) - 1),
            factors[1] @ factors[1].T,
        )
        backward = shifted(backward, 1)
        cross = jnp.einsum("jab,jbc->ac", backward, acvf.mT).T
        gain, back_gain = cho_solve((factors[1], True), cross.T).T, cho_solve((factors[0], True), cross).T
        raised = forward - gain @ backward, backward - back_gain @ forward
        return (*raised, ahead - gain @ cross.T, behind - back_gain @ cross), row

    one = shifted(jnp.eye(acvf.shape[1], dtype=acvf.dtype)[None], 0, len(acvf))
    return VectorDurbinLevinson(*lax.scan(step, (one, one, acvf[0], acvf[0]), jnp.arange(len(acvf)))[1])


@batched(3)
def block_toeplitz(acvf: Float[Array, "n k k"]) -> Float[Array, "n n k k"]:
    lags = jnp.arange(len(acvf))[:, None] - jnp.arange(len(acvf))
    blocks = acvf[abs(lags)]
    return jnp.where(lags[:, :, None, None] >= 0, blocks, blocks.mT)


@batched(4)
def block_innovations(covariance: Float[Array, "n n k k"]) -> Innovations:
    """The vector innovations algorithm, as a block LDL' factorisation."""
    n, _, k, _ = covariance.shape
    factor = jnp.linalg.cholesky(covariance.swapaxes(1, 2).reshape(n * k, n * k))
    blocks = factor.reshape(n, k, n, k).swapaxes(1, 2)
    scales = blocks[jnp.arange(n), jnp.arange(n)]
    return Innovations(by_lag(blocks @ jnp.linalg.inv(scales)), scales @ scales.mT)


@with_precision
def vector_durbin_levinson(acvf: ArrayLike) -> VectorDurbinLevinson:
    """Whittle's recursion on the matrices Cov(x[t + h], x[t]) for h = 0 to m, shape (..., m + 1, k, k)."""
    result = whittle_kernel(as_acvf(acvf, 3))
    report_undefined(result.variances, 3, NOT_POSITIVE_DEFINITE)
    return result


@with_precision
def vector_innovations(acvf: ArrayLike | None = None, *, covariance: ArrayLike | None = None) -> Innovations:
    """`innovations` of a vector series, from `acvf` (..., n, k, k) or `covariance` (..., n, n, k, k)."""
    if (acvf is None) == (covariance is None):
        raise ValueError("give either acvf or covariance")
    if covariance is None:
        matrices = as_acvf(acvf, 3)
        check_dense(matrices.shape[-3] * matrices.shape[-1])
        covariance = block_toeplitz(matrices)
    (blocks,) = as_arrays(covariance=(covariance, 4))
    if blocks.shape[-4] != blocks.shape[-3] or blocks.shape[-2] != blocks.shape[-1]:
        raise ValueError(f"covariance must have shape (..., n, n, k, k), not {blocks.shape}")
    result = block_innovations(blocks)
    report_undefined(result.variances, 3, NOT_POSITIVE_DEFINITE)
    return result
