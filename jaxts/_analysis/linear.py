"""Small linear algebra that the estimators share."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float


def toeplitz(first: Float[Array, " n"]) -> Float[Array, "n n"]:
    """The symmetric matrix with `first` as its first row."""
    index = jnp.arange(len(first))
    return first[abs(index[:, None] - index)]


def solve_normal_equations(gram: Float[Array, "k k"], moments: Float[Array, " k"]) -> Float[Array, " k"]:
    """Least-squares coefficients from X'X and X'y; 0 for a column that the earlier ones explain.

    A loop of a few operations, which compiles much faster than a factorisation.
    """
    rows = jnp.arange(len(gram))
    floors = jnp.finfo(gram.dtype).eps ** 0.75 * jnp.sum(jnp.where(rows[:, None] == rows, gram, 0), axis=0)

    def eliminate(system: Array, step: tuple[Array, Array]) -> tuple[Array, None]:
        index, floor = step
        row = lax.dynamic_index_in_dim(system, index, 0, False, allow_negative_indices=False)
        column = lax.dynamic_index_in_dim(system, index, 1, allow_negative_indices=False)
        pivot = lax.dynamic_index_in_dim(row, index, 0, False, allow_negative_indices=False)
        row = row / jnp.where(pivot > floor, pivot, jnp.inf)
        return jnp.where(rows[:, None] == index, row, system - column * row), None

    return lax.scan(eliminate, jnp.concatenate([gram, moments[:, None]], axis=1), (rows, floors))[0][:, -1]
