"""Regressors as an orthonormal basis, so that their sizes and correlations cannot upset an optimiser."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxts._core.control import scan


class Basis(NamedTuple):
    """Orthonormal `columns` spanning some regressors: `columns = regressors @ weights`.

    A regressor that adds nothing to the earlier ones is `dropped`: its column and weights are zero.
    Coordinates `c` in the basis are the coefficients `weights @ c`.
    """

    columns: Float[Array, "time regressors"]
    weights: Float[Array, "regressors regressors"]
    dropped: Bool[Array, " regressors"]


def orthonormal_basis(
    regressors: Float[Array, "time regressors"], sizes: Float[Array, " regressors"] | None = None
) -> Basis:
    """Gram-Schmidt on regressors whose unused rows are zero.

    `sizes` are the norms that set each column's rounding error, where these exceed its own norm, as
    after differencing.
    """
    count = regressors.shape[1]
    identity = jnp.eye(count, dtype=regressors.dtype)
    if count == 0:
        return Basis(regressors, identity, jnp.zeros(0, bool))
    own = jnp.sqrt(lax.stop_gradient(jnp.sum(regressors**2, axis=0)))
    eps = float(jnp.finfo(regressors.dtype).eps)
    floors = eps**0.7 * own + (0 if sizes is None else 32 * eps * lax.stop_gradient(sizes))

    def add(
        basis: tuple[Array, Array], entry: tuple[Array, Array, Array]
    ) -> tuple[tuple[Array, Array], Array]:
        columns, weights = basis
        column, unit, floor = entry
        weight = unit
        for _ in range(2):  # One pass loses orthogonality when regressors are nearly collinear.
            overlap = jnp.sum(columns * column[:, None], axis=0)
            column, weight = column - jnp.sum(columns * overlap, axis=1), weight - weights @ overlap
        square = jnp.sum(column**2)
        dropped = square <= floor**2
        shrink = jnp.where(dropped, 0, lax.rsqrt(jnp.where(dropped, 1, square)))
        return (
            columns + jnp.outer(column * shrink, unit),
            weights + jnp.outer(weight * shrink, unit),
        ), dropped

    empty = jnp.zeros_like(regressors), jnp.zeros_like(identity)
    if count == 1:
        (columns, weights), dropped = add(empty, (regressors[:, 0], identity[0], floors[0]))
        return Basis(columns, weights, dropped[None])
    (columns, weights), dropped = scan(add, empty, (regressors.T, identity, floors))
    return Basis(columns, weights, dropped)
