"""Matrix products at full precision, in the shape that XLA runs fastest."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

# Below this many multiplications a fused multiply and sum beats a call to a matrix kernel.
_FUSED_WORK = 512


def product(a: Float[Array, "*rows n"], b: Float[Array, "n *columns"]) -> Float[Array, "..."]:
    """`a @ b` for vectors and matrices."""
    if b.ndim == 1:
        return jnp.sum(a * b, axis=-1)
    if a.size * b.shape[1] <= _FUSED_WORK:
        return jnp.sum(a[..., None] * b, axis=-2)
    return jnp.matmul(a, b, precision=lax.Precision.HIGHEST)


def sandwich(outer: Float[Array, "n m"], inner: Float[Array, "m m"]) -> Float[Array, "n n"]:
    """`outer @ inner @ outer.T`."""
    return product(product(outer, inner), outer.T)


def symmetric(matrix: Float[Array, "n n"]) -> Float[Array, "n n"]:
    return (matrix + matrix.T) / 2
