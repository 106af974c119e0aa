"""A one-to-one map between unconstrained matrices and causal vector autoregressions.

Each free matrix U stands for a partial autocorrelation matrix (I + U U')^(-1/2) U, whose singular
values are below 1. Whittle's recursion turns these into coefficients (Ansley and Kohn, 1986).
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxts._core.constraints import largest_log_variance
from jaxts._core.control import scan
from jaxts._core.polynomials import shifted
from jaxts._statespace.products import covariance_root, diagonal, outer, product, sandwich
from jaxts._statespace.stationary import stationary_cov

Polynomial = Float[Array, "p+1 k k"]
_SQUARINGS = 16


def causal_from(free: Float[Array, "p k k"], root: Float[Array, "k k"]) -> Float[Array, "p k k"]:
    """The coefficients that `free` stands for, given the Cholesky factor of the noise covariance."""
    if not len(free):
        return free
    return -jax.vmap(product, (None, 0))(root, whitening_filters(free, root)[-1, 1:])


def well_conditioned_matrices(
    free: Float[Array, "p k k"], root: Float[Array, "k k"]
) -> Float[Array, "p k k"]:
    """`free`, shrunk if rounding would put a root of its autoregression on the unit circle.

    Correlated noise, with the Cholesky factor `root`, uses up some of the same digits.
    """
    if not len(free):
        return free
    spent = jnp.log(jnp.sum((root / diagonal(root)[:, None]) ** 2, axis=1).max())
    limit, free = jnp.maximum(0.7 * largest_log_variance(free.dtype) - spent, 1), jnp.clip(free, -20, 20)
    # The logarithm of 1 + |U|^2 bounds what a lag adds to that of the largest variance.
    size = jnp.log1p(jnp.sum(jnp.sinh(free) ** 2, axis=(1, 2))).sum()
    return free * (limit / jnp.maximum(size, limit))


@jax.jit
def whitening_filters(free: Float[Array, "p k k"], root: Float[Array, "k k"]) -> Float[Array, "p+1 p+1 k k"]:
    """For each n up to p, the lag polynomial that gives a row's standardised error from n earlier rows.

    Each polynomial's first matrix is lower triangular.
    """
    filters = _lattice(lambda entry, _: jnp.sinh(entry), free)[0]
    right = lower_inverse(product(root, filters[-1, 0]))
    return product(filters.reshape(-1, len(root)), right).reshape(filters.shape)


@jax.jit
def free_from(ar: Float[Array, "p k k"], root: Float[Array, "k k"]) -> Float[Array, "p k k"]:
    """The inverse of `causal_from`; NaN unless the coefficients are causal."""
    if not len(ar):
        return ar
    size, k = len(ar) + 1, len(root)
    noise = jnp.pad(product(root, root.T), (0, len(ar) * k))
    cov = stationary_cov(companion(ar, size, in_first_row=True), noise)
    cov = sandwich(jnp.kron(jnp.eye(size, dtype=ar.dtype), lower_inverse(covariance_root(cov[:k, :k]))), cov)

    def next_matrix(_: Array, pair: tuple[Polynomial, Polynomial]) -> Array:
        forward, backward = (jnp.moveaxis(side, 0, 1).reshape(k, -1) for side in pair)
        partial = product(product(forward, cov), backward.T)
        shrunk = covariance_root(jnp.eye(k, dtype=ar.dtype) - product(partial, partial.T))
        return product(lower_inverse(shrunk), partial)

    return jnp.arcsinh(_lattice(next_matrix, ar)[1])


def _lattice(
    matrix_of: Callable[[Array, tuple[Polynomial, Polynomial]], Array], entries: Array
) -> tuple[Array, Array]:
    """The filters of each order that whiten a process of unit variance, and the free matrix of each."""
    identity = jnp.eye(entries.shape[1], dtype=entries.dtype)
    times = jax.vmap(product, (None, 0))

    def raise_order(
        pair: tuple[Polynomial, Polynomial], entry: Array
    ) -> tuple[Any, tuple[Polynomial, Array]]:
        forward, backward = pair[0], shifted(pair[1], 1)
        free = matrix_of(entry, (forward, backward))
        left, right = jax.vmap(lambda u: covariance_root(identity + product(u, u.T)))(
            jnp.stack([free, free.T])
        )
        raised = times(left, forward) - times(free, backward)
        partial = product(lower_inverse(left), free)
        return (raised, times(right.T, backward - times(partial.T, forward))), (raised, free)

    one = shifted(identity[None], 0, len(entries) + 1)
    filters, matrices = scan(raise_order, (one, one), entries)[1]
    return jnp.concatenate([one[None], filters]), matrices


@jax.jit
def lower_inverse(lower: Float[Array, "k k"]) -> Float[Array, "k k"]:
    """The inverse of a lower triangular matrix, in operations that fit in one kernel."""

    def eliminate(left: Array, entry: tuple) -> tuple[Array, Array]:
        here, column, pivot = entry
        row = jnp.sum(jnp.where(here[:, None], left, 0), axis=0) / pivot
        return left - outer(column, row), row

    identity = np.eye(len(lower), dtype=bool)
    return scan(eliminate, jnp.asarray(identity, lower.dtype), (identity, lower.T, diagonal(lower)))[1]


def companion(ar: Float[Array, "p k k"], blocks: int, *, in_first_row: bool = False) -> Float[Array, "m m"]:
    """The coefficients down the first block column (or along the first row), beside a shift."""
    if in_first_row:
        return companion(ar.mT, blocks).T
    k = ar.shape[1]
    column = shifted(ar, 0, blocks).reshape(blocks * k, k)
    return jnp.concatenate([column, jnp.eye(blocks * k, (blocks - 1) * k, dtype=ar.dtype)], axis=1)


@jax.jit
def largest_root(ar: Float[Array, "p k k"]) -> Float[Array, ""]:
    """The spectral radius of the companion matrix, to about four places, from the growth of its powers."""
    if not len(ar):
        return jnp.zeros((), ar.dtype)

    def square(power: Array, _: None) -> tuple[Array, Array]:
        size = jnp.sqrt(jnp.sum(power**2)) + jnp.finfo(ar.dtype).tiny
        return product(power / size, power / size), jnp.log(size)

    logs = scan(square, companion(lax.stop_gradient(ar), len(ar)), length=_SQUARINGS)[1]
    return jnp.exp(jnp.sum(logs * 0.5 ** np.arange(_SQUARINGS, dtype=logs.dtype)))
