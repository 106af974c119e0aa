"""Small linear algebra at full precision, in the shapes that XLA runs fastest."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxts._core.control import scan

# Below this many multiplications a fused multiply and sum beats a call to a matrix kernel. From 4,096 on
# XLA hands the sum to a library, which it cannot call from inside `one_kernel`.
_FUSED_WORK = 4000


def product(a: Float[Array, "r n"], b: Float[Array, "n c"]) -> Float[Array, "r c"]:
    if a.size * b.shape[1] <= _FUSED_WORK:
        return jnp.sum(a[:, :, None] * b, axis=1)
    return jnp.matmul(a, b, precision=lax.Precision.HIGHEST)


def applied(matrix: Float[Array, "r n"], vector: Float[Array, " n"]) -> Float[Array, " r"]:
    return jnp.sum(matrix * vector, axis=1)


def outer(a: Float[Array, " r"], b: Float[Array, " c"]) -> Float[Array, "r c"]:
    return a[:, None] * b


def diagonal(matrix: Float[Array, "*leading n n"]) -> Float[Array, "*leading n"]:
    """The diagonal as a strided slice, whose gradient needs no scatter."""
    size = matrix.shape[-1]
    flat = matrix.reshape(*matrix.shape[:-2], size * size)
    return lax.slice_in_dim(flat, 0, None, size + 1, axis=flat.ndim - 1)


def sandwich(side: Float[Array, "r n"], inner: Float[Array, "n n"]) -> Float[Array, "r r"]:
    """`side @ inner @ side.T`."""
    return product(product(side, inner), side.T)


def symmetric(matrix: Float[Array, "n n"]) -> Float[Array, "n n"]:
    return (matrix + matrix.T) / 2


def bordered(corner: Array, below: Array, rest: Array) -> Array:
    """The symmetric matrix [[corner, below'], [below, rest]]."""
    return jnp.concatenate([jnp.concatenate([corner, below.T], 1), jnp.concatenate([below, rest], 1)])


def anchored(value: Array, formula: Array) -> Array:
    """`value`, with the derivatives of `formula`: the same quantity, smoother but less exact."""
    # Not a custom_jvp, whose rule JAX forgets when it differentiates a loop a second time.
    return lax.stop_gradient(value) + (formula - lax.stop_gradient(formula))


def cleared(values: Array, residue: Bool[Array, "..."]) -> Array:
    """`values` with their rounding residue set to zero, and their derivatives intact."""
    return values - lax.stop_gradient(jnp.where(residue, values, 0))


@jax.jit
def covariance_root(cov: Float[Array, "n n"]) -> Float[Array, "n n"]:
    """The Cholesky factor of a matrix that may be singular; NaN if it is not a covariance."""
    eps = float(jnp.finfo(cov.dtype).eps)
    variances = lax.stop_gradient(diagonal(cov))

    def eliminate(left: Array, entry: tuple) -> tuple[Array, Array]:
        here, below, size = entry
        column = jnp.where(below, jnp.sum(jnp.where(here, left, 0), axis=1), 0)
        pivot = jnp.sum(jnp.where(here, column, 0))
        spent = (pivot <= 8 * eps * size) & (pivot >= -(eps**0.5) * size)
        column = jnp.where(spent, 0, column * lax.rsqrt(jnp.where(spent, 1, pivot)))
        return left - outer(column, column), column

    identity = np.eye(len(cov), dtype=bool)
    return scan(eliminate, cov, (identity, identity.cumsum(axis=1) > 0, variances))[1].T
